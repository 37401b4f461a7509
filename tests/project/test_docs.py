"""Run the manual: every `python` and `sh` block of a page, in order. Blocks marked `bash` are slow or need more."""

import ast
import doctest
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys

import gymnasium
import pytest
import yaml

import rcsd_envs
import rcsd_planners
import rcsd_wrappers
import samples
from rcsd_envs.registration import TASKS
from rcsd_envs.tasks.defaults import defaults_of
from samples import EXAMPLES, RCSD, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW_PAGES = ("tutorial", "fleets", "baselines")
SHOWN_WHOLE = ("tutorial", "own-task")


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


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES)) for page in PAGES],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_the_examples_run_and_the_links_lead_somewhere(page, rcsd, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(TASKS, "_entries", {name: TASKS.get(name) for name in TASKS.names()})
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "examples")
    write_files(page, tmp_path)
    names, printed = {}, ""
    for language, name, text in blocks(page):
        if language == "python" and not name:
            exec(compile(text, page.name, "exec"), names)
            printed = re.sub(r"\x1b\[[0-9;]*m", "", capsys.readouterr().out)
        elif language == "sh":
            printed = "".join(
                rcsd(*shlex.split(line.removeprefix("rcsd "), comments=True)) for line in text.splitlines()
            )
        elif language == "output":
            assert lines_of(text) <= lines_of(printed)
            assert page.stem not in SHOWN_WHOLE or lines_of(text) == lines_of(printed.rstrip())
    for target in re.findall(r"\]\(([^)#:]+)(?:#[\w-]+)?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


@pytest.mark.slow
def test_the_plugin_guides_package_installs_and_runs(tmp_path):
    write_files(ROOT / "docs" / "plugins.md", tmp_path)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*install, "--target", tmp_path / "site", tmp_path / "rcsd-meet"], check=True, capture_output=True)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    table = subprocess.check_output([RCSD, "compare", "corridor", "--capacity", "2"], env=environment, text=True)
    assert re.search(r"^soonest +\d+\.\d+", table, re.MULTILINE)


PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (rcsd_envs, rcsd_wrappers, rcsd_planners)
    for name in package.__all__
    if name != "Teams"  # a type alias
}


REFERENCE = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
METHODS = {
    f"{name}.{member}": getattr(PUBLIC[name], member)
    for name, members in re.findall(r"autoclass:: ([\w.]+).*\n +:members: (.*)", REFERENCE)
    for member in members.split(", ")
}


def test_every_public_name_is_in_the_reference():
    assert sorted(re.findall(r"auto\w+:: ([\w.]+)", REFERENCE)) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_a_docstring_explains_every_argument_and_its_examples_run(name, tmp_path, monkeypatch):
    public = (PUBLIC | METHODS)[name]
    text = inspect.getdoc(public)
    if inspect.isroutine(public) or "Parameters\n" in text:
        signature = inspect.signature(public)
        entries = re.findall(r"^\**([\w, ]+?)(?: : .*)?\n    ", text.partition("\n\nReturns")[0], re.MULTILINE)
        explained = [argument for entry in entries for argument in entry.split(", ")]
        assert explained == [argument for argument in signature.parameters if argument != "self"]
        assert "Returns\n" in text or inspect.isclass(public) or signature.return_annotation is None
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert doctest.DocTestRunner().run(examples).failed == 0


@pytest.mark.parametrize("task", [*samples.TASKS, *samples.PUBLISHED])
def test_a_tasks_page_agrees_with_the_code(task):
    text = (ROOT / "docs" / "tasks" / f"{task}.md").read_text("utf-8")
    sections = ["Agents", "Actions", "Observations", "Rewards", "Parameters", "Known values"]
    assert re.findall(r"^## (.*)", text, re.MULTILINE) == sections

    files = {"map_file": EXAMPLES / "depot.map"} if task == "map" else {}
    env = rcsd_envs.parallel_env(task, **files)
    model, (size,) = env.model, env.observation_space("agent_0").shape
    assert f"| `rcsd/{task}-v0` | {model.n_agents} | {model.n_states[0]} | {model.n_actions[0]} | {size} |" in text
    assert env.metadata["name"] == f"{task}_v0"

    actions = text.partition("## Actions")[2].partition("\n## ")[0]
    assert re.findall(r"^\| (\d) \|", actions, re.MULTILINE) == list(map(str, range(model.n_actions[0])))

    written = dict(
        re.findall(r"^\| `(\w+)` \| (.*?) \|", text.partition("## Parameters")[2].partition("\n## ")[0], re.MULTILINE)
    )
    defaults = defaults_of(TASKS.get(task))
    given = {name: value for name, value in defaults.items() if value not in (None, inspect.Parameter.empty)}
    assert written.keys() == defaults.keys()
    assert {name for name, default in written.items() if default.startswith("`")} == given.keys()
    for name, value in given.items():
        assert ast.literal_eval(written[name].strip("`")) == pytest.approx(value, abs=1e-3)
    assert rcsd_envs.make_model(task, **given | files).fingerprint == model.fingerprint

    plans = [rcsd_planners.solve(model, 2, planner=name, optimum=False) for name in ("idle", "random")]
    plans.append(rcsd_planners.solve(model, 2, optimum=model.n_agents <= 5))
    values = [float(value) for value in re.findall(r"\| (-?\d+\.\d{4}) \|", text)]
    assert values == pytest.approx([*(plan.value for plan in plans), plans[-1].upper_bound], abs=1e-4)


def test_the_recipe_for_epymarl_bootstraps_and_counts_the_whole_regret():
    recipe = next(yaml.safe_load(text) for _, _, text in blocks(ROOT / "docs" / "baselines.md") if "gymma" in text)
    options = recipe["env_args"]
    key, limit, _ = (options.pop(name) for name in ("key", "time_limit", "pretrained_wrapper"))
    env = gymnasium.wrappers.TimeLimit(gymnasium.make(key, **options), limit)
    env.reset(seed=0)
    infos = [env.step([0] * env.unwrapped.n_agents)[4] for _ in range(limit)]
    assert [info.get("episode_limit", False) for info in infos] == [False] * (limit - 1) + [True]
    assert recipe["gamma"] == env.unwrapped.model.gamma and recipe["gamma"] ** limit < 0.01
    assert infos[-1]["episode_regret"] > 0
