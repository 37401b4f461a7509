"""Run a policy in the simulation, and record all that happens."""

from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints, offsets
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.driving.actors import Actor
from rcsd_planners.driving.giving_way import GivingWay
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track


@dataclass(frozen=True)
class Episodes:
    """Tables are (episodes, steps, agents), but `states` has one more step, and `rewards` is the agents' total.

    A robot `gave_way` if it took another action than its plan's, and it `rested` if its plan was to stand still.
    `group_sizes` count the robots that had to agree.
    """

    states: Ints
    actions: Ints
    rewards: Floats
    stops: Bools
    rested: Bools
    blocked: Bools
    gave_way: Bools
    group_sizes: Ints


class Driver:
    """Drives some episodes side by side, from the model's start."""

    def __init__(
        self,
        model: FactoredMDP,
        policy: Policy,
        episodes: int,
        seed: int,
        *,
        solid: bool,
        give_way: bool,
        threads: int = 1,
    ) -> None:
        self._simulation = Simulation(model, episodes, max_cycles=None, solid=solid)
        self._simulation.restart(model.start)
        self._slips, self._draws, ties = np.random.default_rng(seed).spawn(3)
        self._actor = Actor(policy)
        self._giving_way = GivingWay(model, ties, threads) if solid and give_way else None
        self._is_stop = np.concatenate([agent.stop_states() for agent in model.agents])
        self._first_state = offsets(model.n_states)[:-1]
        self._has_errands = np.array([agent.has_errands for agent in model.agents])
        self._waits = ties.random((episodes, model.n_agents))  # the steps since the last stop, and a fraction for ties

    def drive(self, steps: int) -> Episodes:
        """Go on for so many steps, and return their record."""
        simulation = self._simulation
        episodes, n_agents = simulation.states.shape
        shape = episodes, steps, n_agents
        record = Episodes(
            states=np.empty((episodes, steps + 1, n_agents), dtype=np.int32),
            actions=np.empty(shape, dtype=np.int32),
            rewards=np.empty((episodes, steps)),
            stops=np.empty(shape, dtype=bool),
            rested=np.zeros(shape, dtype=bool),
            blocked=np.empty(shape, dtype=bool),
            gave_way=np.empty(shape, dtype=bool),
            group_sizes=np.ones(shape, dtype=np.int16),
        )
        record.states[:, 0] = simulation.states
        for t in track(range(steps), "driving"):
            states = simulation.states
            actions = planned = self._actor.act(states, simulation.clock, self._draws)
            record.stops[:, t] = self._is_stop[states + self._first_state]
            if simulation.floor:
                cells = states % simulation.floor.n_cells
                record.rested[:, t] = simulation.floor.landing[cells, planned] == cells
            if self._giving_way:
                arrived = record.stops[:, t] | (record.rested[:, t] & ~self._has_errands)
                self._waits = np.where(arrived, self._waits % 1, self._waits + 1)
                actions, record.group_sizes[:, t] = self._giving_way(states, planned, self._waits)
            earned, _ = simulation.advance(actions, self._slips.random(states.shape))
            record.states[:, t + 1] = simulation.states
            record.actions[:, t] = actions
            record.rewards[:, t] = earned.sum(axis=1)
            record.blocked[:, t] = simulation.blocked
            record.gave_way[:, t] = actions != planned
        return record
