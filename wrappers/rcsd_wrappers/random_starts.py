"""Episodes that begin anywhere, so that a learner meets states that its own habits would never reach."""

from typing import Any

import numpy as np
import pettingzoo

from rcsd_envs.arrays import Ints
from rcsd_envs.envs.parallel import Infos, Observations
from rcsd_envs.envs.simulation import Simulation
from rcsd_wrappers.base import Wrapper


def draw_starts(simulation: Simulation, share: float, rng: np.random.Generator) -> Ints:
    """Return a state for each copy. About `share` of them are drawn uniformly, and the others are the model's start."""
    model, count = simulation.model, simulation.copies
    drawn = rng.integers(model.n_states, size=(count, model.n_agents))
    if simulation.floor is not None:
        n_cells = simulation.floor.n_cells
        distinct = np.array([rng.choice(n_cells, model.n_agents, replace=False) for _ in range(count)])
        drawn += distinct - drawn % n_cells
    return np.where(rng.random((count, 1)) < share, drawn, model.start)


class RandomStartsWrapper(Wrapper):
    def __init__(self, env: pettingzoo.ParallelEnv, share: float) -> None:
        super().__init__(env)
        self._share = share

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Infos]:
        self.env.reset(seed=seed)
        state = draw_starts(self._source.simulation, self._share, self._source.np_random)[0]
        return self.env.reset(options={"state": state} | (options or {}))
