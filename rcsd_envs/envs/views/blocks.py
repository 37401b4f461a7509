"""Observations made of a *block* of numbers for each agent's state, and then a one-hot of who is looking.

A block has only a few entries that are not 0: some by the agent's cell, and some by its mode. So a view is a small
sparse table, and one compiled loop clears each row and sets those entries.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Bools, Floats, Ints, offsets
from rcsd_envs.envs.views.coordinates import Coordinates
from rcsd_envs.envs.views.sight import Reach
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds

_MOST_ONE_HOT_CELLS = 1024  # On a larger floor, an ego block holds coordinates.
_BYTES_PER_FEATURE = 64  # of a one-hot state: its entry, its space's bounds, and one observation
_ALL_IN_RANGE = np.ones((0, 0, 0), dtype=bool)


class BlockTables(NamedTuple):
    """The entries of row r are those from `first_entry[r]` on. A block is the sum of a cell's row and a mode's.

    `n_cells`, `first_cell` and `first_mode` are (instances, agents), and the last two are rows. `first_column` is where
    each seat's block begins. If it `rotates`, the viewer has the first seat, and its teammates follow in rotation.
    """

    first_entry: Ints
    column: Ints
    value: Floats
    n_cells: Ints
    first_cell: Ints
    first_mode: Ints
    first_column: Ints
    rotates: bool


class Blocks:
    """A hidden agent's block is zeros. One that is out of `reach` keeps its seat."""

    bounds = 0.0, 1.0

    def __init__(self, tables: BlockTables, reach: Reach | None, coordinates: Coordinates | None = None) -> None:
        self._tables = tables
        self._coordinates = coordinates
        self._one_team = np.zeros(tables.n_cells.shape[1], dtype=np.int64)
        self.reach = reach
        self.state_size = int(tables.first_column[-1])
        self.size = self.state_size + len(self._one_team)

    def states(self, states: Ints, instances: Ints) -> Floats:
        """Return all the blocks in the agents' own order, (copies, state_size)."""
        return self._written(states, instances, self._one_team, self._one_team[:1], _ALL_IN_RANGE, self.state_size)

    def __call__(self, states: Ints, instances: Ints, labels: Ints, viewers: Ints) -> Floats:
        in_range = _ALL_IN_RANGE if self.reach is None else self.reach.in_range(states, instances, viewers)
        seen = self._written(states, instances, labels, viewers, in_range, self.size)
        return seen.reshape(len(states), len(viewers), self.size)

    def _written(
        self, states: Ints, instances: Ints, labels: Ints, viewers: Ints, in_range: Bools, size: int
    ) -> Floats:
        from rcsd_envs.envs.views.block_writer import write_blocks

        seats = np.empty((len(labels), len(viewers)), dtype=np.int64)
        seen = np.empty((len(states), len(viewers) * size), dtype=np.float32)
        write_blocks(*self._tables, states, instances, labels, viewers, in_range, seats, seen)
        return seen

    def read(self, observations: Floats) -> tuple[Ints, Bools, Ints]:
        """Return the states that some observations show, which agents are visible in each, and who is looking."""
        if self._tables.rotates or self.reach is not None:
            raise RcsdError("they do not tell which agent is where")
        *blocks, identity = np.split(observations, self._tables.first_column[1:], axis=1)
        if self._coordinates is None:
            states = [block.argmax(axis=1) for block in blocks]
        else:
            states = [self._coordinates.nearest_states(agent, block) for agent, block in enumerate(blocks)]
        visible = np.column_stack([block.any(axis=1) for block in blocks])
        return np.column_stack(states), visible, identity.argmax(axis=1)


def one_hot_blocks(models: Sequence[FactoredMDP], radius: float | None) -> Blocks:
    """A block is a one-hot of the whole state, which counts as a cell."""
    n_states = models[0].n_states
    size = (_BYTES_PER_FEATURE + 4 * len(n_states)) * sum(n_states)
    require_memory(f"observing {sum(n_states):,} states as one-hots", size, "use another observation")
    n_cells = np.tile(n_states, (len(models), 1))
    rows = sparse.eye_array(max(n_states) + 1, max(n_states), dtype=np.float32)  # The last is the empty mode's.
    tables = _tables(rows, n_cells, 0 * n_cells, np.full_like(n_cells, max(n_states)), n_states, rotates=False)
    return Blocks(tables, Reach.of(models, radius))


def coordinate_blocks(models: Sequence[FactoredMDP], radius: float | None) -> Blocks:
    coordinates = Coordinates(models)
    tables = _by_kinds(Kinds(*models), coordinates.by_cell, coordinates.by_mode, rotates=False)
    return Blocks(tables, Reach.of(models, radius), coordinates)


def ego_blocks(models: Sequence[FactoredMDP], radius: float | None) -> Blocks:
    """Each agent sees itself first, so that agents who share a network need not find themselves.

    A block has a one-hot of the cell, of any goal, and of any repeated visit.
    """
    model, kinds = models[0], Kinds(*models)
    n_cells = max(agent.n_cells for agent in kinds.agents)
    if model.scene is not None and n_cells > _MOST_ONE_HOT_CELLS:
        coordinates = Coordinates(models)
        by_cell, by_mode = coordinates.by_cell, coordinates.by_mode
    else:
        visits = np.concatenate([agent.visits() for agent in kinds.agents])
        n_goals = n_cells if any(agent.modes for agent in model.distinct) else 0
        by_cell = _one_hots(np.concatenate([np.arange(agent.n_cells) for agent in kinds.agents]), n_cells)
        by_mode = sparse.hstack([_one_hots(kinds.goals, n_goals), _one_hots(visits - 1, int(visits.max()))])
    return Blocks(_by_kinds(kinds, by_cell, by_mode, rotates=True), Reach.of(models, radius))


def _one_hots(places: Ints, width: int) -> sparse.coo_array:
    """A place of -1 gives a row of zeros."""
    rows = np.flatnonzero(places >= 0)
    return sparse.coo_array((np.ones(len(rows)), (rows, places[rows])), shape=(len(places), width))


def _by_kinds(kinds: Kinds, by_cell: Floats, by_mode: Floats, *, rotates: bool) -> BlockTables:
    rows = sparse.block_diag([sparse.coo_array(by_cell), sparse.coo_array(by_mode)])
    widths = [rows.shape[1]] * kinds.kind.shape[1]
    return _tables(rows, kinds.n_cells, kinds.first_cell, by_cell.shape[0] + kinds.first_mode, widths, rotates=rotates)


def _tables(
    rows: sparse.sparray, n_cells: Ints, first_cell: Ints, first_mode: Ints, widths: Sequence[int], *, rotates: bool
) -> BlockTables:
    entries = sparse.csr_array(rows)
    return BlockTables(
        first_entry=entries.indptr.astype(np.uint32),
        column=entries.indices.astype(np.uint32),
        value=entries.data.astype(np.float32),
        n_cells=n_cells.astype(np.uint32),
        first_cell=first_cell.astype(np.uint32),
        first_mode=first_mode.astype(np.uint32),
        first_column=offsets(widths).astype(np.uint32),
        rotates=rotates,
    )
