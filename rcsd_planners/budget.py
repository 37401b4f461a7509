"""How optional work is counted. `allowances.py` says how it is shared out.

The unit is about a multiply-add, of which a core does roughly 1e9 a second. It is never the clock, and never depends on
threads, so a result is the same on any machine.
"""

from rcsd_envs.validation import real_number

CALL = 100_000  # what a step of Python around some compiled work costs, however small that work is
_MOST_EFFORT = 1e6


class Budget:
    """A loop charges it for what it did, and asks whether it `lasts`. A step that cannot be cut short asks first."""

    def __init__(self, allowance: float, effort: float = 1.0) -> None:
        self.effort = effort
        self.limit = allowance * effort
        self.spent = 0.0
        self._whole: Budget | None = None

    def part(self, allowance: float) -> "Budget":
        """Return a budget within this one, whose charges count here too."""
        part = Budget(allowance, self.effort)
        part.limit = min(part.limit, self.left)
        part._whole = self
        return part

    def charge(self, work: float) -> None:
        self.spent += work
        if self._whole is not None:
            self._whole.charge(work)

    def affords(self, work: float) -> bool:
        return work <= self.left

    @property
    def left(self) -> float:
        return max(0.0, self.limit - self.spent)

    @property
    def lasts(self) -> bool:
        return self.spent < self.limit


def as_effort(effort: float) -> float:
    """Return a valid factor for all the allowances."""
    return real_number("effort", effort, 0, _MOST_EFFORT)


def lesser_effort(effort: float) -> float | None:
    """Return the effort whose result is kept as a rival, so that turning the dial up from 1 can only help."""
    return max(1.0, effort / 4) if effort > 1 else None
