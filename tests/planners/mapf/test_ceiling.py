"""The ceiling on a solid floor, against the exact optimum of tiny ones."""

import itertools
import math

import numpy as np
import pytest

import rcsd_planners as rp
from rcsd_envs import make_model
from rcsd_planners.mapf.adapter.models import problem_of
from rcsd_planners.mapf.ceiling import bounds, induction

pytestmark = pytest.mark.filterwarnings("ignore:(giving way|pinned robots|.*dwell has no effect)")
PLUS = "#.#\n...\n#.#"


def unblocked(here, there):
    while clashing := {
        i
        for i, j in itertools.permutations(range(len(here)), 2)
        if there[i] != here[i] and (there[i] == there[j] or (there[i], there[j]) == (here[j], here[i]))
    }:
        there = [here[i] if i in clashing else cell for i, cell in enumerate(there)]
    return there


def most_stops_of_any_controller(model, steps):
    """Backward induction over the joint states of a solid floor, for each number of steps."""
    n_cells, agents = model.agents[0].n_cells, model.agents
    outcomes = [
        [[(state, chance) for state, chance in enumerate(row) if chance] for row in model.kernel(i).toarray().tolist()]
        for i in range(model.n_agents)
    ]
    number, states, entries = {model.start: 0}, [model.start], []
    for origin, state in enumerate(states):
        here = [own % n_cells for own in state]
        choices = [{tuple(rows[5 * own + a]) for a in range(5)} for rows, own in zip(outcomes, state, strict=True)]
        for action, rows in enumerate(itertools.product(*choices)):
            for drawn in itertools.product(*rows):
                there = unblocked(here, [target % n_cells for target, _ in drawn])
                following, stops = [], 0
                for agent, own, (target, _), cell in zip(agents, state, drawn, there, strict=True):
                    keeps_goal = agent.has_orders and cell != target % n_cells
                    following.append(own if keeps_goal else target - target % n_cells + cell)
                    stops += agent.goals[own // n_cells] == (cell if agent.has_orders else own % n_cells)
                if number.setdefault(tuple(following), len(states)) == len(states):
                    states.append(tuple(following))
                chance = math.prod(own for _, own in drawn)
                entries.append((origin * 125 + action, number[tuple(following)], stops, chance))
    row, target, stops, chance = map(np.array, zip(*entries, strict=True))
    values = np.zeros(len(states))
    totals = [0.0]
    for _ in range(steps):
        values = np.bincount(row, chance * (stops + values[target]), 125 * len(states)).reshape(-1, 125).max(axis=1)
        totals.append(values[0])
    return np.array(totals)


@pytest.mark.filterwarnings("ignore:giving way")
@pytest.mark.parametrize(
    ("floor", "text"),
    [
        (PLUS, 'sites = { a = [0, 1], b = [2, 1] }\nfleet = { count = 3, errands = ["a", "b"] }'),
        (PLUS, 'zones.a.cells = [[0, 1], [1, 0], [2, 1]]\nfleet = { count = 3, errands = ["a"] }'),
        (
            "..\n..",
            "zones.a = { cells = [[0, 0]], dwell = 3 }\nzones.b.cells = [[1, 1], [0, 1]]\n"
            'fleet = { count = 2, errands = ["a", "b"], slip = 0.1 }',
        ),
    ],
)
def test_the_ceiling_heeds_bottlenecks_and_is_never_below_the_optimum(floor_task, floor, text):
    model = floor_task(floor, text)
    run = rp.simulate(model, 200, 1, solid=True, router="pibt")
    optimum = most_stops_of_any_controller(model, 200)
    assert all(optimum[steps] <= steps * run.stops_bound(steps) for steps in range(1, 201))
    assert run.stops_bound() < 0.9 * rp.simulate(rp.solve(model, 1, optimum=False), 200, 1).stops_bound()
    assert run.bottlenecks[0] == ((1, 1) if floor == PLUS else (0, 0))


def test_a_bound_that_is_carried_on_stays_just_above_the_full_one(monkeypatch):
    full = bounds.most_stops(problem_of(make_model("orders")), 600, False, threads=1).alone
    monkeypatch.setattr(induction, "_EXACT_WORK", 0)
    excess = bounds.most_stops(problem_of(make_model("orders")), 600, False, threads=1).alone - full
    assert excess.min() >= -1e-9
    assert 1e-6 < excess.max() < 0.03


def fleet_between(first, second, count, more=""):
    zones = f"zones.a = {{ cells = {first}{more} }}\nzones.b.cells = {second}"
    return f'{zones}\nfleet = {{ count = {count}, errands = ["a", "b"] }}'


@pytest.mark.parametrize(
    ("floor", "text", "rate", "cells"),
    [
        (".....\n###..", fleet_between([[0, 0]], [[4, 1]], 3), 2 / 7, {(0, 0)}),
        ("....\n##..", fleet_between([[0, 0]], [[3, 1]], 3, ", dwell = 2"), 2 / 7, {(0, 0)}),
        (".....\n##.##", fleet_between([[0, 0]], [[4, 0]], 3), 2 / 5, {(0, 0), (4, 0)}),
    ],
)
def test_the_long_runs_ceiling_is_the_optimum_where_a_blind_aisle_limits(floor_task, floor, text, rate, cells):
    model = floor_task(floor, text)
    run, optimum = rp.simulate(model, 10, 1, solid=True, router="pibt"), most_stops_of_any_controller(model, 140)
    assert (optimum[140] - optimum[70]) / 70 == pytest.approx(rate) == pytest.approx(run.sustained_bound)
    assert run.sustained_bound >= rate
    assert (run.limit.kind, set(run.limit.cells)) == ("aisle", cells)
    assert cells <= set(run.bottlenecks)


def random_task(floor_task, seed):
    """Two or three robots of any kind, with goals that may lie anywhere in a blind aisle."""
    rng = np.random.default_rng(seed)
    floor = ["....\n##..", "...\n#.#\n#.#", "....\n#.##", "...\n#.."][seed % 4]
    cells = [[x, y] for y, row in enumerate(floor.split()) for x, mark in enumerate(row) if mark == "."]

    def some(count):
        return rng.permutation(cells)[:count].tolist()

    text = "sites = {{ s = {}, t = {} }}\n".format(*some(2))
    for name, places in (("a", [[0, 0]]), ("b", some(2))):
        weights = (0.2 + rng.random(len(places))).tolist()
        text += f"zones.{name} = {{ cells = {places}, weights = {weights}, dwell = {rng.integers(3)} }}\n"
    lists = [["a", "b"], ["a", "b"], ["b", "a", "a"], ["b"], ["s", "t"], ["s", "t", "t"], ["a", "s"]]
    for k, start in enumerate(some(2 + (seed % 3 == 0))):
        text += f'[[agents]]\nname = "r{k}"\nstart = {start}\nslip = {rng.choice([0, 0, 0.3]) * (seed % 3 > 0)}\n'
        text += f'errand_order = "{rng.choice(["cycle", "random"])}"\nerrands = {lists[rng.integers(len(lists))]}\n'
        text += "speed = 0\n" * (seed % 7 == 6 and k == 0)
    return floor_task(floor, text)


@pytest.mark.parametrize("seed", range(16))
def test_no_form_of_the_ceiling_is_below_the_optimum(floor_task, monkeypatch, seed):
    model = random_task(floor_task, seed)
    optimum = most_stops_of_any_controller(model, 240)
    assert (optimum <= bounds.most_stops(problem_of(model), 240, True, threads=1).fleet).all()
    assert (optimum[240] - optimum[120] - 1) / 120 <= bounds.long_run(problem_of(model), True).bound
    monkeypatch.setattr(induction, "MOST_INDUCTION_STATES", 0)
    assert (optimum <= bounds.most_stops(problem_of(model.with_start(model.start)), 240, True, threads=1).fleet).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_robot_alone_meets_both_forms_of_the_ceiling_in_the_long_run(floor_task, monkeypatch, seed):
    model = random_task(floor_task, seed).restrict([1])
    optimum = most_stops_of_any_controller(model, 600)
    assert bounds.most_stops(problem_of(model), 600, True, threads=1).fleet == pytest.approx(optimum, abs=1e-6)
    monkeypatch.setattr(induction, "MOST_INDUCTION_STATES", 0)
    excess = bounds.most_stops(problem_of(model), 600, False, threads=1).fleet - optimum
    assert excess.min() >= 0
    if model.agents[0].has_orders:  # A robot among sites may have to move before it knows its goal.
        assert excess.max() < 4


def test_a_robot_that_starts_while_it_dwells_is_bounded(floor_task):
    model = floor_task("....\n##..", fleet_between([[0, 0]], [[3, 1]], 2, ", dwell = 2"))
    model = model.with_start([model.agents[0].state_of(2, 0), model.agents[0].state_of(0, 1)])
    assert (
        most_stops_of_any_controller(model, 60) <= bounds.most_stops(problem_of(model), 60, True, threads=1).fleet
    ).all()
