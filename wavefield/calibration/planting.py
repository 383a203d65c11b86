"""What a sensor's calibration says about its wiring and planting, in a crew's words."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ...node.qc.flag_state import make_flag
from ...protocol.messages.reports import Flag
from ..arrays import EAST, NORTH, UP, Real
from ..qc.diagnosis import SIGNED_PERMUTATIONS

_GAIN_LIMIT = math.log(1.2)
_ANGLE_LIMIT_DEG = 10.0
_DELAY_LIMIT_RADIANS = 0.5  # at the top of the band
_CLEARING_SHARE = 0.7
_HORIZONTAL = np.array([True, True, False])


@dataclass(frozen=True, eq=False)
class Planting:
    """A sensor's matrix, taken apart."""

    gains: Real
    wiring: Real
    """A signed permutation."""
    azimuth_deg: float
    tilt_deg: float

    @classmethod
    def of(cls, matrix: Real) -> "Planting":
        """`matrix` leads from what the channels should record to what they do."""
        gains = np.linalg.norm(matrix, axis=1)
        axes = matrix / gains[:, None]
        wiring = SIGNED_PERMUTATIONS[np.sum(SIGNED_PERMUTATIONS * axes, axis=(1, 2)).argmax()]
        level = wiring[:UP, :UP]
        # Quarter turns are turns. A half turn looks just like two reversed leads.
        is_half_turn = level[EAST, EAST] < 0 and abs(axes[EAST, NORTH]) < 0.25
        if wiring[UP, UP] and np.linalg.det(level) > 0 and not is_half_turn:
            wiring = np.diag([1, 1, wiring[UP, UP]])
        turn = wiring.T @ axes
        azimuth = math.atan2(turn[NORTH, EAST] - turn[EAST, NORTH], np.trace(turn[:UP, :UP]))
        tilt = math.atan2(
            (math.hypot(*turn[UP, :UP]) + math.hypot(*turn[:UP, UP])) / 2, turn[UP, UP]
        )
        return cls(gains, wiring, math.degrees(azimuth), math.degrees(tilt))


def response_flags(
    sensor: str, planting: Planting, delays_s: Real, top_hz: float, standing: Collection[str]
) -> Iterator[Flag]:
    """A flag whose code is `standing` clears only well inside its limit."""

    def limit(code: str, value: float) -> float:
        return value * (_CLEARING_SHARE if code in standing else 1)

    own = np.diag(planting.wiring)
    if (own == 0).any():
        advice = "{} are swapped: check the leads and the channel list"
        yield make_flag("swapped", sensor, own == 0, advice)
    if (own < 0).any():
        advice = "{} moves against its neighbours: check the leads"
        if np.array_equal(own < 0, _HORIZONTAL):
            advice = "{} move against their neighbours: check that it faces north, and the leads"
        yield make_flag("reversed", sensor, own < 0, advice)
    if (wrong := np.abs(np.log(planting.gains)) > limit("gain", _GAIN_LIMIT)).any():
        sizes = ", ".join(f"{gain:.2g}" for gain in planting.gains[wrong])
        advice = f"{{}} reads {sizes} times its neighbours: check the gain and the planting"
        yield make_flag("gain", sensor, wrong, advice)
    if abs(planting.azimuth_deg) > limit("rotated", _ANGLE_LIMIT_DEG):
        side = "anticlockwise" if planting.azimuth_deg > 0 else "clockwise"
        advice = f"out of line with its neighbours: turn it {abs(planting.azimuth_deg):.0f}° {side}"
        yield make_flag("rotated", sensor, _HORIZONTAL, advice)
    if planting.tilt_deg > limit("tilted", _ANGLE_LIMIT_DEG):
        advice = f"leans by {planting.tilt_deg:.0f}°: replant it plumb"
        yield make_flag("tilted", sensor, np.ones(3, dtype=np.bool_), advice)
    late = 2 * np.pi * top_hz * np.abs(delays_s) > limit("timing", _DELAY_LIMIT_RADIANS)
    if late.any():
        delay_ms = 1e3 * delays_s[late].mean()
        when = f"{abs(delay_ms):.3g} ms {'late' if delay_ms > 0 else 'early'}"
        yield make_flag("timing", sensor, late, f"{{}} {when}: check the digitizer's clock")
