"""What an agent sees around itself, in a size that depends on neither the floor nor the fleet."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.views.sight import Reach
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import require_at_most
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.model.metrics import Metric
from rcsd_envs.model.scenes import Scene
from rcsd_envs.validation import whole_number

if TYPE_CHECKING:
    from rcsd_envs.envs.views.local_writer import OwnFeatures

_WALLS, _SITES = range(2)
_N_PLANES = 4
_N_OWN = 9
_USUAL_RADIUS = 5
_MAX_RADIUS = 100


class LocalView:
    """Four square planes, row by row with the agent in the middle, and then nine numbers about the agent itself.

    docs/environments.md says what each holds.
    """

    bounds = 0.0, 1.0

    def __init__(self, models: Sequence[FactoredMDP], radius: float | None) -> None:
        scenes = [model.scene for model in models if model.scene is not None]
        if len(scenes) < len(models):
            raise RcsdError("observation='local' needs a floor, and this model has none; use 'coordinates'")
        self._radius = _USUAL_RADIUS if radius is None else whole_number("view_radius", radius)
        require_at_most("cells of view_radius", self._radius, _MAX_RADIUS, "use a smaller one, or 'coordinates'")
        self.reach = Reach.of(models, self._radius, Metric("chebyshev"))
        self.size = _N_PLANES * (2 * self._radius + 1) ** 2 + _N_OWN
        self._floors = _floor_planes(scenes, self._radius)
        self._kinds = Kinds(*models)
        places = np.concatenate([agent.moves.positions for agent in self._kinds.agents]).astype(np.int32)
        self._places = np.pad(places, ((0, 0), (0, 2 - places.shape[1])))

    @functools.cached_property
    def _own_features(self) -> "OwnFeatures":
        from rcsd_envs.envs.views.local_writer import OwnFeatures

        return OwnFeatures(self._kinds)

    def __call__(self, states: Ints, instances: Ints, labels: Ints, viewers: Ints) -> Floats:
        """Return (copies, viewers, size). With team labels, only a viewer's own team is visible."""
        from rcsd_envs.envs.views.local_writer import write_windows

        where = self._kinds.locate(states, instances)
        places = self._places.take(self._kinds.first_cell[instances] + where.cell, axis=0)
        features = np.zeros((*states.shape, _N_OWN), dtype=np.float32)
        self._own_features.fill(states, instances, where, features)
        seen = np.empty((len(states), len(viewers), self.size), dtype=np.float32)
        write_windows(self._floors, self._radius, instances, places, features, labels, viewers, seen)
        return seen


def _floor_planes(scenes: Sequence[Scene], margin: int) -> Floats:
    """Return each floor's walls and sites, all in one size, with a margin of wall around them."""
    height, width = np.max([scene.free.shape for scene in scenes], axis=0) + 2 * margin
    planes = np.zeros((len(scenes), 2, height, width), dtype=np.float32)
    planes[:, _WALLS] = 1
    for scene, floor in zip(scenes, planes[:, :, margin:, margin:], strict=True):
        floor[_WALLS, : len(scene.free), : scene.free.shape[1]] = ~scene.free
        x, y = np.concatenate([scene.sites, scene.ports]).T
        floor[_SITES, y, x] = 1
    return planes
