"""Models that earlier versions of the archive hold in another form."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints, first_where
from rcsd_envs.formats.saved_agents import unpack_tables
from rcsd_envs.model.agents import Agent, locate, state_of
from rcsd_envs.model.modes import Calls, Errands, Modes, Orders
from rcsd_envs.model.rules import Entries, rules_from_entries
from rcsd_envs.model.scenes import STEPS, Scene, Zone
from rcsd_envs.model.tables import Tables, grid_kernel

_ORDERS = ("cycle", "random")
_ROUNDING = 1e-9


def from_version_1(header: dict[str, Any], arrays: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Version 1 wrote every pair's rewards out, over events that were the agents' states or rows."""
    rewards = [arrays[f"agents/{i}/reward"] for i in range(len(header["agents"]))]
    counts = [
        reward.size if entry["by_action"] else len(reward)
        for reward, entry in zip(rewards, header["agents"], strict=True)
    ]
    rules = rules_from_entries(max(counts), Entries(*(arrays[f"terms/{name}"] for name in Entries._fields)))
    added = {f"agents/{i}/events": np.arange(count) for i, count in enumerate(counts)}
    added |= {f"pair_rules/{name}": table for name, table in rules.packed._asdict().items()}
    return header | {"n_events": max(counts)}, arrays | added


def agent_before_version_5(entry: dict[str, Any], arrays: dict[str, Any], scene: Scene | None, speed: int) -> Agent:
    """Versions 2 to 4 hold an agent with modes multiplied out. Find parts that give those tables again."""
    assert scene is not None
    product = _Product(unpack_tables(entry, arrays), arrays["goals"])
    successors = scene.successors(speed)
    stop_reward, slip = entry.get("orders") or (None, product.slip(successors))
    kernel = grid_kernel(successors, slip)
    for modes in product.errands_or_calls() if stop_reward is None else product.orders(stop_reward):
        agent = Agent(entry["name"], entry["start"], product.moves(kernel, slip, modes), modes)
        if np.array_equal(agent.goals, product.goals) and product.is_made_by(agent):
            return replace(agent, controllers=arrays.get("controllers"), stored=product.tables)
    raise ValueError("an agent's tables do not fit its goals")


class _Product:
    """An agent's tables over all its states, and the goal of each mode."""

    def __init__(self, tables: Tables, goals: Ints) -> None:
        self.tables = tables
        self.goals = goals
        self._n_cells = len(tables.reward) // len(goals)

    def slip(self, successors: Ints) -> float:
        if found := first_where(successors != successors[:, :1]):
            cell, action = found
            row = self.tables.kernel[[cell * len(STEPS) + action]]
            stays = locate(row.indices, self._n_cells, self.goals).cell == cell
            return float(row.data[stays].sum() / row.data.sum())
        return 0.0

    def moves(self, kernel: Any, slip: float, modes: Modes) -> Tables:
        """The first mode's rows hold the moves' rewards, and what its stop pays."""
        tables, n_cells = self.tables, self._n_cells
        events = tables.events[: len(tables.events) // len(self.goals)]
        unpaid = Tables(
            kernel, np.zeros((n_cells, len(STEPS))), tables.positions[:n_cells], events, tables.by_action, slip
        )
        for_stops = []
        for block in Agent("", 0, unpaid, modes).blocks():
            for_stops.append(block.reward)
            if sum(map(len, for_stops)) >= n_cells:
                break
        return replace(unpaid, reward=tables.reward[:n_cells] - np.vstack(for_stops)[:n_cells])

    def is_made_by(self, agent: Agent) -> bool:
        tables = self.tables
        rest = [tables.kernel.indptr[1:], tables.kernel.indices, tables.kernel.data, tables.reward, tables.events]
        scales = 0, 0, _ROUNDING, _ROUNDING * np.abs(tables.reward).max(), 0
        for block in agent.blocks():
            for part, (piece, scale) in enumerate(zip(block, scales, strict=True)):
                stored, rest[part] = rest[part][: len(piece)], rest[part][len(piece) :]
                if len(stored) < len(piece) or not (np.abs(stored - piece) <= scale).all():
                    return False
        return True

    def errands_or_calls(self) -> Iterator[Modes]:
        cells = tuple(self.goals.tolist())
        if cells[0] < 0:
            events = self.tables.events.reshape(len(self.tables.reward), -1)
            on_call = events[state_of(np.arange(1, len(cells)), self.goals[1:], self._n_cells)]
            by_action = np.broadcast_to(on_call, (len(on_call), len(STEPS))).tolist()
            rate = min(1.0, float(self._next_modes(0, 0)[1:].sum()))
            yield Calls(cells[1:], rate, float(self._next_modes(1, 0)[0]), tuple(map(tuple, by_action)))
            return
        staying = self.tables.reward[state_of(np.arange(len(cells)), cells[0], self._n_cells), 0]
        reward = staying[0] - staying[np.argmax(self.goals != cells[0])]
        yield from (Errands(cells, float(reward), order) for order in _ORDERS)

    def orders(self, reward: float) -> Iterator[Modes]:
        cells = self.goals[self.goals >= 0]
        dwell = np.zeros(len(cells), dtype=int)
        chances = np.empty((len(cells),) * 2)
        for mode, cell in enumerate(cells):
            following = self._next_modes(mode, cell)
            while following[len(cells) :].any() and dwell[mode] < len(self.goals):
                following = self._next_modes(int(following.argmax()), cell)
                dwell[mode] += 1
            chances[mode] = following[: len(cells)]
        # A zone's cells increase, and only in a list of one zone does one of them lead to the next.
        is_ordered = np.diff(cells) > 0
        several = np.split(np.arange(len(cells)), 1 + np.flatnonzero(~is_ordered | (chances.diagonal(1) > 0)))
        for stages in ([np.arange(len(cells))], several) if is_ordered.all() else (several,):
            zones = tuple(
                Zone(cells[modes], _weights(chances[:, modes]), int(dwell[modes[0]]), f"zone {number}")
                for number, modes in enumerate(stages, 1)
            )
            yield from (Orders(zones, reward, order) for order in _ORDERS)

    def _next_modes(self, mode: int, cell: int) -> Floats:
        """Return the chance of each mode after staying."""
        row = self.tables.kernel[[state_of(mode, cell, self._n_cells) * len(STEPS)]]
        return np.bincount(locate(row.indices, self._n_cells, self.goals).mode, row.data, len(self.goals)) * 1.0


def _weights(chances: Floats) -> Floats:
    """Return a zone's weights from the chances of drawing its cells. A row lacks at most one cell, its robot's."""
    weights = chances[np.count_nonzero(chances, axis=1).argmax()].copy()
    for lacking in np.flatnonzero(weights == 0):
        other = chances[chances[:, lacking].argmax()]
        both = (weights > 0) & (other > 0)
        is_known = other[lacking] > 0 and both.any()  # If not, no draw depends on it.
        weights[lacking] = other[lacking] * weights[both].sum() / other[both].sum() if is_known else 1.0
    return weights
