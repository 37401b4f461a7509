"""The value of a team that no outsider depends on. Once its strategy is stationary, that is a linear system.

With the rewards r and the transitions P of the states that it can reach, the values solve V = r + gamma P V. The
residual of a solution bounds its error.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import EPSILON, Floats, rounding_of_backup
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman import krylov
from rcsd_planners.evaluation.marginals import ENDLESS, TAIL_ERROR, Distribution, Marginals, OccupancyPropagator
from rcsd_planners.policies.strategies import PureStrategy, Strategy

_STEPS_TO_ABSORB = 32  # Most plans that settle have done so by then, and need no system.
MOST_ENTRIES = 20_000_000
_REFINEMENTS = 8
_KRYLOV_STEPS = 200


def isolated_marginals(
    model: FactoredMDP, team: Team, strategy: Strategy, since: Distribution | None = None
) -> Marginals:
    """Return marginals with no events, and with the team's exact value as if it were all earned at once."""
    propagator = OccupancyPropagator(model, team, strategy, watched=False)
    last_exception = int(strategy.exceptions[:, 0].max(initial=0)) if isinstance(strategy, PureStrategy) else 0
    early = propagator.exactly(since, last_exception + _STEPS_TO_ABSORB, ENDLESS)
    if early.paused is None:
        return replace(early, rate=0.0, steps=0)
    solved = _solve(propagator, early.paused, TAIL_ERROR * len(team) / model.n_agents)
    if solved is None:
        late = propagator.exactly(early.paused, ENDLESS, ENDLESS)
        solved = late.value, late.error
    weight = model.gamma**early.steps
    value = early.value + weight * (solved[0] - early.rate / (1 - model.gamma))
    return replace(early, value=value, rate=0.0, steps=0, error=early.error + weight * solved[1], paused=None)


def _solve(propagator: OccupancyPropagator, since: Distribution, allowed_error: float) -> tuple[float, float] | None:
    """Return the value from a distribution and its error, unless the chain is too large or the method stalls."""
    gamma = propagator.model.gamma
    if (reached := propagator.chain(since, MOST_ENTRIES)) is None:
        return None

    # Last found first, so that a sweep meets a state after those that it leads to.
    size, found = len(reached.states), reached.moves
    reversed_rows = gamma * found.data[::-1], size - 1 - found.indices[::-1], found.nnz - found.indptr[::-1]
    moves = sparse.csr_array(reversed_rows, shape=(size, size))
    reward = reached.rewards[::-1].copy()
    chain = _as_chain(moves)

    # The values are within the largest residual / (1 - gamma) of the true ones.
    enough = max(allowed_error * (1 - gamma), 32 * EPSILON * np.abs(reward).max() / (1 - gamma))
    values, residual = np.zeros(size), reward
    vectors = np.empty((krylov.N_VECTORS, size))
    for _ in range(_REFINEMENTS):
        tolerance = max(enough / 100, 1e-10 * np.abs(residual).max())
        values += krylov.discounted_sum(chain, residual, tolerance, _KRYLOV_STEPS, vectors)
        residual = reward + moves @ values - values
        if (largest := float(np.abs(residual).max())) <= enough:
            first: Floats = values[::-1][: len(since.states)]
            rounding = rounding_of_backup(int(np.diff(moves.indptr).max()), float(np.abs(values).max()))
            return float((since.masses * first).sum()), (largest + rounding) / (1 - gamma)
    return None


def _as_chain(moves: sparse.csr_array) -> krylov.SweptChain:
    origin = np.arange(moves.shape[0], dtype=np.int32).repeat(np.diff(moves.indptr))
    leaving = np.where(moves.indices == origin, 0.0, moves.data)
    return krylov.SweptChain(
        moves.indptr.astype(np.uint32), moves.indices.astype(np.uint32), leaving, 1 / (1 - moves.diagonal())
    )
