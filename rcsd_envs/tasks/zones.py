"""Errands among zones: on reaching its goal, a robot draws the next from the following zone.

Its modes are a goal for each cell of each zone in its list, and after those one for each step that it dwells in a zone.
A move onto the goal changes the mode at once, so the robot knows its new goal before it moves again.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Floats, Ints, concatenated_ranges, offsets


@dataclass(frozen=True, eq=False)
class Zone:
    """Cells by their numbers, each drawn in proportion to its weight. A robot stays `dwell` further steps at a stop."""

    cells: Ints
    weights: Floats
    dwell: int = 0

    def chances(self, own_cells: Ints) -> Floats:
        """Return the chance of each goal from each of some cells. It is the own cell only if there is no other."""
        weights = self.weights * ((self.cells != own_cells[:, None]) | (len(self.cells) == 1))
        return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class ZoneErrands:
    zones: tuple[Zone, ...]
    reward: float = 1.0
    order: str = "cycle"

    def goals(self) -> Ints:
        dwelling = np.full(sum(zone.dwell for zone in self.zones), -1)
        return np.concatenate([*(zone.cells for zone in self.zones), dwelling])

    def first_mode(self, rng: np.random.Generator, cell: int) -> int:
        return int(rng.choice(len(self.zones[0].cells), p=self.zones[0].chances(np.array([cell]))[0]))

    def n_draws(self) -> int:
        """Count the pairs of a goal and one that may follow it."""
        sizes = np.array([len(zone.cells) for zone in self.zones])
        return int(sizes @ (self._following() > 0) @ sizes)

    def tables(self, moves: sparse.csr_array, reward: Floats) -> tuple[sparse.csr_array, Floats]:
        """Return the kernel and rewards over mode * cells + cell, given those over cells."""
        (n_cells, n_actions), goals = reward.shape, self.goals()
        n_states = len(goals) * n_cells
        first_state = np.arange(0, n_states, n_cells, dtype=np.int32)
        targets = np.add.outer(first_state, moves.indices.astype(np.int32)).ravel()
        row_start = np.append(np.add.outer(np.arange(len(goals)) * moves.nnz, moves.indptr[:-1]), len(targets))

        # A robot that dwells, or whose goal is its own cell, stays whatever it does.
        on_goal = (first_state + goals)[goals >= 0]
        held = np.concatenate([on_goal, np.arange(len(on_goal) * n_cells, n_states)])
        low, high = row_start[held * n_actions], row_start[(held + 1) * n_actions]
        targets[concatenated_ranges(low, high)] = held.repeat(high - low)
        shape = n_states * n_actions, n_states
        row_start = row_start.astype(np.int32 if len(targets) < 2**31 else np.int64)
        stepping = sparse.csr_array((np.tile(moves.data, len(goals)), targets, row_start), shape=shape)

        stop_reward = np.zeros(n_states)
        stop_reward[on_goal] = self.reward
        rewards = (stepping @ stop_reward).reshape(len(goals), n_cells, n_actions)
        rewards += reward
        kernel = stepping @ self._mode_changes(n_cells, n_states)
        kernel.sort_indices()
        return kernel, rewards.reshape(n_states, n_actions)

    def _following(self) -> Floats:
        same = np.eye(len(self.zones))
        return np.roll(same, 1, axis=1) if self.order == "cycle" or len(same) == 1 else (1 - same) / (len(same) - 1)

    def _mode_changes(self, n_cells: int, n_states: int) -> sparse.csr_array:
        """Return the chances of the next state, from the one that a move has led to."""
        first_goal = offsets([len(zone.cells) for zone in self.zones])
        first_dwell = first_goal[-1] + offsets([zone.dwell for zone in self.zones])
        parts = []
        for stage, zone in enumerate(self.zones):
            origins = (first_goal[stage] + np.arange(len(zone.cells))) * n_cells + zone.cells
            for mode in range(first_dwell[stage], first_dwell[stage + 1]):
                parts.append((np.ones(len(origins)), origins, mode * n_cells + zone.cells))
                origins = mode * n_cells + zone.cells
            shares = self._following()[stage]
            chances = np.hstack(
                [share * own.chances(zone.cells) for share, own in zip(shares, self.zones, strict=True)]
            )
            which, drawn = np.nonzero(chances)
            parts.append((chances[which, drawn], origins[which], drawn * n_cells + zone.cells[which]))
        unchanged = np.setdiff1d(np.arange(n_states), np.concatenate([origins for _, origins, _ in parts]))
        parts.append((np.ones(len(unchanged)), unchanged, unchanged))
        chances, origins, targets = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((chances, (origins.astype(np.int32), targets.astype(np.int32))), shape=(n_states,) * 2)
