"""What learners see: each agent's observation, and the joint state for a critic, as float32 features."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.views.blocks import Blocks, coordinate_blocks, ego_blocks, one_hot_blocks
from rcsd_envs.envs.views.local import LocalView
from rcsd_envs.envs.views.own_task import TaskView
from rcsd_envs.envs.views.sight import Reach, seeing_groups
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.model.factored_mdp import FactoredMDP


class AgentView(Protocol):
    """A kind of observation: its `size`, its lowest and highest `bounds`, how far it sees, and how it is written."""

    size: int
    reach: Reach | None

    @property
    def bounds(self) -> tuple[Any, Any]: ...

    def __call__(self, states: Ints, instances: Ints, labels: Ints, viewers: Ints) -> Floats:
        """Return (copies, viewers, size). A viewer sees only those with its own label."""


KINDS: dict[str, Callable[[Sequence[FactoredMDP], float | None], AgentView]] = {
    "one_hot": one_hot_blocks,
    "coordinates": coordinate_blocks,
    "ego": ego_blocks,
    "local": LocalView,
    "task": TaskView,
}


def own_kind(model: FactoredMDP) -> str | None:
    """Return the kind of observation that is a part of a task, if one is."""
    return model.setup.observation or ("task" if model.sights else None)


class Encoder:
    """Turns batches of local states, (copies, agents), into features.

    It serves a model, and any `others` whose encoders have the same `layout`. It is told which each copy runs.
    A view that is not made of whole states leaves the joint state its usual features, or those of `state_kind`.
    """

    def __init__(
        self,
        model: FactoredMDP,
        kind: str | None = None,
        view_radius: float | None = None,
        state_kind: str | None = None,
        others: Sequence[FactoredMDP] = (),
    ) -> None:
        models = model, *others
        usual = model.scene.default_observation if model.scene else "one_hot"
        self.model = model
        self.kind = kind or own_kind(model) or usual
        self.view_radius = model.setup.view_radius if view_radius is None else view_radius
        if not isinstance(self.kind, str) or self.kind not in KINDS:
            raise RcsdError(unknown_name("observation", kind, KINDS))
        self._agents = np.arange(model.n_agents)
        self._view = view = KINDS[self.kind](models, self.view_radius)

        self.shows_whole_states = isinstance(view, Blocks)
        self.state_kind = self.kind if self.shows_whole_states else state_kind or usual
        if isinstance(view, Blocks):
            self._of_state = view
        else:
            self._of_state = (one_hot_blocks if self.state_kind == "one_hot" else coordinate_blocks)(models, None)
        self.state_size = self._of_state.state_size
        self.observation_size = view.size
        sizes = model.n_states if self.state_kind == "one_hot" or self.kind == "task" else None
        widths = model.sights and (model.sights.own_blocks.shape[1], model.sights.blocks.shape[1])
        self.layout = self.state_size, view.size, sizes, widths, tuple(getattr(view, "turns", ()))

    def state_space(self) -> Box:
        return _space(self.state_size, self._of_state.bounds, f"{self.state_kind!r} states")

    def observation_space(self) -> Box:
        # A local view's radius is told by its size.
        within = "" if self.view_radius is None or self.kind == "local" else f" within {self.view_radius:g}"
        alone = "" if self.model.setup.sees_others else " of itself alone"
        return _space(self.observation_size, self._view.bounds, f"{self.kind!r} observations{within}{alone}")

    def states(self, states: Ints, instances: Ints | None = None) -> Floats:
        """Return the joint state's features, (copies, state_size)."""
        return self._of_state.states(*_as_batch(states, instances))

    def observations(
        self,
        states: Ints,
        labels: Ints | None = None,
        viewers: slice | Ints = slice(None),
        instances: Ints | None = None,
    ) -> Floats:
        """Return (copies, viewers, observation_size). With team labels, other teams are hidden."""
        return self._view(*_as_batch(states, instances), self._labels(labels), self._agents[viewers])

    def groups(self, labels: Ints | None = None) -> Ints:
        """Return a label for each group of agents that can ever see each other, in the first instance."""
        return seeing_groups(self.model, self._labels(labels), self._view.reach, by_sights=self.kind == "task")

    def translated(self, observations: Floats, into: "Encoder") -> Floats:
        """Return some agents' observations, (batch, size), as another encoder of the same model would give them."""
        try:
            if not isinstance(self._view, Blocks):
                raise RcsdError("they do not show whole states")
            states, visible, viewers = self._view.read(observations)
        except RcsdError as error:
            kinds = (kind_of_space(encoder.observation_space()) for encoder in (self, into))
            raise RcsdError("these are {}, and cannot be turned into {}: {}".format(*kinds, error)) from None
        views, which = np.unique(np.column_stack([viewers, visible]), axis=0, return_inverse=True)
        translated = np.empty((len(observations), into.observation_size), dtype=np.float32)
        for number, view in enumerate(views):
            rows = which.ravel() == number
            translated[rows] = into.observations(states[rows], view[1:], view[:1])[:, 0]
        return translated

    def _labels(self, labels: Ints | None) -> Ints:
        if not self.model.setup.sees_others:
            return self._agents
        return 0 * self._agents if labels is None else np.array(labels, dtype=np.int64)


def _as_batch(states: Ints, instances: Ints | None) -> tuple[Ints, Ints]:
    """Compiled code takes one type of array."""
    states = np.require(states, np.int64, ["C", "W"])
    return states, np.zeros(len(states), dtype=np.int64) if instances is None else instances


def kind_of_space(space: Any) -> str | None:
    """Return what one of our spaces holds. A model that is saved with its space still knows this."""
    return getattr(space, "rcsd_kind", None)


def _space(size: int, bounds: tuple[Any, Any], kind: str) -> Box:
    space = Box(*bounds, (size,), np.float32)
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
