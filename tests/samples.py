"""Inputs that several test files use."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from flat_mdp import FlatMDP
from instances import signed_model
from rcsd_envs import make_model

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
    "crews": {"n_agents": 5},
    "orders": {"n_agents": 3, "n_rows": 1, "n_columns": 1, "rack_length": 1},
}
PUBLISHED = {"recycling": {}, "meeting_grid": {}}  # Each has one instance.
CORRIDOR_TEAMS = ((0, 2), (1,), (3, 4))


def local_cluster(n_workers, folder):
    """A Dask cluster that listens on this machine alone."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        local_directory=folder,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def random_model(seed):
    """Two to four agents with unequal tables, signed and one-way rewards, and often one that cannot move."""
    rng = np.random.default_rng([seed, 1])
    n = rng.integers(2, 5)
    return signed_model(seed, rng.integers(1, 5, n), rng.integers(1, 4, n), slip=seed % 3 > 0)


def random_floor(seed):
    """Two to four agents on a few cells: errands, calls, a shared rule, and pairs that are exempt, one-way or apart."""
    rng = np.random.default_rng([seed, 2])
    n = int(rng.integers(2, 5))
    width = {2: 4, 3: 3, 4: 2}[n] + int(rng.integers(2))

    def keys(**values):
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())

    def rule(value):
        reverse = float(rng.choice([value, value, 0, rng.normal()]))
        region = {"region": ["a"], "region_radius": int(rng.integers(2))} if rng.random() < 0.3 else {}
        return keys(range=int(rng.integers(3)), value=value, reverse_value=reverse, **region)

    text = keys(gamma=rng.uniform(0.5, 0.95), map="." * width) + f"[sites]\na = [0, 0]\nb = [{width - 1}, 0]\n"
    text += "[defaults.pair]\n" + rule(rng.normal(-0.3, 0.4))
    kinds = rng.choice(["errands", "calls", "plain"], n, p=[0.35, 0.35, 0.3] if n < 4 else [0.2, 0.2, 0.6])
    for i, kind in enumerate(kinds):
        modes = {"errands": {"errands": ["a", "b"]}, "calls": {"calls": ["b"], "call_rate": 0.3}, "plain": {}}[kind]
        start, slip = [int(rng.integers(width)), 0], rng.choice([0, 0.2])
        text += "[[agents]]\n" + keys(name=str(i), start=start, slip=slip, move_cost=0.02, **modes)
        text += f"site_rewards = {{ a = {rng.random() / 2} }}\n"
    for i in np.flatnonzero(rng.random(n - 1) < 0.4):
        on_call = bool(kinds[i] == "calls")
        text += (
            "[[pairs]]\n" + keys(agents=[str(i), str(i + 1)], on_call=on_call) + rule(rng.normal() * rng.integers(2))
        )
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "task.toml").write_text(text)
        return make_model(Path(folder) / "task.toml")


def any_model(seed):
    return random_floor(seed // 2) if seed % 2 else random_model(seed // 2)


def optimal_value(model):
    flat = FlatMDP(model)
    return flat.optimal_values()[flat.start]


def time_dependent_values(flat, policy, step=0):
    """Return a deterministic policy's values in every state at a step, by the flat solver."""
    horizon = 1 + max(int(own.exceptions[:, 0].max(initial=0)) for own in policy.strategies)
    values = flat.values(flat.actions_of(policy, 10**6))
    for t in reversed(range(step, horizon)):
        values = flat.action_values(values)[np.arange(flat.size), flat.actions_of(policy, t)]
    return values


def random_teams(n_agents, seed):
    labels = np.random.default_rng(seed).integers(0, max(2, n_agents - 1), n_agents)
    return tuple(sorted(tuple(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels)))


def pair_payments(model, state, actions):
    """Return r_ij for one step, (n, n), read from the public tables."""
    rows, agents = np.multiply(state, model.n_actions) + actions, range(model.n_agents)
    return np.array([[model.pair_reward(i, j)[rows[i], rows[j]] for j in agents] for i in agents])


def local_payments(model, state, actions):
    return np.array([model.local_reward(i)[state[i], actions[i]] for i in range(model.n_agents)])
