"""A line force on flat layers, with exact up-going fields: the reflectivity method in 2-D.

It solves for plane waves' amplitudes from their motion and traction, and shares no formula with
the separations that it is there to test. The recursion over the layers is derived here, from the
continuity of both at each interface.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Complex, Real

# The share of a late arrival's amplitude that is left when it wraps round in time.
_WRAP_AROUND = 1e-4
_WEAKEST_FREQUENCY = 1e-6  # of the force's strongest amplitude; weaker ones are not worth solving
_AIR_VELOCITY, _AIR_DENSITY = 340.0, 3.0  # m/s and kg/m3, as in Wu and Weglein 2016, table 3


@dataclass(frozen=True)
class Layer:
    """Velocities in m/s, and density in kg/m3. The last of a model is the half-space."""

    vp: float
    vs: float
    density: float
    thickness_m: float = math.inf


@dataclass(frozen=True, eq=False)
class LineShot:
    """Each has the shape (2, traces, time): along the line, and up."""

    velocity: Real
    traction: Real
    """On a level plane, by what lies above it."""
    up: Real
    up_modes: Real
    """The amplitudes of up-going P and SV."""


def simulate_line(
    layers: Sequence[Layer],
    force: Real,
    rate_hz: float,
    offsets_m: Real,
    *,
    depth_m: float = 0.0,
    has_air: bool = False,
) -> LineShot:
    """`force` acts upward at offset 0, in N/m. Offsets are even, and the depth is in layer one."""
    if not 0 <= depth_m <= layers[0].thickness_m:
        raise ValueError(f"the depth {depth_m} is not in the first layer")
    count, spacing_m = len(force), float(offsets_m[1] - offsets_m[0])
    reach_m = np.abs(offsets_m).max() + 1.1 * max(one.vp for one in layers) * count / rate_hz
    width = scipy.fft.next_fast_len(max(len(offsets_m), math.ceil(reach_m / abs(spacing_m))))
    wavenumbers = 2 * np.pi * scipy.fft.fftfreq(width, spacing_m)
    damping = -math.log(_WRAP_AROUND) * rate_hz / (2 * count)
    decay = np.exp(-damping * np.arange(count) / rate_hz)
    source = scipy.fft.rfft(force * decay, 2 * count) / abs(spacing_m)
    omegas = 2 * np.pi * scipy.fft.rfftfreq(2 * count, 1 / rate_hz) - 1j * damping
    spectra = np.zeros((8, len(offsets_m), len(omegas)), dtype=np.complex128)
    shift = np.exp(1j * wavenumbers * offsets_m[0])
    for number in np.flatnonzero(np.abs(source) > _WEAKEST_FREQUENCY * np.abs(source).max()):
        fields = _response(layers, wavenumbers, omegas[number], depth_m, has_air)
        spectra[..., number] = (
            source[number] * scipy.fft.ifft(fields.T * shift)[:, : len(offsets_m)]
        )
    traces = scipy.fft.irfft(spectra, 2 * count)[..., :count] / decay
    return LineShot(*traces.reshape(4, 2, len(offsets_m), count))


def _response(
    layers: Sequence[Layer], wavenumbers: Real, omega: complex, depth_m: float, has_air: bool
) -> Complex:
    below, _ = _waves(layers[-1], wavenumbers, omega)
    allowed = below[..., 2:]  # nothing comes up from the half-space
    reflection = np.zeros((len(wavenumbers), 2, 2), dtype=np.complex128)
    at_depth = reflection
    for layer in reversed(layers[:-1]):
        waves, vertical = _waves(layer, wavenumbers, omega)
        amplitudes = np.linalg.solve(waves, allowed)
        at_base = amplitudes[:, :2] @ np.linalg.inv(amplitudes[:, 2:])
        reflection, at_depth = (
            np.exp(-1j * (vertical[:, :, None] + vertical[:, None]) * height_m) * at_base
            for height_m in (layer.thickness_m, max(0.0, layer.thickness_m - depth_m))
        )
        allowed = waves[..., :2] @ reflection + waves[..., 2:]
    waves, vertical = _waves(layers[0], wavenumbers, omega)
    load = allowed[:, 2:].copy()
    if has_air:  # sound that leaves upward presses on the ground
        air = _vertical(_AIR_VELOCITY, wavenumbers, omega) / omega
        load[:, 1] += (_AIR_DENSITY / air)[:, None] * allowed[:, 1]
    down = np.linalg.inv(load)[..., 1:] * np.exp(-1j * vertical * depth_m)[..., None]
    up = at_depth @ down
    rising = waves[..., :2] @ up
    return np.concatenate([rising + waves[..., 2:] @ down, rising[:, :2], up], axis=1)[..., 0]


def _waves(layer: Layer, wavenumbers: Real, omega: complex) -> tuple[Complex, Complex]:
    """Columns: P and SV going up, then down. Rows: velocity, then traction."""
    p = -wavenumbers / omega
    vertical = np.stack([_vertical(v, wavenumbers, omega) for v in (layer.vp, layer.vs)], axis=1)
    shear, columns = layer.density * layer.vs**2, []
    for going in (1, -1):
        qa, qb = going * vertical.T / omega
        for q, x, z in ((qa, layer.vp * p, layer.vp * qa), (qb, layer.vs * qb, -layer.vs * p)):
            pressure = (layer.density * layer.vp**2 - 2 * shear) * (p * x + q * z)
            columns.append([x, z, -shear * (p * z + q * x), -pressure - 2 * shear * q * z])
    return np.array(columns).T, vertical


def _vertical(velocity: float, wavenumbers: Real, omega: complex) -> Complex:
    return np.asarray(-1j * np.sqrt(wavenumbers**2 - (omega / velocity) ** 2))
