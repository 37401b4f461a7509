"""What an agent sees from its own seat: itself first, so that agents who share a network need not find themselves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.views.coordinates import Coordinates
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds

_MOST_ONE_HOT_CELLS = 1024  # On a larger floor, a block holds coordinates.


class EgoViews:
    """A block for each agent: the viewer's, its teammates' in rotation from it, and zeros for the hidden ones.

    A one-hot of who is looking comes last. A block has a one-hot of the cell, of any goal, and of any repeated visit.
    """

    def __init__(self, models: Sequence[FactoredMDP]) -> None:
        model = models[0]
        self._n_agents = model.n_agents
        self._kinds = Kinds(*models)
        self._n_cells = max(agent.n_cells for agent in model.distinct)
        self._visits = np.concatenate([agent.visits() for agent in self._kinds.agents])
        has_modes = any(agent.modes for agent in model.distinct)
        self._n_parts = 3 if self._visits.any() else 2 if has_modes else 1
        self._block = min(self._n_parts, 2) * self._n_cells + int(self._visits.max())
        self._coordinates = None
        if model.scene is not None and self._n_cells > _MOST_ONE_HOT_CELLS:
            self._coordinates = Coordinates(models)
            self._block = self._coordinates.width
        self.state_size = model.n_agents * self._block
        self.size = self.state_size + model.n_agents

    def states(self, states: Ints, instances: Ints | int) -> Floats:
        """Return the blocks in the agents' own order, (copies, state_size)."""
        return self(states, instances, None, np.zeros(1, dtype=int))[:, 0, : self.state_size].copy()

    def __call__(self, states: Ints, instances: Ints | int, labels: Ints | None, viewers: Ints) -> Floats:
        """Return (copies, viewers, size). With team labels, only a viewer's own team is visible."""
        rotation = (viewers[:, None] + np.arange(self._n_agents)) % self._n_agents
        visible = np.ones(rotation.shape, dtype=bool) if labels is None else labels[rotation] == labels[viewers, None]
        viewer = np.nonzero(visible)[0]
        seat = (visible.cumsum(axis=1) - 1)[visible]
        columns, values = (table[:, rotation[visible]] for table in self._entries(states, instances))

        seen = np.zeros((len(states), len(viewers), self.size), dtype=np.float32)
        copies = np.arange(len(states))[:, None, None]
        seen[copies, viewer[:, None], self._block * seat[:, None] + columns] = values
        seen[:, np.arange(len(viewers)), self.state_size + viewers] = 1
        return seen

    def _entries(self, states: Ints, instances: Ints | int) -> tuple[Ints, Any]:
        """Return the few columns of its block that each agent's state fills, and their values."""
        if self._coordinates is not None:
            values = self._coordinates(states, instances)
            return np.broadcast_to(np.arange(self._block), values.shape), values
        mode, cell, goal = self._kinds.locate(states, instances)
        # No goal is -1, and so is the first visit to a stop.
        parts = cell, goal, self._visits[self._kinds.first_mode[instances] + mode] - 1
        places = np.stack(parts[: self._n_parts], axis=2)
        return np.maximum(places, 0) + self._n_cells * np.arange(self._n_parts), places >= 0
