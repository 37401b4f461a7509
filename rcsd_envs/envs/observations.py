"""What learners see: the joint state as float32 features, followed, for an agent, by a one-hot of who is looking."""

import numpy as np
from gymnasium.spaces import Box

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.model.factored_mdp import FactoredMDP

_KINDS = ("one_hot", "coordinates")
_MARGIN = 0.05  # Coordinates stay clear of 0, which stands for a hidden agent, or for no goal.


class Encoder:
    """Turns batches of local states, (copies, agents), into features."""

    def __init__(self, model: FactoredMDP, kind: str | None = None) -> None:
        self.kind = kind or (model.scene.default_observation if model.scene else "one_hot")
        if self.kind not in _KINDS:
            raise RcsdError(unknown_name("observation", kind, _KINDS))
        self._first_state = offsets(model.n_states)[:-1]
        self._agents = np.arange(model.n_agents)
        self._identity = np.eye(model.n_agents, dtype=np.float32)
        if self.kind == "one_hot":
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
        self.observation_size = self.state_size + model.n_agents

    def state_space(self) -> Box:
        return Box(0, 1, (self.state_size,), np.float32)

    def observation_space(self) -> Box:
        return Box(0, 1, (self.observation_size,), np.float32)

    def states(self, states: Ints) -> Floats:
        """Return the joint state's features, (copies, state_size)."""
        cells = states + self._first_state
        if self.kind == "coordinates":
            return self._coordinates[cells].reshape(len(states), -1)
        features = np.zeros((len(states), self.state_size), dtype=np.float32)
        features[np.arange(len(states))[:, None], cells] = 1
        return features

    def observations(self, states: Ints, labels: Ints | None = None, viewers: slice | Ints = slice(None)) -> Floats:
        """Return (copies, viewers, observation_size). With team labels, other teams' features are 0."""
        identity = self._identity[viewers]
        seen = np.empty((len(states), len(identity), self.observation_size), dtype=np.float32)
        seen[:, :, : self.state_size] = self.states(states)[:, None]
        seen[:, :, self.state_size :] = identity
        if labels is not None:
            seen[:, :, : self.state_size] *= labels[viewers, None] == labels[self._owner]
        return seen
