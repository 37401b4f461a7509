"""What an agent sees from its own seat: itself first, so that agents who share a network need not find themselves."""

import copy
from collections.abc import Sequence

import numpy as np

from rcsd_envs.arrays import Floats, Ints, stacked_starts
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Agent

_MOST_ONE_HOT_CELLS = 1024  # On a larger floor, a block holds coordinates.


class EgoViews:
    """A block for each agent: the viewer's, its teammates' in rotation from it, and zeros for the hidden ones.

    A one-hot of who is looking comes last. A state fills a few `columns` of its block with its `values`.
    """

    def __init__(self, model: FactoredMDP, coordinates: Floats) -> None:
        self._n_agents = model.n_agents
        self.first_state = model.first_states[None]
        n_cells = max(agent.n_cells for agent in model.distinct)
        if model.scene is not None and n_cells > _MOST_ONE_HOT_CELLS:
            self._block = coordinates.shape[1]
            self.columns: Ints = np.broadcast_to(np.arange(self._block), coordinates.shape)
            self.values = coordinates
        else:
            places = np.concatenate([_cell_goal_and_visit(agent) for agent in model.distinct])
            n_visits = int(places[:, 2].max()) + 1
            n_parts = 3 if n_visits else 2 if any(agent.goals is not None for agent in model.distinct) else 1
            places = places[:, :n_parts]
            self._block = min(n_parts, 2) * n_cells + n_visits
            self.columns = np.maximum(places, 0) + n_cells * np.arange(n_parts)
            self.values = (places >= 0).astype(np.float32)
        self.state_size = model.n_agents * self._block
        self.size = self.state_size + model.n_agents

    @classmethod
    def stacked(cls, instances: Sequence["EgoViews"]) -> "EgoViews":
        joined = copy.copy(instances[0])
        sizes = [len(own.values) for own in instances]
        joined.first_state = stacked_starts([own.first_state for own in instances], sizes)
        joined.columns = np.concatenate([own.columns for own in instances])
        joined.values = np.concatenate([own.values for own in instances])
        return joined

    def states(self, states: Ints, instances: Ints | int) -> Floats:
        """Return the blocks in the agents' own order, (copies, state_size)."""
        return self(states, instances, None, np.zeros(1, dtype=int))[:, 0, : self.state_size].copy()

    def __call__(self, states: Ints, instances: Ints | int, labels: Ints | None, viewers: Ints) -> Floats:
        """Return (copies, viewers, size). With team labels, only a viewer's own team is visible."""
        rotation = (viewers[:, None] + np.arange(self._n_agents)) % self._n_agents
        visible = np.ones(rotation.shape, dtype=bool) if labels is None else labels[rotation] == labels[viewers, None]
        viewer = np.nonzero(visible)[0]
        seat = (visible.cumsum(axis=1) - 1)[visible]
        shown = (states + self.first_state[instances])[:, rotation[visible]]

        seen = np.zeros((len(states), len(viewers), self.size), dtype=np.float32)
        copies = np.arange(len(states))[:, None, None]
        seen[copies, viewer[:, None], self._block * seat[:, None] + self.columns[shown]] = self.values[shown]
        seen[:, np.arange(len(viewers)), self.state_size + viewers] = 1
        return seen


def _cell_goal_and_visit(agent: Agent) -> Ints:
    """No goal is -1, and so is the first visit to a stop."""
    return np.column_stack([np.arange(agent.n_states) % agent.n_cells, agent.state_goals(), agent.state_visits() - 1])
