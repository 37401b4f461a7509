"""Solvers built on maximum-weight matching.

Agents are a graph's nodes, and each pair's weight is an edge. With teams of at most two, a heaviest matching is the
best partition. For larger teams, the paper matches again and again, which proves nothing.
"""

from typing import Any

import numpy as np
import rustworkx

from rcsd_envs.arrays import Floats
from rcsd_envs.model.teams import Teams, cut_weight
from rcsd_planners.partitioning.merging import greedy
from rcsd_planners.partitioning.problem import Found, completed, with_capped_weights

_BITS = 100  # rustworkx matches on 128-bit integers.
_MOST_EDGES_IN_PROCESS = 100_000


def best_pairs(weights: Floats, full: bool) -> Found:
    """Solve the problem exactly for capacity 2."""

    def solve(capped: Floats, start: Teams) -> Found:
        teams = _merged([(agent,) for agent in range(len(capped))], _match(capped))
        teams = completed(capped, teams, 2) if full else teams
        return Found(teams, cut_weight(capped, teams) - len(capped) * capped.max() * 2.0**-_BITS)

    return with_capped_weights(solve, weights, greedy(weights, 2, full))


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
    whole = np.ceil(np.ldexp(weights[first, second], _BITS - np.frexp(weights.max())[1] + 1))
    if len(first) <= _MOST_EDGES_IN_PROCESS:
        return _match_edges(len(weights), first, second, whole)
    import loky

    # rustworkx holds the GIL to the end, so only another process can be stopped by Ctrl-C.
    pool = loky.ProcessPoolExecutor(1)
    try:
        return pool.submit(_match_edges, len(weights), first, second, whole).result()
    finally:
        pool.shutdown(kill_workers=True)


def _match_edges(n_nodes: int, first: Any, second: Any, whole: Any) -> list[tuple[int, int]]:
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(n_nodes))
    graph.add_edges_from(list(zip(first.tolist(), second.tolist(), whole.tolist(), strict=True)))
    return list(rustworkx.max_weight_matching(graph, weight_fn=int))


def _merged(teams: list[tuple[int, ...]], matched: list[tuple[int, int]]) -> Teams:
    taken = {index for pair in matched for index in pair}
    joined = [tuple(sorted(teams[a] + teams[b])) for a, b in matched]
    return tuple(sorted(joined + [team for index, team in enumerate(teams) if index not in taken]))
