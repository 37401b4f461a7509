"""Warnings of options for choosing teams that nothing has read."""

from collections.abc import Sequence

from rcsd_envs.errors import warn_of_no_effect
from rcsd_planners.harness.methods import DEFAULT_TIME_LIMIT, Method
from rcsd_planners.harness.results import Solution
from rcsd_planners.plugins.registries import SELECTORS, parameters_of


def warn_of_unused_options(methods: Sequence[Method], solutions: Sequence[Solution] | None = None) -> None:
    """The methods differ in their selectors at most. Without their solutions, the solver may yet be used."""
    method = methods[0]
    changed = {
        "selector": method.selector != "rcsd",
        "full": method.full,
        "budget": method.budget is not None,
        "solver": method.solver != "exact",
        "time_limit": method.time_limit not in (None, DEFAULT_TIME_LIMIT),
    }
    if solutions and solutions[0].selector == "given":
        reasons = dict.fromkeys(changed, "the teams are given")
    else:
        inputs = {name for method in methods for name in parameters_of(SELECTORS.get(method.selector))}
        reasons = {} if "budget" in inputs else {"budget": "only a selector such as 'search' takes one"}
        if solutions and "partition" not in inputs and not any(solution.solver for solution in solutions):
            reasons |= dict.fromkeys(("solver", "time_limit"), "the selector chose the teams without a solver")
    for name, reason in reasons.items():
        if changed[name]:
            warn_of_no_effect(name, reason)
