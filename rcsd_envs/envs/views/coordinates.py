"""An agent's state as a few numbers: its scaled position, its goal's, and which visit to a repeated stop this is."""

from collections.abc import Sequence

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds

_MARGIN = 0.05  # Coordinates stay clear of 0, which stands for a hidden agent, or for no goal.


class Coordinates:
    """The first numbers are looked up by the agent's cell, and the others by its mode."""

    def __init__(self, models: Sequence[FactoredMDP]) -> None:
        self._kinds = Kinds(*models)
        self.by_cell, self.by_mode = map(np.concatenate, zip(*map(_tables, models), strict=True))

    def nearest_states(self, agent: int, seen: Floats) -> Ints:
        """Return the states of one agent that some of its coordinates, (count, width), show."""
        from scipy.spatial import KDTree

        kind = self._kinds.agents[self._kinds.kind[0, agent]]
        by_cell = self.by_cell[self._kinds.first_cell[0, agent] :][: kind.n_cells]
        by_mode = self.by_mode[self._kinds.first_mode[0, agent] :][: len(kind.goals)]
        of_cells, of_modes = np.split(seen, [by_cell.shape[1]], axis=1)
        modes = KDTree(by_mode).query(of_modes)[1] if by_mode.size else 0
        return kind.state_of(modes, KDTree(by_cell).query(of_cells)[1])


def _tables(model: FactoredMDP) -> tuple[Floats, Floats]:
    """Return the kinds' cells' numbers end to end, and their modes'."""
    kinds = model.distinct
    lowest = np.min([agent.moves.positions.min(axis=0) for agent in kinds], axis=0)
    extent = np.max([agent.moves.positions.max(axis=0) for agent in kinds], axis=0) - lowest

    def scaled(positions: Floats) -> Floats:
        unit = (positions - lowest) / np.where(extent > 0, extent, 1)
        return (_MARGIN + (1 - 2 * _MARGIN) * unit).astype(np.float32)

    visits = np.concatenate([agent.visits() for agent in kinds])
    by_mode: list[Floats] = [np.empty((len(visits), 0), dtype=np.float32)]
    if any(agent.modes for agent in kinds):
        by_mode.append(np.vstack([scaled(a.moves.positions[a.goals]) * (a.goals >= 0)[:, None] for a in kinds]))
    if visits.any():
        by_mode.append((visits / visits.max()).astype(np.float32))
    return np.concatenate([scaled(agent.moves.positions) for agent in kinds]), np.column_stack(by_mode)
