"""What a grid's model is built from."""

from dataclasses import dataclass

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.model.modes import Modes


@dataclass(frozen=True)
class GridAgent:
    name: str
    start: tuple[int, int]
    speed: int
    slip: float
    move_cost: float
    site_rewards: Floats
    modes: Modes | None = None
    first_mode: int = 0

    @property
    def gait(self) -> tuple[object, ...]:
        """All that its moves and their rewards depend on."""
        return self.speed, self.slip, self.move_cost, self.site_rewards.tobytes()

    @property
    def kind(self) -> tuple[object, ...]:
        """All but the name and the start."""
        return *self.gait, self.modes


@dataclass(frozen=True)
class GridRule:
    """Each earner gets its value when it and its partner are within `range` and both in `region`, a set of cells.

    With `on_call`, the earner must also stand on the site of its own call. With `head_on`, the range does not count:
    the two stand on neighbouring cells, and each chooses the move toward the other.
    """

    earners: Ints
    partners: Ints
    values: Floats
    range: int
    region: Ints
    on_call: bool = False
    head_on: bool = False
