"""The plans from which agents begin to respond. Each is made for all agents at once, and in each they act alone."""

from collections.abc import Iterable, Iterator

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.limits import fits_in_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners import allowances
from rcsd_planners.budget import Budget
from rcsd_planners.certificates.teams_bounds import suggested_actions
from rcsd_planners.certificates.upper_bounds import priced_actions, relaxation_of
from rcsd_planners.planners.controllers import count_options, library_bytes
from rcsd_planners.planners.rounds import Rounds
from rcsd_planners.planners.waypoints import good_central_policy
from rcsd_planners.policies.policy import Policy, independent_policy
from rcsd_planners.policies.strategies import PureStrategy

_MOST_RANDOM_STEPS = 4


def informed_starts(model: FactoredMDP, effort: float, rounds: Rounds) -> Iterator[Policy | None]:
    """Yield the likeliest first. None lets the agents enter one after another."""
    if rounds.responder.is_narrow and any(agent.goals is not None for agent in model.agents):
        # Agents whose goals change on a large floor gain little from parking or from prices.
        yield rounds.against_traffic(Budget(allowances.TRAFFIC_PER_AGENT * model.n_agents, effort))
        return
    yield _acting(model, priced_actions(model, effort))
    if 0 < count_options(model) ** 2 <= effort * allowances.LIBRARY_START and fits_in_memory(library_bytes(model)):
        yield good_central_policy(model, effort)
    if (relaxation := relaxation_of(model, effort)) and relaxation.favourite_actions:
        yield _acting(model, ((actions, None) for actions in relaxation.favourite_actions))
    yield None


def program_starts(model: FactoredMDP, effort: float) -> Iterator[Policy]:
    """Yield the solution of the program that bounds lone agents, if a short run of it is affordable."""
    if suggested := suggested_actions(model, effort):
        yield _acting(model, suggested)


def random_start(model: FactoredMDP, rng: np.random.Generator) -> Policy:
    shapes = zip(model.n_actions, model.n_states, strict=True)
    return _acting(model, ((rng.integers(count, size=size), None) for count, size in shapes))


def with_random_first_steps(model: FactoredMDP, policy: Policy, rng: np.random.Generator) -> Policy:
    """Shake a plan of lone agents. Those that answer the first steps may fall into a better rhythm for ever."""
    n_steps = int(rng.integers(1, _MOST_RANDOM_STEPS + 1))
    tables = []
    for agent, strategy in zip(model.agents, policy.strategies, strict=True):
        assert isinstance(strategy, PureStrategy)
        steps, states = np.indices((n_steps, agent.n_states)).reshape(2, -1)
        first = np.column_stack([steps, states, rng.integers(agent.n_actions, size=len(steps))])
        tables.append((strategy.actions, first))
    return _acting(model, tables)


def _acting(model: FactoredMDP, tables: Iterable[tuple[Ints, Ints | None]]) -> Policy:
    """Make a policy from each agent's actions by state, and its exceptions."""
    own = zip(tables, model.n_actions, strict=True)
    return independent_policy(model, (PureStrategy.of(actions, (count,), odd) for (actions, odd), count in own))
