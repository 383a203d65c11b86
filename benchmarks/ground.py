"""How right `gradnode ground` is on made-up sites.

python -m benchmarks.ground [profiles [FIRST_SEED]] [noise]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from gradnode.wavefield.soil.kinds import SOILS, stiffening

from . import arrays
from .soil_records import RATE_HZ, mean_to, phase_velocity, random_soil, stepped

GRADNODE = Path(sys.executable).with_name("gradnode")
TEN_SOILS = {
    "sand": SOILS["sand"],
    "water table at 2.5 m": SOILS["wet"],
    "water table at 6 m": stiffening(230, 0.2, 1.8, 25, water_m=6),
    "layered clay": SOILS["clay"],
    "soft under a crust": SOILS["crust"],
    "soft under stiff": stepped(20, (0, 480, 250), (3, 340, 170), (7, 640, 320), (16, 1100, 520)),
    "soil on rock": stepped(18, (0, 380, 190), (7, 1500, 750)),
    "peat": stiffening(110, 0.3, 2.2, 12),
    "gravel": stiffening(330, 0.2, 1.7, 30),
    "three layers": stepped(15, (0, 300, 150), (2, 520, 260), (9, 900, 430)),
}


def run_ground(arguments):
    subprocess.run([GRADNODE, "ground", *arguments], check=True, capture_output=True)
    return json.loads((arguments[3] / "ground.json").read_text())


def curve_errors(found, wave, truth_at):
    """Each point's relative error and sigma."""
    hz, speeds = np.reshape(found[wave], (-1, 2)).T
    truth = truth_at(hz)
    return speeds / truth - 1, np.array(found[f"{wave}_sigma"]) / truth


def share_inside(profile, soil):
    """Of the depth that the data reach, where the true Vs lies inside the stated range."""
    depths_m = (np.arange(200) + 0.5) / 200 * profile["reach_m"]
    truth = np.array([one.vs for one in soil.layers])[np.searchsorted(soil.tops_m, depths_m) - 1]
    own = np.searchsorted(profile["top_m"], depths_m) - 1
    return np.mean(
        (np.array(profile["vs_low"])[own] <= truth) & (truth <= np.array(profile["vs_high"])[own])
    )


def mean_vs(profile, depth_m):
    thickness_m = np.diff(np.minimum([*profile["top_m"], np.inf], depth_m))
    return depth_m / np.sum(thickness_m / profile["vs"])


def survey_line(folder, soil, seed=0, slant=0.0):
    offsets_m, motion, sources_m = arrays.line_survey(soil, seed=seed, slant=slant)
    return run_ground(arrays.write_survey(folder, offsets_m, motion, RATE_HZ, (5, 75), sources_m))


def profiles(folder, first_seed=None):
    soils = TEN_SOILS
    if first_seed:
        seeds = range(int(first_seed), int(first_seed) + 10)
        soils = {str(seed): random_soil(np.random.default_rng(seed)) for seed in seeds}
    print("| Soil | Hz | In two sigma | Reach | Truth inside | Range | Vs to 2, 5, 10 m |")
    for seed, (name, soil) in enumerate(soils.items()):
        found = survey_line(folder, soil, seed)
        errors, sigmas = curve_errors(found, "rayleigh", lambda hz, s=soil: phase_velocity(s, hz))
        cells = [name, "none"]
        if len(errors):
            cells[1:] = (
                f"{found['rayleigh'][0][0]:.0f} to {found['rayleigh'][-1][0]:.0f}",
                f"{np.sum(np.abs(errors) < 2 * sigmas)} of {len(errors)}",
            )
        if profile := found["profile"]:
            width = np.median(np.divide(profile["vs_high"], profile["vs_low"])) ** 0.5 - 1
            means = [mean_vs(profile, d) / mean_to(soil, d)[1] - 1 for d in (2, 5, 10)]
            cells += [
                f"{profile['reach_m']:.0f} m",
                f"{100 * share_inside(profile, soil):.0f} %",
                f"± {100 * width:.0f} %",
            ]
            cells.append(", ".join(f"{100 * one:+.0f}" for one in means) + " %")
        print("|", " | ".join(cells), "|", found["not_given"].get("profile", ""), flush=True)


def noise(folder):
    print("| Noise | Stations | Rayleigh, Hz | Worst error | Love, Hz | Worst error |")
    offsets_m = arrays.nested_triangles()
    for name, sides in (("From all round", (0, 360)), ("From a quadrant", (20, 110))):
        motion = arrays.plane_noise(offsets_m, 1800, 1, sides)
        for count in (12, 4):
            survey = offsets_m[:count], motion[:count], arrays.NOISE_RATE_HZ, (1, 20)
            found, cells = run_ground(arrays.write_survey(folder, *survey)), [name, str(count)]
            for wave, known in (("rayleigh", arrays.known_rayleigh), ("love", arrays.known_love)):
                curve, errors = found[wave], curve_errors(found, wave, known)[0]
                cells += (
                    [
                        f"{curve[0][0]:.1f} to {curve[-1][0]:.1f}",
                        f"{100 * np.abs(errors).max():.1f} %",
                    ]
                    if curve
                    else ["none", ""]
                )
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        if sys.argv[1:2] != ["noise"]:
            profiles(Path(name), *sys.argv[2:])
        if sys.argv[1:2] != ["profiles"]:
            noise(Path(name))
