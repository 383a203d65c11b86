"""A site's dispersion curves, from its shots and its noise together."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Mask
from .coherency import Coherency
from .inversion import Mode, Wave
from .modes import Curve, Image, excess_sigmas, joined, pick_modes
from .noise_image import noise_images
from .shots import ShotSpectra, shot_images

WAVES: tuple[Wave, ...] = ("rayleigh", "love")
_FAULTY_AGREEMENT = 0.35  # in noise; a sensor that is turned by 70 degrees has this
_CONTRADICTION_SIGMAS = 3.0


@dataclass(eq=False)
class Curves:
    """All that was picked, and what it was picked from."""

    faulty: Mask
    """Shape (sensors, 2): those whose Z, or whose horizontals, were left out."""
    images: dict[tuple[Wave, str], Image] = field(default_factory=dict)
    """By the wave, and by "shots" or "noise"."""
    modes: list[Mode] = field(default_factory=list)
    contradicted: list[Wave] = field(default_factory=list)
    """The waves on which shots and noise disagree. The noise's curve is then not used."""


def measure_curves(count: int, shots: ShotSpectra | None, coherency: Coherency | None) -> Curves:
    """For so many sensors. Shots count where they give a curve, and noise carries it on."""
    curves, images = Curves(np.zeros((count, 2), np.bool_)), {}
    if shots:
        *images["shots"], curves.faulty = shot_images(shots)
    if coherency:
        curves.faulty |= coherency.agreement() < _FAULTY_AGREEMENT
        images["noise"] = list(noise_images(coherency.without(curves.faulty)))
    for number, wave in enumerate(WAVES):
        own = {source: image for source, both in images.items() if (image := both[number])}
        curves.images |= {(wave, source): image for source, image in own.items()}
        picked = [modes for image in own.values() if (modes := pick_modes(image.peaks))]
        modes = picked[0] if picked else []
        for other in picked[1:]:
            if _contradict(modes[0], other[0]):
                curves.contradicted.append(wave)
            else:
                modes = [joined(modes[0], other[0]), *(modes[1:] or other[1:])]
        if not (modes and curves.modes and _is_leak(modes[0], curves.modes[0].curve)):
            curves.modes += [Mode(wave, *numbered) for numbered in enumerate(modes)]
    return curves


def _is_leak(love: Curve, rayleigh: Curve) -> bool:
    """Sensors that ring on their spikes turn Rayleigh waves sideways, at their top frequencies."""
    excess = excess_sigmas(love, rayleigh)
    is_short = 2 * len(love) < len(rayleigh) and len(excess) == len(love)
    return is_short and bool(np.median(np.abs(excess)) < 1.5)


def _contradict(one: Curve, other: Curve) -> bool:
    if len(excess := excess_sigmas(one, other)):
        return bool(abs(np.median(excess)) > _CONTRADICTION_SIGMAS)
    lower, upper = sorted((one, other), key=lambda curve: curve[0].frequency_hz)
    return upper[0].value > 1.1 * lower[-1].value
