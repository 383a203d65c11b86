"""What kinds of wave each frame holds, and how far the filter that ran can be trusted on them."""

from typing import NamedTuple

import numpy as np

from .steering import Steering, Survey

_GROUND_ROLL = 0.8  # (p vs)^2: surface waves that reach deeper ground are faster than vs


class FrameWaves(NamedTuple):
    """One frame of the steered filter."""

    energies: list[float]
    """In all, of P, of S, of surface waves, steered, and trusted."""
    strongest: float
    """The energy of its clearest single wave; 0 if it has none."""
    incidence_deg: float
    back_azimuth_deg: float


def summarize_frames(
    survey: Survey, steering: Steering, taylor_order: int | None
) -> list[FrameWaves]:
    """`taylor_order` is that of the filter that ran, or None if it was steered."""
    energy, squared = survey.energy, np.sum(survey.slowness**2, axis=0)
    is_roll, p_share = squared > _GROUND_ROLL, survey.p_share
    shares = np.ones((6, *energy.shape), dtype=np.float32)
    shares[3] = is_roll
    np.multiply(1 - shares[3], p_share, shares[1])
    shares[2] -= shares[3] + shares[1]
    shares[4] = steered = survey.plane * np.float32(taylor_order is None)
    trust = steering.taylor_trust(survey, 1 if taylor_order is None else taylor_order)
    shares[5] = steered + (1 - steered) * trust
    energies = np.vecdot(shares, energy).T * survey.unit[:, None]
    clear = energy * survey.plane
    cells = np.arange(len(clear)), clear.argmax(axis=1)
    sines = np.sqrt(squared[cells], dtype=np.float64) * np.where(
        p_share[cells] > 0.5, 1 / steering.vs_over_vp[:, 0], 1
    )
    incidences_deg = np.where(is_roll[cells], 90, np.degrees(np.arcsin(np.minimum(sines, 1))))
    azimuths_deg = np.degrees(np.arctan2(*-survey.slowness[:, *cells].astype(np.float64))) % 360
    strengths = clear[cells] * (survey.plane[cells] > 0.5) * survey.unit
    columns = np.maximum(energies, 0), strengths, incidences_deg.round(1), azimuths_deg.round(1)
    return list(map(FrameWaves, *(column.tolist() for column in columns)))
