"""How a run treats the sensors and makes its products, as the command line says."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    """The same for every group of a run."""

    filter: str = "auto"
    as_recorded: bool = False
    """Flag faults, but correct or leave out no sensor."""
    calibration: Path | None = None
    """A folder of calibrations to use as they are."""
