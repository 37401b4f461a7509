"""The compiled part of `local.py`: the nine numbers about an agent itself, and its window.

Import this late: it loads Numba.
"""

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled_in_place
from rcsd_envs.model.agents import Whereabouts
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.model.routes import Routes
from rcsd_envs.model.transitions import StepTables, local_reward, split, step_tables
from rcsd_envs.row_cache import RowCache

ON_ERRAND, CALLED, ON_GOAL, FIRST_MOVE, DISTANCE, PAID = 0, 1, 2, 3, 7, 8
_CROWD = 4  # agents on one cell, who show as 1
_HALF_WAY = 5  # moves, at which the distance shows as a half


class OwnFeatures:
    """The distances to a goal are found when some agent heads for it."""

    def __init__(self, kinds: Kinds) -> None:
        self._kinds = kinds
        self._tables = step_tables([(agent.moves, agent.modes) for agent in kinds.agents])
        n_modes = [len(agent.goals) for agent in kinds.agents]
        self._kind_of_mode = np.arange(len(n_modes)).repeat(n_modes)
        self._on_errand = np.concatenate([agent.has_errands / (1 + agent.visits()) for agent in kinds.agents])
        self._distances = RowCache(len(kinds.goals), int(kinds.n_cells.max()))

    def fill(self, states: Ints, instances: Ints, where: Whereabouts, features: Floats) -> None:
        """Write the features, (copies, agents, 9), over zeros."""
        kinds, has_goal = self._kinds.kind[instances], where.goal >= 0
        slots = np.full(states.shape, -1)
        modes = self._kinds.first_mode[instances] + where.mode
        slots[has_goal] = self._distances.slots(modes[has_goal], self._search)
        _describe(self._tables, self._on_errand, self._distances.rows, kinds, states, slots, features)

    def _search(self, modes: Ints, rows: Floats, slots: Ints) -> None:
        for kind in np.unique(self._kind_of_mode[modes]):
            agent, is_its = self._kinds.agents[kind], self._kind_of_mode[modes] == kind
            routes = Routes(agent)
            for goal, slot in zip(self._kinds.goals[modes[is_its]], slots[is_its], strict=True):
                rows[slot, : agent.n_cells] = routes.moves_left(agent.moves.positions[goal])


@compiled_in_place
def _describe(
    tables: StepTables, on_errand: Floats, distances: Floats, kinds: Ints, states: Ints, slots: Ints, features: Floats
) -> None:
    """Fill in the features. A goal's distances are in the row `slot`, which is negative where there is no goal."""
    for copy in range(len(states)):
        for i in range(states.shape[1]):
            kind, slot = tables.kinds[kinds[copy, i]], slots[copy, i]
            mode, cell = split(kind, states[copy, i])
            for action in range(kind.n_actions):
                if local_reward(tables, kind, mode, cell, action) > 0:
                    features[copy, i, PAID] = 1
            if slot < 0:
                continue
            features[copy, i, ON_ERRAND] = on_errand[kind.first_mode + mode]
            features[copy, i, CALLED] = on_errand[kind.first_mode + mode] == 0
            features[copy, i, ON_GOAL] = tables.modes[kind.first_mode + mode].goal == cell
            features[copy, i, DISTANCE] = 1 - _HALF_WAY / (_HALF_WAY + np.float64(distances[slot, cell]))
            for move in range(kind.n_actions - 1):  # Action 0 stays.
                row = kind.first_row + cell * kind.n_actions + 1 + move
                for entry in range(tables.row_start[row], tables.row_start[row + 1]):
                    if distances[slot, tables.successor[entry]] < distances[slot, cell]:
                        features[copy, i, FIRST_MOVE + move] = 1


@compiled_in_place
def write_windows(
    floors: Floats,
    radius: int,
    instances: Ints,
    places: Ints,
    features: Floats,
    labels: Ints,
    viewers: Ints,
    seen: Floats,
) -> None:
    """Fill `seen`, (copies, viewers, size). `floors` are each instance's two planes, with a margin of the radius."""
    side = 2 * radius + 1
    area = side * side
    for copy in range(len(places)):
        for k, viewer in enumerate(viewers):
            numbers, x, y = seen[copy, k], places[copy, viewer, 0], places[copy, viewer, 1]
            for line in range(2 * side):
                of_floor, into = floors[instances[copy], line // side, y + line % side, x:], numbers[line * side :]
                for column in range(np.uint64(side)):
                    into[column] = of_floor[column]
            for place in range(np.uint64(2 * area), np.uint64(4 * area)):
                numbers[place] = 0
            for other in range(len(labels)):
                dx, dy = places[copy, other, 0] - x + radius, places[copy, other, 1] - y + radius
                if other != viewer and labels[other] == labels[viewer] and 0 <= dx < side and 0 <= dy < side:
                    is_calling = features[copy, other, CALLED] * features[copy, other, ON_GOAL]
                    agents, callers = 2 * area + dy * side + dx, 3 * area + dy * side + dx
                    numbers[agents] = min(1.0, numbers[agents] + 1 / _CROWD)
                    numbers[callers] = min(1.0, numbers[callers] + is_calling / _CROWD)
            for feature in range(features.shape[2]):
                numbers[4 * area + feature] = features[copy, viewer, feature]
