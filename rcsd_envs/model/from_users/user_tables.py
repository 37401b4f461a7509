"""Turn a user's dense or sparse tables into the parts of a model."""

import contextlib
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import EPSILON, Floats, Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.audit import ROW_SUM_TOLERANCE
from rcsd_envs.model.rules import PairRule, PairRules
from rcsd_envs.model.tables import Tables
from rcsd_envs.validation import finite_array, whole_number

_SINGLE_PRECISION_TOLERANCE = 1e-5


def agents_from_tables(kernels: Any, local_rewards: Any, positions: Any, start: Any, names: Any) -> list[Agent]:
    """Build one agent from each kernel."""
    if not hasattr(kernels, "__len__"):
        raise RcsdError("kernels must be a list with one entry per agent")
    names = [f"agent_{index}" for index in range(len(kernels))] if names is None else names
    for label, values in (
        ("local_rewards", local_rewards),
        ("positions", positions),
        ("start", start),
        ("names", names),
    ):
        require_one_per_agent(label, values, len(kernels))
    agents = []
    for index, kernel in enumerate(kernels):
        table = local_rewards[index]
        reward = _finite(f"agent {index}'s local rewards", table.toarray() if sparse.issparse(table) else table)
        if reward.ndim != 2 or not reward.size:
            raise RcsdError(f"agent {index}'s local rewards must have shape (states, actions), not {reward.shape}")
        matrix = _kernel(f"agent {index}'s kernel", kernel, *reward.shape)
        places = finite_array(f"agent {index}'s positions", positions[index])
        places = places.reshape(-1, 1) if places.ndim < 2 else places
        first = whole_number(f"agent {index}'s start", start[index])
        tables = Tables(matrix, reward, places, np.arange(reward.size), by_action=True)
        agents.append(Agent(str(names[index]), first, tables))
    return agents


def rules_from_tables(pair_rewards: Any, agents: Sequence[Agent]) -> PairRules:
    """Make each ordered pair's table a rule, over events that are the agents' rows."""
    if not isinstance(pair_rewards, Mapping):
        raise RcsdError("pair_rewards must be a dict from ordered pairs (i, j) to tables")
    rules = []
    for pair, table in pair_rewards.items():
        i, j = ordered_pair(pair, len(agents))
        entries = _matrix(f"the reward of pair ({i}, {j})", table, agents[i].reward.shape + agents[j].reward.shape)
        rules.append(PairRule(entries.row, entries.col, entries.data, np.array([i]), np.array([j]), np.ones(1)))
    return PairRules.of(max((agent.reward.size for agent in agents), default=0), rules)


def ordered_pair(pair: Any, n_agents: int) -> tuple[int, int]:
    """Return two distinct agent indices."""
    if not isinstance(pair, tuple) or len(pair) != 2:
        raise RcsdError(f"a pair is a tuple (i, j) of agent indices, not {pair!r}")
    i, j = (whole_number("an agent index", agent) for agent in pair)
    if i == j or max(i, j) >= n_agents:
        raise RcsdError(f"pair ({i}, {j}) must name two different agents from 0 to {n_agents - 1}")
    return i, j


def controller_table(index: int, controllers: Any) -> Ints:
    """Return one agent's controllers as rows of actions."""
    table = finite_array(f"agent {index}'s controllers", controllers)
    if (table % 1).any():
        raise RcsdError(f"agent {index}'s controllers must hold whole action numbers")
    return table.astype(np.int32)


def require_list(label: str, values: Any) -> None:
    """Refuse a dict, which would be read by its keys, and a set, which has no order."""
    if isinstance(values, Mapping | Set):
        raise RcsdError(
            f"{label} must be a list with one entry for each agent, in order, not a {type(values).__name__}"
            + "; for a random start, let a first step draw it" * (label == "start")
        )


def require_one_per_agent(label: str, values: Any, n_agents: int) -> None:
    """Refuse a list whose length is not the number of agents."""
    if isinstance(values, Set):
        require_list(label, values)
    if not hasattr(values, "__len__") or len(values) != n_agents:
        given = len(values) if hasattr(values, "__len__") else repr(values)
        raise RcsdError(f"{label} must have one entry for each of the {n_agents} agents, not {given}")


def _finite(name: str, table: Any) -> Floats:
    with contextlib.suppress(TypeError, ValueError):
        table = np.asarray(table, dtype=float)
    _refuse_forbidden(name, table)
    return finite_array(name, table)


def _refuse_forbidden(name: str, table: Any) -> None:
    if isinstance(table, np.ndarray) and table.dtype.kind == "f" and np.isneginf(table).any():
        raise RcsdError(
            f"{name} must be finite, not -inf; to forbid an action, give it the transitions and rewards of an allowed "
            "one, or a finite penalty a little above what any plan could gain"
        )


def _kernel(name: str, table: Any, states: int, actions: int) -> sparse.csr_array:
    listed = isinstance(table, list | tuple) or getattr(table, "dtype", None) == np.dtype(object)
    if listed and any(map(sparse.issparse, table)):
        if len(table) != actions or any(np.shape(matrix) != (states, states) for matrix in table):
            raise RcsdError(f"{name}, as a list, needs {actions} sparse matrices of shape {(states, states)}")
        by_action = sparse.vstack([sparse.csr_array(matrix) for matrix in table], format="csr")
        table = by_action[np.arange(actions * states).reshape(actions, states).T.ravel()]
    elif not sparse.issparse(table):
        table = finite_array(name, table)
        if table.shape == (actions, states, states) and states != actions:
            raise RcsdError(
                f"{name} must have shape (S, A, S) = {(states, actions, states)}, but has (A, S, S); "
                "write np.transpose(kernel, (1, 0, 2))"
            )
    return _normalized(_matrix(name, table, (states, actions, states)).tocsr())


def _matrix(name: str, table: Any, shape: tuple[int, ...]) -> sparse.coo_array:
    flat = (shape[0] * shape[1], int(np.prod(shape[2:])))
    values = table if sparse.issparse(table) else _finite(name, table)
    if values.shape not in (shape, flat):
        raise RcsdError(f"{name} must have shape {shape} or {flat}, not {values.shape}")
    matrix = sparse.coo_array(values.reshape(flat), dtype=float, copy=True)
    matrix.sum_duplicates()
    _refuse_forbidden(name, matrix.data)
    matrix.eliminate_zeros()
    return matrix


def rounding_of(chances: Floats) -> float:
    """Return how far rounding may have taken these chances below 0, or a row's sum from 1."""
    is_single = (chances.clip(-2, 2).astype(np.float32) == chances).all()
    return _SINGLE_PRECISION_TOLERANCE if is_single else ROW_SUM_TOLERANCE


def _normalized(kernel: sparse.csr_array) -> sparse.csr_array:
    """Mend rows that rounding has spoilt: the error guarantees assume true distributions."""
    rounding = rounding_of(kernel.data)
    kernel.data[(kernel.data < 0) & (kernel.data >= -rounding)] = 0
    kernel.eliminate_zeros()
    sums = kernel @ np.ones(kernel.shape[1])
    miss = np.abs(sums - 1)
    close = (miss > 2 * EPSILON) & (miss <= rounding)
    kernel.data /= np.repeat(np.where(close, sums, 1), np.diff(kernel.indptr))
    return kernel
