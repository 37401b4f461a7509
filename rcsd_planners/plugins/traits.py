"""What a plugin declares about itself. The harness knows a plugin by these, and never by its name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.registry import Plugin, Registered

if TYPE_CHECKING:
    from rcsd_envs import FactoredMDP
    from rcsd_planners.sizing.admission import PlannerSizing

_RETIRED = ("thread_bytes", "small_team", "algorithm")  # Plugins may still declare these.


@dataclass(frozen=True)
class Traits:
    """`traits` describes each.

    A built-in planner brings its own `sizing`, which decides its settings.
    """

    any_shape: bool = False
    uniform_draw: bool = False
    certificate: Literal["paper", "pair_optimal"] = "paper"
    plans_every: Literal["coalition", "partition"] | None = None
    takes_effort: bool = False
    any_start: bool = False
    check: "Callable[[FactoredMDP], None] | None" = None
    error: Callable[..., float | None] | None = None
    team_work: "Callable[[FactoredMDP], float] | None" = None
    memory: Callable[..., int] | None = None
    quick: Callable[..., bool] | None = None
    reference: Plugin | None = None
    check_options: Callable[[dict[str, Any]], None] | None = None
    options_in_effect: Callable[[dict[str, Any]], dict[str, Any]] | None = None
    libraries: tuple[str, ...] = ()
    sizing: "PlannerSizing | None" = None


def traits(
    *,
    any_shape: bool = False,
    uniform_draw: bool = False,
    certificate: Literal["paper", "pair_optimal"] = "paper",
    plans_every: Literal["coalition", "partition"] | None = None,
    takes_effort: bool = False,
    any_start: bool = False,
    check: "Callable[[FactoredMDP], None] | None" = None,
    error: Callable[..., float | None] | None = None,
    team_work: "Callable[[FactoredMDP], float] | None" = None,
    memory: Callable[..., int] | None = None,
    quick: Callable[..., bool] | None = None,
    reference: Plugin | None = None,
    check_options: Callable[[dict[str, Any]], None] | None = None,
    options_in_effect: Callable[[dict[str, Any]], dict[str, Any]] | None = None,
    libraries: tuple[str, ...] = (),
    **others: Any,
) -> Callable[[Registered], Registered]:
    """Return a decorator that tells rcsd what it may assume of a selector or a planner.

    None of these is required. The first four are a selector's, and the others a planner's.

    Parameters
    ----------
    any_shape : bool
        Its teams need not be full, even under `full=True`.
    uniform_draw : bool
        It draws its teams uniformly, so comparisons add the exact mean over all draws.
    certificate : str
        With "pair_optimal", its results get that tighter bound too.
    plans_every : str, optional
        "coalition" or "partition", if it plans every possible team or every split. `compare` then skips it by default
        where that would take minutes.
    takes_effort : bool
        Its parameter `effort` gets the user's effort, and is not one of its options.
    any_start : bool
        Its policy and error do not depend on the start, so lone agents of one kind can share one plan.
    check : callable, optional
        `check(team_model)` raises `TooLargeError` for a team that the planner would refuse.
    error : callable, optional
        `error(model, teams)` gives its planning error in advance, so that `capacity_options` need not run it.
    team_work : callable, optional
        `team_work(team_model)` gives what planning a team costs, in state-action pairs.
    memory : callable, optional
        `memory(model, teams)` gives the most bytes that planning and scoring need. A job that would not fit is then
        refused at the start.
    quick : callable, optional
        `quick(model)` says whether one team of all agents takes only seconds. Its optimum is then computed by default.
    reference : callable, optional
        For a planner that picks from a library: the planner whose optimum its regret is measured against.
    check_options : callable, optional
        `check_options(options)` raises for bad options, before any work.
    options_in_effect : callable, optional
        `options_in_effect(options)` adds the planner's defaults to them, so that results record those too.
    libraries : tuple of str
        The installed packages whose versions a sweep stores with its rows.
    **others
        "thread_bytes" and "small_team" are accepted and ignored. A misspelt trait is refused by name.

    Returns
    -------
    callable
        It returns the function, marked.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> @rp.traits(any_shape=True)
    ... def loners(n_agents):
    ...     return [[i] for i in range(n_agents)]
    >>> rp.solve(rcsd_envs.make_model("corridor"), 2, loners, full=True).teams
    ((0,), (1,), (2,), (3,), (4,))
    """
    sizing = others.pop("sizing", None)
    if unknown := others.keys() - _RETIRED:
        raise RcsdError(unknown_name("trait", min(unknown), Traits.__annotations__))
    declared = Traits(
        any_shape=any_shape,
        uniform_draw=uniform_draw,
        certificate=certificate,
        plans_every=plans_every,
        takes_effort=takes_effort,
        any_start=any_start,
        check=check,
        error=error,
        team_work=team_work,
        memory=memory,
        quick=quick,
        reference=reference,
        check_options=check_options,
        options_in_effect=options_in_effect,
        libraries=libraries,
        sizing=sizing,
    )

    def declare(plugin: Registered) -> Registered:
        vars(plugin)["rcsd_traits"] = declared
        return plugin

    return declare


def traits_of(plugin: Plugin) -> Traits:
    return getattr(plugin, "rcsd_traits", _NONE)


_NONE = Traits()
