"""`gradnode process` beside release 0.1, ObsPy and a bare FFT, and its memory on a long record.

    python -m benchmarks.speed [ROUNDS]

A shared machine's speed drifts by a third within a minute. So the contenders take turns of a third
of a second, and the others are paused meanwhile. Each is charged its own wall time, start-up
included. The old release comes from this repository's history.
"""

import compileall
import io
import os
import select
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from obspy.signal.array_analysis import array_rotation_strain
from scipy import fft

from benchmarks.processes import COMMAND
from benchmarks.reference import LOOP_S, RATE_HZ, reference_counts, reference_site, write_record
from gradnode import wavefield as wf
from gradnode.protocol.site.site_file import site_text

OLD_COMMIT = "a758bb3"
ROOT = Path(__file__).parents[1]
PACKAGES = ("cli", "node", "protocol", "wavefield")
HOUR_S, OBSPY_S, TURN_S = 3600, 1, 0.33


class Contender:
    """Runs one command again and again, each time into an empty folder, but only in its turns."""

    def __init__(self, arguments, out, cores, source=None):
        self.command, self.out, self.cores = (
            [*COMMAND, "process", *arguments, "--out", out],
            out,
            cores,
        )
        self.environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
        self.seconds, self.memory_mb, self.process, self.spent_s = [], 0, None, 0

    def turn(self):
        if not self.process:
            shutil.rmtree(self.out, ignore_errors=True)
        os.sched_setaffinity(0, self.cores)
        began_s = time.perf_counter()
        if self.process:
            os.killpg(self.process.pid, signal.SIGCONT)
        else:
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            self.process = psutil.Popen(
                self.command, env=self.environment, process_group=0, **quiet
            )
        handle = os.pidfd_open(self.process.pid)
        has_ended = select.select([handle], [], [], TURN_S)[0]
        os.close(handle)
        if not has_ended:
            os.killpg(self.process.pid, signal.SIGSTOP)
            # It stops only once it has left the kernel, so waiting for the disk is charged too.
            os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        self.spent_s += time.perf_counter() - began_s
        if has_ended:
            assert self.process.wait() == 0
            self.seconds.append(self.spent_s)
            self.process, self.spent_s = None, 0
        else:
            self.memory_mb = max(
                self.memory_mb, *map(peak_mb, [self.process, *self.process.children()])
            )

    def stop(self):
        if self.process:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


def peak_mb(process):
    with suppress(OSError):
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return int(line.split()[1]) / 1e3
    return 0


def old_source(folder):
    """A folder for PYTHONPATH, which then comes before the installed code."""
    archive = subprocess.run(
        ["git", "archive", OLD_COMMIT], cwd=ROOT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "gradnode", filter="data")
    for parent in (folder / "gradnode", ROOT):
        for package in PACKAGES:  # as any installation does
            compileall.compile_dir(parent / package, quiet=1)
    asked = subprocess.run(
        [*COMMAND, "--version"], env=os.environ | {"PYTHONPATH": str(folder)}, capture_output=True
    )
    assert asked.returncode == 2  # it had no such option
    return folder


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


def contenders(folder, record, model, cores):
    job, one = [folder / "site.toml", record], set(cores[:1])
    return {
        "process": Contender(job, folder / "learned", one),
        "--model": Contender([*job, "--model", model], folder / "one", one),
        "--model --jobs 2": Contender(
            [*job, "--model", model, "--jobs", "2"], folder / "two", cores
        ),
    }


def race(runners, peers, cores):
    """Until each has finished once. Gives the peers' speeds, in times real time."""
    spent_s, done_s = Counter(), Counter()
    try:
        while not all(runner.seconds for runner in runners):
            for runner in runners:
                if peers or not runner.seconds:
                    runner.turn()
            os.sched_setaffinity(0, cores[:1])
            for name, work in peers.items():
                began_s = time.perf_counter()
                done_s[name] += work()
                spent_s[name] += time.perf_counter() - began_s
    finally:
        for runner in runners:
            runner.stop()
    return {name: done_s[name] / spent_s[name] for name in peers}


def main(rounds=3, hours=10):
    every_core = os.sched_getaffinity(0)
    cores, site, counts = sorted(every_core)[:2], reference_site(), reference_counts()
    peers = make_peers(site, counts)
    with tempfile.TemporaryDirectory() as name:
        folder, channels = Path(name), site.group[0].channels
        (folder / "site.toml").write_text(site_text(site))
        hour, source = write_record(folder / "hour", counts, channels, HOUR_S), old_source(folder)
        job, model = [folder / "site.toml", hour], folder / "model"
        subprocess.run([*COMMAND, "process", *job, "--out", model], capture_output=True, check=True)
        for _ in range(int(rounds)):
            old, new = (
                Contender(job, folder / "old", cores[:1], source),
                contenders(folder, hour, model, cores),
            )
            obspy, gradients, floor = race([old, *new.values()], peers, cores).values()
            print(
                f"Times real time: ObsPy {obspy:.1f}, our gradients alone {gradients:.0f} "
                f"({gradients / obspy:.0f} x ObsPy), a bare FFT {floor:.0f}"
            )
            for what, runner in ({OLD_COMMIT: old} | new).items():
                speed = HOUR_S / np.mean(runner.seconds)
                print(
                    f"  {what}: {speed:.0f}, {old.seconds[0] * speed / HOUR_S:.2f} x {OLD_COMMIT}, "
                    f"{speed / obspy:.0f} x ObsPy, 1/{floor / speed:.1f} of the FFT, "
                    f"{runner.memory_mb:.0f} MB"
                )
        if int(hours):
            record = write_record(folder / "long", counts, channels, int(hours) * HOUR_S)
            print(f"{hours} hours against one:")
            for what, runner in contenders(folder, record, model, cores).items():
                race([runner], {}, cores)
                shutil.rmtree(runner.out)
                print(
                    f"  {what}: {runner.seconds[0] / np.mean(new[what].seconds):.1f} x the time, "
                    f"{runner.memory_mb / new[what].memory_mb:.2f} x the memory "
                    f"({runner.memory_mb:.0f} MB)"
                )
    os.sched_setaffinity(0, every_core)


if __name__ == "__main__":
    main(*sys.argv[1:])
