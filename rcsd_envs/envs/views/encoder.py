"""What learners see: the joint state as float32 features, followed, for an agent, by a one-hot of who is looking.

With the kind "ego", each agent sees itself first. With "local", it sees its surroundings instead, and the joint state
keeps the model's usual features.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from rcsd_envs.arrays import Bools, Floats, Ints, offsets
from rcsd_envs.envs.views.blocks import EgoViews
from rcsd_envs.envs.views.coordinates import Coordinates
from rcsd_envs.envs.views.local import LocalViews
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.limits import require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP

KINDS = ("one_hot", "coordinates", "ego", "local")
_VIEW_RADIUS = 5
_BYTES_PER_FEATURE = 32  # of a one-hot state: whose it is, its space's bounds, and one observation


class Encoder:
    """Turns batches of local states, (copies, agents), into features.

    It serves a model, and any `others` whose encoders have the same `layout`. It is told which each copy runs.
    """

    def __init__(
        self,
        model: FactoredMDP,
        kind: str | None = None,
        view_radius: int | None = None,
        state_kind: str | None = None,
        others: Sequence[FactoredMDP] = (),
    ) -> None:
        models = model, *others
        usual = model.scene.default_observation if model.scene else "one_hot"
        self.model = model
        self.kind = kind or usual
        self.view_radius = view_radius
        if self.kind not in KINDS:
            raise RcsdError(unknown_name("observation", kind, KINDS))
        if view_radius is not None and self.kind != "local":
            raise RcsdError("view_radius goes with observation='local'")
        self._agents = np.arange(model.n_agents)
        self.state_kind = (state_kind or usual) if self.kind == "local" else self.kind
        self._of_state: EgoViews | _FixedViews
        if self.kind == "ego":
            self._of_state = EgoViews(models)
        else:
            self._of_state = _FixedViews(models, one_hot=self.state_kind == "one_hot")
        self._of_agents: EgoViews | _FixedViews | LocalViews = self._of_state
        if self.kind == "local":
            self._of_agents = LocalViews(models, _VIEW_RADIUS if view_radius is None else view_radius)
        self.state_size = self._of_state.state_size
        self.observation_size = self._of_agents.size
        self.layout = self.state_size, self.observation_size, model.n_states if self.state_kind == "one_hot" else None

    def state_space(self) -> Box:
        return _space(self.state_size, f"{self.state_kind!r} states")

    def observation_space(self) -> Box:
        return _space(self.observation_size, f"{self.kind!r} observations")

    def states(self, states: Ints, instances: Ints | int = 0) -> Floats:
        """Return the joint state's features, (copies, state_size)."""
        return self._of_state.states(states, instances)

    def observations(
        self, states: Ints, labels: Ints | None = None, viewers: slice | Ints = slice(None), instances: Ints | int = 0
    ) -> Floats:
        """Return (copies, viewers, observation_size). With team labels, other teams are hidden."""
        return self._of_agents(states, instances, labels, self._agents[viewers])

    def translated(self, observations: Floats, into: "Encoder") -> Floats:
        """Return some agents' observations, (batch, size), as another encoder of the same model would give them."""
        if not isinstance(self._of_agents, _FixedViews):
            raise RcsdError(f"these observations are {self.kind!r}, and cannot be turned into {into.kind!r} ones")
        states, visible, viewers = self._of_agents.read(observations)
        views, which = np.unique(np.column_stack([viewers, visible]), axis=0, return_inverse=True)
        translated = np.empty((len(observations), into.observation_size), dtype=np.float32)
        for number, view in enumerate(views):
            rows = which.ravel() == number
            translated[rows] = into.observations(states[rows], view[1:], view[:1])[:, 0]
        return translated


def kind_of_space(space: Any) -> str | None:
    """Return what one of our spaces holds. A model that is saved with its space still knows this."""
    return getattr(space, "rcsd_kind", None)


def _space(size: int, kind: str) -> Box:
    space = Box(0, 1, (size,), np.float32)
    vars(space)["rcsd_kind"] = kind
    return space


class Labelled(np.ndarray):
    """Observations that name their `encoder`, so that a learner can tell their kind, whatever function holds it."""

    encoder: Encoder | None

    @classmethod
    def of(cls, observations: Floats, encoder: Encoder) -> "Labelled":
        labelled = observations.view(cls)
        labelled.encoder = encoder
        return labelled

    def __array_finalize__(self, source: Any) -> None:
        self.encoder = getattr(source, "encoder", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """A sum of them all is a plain number."""
        return np.asarray(array)[()] if return_scalar else super().__array_wrap__(array, context, return_scalar)


class _FixedViews:
    """Every agent's features stand in one place, whoever is looking."""

    def __init__(self, models: Sequence[FactoredMDP], *, one_hot: bool) -> None:
        model = models[0]
        self._first_state = offsets(model.n_states)[:-1]
        self._identity = np.eye(model.n_agents, dtype=np.float32)
        self._coordinates = None if one_hot else Coordinates(models)
        if one_hot:
            size = (_BYTES_PER_FEATURE + 4 * model.n_agents) * sum(model.n_states)
            require_memory(f"observing {sum(model.n_states):,} states as one-hots", size, "use another observation")
        widths = model.n_states if self._coordinates is None else self._coordinates.width
        self._owner = np.repeat(np.arange(model.n_agents), widths)
        self.state_size = len(self._owner)
        self.size = self.state_size + model.n_agents

    def states(self, states: Ints, instances: Ints | int) -> Floats:
        if self._coordinates is not None:
            return self._coordinates(states, instances).reshape(len(states), -1)
        rows = states + self._first_state
        features = np.zeros((len(states), self.state_size), dtype=np.float32)
        features[np.arange(len(states))[:, None], rows] = 1
        return features

    def __call__(self, states: Ints, instances: Ints | int, labels: Ints | None, viewers: Ints) -> Floats:
        seen = np.empty((len(states), len(viewers), self.size), dtype=np.float32)
        seen[:, :, : self.state_size] = self.states(states, instances)[:, None]
        seen[:, :, self.state_size :] = self._identity[viewers]
        if labels is not None:
            seen[:, :, : self.state_size] *= labels[viewers, None] == labels[self._owner]
        return seen

    def read(self, observations: Floats) -> tuple[Ints, Bools, Ints]:
        """Return the states that some observations show, which agents are visible in each, and who is looking."""
        blocks = [observations[:, np.flatnonzero(self._owner == agent)] for agent in range(len(self._identity))]
        if self._coordinates is None:
            states = [block.argmax(axis=1) for block in blocks]
        else:
            states = [self._coordinates.nearest_states(agent, block) for agent, block in enumerate(blocks)]
        visible = np.column_stack([block.any(axis=1) for block in blocks])
        return np.column_stack(states), visible, observations[:, self.state_size :].argmax(axis=1)
