"""Solvers built on maximum-weight matching."""

import numpy as np
import rustworkx

from rcsd_envs.arrays import Floats
from rcsd_envs.model.teams import Teams
from rcsd_planners.partitioning.problem import Found, completed, kept_weight


def best_pairs(weights: Floats, full: bool) -> Found:
    """Solve the problem exactly for capacity 2."""
    teams = _merged([(agent,) for agent in range(len(weights))], _match(weights))
    teams = completed(weights, teams, 2) if full else teams
    return Found(teams, kept_weight(weights, teams))


def mnm_sum(weights: Floats, capacity: int, full: bool) -> Teams:
    """The paper's match-and-merge: match the agents, then match the teams that just grew with those left alone."""
    teams: Teams = tuple((agent,) for agent in range(len(weights)))
    for size in range(1, capacity):
        active = [team for team in teams if len(team) in (1, size)]
        grown, alone = (np.array([len(team) == wanted for team in active]) for wanted in (size, 1))
        if not alone.any():
            break
        rescued = np.array([weights[list(team)].sum(axis=0) for team in active])[:, [team[0] for team in active]]
        rescued *= grown[:, None] & alone
        matched = _match(np.maximum(rescued, rescued.T))
        if not matched:
            break
        teams = tuple(sorted([*_merged(active, matched), *(team for team in teams if len(team) not in (1, size))]))
    return completed(weights, teams, capacity) if full else teams


def _match(weights: Floats) -> list[tuple[int, int]]:
    first, second = np.nonzero(np.triu(weights, 1))
    if not len(first):
        return []
    # rustworkx matches on integers; 60 bits hold more than a float's precision.
    whole = np.ceil(weights[first, second] / weights.max() * 2.0**60).astype(np.int64)
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(weights)))
    graph.add_edges_from(list(zip(first.tolist(), second.tolist(), whole.tolist(), strict=True)))
    return list(rustworkx.max_weight_matching(graph, weight_fn=int))


def _merged(teams: list[tuple[int, ...]], matched: list[tuple[int, int]]) -> Teams:
    taken = {index for pair in matched for index in pair}
    joined = [tuple(sorted(teams[a] + teams[b])) for a, b in matched]
    return tuple(sorted(joined + [team for index, team in enumerate(teams) if index not in taken]))
