"""The paper's certificate, from distances, speed limits and reward envelopes alone.

tau_ij = ceil([D_ij - R_ij]+ / (v_i + v_j))        no pair reward can be paid before this step
q_ij   = (b_ij + b_ji) gamma^tau_ij / (1 - gamma)
B      = sum of q_ij over the pairs that the teams separate
"""

from collections.abc import Sequence

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import TeamsLike, as_teams, cut_weight

_DOUBT = 1e-9  # The share of a distance that rounding might have added.


def contact_times(model: FactoredMDP, state: Sequence[int] | None = None) -> Floats:
    """Return the first step at which each pair could be paid, if both hurried: the paper's tau.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    state : sequence of int, optional
        One state for each agent. By default, the model's start.

    Returns
    -------
    array, (agents, agents)
        It is infinite for a pair that cannot meet.
    """
    extent = 0.0 if model.metric.table is not None else max(np.abs(a.moves.positions).max() for a in model.distinct)
    return earliest_contacts(model.distances(state), model.ranges, model.speeds, extent)


def affinity(model: FactoredMDP, state: Sequence[int] | None = None) -> Floats:
    """Return the most that each pair's rewards can be worth from now on: the paper's q.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    state : sequence of int, optional
        One state for each agent. By default, the model's start.

    Returns
    -------
    array, (agents, agents)
        Symmetric weights, as `partition` takes them.
    """
    return discounted_envelopes(model.envelopes + model.envelopes.T, contact_times(model, state), model.gamma)


def certificate(model: FactoredMDP, teams: TeamsLike) -> float:
    """Return the paper's B: removing the rewards across these teams changes no policy's value by more.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    teams : iterable of iterables of int
        A split of all the agents, such as [[0, 1], [2]].

    Returns
    -------
    float
        The sum of the affinities of the pairs that the teams separate.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("corridor")
    >>> round(rp.certificate(model, rp.solve(model, capacity=2).teams), 2)
    30.47
    """
    return cut_weight(affinity(model), as_teams(teams, model.n_agents))


def earliest_contacts(distances: Floats, ranges: Floats, speeds: Floats, extent: float) -> Floats:
    """Return tau, erring downward, since a ceiling pushed up by rounding would void the certificate.

    `extent` is the largest coordinate: far from the origin, a distance inherits its rounding.
    """
    gaps = distances * (1 - _DOUBT) - ranges - 8 * EPSILON * extent
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(gaps > 0, np.ceil(gaps / (np.abs(speeds)[:, None] + np.abs(speeds))), 0.0)


def discounted_envelopes(envelopes: Floats, times: Floats, gamma: float) -> Floats:
    """Return q from lambda and tau."""
    return envelopes * gamma**times / (1 - gamma)
