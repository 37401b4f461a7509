"""What a plugin declares about itself. The harness knows a plugin by these, and never by its name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.registry import Plugin, Registered

if TYPE_CHECKING:
    from rcsd_envs import FactoredMDP

Algorithm = Literal["value_iteration", "best_response", "assignment"]
_RETIRED = ("thread_bytes", "small_team")  # Plugins may still declare these.


@dataclass(frozen=True)
class Traits:
    """docs/plugins.md describes each. The first four are a selector's, and the others a planner's.

    A built-in planner names its `algorithm`, so that its settings can be decided for it.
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
    algorithm: Algorithm | None = None


def traits(**declared: Any) -> Callable[[Registered], Registered]:
    """Return a decorator that declares what the harness may assume of a selector or a planner.

    Parameters
    ----------
    **declared
        Such as `takes_effort=True`. The manual's guide to plugins lists them all.

    Returns
    -------
    callable
        It returns the function, marked.
    """
    declared = {name: value for name, value in declared.items() if name not in _RETIRED}
    for name in sorted(declared.keys() - Traits.__annotations__.keys()):
        raise RcsdError(unknown_name("trait", name, Traits.__annotations__))

    def declare(plugin: Registered) -> Registered:
        vars(plugin)["rcsd_traits"] = Traits(**declared)
        return plugin

    return declare


def traits_of(plugin: Plugin) -> Traits:
    return getattr(plugin, "rcsd_traits", _NONE)


_NONE = Traits()
