"""What the surface sensors alone say of the waves: direction, dispersion, and aliasing."""

import math

import numpy as np

from ...protocol.messages.reports import Arrival, Flag
from ...wavefield.arrays import Mask, Real, sorted_median
from ...wavefield.calibration.responses import Responses
from ...wavefield.qc.agreement import Agreement
from ...wavefield.spectra.cells import Cells
from ...wavefield.spectra.plane_fit import Aperture, PlaneFit
from ...wavefield.velocities.dispersion import Dispersion, PhaseVelocity
from ..align.epochs import Epoch
from ..model.layout import Sensors

_UNRELATED = 0.8
_VOTES_TO_FLIP = 3
_ALIASED_SHARE = 0.03


def dominant_arrival(cells: Cells, plane: PlaneFit) -> Arrival | None:
    """Of the frame that holds the most energy in plane waves."""
    if not len(cells):
        return None
    energy = plane.power[:, 0]
    weights = energy * (cells.time_s == cells.time_s[energy.argmax()])
    slowness = (weights / cells.omega.real) @ plane.wavenumber / weights.sum()
    back_azimuth_deg = math.degrees(math.atan2(*-slowness)) % 360
    return Arrival(round(back_azimuth_deg, 1), float(f"{math.hypot(*slowness):.4g}"))


class WaveWatch:
    def __init__(self, top_hz: float) -> None:
        self._top_hz = top_hz
        self._dispersions = Dispersion("Rayleigh"), Dispersion("Love")
        self.rayleigh: list[PhaseVelocity] = []
        self.love: list[PhaseVelocity] = []
        self.is_undersampled = False
        self._votes = 0
        self._aliasing_hz = math.inf
        self._aliased_energy = self._energy = 0.0
        self._pending: list[tuple[Cells, Mask]] = []

    def add(self, cells: Cells, is_strong: Mask) -> None:
        self._pending.append((cells, is_strong))

    @property
    def pending_epochs(self) -> int:
        return len(self._pending)

    def digest(self, sensors: Sensors, aperture: Aperture, responses: Responses) -> None:
        if not self._pending:
            return
        cells = Cells.join([cells for cells, _ in self._pending])
        is_strong = np.concatenate([marks for _, marks in self._pending])[
            cells.sound[:, sensors].all(axis=1)
        ]
        cells, self._pending = cells.of_sensors(sensors), []
        motion = cells.motion(responses[list(sensors)])
        for dispersion in self._dispersions:
            dispersion.add(motion, cells.omega.real, cells.time_s, is_strong, aperture)

    def update(self, sensors: Sensors, aperture: Aperture, responses: Responses) -> None:
        self.digest(sensors, aperture, responses)
        curves = [dispersion.curve(aperture) for dispersion in self._dispersions]
        # After a restart the old curves stand until there are new ones.
        self.rayleigh, self.love = curves[0] or self.rayleigh, curves[1] or self.love
        self.love = [point for point in self.love if not self._is_body_wave(point)]
        self._aliasing_hz = math.inf
        for point in self.rayleigh[-1:] + self.love[-1:]:
            aliasing_hz = point.value / (2 * aperture.spacing_m)
            # Only if waves are seen close to that limit, and it lies well inside the band.
            if aliasing_hz < min(1.6 * point.frequency_hz, 0.85 * self._top_hz):
                self._aliasing_hz = min(self._aliasing_hz, aliasing_hz)

    def _is_body_wave(self, love: PhaseVelocity) -> bool:
        """Steep SH moves like a Love wave, but far outruns the Rayleigh waves."""
        lower = [one.value for one in self.rayleigh if one.frequency_hz <= 1.3 * love.frequency_hz]
        return bool(lower) and love.value > 2 * max(lower)

    def discard_pending(self) -> None:
        self._pending = []

    def forget_before(self, time_s: float) -> None:
        for dispersion in self._dispersions:
            dispersion.forget_before(time_s)

    def judge_sampling(self, epoch: Epoch, energies: Real, agreement: Agreement) -> None:
        """Too sparse: arrivals that all sensors feel but neighbours do not share, or measured
        wavelengths that fall under two spacings where the band still holds energy.

        `energies` has the shape (sensors, bins, frames), in the square of the frames' unit.
        """
        energy = sorted_median(energies, axis=0).astype(np.float64) * epoch.frames.unit**2
        is_aliased = epoch.frames.omega > 2 * math.pi * self._aliasing_hz
        self._energy = 0.95 * self._energy + float(energy.sum())
        self._aliased_energy = 0.95 * self._aliased_energy + float(energy[is_aliased].sum())
        by_band = epoch.bands.sums(energy).T
        arrivals = np.maximum(
            by_band.mean(axis=0) - 4 * np.sort(by_band, axis=0)[len(by_band) // 4], 0
        )
        share = self._aliased_energy / (self._energy + 1e-300)
        is_sparse = share > _ALIASED_SHARE * (0.5 if self.is_undersampled else 1)
        if arrivals.sum() > 0.3 * by_band.mean(axis=0).sum():
            is_sparse |= bool(arrivals[agreement.typical > _UNRELATED].sum() > arrivals.sum() / 2)
        elif self._aliasing_hz == math.inf:
            return
        self._votes = self._votes + 1 if is_sparse != self.is_undersampled else 0
        if self._votes >= _VOTES_TO_FLIP * (3 if self.is_undersampled else 1):
            self.is_undersampled, self._votes = is_sparse, 0

    def flags(self) -> list[Flag]:
        if not self.is_undersampled:
            return []
        limit = f" to {self._aliasing_hz:.2g} Hz" if self._aliasing_hz < self._top_hz else ""
        advice = f"move them closer, or lower the top of the band{limit}"
        return [
            Flag(
                "undersampled", None, "", f"The sensors are too far apart for these waves: {advice}"
            )
        ]
