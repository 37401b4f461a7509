import numpy as np
import pytest

import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import RcsdError, make_model
from samples import any_model, random_teams, time_dependent_values


@pytest.mark.parametrize("seed", range(20))
def test_against_the_flat_solver(seed):
    model = any_model(seed)
    flat, states = FlatMDP(model), np.array(list(np.ndindex(model.n_states)))
    timed = rp.solve(model, teams=random_teams(model.n_agents, seed), planner="best_response").policy
    for policy, t, values in (
        (None, 0, flat.optimal_values()),
        (rp.Policy.uniform(model), 0, flat.values(np.full(flat.reward.shape, 1 / flat.n_actions))),
        (timed, 0, time_dependent_values(flat, timed, 1)),
        (timed, 2, time_dependent_values(flat, timed, 3)),
    ):
        ours = rp.action_values(model, states, policy, t=t)
        assert np.abs(ours - flat.action_values(values).reshape(-1, *model.n_actions)).max() < 1e-8
        assert rp.action_values(model, model.start, policy, t=t) == pytest.approx(ours[flat.start], abs=1e-12)


def test_a_state_out_of_range_is_refused():
    with pytest.raises(RcsdError, match="agent 1 has no state 99"):
        rp.action_values(make_model("errands"), [[0, 0, 0], [0, 99, 0]])
