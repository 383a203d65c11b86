"""`gradnode process` on one core, against ObsPy and a bare FFT, and how it grows with the data.

    python -m benchmarks.speed

A shared machine's speed drifts by a third within a minute. So the process is paused every second,
and the peers run in the pauses, on the same core. Each side is charged its own wall time.
"""

import compileall
import os
import signal
import subprocess
import tempfile
import time
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from obspy.signal.array_analysis import array_rotation_strain
from scipy import fft

from benchmarks.processes import COMMAND
from benchmarks.reference import LOOP_S, RATE_HZ, reference_counts, reference_site, write_record
from gradnode import wavefield as wf
from gradnode.protocol.site.site_file import site_text

ROUNDS, OBSPY_S = 3, 3


class Run(NamedTuple):
    seconds: float
    memory_mb: float
    peers: dict
    """Times real time."""


def make_peers(site, counts):
    """Each does some work, and returns for how many seconds of data."""
    offsets_m = np.array([sensor.offset for sensor in site.group[0].sensor[:9]])
    motion = counts[:27].reshape(9, 3, -1).astype(np.float32)
    short = motion[..., : round(OBSPY_S * RATE_HZ)].astype(np.float64).transpose(1, 2, 0)
    stencil, ground = wf.design_stencil(offsets_m[:, :2]), wf.Ground(1200, 400)
    frames = counts.astype(np.float32).reshape(-1, 4000)

    def obspy():
        with warnings.catch_warnings(action="ignore"):
            array_rotation_strain(np.arange(9), *short, 1.2, 0.4, offsets_m, 1e-4)
        return OBSPY_S

    def gradients():
        gradient = stencil.gradient(motion)
        wf.surface_curl(gradient), wf.surface_divergence(gradient, ground)
        wf.surface_strain(gradient, ground)
        return LOOP_S

    def floor():
        fft.irfft(fft.rfft(frames))
        return LOOP_S

    return {"obspy": obspy, "gradients": gradients, "floor": floor}


def run_process(site_path, record, peers):
    command = [*COMMAND, "process", site_path, record, "--out", record.with_suffix("")]
    spent_s, done_s, peak_kb = Counter(), Counter(), 0
    began_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        until_s = time.perf_counter() + 1
        while process.poll() is None and time.perf_counter() < until_s:
            lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
            peak_kb = max([peak_kb, *(int(line.split()[1]) for line in lines if "VmHWM" in line)])
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        process.send_signal(signal.SIGSTOP)
        for name, work in peers.items():
            paused_s = time.perf_counter()
            done_s[name] += work()
            spent_s[name] += time.perf_counter() - paused_s
        process.send_signal(signal.SIGCONT)
    assert process.returncode == 0
    seconds = time.perf_counter() - began_s - spent_s.total()
    return Run(seconds, peak_kb / 1e3, {name: done_s[name] / spent_s[name] for name in peers})


def main():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    for package in ("cli", "node", "protocol", "wavefield"):  # as any installation does
        compileall.compile_dir(Path(wf.__file__).parents[1] / package, quiet=1)
    site, counts = reference_site(), reference_counts()
    peers = make_peers(site, counts)
    for work in peers.values():
        work()
    with tempfile.TemporaryDirectory() as name:
        (site_path := Path(name) / "site.toml").write_text(site_text(site))
        records = [
            write_record(Path(name) / f"{s}.mseed", counts, site.group[0].channels, s)
            for s in (360, 3600)
        ]
        for _ in range(ROUNDS):
            short, hour = (run_process(site_path, record, peers) for record in records)
            speed, (obspy, gradients, floor) = 3600 / hour.seconds, hour.peers.values()
            print(
                f"Times real time: ObsPy {obspy:.1f}, a bare FFT {floor:.0f}\n"
                f"  process: {speed:.0f}, {speed / obspy:.1f} x ObsPy, "
                f"1/{floor / speed:.0f} of the FFT\n"
                f"  gradients alone: {gradients:.0f}, {gradients / obspy:.0f} x ObsPy\n"
                f"  an hour against 6 minutes: {hour.seconds / short.seconds:.1f} x the time, "
                f"{hour.memory_mb / short.memory_mb:.2f} x the memory ({hour.memory_mb:.0f} MB)"
            )
    os.sched_setaffinity(0, cores)


if __name__ == "__main__":
    main()
