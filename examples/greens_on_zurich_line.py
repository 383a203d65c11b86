"""Green's theorem on the first shot of a real line.

python examples/greens_on_zurich_line.py FOLDER_OF_THE_RECORD PICTURE.png
"""

import sys
from pathlib import Path

import numpy as np
import obspy

from gradnode import wavefield as wf
from gradnode.cli.gather_picture import draw_gathers

stream = obspy.read(str(Path(sys.argv[1]) / "data.mseed"))
stream.detrend().filter("bandpass", freqmin=10, freqmax=60, zerophase=True).sort()
x, z = (np.array([trace.data[:4000:8] for trace in stream.select(component=c)]) for c in "EZ")
x[2], z[2] = z[2].copy(), x[2].copy()  # this station's leads were swapped
positions_m, ground = 7.0 + np.arange(24), wf.Ground(vp=500, vs=320)
for name, sign in (("as published", 1), ("with Z reversed", -1)):
    up = wf.separate_greens(x, sign * z, positions_m, 1000, ground, wf.FittedForce(35))
    changes_db = [20 * np.log10(2 * up[c].std() / one.std()) for c, one in enumerate((x, z))]
    print("{}: against half the record, X {:+.1f} dB, Z {:+.1f} dB".format(name, *changes_db))
panels = {"x / 2": x / 2, "z / 2, reversed": -z / 2, "up-x": up[0], "up-z": up[1]}
draw_gathers(Path(sys.argv[2]), panels, positions_m, "East (m)", 0, 1e-3)
