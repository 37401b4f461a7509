"""Which robots a policy lets stop working for good."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from rcsd_envs.arrays import Ints
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.evaluation.exchangeable import exchangeable_sets, spread_over
from rcsd_planners.evaluation.marginals import Distribution, OccupancyPropagator, ReachableChain
from rcsd_planners.policies.policy import Policy

_MOST_ENTRIES = 2_000_000  # A team with a larger chain is not looked into.
_LEAST_CHANCE = 1e-6  # A plan may act worse in rarer states.


def retiring_robots(model: FactoredMDP, policy: Policy, states: Ints | None = None, step: int = 0) -> dict[int, int]:
    """Return each robot that can come to make no more stops, with the mode whose errand it then never finishes.

    The teams set out from the start, or else from some joint `states`, (count, agents), at a step.
    """
    states = np.array([model.start]) if states is None else states
    retiring: dict[int, int] = {}
    for teams, strategy in exchangeable_sets(model, policy):
        if not any(model.agents[member].has_errands for member in teams[0]):
            continue
        propagator = OccupancyPropagator(model, teams[0], strategy, watched=False)
        # Mostly none of them retires, and one look at them all shows that.
        if len(teams) == 1 or _retiring(propagator, teams[0], spread_over(model, teams, states, step)):
            for team in teams:
                retiring |= _retiring(propagator, team, spread_over(model, [team], states, step))
    return dict(sorted(retiring.items()))


def _retiring(propagator: OccupancyPropagator, team: Team, since: Distribution) -> dict[int, int]:
    late = propagator.after_exceptions(since)
    likely = late.masses >= _LEAST_CHANCE * late.masses.max()
    chain = propagator.chain(Distribution(late.step, late.states[likely], late.masses[likely]), _MOST_ENTRIES)
    if chain is None:
        return {}
    recurrent, classes = _closed_classes(chain)
    agents = [propagator.model.agents[member] for member in team]
    by_member = np.unravel_index(recurrent, [agent.n_states for agent in agents])
    retiring = {}
    for member, agent, member_states in zip(team, agents, by_member, strict=True):
        modes, cells, goals = agent.locate(member_states)
        some_mode = np.zeros(classes.max() + 1, dtype=int)
        some_mode[classes] = modes
        idle = ~np.isin(classes, classes[(cells == goals) | (modes != some_mode[classes])])
        if agent.has_errands and idle.any():
            retiring[member] = int(modes[idle][0])
    return retiring


def _closed_classes(chain: ReachableChain) -> tuple[Ints, Ints]:
    """Return the states of the classes that the chain never leaves, and the class of each."""
    moves = chain.moves.tocoo().tocsr()  # This adds up repeated entries, on which SciPy's search may not end.
    _, classes = connected_components(moves, connection="strong")
    origin, target = (classes[ends] for ends in moves.nonzero())
    closed = ~np.isin(classes, origin[origin != target])
    return chain.states[closed], classes[closed]
