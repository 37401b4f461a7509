"""From a model to certified teams, a plan and its exact value."""

from collections.abc import Iterable, Mapping
from typing import Any

from rcsd_envs.errors import RcsdError, TooLargeError
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import TeamsLike, as_teams
from rcsd_envs.registry import Plugin, plugin_name
from rcsd_planners.harness.cases import few_to_try, run, with_expectation
from rcsd_planners.harness.idle_robots import warn_of_skipped_errands
from rcsd_planners.harness.methods import DEFAULT_TIME_LIMIT, Method
from rcsd_planners.harness.optima import centralized
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.harness.results import Evaluation, Optimum, Solution
from rcsd_planners.harness.unused_options import warn_of_unused_options
from rcsd_planners.harness.workspace import Workspace, require_model
from rcsd_planners.plugins import PLANNERS, SELECTORS
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track
from rcsd_planners.selectors.baselines import InfeasibleError
from rcsd_planners.sizing.allowances import as_effort

PAPER_SELECTORS = ("rcsd", "distance", "envelope", "current", "uniform", "visibility", "value", "oracle")


def solve(
    model: FactoredMDP,
    capacity: int | None = None,
    selector: str | Plugin = "rcsd",
    planner: str | Plugin = "vi",
    *,
    solver: str | Plugin = "exact",
    teams: TeamsLike | None = None,
    full: bool = False,
    certificate: str = "paper",
    optimum: bool | None = None,
    seed: int = 0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    budget: int | None = None,
    planner_options: Mapping[str, Any] | None = None,
    effort: float = 1.0,
    memory_limit: MemorySetting = None,
) -> Solution:
    """Choose teams of at most `capacity`, or take the given `teams`; plan for them; and evaluate the plan exactly.

    `optimum` forces or forbids the centralized solve, which by default runs if it takes a few seconds at most.
    `certificate="pair_optimal"` adds that bound. `time_limit` is the partition solver's, and `budget` is `search`'s.
    `planner_options` go to the planner by name, and `seed` also seeds a learner.
    `effort` scales all optional work on the plan and its bounds.
    """
    workspace = Workspace(model, memory_limit, optimum)
    given = None if teams is None else as_teams(teams, model.n_agents)
    if capacity is None:
        if given is None:
            raise RcsdError("give a capacity, or the teams themselves")
        capacity = max(map(len, given))
    method = Method(
        capacity=capacity,
        selector=selector,
        planner=planner,
        solver=solver,
        full=full,
        seed=seed,
        time_limit=time_limit,
        budget=budget,
        certificate=certificate,
        planner_options=planner_options,
        effort=effort,
    )
    solution = run(workspace, method, given and as_teams(given, model.n_agents, method.capacity))
    warn_of_unused_options([method], [solution])
    warn_of_skipped_errands(solution)
    return solution


def compare(
    model: FactoredMDP,
    capacity: int,
    selectors: Iterable[str | Plugin] | None = None,
    *,
    optimum: bool | None = None,
    memory_limit: MemorySetting = None,
    **options: Any,
) -> dict[str, Solution | RcsdError]:
    """Solve one model with several selectors, by default the paper's and all plugins, sharing their planning.

    Options are `solve`'s. A selector with no feasible teams or too many to try, or a broken plugin that was not asked
    for by name, maps to the error that says so.
    """
    workspace = Workspace(model, memory_limit, optimum)
    unasked = SELECTORS.added_names() if selectors is None else []
    named = PAPER_SELECTORS if selectors is None else [selectors] if isinstance(selectors, str) else list(selectors)
    methods = {plugin_name(selector): Method(capacity, selector, **options) for selector in named}
    if len(methods) < len(named):
        raise RcsdError("the selectors to compare must have different names")
    results: dict[str, Solution | RcsdError] = {}
    for name in track([*methods, *unasked], "comparing"):
        try:
            method = methods.get(name) or Method(capacity, name, **options)
            tries = method.selector_traits.plans_every
            if selectors is None and tries and not few_to_try(workspace, method, tries):
                raise TooLargeError("too slow to run by default; name it to run it")
            results[name] = with_expectation(workspace, method, run(workspace, method))
        except (InfeasibleError, TooLargeError) as error:
            results[name] = error
        except Exception as error:
            if name not in unasked:
                raise
            results[name] = error if isinstance(error, RcsdError) else RcsdError(f"the plugin raised {error!r}")
    solved = [result for result in results.values() if isinstance(result, Solution)]
    if solved:
        warn_of_unused_options(list(methods.values()), solved)
        warn_of_skipped_errands(max(solved, key=lambda solution: solution.value))
    else:
        for refusal in results.values():
            if isinstance(refusal, TooLargeError):
                raise refusal
    return results


def optimum(model: FactoredMDP, planner: str | Plugin = "vi", *, memory_limit: MemorySetting = None) -> Optimum:
    """Return the centralized optimum: the planner run on one team of all agents."""
    return centralized(Workspace(model, memory_limit, optimum=False), PlannerCall(PLANNERS.get(planner)))


def evaluate(
    model: FactoredMDP,
    policy: Policy,
    teams: TeamsLike | None = None,
    *,
    effort: float = 1.0,
    memory_limit: MemorySetting = None,
) -> Evaluation:
    """Return a policy's exact value from the start and, given teams, its value in their cut model and their bound."""
    if not isinstance(policy, Policy):
        raise RcsdError(
            f"exact evaluation needs a Policy, not {type(policy).__name__}; make one with Policy.from_function or "
            "observation_policy, or use rollout() for a policy with memory"
        )
    require_model(model)
    policy.require_fit(model)
    given = None if teams is None else as_teams(teams, model.n_agents)
    effort = as_effort(effort)
    whole = Workspace(model, memory_limit).value_of(policy)
    cut = None if given is None else Workspace(model.cut(given), memory_limit).value_of(policy)
    error = max(whole.error, cut.error if cut else 0)
    asked: dict[str, Any] = {"teams": given, "policy": policy, "effort": effort, "memory_limit": memory_limit}
    return Evaluation(model, whole.value, error, cut.value if cut else None, **asked)
