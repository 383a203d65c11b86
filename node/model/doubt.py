"""A span in which some sensors' samples were not what the products took them for."""

from typing import Self

import numpy as np
from msgspec import Struct

from ...protocol.messages.reports import TimeNs
from ...wavefield.arrays import Mask

SUSPECT = "suspect"
"""Beside the flag codes: a sensor was unlike its neighbours, for a cause that was not yet known."""
MISCALIBRATED = "miscalibrated"
"""A sensor's response turned out to be another than the one that was applied."""


class Doubt(Struct, frozen=True):
    """It is often known only after those products have been made."""

    code: str
    sensors: tuple[int, ...]
    from_ns: TimeNs
    until_ns: TimeNs

    @classmethod
    def of(cls, code: str, channels: Mask, from_ns: int, until_ns: int) -> Self:
        """Of the sensors that have any of these channels."""
        sensors = np.flatnonzero(channels.reshape(-1, 3).any(axis=1))
        return cls(str(code), tuple(sensors.tolist()), from_ns, until_ns)
