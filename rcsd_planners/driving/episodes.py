"""Run a policy in the simulation, and record all that happens."""

from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import FleetGoals
from rcsd_planners.driving.actors import Actor
from rcsd_planners.driving.giving_way import GivingWay
from rcsd_planners.driving.guidance import fleet_guidance
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track


@dataclass(frozen=True)
class Episodes:
    """Tables are (episodes, steps, agents), but `states` and `goals` have one more step, and `rewards` is a total.

    A robot `gave_way` if it took another action than its plan's, and it `rested` if its plan was to stand still.
    `group_sizes` count the robots that had to agree.
    """

    states: Ints
    goals: Ints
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
    ) -> None:
        self._simulation = Simulation(model, episodes, max_cycles=None, solid=solid)
        self._simulation.restart(model.start)
        self._slips, self._draws, ties = np.random.default_rng(seed).spawn(3)
        self._actor = Actor(policy)
        self._goals = FleetGoals(model.distinct, model.kinds)
        self._has_errands = model.has_errands
        self._has_orders = model.has_orders
        self.guidance = fleet_guidance(model, policy.move_costs) if solid else None
        self._giving_way = None
        if self.guidance and give_way:
            self._giving_way = GivingWay(model, self.guidance, ties, on_lanes=policy.move_costs is not None)
        self._waits = ties.random((episodes, model.n_agents))  # the steps since the last stop, and a fraction for ties

    def drive(self, steps: int) -> Episodes:
        """Go on for so many steps, and return their record."""
        simulation = self._simulation
        episodes, n_agents = simulation.states.shape
        shape = episodes, steps, n_agents
        record = Episodes(
            states=np.empty((episodes, steps + 1, n_agents), dtype=np.int32),
            goals=np.empty((episodes, steps + 1, n_agents), dtype=np.int32),
            actions=np.empty(shape, dtype=np.int32),
            rewards=np.empty((episodes, steps)),
            stops=np.empty(shape, dtype=bool),
            rested=np.zeros(shape, dtype=bool),
            blocked=np.empty(shape, dtype=bool),
            gave_way=np.empty(shape, dtype=bool),
            group_sizes=np.ones(shape, dtype=np.int16),
        )
        cells, goals = self._note_states(record, 0)
        for t in track(range(steps), "driving"):
            states = simulation.states
            actions = planned = self._actor.act(states, simulation.step_count, self._draws)
            is_held = self._has_orders & ((goals < 0) | (goals == cells))
            if simulation.floor:
                record.rested[:, t] = is_held | (simulation.floor.landing[cells, planned] == cells)
            errands = np.where(self._has_errands, goals, -1)
            if self._giving_way:
                actions, record.group_sizes[:, t] = self._giving_way(states, errands, planned, self._waits, is_held)
            earned, _ = simulation.advance(actions, self._slips.random(states.shape))
            began = cells
            cells, goals = self._note_states(record, t + 1)

            stops = np.where(self._has_orders, cells, began) == errands
            arrived = stops | (record.rested[:, t] & (errands < 0))
            self._waits = np.where(arrived, self._waits % 1, self._waits + 1)
            record.stops[:, t] = stops
            record.actions[:, t] = actions
            record.rewards[:, t] = earned.sum(axis=1)
            record.blocked[:, t] = simulation.blocked
            record.gave_way[:, t] = actions != planned
        return record

    def _note_states(self, record: Episodes, t: int) -> tuple[Ints, Ints]:
        """Record where the robots are and where they are bound, and return those cells."""
        cells, goals = self._goals.cells_and_goals(self._simulation.states)
        record.states[:, t] = self._simulation.states
        record.goals[:, t] = goals
        return cells, goals
