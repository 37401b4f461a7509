"""Selectors that optimize nothing."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.teams import Teams, teams_from_labels
from rcsd_planners.plugins.traits import traits


class InfeasibleError(RcsdError):
    """A selector has no teams within the capacity. Comparisons and sweeps record that as an outcome."""


@traits(uniform_draw=True)
def uniform(n_agents: int, capacity: int, rng: np.random.Generator) -> Teams:
    """Full teams, drawn uniformly at random by the seed."""
    return teams_from_labels(rng.permutation(n_agents) // capacity)


# The paper keeps the components as they are, even among equal-shape comparisons.
@traits(any_shape=True)
def visibility(distances: Floats, ranges: Floats, speeds: Floats, capacity: int) -> Teams:
    """Keep together all agents that start in range of each other, or within one step of the slower one."""
    # Range alone would leave the corridor's agents single, where the paper's components have the shape 2+2+1.
    _, labels = connected_components(distances <= np.maximum(ranges, np.minimum.outer(speeds, speeds)))
    teams = teams_from_labels(labels)
    if len(largest := max(teams, key=len)) > capacity:
        raise InfeasibleError(f"the initial-contact component {largest} exceeds the capacity of {capacity}")
    return teams
