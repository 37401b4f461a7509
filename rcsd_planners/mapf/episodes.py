"""Let a pilot drive the simulation, and record all that happens."""

from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.model.agents import Whereabouts
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.mapf.adapter.fleet import StateReader
from rcsd_planners.mapf.adapter.pilots import Outset, PilotMaker
from rcsd_planners.runtime.progress import track


@dataclass(frozen=True)
class Episodes:
    """Tables are (episodes, steps, agents), but the first three have one more step, and `rewards` is a total.

    `goals` are the model's, and -1 for none. `Choice` explains `rested`, `gave_way` and `group_sizes`.
    """

    modes: Ints
    cells: Ints
    goals: Ints
    actions: Ints
    rewards: Floats
    stops: Bools
    rested: Bools
    blocked: Bools
    gave_way: Bools
    group_sizes: Ints

    def being_served(self, model: FactoredMDP) -> Bools:
        """Say who makes a stop in each step, or dwells at one."""
        return self.stops | (model.has_orders & (self.goals[:, :-1] < 0))


class Driver:
    """Drives some episodes side by side, from the model's start."""

    def __init__(self, model: FactoredMDP, make_pilot: PilotMaker, episodes: int, seed: int, *, solid: bool) -> None:
        self._simulation = Simulation(model, episodes, max_cycles=None, solid=solid)
        self._simulation.restart(model.start)
        self._slips, draws, ties = np.random.default_rng(seed).spawn(3)
        self._pilot = make_pilot(Outset(model, episodes, solid, draws, ties))
        self._reader = StateReader(model)
        self._has_errands = model.has_errands
        self._has_orders = model.has_orders

    def drive(self, steps: int, label: str = "simulating") -> Episodes:
        """Go on for so many steps, and return their record."""
        simulation = self._simulation
        episodes, n_agents = simulation.states.shape
        shape = episodes, steps, n_agents
        modes, cells, goals = np.empty((3, episodes, steps + 1, n_agents), dtype=np.int32)
        record = Episodes(
            modes=modes,
            cells=cells,
            goals=goals,
            actions=np.empty(shape, dtype=np.int32),
            rewards=np.empty((episodes, steps)),
            stops=np.empty(shape, dtype=bool),
            rested=np.empty(shape, dtype=bool),
            blocked=np.empty(shape, dtype=bool),
            gave_way=np.empty(shape, dtype=bool),
            group_sizes=np.empty(shape, dtype=np.int16),
        )
        whereabouts = self._note_states(record, 0)
        for t in track(range(steps), label):
            states = simulation.states
            choice = self._pilot(simulation.step_count, states, self._reader.moment(whereabouts))
            earned, _ = simulation.advance(choice.actions, self._slips.random(states.shape))
            whereabouts = self._note_states(record, t + 1)
            record.actions[:, t] = choice.actions
            record.rewards[:, t] = earned.sum(axis=1)
            record.rested[:, t] = choice.rested
            record.blocked[:, t] = simulation.blocked
            record.gave_way[:, t] = choice.gave_way
            record.group_sizes[:, t] = choice.group_sizes
        # An order is done by the step that ends on its goal, and any other errand by the step that begins there.
        stands_on = np.where(self._has_orders, cells[:, 1:], cells[:, :-1])
        record.stops[:] = (stands_on == goals[:, :-1]) & self._has_errands
        return record

    def _note_states(self, record: Episodes, t: int) -> Whereabouts:
        whereabouts = self._reader.kinds.locate(self._simulation.states)
        record.modes[:, t], record.cells[:, t], record.goals[:, t] = whereabouts
        return whereabouts
