"""The Bellman operator and the policy operator of one team, on threads where that pays.

For values V, the first is (T V)(s) = max over a of r(s, a) + gamma E[V(s') | s, a], and the second takes a policy's
action in place of the best. The members are split into an outer and an inner half, so no joint kernel is ever made.
"""

import functools
import itertools
import math

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman import krylov
from rcsd_planners.bellman.following import follow_policy
from rcsd_planners.bellman.groups import Group, Tile, group_of, tile_of
from rcsd_planners.bellman.team_backups import TileBuffers, back_up_tile, buffers_for
from rcsd_planners.bellman.team_tables import drop_dominated, team_tables
from rcsd_planners.runtime.budget import CALL
from rcsd_planners.runtime.threads import in_parallel

TILE_WIDTH = 512
MOST_KEPT_PAIR_REWARDS = 8_000_000  # in all the tiles; beyond this, each backup makes its own
MOST_CHAIN_ENTRIES = 10**6
MOST_OUTER_ENTRIES = 10**6  # or an eighth of a backup
_MOST_KEPT_BUFFERS = 250_000
_WORTH_THREADS = 3_000_000  # multiply-adds
_MOST_SWEEPS = 4  # Between two backups, sweeps take no longer than one of them.


class Operators:
    """Value tables are (outer states, inner states), which flattens to the joint state's row-major index.

    `with_bonus` says that backups will add rewards from outside the team, which may depend on the members' events.
    """

    def __init__(self, model: FactoredMDP, threads: int = 1, *, with_bonus: bool = False) -> None:
        self.gamma = model.gamma
        shared = team_tables(model)
        self.tables = tables = shared._replace(useful=shared.useful.copy(), profile=shared.profile.copy())
        drop_dominated(tables, np.array([not (with_bonus and agent.by_action) for agent in model.agents]))
        split = n_outer(model.n_agents)
        self._inner = inner = group_of(tables, split, model.n_agents)
        self.shape = (math.prod(model.n_states[:split]), inner.n_states)
        self._split = split
        self.can_follow = _following_pays(model)
        self._backup_work = state_actions(model)
        self.chain_entries = math.prod(agent.kernel.data.size / agent.n_actions for agent in model.agents)

        n_rows = math.prod(np.add.reduceat(tables.useful, tables.first_row[:-1], dtype=int)[split:].tolist())
        # An even number of tiles shares out well, and does not depend on the number of threads.
        n_tiles = 1 if self._backup_work < _WORTH_THREADS else 2 * math.ceil(n_rows / (2 * TILE_WIDTH))
        self._spans = _spans(inner.n_states, n_tiles)
        self._outer_states = model.n_states[:split]
        self._tiles: dict[tuple[int, int], Tile] = {}
        self._buffers: dict[tuple[int, int], TileBuffers] = {}
        self._sweeps = min(_MOST_SWEEPS, max(1, int((self._backup_work + 2 * CALL) / (60 * self.chain_entries))))
        self._chain_room: tuple[Ints, Floats] = np.empty(0, np.uint32), np.empty(0)
        self._threads = min(threads, n_tiles)

    @functools.cached_property
    def _outer(self) -> Group:
        return group_of(self.tables, 0, self._split)

    def chain_of(self, policy: Ints) -> krylov.SweptChain:
        """Return a policy's chain, which overwrites the one before."""
        chain = krylov.chain_of(self._outer, self._inner, self.gamma, policy, *self._chain_room)
        self._chain_room = chain.successor, chain.weight
        return chain

    def back_up(self, values: Floats, tie: float, backed: Floats, policy: Ints, bonus: Floats | None = None) -> None:
        """Fill `policy` with greedy actions and `backed` with their values. `bonus` adds to the rows' local rewards."""
        tables = self.tables if bonus is None else self.tables._replace(reward=self.tables.reward + bonus)

        def back_up_one(span: tuple[int, int]) -> None:
            back_up_tile(tables, self._inner, *self._tile(span), self.gamma, tie, values, backed, policy)

        list(in_parallel(back_up_one, self._spans, self._threads))

    def _tile(self, span: tuple[int, int]) -> tuple[Tile, TileBuffers]:
        tile = self._tiles.get(span) or tile_of(self.tables, self._inner, *span)
        if tile.cross.size * len(self._spans) <= MOST_KEPT_PAIR_REWARDS:
            self._tiles[span] = tile
        buffers = self._buffers.get(span) or buffers_for(self._outer_states, tile)
        if buffers.expected.size * len(self._spans) <= _MOST_KEPT_BUFFERS:
            self._buffers[span] = buffers
        return tile, buffers

    def follow(self, policy: Ints, gain: Floats, values: Floats, total: Floats, enough: float) -> None:
        """Bring `total` closer to the discounted sum of `gain` under a policy, until it changes by less than `enough`.

        Plans lead uphill, so the states with the highest `values` go first.
        """
        order = (-values.sum(axis=1)).argsort(kind="stable"), (-values.sum(axis=0)).argsort(kind="stable")
        for _ in range(self._sweeps):
            if follow_policy(self._outer, self._inner, self.gamma, policy, gain, order, total) <= enough:
                break


def state_actions(model: FactoredMDP) -> int:
    """Return the size of the joint state-by-action table that one backup visits."""
    return math.prod(model.n_states) * math.prod(model.n_actions)


def n_outer(n_agents: int) -> int:
    return n_agents - n_agents // 2


def _following_pays(model: FactoredMDP) -> bool:
    """Say whether following a policy is cheaper than a backup. With dense kernels it is not."""
    entries = [agent.kernel.data.size for agent in model.agents]
    backup = state_actions(model)
    one_step = math.prod(entries) // math.prod(model.n_actions)
    return one_step <= 2 * backup and math.prod(entries[: n_outer(model.n_agents)]) <= max(
        MOST_OUTER_ENTRIES, backup // 8
    )


def _spans(count: int, parts: int) -> list[tuple[int, int]]:
    """Cut range(count) into about equal nonempty spans."""
    cuts = [count * part // parts for part in range(parts + 1)]
    return [(low, high) for low, high in itertools.pairwise(cuts) if low < high]
