"""Effort, memory, and the ways in which large jobs are cut to size."""

import json
import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import RcsdError, TooLargeError, limits, make_model
from rcsd_envs.model.shapes import ModelTooLargeError
from rcsd_planners.bellman.single_agent_solver import SingleAgentSolver
from rcsd_planners.bellman.single_agent_tables import single_agent_tables
from rcsd_planners.evaluation import chunks, exact
from rcsd_planners.planners import assignment, response_sizing
from rcsd_planners.runtime.budget import Budget
from rcsd_planners.sizing import estimates
from samples import EXAMPLES, any_model, optimal_value, random_teams, time_dependent_values

FLEET = {"n_agents": 40, "width": 25, "height": 15, "n_stops": 2, "penalty": 0.1, "gamma": 0.97, "slip": 0.1}


@pytest.mark.slow
def test_effort_only_helps():
    model = make_model("grid_large", 5, n_agents=10)
    none, usual, more = (rp.solve(model, 1, planner="best_response", effort=effort) for effort in (0, 1, 1.5))
    assert rp.solve(model, 1).value <= none.value <= usual.value <= more.value
    assert more.upper_bound <= usual.upper_bound < none.upper_bound
    with pytest.raises(RcsdError, match="effort must be"):
        rp.solve(model, 1, effort=-1)


def test_a_sweep_varies_the_effort(rcsd, tmp_path):
    command = ["sweep", "errands", "--seeds", 0, "--capacity", 1, "--planner", "best_response", "--out", tmp_path]
    rcsd(*command, "--effort", 0, "--effort", 0.5)
    rows = rp.read_sweep(tmp_path)
    assert rows["effort"].tolist() == [0, 0.5]
    assert rows["value"].is_monotonic_increasing and rows["value"].is_unique
    assert "best_response effort=0.5" in rcsd("report", tmp_path)


def test_a_users_option_named_effort_stays_an_option():
    seen = []
    rp.solve(
        make_model("recycling"),
        2,
        planner=lambda model, effort: seen.append(effort) or rp.Policy.uniform(model),
        planner_options={"effort": "high"},
    )
    assert seen == ["high"]


@pytest.mark.parametrize("seed", range(24))
def test_short_chunks_and_streamed_marginals_give_the_exact_value(seed, monkeypatch):
    policy = rp.solve(any_model(seed), 1, planner="best_response", effort=0.1).policy
    monkeypatch.setattr(chunks, "FIELD_NUMBERS", 200)
    monkeypatch.setattr(chunks, "_SAMPLES_OF_ONE", 40)
    monkeypatch.setattr(exact, "_MOST_HELD", 2)
    model = any_model(seed)
    teams = random_teams(model.n_agents, seed)
    scored = exact.score(model, policy, teams)
    expected = [time_dependent_values(flat, policy)[flat.start] for flat in (FlatMDP(model), FlatMDP(model.cut(teams)))]
    assert [scored.value, scored.cut_value] == pytest.approx(expected, abs=scored.error + 1e-12)
    assert scored.error < 1e-8


@pytest.mark.parametrize("capacity", [1, 2])
@pytest.mark.parametrize(("task", "options"), [("calls", {}), ("errands", {"slip": 0, "errand_order": "cycle"})])
def test_a_discount_very_near_one(task, options, capacity):
    model = make_model(task, 1, n_agents=2, gamma=0.9999, **options)
    flat, solution = FlatMDP(model), rp.solve(model, capacity, optimum=False)
    assert abs(solution.value - flat.values(flat.actions_of(solution.policy))[flat.start]) <= solution.error < 1e-5


def test_a_long_horizon_does_not_make_a_team_too_large():
    model = make_model("calls", n_agents=3, gamma=0.99999)
    assert rp.solve(model, 3, planner="best_response").planner_note is None


def test_the_assignments_program_stops_when_its_budget_does():
    rng = np.random.default_rng(0)
    upper, spans = np.triu(rng.normal(size=(36, 36))), [slice(k, k + 4) for k in range(0, 36, 4)]
    utility = upper + np.triu(upper, 1).T
    stopped, best = assignment.by_mip(utility, spans, Budget(0)), assignment.by_enumeration(utility, spans)
    assert not stopped.finished
    assert stopped.value <= best.value <= stopped.value + stopped.gap


@pytest.mark.slow
def test_a_fleet_that_keeps_near_its_routes_loses_little_and_ignores_the_threads(monkeypatch):
    def n_kept():
        return response_sizing.horizon_and_states(make_model("errands", **FLEET).shapes, 0.1)[1][0]

    monkeypatch.setattr(response_sizing, "_WIDE_RESPONSE", 1e9)
    assert n_kept() == make_model("errands", **FLEET).n_states[0]
    wide = rp.solve(make_model("errands", **FLEET), 1, planner="best_response", effort=0.1)
    monkeypatch.setattr(response_sizing, "_WIDE_RESPONSE", 2e6)
    assert n_kept() < make_model("errands", **FLEET).n_states[0] / 2
    values, most = [], numba.get_num_threads()
    for threads in (1, most):
        numba.set_num_threads(threads)
        values.append(rp.solve(make_model("errands", **FLEET), 1, planner="best_response", effort=0.1).value)
    assert values[0] == values[1] >= 0.97 * wide.value


def test_a_tight_limit_shortens_the_horizon_and_says_so(monkeypatch):
    model = make_model(
        "errands", **FLEET | {"n_agents": 4, "width": 13, "height": 9, "n_stops": 3, "gamma": 0.9, "move_cost": 0}
    )
    monkeypatch.setenv("RCSD_MEMORY_LIMIT", "80MB")
    solution = rp.solve(model, 2, planner="best_response", effort=0.1)
    assert "memory limit shortened the horizon" in solution.planner_note
    assert solution.value >= rp.solve(model, 2).value


