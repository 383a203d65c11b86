"""Every benchmark of speed and scale, each in a process of its own: `make benchmarks`."""

import os
import subprocess
import sys

NAMES = ("speed", "gathers", "ground_speed", "hub_load", "live", "endurance")

one_thread = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
for name in sys.argv[1:] or NAMES:
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True, env=one_thread)
