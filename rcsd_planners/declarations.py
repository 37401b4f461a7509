"""What a plugin declares about itself. The harness knows a plugin by these, and never by its name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.registry import Plugin, Registered

if TYPE_CHECKING:
    from rcsd_envs import FactoredMDP, Teams
    from rcsd_envs.model.teams import Team
    from rcsd_planners.planners.plan import Plan


@dataclass(frozen=True)
class Traits:
    """docs/plugins.md describes each. The first four are a selector's, and the others a planner's."""

    any_shape: bool = False
    uniform_draw: bool = False
    certificate: Literal["paper", "pair_optimal"] = "paper"
    plans_every: Literal["coalition", "partition"] | None = None
    takes_effort: bool = False
    check: "Callable[[FactoredMDP], None] | None" = None
    error: "Callable[[FactoredMDP, Teams], float | None] | None" = None
    team_work: "Callable[[FactoredMDP], float] | None" = None
    memory: "Callable[[FactoredMDP, Teams], int] | None" = None
    thread_bytes: "Callable[[FactoredMDP], int] | None" = None
    quick: "Callable[[FactoredMDP], bool] | None" = None
    small_team: "Callable[[FactoredMDP, Team], Plan | None] | None" = None
    reference: Plugin | None = None
    check_options: Callable[[dict[str, Any]], None] | None = None
    options_in_effect: Callable[[dict[str, Any]], dict[str, Any]] | None = None
    libraries: tuple[str, ...] = ()


def traits(**declared: Any) -> Callable[[Registered], Registered]:
    """Return a decorator that declares a selector's or a planner's traits."""
    for name in sorted(declared.keys() - Traits.__annotations__.keys()):
        raise RcsdError(unknown_name("trait", name, Traits.__annotations__))

    def declare(plugin: Registered) -> Registered:
        vars(plugin)["rcsd_traits"] = Traits(**declared)
        return plugin

    return declare


def traits_of(plugin: Plugin) -> Traits:
    declared = getattr(plugin, "rcsd_traits", _NONE)
    # `functools.wraps` copies traits, and this one would go around the wrapper.
    return replace(declared, small_team=None) if hasattr(plugin, "__wrapped__") else declared


_NONE = Traits()
