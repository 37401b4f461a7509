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
    n_modes: int = 1

    @property
    def n_rows(self) -> int:
        return self.n_states * self.n_actions


class Shapes(NamedTuple):
    """A link is an ordered pair under one rule, and `n_entries` are those of the largest rule's table.

    `n_bytes` are those of the model's parts, and `n_table_bytes` what multiplying out the agents' modes adds.
    """

    gamma: float
    agents: tuple[AgentShape, ...]
    kinds: tuple[int, ...]
    n_sites: int
    n_events: int
    n_links: int
    n_entries: int
    pays: bool  # whether any pair can gain
    n_bytes: int
    n_table_bytes: int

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


def table_bytes(agent: AgentShape, *, is_first: bool = True) -> int:
    """Return what an agent's tables add to its parts. Only the first of some that are alike has chances of its own."""
    if agent.n_modes == 1:
        return 0
    unshared = 4 * agent.n_transitions + 8 * agent.n_rows
    return unshared + is_first * (8 * agent.n_transitions + 12 * agent.n_rows + 16 * agent.n_states)


def many_states_advice(agent: AgentShape) -> str:
    n_cells = agent.n_states // agent.n_modes
    return (
        f"one agent alone has {agent.n_states:,} states, its {agent.n_modes:,} goals times {n_cells:,} cells, so use "
        "fewer goals or larger cells, or let `rcsd simulate` drive solid robots by a router, which needs no plan"
    )
