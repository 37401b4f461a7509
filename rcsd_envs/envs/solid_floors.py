"""Floors on which agents block each other. That belongs to the simulation: the model's moves stay independent."""

from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Scene
from rcsd_envs.model.routes import Routes


@dataclass(frozen=True)
class SolidFloor:
    """`landing[cell, action]` is where a move ends if it neither slips nor is blocked."""

    scene: Scene
    names: tuple[str, ...]
    landing: Ints

    @property
    def n_cells(self) -> int:
        return len(self.landing)

    def require_distinct(self, states: Ints | tuple[int, ...]) -> None:
        """Refuse joint states, (copies, agents), in which two agents share a cell."""
        cells = np.atleast_2d(states) % self.n_cells
        ordered = np.sort(cells, axis=1)
        for copy, place in np.argwhere(ordered[:, 1:] == ordered[:, :-1])[:1]:
            shared = ordered[copy, place]
            first, second = (self.names[agent] for agent in np.flatnonzero(cells[copy] == shared)[:2])
            where = self.scene.place_name(np.argwhere(self.scene.free)[shared, ::-1])
            raise RcsdError(
                f"on a solid floor the starts must differ, but {first!r} and {second!r} are both on {where}"
            )


@remembered
def solid_floor(model: FactoredMDP) -> SolidFloor:
    """Return a model's floor, if its agents can be solid."""
    if model.scene is None:
        raise RcsdError("solid=True needs a floor of cells, and this model has none")
    for agent in np.flatnonzero(model.speeds != 1)[:1]:
        cause = f"{model.names[agent]!r} has the speed {model.speeds[agent]:g}"
        raise RcsdError(f"on a solid floor every speed must be 1, but {cause}")
    for mover in model.agents:  # One that always slips shows no moves.
        landing = Routes(mover).landing
        if (landing != np.arange(len(landing))[:, None]).any():
            break
    floor = SolidFloor(model.scene, model.names, landing)
    for own in model.agents:
        moves = own.kernel[: landing.size].tocoo()
        ends = moves.col % floor.n_cells
        if ((ends != moves.row // own.n_actions) & (ends != landing.flat[moves.row])).any():
            raise RcsdError(f"on a solid floor a move must succeed or stay, but {own.name!r} can go astray")
    floor.require_distinct(model.start)
    return floor
