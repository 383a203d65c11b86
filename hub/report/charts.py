"""Where the marks of a report's charts go, in the units of their SVG."""

from dataclasses import dataclass

from ...protocol.base.units import SECOND_NS
from .qc_summary import QcSummary

# The frame inside a picture of 365 by 182, with room to its left and below it for labels.
_LEFT_PX, _TOP_PX, _WIDTH_PX, _HEIGHT_PX = 50, 10, 295, 150
_MOST_POINTS = 300  # about one to a pixel; more would only swell the file

_Point = tuple[float, float, float]
"""x, y and the sigma of y."""


@dataclass(frozen=True)
class Chart:
    """Points with error bars, ready for the template to draw."""

    caption: str
    marks: list[tuple[float, float, float, float]]
    """x, and then y at one sigma below, at the value, and at one sigma above."""
    ticks: list[tuple[float, float, float, float]]
    """x and its value, and y and its value."""
    frame: tuple[int, int, int, int] = (_LEFT_PX, _TOP_PX, _WIDTH_PX, _HEIGHT_PX)


def group_charts(summary: QcSummary) -> list[Chart]:
    """Vp and Vs against time, and the Rayleigh curve; but none of given or unresolved values."""
    (start_ns, end_ns), series = summary.span_ns or (0, 0), {}
    # The last values stand to the end. Under a stored model they are the only ones.
    standing = [(end_ns, *last[1:]) for last in summary.velocities[-1:] if last[0] < end_ns]
    for place, wave in enumerate(("Vp", "Vs")):
        series[f"{wave} ± one sigma, in m/s, against minutes"] = [
            ((time_ns - start_ns) / SECOND_NS / 60, one.value, one.sigma or 0.0)
            for time_ns, *pair in (*summary.velocities, *standing)
            if (one := pair[place]).value and one.status != "given"
        ]
    series["Rayleigh phase velocity, in m/s, against Hz"] = [
        (frequency_hz, velocity, 0.0) for frequency_hz, velocity in summary.rayleigh
    ]
    return [_chart(caption, points) for caption, points in series.items() if points]


def _chart(caption: str, points: list[_Point]) -> Chart:
    points = points[:: len(points) // _MOST_POINTS + 1]
    # The margins keep marks off the frame, and give a lone point a range.
    right = max(x for x, _, _ in points) * 1.05 or 1.0
    low = min(0.99 * (y - sigma) for _, y, sigma in points)
    high = max(1.01 * (y + sigma) for _, y, sigma in points)

    def across(x: float) -> float:
        return _LEFT_PX + _WIDTH_PX * x / right

    def down(y: float) -> float:
        return _TOP_PX + _HEIGHT_PX - _HEIGHT_PX * (y - low) / (high - low)

    marks = [(across(x), down(y - sigma), down(y), down(y + sigma)) for x, y, sigma in points]
    values = ((share * right, low + share * (high - low)) for share in (0, 0.5, 1))
    return Chart(caption, marks, [(across(x), x, down(y), y) for x, y in values])
