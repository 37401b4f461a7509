"""The pair-optimal certificate, which is ours and not the paper's.

Left to themselves, two agents can gain at most q+ from r_ij + r_ji, and lose at most q-. No policy of the whole system
gets them outside that span, so the spans of the separated pairs add up to a bound on a cut-optimal plan's regret.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import TeamsLike, as_teams, cut_weight, team_labels
from rcsd_planners.bellman.iteration import ceiling_of, require_solvable
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.progress import track

_QUICK_STATE_ACTIONS = 2 * 10**7


def pair_optimal_bound(model: FactoredMDP, teams: TeamsLike) -> float:
    """Return a bound on the regret of a cut-optimal plan for these teams, known before planning and at most 2B."""
    partition = as_teams(teams, model.n_agents)
    labels = team_labels(partition)
    cut_pairs = [(i, j) for i, j in itertools.combinations(range(model.n_agents), 2) if labels[i] != labels[j]]
    return cut_weight(pair_spans(model, cut_pairs), partition)


def pair_spans(model: FactoredMDP, pairs: Iterable[tuple[int, int]] | None = None) -> Floats:
    """Return q+ + q-, symmetric (n, n), for these pairs or for all. The other entries are upper bounds."""
    spans, solved = _known_spans(model)
    wanted = itertools.combinations(range(model.n_agents), 2) if pairs is None else pairs
    missing = [pair for pair in wanted if not solved[pair] and spans[pair] > 0]
    if missing:
        largest = max(missing, key=lambda pair: model.n_states[pair[0]] * model.n_states[pair[1]])
        require_solvable(model.restrict(largest))
    for i, j in track(missing, "solving pairs"):
        span = _most(model.restrict((i, j)), 1) + _most(model.restrict((i, j)), -1)
        spans[i, j] = spans[j, i] = np.clip(span, 0, spans[i, j])
        solved[i, j] = True
    return spans.copy()


def pairs_are_quick(model: FactoredMDP) -> bool:
    """Say whether every pair can be solved in about a second."""
    rows = np.array([agent.reward.size for agent in model.agents], dtype=float)
    return bool(np.triu(np.outer(rows, rows) + 5000, 1).sum() <= _QUICK_STATE_ACTIONS)


def _most(pair: FactoredMDP, sign: int) -> float:
    alone = pair.with_rewards(pair.rules.scaled(sign), local=(0, 0))
    return ceiling_of(alone)


@remembered
def _known_spans(model: FactoredMDP) -> tuple[Floats, np.ndarray]:
    return 2 * affinity(model), np.zeros((model.n_agents,) * 2, dtype=bool)
