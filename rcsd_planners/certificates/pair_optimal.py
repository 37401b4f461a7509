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
from rcsd_planners.bellman.iteration import ceiling_of, is_solvable, require_solvable, work_of_solving
from rcsd_planners.budget import Budget
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.progress import track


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


def pairs_fit(model: FactoredMDP, budget: Budget) -> bool:
    """Say whether the budget and the memory allow for solving each pair that interacts."""
    rows = np.array([agent.reward.size for agent in model.agents], dtype=float)
    first, second = np.nonzero(np.triu(model.envelopes + model.envelopes.T, 1))
    work = work_of_solving(rows[first] * rows[second])
    if not len(work):
        return True
    largest = int(first[work.argmax()]), int(second[work.argmax()])
    return budget.affords(work.sum()) and is_solvable(model.restrict(largest))


def _most(pair: FactoredMDP, sign: int) -> float:
    alone = pair.with_rewards(pair.rules.scaled(sign), local=(0, 0))
    return ceiling_of(alone)


@remembered
def _known_spans(model: FactoredMDP) -> tuple[Floats, np.ndarray]:
    return 2 * affinity(model), np.zeros((model.n_agents,) * 2, dtype=bool)
