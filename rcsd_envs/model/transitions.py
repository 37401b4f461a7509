"""What one step does to an agent, read from its moves and its modes. Import this late: it loads Numba.

The simulator draws one of a step's outcomes, and a kernel lists them all.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rcsd_envs.arrays import Floats, Ints, freeze, offsets
from rcsd_envs.compilation import compiled_in_place, inlined, subroutine
from rcsd_envs.model.modes import ANYWHERE, Modes, Orders, chain_of
from rcsd_envs.model.tables import Tables

_KIND = np.dtype(
    [
        ("n_cells", np.int64),
        ("n_actions", np.int64),
        ("first_row", np.int64),
        ("first_mode", np.int64),
        ("first_draw", np.int64),
        ("has_orders", np.int64),
        ("stop_reward", np.float64),
    ]
)


class StepTables(NamedTuple):
    """Some kinds' moves and mode chains, end to end. A kind's cell c and action a are its row c * n_actions + a."""

    kinds: NDArray[Any]
    modes: NDArray[Any]
    draws: NDArray[Any]
    event: Ints
    reward: Floats
    row_start: Ints
    successor: Ints
    chance: Floats
    most_outcomes: int


class Outcomes(NamedTuple):
    """Room for the next states of some steps, and their chances."""

    state: Ints
    chance: Floats

    @classmethod
    def with_room(cls, count: int) -> "Outcomes":
        return cls(np.empty(count, dtype=np.int64), np.empty(count))


def step_tables(parts: Sequence[tuple[Tables, Modes | None]]) -> StepTables:
    """Kinds that have the same moves share their rows."""
    distinct = list(dict.fromkeys(moves for moves, _ in parts))
    first_row = dict(zip(distinct, offsets([moves.reward.size for moves in distinct]), strict=False))
    chains = [chain_of(modes) for _, modes in parts]
    kinds = np.zeros(len(parts), dtype=_KIND)
    kinds["n_cells"], kinds["n_actions"] = np.transpose([moves.reward.shape for moves, _ in parts])
    kinds["first_row"] = [first_row[moves] for moves, _ in parts]
    kinds["first_mode"] = offsets([len(chain.modes) for chain in chains])[:-1]
    kinds["first_draw"] = offsets([len(chain.draws) for chain in chains])[:-1]
    kinds["has_orders"] = [isinstance(modes, Orders) for _, modes in parts]
    kinds["stop_reward"] = [0 if modes is None else modes.reward for _, modes in parts]
    row_sizes = np.concatenate([np.diff(moves.kernel.indptr) for moves in distinct])
    return StepTables(
        kinds=kinds,
        modes=np.concatenate([chain.modes for chain in chains]),
        draws=np.concatenate([chain.draws for chain in chains]),
        event=np.concatenate([moves.row_events() for moves in distinct], dtype=np.int32),
        reward=_joined([moves.reward.ravel() for moves in distinct]),
        row_start=offsets(row_sizes),
        successor=np.concatenate([moves.kernel.indices for moves in distinct], dtype=np.int32),
        chance=_joined([moves.kernel.data for moves in distinct]),
        most_outcomes=int(row_sizes.max()) * max(len(chain.modes) for chain in chains),
    )


def _joined(tables: list[Floats]) -> Floats:
    """One kind's table is not copied. It is read-only either way, so the same compiled code serves."""
    joined = tables[0] if len(tables) == 1 else np.concatenate(tables)
    freeze(joined)
    return joined


@inlined
def split(kind: Any, state: int) -> tuple[int, int]:
    """Return a state's mode and cell, as `locate` does outside compiled code."""
    mode = 0 if state < kind.n_cells else state // kind.n_cells
    return mode, state - mode * kind.n_cells


@inlined
def local_reward(tables: StepTables, kind: Any, mode: int, cell: int, action: int) -> float:
    """With orders, a stop is paid by the chance of ending the step on the goal; otherwise for beginning it there."""
    row = kind.first_row + cell * kind.n_actions + action
    goal = tables.modes[kind.first_mode + mode].goal
    if not kind.has_orders:
        return tables.reward[row] + (kind.stop_reward if goal == cell else 0.0)
    paid = 0.0
    for entry in range(tables.row_start[row], tables.row_start[row + 1]):
        if goal == cell or goal == tables.successor[entry]:
            paid += tables.chance[entry] * kind.stop_reward
    return tables.reward[row] + paid


