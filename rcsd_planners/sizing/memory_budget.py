"""The memory of one job, as its stages are decided."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from rcsd_envs.limits import MemoryLimit
from rcsd_planners.runtime.threads import wanted_threads

Option = TypeVar("Option")


class MemoryEstimate(NamedTuple):
    """The bytes that a stage takes once, and those that it takes again for each thread."""

    shared: float = 0
    per_thread: float = 0


class MemoryBudget:
    """Stages follow each other, beside what the job holds throughout.

    Whatever is short lowers the threads. A limit that the user has set also shrinks optional stages, and `losses` say
    which. `wanted` is a limit under which nothing would be lost.
    """

    def __init__(self, limit: MemoryLimit, held: float) -> None:
        self.limit = limit
        self.held = self.wanted = self._needed = held
        self.threads = wanted_threads()
        self.losses: list[str] = []

    def fits(self, estimate: MemoryEstimate, threads: int = 1) -> bool:
        return self.limit.allows(self.held + estimate.shared + threads * estimate.per_thread)

    def take(self, estimate: MemoryEstimate) -> None:
        """Add a stage that cannot shrink."""
        self._needed = max(self._needed, self.held + sum(estimate))
        self.wanted = max(self.wanted, self._needed)
        while self.threads > 1 and estimate.per_thread and not self.fits(estimate, self.threads):
            self.threads -= 1

    def choose(
        self, options: Iterable[Option], estimate_of: Callable[[Option], MemoryEstimate], loss: str | None
    ) -> Option:
        """Add an optional stage. Return the first of its forms, or under the user's limit the first that fits."""
        for option in options:
            estimate = estimate_of(option)
            self.wanted = max(self.wanted, self.held + sum(estimate))
            if not self.limit.has_set or self.fits(estimate):
                break
            if loss and loss not in self.losses:
                self.losses.append(loss)
        self.take(estimate)
        return option

    def admits(self, estimate: MemoryEstimate, loss: str | None) -> bool:
        """Add an optional stage that is run whole or not at all, and say which."""
        return self.choose((True, False), lambda is_run: estimate if is_run else MemoryEstimate(), loss)

    @property
    def suffices(self) -> bool:
        return self.limit.allows(self._needed)

    def require(self, what: str, way_out: str) -> None:
        if not self.suffices:
            raise self.limit.refusal(what, self.wanted, way_out)


def losses_text(losses: Iterable[str]) -> str | None:
    listed = " and ".join(losses)
    return f"the memory limit {listed}, so a higher one may give a better result" if listed else None
