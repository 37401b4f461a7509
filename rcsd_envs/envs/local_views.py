"""What an agent sees around itself, in a size that depends on neither the floor nor the fleet."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rcsd_envs.arrays import Floats, Ints, stacked_starts
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import require_at_most
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Agent
from rcsd_envs.model.routes import Routes
from rcsd_envs.validation import whole_number

_WALLS, _SITES, _AGENTS, _CALLERS = range(4)
_N_PLANES = 4
_N_OWN = 9
_CROWD = 4
_HALF_WAY = 5
_MAX_RADIUS = 100


class LocalViews:
    """Four square planes, row by row with the agent in the middle, and then nine numbers about the agent itself.

    docs/environments.md says what each holds.
    """

    def __init__(self, model: FactoredMDP, radius: int) -> None:
        if (scene := model.scene) is None:
            raise RcsdError("observation='local' needs a floor, and this model has none; use 'coordinates'")
        self._radius = whole_number("view_radius", radius)
        require_at_most("cells of view_radius", self._radius, _MAX_RADIUS, "use a smaller one, or 'coordinates'")
        self._side = 2 * self._radius + 1
        self.size = _N_PLANES * self._side**2 + _N_OWN
        floor = np.zeros((2, *scene.free.shape), dtype=np.float32)
        floor[_WALLS] = ~scene.free
        x, y = np.concatenate([scene.sites, scene.ports]).T
        floor[_SITES, y, x] = 1
        self.floors = _walled(floor, (self._radius,) * 2, (self._radius,) * 2)[None]
        self.first_state = model.first_states[None]
        places = np.concatenate([agent.positions for agent in model.distinct]).astype(np.int32)
        self.places = np.pad(places, ((0, 0), (0, 2 - places.shape[1])))
        self.features = np.concatenate([_own_features(agent) for agent in model.distinct])

    @classmethod
    def stacked(cls, instances: Sequence["LocalViews"]) -> "LocalViews":
        joined = copy.copy(instances[0])
        floors = [own.floors[0] for own in instances]
        _, height, width = np.max([floor.shape for floor in floors], axis=0)
        joined.floors = np.array(
            [_walled(own, (0, height - own.shape[1]), (0, width - own.shape[2])) for own in floors]
        )
        sizes = [len(own.places) for own in instances]
        joined.first_state = stacked_starts([own.first_state for own in instances], sizes)
        joined.places = np.concatenate([own.places for own in instances])
        joined.features = np.concatenate([own.features for own in instances])
        return joined

    def __call__(self, states: Ints, instances: Ints | int, labels: Ints | None, viewers: Ints) -> Floats:
        """Return (copies, viewers, size). With team labels, only a viewer's own team is visible."""
        cells, side = states + self.first_state[instances], self._side
        here = self.places[cells[:, viewers]]
        planes = np.zeros((len(states), len(viewers), _N_PLANES, side, side), dtype=np.float32)
        windows = sliding_window_view(self.floors, (side, side), axis=(2, 3))
        planes[:, :, :2] = windows[np.reshape(instances, (-1, 1)), :, here[..., 1], here[..., 0]]

        visible = viewers[:, None] != np.arange(states.shape[1])
        viewer, other = np.nonzero(visible if labels is None else visible & (labels[viewers, None] == labels))
        dx, dy = (self.places[cells[:, other], axis] - here[:, viewer, axis] + self._radius for axis in (0, 1))
        copies, pair = np.nonzero((dx >= 0) & (dx < side) & (dy >= 0) & (dy < side))
        own = self.features[cells[copies, other[pair]]]
        place = copies, viewer[pair], dy[copies, pair], dx[copies, pair]
        for plane, amount in ((_AGENTS, 1), (_CALLERS, own[:, 1] * own[:, 2])):
            np.add.at(planes[:, :, plane], place, amount / _CROWD)
        flat = np.minimum(planes, 1, out=planes).reshape(len(states), len(viewers), -1)
        return np.concatenate([flat, self.features[cells[:, viewers]]], axis=2)


def _walled(floor: Floats, rows: tuple[int, int], columns: tuple[int, int]) -> Floats:
    """Add so many rows and columns of wall before and after a floor's planes."""
    larger = np.pad(floor, ((0, 0), rows, columns))
    larger[_WALLS] = np.pad(floor[_WALLS], (rows, columns), constant_values=1)
    return larger


def _own_features(agent: Agent) -> Floats:
    """By state: on an errand, called, on the goal, which four moves lead to it, how far it is, and paid to stay."""
    features = np.zeros((agent.n_states, _N_OWN), dtype=np.float32)
    features[:, 8] = agent.reward.max(axis=1) > 0
    if agent.goals is not None:
        routes = Routes(agent)
        by_mode = features.reshape(len(agent.goals), agent.n_cells, _N_OWN)
        for own, goal in zip(by_mode, agent.goals, strict=True):
            if goal >= 0:
                left = routes.moves_left(agent.positions[goal])
                own[:, int(agent.has_calls)] = own[goal, 2] = 1
                own[:, 3:7] = left[routes.landing[:, 1:]] < left[:, None]
                own[:, 7] = 1 - _HALF_WAY / (_HALF_WAY + left)
        features[:, 0] /= 1 + agent.state_visits()
    return features
