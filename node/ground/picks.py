"""Dispersion picks as CSV: what `ground` writes is what `--picks` reads."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ...protocol.base.errors import InputError
from ...protocol.base.spreadsheet import write_csv
from ...protocol.base.tables import Table, read_file, read_table
from ...wavefield.site.curves import WAVES
from ...wavefield.site.inversion import FEWEST_POINTS, Mode, Wave, has_enough_points
from ...wavefield.velocities.dispersion import PhaseVelocity

MAX_PICKS = 10_000
_USUAL_SIGMA = 0.03  # of the velocity, for a pick that states none
_HIGHEST_MODE = 5
_COLUMNS = {
    "frequency": ("frequencyhz", "frequency", "freq", "f", "hz"),
    "velocity": ("velocitympers", "velocity", "phasevelocity", "c", "v"),
    "sigma": ("sigmampers", "sigma", "std", "uncertainty", "error"),
    "wave": ("wave", "type"),
    "mode": ("mode",),
}


def write_picks(path: Path, modes: Sequence[Mode]) -> None:
    """The fundamental is mode 0."""
    rows = [
        (mode.wave, mode.number, f"{one.frequency_hz:.4g}", f"{one.value:.1f}", f"{one.sigma:.1f}")
        for mode in modes
        for one in mode.curve
    ]
    write_csv(path, ("wave", "mode", "frequency_hz", "velocity_m_per_s", "sigma_m_per_s"), rows)


def read_picks(path: Path) -> list[Mode]:
    """Without a wave or a mode, a pick is of the fundamental Rayleigh mode."""
    table = read_table(read_file(path), str(path), _COLUMNS, required=["frequency", "velocity"])
    if len(table.rows) > MAX_PICKS:
        raise InputError(f"{path} has over {MAX_PICKS} picks: thin them out")
    for name, unit in (("frequency", "hz"), ("velocity", "m/s"), ("sigma", "m/s")):
        if table.units.get(name, "") not in ("", unit):
            raise InputError(f"{path}: {name} is in {table.units[name]!r}; give Hz and m/s")
    curves: dict[tuple[Wave, int], dict[float, PhaseVelocity]] = defaultdict(dict)
    numbers = table.numbers(["frequency", "velocity", "sigma", "mode"])
    for (line, cells), row in zip(table.rows, numbers, strict=True):
        if "velocity" in row:  # a pick may be struck out by clearing its velocity
            curve, point = curves[_mode_of(table, line, cells, row)], _point(table, line, row)
            if curve.setdefault(point.frequency_hz, point) != point:
                raise table.error(line, f"this mode has another pick at {point.frequency_hz:g} Hz")
    modes = [
        Mode(*key, [curves[key][hz] for hz in sorted(curves[key])])
        for key in sorted(curves, key=lambda key: (WAVES.index(key[0]), key[1]))
    ]
    if not has_enough_points(modes):
        raise InputError(f"{path} needs {FEWEST_POINTS} picks of a fundamental mode, which is 0")
    return modes


def _mode_of(
    table: Table, line: int, cells: dict[str, str], row: dict[str, float]
) -> tuple[Wave, int]:
    text, number = cells.get("wave", "").lower() or "r", row.get("mode", 0)
    if not (waves := [wave for wave in WAVES if wave.startswith(text)]):
        raise table.error(line, f"the wave {text!r:.40} is neither rayleigh nor love")
    if number not in range(_HIGHEST_MODE + 1):
        raise table.error(line, f"a mode is a whole number from 0 to {_HIGHEST_MODE}")
    return waves[0], int(number)


def _point(table: Table, line: int, row: dict[str, float]) -> PhaseVelocity:
    frequency_hz, velocity = row.get("frequency", math.nan), row["velocity"]
    sigma = row.get("sigma", _USUAL_SIGMA * velocity)
    if not 0.01 <= frequency_hz <= 10_000:
        raise table.error(line, "a pick needs a frequency from 0.01 to 10,000 Hz")
    if not 20 <= velocity <= 5000:
        raise table.error(line, f"{velocity:g} is no phase velocity: give 20 to 5,000 m/s")
    if not velocity / 1000 <= sigma <= velocity:
        raise table.error(
            line, "sigma is in m/s, from a thousandth of the velocity up to all of it"
        )
    return PhaseVelocity(frequency_hz, velocity, sigma)
