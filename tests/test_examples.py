"""Examples in docstrings and in the manual run as they are written."""

import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import gradnode.node
import gradnode.wavefield
from gradnode.protocol.site.site_file import read_site

ROOT = Path(__file__).parents[1]


def _fenced(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_docstrings():
    modules = pkgutil.walk_packages(gradnode.wavefield.__path__, "gradnode.wavefield.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def test_the_library_page_runs_and_lists_every_public_name():
    examples = "\n".join(_fenced("docs/library.md", "pycon"))
    test = doctest.DocTestParser().get_doctest(examples, {}, "library", None, 0)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted > 0
    assert result.failed == 0
    page = (ROOT / "docs/library.md").read_text()
    public = [*gradnode.wavefield.__all__, *gradnode.node.__all__]
    assert [name for name in public if f"`{name}" not in page] == []


def test_the_site_file_in_the_manual_is_valid(tmp_path):
    (tmp_path / "site.toml").write_text(_fenced("docs/site-file.md", "toml")[0])
    assert read_site(tmp_path / "site.toml").group


def test_the_comparison_of_filters_is_drawn_and_is_the_table_in_the_manual(tmp_path):
    figure = tmp_path / "filters.png"
    command = [sys.executable, "-m", "benchmarks.filters", figure]
    printed = subprocess.run(command, check=True, capture_output=True, text=True, cwd=ROOT).stdout
    assert figure.read_bytes().startswith(b"\x89PNG")
    page = (ROOT / "docs/separation.md").read_text().splitlines()
    rows = [line for line in printed.splitlines() if line.startswith(("| `p`", "| Ground"))]
    assert rows
    assert [row for row in rows if row not in page] == []
