"""Faults put into a field day, and what the alerts and the marks make of each."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from . import fields
from .field_days import RATE_HZ, SCENE_S, FieldDay, records
from .runs import START_NS
from .watched import Sent, watch

_CODES = "dead clipped spiky hum gap noisy reversed swapped gain rotated tilted timing"
KINDS = {code: code for code in _CODES.split()} | {
    "hiss": "dead",
    "filled": "gap",
    "tear": "timing",
}
"""With the code that each must raise."""
_FIRST_S, _UNTIL_S, _RECORD_S = 61, 140, 200
_SILENT_UNTIL_S = 4 * SCENE_S
_WRONG = 0.1


def broken(kind, counts, generator):
    """One sensor's counts, of the shape (3, time), as they are with this fault."""
    count, one = counts.shape[1], np.eye(3)[generator.integers(3), :, None]
    some = one if generator.random() < 0.5 else np.ones((3, 1))
    size, peak = np.median(counts.reshape(3, -1, 250).std(axis=(0, 2))), np.abs(counts).max()
    times_s, sign = np.arange(count) / RATE_HZ, generator.choice([-1, 1])
    is_hit = (times_s + 1) % 3 < generator.uniform(0.1, 0.4)
    held = np.maximum.accumulate(np.where(is_hit, 0, np.arange(count)))

    def turned(axis, *degrees):
        angle = sign * generator.uniform(*degrees)
        return Rotation.from_euler(axis, angle, degrees=True).as_matrix() @ counts

    faults = {
        "dead": lambda: counts * (1 - some),
        "hiss": lambda: generator.normal(0, 0.02 * size + 0.5, counts.shape),
        "clipped": lambda: counts.clip(-0.15 * peak, 0.15 * peak),
        "spiky": lambda: counts + one * 3 * peak * (generator.random(count) < 1 / RATE_HZ),
        "hum": lambda: counts + some * 3 * size * np.sin(2 * np.pi * 50.1 * times_s),
        "gap": lambda: np.where(is_hit, np.nan, counts),
        "filled": lambda: counts[:, held] if sign > 0 else counts * ~is_hit,
        "noisy": lambda: counts + some * 8 * size * generator.normal(size=counts.shape),
        "reversed": lambda: counts * (1 - 2 * one),
        "swapped": lambda: counts[[[1, 0, 2], [2, 1, 0], [0, 2, 1]][generator.integers(3)]],
        "gain": lambda: counts * generator.uniform(1.6, 2.5) ** (sign * some),
        "rotated": lambda: turned("z", 25, 90),
        "tilted": lambda: turned(generator.choice(["x", "y"]), 20, 35),
        "timing": lambda: fields.delayed(counts, sign * generator.uniform(0.006, 0.03), RATE_HZ),
        "tear": lambda: counts,
    }
    return faults[kind]()


def torn(blocks, channels, from_s, by_s):
    """With the stamps of these channels moved, in the blocks that start from then on."""
    for block in blocks:
        is_torn = np.isin(block.channels, channels) & (block.start_ns >= START_NS + from_s * 1e9)
        for rows, by_ns in ((~is_torn, 0), (is_torn, round(by_s * 1e9))):
            if rows.any():
                names, start_ns = tuple(np.array(block.channels)[rows].tolist()), block.start_ns
                yield replace(
                    block, channels=names, start_ns=start_ns + by_ns, samples=block.samples[rows]
                )


class Trial(NamedTuple):
    kind: str
    what: str
    is_pinned: bool
    """Whether the bad sensor got an alert with the right code, and none for another cause."""
    blamed: list
    """Alerts on anything but the bad sensor."""
    after_s: float
    seconds: Counter
    """As from `judged_seconds`."""


