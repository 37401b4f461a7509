"""What no controller can beat in a run, solid or not. docs/guarantees.md has the proof.

Any controller acts on one robot as a policy with memory of that robot's own MDP, one that stays when it is blocked.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from rcsd_envs.arrays import EPSILON, Bools, Floats, Ints, offsets
from rcsd_envs.memo import remembered
from rcsd_envs.model.audit import audited_pair_bounds
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Agent
from rcsd_envs.model.rules import PairRules
from rcsd_planners.bellman import lone_kernels
from rcsd_planners.bellman.lone_tables import lone_tables
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.certificates.upper_bounds import by_prices
from rcsd_planners.driving.bottlenecks import cell_tolls
from rcsd_planners.driving.legs import distances_to
from rcsd_planners.harness.bounds import Bounds
from rcsd_planners.planners.baselines import stillest_actions
from rcsd_planners.progress import track
from rcsd_planners.sizing.door import Door
from rcsd_planners.threads import in_parallel

_EXACT_WORK = 20_000_000  # states times steps. With more, a robot's bound may be higher than its best,
_SLACK = 0.02  # by so many stops


def value_bound(door: Door, steps: int, threads: int, *, solid: bool) -> float:
    """Bound the expected discounted reward of so many steps."""
    model = door.model
    relaxed = _paid_when_blocked(_never_on_one_cell(model)) if solid else model
    # A bound for all time counts what the robots must lose afterwards, which a run is spared.
    least_per_step = sum(model.per_kind(lambda agent: min(0.0, float(agent.reward.max(axis=1).min()))))
    afterwards = model.gamma**steps / (1 - model.gamma)
    bound = by_prices(relaxed, None, threads=threads).bound - afterwards * least_per_step
    if solid or not model.rules.pays:
        return bound
    return min(bound, Bounds(door, 1).centralized(thorough=False) + afterwards * reward_scale(model))


class StopsBounds(NamedTuple):
    """The most stops that can be expected within each number of steps, by each robot `alone` and by the `fleet`.

    `tolls` are by cell. They are all 0 unless they have lowered the fleet's bound for the whole run.
    """

    alone: Floats
    fleet: Floats
    tolls: Floats


@remembered
def most_stops(model: FactoredMDP, steps: int, solid: bool, *, threads: int) -> StopsBounds:
    """On a solid floor a cell holds one robot, so the fleet pays each cell's toll once a step at most."""
    alone = _best_alone(model, steps, None, threads)
    fleet = alone.sum(axis=0)
    tolls = cell_tolls(model) if solid and alone.any() else np.zeros(1)
    if not tolls.any():
        return StopsBounds(alone, fleet, tolls)
    terms = np.vstack([_best_alone(model, steps, tolls, threads), math.fsum(tolls) * np.arange(steps + 1)])
    with_tolls = terms.sum(axis=0) + (len(terms) + 2) * EPSILON * np.abs(terms).sum(axis=0)
    return StopsBounds(alone, np.minimum(fleet, with_tolls), tolls * (with_tolls[-1] < fleet[-1]))


def _best_alone(model: FactoredMDP, steps: int, tolls: Floats | None, threads: int) -> Floats:
    """Return each robot's most expected stops less tolls, (agents, steps + 1). Without errands that is at most 0."""
    bounds = np.zeros((model.n_agents, steps + 1))
    starts = np.array(model.start)

    def bound_kind(kind: int) -> None:
        agent, members = model.distinct[kind], model.kinds == kind
        if not agent.has_errands:
            return
        reward = agent.stop_chances()
        if tolls is None:
            kept = _on_shortest_routes(model, int(members.argmax()), starts[members])
        else:
            kept = None
            reward -= np.tile(tolls, agent.n_states // agent.n_cells)[:, None]
        counting = replace(agent, reward=reward, events=np.zeros(agent.n_states, dtype=np.int64), by_action=False)
        tables = lone_tables(counting, kept)
        place = np.empty(agent.n_states, dtype=np.int64)
        place[tables.state] = np.arange(len(tables.state))
        slack = _SLACK if len(tables.state) * steps > _EXACT_WORK else 0.0
        totals = lone_kernels.best_totals(tables, place[starts[members]], steps, slack)
        longest_row = int(np.diff(agent.kernel.indptr).max())
        bounds[members] = totals + 4 * (longest_row + 6) * EPSILON * counting.largest_reward * np.arange(steps + 1) ** 2

    n_kinds = len(model.distinct)
    list(track(in_parallel(bound_kind, range(n_kinds), min(threads, n_kinds)), "bounding the stops", n_kinds))
    return bounds


def _on_shortest_routes(model: FactoredMDP, robot: int, starts: Ints) -> Bools:
    """Mark the states that a robot reaches from some starts by one shortest route to each goal, and any move on a goal.

    Every move slips with the same chance, so no other way is likelier to have arrived by any step.
    """
    agent = model.agents[robot]
    assert agent.goals is not None and model.scene is not None
    landing = model.scene.landings(int(model.speeds[robot]))
    distances = distances_to(agent.goals.clip(0), landing, np.ones(landing.shape))
    towards = np.concatenate([left[landing].argmin(axis=1) for left in distances])
    used = (towards[:, None] == np.arange(agent.n_actions)) | agent.stop_states()[:, None]
    moves = agent.kernel[np.flatnonzero(used)]
    first_entry = moves.indptr[offsets(used.sum(axis=1))]
    graph = sparse.csr_array((moves.data, moves.indices, first_entry), shape=(agent.n_states,) * 2)
    return np.isfinite(csgraph.dijkstra(graph, indices=starts, unweighted=True, min_only=True))


def _never_on_one_cell(model: FactoredMDP) -> FactoredMDP:
    """Return the model without the pair rewards that need two robots on one cell, and with envelopes to match."""
    cell = np.full(model.rules.n_events, -1)
    for agent in model.distinct:
        states = np.arange(agent.n_states).repeat(len(agent.events) // agent.n_states)
        cell[agent.events] = states % agent.n_cells
    apart = (rule._replace(values=rule.values * (cell[rule.rows] != cell[rule.columns])) for rule in model.rules)
    rules = PairRules.of(model.rules.n_events, apart)
    _, envelopes = audited_pair_bounds(model.agents, rules, model.metric, None, None)
    return replace(model, rules=rules, envelopes=envelopes)


def _paid_when_blocked(model: FactoredMDP) -> FactoredMDP:
    """A blocked robot stays, and is paid for its move. Return the model in which staying pays that."""

    def paid(agent: Agent) -> Floats:
        staying = np.arange(agent.n_states), stillest_actions(agent)
        arriving = agent.stop_chances() * ~agent.stop_states()[:, None]  # No blocked move is paid for that.
        best = (agent.reward - arriving * (agent.orders.stop_reward if agent.orders else 0)).max(axis=1)
        if (agent.reward[staying] >= best).all():
            return agent.reward
        reward = agent.reward.copy()
        reward[staying] = np.maximum(reward[staying], best)
        return reward

    agents = zip(model.agents, model.per_kind(paid), strict=True)
    return replace(model, agents=tuple(own if new is own.reward else replace(own, reward=new) for own, new in agents))
