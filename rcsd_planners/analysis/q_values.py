"""Exact Q-values, as users ask for them."""

import math
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import describe_count, require_at_most
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.states import as_state, as_states
from rcsd_envs.model.teams import Team
from rcsd_envs.validation import whole_number
from rcsd_planners.bellman.components import distinct_groups
from rcsd_planners.evaluation.action_values import optimal_values, q_values
from rcsd_planners.planners.optimal_sizing import threads_for_state_values
from rcsd_planners.policies.policy import Policy
from rcsd_planners.sizing import estimates
from rcsd_planners.sizing.admission import Admission
from rcsd_planners.sizing.memory_budget import MemoryEstimate

_MOST_FOR_AN_ENVIRONMENT = 2 * 10**10  # state-action pairs; about a minute


def action_values(model: FactoredMDP, state: Any, policy: Policy | None = None, *, t: int = 0) -> Floats:
    """Return exact Q-values: what each joint action is worth, if a policy is followed afterwards.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    state : sequence of int, or array
        One joint state, or many as (count, agents).
    policy : Policy, optional
        By default, the centralized optimum.
    t : int
        The step at which the action is taken, for a time-dependent policy.

    Returns
    -------
    array, (A_1, ..., A_n)
        With one more axis in front for many states.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("corridor")
    >>> round(float(rp.action_values(model, model.start).max()), 3)
    14.354
    """
    if not isinstance(model, FactoredMDP) or not isinstance(policy, Policy | None):
        raise RcsdError("action_values takes a FactoredMDP, a state or an array of states, and a Policy or None")
    many, t = np.ndim(state) == 2, whole_number("t", t)
    states = as_states(state, model.n_states) if many else np.array([as_state(state, model.n_states)])
    admission, size, n_actions = Admission(model, None), math.prod(model.n_states), math.prod(model.n_actions)
    what = f"a table of {describe_count(n_actions)} joint actions for each state"
    admission.admit(
        MemoryEstimate(24 * len(states) * n_actions), what, "ask for fewer states, or for one group by model.restrict"
    )
    if policy is None:
        threads = threads_for_state_values(admission)
    else:
        policy.require_fit(model)
        what = f"a policy's values in all {describe_count(size)} joint states"
        threads = admission.admit(
            MemoryEstimate(48 * size * n_actions), what, "use model.restrict(team) with that team's policy"
        )
    table = q_values(model, states, policy, t, threads)
    return table if many else table[0]


def optimal_state_values(model: FactoredMDP) -> dict[Team, Floats]:
    """Return each component's optimum in all its joint states. Environments find this by its entry point."""
    threads = threads_for_state_values(Admission(model, None))
    n_pairs = sum(estimates.n_state_actions(model.shapes, group) for group in distinct_groups(model, model.components))
    require_at_most("state-action pairs", n_pairs, _MOST_FOR_AN_ENVIRONMENT, "use a smaller model")
    return optimal_values(model, threads=threads)
