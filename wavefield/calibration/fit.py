"""Each surface sensor's response against its group's, from cells that hold one arrival each.

A plane wave is fitted to each cell, each sensor is regressed on it, and that is repeated. Errors
are taken apart by their pattern over the layout, because the evidence differs: a near source
mimics a gain that rises across the group, but hardly one that jumps from sensor to sensor. Each
pattern is corrected only as far as other directions, times and frequencies agree on it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Mask, Real
from ..spectra.cells import Cells
from ..spectra.jackknife import equal_shares, jackknife_variance, part_sums, sectors, stacked
from ..spectra.plane_fit import PATTERN_ORDERS, Aperture
from .responses import PLANTING_ERROR, Responses

# Each component of a sensor has six parameters: a row of its matrix, delay, and two of resonance.
_ROW, _DELAY, _RESONANCE = slice(0, 3), slice(3, 4), slice(4, 6)
_FEWEST_CELLS, _FEWEST_FRAMES = 40, 6  # the jackknife leaves out a sixth of the frames in turn
_MAX_ITERATIONS = 6  # it usually settles in two or three
_SETTLED = 1e-3  # a change of any parameter that is under any fit's sigma
_DOUBT = 3.0  # errors must exceed this many variances before any is believed
_OUTLIER = 0.1  # in a matrix element: over twice what planting gives
_OVER_MISFIT = 3.0  # in amplitude: crossing waves mimic errors as large as what they leave unfitted
_ORDINARY_PHASE = 0.05  # radians: what a spike's coupling adds to a sound sensor's delay
_ENOUGH_SPARE = 3  # sensors beyond a plane's three, from which one sensor's error stands out
ORDINARY_ERROR = 0.15
"""In a matrix element. A sensor within this of the others is sound, and only planted by hand."""


@dataclass(frozen=True, eq=False)
class CalibrationFit:
    """The responses that the cells support, and how well."""

    responses: Responses
    sigma: float
    """Of an element of a sensor's matrix."""
    gradient_sigma: float
    """The same, of the part that rises across the layout."""
    errors: Real
    """Before any doubt was cast on them. A later fit on the same base may start here."""


def fit_calibration(
    cells: Cells, aperture: Aperture, base: Responses, start: CalibrationFit | None = None
) -> CalibrationFit | None:
    """Refine `base`, which holds the aperture's sensors. None if the cells are too few."""
    if len(cells) < _FEWEST_CELLS or len(set(cells.time_s)) < _FEWEST_FRAMES:
        return None
    unit_s = 1 / float(np.median(cells.omega.real))
    units = np.array([1, 1, 1, unit_s, 1, 1])
    errors = start.errors / units if start else np.zeros((len(aperture.offsets_m), 3, 6))
    for _ in range(_MAX_ITERATIONS):
        regression = _Regression(cells, aperture, _moved(base, errors * units), unit_s)
        step = regression.step(errors)
        errors = errors + step
        if np.abs(step).max() < _SETTLED:
            break
    repeatable, supported = regression.variances(errors - step)
    repeatable[..., _DELAY] = supported[..., _DELAY]
    if aperture.spare_sensors < _ENOUGH_SPARE:
        repeatable = supported
    outliers = _outliers(errors, repeatable, aperture, regression.misfit)
    patterns = np.tensordot(aperture.patterns, errors - outliers, axes=1)
    patterns, left = _supported_part(_without_delay_plane(patterns, aperture), supported, aperture)
    kept = outliers + np.tensordot(aperture.patterns.T, patterns, axes=1)
    delays = kept[..., _DELAY].mean(axis=1, keepdims=True)
    kept[..., _DELAY] += _off_plane(delays, aperture) - delays
    size = np.abs(kept[..., _DELAY])
    kept[..., _DELAY] *= (size < _ORDINARY_PHASE) | (size > _OVER_MISFIT * regression.misfit**0.5)
    sigma, gradient_sigma = (
        float(np.sqrt(left[orders, :, _ROW].mean()))
        for orders in (aperture.orders > 0, aperture.orders == 1)
    )
    return CalibrationFit(_moved(base, kept * units), sigma, gradient_sigma, errors * units)


def centred(responses: Responses, nominal: Responses) -> Responses:
    """Only differences can be seen, so ordinary sensors count as right on average."""
    errors = nominal.undoing @ responses.matrix
    ordinary = np.abs(errors - np.median(errors, axis=0)).max(axis=(1, 2)) < ORDINARY_ERROR
    if not ordinary.any():
        return responses
    mean = errors[ordinary].mean(axis=0)
    return replace(responses, matrix=responses.matrix @ np.linalg.inv(mean))


