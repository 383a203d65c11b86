"""How well Vp, Vs and the sensors are measured, and whether sigma is honest.

python -m benchmarks.velocities [distant] [near] [coverage]
"""

import sys

import numpy as np

from gradnode.wavefield import Ground

from . import fields
from .runs import GRID, REFERENCE_GROUP, run_motion, site_of

RATE_HZ = 500.0
SOILS = [
    ((15, 600, 250), (np.inf, 1500, 700)),
    ((30, 1500, 450), (np.inf, 2200, 1100)),
    ((10, 700, 400), (np.inf, 1400, 800)),
]
LAYOUTS = {
    "3 x 3": REFERENCE_GROUP,
    "3 x 3 at 0.5 m": REFERENCE_GROUP / 2,
    "two buried": np.array([*GRID, (0, 0, -0.6), (0, 0, -1.5)]),
    "cross": REFERENCE_GROUP[[1, 3, 4, 5, 7, 9]],
    "2 x 2": REFERENCE_GROUP[[0, 2, 6, 8, 9]] * [0.5, 0.5, 1],
    "triangle": np.array([(0, 0.8, 0), (-0.7, -0.4, 0), (0.7, -0.4, 0), (0, 0, -1)]),
}


def measure(motion, offsets_m=REFERENCE_GROUP, band_hz=(5.0, 160.0)):
    return run_motion(site_of(offsets_m, band_hz), motion, RATE_HZ, makes_products=False).estimates[
        -1
    ]


def errors_percent(found, ground):
    """Of Vp and Vs, with their sigmas. NaN where not measured."""
    pairs = (found.measured_vp, ground.vp), (found.measured_vs, ground.vs)
    values = np.array([[one.value, one.sigma, truth] for one, truth in pairs], dtype=float)
    return 100 * (values[:, 0] / values[:, 2] - 1), 100 * values[:, 1] / values[:, 2]


def response_error_percent(found, matrices):
    """The worst element of any surface sensor's matrix, relative to the group's mean."""
    ours = np.array([sensor.matrix for sensor in found.sensors[: len(GRID)]])
    relative = [m @ np.linalg.inv(m.mean(axis=0)) for m in (ours, matrices[: len(GRID)])]
    return 100 * np.abs(relative[0] - relative[1]).max()


def distant():
    rows = []
    for seed, (vs, ratio) in enumerate((v, r) for v in (200, 400, 800) for r in (1.7, 2.5, 4)):
        generator, ground = np.random.default_rng(seed), Ground(vs * ratio, vs)
        motion = fields.distant_arrivals(generator, ground, REFERENCE_GROUP, 60, RATE_HZ)
        matrices = fields.sensor_errors(generator, len(motion))
        true, planted = (
            measure(fields.with_noise(generator, m, 40)) for m in (motion, matrices @ motion)
        )
        row = [*errors_percent(true, ground)[0], *errors_percent(planted, ground)[0]]
        rows.append([*row, response_error_percent(planted, matrices)])
        print(f"Vp {ground.vp:4.0f}, Vs {vs}:", np.round(rows[-1], 2))
    print(
        "worst % (Vp, Vs; with sensor errors Vp, Vs, response):", np.abs(rows).max(axis=0).round(2)
    )


def near():
    rows = []
    for seed, layers in enumerate(SOILS * 2):
        generator, ground = np.random.default_rng(seed), Ground(*layers[0][1:])
        motion = fields.near_shots(generator, layers, REFERENCE_GROUP, 24, RATE_HZ)
        records = motion, fields.sensor_errors(generator, len(motion)) @ motion
        found = (measure(fields.with_noise(generator, m, 40), band_hz=(5.0, 90.0)) for m in records)
        rows.append(np.ravel([errors_percent(one, ground)[0] for one in found]))
        print(f"Vp {ground.vp:4.0f}, Vs {ground.vs}:", rows[-1].round(2))
    print("worst % (Vp, Vs; with sensor errors Vp, Vs):", np.nanmax(np.abs(rows), axis=0).round(2))


def coverage(cases=72):
    ratios = []
    for seed in range(cases):
        generator = np.random.default_rng(1000 + seed)
        layout = "3 x 3" if seed % 2 else list(LAYOUTS)[seed // 2 % len(LAYOUTS)]
        kind = generator.choice(["distant", "distant", "ambient", "near"])
        vs, offsets_m = generator.uniform(200, 800), LAYOUTS[layout]
        ground = Ground(vs * generator.uniform(1.7, 4), vs)
        if kind == "near" and set(offsets_m[:, 2]) == {0, -1}:
            layers = SOILS[seed % len(SOILS)]
            ground = Ground(*layers[0][1:])
            motion = fields.near_shots(generator, layers, offsets_m, 24, RATE_HZ)
        else:
            kind = "ambient" if kind == "ambient" else "distant"
            make = fields.ambient_noise if kind == "ambient" else fields.distant_arrivals
            motion = make(generator, ground, offsets_m, 40, RATE_HZ)
        has_errors, noise_db = generator.random() < 0.5, generator.choice([15, 20, 30, 40])
        if has_errors:
            motion = fields.sensor_errors(generator, len(motion)) @ motion
        found = measure(fields.with_noise(generator, motion, noise_db), offsets_m)
        errors, sigmas = errors_percent(found, ground)
        ratios.append(np.abs(errors) / sigmas)
        case = f"{layout:15}{kind:8}{noise_db} dB {'errors' if has_errors else '':7}"
        print(case, f"{ground.vp:4.0f} {ground.vs:3.0f}", errors.round(1), "±", sigmas.round(1))
    for name, column in zip(("Vp", "Vs"), np.transpose(ratios), strict=True):
        measured = column[np.isfinite(column)]
        print(
            f"{name}: measured in {len(measured)} of {cases};",
            f"within two sigma in {np.mean(measured <= 2):.0%}",
        )


if __name__ == "__main__":
    for study in sys.argv[1:] or ["distant", "near", "coverage"]:
        {"distant": distant, "near": near, "coverage": coverage}[study]()
