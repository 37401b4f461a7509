"""A search over partitions, scored by what their plans really earn. Ours, not the paper's.

It is a local search from the paper's teams. A *neighbour* is one swap or move of agents away, and those that keep most
affinity are planned first.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, cut_weight, team_labels, teams_from_labels
from rcsd_planners.bellman.iteration import work_of_solving
from rcsd_planners.partitioning.listing import count_partitions, partitions
from rcsd_planners.planners.rounds import least_gain
from rcsd_planners.runtime.budget import Budget
from rcsd_planners.runtime.progress import track
from rcsd_planners.sizing import estimates

_FEWEST_TRIED = 3

_WORK = 3.5e8  # multiply-adds at an effort of 1, for the partitions that it tries unless told how many


def search(
    model: FactoredMDP,
    affinity: Floats,
    capacity: int,
    full: bool,
    partition: Callable[[Floats], Teams],
    plan_value: Callable[[Teams], float],
    upper_bound: Callable[[], float],
    budget: int | None,
    effort: float = 1.0,
) -> Teams:
    """Start from rcsd's teams and keep whichever plan is really worth most, trying `budget` other partitions."""
    best = partition(affinity)
    value = plan_value(best)
    tried = {best}
    work = Budget(effort * _WORK)
    likely = max(_FEWEST_TRIED, int(work.left // _work(model, best))) if budget is None else budget
    few = count_partitions(model.n_agents, capacity, full) <= likely + 1

    def candidates() -> Iterator[Teams]:
        if few:
            return iter(sorted(partitions(model.n_agents, capacity, full=full), key=lambda t: cut_weight(affinity, t)))
        return _neighbours(affinity, best, capacity, full)

    queue = candidates()
    for done in track(itertools.count() if budget is None else range(budget), "searching teams", likely):
        teams = next((teams for teams in queue if teams not in tried), None)
        if teams is None or value >= upper_bound() - least_gain(value):
            break
        if budget is None and not few and done >= _FEWEST_TRIED and not work.lasts:
            break
        tried.add(teams)
        work.charge(_work(model, teams))
        if (reached := plan_value(teams)) > value + least_gain(value):
            best, value = teams, reached
            queue = candidates()
    return best


def _work(model: FactoredMDP, teams: Teams) -> int:
    """A partition is charged for its teams' optima, though another selector may have had them planned already."""
    return sum(work_of_solving(estimates.n_state_actions(model.shapes, group)) for group in model.split(teams))


def _neighbours(affinity: Floats, teams: Teams, capacity: int, full: bool) -> Iterator[Teams]:
    """Yield the teams that one swap or move gives, those that keep most affinity first."""
    labels = team_labels(teams)
    pull = np.column_stack([*(affinity[:, team].sum(axis=1) for team in teams), np.zeros(len(labels))])
    gain = pull - pull[np.arange(len(labels)), labels][:, None]
    changes: list[tuple[float, dict[int, int]]] = [
        (gain[i, labels[j]] + gain[j, labels[i]] - 2 * affinity[i, j], {i: labels[j], j: labels[i]})
        for i, j in itertools.combinations(range(len(labels)), 2)
        if labels[i] != labels[j]
    ]
    roomy = [] if full else [label for label, team in enumerate([*teams, ()]) if len(team) < capacity]
    changes += [(gain[i, label], {i: label}) for i in range(len(labels)) for label in roomy if label != labels[i]]
    for _, change in sorted(changes, key=lambda entry: -entry[0]):
        changed = labels.copy()
        changed[list(change)] = list(change.values())
        yield teams_from_labels(changed)
