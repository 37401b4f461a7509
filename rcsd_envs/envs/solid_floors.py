"""Floors on which agents block each other. That belongs to the simulation: the model's moves stay independent."""

from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import FleetGoals
from rcsd_envs.model.parts import Scene, free_cells


@dataclass(frozen=True)
class SolidFloor:
    """`landing[cell, action]` is where a move ends if it neither slips nor is blocked.

    The `ordering` agents are those with orders. `goals`, `stop_reward` and `slip` are theirs.
    """

    scene: Scene
    names: tuple[str, ...]
    landing: Ints
    ordering: Ints
    goals: FleetGoals
    stop_reward: Floats
    slip: Floats

    @property
    def n_cells(self) -> int:
        return len(self.landing)

    def block(self, before: Ints, actions: Ints, following: Ints, rewards: Floats) -> Bools:
        """Cancel the moves that clash, in place, and return which. A blocked move earns no stop."""
        from rcsd_envs.envs.dynamics import block

        blocked = block(before, following, self.n_cells)
        if len(own := self.ordering):
            following[:, own] = np.where(blocked[:, own], before[:, own], following[:, own])
            cell, goal = self.goals.cells_and_goals(before[:, own])
            tried = (self.landing[cell, actions[:, own]] == goal) & (cell != goal)
            rewards[:, own] += tried * self.stop_reward * ((following[:, own] % self.n_cells == goal) - 1 + self.slip)
        return blocked

    def require_distinct(self, states: Ints | tuple[int, ...]) -> None:
        """Refuse joint states, (copies, agents), in which two agents share a cell."""
        cells = np.atleast_2d(states) % self.n_cells
        ordered = np.sort(cells, axis=1)
        for copy, place in np.argwhere(ordered[:, 1:] == ordered[:, :-1])[:1]:
            shared = ordered[copy, place]
            first, second = (self.names[agent] for agent in np.flatnonzero(cells[copy] == shared)[:2])
            where = self.scene.place_name(free_cells(self.scene.free)[shared])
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
    # One that always slips shows no moves, and one with a single goal none from that cell.
    landings = np.array([own.landings() for own in model.distinct])
    moving = landings != np.arange(landings.shape[1])[:, None]
    landing = np.take_along_axis(landings, moving.argmax(axis=0)[None], axis=0)[0]
    floor = SolidFloor(model.scene, model.names, landing, *_orders(model))
    for own in model.distinct:
        moves = own.kernel[: landing.size].tocoo()
        ends = moves.col % floor.n_cells
        if ((ends != moves.row // own.n_actions) & (ends != landing.flat[moves.row])).any():
            raise RcsdError(f"on a solid floor a move must succeed or stay, but {own.name!r} can go astray")
    floor.require_distinct(model.start)
    return floor


def _orders(model: FactoredMDP) -> tuple[Ints, FleetGoals, Floats, Floats]:
    ordering = np.flatnonzero(model.has_orders)
    stop_reward, slip = np.array([model.agents[index].orders for index in ordering], dtype=float).reshape(-1, 2).T
    return ordering, FleetGoals(model.distinct, model.kinds[ordering]), stop_reward, slip
