"""The Bellman operator and the policy operator of one team, on threads where that pays."""

import itertools
import math

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.limits import fits_in_memory, holding
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman import krylov
from rcsd_planners.bellman.following import follow_policy
from rcsd_planners.bellman.groups import Tile, group_of, tile_of
from rcsd_planners.bellman.kernels import Scratch, back_up_tile, scratch_for
from rcsd_planners.bellman.team_tables import drop_dominated, team_tables
from rcsd_planners.budget import CALL
from rcsd_planners.threads import Crew, n_threads

ANDERSON_DEPTH = 6
_TILE_WIDTH = 512
_KEPT_TILE_BYTES = 64 * 10**6  # Beyond this, each backup makes its own.
_KEPT_SCRATCH_BYTES = 2 * 10**6
_MOST_CHAIN_ENTRIES = 10**6
_MOST_HISTORY_STATES = 2**19
_WORTH_THREADS = 3_000_000  # multiply-adds
_BYTES_PER_STATE = 5 * 8
_BYTES_PER_OWN_ENTRY = 50  # of the members' kernels, laid out flat and for a first guess
_MOST_SWEEPS = 4  # Between two backups, sweeps take no longer than one of them.


class Operators:
    """Value tables are (outer states, inner states), which flattens to the joint state's row-major index.

    `with_bonus` says that backups will add rewards from outside the team, which may depend on the members' events.
    """

    def __init__(self, model: FactoredMDP, *, with_bonus: bool = False) -> None:
        self.gamma = model.gamma
        shared = team_tables(model)
        self.tables = tables = shared._replace(useful=shared.useful.copy(), profile=shared.profile.copy())
        drop_dominated(tables, np.array([not (with_bonus and agent.by_action) for agent in model.agents]))
        split = _n_outer(model)
        self._inner = inner = group_of(tables, split, model.n_agents)
        self.shape = (math.prod(model.n_states[:split]), inner.n_states)
        self._outer = group_of(tables, 0, split) if _following_pays(model) else None
        self._backup_work = state_actions(model)
        self._chain_entries = math.prod(agent.kernel.data.size / agent.n_actions for agent in model.agents)

        n_rows = math.prod(np.add.reduceat(tables.useful, tables.first_row[:-1], dtype=int)[split:].tolist())
        # An even number of tiles shares out well, and does not depend on the number of threads.
        n_tiles = 1 if self._backup_work < _WORTH_THREADS else 2 * math.ceil(n_rows / (2 * _TILE_WIDTH))
        self._spans = _spans(inner.n_states, n_tiles)
        self._outer_states = model.n_states[:split]
        self._tiles: dict[tuple[int, int], Tile] = {}
        self._scratch: dict[tuple[int, int], Scratch] = {}
        self._sweeps = min(_MOST_SWEEPS, max(1, int((self._backup_work + 2 * CALL) / (60 * self._chain_entries))))
        self._chain_room: tuple[Ints, Floats] = np.empty(0, np.uint32), np.empty(0)
        threads = 1
        if n_tiles > 1:
            tile = _tile_bytes(model)
            with holding(memory_needed(model) - tile):
                threads = n_threads(tile)
        self._crew = Crew(threads)
        self._keeps_tiles = n_tiles == 1 or fits_in_memory(2 * memory_needed(model) + _KEPT_TILE_BYTES)

    @property
    def can_follow(self) -> bool:
        """Whether following a policy is cheaper than a backup. With dense kernels it is not."""
        return self._outer is not None

    @property
    def can_write_chain(self) -> bool:
        """Whether a policy's joint transition matrix is small enough to stay in the cache."""
        size = 48 * self._chain_entries + (128 + _BYTES_PER_STATE) * math.prod(self.shape)
        return self.can_follow and self._chain_entries <= _MOST_CHAIN_ENTRIES and fits_in_memory(int(size))

    @property
    def can_keep_history(self) -> bool:
        size = math.prod(self.shape)
        return size <= _MOST_HISTORY_STATES and fits_in_memory(8 * (2 * ANDERSON_DEPTH + 10) * size)

    def chain_of(self, policy: Ints) -> krylov.Chain:
        """Return a policy's chain, which overwrites the one before."""
        assert self._outer is not None
        chain = krylov.chain_of(self._outer, self._inner, self.gamma, policy, *self._chain_room)
        self._chain_room = chain.successor, chain.weight
        return chain

    def back_up(self, values: Floats, tie: float, backed: Floats, policy: Ints, bonus: Floats | None = None) -> None:
        """Fill `policy` with greedy actions and `backed` with their values. `bonus` adds to the rows' local rewards."""
        tables = self.tables if bonus is None else self.tables._replace(reward=self.tables.reward + bonus)

        def back_up_one(span: tuple[int, int]) -> None:
            back_up_tile(tables, self._inner, *self._tile(span), self.gamma, tie, values, backed, policy)

        self._crew.map(back_up_one, self._spans)

    def _tile(self, span: tuple[int, int]) -> tuple[Tile, Scratch]:
        tile = self._tiles.get(span) or tile_of(self.tables, self._inner, *span)
        if self._keeps_tiles and tile.cross.nbytes * len(self._spans) <= _KEPT_TILE_BYTES:
            self._tiles[span] = tile
        scratch = self._scratch.get(span) or scratch_for(self._outer_states, tile)
        if scratch.expected.nbytes * len(self._spans) <= _KEPT_SCRATCH_BYTES:
            self._scratch[span] = scratch
        return tile, scratch

    def follow(self, policy: Ints, gain: Floats, values: Floats, total: Floats, enough: float) -> None:
        """Bring `total` closer to the discounted sum of `gain` under a policy, until it changes by less than `enough`.

        Plans lead uphill, so the states with the highest `values` go first.
        """
        assert self._outer is not None
        order = (-values.sum(axis=1)).argsort(kind="stable"), (-values.sum(axis=0)).argsort(kind="stable")
        for _ in range(self._sweeps):
            if follow_policy(self._outer, self._inner, self.gamma, policy, gain, order, total) <= enough:
                break


