"""Partitions of the agents into teams."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.validation import whole_number

Team = tuple[int, ...]
Teams = tuple[Team, ...]
TeamsLike = Iterable[Iterable[int]]


def as_team(members: Any, n_agents: int) -> Team:
    """Return one team in canonical form."""
    if not hasattr(members, "__iter__") or isinstance(members, str):
        raise RcsdError(f"a team is a sequence of agent indices, not {members!r}")
    team = tuple(sorted([whole_number("an agent index", member) for member in members]))
    if not team:
        raise RcsdError("a team cannot be empty")
    if team[-1] >= n_agents:
        raise RcsdError(f"there is no agent {team[-1]}: the agents are 0 to {n_agents - 1}")
    if len(set(team)) < len(team):
        raise RcsdError(f"team {team} names an agent twice")
    return team


def as_teams(teams: Any, n_agents: int, capacity: int | None = None) -> Teams:
    """Return a true partition in canonical form: a sorted tuple of sorted tuples."""
    if not isinstance(teams, Iterable) or isinstance(teams, str):
        raise RcsdError(f"teams are a sequence of sequences of agent indices, not {teams!r}")
    partition = tuple(sorted(as_team(members, n_agents) for members in teams))
    seen: set[int] = set()
    for team in partition:
        if repeated := seen.intersection(team):
            raise RcsdError(f"the teams overlap: agent {min(repeated)} is in more than one")
        if capacity is not None and len(team) > capacity:
            raise RcsdError(f"team {team} has {len(team)} members, above the capacity of {capacity}")
        seen.update(team)
    if len(seen) < n_agents:
        raise RcsdError(f"the teams omit agent {min(set(range(n_agents)) - seen)}")
    return partition


def lone_teams(n_agents: int) -> Teams:
    """Return the partition in which nobody communicates."""
    return tuple((agent,) for agent in range(n_agents))


def is_within(parts: Teams, teams: Teams) -> bool:
    """Say whether each of these parts lies inside one team."""
    labels = team_labels(teams).tolist()
    return all(labels[member] == labels[part[0]] for part in parts for member in part)


def team_labels(teams: Teams) -> Ints:
    """Return, for each agent, the index of its team."""
    labels = [0] * sum(map(len, teams))
    for label, team in enumerate(teams):
        for member in team:
            labels[member] = label
    return np.array(labels, dtype=np.int64)


def teams_from_labels(labels: Ints) -> Teams:
    """Group the agents that share a label."""
    groups: dict[int, list[int]] = {}
    for agent, label in enumerate(labels.tolist()):
        groups.setdefault(label, []).append(agent)
    return tuple(map(tuple, groups.values()))


def connected_groups(n_agents: int, first: Ints, second: Ints) -> Teams:
    """Return the components of the graph with an edge between each `first` agent and its `second`."""
    # One agent that meets all the others joins them all.
    if len(first) and len({first[0], *second[first == first[0]].tolist()}) == n_agents:
        return (tuple(range(n_agents)),)
    from scipy.sparse import coo_array, csgraph

    edges = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(n_agents, n_agents))
    return teams_from_labels(csgraph.connected_components(edges, directed=False)[1])


def common_refinement(first: Ints, second: Ints) -> Ints:
    """Return labels that two agents share only if they share both given labels."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1].astype(np.int64)


def cut_weight(weights: Floats, teams: Teams) -> float:
    """Sum a symmetric matrix over the unordered pairs that the teams separate."""
    labels = team_labels(teams)
    return float(weights[labels[:, None] < labels].sum())


def count_links(teams: Teams) -> int:
    """Count the directed links inside the teams."""
    return sum(len(team) * (len(team) - 1) for team in teams)
