"""A model without a floor, as its states and the moves between them."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist, pdist

from rcsd_envs.arrays import Bools, Floats
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.tables import adjacency
from rcsd_envs.rendering.floors import planar

_MOST_STATES = 200
_ROUNDS = 30
_PERSPECTIVE = 0.2
_JITTER = 1e-6  # parts any states that are still on one point
_SPACING = 1.6  # cells between the nearest two states
_WIDEST = 20  # cells


@dataclass(frozen=True)
class StateGraph:
    """Each state's point, in cells from the top left, and its name. `leads[s, t]` if a move leads from s to t.

    States that share a point have one of the `captions`, which is their position.
    """

    points: Floats
    names: tuple[str, ...]
    leads: Bools
    captions: dict[tuple[float, float], str]


@remembered
def state_graph(model: FactoredMDP) -> StateGraph | None:
    """Return None if the agents do not share a few states.

    A `position` of `from_functions` is always used. Tables must have positions, so theirs count only if they spread
    the states over a plane.
    """
    first, n_states = model.agents[0], model.n_states[0]
    if n_states > _MOST_STATES or not all(np.array_equal(a.positions, first.positions) for a in model.distinct):
        return None
    leads = adjacency([agent.kernel for agent in model.distinct])
    places = planar(first.positions)
    is_given = bool(model.state_names) and model.metric.table is None
    if not is_given and (np.linalg.matrix_rank(places - places[0]) < 2 or not pdist(places).all()):
        places = _by_stress(leads & ~np.eye(n_states, dtype=bool))
    apart = cdist(places, places)
    scale = min(_SPACING / apart[apart > 0].min(initial=np.inf), _WIDEST / (np.ptp(places, axis=0).max() or 1))
    points = (places - places.min(axis=0)) * scale + 0.5

    names = model.state_names or tuple(map(str, range(n_states)))
    is_shared = np.count_nonzero(apart == 0, axis=1) > 1
    captions = {
        (x, y): ", ".join(f"{along:g}" for along in first.positions[state, :2]) if is_shared[state] else names[state]
        for state, (x, y) in enumerate(points.tolist())
    }
    return StateGraph(points, names, leads & (apart > 0), captions)


def _by_stress(leads: Bools) -> Floats:
    """Place states about as far apart as the moves between them, by stress majorization (Gansner and others, 2004)."""
    hops = shortest_path(leads, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # Classical scaling gives the first guess. Its third axis is shown in perspective, so that layers do not coincide.
    centring = np.eye(len(hops)) - 1 / len(hops)
    spreads, axes = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    solid = np.pad((axes * np.sqrt(spreads.clip(0)))[:, ::-1], ((0, 0), (0, 2)))
    points = solid[:, :2] * (1 + _PERSPECTIVE * solid[:, [2]] / (np.abs(solid[:, 2]).max() or 1))
    points += _JITTER * np.random.default_rng(0).normal(size=points.shape)

    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_ROUNDS):
        pulls = weights * hops / cdist(points, points).clip(1e-9)
        points = solve @ (np.diag(pulls.sum(axis=1)) - pulls) @ points
    widest_first = np.linalg.svd(points - points.mean(axis=0))[2]
    return points @ widest_first.T