@inlined
def event_of(tables: StepTables, kind: Any, mode: int, cell: int, action: int) -> int:
    record = tables.modes[kind.first_mode + mode]
    if record.goal == cell and record.event[action] >= 0:
        return record.event[action]
    return tables.event[kind.first_row + cell * kind.n_actions + action]


@inlined
def list_outcomes(
    tables: StepTables, kind: Any, mode: int, cell: int, action: int, outcomes: Outcomes, first: int
) -> int:
    """Write a step's next states from the place `first` on, in increasing order. Return where they end."""
    row = kind.first_row + cell * kind.n_actions + action
    record = tables.modes[kind.first_mode + mode]
    is_held = kind.has_orders and (record.goal < 0 or record.goal == cell)
    # With orders, only the move onto the goal ends a mode. Otherwise the cell decides, wherever the move leads.
    must_arrive = kind.has_orders and not is_held
    place = record.goal if must_arrive else cell
    can_end = record.ends_from == ANYWHERE or _mode_on(tables, kind, record.ends_from, record.ends_to, place) >= 0

    # First the moves after which the mode goes on.
    end = first
    does_end = False
    for entry in range(tables.row_start[row], tables.row_start[row + 1]):
        target = cell if is_held else tables.successor[entry]
        if can_end and (target == place or not must_arrive):
            does_end = True
        else:
            end = _add(outcomes, first, end, mode * kind.n_cells + target, tables.chance[entry])

    # Then those that end it, times each mode that can be drawn. A choice of goals leaves out this cell.
    for number in range(record.first_draw, record.last_draw if does_end else 0):
        draw = tables.draws[kind.first_draw + number]
        is_choice = draw.last_mode - draw.first_mode > 1
        barred = _mode_on(tables, kind, draw.first_mode, draw.last_mode, place) if is_choice else -1
        weight = draw.weight if barred < 0 else tables.modes[kind.first_mode + barred].others_weight
        for drawn in range(draw.first_mode, draw.last_mode):
            chance = draw.share * (tables.modes[kind.first_mode + drawn].weight / weight)
            for entry in range(tables.row_start[row], tables.row_start[row + 1] if drawn != barred else 0):
                target = cell if is_held else tables.successor[entry]
                if target == place or not must_arrive:
                    end = _add(outcomes, first, end, drawn * kind.n_cells + target, tables.chance[entry] * chance)
    return end


@subroutine
def _mode_on(tables: StepTables, kind: Any, low: int, high: int, cell: int) -> int:
    """Bisect a run of modes, whose goals increase, for the one whose goal is a cell. -1 is none."""
    found = -1
    while low < high:
        middle = (low + high) // 2
        goal = tables.modes[kind.first_mode + middle].goal
        found = middle if goal == cell else found
        low, high = (middle + 1, high) if goal < cell else (low, middle)
    return found


@subroutine
def _add(outcomes: Outcomes, first: int, end: int, state: int, chance: float) -> int:
    """Insert into sorted outcomes, or add to the last if it is the same. They come nearly in order."""
    is_repeated = end > first and outcomes.state[end - 1] == state
    if is_repeated:
        outcomes.chance[end - 1] += chance
    else:
        place = end
        while place > first and outcomes.state[place - 1] > state:
            outcomes.state[place], outcomes.chance[place] = outcomes.state[place - 1], outcomes.chance[place - 1]
            place -= 1
        outcomes.state[place], outcomes.chance[place] = state, chance
    return end if is_repeated else end + 1


@compiled_in_place
def write_rows(
    tables: StepTables, first_state: int, outcomes: Outcomes, row_end: Ints, reward: Floats, event: Ints
) -> int:
    """Write out the first kind's rows from a state on, while there is room. Return how many states that took.

    `row_end`, `reward` and `event` are (states, actions).
    """
    kind = tables.kinds[0]
    end: Any = np.int64(0)  # A literal 0 would have the callees compiled once more.
    for k in range(len(reward)):
        if end + kind.n_actions * tables.most_outcomes > len(outcomes.state):
            return k
        mode, cell = split(kind, first_state + k)
        for action in range(kind.n_actions):
            end = row_end[k, action] = list_outcomes(tables, kind, mode, cell, action, outcomes, end)
            reward[k, action] = local_reward(tables, kind, mode, cell, action)
            event[k, action] = event_of(tables, kind, mode, cell, action)
    return len(reward)
