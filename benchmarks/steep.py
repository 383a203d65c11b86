"""`steep` against `sum`, judged by steep arrivals that are known.

    python -m benchmarks.steep [FIGURE.png]

The Zurich line, and the figure of it, need the reference records.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from gradnode.drivers.simulation.shots import SimulatedGroup
from gradnode.drivers.simulation.soil import SoilSite
from gradnode.node.estimate.stored import StoredModels, with_hindsight
from gradnode.node.model.layout import Layout
from gradnode.node.model.options import Options
from gradnode.node.pipeline import GroupPipeline
from gradnode.protocol.base.blocks import Block
from gradnode.protocol.site.plans import Plan
from gradnode.protocol.site.schema import Site
from gradnode.wavefield import design_bandpass, ricker
from gradnode.wavefield.soil.kinds import SOILS, stiffening

from .runs import START_NS, Outputs, run_motion, run_pipeline, site_of
from .shot_days import RATE_HZ, ShotDay, ambient, grid, line, ring, shot_day

SHOTS, LEARNING_SHOTS = 36, 12
ZURICH = Path(__file__).parents[2] / "shared/data/zurich-line/data.mseed"
_SAND, _WET, _CLAY, _CRUST = (SOILS[name] for name in ("sand", "wet", "clay", "crust"))
_IN_LINE = [(90, 90), (270, 270)] * (SHOTS // 2)
CASES = {
    "Sand, 3 x 3 at 0.7 m, 30 Hz": (_SAND, grid(3, 0.7), {}),
    "The same, all shots from one place within 10 m": (
        _SAND,
        grid(3, 0.7),
        {"azimuths_deg": (80, 100), "distances_m": (30, 40)},
    ),
    "Water table at 2.5 m, 3 x 3 at 1 m, 30 Hz": (_WET, grid(3, 1.0), {}),
    "Clay, 3 x 3 at 1.5 m, 18 Hz": (_CLAY, grid(3, 1.5), {"peak_hz": 18.0}),
    "Stiff crust, 3 x 3 at 1 m, 30 Hz": (_CRUST, grid(3, 1.0), {}),
    "Sand, 2 x 2 at 1.2 m, 30 Hz": (_SAND, grid(2, 1.2, buried=False), {}),
    "Water table at 1 m, ring of 7, 40 Hz": (
        stiffening(160, 0.3, 2.0, 15, water_m=1.0),
        ring(6, 0.8),
        {"peak_hz": 40.0},
    ),
    "Gravel, 4 x 4 at 0.8 m, 50 Hz": (
        stiffening(330, 0.2, 1.7, 30),
        grid(4, 0.8),
        {"peak_hz": 50.0},
    ),
    "Peat, triangle at 1 m, 15 Hz": (
        stiffening(90, 0.35, 3.0, 10),
        ring(3, 0.6)[1:],
        {"peak_hz": 15.0},
    ),
    "Clay, line of 5 at 0.8 m, shots off both ends": (
        _CLAY,
        line(5, 0.8),
        {"azimuths_deg": _IN_LINE},
    ),
    "Clay, line of 5 at 0.8 m, shots all round": (_CLAY, line(5, 0.8), {}),
    "Steep S in sand, 3 x 3 at 0.8 m": (_SAND, grid(3, 0.8), {"wave": "S"}),
    "Steep S in clay, 3 x 3 at 0.8 m": (_CLAY, grid(3, 0.8), {"wave": "S"}),
    "Steep S under a crust, 3 x 3 at 0.8 m": (_CRUST, grid(3, 0.8), {"wave": "S"}),
}


def run_day(day, offsets_m, **group_keys):
    return run_motion(site_of(offsets_m, day.band_hz, **group_keys), day.recorded, day.rate_hz)


def with_stored_models(day, offsets_m, models):
    """As the second pass of `--two-pass` does."""
    site = site_of(offsets_m, day.band_hz)
    group = site.group[0]
    stored = StoredModels(with_hindsight(Layout(group), models))
    pipeline = GroupPipeline(site, group, Options(), stored)
    samples = day.recorded.reshape(len(group.channels), -1)
    block = Block(tuple(group.channels), START_NS, day.rate_hz, samples)
    return Outputs.of(pipeline.run(pipeline.steps_of([block])))


def case_scores(name, seed):
    """Of `sum` and of `steep`, as a live node makes them."""
    soil, offsets_m, keys = CASES[name]
    day = shot_day([soil] * SHOTS, offsets_m, seed=seed, **keys)
    outputs, axes = run_day(day, offsets_m), (0, 1) if "wave" in keys else (2,)
    return [day.score(outputs.trace(one), LEARNING_SHOTS, axes=axes) for one in ("sum", "steep")]


def after_ambient(seconds, seed, is_bursty=False, shots=((0, 3), (3, 6), (6, 12), (12, 24))):
    """The error of `steep` in those runs of shots: from a cold start, and after so much noise."""
    offsets_m = grid(3, 0.7)
    day = shot_day([_SAND] * 24, offsets_m, seed=seed)
    noise = ambient(_SAND, offsets_m, seconds, seed, is_bursty)
    both = replace(day, recorded=np.concatenate([noise, day.recorded], axis=-1))
    traces = (
        run_day(one, offsets_m).trace("steep")[:, -len(day.steep[0]) :] for one in (day, both)
    )
    return np.array([[day.score(trace, *run)[0] for run in shots] for trace in traces])


def along_a_line(soil, seed, groups=6, shots=SHOTS):
    """The simulator's line of groups, whose reflections come at the same times for every shot.

    Returns how late they are in samples, and their size: shape (2, groups, shots).
    """
    tables = Plan("grid", spacing_m=0.7, depth_m=1.0).line_of_groups(groups, interval_m=6.0)
    source = {"id": "a", "kind": "simulator", "rate": RATE_HZ, "shot_interval": 2}
    source |= {"soil": soil, "seed": seed}
    site = Site.model_validate(
        {"name": "line", "band": (8, 100), "group": tables, "source": [source]}
    )
    found, count = [], round(2 * RATE_HZ)
    windows = [slice(n * count + count // 4, n * count + count // 2) for n in range(shots)]
    for group in site.group:
        made, truth = (kind(site, site.source[0], group) for kind in (SimulatedGroup, SoilSite))
        steep = np.hstack([truth.reflections(number, count) for number in range(shots)])
        outputs = run_pipeline(
            site.model_copy(update={"group": (group,)}), map(made.shot, range(shots))
        )
        day = ShotDay(None, steep, windows, site.band)
        found.append(day.lags_and_sizes(outputs.trace("steep"), LEARNING_SHOTS))
    return np.swapaxes(found, 0, 1)


def zurich(station, seed, path=ZURICH):
    """One of its groups, with a steep pulse added 14 dB under each shot's ground roll."""
    import obspy

    rate_hz, shot_count, half, band_hz = 8000.0, 4000, 400, (10.0, 60.0)
    traces = obspy.read(path).select(station=station).sort(["location", "channel"])
    recorded = np.array([trace.data for trace in traces], float).reshape(6, 3, -1)
    offsets_m, generator = line(6, 1.0), np.random.default_rng(seed)
    taps, steep, windows = design_bandpass((5, 40), rate_hz).taps, 0 * recorded[0], []
    power = np.mean([np.convolve(row, taps, "same") ** 2 for row in recorded[:, 2]], axis=0)
    power, times_s = (
        np.convolve(power, np.hanning(2 * half), "same"),
        np.arange(len(power)) / rate_hz,
    )
    for first in range(0, len(power), shot_count):
        middle = first + half + int(power[first + half : first + shot_count - half].argmax())
        windows.append(slice(middle - half, middle + half))
        delays_s = middle / rate_hz + generator.uniform(-2.5e-4, 2.5e-4) * np.r_[0, offsets_m[:, 0]]
        pulses = ricker(times_s - delays_s[:, None], 25)
        roll = np.mean([np.convolve(row, taps, "same")[windows[-1]] ** 2 for row in recorded[:, 2]])
        pulses *= generator.choice([-0.2, 0.2]) * np.sqrt(
            roll / np.mean(pulses[0, windows[-1]] ** 2)
        )
        steep[2] += pulses[0]
        recorded[:, 2] += pulses[1:]
    day = ShotDay(recorded, steep, windows, band_hz, rate_hz)
    return day, with_stored_models(day, offsets_m, run_day(day, offsets_m).models)