def _supported_part(patterns: Real, variances: Real, aperture: Aperture) -> tuple[Real, Real]:
    """The patterns, shrunk towards no error, and the variance of what that leaves.

    Sensors err independently, so every pattern has errors of the same size. The finest patterns,
    which no wavefield mimics, tell that size.
    """
    kept, left = np.zeros((2, *patterns.shape))
    for kind in (_ROW, _DELAY, _RESONANCE):
        finest = np.s_[aperture.orders == aperture.orders[-1], :, kind]
        seen, unseen = np.mean(patterns[finest] ** 2), np.mean(variances[finest])
        size = max(0.0, seen - _DOUBT * unseen)
        for order in set(aperture.orders[1:].tolist()):
            part = np.s_[aperture.orders == order, :, kind]
            variance = np.maximum(variances[part].mean(axis=0), variances[part].mean()) + 1e-300
            overwhelming = 1 - _DOUBT**3 * variance / (np.mean(patterns[part] ** 2) + 1e-300)
            share = np.maximum(size / (size + variance), overwhelming)
            kept[part] = share * patterns[part]
            possible = min(seen + unseen, max(size, PLANTING_ERROR**2))
            left[part] = (1 - share) ** 2 * possible + share**2 * variance
    return kept, left


class _Regression:
    """What the plane waves leave, pattern by pattern, against their own motion."""

    def __init__(
        self, cells: Cells, aperture: Aperture, responses: Responses, unit_s: float
    ) -> None:
        self._cells, self._aperture = cells, aperture
        motion = cells.motion(responses)
        # A wave that grows within the frame is stronger at the sensors that it reaches first.
        growth = aperture.fit(motion).wavenumber * (cells.omega.imag / cells.omega.real)[:, None]
        self._plane = aperture.fit(motion * np.exp(-aperture.offsets_m @ growth.T)[:, None])
        wave = self._plane.motion.T
        features = np.empty((3, len(cells), 6), dtype=np.complex128)
        features[..., _ROW] = wave.T
        changes = [-1j * cells.omega * unit_s, *responses.resonance(cells.omega, 0)]
        features[..., 3:] = wave[..., None] * np.transpose(changes)
        # With fewer sensors, a delay cannot be told from a slowness.
        features[..., _DELAY] *= aperture.spare_sensors >= 2
        power = self._plane.power
        self._bands = np.floor(1.5 * np.log2(cells.omega.real)).astype(np.intp)
        self._weights = {}
        self._equations = {}
        for order in set(aperture.orders[1:].tolist()):
            finer = np.nanmean(power[:, min(order + 1, int(aperture.orders[-1])) :], axis=1)
            weight = 1 / (power[:, order] + finer + 1e-6 * (power[:, 0] + np.median(power[:, 0])))
            self._weights[order] = weight * power[:, 0]
            design = features * np.sqrt(weight)[:, None]
            target = self._plane.parts[:, aperture.orders == order].T * np.sqrt(weight)
            self._equations[order] = (
                stacked(design.swapaxes(0, 1)).swapaxes(0, 1),
                stacked(target.T).T,
            )
        self._prior = np.diag([3.0, 3.0, 3.0, 10.0, 100.0, 100.0])

    @property
    def misfit(self) -> float:
        """The share of a typical cell's energy that is no plane wave."""
        return float(np.median(self._plane.misfit))

    def step(self, errors: Real) -> Real:
        """The change to the errors found so far, shape (sensors, 3, 6)."""
        patterns = np.tensordot(self._aperture.patterns, errors, axes=1)
        step: Real = np.zeros_like(patterns)
        for order, (design, target) in self._equations.items():
            own = self._aperture.orders == order
            side = (target @ design - patterns[own].swapaxes(0, 1) @ self._prior).mT
            step[own] = np.linalg.solve(design.mT @ design + self._prior, side).transpose(2, 0, 1)
        step = _without_delay_plane(step, self._aperture)
        return np.tensordot(self._aperture.patterns.T, step, axes=1)

    def variances(self, errors: Real) -> tuple[Real, Real]:
        """Of each pattern's errors: over time and frequency, and then over all that can mislead."""
        patterns = np.tensordot(self._aperture.patterns, errors, axes=1)
        repeatable, supported = np.zeros((2, *patterns.shape))
        others = self._bands, *(sectors(self._plane.wavenumber, offset) for offset in (0.3, 0.8))
        for order, (design, target) in self._equations.items():
            own, weights = self._aperture.orders == order, self._weights[order]
            whole = target + patterns[own].swapaxes(0, 1) @ design.mT
            columns = np.concatenate([design, whole.mT], axis=2)
            rows = np.stack(np.split(columns, 2, axis=1), axis=2)
            spreads = []
            for labels in (equal_shares(self._cells.time_s, weights, 6), *others):
                sums = part_sums(rows, labels)
                spreads.append(
                    jackknife_variance(sums[..., :6, :6], sums[..., :6, 6:], self._prior)
                )
            repeatable[own] = np.max(spreads[:2], axis=0).transpose(2, 0, 1)
            supported[own] = np.max(spreads, axis=0).transpose(2, 0, 1) + self._shared_bias(order)
        supported[self._aperture.orders == 1, :, _ROW] += self._second_opinion() ** 2
        return repeatable, supported

    def _second_opinion(self) -> Real:
        """How the linear patterns would move if no cell were favoured for agreeing with them.

        The fit's own weights can lock onto one lasting source, whose gradient then passes for
        the sensors'. Here no band may outweigh the others either.
        """
        power, orders = self._plane.power, self._aperture.orders
        finer = np.nanmean(power[:, 2:], axis=1) if orders[-1] > 1 else 0
        weights = 1 / (finer + power[:, 0] * (1e-6 + np.median(self._plane.misfit) / 10))
        _, bands = np.unique(self._bands, return_inverse=True)
        totals = np.bincount(bands, weights * power[:, 0])
        weights /= np.maximum(totals / np.sort(totals)[-3:][0], 1)[bands]
        wave = self._plane.motion
        normal = ((wave.T * weights) @ wave.conj()).real + self._prior[_ROW, _ROW]
        sides = np.einsum(
            "npc,nj->pcj", self._plane.parts[:, orders == 1], wave.conj() * weights[:, None]
        )
        return np.asarray(sides.real @ np.linalg.inv(normal))

    def _shared_bias(self, order: int) -> float:
        """The square of an error that all cells would make alike, which no spread can show."""
        # Weights that favour a small gradient would hide what is judged here.
        power, weights = self._plane.power, self._weights.get(2, self._weights[1])
        count = len(self._aperture.offsets_m)
        highest = int(self._aperture.orders[-1])
        noise = power[:, highest] if highest == PATTERN_ORDERS - 1 else 0
        shares = (power[:, 1] - noise) / power[:, 0]
        median = np.quantile(shares, 0.5, weights=weights, method="inverted_cdf")
        gradient = max(0.0, float(median))
        if self._aperture.spare_sensors < _ENOUGH_SPARE:
            # So few sensors can be bent to fit one wavefield, unless some cells are truly plane.
            gradient = max(gradient, 10 * float(np.quantile(self._plane.misfit, 0.1)))
        if order > 1:  # crossing waves look like a stronger centre
            return count * gradient**2 / order**2
        # Spreading from one side looks like a gain gradient.
        wavenumber = self._plane.wavenumber
        headings = wavenumber / (np.linalg.norm(wavenumber, axis=1, keepdims=True) + 1e-300)
        one_sided = np.sum(np.average(headings, axis=0, weights=self._weights[1]) ** 2)
        return count * gradient * (float(one_sided) + 0.1) / 3


