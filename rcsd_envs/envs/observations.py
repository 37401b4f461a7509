"""What learners see: the joint state as float32 features, followed, for an agent, by a one-hot of who is looking.

With the kind "local", an agent sees its surroundings instead, and the joint state keeps the model's usual features.
"""

import numpy as np
from gymnasium.spaces import Box

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.model.factored_mdp import FactoredMDP

_KINDS = ("one_hot", "coordinates", "local")
_VIEW_RADIUS = 5
_MARGIN = 0.05  # Coordinates stay clear of 0, which stands for a hidden agent, or for no goal.


class Encoder:
    """Turns batches of local states, (copies, agents), into features."""

    def __init__(self, model: FactoredMDP, kind: str | None = None, view_radius: int | None = None) -> None:
        usual = model.scene.default_observation if model.scene else "one_hot"
        self.kind, self.view_radius = kind or usual, view_radius
        if self.kind not in _KINDS:
            raise RcsdError(unknown_name("observation", kind, _KINDS))
        self._local = None
        if self.kind == "local":
            from rcsd_envs.envs.local_views import LocalViews

            self._local = LocalViews(model, _VIEW_RADIUS if view_radius is None else view_radius)
        elif view_radius is not None:
            raise RcsdError("view_radius goes with observation='local'")
        self._one_hot = (usual if self._local else self.kind) == "one_hot"
        self._first_state = offsets(model.n_states)[:-1]
        self._agents = np.arange(model.n_agents)
        self._identity = np.eye(model.n_agents, dtype=np.float32)
        if self._one_hot:
            self._owner = np.repeat(self._agents, model.n_states)
        else:
            positions = np.concatenate([model.positions(i) for i in range(model.n_agents)])
            extent = np.ptp(positions, axis=0)
            unit = (positions - positions.min(axis=0)) / np.where(extent > 0, extent, 1)
            self._coordinates = (_MARGIN + (1 - 2 * _MARGIN) * unit).astype(np.float32)
            if any(agent.goals is not None for agent in model.agents):
                goals = np.concatenate([agent.state_goals() for agent in model.agents])
                places = self._coordinates[goals + self._first_state.repeat(model.n_states)] * (goals >= 0)[:, None]
                self._coordinates = np.hstack([self._coordinates, places])
            self._owner = np.repeat(self._agents, self._coordinates.shape[1])
        self.state_size = len(self._owner)
        self.observation_size = self._local.size if self._local else self.state_size + model.n_agents

    def state_space(self) -> Box:
        return Box(0, 1, (self.state_size,), np.float32)

    def observation_space(self) -> Box:
        return Box(0, 1, (self.observation_size,), np.float32)

    def states(self, states: Ints) -> Floats:
        """Return the joint state's features, (copies, state_size)."""
        cells = states + self._first_state
        if not self._one_hot:
            return self._coordinates[cells].reshape(len(states), -1)
        features = np.zeros((len(states), self.state_size), dtype=np.float32)
        features[np.arange(len(states))[:, None], cells] = 1
        return features

    def observations(self, states: Ints, labels: Ints | None = None, viewers: slice | Ints = slice(None)) -> Floats:
        """Return (copies, viewers, observation_size). With team labels, other teams' features are 0."""
        if self._local:
            return self._local(states, labels, self._agents[viewers])
        identity = self._identity[viewers]
        seen = np.empty((len(states), len(identity), self.observation_size), dtype=np.float32)
        seen[:, :, : self.state_size] = self.states(states)[:, None]
        seen[:, :, self.state_size :] = identity
        if labels is not None:
            seen[:, :, : self.state_size] *= labels[viewers, None] == labels[self._owner]
        return seen
