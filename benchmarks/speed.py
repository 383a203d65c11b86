"""`gradnode process` on one core, against ObsPy and a bare FFT, and how it grows with the data.

python -m benchmarks.speed
"""

import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from obspy.signal.array_analysis import array_rotation_strain
from scipy import fft

from benchmarks.processes import COMMAND
from benchmarks.reference import LOOP_S, RATE_HZ, reference_counts, reference_site, write_record
from gradnode import wavefield as wf
from gradnode.protocol.site_file import site_text


def times_real_time(work, seconds):
    spent_s = []
    for _ in range(3):
        began_s = time.perf_counter()
        work()
        spent_s.append(time.perf_counter() - began_s)
    return seconds / min(spent_s)


def peers(site, counts):
    offsets_m = np.array([sensor.offset for sensor in site.group[0].sensor[:9]])
    motion = counts[:27].reshape(9, 3, -1).astype(np.float32)
    short = motion[..., : round(10 * RATE_HZ)].astype(np.float64).transpose(1, 2, 0)
    stencil = wf.design_stencil(offsets_m[:, :2])

    def obspy():
        with warnings.catch_warnings(action="ignore"):
            array_rotation_strain(np.arange(9), *short, 1.2, 0.4, offsets_m, 1e-4)

    def gradients():
        gradient, ground = stencil.gradient(motion), wf.Ground(1200, 400)
        wf.surface_curl(gradient), wf.surface_divergence(gradient, ground)
        wf.surface_strain(gradient, ground)

    frames = counts.astype(np.float32).reshape(-1, 4000)
    return (
        times_real_time(obspy, 10),
        times_real_time(gradients, LOOP_S),
        times_real_time(lambda: fft.irfft(fft.rfft(frames)), LOOP_S),
    )


def whole_process(folder, site, counts, seconds):
    """Seconds of wall time, and the peak of memory in MB."""
    record = write_record(folder / "record.mseed", counts, site.group[0].channels, seconds)
    command = [*COMMAND, "process", folder / "site.toml", record, "--out", folder / str(seconds)]
    began_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak_kb = 0
    while process.poll() is None:
        lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
        peak_kb = max([peak_kb, *(int(line.split()[1]) for line in lines if "VmHWM" in line)])
        time.sleep(0.05)
    assert process.returncode == 0
    return time.perf_counter() - began_s, peak_kb / 1e3


def main():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    site, counts = reference_site(), reference_counts()
    obspy, gradients, floor = peers(site, counts)
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "site.toml").write_text(site_text(site))
        short, hour = (whole_process(Path(name), site, counts, s) for s in (360, 3600))
    os.sched_setaffinity(0, cores)
    speed = 3600 / hour[0]
    print(f"Times real time: ObsPy {obspy:.1f}, a bare FFT {floor:.0f}")
    print(f"  process: {speed:.0f}, {speed / obspy:.0f} x ObsPy, 1/{floor / speed:.0f} of the FFT")
    print(f"  gradients alone: {gradients:.0f}, {gradients / obspy:.0f} x ObsPy")
    print(f"  an hour against 6 minutes: {hour[0] / short[0]:.1f} x the time, ", end="")
    print(f"{hour[1] / short[1]:.2f} x the memory ({hour[1]:.0f} MB)")


if __name__ == "__main__":
    main()
