"""Inputs that several test files use."""

import sys
from pathlib import Path

import numpy as np

from instances import signed_model

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
RCSD = str(Path(sys.executable).with_name("rcsd"))
TASKS = {
    "corridor": {},
    "corridor_control": {},
    "grid_small": {},
    "grid_large": {},
    "map": {"map_file": str(EXAMPLES / "depot.map")},
    "errands": {},
    "calls": {},
}
CORRIDOR_TEAMS = ((0, 2), (1,), (3, 4))


def random_model(seed):
    """Two to four agents with unequal tables, signed and one-way rewards, and often one that cannot move."""
    rng = np.random.default_rng([seed, 1])
    n = rng.integers(2, 5)
    return signed_model(seed, rng.integers(1, 5, n), rng.integers(1, 4, n), slip=seed % 3 > 0)


def random_teams(n_agents, seed):
    labels = np.random.default_rng(seed).integers(0, max(2, n_agents - 1), n_agents)
    return tuple(sorted(tuple(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels)))


def pair_payments(model, state, actions):
    """Return r_ij for one step, (n, n), read from the public tables."""
    rows, agents = np.multiply(state, model.n_actions) + actions, range(model.n_agents)
    return np.array([[model.pair_reward(i, j)[rows[i], rows[j]] for j in agents] for i in agents])


def local_payments(model, state, actions):
    return np.array([model.local_reward(i)[state[i], actions[i]] for i in range(model.n_agents)])
