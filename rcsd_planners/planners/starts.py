"""The plans from which agents begin to respond. Each is made for all agents at once, and in each they act alone."""

from collections.abc import Iterable, Iterator

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import lone_teams
from rcsd_planners.certificates.teams_bounds import by_lags
from rcsd_planners.certificates.upper_bounds import by_prices, by_program
from rcsd_planners.planners.responses import Responder
from rcsd_planners.planners.rounds import Rounds
from rcsd_planners.planners.waypoints import good_central_policy
from rcsd_planners.policies.policy import Policy, independent_policy
from rcsd_planners.policies.strategies import PureStrategy
from rcsd_planners.runtime.budget import Budget
from rcsd_planners.runtime.job_settings import Search

_MOST_RANDOM_STEPS = 4


def informed_starts(model: FactoredMDP, search: Search, responder: Responder, threads: int) -> Iterator[Policy | None]:
    """Yield the likeliest first. None lets the agents enter one after another."""
    if search.traffic_work is not None:
        yield _against_traffic(model, responder, Budget(search.traffic_work), threads)
        return
    yield _acting(model, by_prices(model, search.start_pricing, threads=threads).actions)
    if search.start_assignment is not None:
        yield good_central_policy(model, search.start_assignment, threads)
    if search.start_program and (favourites := by_program(model, search.start_program).favourite_actions):
        yield _acting(model, ((actions, None) for actions in favourites))
    yield None


def _against_traffic(model: FactoredMDP, responder: Responder, budget: Budget, threads: int) -> Policy:
    """Return stationary plans that answer the others' long-run flow. In a crowd, aisles come to run one way."""
    with responder.in_the_long_run():
        return Rounds(model, responder, threads).improve(None, lone_teams(model.n_agents), budget)[0]


def program_starts(model: FactoredMDP, search: Search) -> Iterator[Policy]:
    """Yield the solution of a short run of the program that bounds lone agents."""
    if search.start_lags:
        yield _acting(model, by_lags(model, lone_teams(model.n_agents), search.start_lags).actions)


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
    by_agent = zip(tables, model.n_actions, strict=True)
    return independent_policy(model, (PureStrategy.of(actions, (count,), odd) for (actions, odd), count in by_agent))
