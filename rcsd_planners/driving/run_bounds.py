"""What no controller can beat in a run, solid or not. docs/guarantees.md has the proof.

Any controller acts on one robot as a policy with memory of that robot's own MDP, one that stays when it is blocked.
"""

from dataclasses import replace

import numpy as np

from rcsd_envs.arrays import EPSILON, Bools, Floats
from rcsd_envs.memo import remembered
from rcsd_envs.model.audit import audited_pair_bounds
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Agent
from rcsd_envs.model.routes import Routes, reached_states
from rcsd_envs.model.rules import PairRules
from rcsd_planners.bellman import lone_kernels
from rcsd_planners.bellman.lone_tables import lone_tables
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.certificates.upper_bounds import by_prices
from rcsd_planners.harness.bounds import Bounds
from rcsd_planners.planners.floors import stillest_actions
from rcsd_planners.progress import track
from rcsd_planners.sizing.door import Door
from rcsd_planners.threads import in_parallel


def value_bound(door: Door, steps: int, threads: int, *, solid: bool) -> float:
    """Bound the expected discounted reward of so many steps."""
    model = door.model
    relaxed = _paid_when_blocked(_never_on_one_cell(model)) if solid else model
    # A bound for all time counts what the robots must lose afterwards, which a run is spared.
    least_per_step = sum(min(0.0, float(agent.reward.max(axis=1).min())) for agent in model.agents)
    afterwards = model.gamma**steps / (1 - model.gamma)
    bound = by_prices(relaxed, None, threads=threads).bound - afterwards * least_per_step
    if solid or not model.rules.pays:
        return bound
    return min(bound, Bounds(door, 1).centralized(thorough=False) + afterwards * reward_scale(model))


@remembered
def most_stops(model: FactoredMDP, steps: int, *, threads: int) -> Floats:
    """Return each robot's most expected stops alone, (agents, steps + 1), within each number of steps."""
    bounds = in_parallel(lambda agent: _most_stops_alone(agent, steps), model.agents, threads)
    return np.array(list(track(bounds, "bounding the stops", model.n_agents)))


def _most_stops_alone(agent: Agent, steps: int) -> Floats:
    bounds = np.zeros(steps + 1)
    if agent.has_errands:
        counting = replace(agent, reward=np.zeros(agent.reward.shape))
        # With one event for a stop and one for all else, a stop is a bonus of 1.
        counting = replace(counting, events=agent.stop_states().astype(np.int64), by_action=False)
        tables = lone_tables(counting, _on_shortest_routes(agent))
        lone_kernels.best_totals(tables, tables.met.astype(float), bounds)
    return bounds * (1 + 16 * steps * EPSILON)


def _on_shortest_routes(agent: Agent) -> Bools:
    """Mark the states that a robot reaches by one shortest route to each goal, and by any action on a goal.

    Every move slips with the same chance, so no other way is likelier to have arrived by any step.
    """
    assert agent.goals is not None
    routes = Routes(agent)
    towards = [routes.moves_left(agent.positions[goal])[routes.landing].argmin(axis=1) for goal in agent.goals]
    used = np.concatenate(towards)[:, None] == np.arange(agent.n_actions)
    return reached_states(agent, used | agent.stop_states()[:, None])


def _never_on_one_cell(model: FactoredMDP) -> FactoredMDP:
    """Return the model without the pair rewards that need two robots on one cell, and with envelopes to match."""
    cell = np.full(model.rules.n_events, -1)
    for agent in model.agents:
        states = np.arange(agent.n_states).repeat(len(agent.events) // agent.n_states)
        cell[agent.events] = states % agent.n_cells
    apart = (rule._replace(values=rule.values * (cell[rule.rows] != cell[rule.columns])) for rule in model.rules)
    rules = PairRules.of(model.rules.n_events, apart)
    _, envelopes = audited_pair_bounds(model.agents, rules, model.metric, None, None)
    return replace(model, rules=rules, envelopes=envelopes)


def _paid_when_blocked(model: FactoredMDP) -> FactoredMDP:
    """A blocked robot stays, and is paid for its move. Return the model in which staying pays that."""
    agents = []
    for agent in model.agents:
        staying = np.arange(agent.n_states), stillest_actions(agent)
        best = agent.reward.max(axis=1)
        if (agent.reward[staying] < best).any():
            reward = agent.reward.copy()
            reward[staying] = best
            agent = replace(agent, reward=reward)
        agents.append(agent)
    return replace(model, agents=tuple(agents))
