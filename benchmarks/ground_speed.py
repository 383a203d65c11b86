"""The time and memory of `gradnode ground`, beside swprocess and hvsrpy on the same data.

python -m benchmarks.ground_speed [PYTHON]

Those two are under the GPL, so gradnode installs neither. PYTHON is an interpreter that has them.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import obspy

from . import arrays
from .ground import TEN_SOILS
from .processes import COMMAND
from .soil_records import RATE_HZ, SHOT_SAMPLES

# Neither of the others inverts, so gradnode is also timed with its extra for that hidden.
WITHOUT_PROFILE = (
    "import sys; sys.modules['disba'] = None; from gradnode.cli.app import main; main()"
)
SWPROCESS = """
import glob, sys, swprocess
settings = swprocess.Masw.create_settings_dict(
    workflow="single", transform="phaseshift", fmin=5, fmax=75, vmin=80, vmax=700, nvel=250
)
for path in sorted(glob.glob(sys.argv[1] + "/*.su")):
    image = swprocess.Masw.run(fnames=path, settings=settings)
    image.find_peak_power()
image.plot()[0].savefig(sys.argv[1] + "/swprocess.png")
"""
HVSRPY = """
import glob, json, sys, hvsrpy, numpy
cutting = hvsrpy.HvsrPreProcessingSettings(window_length_in_seconds=60)
smoothing = dict(operator="konno_and_ohmachi", bandwidth=40)
smoothing["center_frequencies_in_hz"] = hz = numpy.geomspace(0.5, 40, 153)
settings, curves = hvsrpy.HvsrTraditionalProcessingSettings(smoothing=smoothing), []
for path in sorted(glob.glob(sys.argv[1] + "/station*.mseed")):
    ratio = hvsrpy.process(hvsrpy.preprocess(hvsrpy.read([[path]]), cutting), settings)
    curves.append([list(hz), list(ratio.mean_curve())])
hvsrpy.plot_single_panel_hvsr_curves(ratio)[0].savefig(sys.argv[1] + "/hvsrpy.png")
json.dump(curves, open(sys.argv[1] + "/hvsrpy.json", "w"))
"""


def timed(*command):
    """The quicker of two runs, in seconds, and its peak memory in MB."""
    runs = []
    for _ in range(2):
        # A child's peak starts from its parent's size, so a small parent stands between.
        report = "import resource as r; print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
        program = f"import subprocess as s, sys; s.run(sys.argv[1:], check=True); {report}"
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", program, *map(str, command)],
            capture_output=True,
            check=True,
            env=os.environ | {"MPLBACKEND": "Agg"},
        )
        runs.append((time.perf_counter() - began, int(done.stdout.split()[-1]) / 1024))
    return min(runs)


def compare(name, arguments, peer, program):
    whole, curves = (
        timed(*command, "ground", *arguments)
        for command in (COMMAND, [sys.executable, "-c", WITHOUT_PROFILE])
    )
    cells = [name, *(f"{seconds:.1f} s, {size:.0f} MB" for seconds, size in (whole, curves))]
    if peer:
        seconds, size = timed(peer, "-c", program, arguments[0].parent)
        cells += [f"{seconds:.1f} s, {size:.0f} MB", f"{seconds / curves[0]:.1f}"]
    print("|", " | ".join(cells), "|", flush=True)


def shots(folder, peer):
    offsets_m, motion, sources_m = arrays.line_survey(
        TEN_SOILS["sand"], beyond_m=(4, 7, 10, 15, 20)
    )
    for number, (east_m, _) in enumerate(sources_m, start=1):
        stream = obspy.Stream()
        for offset_m, row in zip(offsets_m, motion[:, 2], strict=True):
            samples = row[number * SHOT_SAMPLES :][:SHOT_SAMPLES].astype(np.float32)
            stream += obspy.Trace(samples, {"sampling_rate": RATE_HZ})
            header = {
                "group_coordinate_x": round(offset_m[0]),
                "source_coordinate_x": round(east_m),
            }
            stream[-1].stats.su = {"trace_header": header}
        stream.write(folder / f"{number:02}.su", format="SU")
    survey = offsets_m, motion, RATE_HZ, (5, 75), sources_m
    compare(
        "24 verticals, 10 shots",
        arrays.write_survey(folder, *survey, components="Z"),
        peer,
        SWPROCESS,
    )


def noise(folder, peer):
    offsets_m = arrays.nested_triangles()
    motion = arrays.plane_noise(offsets_m, 3600)
    arguments = arrays.write_survey(folder, offsets_m, motion, arrays.NOISE_RATE_HZ, (1, 20))
    stream = obspy.read(arguments[1])
    for number in range(len(offsets_m)):
        own = stream.select(station=f"G{number // 6 + 1:02}", location=f"{number % 6 + 1:02}")
        own.write(folder / f"station{number:02}.mseed", format="MSEED")
    compare("12 stations, 1 h", arguments, peer, HVSRPY)
    if peer:
        found = json.loads((arguments[3] / "ground.json").read_text())["hv"]
        ours = [np.transpose(one["curve"]) for group in found.values() for one in group.values()]
        theirs = json.loads((folder / "hvsrpy.json").read_text())
        ratios = [
            np.interp(hz, *own) / values for own, (hz, values) in zip(ours, theirs, strict=True)
        ]
        print(
            f"H/V differs from that of hvsrpy by up to {100 * np.abs(np.log(ratios)).max():.1f} %"
        )
    longer = arrays.write_survey(
        folder, offsets_m, np.tile(motion, 6), arrays.NOISE_RATE_HZ, (1, 20)
    )
    compare("12 stations, 6 h", longer, None, "")


if __name__ == "__main__":
    print("| Data | `ground` | Without the profile | The other | Times as fast |")
    for study in (shots, noise):
        with tempfile.TemporaryDirectory() as name:
            study(Path(name), next(iter(sys.argv[1:]), None))
