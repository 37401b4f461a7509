"""The optimum of a model, one independent group at a time.

Agents move independently, so groups that share no pair reward are separate problems. Their values add up, and the
product of their optimal policies is optimal.
"""

import math
from collections.abc import Iterable, Iterator

from rcsd_envs.arrays import EPSILON
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman.iteration import FixedPoint, solve_exactly
from rcsd_planners.runtime.progress import track


def solve_apart(model: FactoredMDP, threads: int = 1) -> Iterator[tuple[list[Team], FixedPoint]]:
    """Yield each solution, and the components that it is for. Lone agents of one kind share one."""
    if len(model.components) == 1:
        yield list(model.components), solve_exactly(model, threads)
        return
    alike: dict[Team, list[Team]] = {}
    for group, first in model.shapes.first_alike(model.components).items():
        alike.setdefault(first, []).append(group)
    for first, groups in track(alike.items(), "solving groups"):
        yield groups, solve_exactly(model.restrict(first), threads)


def distinct_groups(model: FactoredMDP, teams: Iterable[Team]) -> list[Team]:
    """Return the groups whose joint states are tabulated, if these teams are solved."""
    return list(dict.fromkeys(model.shapes.first_alike(model.split(teams)).values()))


def ceiling_of(model: FactoredMDP, threads: int = 1) -> float:
    """Return the optimum from the start, rounded up by its error."""
    solved = solve_apart(model, threads)
    return sum_of_bounds(
        [solution.start_value(model, group) + solution.error for alike, solution in solved for group in alike]
    )


def sum_of_bounds(bounds: list[float]) -> float:
    """Add upper bounds, rounding up."""
    total = math.fsum(bounds)
    return total + (len(bounds) > 1) * EPSILON * abs(total)
