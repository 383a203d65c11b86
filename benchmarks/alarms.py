"""The alarms, scored as a detector on every stock layout in graded soil.

    python -m benchmarks.alarms [HOURS [FAULTS [FIRST_SEED]]]

Healthy hours mix shots, ambient noise, traffic and silence. Each fault lasts for about 75 s of a
record of 200 s, whose products are held against those of the same record without it.
"""

import sys
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import product
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from gradnode.protocol.site.plans import LAYOUTS

from . import fields
from .field_days import RATE_HZ, SCENE_S, SCENES, FieldDay, records
from .runs import START_NS
from .watched import Sent, watch

KINDS = {
    **{code: code for code in ("dead", "clipped", "spiky", "hum", "gap", "noisy")},
    **{code: code for code in ("reversed", "swapped", "gain", "rotated", "tilted", "timing")},
    **{"hiss": "dead", "filled": "gap", "tear": "timing"},
}
"""With the code that each must raise."""
_UNTIL_S, _RECORD_S = 140, 200
_WRONG = 0.1


def healthy_hour(job):
    """The alerts of one hour, and the shares of it that held the crew and that were marked."""
    layout, seed = job
    day, scenes = FieldDay(layout, seed), []
    while len(scenes) < 3600 // SCENE_S:
        scenes += [day.generator.choice(SCENES)] * day.generator.integers(1, 16)
    counts = day.motion(scenes[: 3600 // SCENE_S])
    blocks = records(day.site, counts, day.generator if seed % 4 < 2 else None)
    seen = watch(day.site, map(Sent.on_time, blocks))
    marked = seen.outputs["G01"].marked(3600, RATE_HZ).mean()
    return job, seen.alerts, seen.verdicts[60:].count("hold") / 3540, marked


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
    blamed: list
    """Alerts on anything but the bad sensor."""
    after_s: float
    wrong: dict
    """By product and whether a sensor was left out: how many unmarked seconds are over 10 % off."""
    marked_s: float


def fault_trials(job):
    """Each of these kinds of fault in turn, on one record."""
    layout, scene, seed, kinds = job
    day = FieldDay(layout, seed, gives_velocities=True)  # or their own scatter would count as harm
    scenes = [scene] * (_RECORD_S // SCENE_S)
    if scene == "silence":  # few faults can show in it, so the crew comes back to work
        scenes = [*["shots"] * 2, *["silence"] * 2, *["shots"] * (len(scenes) - 4)]
    counts = day.motion(scenes)

    def run(samples, edit=iter):
        blocks = records(day.site, samples, np.random.default_rng(seed) if seed % 2 else None)
        return watch(day.site, map(Sent.on_time, edit(blocks)), makes_products=True)

    healthy, trials = run(counts).outputs["G01"], []
    later = run(np.where(np.arange(counts.shape[-1]) < 6 * RATE_HZ, np.nan, counts)).outputs["G01"]
    is_early = np.arange(counts.shape[-1]) < 60 * RATE_HZ
    scatter = wrong_seconds(later, healthy, later.marked(_RECORD_S, RATE_HZ) | is_early)
    trials.append(Trial("control", "", True, [], 0, scatter, 0))
    for kind in kinds:
        generator = np.random.default_rng([seed, len(layout), list(KINDS).index(kind)])
        sensor, from_s = int(generator.integers(len(counts))), generator.uniform(61, 69)
        span, faulty = slice(round(from_s * RATE_HZ), round(_UNTIL_S * RATE_HZ)), counts.copy()
        faulty[sensor, :, span] = broken(kind, counts[sensor], generator)[:, span]
        own, by_s = (
            day.site.group[0].sensor[sensor],
            generator.choice([-3, -0.45, 0.45, 1.3]) / RATE_HZ,
        )
        seen = (
            run(faulty, lambda b, o=own, f=from_s, s=by_s: torn(b, o.channels, f, s))
            if kind == "tear"
            else run(faulty)
        )
        outputs, what = seen.outputs["G01"], f"{kind} on {own.id}, {layout}, {scene}, seed {seed}"
        codes = {one.code for one in seen.alerts if own.id in (one.sensor, *one.affects)}
        blamed = [(a.sensor, a.code) for a in seen.alerts if set(a.affects) != {own.id}]
        stood_s = outputs.standing_s(KINDS[kind], own.id) or [np.inf]
        after_s = stood_s[0] - max(
            from_s, 4 * SCENE_S * (scene == "silence" and stood_s[0] > 4 * SCENE_S)
        )
        is_pinned = codes - {"availability", "gaps", "gap" * (kind == "tear")} == {KINDS[kind]}
        marked = outputs.marked(_RECORD_S, RATE_HZ)
        wrong = wrong_seconds(outputs, healthy, marked)
        trials.append(
            Trial(
                kind,
                f"{what}: {sorted(codes)}",
                is_pinned,
                blamed,
                after_s,
                wrong,
                marked.sum() / RATE_HZ,
            )
        )
    return trials


def wrong_seconds(outputs, healthy, marked):
    """A second's error counts against its own size, or the record's usual one if that is more."""
    found = Counter()
    is_thinned = outputs.where(lambda made: bool(made.left_out), _RECORD_S, RATE_HZ)
    for name in healthy.products[-1].contents.rows:
        ours, truth = (one.on_grid(name, _RECORD_S, RATE_HZ) for one in (outputs, healthy))
        is_judged = np.isfinite(ours - truth) & ~marked & ~healthy.marked(_RECORD_S, RATE_HZ)
        for thinned in (False, True):
            errors, sizes = (
                np.linalg.norm(
                    np.where(is_judged & (is_thinned == thinned), one, 0).reshape(
                        len(one), _RECORD_S, -1
                    ),
                    axis=(0, 2),
                )
                for one in (ours - truth, truth)
            )
            usual = np.sqrt(np.nansum(truth**2) / _RECORD_S)
            found[name, thinned] = int(np.sum(errors > _WRONG * np.maximum(sizes, usual)))
    return +found


def report_hours(results):
    for (layout, seed), alerts, *_ in results:
        for one in alerts:
            at_s = (one.opened_ns - START_NS) / 1e9
            print(
                f"  {layout}, seed {seed}, {at_s:.0f} s: {one.level} on {one.sensor}: {one.message}"
            )
    levels = Counter(one.level for _, alerts, *_ in results for one in alerts)
    held, marked = np.mean([one[2:] for one in results], axis=0)
    print(
        f"{len(results)} healthy hours: {levels['fault']} faults and {levels['warning']} warnings; "
        f"{held:.2%} of the time on hold, and {marked:.2%} marked"
    )


def report_faults(trials):
    by_kind = defaultdict(list)
    for trial in trials:
        by_kind[trial.kind].append(trial)
        if not trial.is_pinned or trial.blamed:
            print(f"  {trial.what}", *trial.blamed)
    print("fault     pinned  median s  slowest s  marked s  unmarked wrong s: whole, thinned")
    for kind, own in by_kind.items():
        times_s = [one.after_s for one in own if np.isfinite(one.after_s)] or [np.nan]
        wrong = sum((one.wrong for one in own), Counter())
        counts = (
            max([n for (_, t), n in wrong.items() if t == thinned], default=0) for thinned in (0, 1)
        )
        print(
            f"{kind:9}{sum(one.is_pinned for one in own):3}/{len(own):<3}{np.median(times_s):9.0f}"
            f"{max(times_s):11.0f}{np.mean([one.marked_s for one in own]):10.0f}",
            *(f"{n:10}" for n in counts),
        )
    pinned, blaming = sum(one.is_pinned for one in trials), sum(bool(one.blamed) for one in trials)
    print(f"{pinned} of {len(trials)} pinned ({pinned / len(trials):.1%}); {blaming} blame others")
    print(
        "unmarked wrong seconds:",
        dict(sorted(sum((one.wrong for one in trials), Counter()).items())),
    )


def main(hours=100, faults=480, first_seed=1000):
    days = [(layout, first_seed + n) for n in range(hours) for layout in LAYOUTS][:hours]
    cases = list(product(LAYOUTS, SCENES))
    jobs = [
        (*cases[n % len(cases)], first_seed + n + n // len(cases), tuple(KINDS))
        for n in range(-(-faults // len(KINDS)))
    ]
    with Pool() as pool:
        if days:
            report_hours(pool.map(healthy_hour, days, 1))
        if jobs:
            report_faults([one for own in pool.map(fault_trials, jobs, 1) for one in own])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
