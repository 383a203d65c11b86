"""The package as users get it, away from the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from support.processes import free_port

ROOT = Path(__file__).parents[2]


def _call(*command, folder):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


_NEEDS_GIT = pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")


@pytest.mark.parametrize("origin", ["wheel", pytest.param("git", marks=_NEEDS_GIT)])
def test_the_installed_demo_runs_and_adds_one_name(tmp_path, origin):
    source = tmp_path / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "*.egg-info", "build"))
    if origin == "wheel":
        _call(sys.executable, "-m", "build", "--no-isolation", folder=source)
        (package,) = source.glob("dist/*.whl")
    else:
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for arguments in (["init"], ["add", "."], ["commit", "-m", "test"]):
            _call(*git, *arguments, folder=source)
        package = f"git+file://{source}"
    venv.create(tmp_path / "env")
    (site_packages,) = tmp_path.glob("env/lib/*/site-packages")
    # Dependencies are borrowed, so that no network is needed. The editable install is not:
    # its .pth file is read only in the environment that it belongs to.
    (site_packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    before = set(site_packages.iterdir())
    install = ["install", "--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed"]
    _call(tmp_path / "env/bin/python", "-m", "pip", *install, package, folder=tmp_path)
    shutil.rmtree(source)
    added = {path.name.split("-")[0] for path in set(site_packages.iterdir()) - before}
    assert added == {"gradnode"}
    assert (site_packages / "gradnode/hub/web/static/main.js").exists()
    demo = ["demo", "--duration", "6", "--no-browser", "--port", str(free_port())]
    printed = _call(tmp_path / "env/bin/gradnode", *demo, folder=tmp_path)
    assert "simulated" in printed
    assert float(printed.split("G03: ")[1].split()[0]) > 0