def test_the_least_limit_that_is_accepted_gives_the_same_plan(monkeypatch):
    def value():
        return rp.solve(make_model("grid_large", n_agents=3), 3, planner="best_response", optimum=False).value

    unlimited = value()
    monkeypatch.setenv("RCSD_MEMORY_LIMIT", "2MB")
    with pytest.raises(TooLargeError) as refusal:
        rp.solve(make_model("grid_large", n_agents=3), 3)
    monkeypatch.setenv("RCSD_MEMORY_LIMIT", re.search(r"needs about ([\d.]+ \w+)", str(refusal.value))[1])
    assert value() == pytest.approx(unlimited, abs=1e-9)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_job_stays_within_the_figure_that_its_refusal_named():
    program = f"""
import ctypes, gc, json, os, re, rcsd_envs, rcsd_planners as rp
def used(key): return 1024 * int(re.search(key + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
def job(task, **options):
    return rp.solve(rcsd_envs.make_model(task, **options), 1, planner="best_response", effort=0.1).gap
job({str(EXAMPLES / "warehouse.toml")!r})
gc.collect()
ctypes.CDLL(None).malloc_trim(0)  # Or the job reuses what the warm-up has freed, and seems to take nothing.
open("/proc/self/clear_refs", "w").write("5")
idle, fleet = used("VmRSS"), {FLEET | {"n_agents": 60, "gamma": 0.99}}
os.environ["RCSD_MEMORY_LIMIT"] = "20MB"
try:
    job("errands", **fleet)
except rcsd_envs.TooLargeError as refusal:
    os.environ["RCSD_MEMORY_LIMIT"] = re.search(r"needs about ([\\d.]+ MB)", str(refusal))[1]
    job("errands", **fleet)
    print(json.dumps([used("VmHWM") - idle, 1e6 * float(os.environ["RCSD_MEMORY_LIMIT"][:-3])]))
"""
    peak, limit = json.loads(subprocess.check_output([sys.executable, "-c", program]))
    assert limit / 10 < peak <= limit


@pytest.mark.slow
def test_a_bound_that_a_limit_loosened_says_so_and_tightens_once_it_is_raised(monkeypatch):
    plan = rp.solve(make_model("errands", n_agents=2), 1, effort=0.2)
    monkeypatch.setenv("RCSD_MEMORY_LIMIT", "12MB")
    with pytest.warns(UserWarning, match="memory limit loosened the teams' bound"):
        cramped = plan.to_dict(teams_bound=True)
    assert "memory limit" in cramped["bounds_note"]
    monkeypatch.delenv("RCSD_MEMORY_LIMIT")
    assert plan.teams_bound < cramped["teams_bound"]


def test_free_memory_refuses_and_never_changes_a_result(monkeypatch):
    monkeypatch.setattr(limits, "_free_memory", lambda: 75_000_000)
    options = FLEET | {"n_agents": 4, "width": 13, "height": 9, "n_stops": 3, "gamma": 0.9}
    with pytest.raises(TooLargeError, match="memory limit is 60 MB"):
        rp.solve(make_model("errands", **options), 2, planner="best_response", effort=0.1)


@pytest.mark.parametrize("limit", ["100KB", "3MB"], ids=["before the model is built", "after"])
def test_the_first_refusal_names_a_figure_for_the_whole_command(rcsd, limit, tmp_path):
    command = ["simulate", EXAMPLES / "warehouse.toml", "--capacity", 1, "--solid", "--steps", 50, "--json"]
    figure = re.search(r"needs about ([\d.]+ \w+)", rcsd(*command, "--memory-limit", limit, status=2))[1]
    assert rcsd(*command, "--memory-limit", figure, "--out", tmp_path / "routes.csv") == rcsd(*command)
    assert "RCSD_MEMORY_LIMIT" not in os.environ


@pytest.mark.parametrize("task", ["grid_large", "errands", "calls", EXAMPLES / "warehouse.toml"])
def test_the_shapes_that_are_known_before_building_are_not_passed(task):
    with pytest.raises(ModelTooLargeError) as refusal:
        make_model(task, memory_limit=1)
    foreseen, built = refusal.value.shapes, make_model(task).shapes
    assert (np.array(foreseen.agents) >= built.agents).all()
    assert all(getattr(foreseen, name) >= getattr(built, name) for name in built._fields if name != "agents")


def test_a_few_rows_with_very_many_branches_are_not_padded():
    model = make_model("errands", n_agents=1, width=5, height=3, n_stops=12)
    tables = single_agent_tables(model.agents[0])
    assert (tables.chance.shape[1], len(tables.wide.row)) == (1, 12 * 5)
    plan = SingleAgentSolver(model.agents[0], model.gamma).solve(np.zeros((model.rules.n_events, 4)), 1e-13)
    assert plan.ceiling == pytest.approx(optimal_value(model), abs=1e-8)
    assert np.bincount(plan.visits.step, plan.visits.chance) == pytest.approx(1, abs=1e-6)


def test_an_optional_optimum_that_is_admitted_is_never_refused_later():
    model = make_model("calls")
    need = estimates.resident(model.shapes) + sum(estimates.solving(model.shapes, (0, 1, 2, 3)))
    assert rp.solve(model, 1, memory_limit=int(need) + 1000).optimal_value is not None
