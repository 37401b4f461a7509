"""Run the manual: every `python` and `sh` block of a page, in order. Blocks marked `bash` are slow or need more."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

import rcsd_envs
import rcsd_planners
import rcsd_wrappers
from samples import EXAMPLES, RCSD, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Return (language, file name, text). A block whose first line is `# file: NAME` is that file."""
    return re.findall(r"^```(\w+)\n(?:# file: (\S+)\n)?(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def lines_of(output):
    """Rounding errors differ between machines, so their digits are left out."""
    return {" ".join(re.sub(r"[\d.]+e-1\d", "tiny", line).split()) for line in output.splitlines()}


def write_files(page, folder):
    for _, name, text in blocks(page):
        if name:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text, "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_the_links_lead_somewhere(page, rcsd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "examples")
    write_files(page, tmp_path)
    names, printed = {}, ""
    for language, name, text in blocks(page):
        if language == "python" and not name:
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            printed = "".join(
                rcsd(*shlex.split(line.removeprefix("rcsd "), comments=True)) for line in text.splitlines()
            )
        elif language == "output":
            assert lines_of(text) <= lines_of(printed)
    for target in re.findall(r"\]\(([^)#:]+)(?:#[\w-]+)?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


def test_the_plugin_guides_package_installs_and_runs(tmp_path):
    write_files(ROOT / "docs" / "plugins.md", tmp_path)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*install, "--target", tmp_path / "site", tmp_path / "rcsd-meet"], check=True, capture_output=True)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    table = subprocess.check_output([RCSD, "compare", "corridor", "--capacity", "2"], env=environment, text=True)
    assert re.search(r"^soonest +\d+\.\d+", table, re.MULTILINE)


def test_every_public_name_is_documented():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    for package in (rcsd_envs, rcsd_wrappers, rcsd_planners):
        assert [name for name in package.__all__ if not re.search(rf"`{name}\b", text)] == []
        assert all(getattr(package, name) is not None for name in package.__all__)
