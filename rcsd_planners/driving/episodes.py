"""Run a policy in the simulation, and record all that happens."""

from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints, offsets
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.limits import require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.driving.actors import Actor
from rcsd_planners.driving.giving_way import GivingWay
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track

_BYTES_PER_MOVE = 80  # in the record, and in what is worked out from it


@dataclass(frozen=True)
class Episodes:
    """Tables are (episodes, steps, agents), but `states` has one more step, and `rewards` is the agents' total.

    A robot `gave_way` if it took another action than its plan's. `group_sizes` count the robots that had to agree.
    """

    states: Ints
    actions: Ints
    rewards: Floats
    stops: Bools
    blocked: Bools
    gave_way: Bools
    group_sizes: Ints


def drive(
    model: FactoredMDP, policy: Policy, steps: int, episodes: int, seed: int, *, solid: bool, give_way: bool
) -> Episodes:
    shape = episodes, steps, model.n_agents
    what = f"a record of {episodes:,} episodes of {steps:,} steps"
    require_memory(what, _BYTES_PER_MOVE * episodes * steps * model.n_agents, "use fewer steps or episodes")
    simulation = Simulation(model, episodes, max_cycles=None, solid=solid)
    slips, draws, ties = np.random.default_rng(seed).spawn(3)
    actor = Actor(policy)
    giving_way = GivingWay(model, ties) if solid and give_way else None
    is_stop = np.concatenate([agent.stop_states() for agent in model.agents])
    first_state = offsets(model.n_states)[:-1]
    has_errands = np.array([agent.has_errands for agent in model.agents])

    record = Episodes(
        states=np.empty((episodes, steps + 1, model.n_agents), dtype=np.int32),
        actions=np.empty(shape, dtype=np.int32),
        rewards=np.empty((episodes, steps)),
        stops=np.empty(shape, dtype=bool),
        blocked=np.empty(shape, dtype=bool),
        gave_way=np.empty(shape, dtype=bool),
        group_sizes=np.ones(shape, dtype=np.int16),
    )
    simulation.restart(model.start)
    record.states[:, 0] = simulation.states
    waits = ties.random((episodes, model.n_agents))  # the steps since the last stop, and a fraction for ties
    for t in track(range(steps), "driving"):
        states = simulation.states
        actions = planned = actor.act(states, t, draws)
        record.stops[:, t] = is_stop[states + first_state]
        if giving_way and simulation.floor:
            cells = states % simulation.floor.n_cells
            arrived = ~has_errands & (simulation.floor.landing[cells, planned] == cells)
            waits = np.where(record.stops[:, t] | arrived, waits % 1, waits + 1)
            actions, record.group_sizes[:, t] = giving_way(states, planned, waits)
        earned, _ = simulation.advance(actions, slips.random(states.shape))
        record.states[:, t + 1] = simulation.states
        record.actions[:, t] = actions
        record.rewards[:, t] = earned.sum(axis=1)
        record.blocked[:, t] = simulation.blocked
        record.gave_way[:, t] = actions != planned
    return record