def _draw(path, day, outputs):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 3, sharey=True, figsize=(9, 3.6), layout="constrained")
    traces = {
        "sum: a conventional group": outputs.trace("sum")[2],
        "steep": outputs.trace("steep")[2],
        "The arrival that was added": day.wanted[2],
    }
    count = len(day.steep[0]) // len(day.windows)
    times_s = np.arange(count // 2) / day.rate_hz
    scale = 0.8 / np.abs(traces["sum: a conventional group"]).max()
    for panel, (title, trace), colour in zip(
        panels, traces.items(), ("k", "C0", "0.5"), strict=True
    ):
        for number, shot in enumerate(trace.reshape(-1, count)[:, : len(times_s)], start=1):
            panel.plot(number + scale * shot, times_s, colour, linewidth=0.8)
            panel.fill_betweenx(times_s, number, number + scale * shot.clip(0), color=colour, lw=0)
        panel.set(title=title, xlabel="Shot", xlim=(0, 11), xticks=range(1, 11))
    panels[0].set(ylabel="Time (s)", ylim=(times_s[-1], 0))
    figure.savefig(path, dpi=100)


def _row(name, scores):
    """`scores` has the shape (runs, sum and steep, error and kept)."""
    (plain_db, _), (error_db, kept) = np.median(scores, axis=0)
    gains_db = -np.diff(np.array(scores)[:, :, 0])
    print(
        f"| {name} | {plain_db:+.0f} | {round(error_db):+d} | {kept:.2f} "
        f"| {np.median(gains_db):.0f} | {gains_db.min():.0f} |",
        flush=True,
    )


def main():
    print("| | `sum`, dB | `steep`, dB | Kept | Gain, dB | Least gain |\n|---|---|---|---|---|---|")
    for name in CASES:
        _row(name, [case_scores(name, seed) for seed in range(100, 105)])
    for station in ("L2", "L3") if ZURICH.exists() else ():
        runs = [zurich(station, seed) for seed in range(100, 105)]
        scores = [[day.score(one.trace(n)) for n in ("sum", "steep")] for day, one in runs]
        _row(f"Zurich, group {station}", scores)
        if station == "L2" and len(sys.argv) > 1:
            _draw(sys.argv[1], *runs[np.argsort(np.array(scores)[:, 1, 0])[len(runs) // 2]])
    for is_bursty in (False, True):
        cold, warm = np.mean([after_ambient(3600, seed, is_bursty) for seed in range(3)], axis=0)
        print(f"Cold: {cold.round(1)} dB. After an hour, bursty {is_bursty}: {warm.round(1)} dB.")
    print("\n| | Time, samples | Size | One shot's time | One shot's size |\n|---|---|---|---|---|")
    for soil in SOILS:
        lags, sizes = along_a_line(soil, seed=100)
        means = sizes.mean(axis=1)
        print(
            f"| `{soil}` | {np.abs(lags.mean(axis=1)).max():.2f} "
            f"| {means.min():.2f} to {means.max():.2f} | {np.sqrt(np.mean(lags**2)):.2f} "
            f"| {100 * np.sqrt(np.mean((sizes - 1) ** 2)):.0f} % |"
        )


if __name__ == "__main__":
    main()
