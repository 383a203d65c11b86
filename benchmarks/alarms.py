"""The alarms, scored as a detector on every stock layout in graded soil.

    python -m benchmarks.alarms [HOURS [FAULTS [FIRST_SEED]]]

Healthy hours mix shots, ambient noise, traffic and silence. Each fault's products are held against
those of the same record without it. Half of all runs have records of 1 to 30 s.
"""

import sys
from collections import Counter
from itertools import product
from multiprocessing import Pool

import numpy as np

from gradnode.protocol.site.plans import LAYOUTS

from .fault_trials import KINDS, FaultyDay
from .field_days import RATE_HZ, SCENE_S, SCENES, FieldDay, records
from .runs import START_NS
from .watched import Sent, watch


def healthy_hour(job):
    """Each alert, with whether it is true; and the shares of the hour on hold, and marked."""
    layout, seed = job
    day, scenes = FieldDay(layout, seed), []
    while len(scenes) < 3600 // SCENE_S:
        scenes += [day.generator.choice(SCENES)] * day.generator.integers(1, 16)
    counts = day.motion(scenes[: 3600 // SCENE_S])
    blocks = records(day.site, counts, day.generator if seed % 4 < 2 else None)
    seen = watch(day.site, map(Sent.on_time, blocks))
    marked = seen.outputs["G01"].marked(3600, RATE_HZ).mean()
    is_true = [one.code == "undersampled" and day.is_too_wide() for one in seen.alerts]
    alerts = list(zip(seen.alerts, is_true, strict=True))
    return job, alerts, seen.verdicts[60:].count("hold") / 3540, marked


def faulty_day(job):
    day = FaultyDay(*job)
    return day.control(), [day.trial(kind) for kind in KINDS]


def report_hours(results):
    for (layout, seed), alerts, *_ in results:
        for one, _ in alerts:
            at_s = (one.opened_ns - START_NS) / 1e9
            print(f"  {layout}, seed {seed}, {at_s:.0f} s: {one.sensor}: {one.message}")
    levels = Counter(
        "true" if is_true else one.level for _, alerts, *_ in results for one, is_true in alerts
    )
    held, marked = np.mean([one[2:] for one in results], axis=0)
    print(
        f"{len(results)} healthy hours: {levels['fault']} faults and {levels['warning']} warnings, "
        f"and {levels['true']} more where the soil is too slow for the spacing; "
        f"{held:.2%} of the time on hold, and {marked:.2%} marked"
    )


def report_faults(trials):
    for trial in (one for one in trials if not one.is_pinned or one.blamed):
        print(f"  {trial.what}", *trial.blamed)
    print("fault     pinned   seconds to its flag: median, nine in ten, slowest")
    for kind in KINDS:
        own = [one for one in trials if one.kind == kind]
        times_s = np.quantile([one.after_s for one in own if one.after_s < np.inf], [0.5, 0.9, 1])
        print(f"{kind:9}{sum(one.is_pinned for one in own):4}/{len(own):<4}", *times_s.round())
    pinned, blaming = sum(one.is_pinned for one in trials), sum(bool(one.blamed) for one in trials)
    print(f"{pinned} of {len(trials)} pinned ({pinned / len(trials):.1%}); {blaming} blame others")


def report_marks(trials, controls):
    print("product  unmarked seconds over 10 % off: with a fault, and with none but begun later")
    totals = sum((one.seconds for one in trials), Counter()), sum(controls, Counter())
    for name in dict.fromkeys(name for name, _ in totals[0]):
        counts = [(one[name, "wrong"], one[name, "unmarked"]) for one in totals]
        print(
            f"{name:9}", *(f"{wrong:6} of {all_:<6}{wrong / all_:7.2%} " for wrong, all_ in counts)
        )


def main(hours=100, faults=480, first_seed=1000):
    days = [(layout, first_seed + n) for n in range(hours) for layout in LAYOUTS][:hours]
    cases = list(product(LAYOUTS, SCENES))
    # Each case has an odd seed in one round, and an even one in the next.
    jobs = [
        (*cases[n % len(cases)], first_seed + n + n // len(cases))
        for n in range(-(-faults // len(KINDS)))
    ]
    with Pool() as pool:
        if days:
            report_hours(pool.map(healthy_hour, days, 1))
        if jobs:
            controls, by_day = zip(*pool.map(faulty_day, jobs, 1), strict=True)
            report_faults(trials := [one for own in by_day for one in own])
            report_marks(trials, controls)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
