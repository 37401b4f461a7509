"""Floors on which agents block each other. That belongs to the simulation: the model's moves stay independent."""

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints, first_where
from rcsd_envs.errors import RcsdError
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.model.modes import Orders
from rcsd_envs.model.scenes import free_cells


class SolidFloor:
    """`successors[cell, action]` is where a move ends if it neither slips nor is blocked."""

    def __init__(self, model: FactoredMDP) -> None:
        if model.scene is None:
            raise RcsdError("solid=True needs a floor of cells, and this model has none")
        if found := first_where(~np.isin(model.speeds, (0, 1))):
            (agent,) = found
            cause = f"{model.names[agent]!r} has the speed {model.speeds[agent]:g}"
            raise RcsdError(f"on a solid floor every speed must be 1, or 0 to pin a robot, but {cause}")
        self.scene = model.scene
        self.successors = _common_successors(model)
        self._names = model.names
        self._kinds = Kinds(model)
        self._has_orders = model.has_orders
        self._stop_reward = np.array(model.per_kind(lambda a: a.modes.reward if isinstance(a.modes, Orders) else 0.0))
        self._slip = np.array(model.per_kind(lambda agent: agent.moves.slip))
        self._can_move = model.speeds > 0
        self.require_distinct(model.start)

    def block(self, before: Ints, actions: Ints, following: Ints, rewards: Floats) -> Bools:
        """Cancel the moves that clash, in place, and return which. A blocked move earns no stop."""
        from rcsd_envs.envs.dynamics import block

        here, there = self._kinds.locate(before), self._kinds.locate(following)
        blocked = block(here.cell, there.cell, len(self.successors))
        modes = np.where(blocked & self._has_orders, here.mode, there.mode)
        following[:] = self._kinds.states_of(modes, there.cell)
        if self._has_orders.any():  # Their rewards were the chance of a stop, and become whether it was made.
            tried = (self.successors[here.cell, actions] == here.goal) & (here.cell != here.goal) & self._can_move
            rewards += tried * self._stop_reward * ((there.cell == here.goal) - 1 + self._slip)
        return blocked

    def require_distinct(self, states: Ints | tuple[int, ...]) -> None:
        """Refuse joint states, (copies, agents), in which two agents share a cell."""
        cells = self._kinds.locate(np.atleast_2d(states)).cell
        ordered = np.sort(cells, axis=1)
        if found := first_where(ordered[:, 1:] == ordered[:, :-1]):
            copy, place = found
            shared = ordered[copy, place]
            first, second = (self._names[agent] for agent in np.flatnonzero(cells[copy] == shared)[:2])
            where = self.scene.place_name(free_cells(self.scene.free)[shared])
            raise RcsdError(
                f"on a solid floor the starts must differ, but {first!r} and {second!r} are both on {where}"
            )


@remembered
def solid_floor(model: FactoredMDP) -> SolidFloor:
    """Return a model's floor, if its agents can be solid."""
    return SolidFloor(model)


def _common_successors(model: FactoredMDP) -> Ints:
    """One that is pinned, or always slips, shows no moves."""
    by_kernel = {id(agent.moves.kernel): agent for agent in model.distinct}.values()
    cells = np.arange(model.agents[0].n_cells)[:, None]
    successors = max(
        (agent.moves.successors for agent in by_kernel), key=lambda table: np.count_nonzero(table != cells)
    )
    for agent in by_kernel:
        moves = agent.moves.kernel.tocoo()
        if ((moves.col != moves.row // agent.n_actions) & (moves.col != successors.flat[moves.row])).any():
            raise RcsdError(f"on a solid floor a move must succeed or stay, but {agent.name!r} can go astray")
    return successors
