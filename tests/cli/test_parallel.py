"""`process` on several cores and on a cluster, and after an interruption."""

import os
import signal
import subprocess
import sys

import pytest
from distributed import LocalCluster

from support.processes import free_address, free_port, is_gone, run, wait_until
from support.sites import (
    TRIANGLE,
    as_block,
    group_table,
    rumble,
    site_table,
    write_miniseed,
    write_site,
)

NAMES = ("G01", "G02", "G03", "G04")


def _files(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The command, and what one process makes of it."""
    folder = tmp_path_factory.mktemp("job")
    site = write_site(folder, site_table(*(group_table(TRIANGLE, name) for name in NAMES)))
    blocks = (as_block(rumble(TRIANGLE, 90, seed=n), name=name) for n, name in enumerate(NAMES))
    command = ["process", site, write_miniseed(folder / "data", *blocks), "--out"]
    run(*command, folder / "out")
    return command, _files(folder / "out")


def test_cores_give_the_same_bytes_and_an_interrupted_run_is_taken_up(job, tmp_path, launch):
    command, expected = job
    first = launch(*command, tmp_path / "out", "--jobs", 2)
    wait_until(lambda: list(tmp_path.glob("out/.unfinished/*.json")))
    workers = first.children()
    first.kill()
    wait_until(lambda: all(map(is_gone, workers)))
    assert "from an interrupted run" in run(*command, tmp_path / "out", "--jobs", 2).stdout
    assert _files(tmp_path / "out") == expected


def test_a_cluster_gives_the_same_bytes_though_a_worker_is_killed(job, tmp_path, launch):
    command, expected = job
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=free_port(),
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        process = launch(*command, tmp_path / "out", "--scheduler", cluster.scheduler_address)
        wait_until(lambda: len(list(tmp_path.glob("out/*/up.mseed"))) >= 2)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert not (tmp_path / "out/summary.json").exists()
        assert process.wait(120) == 0
    assert _files(tmp_path / "out") == expected


def test_a_scheduler_that_is_not_there_is_named(job, tmp_path):
    address = free_address().replace("tcp", "nothing")
    assert address in run(*job[0], tmp_path, "--scheduler", address, status=2).stderr


def _imports(*arguments, cwd):
    command = [sys.executable, "-X", "importtime", "-m", "gradnode.cli", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True).stderr


@pytest.mark.parametrize("arguments", [["--help"], ["status", "site.toml"]])
def test_quick_commands_load_no_numerics(tmp_path, arguments):
    write_site(
        tmp_path, site_table(group_table(TRIANGLE), hub={"http": f"127.0.0.1:{free_port()}"})
    )
    loaded = _imports(*arguments, cwd=tmp_path)
    assert ("typer" in loaded, "numpy" in loaded, "scipy" in loaded) == (True, False, False)


def test_processing_spares_the_memory_that_scipys_parts_take(job, tmp_path):
    loaded = _imports(*job[0], tmp_path, cwd=tmp_path)
    assert (tmp_path / "summary.json").exists()
    assert "numpy.fft" in loaded
    assert not [part for part in ("fft", "linalg", "special") if f"scipy.{part}" in loaded]
