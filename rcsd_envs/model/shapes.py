"""The sizes of a model's tables. They can be known before the model is built, and so can what a job on it will take."""

from collections.abc import Iterable
from typing import NamedTuple

from rcsd_envs.errors import TooLargeError
from rcsd_envs.model.teams import Team


class AgentShape(NamedTuple):
    """`n_events` counts its events that pair rewards read, and `n_partners` the agents that it interacts with."""

    n_states: int
    n_actions: int
    n_transitions: int
    n_events: int
    n_partners: int

    @property
    def n_rows(self) -> int:
        return self.n_states * self.n_actions


class Shapes(NamedTuple):
    """A link is an ordered pair under one rule, and `n_entries` are those of the largest rule's table."""

    gamma: float
    agents: tuple[AgentShape, ...]
    kinds: tuple[int, ...]
    n_sites: int
    n_events: int
    n_links: int
    n_entries: int
    pays: bool  # whether any pair can gain
    n_bytes: int

    @property
    def distinct(self) -> list[AgentShape]:
        """One agent of each kind."""
        return list(dict(zip(self.kinds, self.agents, strict=True)).values())

    def first_alike(self, teams: Iterable[Team]) -> dict[Team, Team]:
        """Map each lone agent to the first lone one of its kind, and each larger team to itself."""
        first: dict[int, Team] = {}
        return {team: first.setdefault(self.kinds[team[0]], team) if len(team) == 1 else team for team in teams}


class ModelTooLargeError(TooLargeError):
    """A model that was not built. Whoever knows the whole job can word a better refusal from its `shapes`."""

    shapes: Shapes
