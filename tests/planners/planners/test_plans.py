"""What a planner is given, and what is kept of its plans when they are joined."""

from dataclasses import replace

import numpy as np
import pytest

import rcsd_planners as rp
from rcsd_envs import make_model
from samples import TASKS


def always(model, action):
    return rp.Policy.from_function(model, lambda state: [action] * model.n_agents)


def test_the_teams_checkpoints_are_joined():
    model = make_model("grid_small", n_agents=3)
    curves = {(0,): [(10, 1), (30, 2)], (1,): [(10, 3), (20, 4)], (2,): []}

    def learner(model, team):
        checkpoints = tuple((steps, always(model, action)) for steps, action in curves[team])
        return rp.Plan(always(model, 0), checkpoints=checkpoints)

    expected = [
        (steps, pytest.approx(rp.evaluate(model, rp.Policy.from_function(model, lambda state, own=own: own)).value))
        for steps, own in ((10, [1, 3, 0]), (20, [1, 4, 0]), (30, [2, 4, 0]))
    ]
    assert list(rp.solve(model, 1, planner=learner).learning_curve) == expected


def test_a_product_keeps_lanes_and_messages():
    model = make_model("orders", **TASKS["orders"])
    pair, last = model.restrict([0, 2]), model.restrict([1])
    lanes = rp.solve(pair, 1, planner="lanes").policy
    talking = replace(lanes, observed=((0,), (1,)))
    joined = rp.Policy.product(model, {(0, 2): talking, (1,): rp.Policy.uniform(last)})
    assert np.array_equal(joined.move_costs, lanes.move_costs) and joined.observed == ((0,), (1,), (2,))
    other = replace(rp.Policy.uniform(last), move_costs=lanes.move_costs + 2)
    with pytest.warns(UserWarning, match="move_costs differ"):
        assert rp.Policy.product(model, {(0, 2): lanes, (1,): other}).move_costs == pytest.approx(lanes.move_costs + 1)


def test_a_planner_gets_a_seeded_generator():
    drawn = []

    def each(model, rng):
        drawn.append(rng.random() if isinstance(rng, np.random.Generator) else rng)
        return rp.Policy.uniform(model)

    def together(model, teams, rng):
        return each(model, rng)

    model = make_model("recycling")
    for planner in (each, together):
        for seed in (7, 7, 8):
            rp.solve(model, 1, planner=planner, seed=seed)
    assert drawn[:2] == drawn[2:4] and drawn[6] == drawn[7] and len(set(drawn)) == 6
    rp.solve(model, 2, planner=each, planner_options={"rng": 5})
    assert drawn[-1] == 5