def _outliers(errors: Real, repeatable: Real, aperture: Aperture, misfit: float) -> Real:
    """Errors of single sensors that are too large for any wavefield to mimic."""
    apart: Real = errors - np.median(errors, axis=0)
    if aperture.spare_sensors >= _ENOUGH_SPARE:
        apart = _off_plane(errors, aperture)  # spreading, and any slowness, make planes
    size = np.abs(apart)
    found: Mask = (size > max(_OUTLIER, _OVER_MISFIT * misfit**0.5)) & (
        size > 5 * np.median(size, axis=0)
    )
    found &= size**2 > 12 * repeatable[1:].mean(axis=0)
    found[..., _RESONANCE] = False
    return apart * found


def _off_plane(values: Real, aperture: Aperture) -> Real:
    """Values of shape (sensors, ...), less the plane that most sensors lie on."""
    plane, rows = aperture.patterns[aperture.orders < 2], values.reshape(len(values), -1).T
    rest: Real = rows - np.median(rows, axis=1, keepdims=True)
    for _ in range(12):
        weighted = plane / (np.abs(rest) + 1e-3)[:, None]
        rest = (
            rows - np.linalg.solve(weighted @ plane.T, weighted @ rows[..., None])[..., 0] @ plane
        )
    return np.asarray(rest.T.reshape(values.shape))


def _without_delay_plane(patterns: Real, aperture: Aperture) -> Real:
    """A delay that rises across the group is the same as a change of every slowness."""
    linear = np.s_[aperture.orders == 1, :, _DELAY]
    patterns[linear] -= patterns[linear].mean(axis=1, keepdims=True)
    return patterns


def _moved(responses: Responses, errors: Real) -> Responses:
    """`errors` are in the ground's frame; a channel takes those of the components that it holds."""
    shares = responses.matrix**2 / np.sum(responses.matrix**2, axis=2, keepdims=True)
    delay, frequency, damping = np.moveaxis(shares @ errors[..., 3:], 2, 0)
    return replace(
        responses,
        matrix=responses.matrix @ (np.eye(3) + errors[..., _ROW]),
        delay_s=responses.delay_s + delay,
        natural_frequency_hz=responses.natural_frequency_hz * np.exp(frequency.clip(-1, 1)),
        damping=responses.damping * np.exp(damping.clip(-1, 1)),
    )
