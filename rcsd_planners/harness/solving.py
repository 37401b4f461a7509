"""From a model to certified teams, a plan and its exact value."""

from collections.abc import Iterable, Mapping
from functools import partial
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
from rcsd_planners.networks.recurrent import Recurrent
from rcsd_planners.networks.sampled import SampledPolicy, view_for
from rcsd_planners.plugins.registries import PLANNERS, SELECTORS
from rcsd_planners.policies.policy import Policy
from rcsd_planners.runtime.progress import track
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
    """Choose teams, plan for them, and evaluate the plan exactly.

    The defaults are the paper's method: the teams with the least certificate, each planned by value iteration as if the
    other teams were not there.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    capacity : int, optional
        The most agents in a team, L. It may be omitted if `teams` is given.
    selector : str or callable
        Chooses the teams.
    planner : str or callable
        Plans for the teams. `rcsd list` shows the names.
    solver : str or callable
        Splits the agents, given a weight for each pair.
    teams : iterable of iterables of int, optional
        Your own teams, in place of the selector's.
    full : bool
        Use the paper's equal shape: full teams, and one smaller team for any agents left over.
    certificate : str
        "paper", or "pair_optimal" to compute that tighter bound as well.
    optimum : bool, optional
        Whether to solve the centralized problem, for an exact regret. By default, only if that takes seconds.
    seed : int
        Seeds whatever is random in the selector, the solver and a trainer.
    time_limit : float, optional
        Seconds for the solver, after which its best teams so far are used. None is no limit.
    budget : int, optional
        How many partitions the selector "search" tries.
    planner_options : dict, optional
        Passed to the planner by name, such as {"steps": 50000} for a trainer.
    effort : float
        Scales the optional work on plans and bounds. More is slower, and usually better.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    Solution
        The teams, the plan, its exact value, and bounds on its regret.

    Raises
    ------
    TooLargeError
        Before any work, if the job would not fit.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("corridor")
    >>> solution = rp.solve(model, capacity=2)
    >>> round(solution.value, 3), round(solution.regret, 3)
    (13.874, 0.48)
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
    planner: str | Plugin = "vi",
    solver: str | Plugin = "exact",
    full: bool = False,
    certificate: str = "paper",
    optimum: bool | None = None,
    seed: int = 0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    budget: int | None = None,
    planner_options: Mapping[str, Any] | None = None,
    training_seed: int | None = None,
    effort: float = 1.0,
    memory_limit: MemorySetting = None,
) -> dict[str, Solution | RcsdError]:
    """Solve one model with several selectors. A team that two of them choose is planned once.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    capacity : int
        The most agents in a team, L.
    selectors : iterable, optional
        Names or functions. By default, the paper's eight and all plugins.
    planner : str or callable
        Plans for the teams. `rcsd list` shows the names.
    solver : str or callable
        Splits the agents, given a weight for each pair.
    full : bool
        Use the paper's equal shape: full teams, and one smaller team for any agents left over.
    certificate : str
        "paper", or "pair_optimal" to compute that tighter bound as well.
    optimum : bool, optional
        Whether to solve the centralized problem, for an exact regret. By default, only if that takes seconds.
    seed : int
        Seeds whatever is random in the selector, the solver and a trainer.
    time_limit : float, optional
        Seconds for the solver, after which its best teams so far are used. None is no limit.
    budget : int, optional
        How many partitions the selector "search" tries.
    planner_options : dict, optional
        Passed to the planner by name, such as {"steps": 50000} for a trainer.
    training_seed : int, optional
        Seeds a trainer, in place of `seed`.
    effort : float
        Scales the optional work on plans and bounds. More is slower, and usually better.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    dict
        A `Solution` for each selector's name. One that has no feasible teams or too many to try maps to the error that
        says so, as does a broken plugin that was not asked for by name.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("corridor")
    >>> list(rp.compare(model, 2, ["rcsd", "distance"]))
    ['rcsd', 'distance']
    """
    workspace = Workspace(model, memory_limit, optimum)
    method_of = partial(
        Method,
        capacity,
        planner=planner,
        solver=solver,
        full=full,
        seed=seed,
        time_limit=time_limit,
        budget=budget,
        certificate=certificate,
        planner_options=planner_options,
        training_seed=training_seed,
        effort=effort,
    )
    unasked = SELECTORS.added_names() if selectors is None else []
    named = PAPER_SELECTORS if selectors is None else [selectors] if isinstance(selectors, str) else list(selectors)
    methods = {plugin_name(selector): method_of(selector) for selector in named}
    if len(methods) < len(named):
        raise RcsdError("the selectors to compare must have different names")
    results: dict[str, Solution | RcsdError] = {}
    for name in track([*methods, *unasked], "comparing"):
        try:
            method = methods.get(name) or method_of(name)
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
    """Return the centralized optimum: the best that one team of all agents can do.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    planner : str or callable
        "vi" for the true optimum, or "waypoint" for the best choice among its controllers.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    Optimum
        Its value and policy.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("corridor")
    >>> round(rp.optimum(model).value, 3)
    14.354
    """
    return centralized(Workspace(model, memory_limit, optimum=False), PlannerCall(PLANNERS.get(planner)))


def evaluate(
    model: FactoredMDP,
    policy: Policy | SampledPolicy | Recurrent,
    teams: TeamsLike | None = None,
    *,
    effort: float = 1.0,
    memory_limit: MemorySetting = None,
) -> Evaluation:
    """Return a policy's exact expected discounted reward from the start. One without a table is sampled.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    policy : Policy
        From a plan, from `observation_policy`, or from one of `Policy`'s constructors.
    teams : iterable of iterables of int, optional
        Also give the value without the rewards across these teams, and the bound for them.
    effort : float
        Scales the optional work on plans and bounds. More is slower, and usually better.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    Evaluation
        The value, and bounds that are computed when first read.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("corridor")
    >>> round(rp.evaluate(model, rp.Policy.uniform(model)).value, 3)
    -1.099
    """
    require_model(model)
    if isinstance(policy, Recurrent):
        policy = SampledPolicy.of(policy, view_for(policy, model))
    if not isinstance(policy, Policy | SampledPolicy):
        raise RcsdError(
            f"an evaluation needs a Policy or a Recurrent, not {type(policy).__name__}; make one with "
            "Policy.from_function or observation_policy, or use rollout() for a policy that reads rewards"
        )
    policy.require_fit(model)
    given = None if teams is None else as_teams(teams, model.n_agents)
    effort = as_effort(effort)
    workspace = Workspace(model, memory_limit)
    whole = workspace.value_of(policy)
    cut = None if given is None else Workspace(model.cut(given), memory_limit).value_of(policy)
    error = max(whole.error, cut.error if cut else 0)
    asked: dict[str, Any] = {"teams": given, "policy": policy, "effort": effort, "memory_limit": memory_limit}
    if isinstance(policy, SampledPolicy):
        asked |= {"low": workspace.estimate(policy).low, "high": workspace.estimate(policy).high}
    return Evaluation(model, whole.value, error, cut.value if cut else None, **asked)
