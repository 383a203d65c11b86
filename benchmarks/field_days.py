"""A stock group on graded soil through a working day, and the records that digitizers make of it.

Motion is in counts, with the shape (sensors, 3, time).
"""

import numpy as np
from scipy import fft

from gradnode.protocol.base.blocks import Block
from gradnode.protocol.site.plans import LAYOUTS
from gradnode.wavefield.soil.kinds import SOILS

from .runs import START_NS, site_of
from .soil_records import SHOT_SAMPLES, Spread, mean_to, phase_velocity, random_soil

RATE_HZ, BAND_HZ = 250.0, (5.0, 100.0)
SCENES = ("shots", "ambient", "traffic", "silence")
SCENE_S = 20
_COUNT = round(SCENE_S * RATE_HZ)
_SOURCES = 12  # of each kind


class FieldDay:
    """The layout is as `gradnode init` makes it: 1 m apart, with a sensor 1 m down."""

    def __init__(self, layout, seed, gives_velocities=False):
        self.generator = generator = np.random.default_rng([seed, len(layout)])
        self.offsets_m = np.array([(*place, 0.0) for place in LAYOUTS[layout]] + [(0, 0, -1.0)])
        soil = [*SOILS.values()][seed // 2 % 4] if seed % 2 else random_soil(generator)
        known = dict(zip(("vp", "vs"), mean_to(soil, 1.0).tolist(), strict=True))
        self.site = site_of(self.offsets_m, BAND_HZ, **known if gives_velocities else {})
        spread = Spread(soil, self.offsets_m, seed, generator.uniform(18, 30), RATE_HZ)
        self._soil, self._peak_hz = soil, spread.peak_hz
        side = spread.around(1, (1, 1))[0]
        along = np.linspace(-70, 70, _SOURCES)[:, None] * [side[1], -side[0]]
        # Half the crews shoot from one side all day.
        azimuths_deg = generator.uniform(0, 360) + np.array([0, generator.choice([20, 360])])
        places_m = np.r_[
            spread.around(_SOURCES, (10, 60), azimuths_deg),
            spread.around(_SOURCES, (25, 90)),
            along + generator.uniform(15, 40) * side,
        ]
        aims = generator.normal(size=(3, _SOURCES, 3)) * np.reshape([0.2, 1, 0.4], (3, 1, 1))
        aims[[0, 2], :, 2] = -1
        blows = np.array(spread.blows(places_m, aims.reshape(-1, 3)))
        count = _COUNT + SHOT_SAMPLES
        self._length = fft.next_fast_len(count, real=True)
        self._hz = fft.rfftfreq(self._length, 1 / RATE_HZ)
        felt = spread.sensors.felt(fft.rfft(blows, self._length), self._hz)
        # The sum over wavenumbers stops at 3.2 times the peak, and would ring there like hum.
        felt *= np.clip((3.05 - self._hz / spread.peak_hz) / 0.5, 0, 1) ** 2
        self._shots, self._ambient, self._road = np.split(felt.astype(np.complex64), 3)
        self._nearness = 15 / np.linalg.norm(places_m[-_SOURCES:], axis=1, keepdims=True)
        self._pickup = generator.choice([0, 4]) * generator.uniform(0.6, 1.4, blows.shape[1:3])

    def is_too_wide(self):
        """Whether ground roll, by disba, is under three spacings long where blows are strongest."""
        strongest_hz = 1.5 * self._peak_hz  # of the velocity that a Ricker force gives
        return phase_velocity(self._soil, [strongest_hz])[0] / strongest_hz < 3

    def motion(self, scenes):
        """`SCENE_S` of each in turn, over the digitizer's own noise and pick-up."""
        total = np.zeros((len(self.offsets_m), 3, len(scenes) * _COUNT + self._length), np.float32)
        for number, scene in enumerate(scenes):
            part = total[..., number * _COUNT :][..., : self._length]
            part += fft.irfft(getattr(self, f"_make_{scene}")(), self._length)
            hiss = self.generator.standard_normal((*part.shape[:2], _COUNT), np.float32)
            pickup = self._pickup[..., None] * self.generator.normal(size=_COUNT)
            part[..., :_COUNT] += hiss + pickup
        return total[..., : -self._length]

    def _played(self, responses, forces):
        spectra = fft.rfft(forces.astype(np.float32), self._length)
        return sum(one * force for one, force in zip(responses, spectra, strict=True))

    def _noise(self):
        return self.generator.normal(size=(_SOURCES, _COUNT))

    def _make_shots(self):
        forces, at_s = np.zeros((_SOURCES, _COUNT)), self.generator.uniform(0, 4)
        while at_s < SCENE_S:
            size = 2e5 * self.generator.uniform(0.3, 1)
            forces[self.generator.integers(_SOURCES), int(at_s * RATE_HZ)] = size
            at_s += self.generator.uniform(2, 6)
        return self._played(self._shots, forces) + self._played(self._ambient, 4 * self._noise())

    def _make_ambient(self):
        sizes = 100 * self.generator.uniform(0, 1, (_SOURCES, 1)) ** 2
        return self._played(self._ambient, sizes * self._noise())

    def _make_traffic(self):
        """A lorry passes, whose rumble is lower than a blow."""
        places = np.linspace(-1, _SOURCES, _COUNT)[:: self.generator.choice([-1, 1])]
        shares = np.clip(1 - np.abs(places - np.arange(_SOURCES)[:, None]), 0, 1)
        lorry = self._played(self._road, 4e3 * self._nearness * shares * self._noise()[0])
        return lorry / (1 + 1j * self._hz / 12) + self._played(self._ambient, 4 * self._noise())

    def _make_silence(self):
        return 0 * self._ambient[0]


def records(site, counts, generator=None):
    """Blocks in their order of arrival. NaN is not sent.

    Without a generator all channels come together each half second. With one, each has records
    of its own length, from 1 to 30 s, which fill at their own moments.
    """
    channels, rows = tuple(site.group[0].channels), np.rint(counts).reshape(-1, counts.shape[-1])
    if generator is None:
        return list(Block(channels, START_NS, RATE_HZ, rows).split(0.5))
    blocks = []
    for name, row in zip(channels, rows, strict=True):
        whole, usual_s = Block((name,), START_NS, RATE_HZ, row[None]), generator.uniform(1.5, 23)
        first = int(generator.uniform(0, usual_s / 2) * RATE_HZ)
        while first < len(row):
            stop = first + int(usual_s * generator.uniform(0.7, 1.3) * RATE_HZ)
            blocks.append(whole.cut(first, stop))
            first = stop
    return sorted(blocks, key=lambda block: block.end_ns)
