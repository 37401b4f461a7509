"""A linear program whose optimum is at least the centralized optimum, and needs no joint state.

Any policy gives each agent a discounted occupancy of its rows (state and action), and each pair a joint one. Scaled by
1 - gamma these are distributions, and they satisfy every constraint below, so the program is a relaxation.

For *any* multipliers y, nonnegative on the inequalities, the value of a feasible point is at most

    y . bounds + sum over distributions of the largest reduced gain in that distribution (or 0).

That is computed here from the solver's duals, so the bound holds whatever the solver's tolerances or time limit did.
"""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import EPSILON, Floats, Ints
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.linear_programs import maximize
from rcsd_planners.runtime.budget import Budget

_MOST_SIMPLEX_ENTRIES = 70_000  # Past this, the interior-point method is several times as fast.


@dataclass(frozen=True)
class Relaxation:
    """A bound on the optimum, and each agent's most used action in each state, if the solver found a point."""

    bound: float
    favourite_actions: list[Ints] | None


@dataclass
class _Program:
    gains: list[Floats] = field(default_factory=list)
    first_variable: list[int] = field(default_factory=lambda: [0])
    entries: list[tuple[Any, Any, Any]] = field(default_factory=list)
    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)

    def add_distribution(self, gains: Floats) -> int:
        """Add variables that sum to at most 1, and return the first one's index."""
        self.gains.append(gains)
        self.first_variable.append(self.first_variable[-1] + len(gains))
        return self.first_variable[-2]

    def add_constraints(self, blocks: list[tuple[int, Any]], bounds: Floats, *, equal: bool) -> None:
        """Add rows, given as blocks of columns by their first variable."""
        for first, block in blocks:
            entries = sparse.coo_array(block)
            self.entries.append((entries.data, entries.row + len(self.upper), entries.col + first))
        self.lower += bounds.tolist() if equal else [-np.inf] * len(bounds)
        self.upper += bounds.tolist()


def relax(model: FactoredMDP, *, pair_flows: bool, time_limit: float, budget: Budget | None = None) -> Relaxation:
    """Solve the relaxation. With `pair_flows`, each pair's occupancy obeys the pair's own dynamics as well."""
    program, agents = _Program(), model.agents
    sources = [_membership(np.arange(a.reward.size) // a.n_actions, a.n_states) for a in agents]
    for agent, source in zip(agents, sources, strict=True):
        first = program.add_distribution(agent.reward.ravel())
        _add_flow(program, model.gamma, first, source, agent.kernel, agent.start)
    if pair_flows:
        for i, j in model.rules.pairs():
            _add_joint_occupancy(program, model, i, j, sparse.kron(sources[i], sources[j]))
    else:
        _add_meetings(program, model)

    gains, upper = np.concatenate(program.gains), np.array(program.upper)
    values, rows, columns = map(np.concatenate, zip(*program.entries, strict=True))
    matrix = sparse.csc_array((values, (rows, columns)), shape=(len(upper), len(gains)))
    unit = reward_scale(model) / model.n_agents or 1.0
    large = matrix.nnz > _MOST_SIMPLEX_ENTRIES
    outcome = maximize(
        gains / unit, matrix, np.array(program.lower), upper, interior=large, time_limit=time_limit, budget=budget
    )
    duals = unit * np.where(np.isinf(program.lower), np.maximum(outcome.duals, 0), outcome.duals)
    bound = _lagrangian(gains, matrix, upper, program.first_variable[:-1], duals) / (1 - model.gamma)
    if outcome.point is None:
        return Relaxation(bound, None)
    occupancies = np.split(outcome.point, program.first_variable[1 : len(agents) + 1])
    return Relaxation(
        bound,
        [occupancy.reshape(a.reward.shape).argmax(axis=1) for occupancy, a in zip(occupancies, agents, strict=False)],
    )


def _lagrangian(gains: Floats, matrix: Any, upper: Floats, distributions: list[int], duals: Floats) -> float:
    """Return what no feasible point can beat, for any multipliers. `distributions` are their first variables."""
    reduced = np.maximum.reduceat(gains - matrix.T @ duals, distributions)
    magnitude = np.maximum.reduceat(np.abs(gains) + abs(matrix).T @ np.abs(duals), distributions).sum()
    n_terms = np.diff(matrix.indptr).max() + len(distributions)
    rounding = n_terms * EPSILON * (magnitude + np.abs(duals) @ upper)
    return float(duals @ upper + np.maximum(reduced, 0).sum() + rounding)


def _add_flow(program: _Program, gamma: float, first: int, source: Any, kernel: Any, start: int) -> None:
    """What leaves each state is what starts there plus what arrives."""
    starting = np.zeros(kernel.shape[1])
    starting[start] = 1 - gamma
    program.add_constraints([(first, source - gamma * kernel.T)], starting, equal=True)


def _add_joint_occupancy(program: _Program, model: FactoredMDP, i: int, j: int, source: Any) -> None:
    one, two = model.agents[i], model.agents[j]
    gains = (model.pair_reward(i, j) + model.pair_reward(j, i).T).toarray()
    first = program.add_distribution(gains.ravel())
    _add_flow(
        program, model.gamma, first, source, sparse.kron(one.kernel, two.kernel), one.start * two.n_states + two.start
    )
    for agent, rows, count in zip((i, j), np.indices(gains.shape), gains.shape, strict=True):
        blocks = [(first, _membership(rows.ravel(), count)), (program.first_variable[agent], -sparse.eye_array(count))]
        program.add_constraints(blocks, np.zeros(count), equal=True)


def _add_meetings(program: _Program, model: FactoredMDP) -> None:
    """Add a variable for each pair of events that pays, at most as frequent as either event. Penalties are dropped."""
    terms = model.rules.entries()
    rows_of = [agent.event_matrix(model.rules.n_events).T.tocsr() for agent in model.agents]
    forward = terms.earner < terms.partner
    ends = np.column_stack([terms.earner, terms.partner, terms.earner_event, terms.partner_event])
    meetings, which = np.unique(np.where(forward[:, None], ends, ends[:, [1, 0, 3, 2]]), axis=0, return_inverse=True)
    gains: Any = np.bincount(which.ravel(), terms.value, len(meetings))
    meetings, gains = meetings[gains > 0], gains[gains > 0]
    starts = np.unique(meetings[:, :2], axis=0, return_index=True)[1].tolist()
    for low, high in itertools.pairwise([*starts, len(gains)]):
        first = program.add_distribution(gains[low:high])
        for side in (0, 1):
            events, row = np.unique(meetings[low:high, 2 + side], return_inverse=True)
            of_agent = -rows_of[meetings[low, side]][events]
            blocks = [(first, _membership(row, len(events))), (program.first_variable[meetings[low, side]], of_agent)]
            program.add_constraints(blocks, np.zeros(len(events)), equal=False)


def _membership(groups: Ints, n_groups: int) -> Any:
    """Return the matrix that sums a vector by group."""
    return sparse.coo_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape=(n_groups, len(groups)))
