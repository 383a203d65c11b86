"""Whether a group's velocities and dispersion points lie within two sigma, on graded, lossy soil.

python -m benchmarks.coverage [FIRST_SEED [CASES]]
"""

import sys
from dataclasses import dataclass

import numpy as np

from .runs import run_motion, site_of
from .shot_days import grid, ring
from .soil_records import RATE_HZ, Spread, mean_to, phase_velocity, random_soil

SOURCES = ("near shots", "distant arrivals", "ambient noise")
LAYOUTS = {
    "3 x 3 at 0.7 m": (grid(3, 0.7, buried=False), 1.0),
    "3 x 3 at 1 m": (grid(3, 1.0, buried=False), 1.0),
    "3 x 3 at 0.5 m": (grid(3, 0.5, buried=False), 0.6),
    "cross": (ring(4, 0.8), 1.0),
    "hexagon": (ring(6, 0.8), 0.8),
    "4 x 4": (grid(4, 0.7, buried=False), 1.0),
    "3 x 3, deep": (grid(3, 1.0, buried=False), 1.5),
}


@dataclass
class Case:
    name: str
    source: str
    soil: object
    offsets_m: np.ndarray
    band_hz: tuple
    motion: np.ndarray


def make_case(seed):
    generator = np.random.default_rng([14, seed])
    soil, layout = random_soil(generator), list(LAYOUTS)[seed % len(LAYOUTS)]
    (surface_m, depth_m), source = LAYOUTS[layout], SOURCES[seed % len(SOURCES)]
    offsets_m, peak_hz = np.r_[surface_m, [[0, 0, -depth_m]]], generator.uniform(22, 35)
    spread = Spread(soil, offsets_m, seed, peak_hz)
    if generator.random() < 0.3:
        spread.with_packed_sensors()
    if source == "near shots":
        sides = (0, 360) if generator.random() < 0.75 else (60, 120)
        sources_m = spread.around(32, (12, 55), sides)
        motion = spread.shots(sources_m, generator.choice([0, 0.5]), generator.uniform(35, 50))
    elif source == "distant arrivals":
        motion = spread.distant(48)
    else:
        motion = spread.ambient(90, (25, 70))
    band_hz = round(peak_hz / 5), round(3 * peak_hz)
    return Case(f"{seed:3} {layout:15}{source:17}", source, soil, offsets_m, band_hz, motion)


def judge(case):
    """The relative errors and sigmas of Vp and Vs, NaN if not measured, and those of each curve."""
    site = site_of(case.offsets_m, case.band_hz)
    found = run_motion(site, case.motion, RATE_HZ, makes_products=False).estimates[-1]
    values = np.array([[v.value, v.sigma] for v in (found.measured_vp, found.measured_vs)], float)
    rows = [values / mean_to(case.soil, -case.offsets_m[-1, 2])[:, None] - [1, 0]]
    for wave, curve in (("rayleigh", found.rayleigh_curve), ("love", found.love_curve)):
        points = np.reshape(curve, (-1, 3))
        rows.append(points[:, 1:] / phase_velocity(case.soil, points[:, 0], wave)[:, None] - [1, 0])
    return rows


def inside(rows):
    rows = rows[np.isfinite(rows[:, 1])]
    return f"{np.sum(np.abs(rows[:, 0]) <= 2 * rows[:, 1])} of {len(rows)}"


def describe(rows):
    if not np.isfinite(rows).any():
        return "none"
    error, sigma = 100 * np.nanmedian(np.abs(rows), axis=0)
    return f"{inside(rows)}; {error:.1f} % (sigma {sigma:.1f})"


def report(sources, results):
    print("| Source | Cases | Vp | Vs | Rayleigh points | Love points |")
    for source in (*SOURCES, "all"):
        own = [one for s, one in zip(sources, results, strict=True) if source in (s, "all")]
        if own:
            speeds, rayleigh, love = (np.concatenate(part) for part in zip(*own, strict=True))
            cells = map(describe, (speeds[::2], speeds[1::2], rayleigh, love))
            print(f"| {source} | {len(own)} |", " | ".join(cells), "|")


def main(first_seed=1000, count=63):
    sources, results = [], []
    for seed in range(first_seed, first_seed + count):
        case = make_case(seed)
        speeds, rayleigh, love = judge(case)
        print(case.name, *(100 * speeds).round(1), inside(rayleigh), inside(love), flush=True)
        sources.append(case.source)
        results.append((speeds, rayleigh, love))
    report(sources, results)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
