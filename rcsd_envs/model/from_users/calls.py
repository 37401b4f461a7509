"""Calling a user's functions. A mistake is named by the call that made it, in the user's own terms."""

import inspect
import math
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rcsd_envs.errors import RcsdError
from rcsd_envs.model.audit import ROW_SUM_TOLERANCE
from rcsd_envs.model.from_users.user_tables import rounding_of
from rcsd_envs.validation import scalar

_FEWEST_REPEATS = 300
_MOST_REPEATS = 20_000


@dataclass(frozen=True)
class UserFunction:
    name: str
    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.function(*arguments)
        except Exception as error:
            raise RcsdError(f"{self.call_text(*arguments)} raised {error!r}") from error

    def call_text(self, *arguments: Any) -> str:
        return f"{self.name}({', '.join(map(repr, arguments))})"

    def needs_more_than(self, count: int) -> bool:
        """Say whether it cannot be called with so few arguments."""
        try:
            parameters = inspect.signature(self.function).parameters.values()
        except (TypeError, ValueError):
            return False
        return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) > count

    def number(self, *arguments: Any) -> float:
        value = self(*arguments)
        if not is_number(value):
            raise RcsdError(f"{self.call_text(*arguments)} returns {value!r:.60}, which is not a finite number")
        return float(value)

    def numbers(self, *arguments: Any) -> list[float] | None:
        """Return one number or several as a list. None stays None."""
        given = scalar(self(*arguments))
        if given is None:
            return None
        listed = list(given) if np.iterable(given) and not isinstance(given, Mapping | set) else [given]
        if not all(map(is_number, listed)):
            raise RcsdError(f"{self.call_text(*arguments)} returns {given!r:.60}, but must return finite numbers")
        return [float(value) for value in listed]

    def chances(self, *arguments: Any) -> dict[Hashable, float]:
        """Return the possible outcomes, with chances that sum to 1."""
        outcomes = self(*arguments)
        if not isinstance(outcomes, Mapping):
            wanted = "a dict from next states to their chances"
            raise RcsdError(f"{self.call_text(*arguments)} must return {wanted}, not {outcomes!r:.60}")
        if not outcomes:
            raise RcsdError(
                f"{self.call_text(*arguments)} returns no next state; tasks never end, so let a terminal state lead "
                "to itself, {state: 1}, and pay nothing there"
            )
        chances = {target: float(chance) if is_number(chance) else math.nan for target, chance in outcomes.items()}
        total = math.fsum(chances.values())
        if not (min(chances.values()) >= 0 and abs(total - 1) <= ROW_SUM_TOLERANCE):
            self._require_only_rounded(outcomes, chances, arguments)
            total = math.fsum(chance for chance in chances.values() if chance > 0)
        return {target: chance / total for target, chance in chances.items() if chance > 0}

    def _require_only_rounded(self, given: Mapping[Any, Any], chances: dict[Any, float], arguments: Any) -> None:
        call, rounding = self.call_text(*arguments), rounding_of(np.array(list(chances.values())))
        for target, chance in chances.items():
            if not -rounding <= chance <= 1 + rounding:
                raise RcsdError(f"{call} gives {target!r} the chance {given[target]!r}, which is not from 0 to 1")
        if abs((total := math.fsum(chances.values())) - 1) > rounding:
            hint = "; a dict keeps only the last of two equal states" if total < 1 else ""
            raise RcsdError(f"{call} returns chances that sum to {total:.12g}, not 1{hint}")

    def check_steady(self, read: Callable[..., Any], *axes: Sequence[Any], of_pairs: bool = False) -> None:
        """Ask some calls twice. A drawn outcome is refused; any other drawn answer may be meant, as a random task's.

        The calls take an argument from each axis. Those `of_pairs` begin with two different agents.
        """
        shape = tuple(map(len, axes))
        n_calls = math.prod(shape)
        picks = np.random.default_rng(0).choice(n_calls, min(n_calls, _MOST_REPEATS), replace=False)
        for places in zip(*np.unravel_index(np.resize(picks, max(len(picks), _FEWEST_REPEATS)), shape), strict=True):
            arguments = [axis[place] for axis, place in zip(axes, places, strict=True)]
            if of_pairs and places[0] == places[1]:
                continue
            first, second = read(self, *arguments), read(self, *arguments)
            if first == second:
                continue
            found = f"{self.call_text(*arguments)} returns {first!r:.60}, and then {second!r:.60}"
            if isinstance(first, dict) and len(first) == len(second) == 1:
                raise RcsdError(f"{found}; do not draw the outcome, but return every next state with its chance")
            warnings.warn(
                f"{found}; the model keeps one draw for ever, so return a mean, or put the noise in the state",
                stacklevel=4,
            )
            return


def is_number(value: Any) -> bool:
    return (type(value) in (float, int, bool) or isinstance(value := scalar(value), Real)) and math.isfinite(value)
