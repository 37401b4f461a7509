"""The immutable records that a model is made of."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Bools, Floats, Ints, concatenated_ranges, freeze
from rcsd_envs.model.teams import Team


class ReadOnlyArrays:
    """Keeps a record's arrays read-only, after unpickling too."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            freeze(*((value.data, value.indices, value.indptr) if isinstance(value, csr_array) else (value,)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


@dataclass(frozen=True, eq=False)
class Agent(ReadOnlyArrays):
    """One agent's own MDP.

    Pair rewards see an agent through its *event*: the state s, or the row s*A + a if `by_action` is set.
    """

    name: str
    kernel: csr_array
    reward: Floats
    positions: Floats
    start: int
    by_action: bool
    controllers: Ints | None = None

    @property
    def n_states(self) -> int:
        return self.reward.shape[0]

    @property
    def n_actions(self) -> int:
        return self.reward.shape[1]

    @property
    def n_events(self) -> int:
        return self.reward.size if self.by_action else self.n_states

    def event_of_row(self, rows: Ints) -> Ints:
        """Return the event of each row s*A + a."""
        return rows if self.by_action else rows // self.n_actions

    def rows_of_event(self, events: Ints) -> Ints:
        """Return the rows that make up each event, one line per event."""
        return events[:, None] if self.by_action else events[:, None] * self.n_actions + np.arange(self.n_actions)

    def state_of_event(self, events: Ints) -> Ints:
        """Return the state in which each event happens."""
        return events // self.n_actions if self.by_action else events


@dataclass(frozen=True, eq=False)
class PairTerms(ReadOnlyArrays):
    """Every nonzero of every r_ij: `earner` gets `value` when it and `partner` are in these events.

    The terms are sorted by earner, partner and events, and none repeats.
    """

    earner: Ints
    partner: Ints
    earner_event: Ints
    partner_event: Ints
    value: Floats

    @classmethod
    def collect(cls, batches: list[tuple[Any, Any, Any, Any, Any]]) -> "PairTerms":
        """Gather batches of the five columns, which broadcast within a batch."""
        flat = [[column.ravel() for column in np.broadcast_arrays(*batch)] for batch in batches]
        earner, partner, earner_event, partner_event = (
            np.concatenate([np.empty(0, np.int32), *(batch[k] for batch in flat)], dtype=np.int32) for k in range(4)
        )
        value = np.concatenate([np.empty(0), *(batch[4] for batch in flat)])
        order = np.lexsort((partner_event, earner_event, partner, earner))
        return cls(earner, partner, earner_event, partner_event, value).select(order[value[order] != 0])

    def __len__(self) -> int:
        return len(self.value)

    def select(self, which: Ints | Bools) -> "PairTerms":
        """Return the terms at these indices, or under this mask."""
        columns = self.earner, self.partner, self.earner_event, self.partner_event
        earner, partner, earner_event, partner_event = (column[which] for column in columns)
        return PairTerms(earner, partner, earner_event, partner_event, self.value[which])

    def between(self, earners: Team, partners: Team) -> "PairTerms":
        """Return what these agents earn from those, in time proportional to the answer."""
        keys = np.array([(earner << 32) + partner for earner in earners for partner in partners])
        return self.select(concatenated_ranges(self._keys.searchsorted(keys), self._keys.searchsorted(keys + 1)))

    def within(self, team: Team) -> "PairTerms":
        """Return the terms inside a team, with its members renumbered from 0."""
        terms = self.between(team, team)
        members = np.array(team)
        earner, partner = (members.searchsorted(agents).astype(np.int32) for agents in (terms.earner, terms.partner))
        return PairTerms(earner, partner, terms.earner_event, terms.partner_event, terms.value)

    @functools.cached_property
    def _keys(self) -> Ints:
        return (self.earner.astype(np.int64) << 32) + self.partner


@dataclass(frozen=True, eq=False)
class Scene(ReadOnlyArrays):
    """The floor of a grid or corridor: `free[y, x]`, and the (x, y) of its sites or ports.

    Sites are the waypoint planner's targets; ports are only drawn.
    """

    free: Bools
    sites: Ints
    ports: Ints
    default_observation: str = "one_hot"
