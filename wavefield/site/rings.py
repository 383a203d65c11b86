"""The coherency that one mode of ambient noise gives to pairs of sensors.

The mode's waves lie on a ring of wavenumbers k. If their power goes with the azimuth a as the sum
of c_m exp(i m a), two sensors that are r apart in the direction t have the coherency

    sum of c_m (-i)^m J_m(k r) exp(i m t)

The first term is Aki's (1957) spatial autocorrelation (SPAC). With the others it is a beam all
round the ring. Level motion has the factor cos 2a or sin 2a besides, with opposite signs for
Rayleigh and for Love waves (derived here).
"""

from functools import cache
from typing import Literal

import numpy as np

from ..arrays import Real

Polarization = Literal["vertical", "radial", "transverse"]
_HARMONICS = 8  # of the azimuth: sources 22 degrees apart are told apart
RING_COLUMNS = 2 * _HARMONICS + 1
"""The mean, the cosines and the sines."""
_ANGLES = np.outer(np.arange(1, _HARMONICS + 1), 2 * np.pi * np.arange(36) / 36)
BEAMS = np.vstack([np.ones(36), 2 * np.cos(_ANGLES), 2 * np.sin(_ANGLES)])
"""In each column, what one plane wave of unit power puts into a ring's columns."""
_TABLE_STEP, _TABLE_END = 0.02, 100.0  # of k r
_COHERENT_PHASE = 30.0  # radians: ground is never quite the same all along, so far pairs differ


@cache
def _bessel_table() -> Real:
    """J_m at each step of its argument, from the Fourier series of exp(i x sin a)."""
    arguments = np.arange(0, _TABLE_END + 2 * _TABLE_STEP, _TABLE_STEP)
    waves = np.exp(1j * np.outer(arguments, np.sin(2 * np.pi * np.arange(256) / 256)))
    return np.asarray(np.fft.fft(waves)[:, : _HARMONICS + 3].real / 256)


def rings_of(steps_m: Real, wavenumbers: Real, kind: Polarization) -> Real:
    """Shape (wavenumbers, 2 x products x pairs, columns): real parts, and then imaginary ones."""
    phases = np.minimum(np.outer(wavenumbers, np.linalg.norm(steps_m, axis=1)), _TABLE_END)
    below, table = (phases / _TABLE_STEP).astype(np.intp), _bessel_table()
    beyond = (phases / _TABLE_STEP - below)[..., None]
    fading = np.exp(-((phases / _COHERENT_PHASE) ** 2))[..., None]
    bessel = fading * (table[below] * (1 - beyond) + table[below + 1] * beyond)
    orders = np.arange(-_HARMONICS - 2, _HARMONICS + 3)
    turns = np.exp(1j * np.outer(np.arctan2(steps_m[:, 1], steps_m[:, 0]), orders))
    terms = bessel[..., np.abs(orders)].astype(np.float32)
    terms = terms * ((-1j) ** np.abs(orders) * turns).astype(np.complex64)
    products = [terms[..., 2:-2]]
    if kind != "vertical":
        sign, higher, lower = 1 if kind == "radial" else -1, terms[..., 4:], terms[..., :-4]
        products += [sign * (higher + lower) / 2, sign * (higher - lower) / 2j]
    terms = np.concatenate(products, axis=1)
    plus, minus = terms[..., _HARMONICS + 1 :], terms[..., _HARMONICS - 1 :: -1]
    columns = np.dstack([terms[..., _HARMONICS], (plus + minus) / 2, (plus - minus) / 2j])
    return np.concatenate([columns.real, columns.imag], axis=1, dtype=np.float32)