class FaultyDay:
    """Each fault is put into it from about 65 to 140 s. Odd seeds have long records."""

    def __init__(self, layout, scene, seed):
        self._name, self._seed = f"{layout}, {scene}, seed {seed}", seed
        # Measured velocities would scatter from run to run, and that would count as harm.
        day, scenes = (
            FieldDay(layout, seed, gives_velocities=True),
            [scene] * (_RECORD_S // SCENE_S),
        )
        self._is_silent = scene == "silence"
        if self._is_silent:  # few faults can show in it, so the crew comes back to work
            scenes = ["shots"] * 2 + ["silence"] * 2 + ["shots"] * (len(scenes) - 4)
        self._site, self._counts = day.site, day.motion(scenes)
        self._healthy = self._watch(self._counts).outputs["G01"]

    def control(self):
        """The seconds of the healthy record when it is begun 6 s later, and learned anew."""
        is_early = np.arange(self._counts.shape[-1]) < 6 * RATE_HZ
        later = self._watch(np.where(is_early, np.nan, self._counts)).outputs["G01"]
        return judged_seconds(later, self._healthy)

    def trial(self, kind):
        generator = np.random.default_rng([self._seed, len(self._name), list(KINDS).index(kind)])
        number, from_s = generator.integers(len(self._counts)), _FIRST_S + generator.uniform(0, 8)
        sensor, faulty = self._site.group[0].sensor[number], self._counts.copy()
        span = slice(round(from_s * RATE_HZ), round(_UNTIL_S * RATE_HZ))
        faulty[number, :, span] = broken(kind, faulty[number], generator)[:, span]
        by_s = generator.choice([-3, -0.45, 0.45, 1.3]) / RATE_HZ
        tear = partial(torn, channels=sensor.channels, from_s=from_s, by_s=by_s)
        seen = self._watch(faulty, tear if kind == "tear" else iter)
        outputs = seen.outputs["G01"]
        codes = {one.code for one in seen.alerts if one.affects == (sensor.id,)}
        # A gap loses samples, and stamps that jump ahead leave one.
        side_effects = {"gap": {"availability", "gaps"}, "tear": {"gap"}}.get(kind, set())
        first_s = min(outputs.standing_s(KINDS[kind], sensor.id), default=np.inf)
        is_after_silence = self._is_silent and first_s > _SILENT_UNTIL_S
        return Trial(
            kind,
            f"{kind} on {sensor.id}, {self._name}: {sorted(codes)}",
            codes - side_effects == {KINDS[kind]},
            [(one.sensor, one.code) for one in seen.alerts if one.affects != (sensor.id,)],
            first_s - (_SILENT_UNTIL_S if is_after_silence else from_s),
            judged_seconds(outputs, self._healthy),
        )

    def _watch(self, counts, edit=iter):
        generator = np.random.default_rng(self._seed) if self._seed % 2 else None
        blocks = edit(records(self._site, counts, generator))
        return watch(self._site, map(Sent.on_time, blocks), makes_products=True)


def judged_seconds(outputs, healthy):
    """By product: its `unmarked` seconds after the first minute, and those that are `wrong`.

    An error counts against the second's own size, or the record's usual one if that is more.
    """
    found, span = Counter(), (_RECORD_S, RATE_HZ)
    is_clean = ~outputs.marked(*span) & ~healthy.marked(*span)
    is_clean[: round((_FIRST_S - 1) * RATE_HZ)] = False
    is_whole = ~outputs.where(lambda made: made.left_out, *span)
    for name in healthy.products[-1].contents.rows:
        ours, truth = outputs.on_grid(name, *span), healthy.on_grid(name, *span)
        # `sum` is defined as the mean of the sensors in use, so one of fewer is not wrong.
        is_judged = np.isfinite(ours - truth) & is_clean & (is_whole if name == "sum" else True)
        squares = np.where(is_judged, [ours - truth, truth], 0) ** 2
        errors, sizes = np.sqrt(squares.reshape(2, len(truth), _RECORD_S, -1).sum(axis=(1, 3)))
        usual = np.sqrt(np.nansum(truth**2) / _RECORD_S)
        found[name, "unmarked"] = np.count_nonzero(sizes)
        found[name, "wrong"] = np.count_nonzero(errors > _WRONG * np.maximum(sizes, usual))
    return found
