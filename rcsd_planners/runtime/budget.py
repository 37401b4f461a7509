"""How optional work is counted.

The unit is about a multiply-add, of which a core does roughly 1e9 a second. It is never time, and never depends on
threads, so a result is the same on any machine.
"""

CALL = 100_000  # what a step of Python around some compiled work costs, however small that work is


class Budget:
    """A loop charges it for what it did, and asks whether it `lasts`. A step that cannot be cut short asks first."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.spent = 0.0

    def charge(self, work: float) -> None:
        self.spent += work

    def affords(self, work: float) -> bool:
        return work <= self.left

    @property
    def left(self) -> float:
        return max(0.0, self.limit - self.spent)

    @property
    def lasts(self) -> bool:
        return self.spent < self.limit