def state_actions(model: FactoredMDP) -> int:
    """Return the size of the joint state-by-action table that one backup visits."""
    return math.prod(model.n_states) * math.prod(model.n_actions)


def memory_needed(model: FactoredMDP) -> int:
    """Estimate the bytes that value iteration takes on one thread."""
    split = _n_outer(model)
    groups = [model.agents[split:]] + ([model.agents[:split]] if _following_pays(model) else [])
    kernels = sum(
        12 * math.prod(a.kernel.data.size for a in group)
        + (8 + 5 * len(group)) * math.prod(a.reward.size for a in group)
        for group in groups
    )
    own = _BYTES_PER_OWN_ENTRY * sum(agent.kernel.data.size for agent in model.agents)
    return _BYTES_PER_STATE * math.prod(model.n_states) + kernels + own + _tile_bytes(model)


def _tile_bytes(model: FactoredMDP) -> int:
    split = _n_outer(model)
    inner_rows = math.prod(agent.reward.size for agent in model.agents[split:])
    width = min(inner_rows, 2 * _TILE_WIDTH + math.prod(model.n_actions[split:]))
    outer_states = math.prod(model.n_states[:split])
    return 8 * width * (outer_states + 4 * outer_states // model.n_states[0])


def _n_outer(model: FactoredMDP) -> int:
    return model.n_agents - model.n_agents // 2


def _following_pays(model: FactoredMDP) -> bool:
    entries = [agent.kernel.data.size for agent in model.agents]
    backup = state_actions(model)
    one_step = math.prod(entries) // math.prod(model.n_actions)
    return one_step <= 2 * backup and math.prod(entries[: _n_outer(model)]) <= max(10**6, backup // 8)


def _spans(count: int, parts: int) -> list[tuple[int, int]]:
    """Cut range(count) into about equal nonempty spans."""
    cuts = [count * part // parts for part in range(parts + 1)]
    return [(low, high) for low, high in itertools.pairwise(cuts) if low < high]
