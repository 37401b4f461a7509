"""Robots that want the same cell settle it among themselves, starting from their plan's own choices.

This is talk between neighbours, whatever their teams. Running it on a policy's ranking of moves follows Veerapaneni and
others (arXiv 2403.20300).
"""

import numpy as np

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.envs.solid_floors import solid_floor
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.lone_agents import values_alone
from rcsd_planners.driving.inheritance import choose_cells
from rcsd_planners.threads import in_parallel

_TIE = 1e-9
_LEAST_URGENCY = 0.05  # of the mean, so that every robot's turn comes


class GivingWay:
    """A robot ranks its plan's action first, and the others by what they are worth to it alone.

    Its priority is its wait since its last stop, times what a lost step costs it: short rounds earn most.
    """

    def __init__(self, model: FactoredMDP, rng: np.random.Generator, threads: int) -> None:
        self._landing = solid_floor(model).landing
        self._first_state = offsets(model.n_states)[:-1]
        self._ranks = _ranks(model, threads)
        self._rng = rng
        self._urgency = _urgency(model)

    def __call__(self, states: Ints, planned: Ints, waits: Floats) -> tuple[Ints, Ints]:
        """Return the actions to take, and the size of the group that each robot was in. All are (episodes, agents)."""
        cells = states % len(self._landing)
        ranks = self._ranks[states + self._first_state] + self._rng.random((*states.shape, self._landing.shape[1]))
        np.put_along_axis(ranks, planned[..., None], -1, axis=2)
        preferred = ranks.argsort(axis=2)
        wishes = self._landing[cells[..., None], preferred]

        # A robot whose plan stands still makes room for the others.
        priorities = np.where(wishes[..., 0] == cells, -1, waits * self._urgency)
        targets, group_sizes = np.empty((2, *states.shape), dtype=np.int64)
        for episode, order in enumerate((-priorities).argsort(axis=1)):
            targets[episode], group_sizes[episode] = choose_cells(self._landing, cells[episode], wishes[episode], order)
        taken = (wishes == targets[..., None]).argmax(axis=2)
        return np.take_along_axis(preferred, taken[..., None], axis=2)[..., 0], group_sizes


def _urgency(model: FactoredMDP) -> Floats:
    """A step's delay puts off all that a robot has yet to earn."""
    future = np.array([values_alone(agent, model.gamma).max() - agent.reward.max() for agent in model.agents]).clip(0)
    return np.maximum(future, _LEAST_URGENCY * future.mean()) if future.any() else np.ones(model.n_agents)


def _ranks(model: FactoredMDP, threads: int) -> Ints:
    """Return, for all the agents' states in turn, how many actions are better than each."""

    def of_agent(index: int) -> Ints:
        agent = model.agents[index]
        later = (agent.kernel @ values_alone(agent, model.gamma)).reshape(agent.reward.shape)
        worth = agent.reward + model.gamma * later
        beaten = worth + _TIE * np.abs(worth)
        return np.sum([rival[:, None] > beaten for rival in worth.T], axis=0, dtype=np.int8)

    return np.concatenate(list(in_parallel(of_agent, range(model.n_agents), threads)))
