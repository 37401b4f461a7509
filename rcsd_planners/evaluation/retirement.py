"""Which robots a policy lets stop working for good."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from rcsd_envs.arrays import Ints
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.evaluation.traces import Chain, Distribution, Follower
from rcsd_planners.policies.policy import Policy

_MOST_ENTRIES = 2_000_000  # A team with a larger chain is not looked into.
_LEAST_CHANCE = 1e-6  # A plan may act worse in rarer states.


def retiring_robots(model: FactoredMDP, policy: Policy, states: Ints | None = None, step: int = 0) -> dict[int, int]:
    """Return each robot that can come to make no more stops, with the mode whose errand it then never finishes.

    The teams set out from the start, or else from some joint `states`, (count, agents), at a step.
    """
    retiring = {}
    for team, strategy in zip(policy.teams, policy.strategies, strict=True):
        if not any(model.agents[member].has_errands for member in team):
            continue
        shape = [model.n_states[member] for member in team]
        since = None
        if states is not None:
            distinct = np.unique(np.ravel_multi_index(tuple(states[:, team].T), shape))
            since = Distribution(step, distinct, np.ones(len(distinct)))
        follower = Follower(model, team, strategy, watched=False)
        late = follower.after_exceptions(since)
        likely = late.masses >= _LEAST_CHANCE * late.masses.max()
        chain = follower.chain(Distribution(late.step, late.states[likely], late.masses[likely]), _MOST_ENTRIES)
        if chain is None:
            continue
        recurrent, classes = _closed_classes(chain)
        for member, own in zip(team, np.unravel_index(recurrent, shape), strict=True):
            agent = model.agents[member]
            idle = ~np.isin(classes, classes[agent.stop_states()[own]])
            if agent.has_errands and idle.any():
                retiring[member] = int(own[idle][0]) // agent.n_cells
    return dict(sorted(retiring.items()))


def _closed_classes(chain: Chain) -> tuple[Ints, Ints]:
    """Return the states of the classes that the chain never leaves, and the class of each."""
    moves = chain.moves.tocoo().tocsr()  # This adds up repeated entries, on which SciPy's search may not end.
    _, classes = connected_components(moves, connection="strong")
    origin, target = (classes[ends] for ends in moves.nonzero())
    closed = ~np.isin(classes, origin[origin != target])
    return chain.states[closed], classes[closed]
