"""The linear program behind the bound for given teams. docs/guarantees.md derives it.

Agents of different teams are independent, so their joint chance at any two steps is a product. The program keeps the
linear consequences of that for each *lag* d, with A summing over actions, P giving next states and e the start:

    Z_d = (1 - gamma) sum over t of gamma^t x_i(t + d) x_j(t)^T
    A_i Z_(d+1) = P_i Z_d                                           i takes one more step
    Z_d A_j^T   = (1 - gamma) x_i(d) e_j^T + gamma Z_(d+1) P_j^T    j takes one more step

Every variable and constraint has a *lane* for each lag, since all lags obey the same equations.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, team_labels
from rcsd_planners.bellman.team_tables import drop_dominated, team_tables
from rcsd_planners.certificates.first_order import LanedProgram

Pair = tuple[int, int]


class Choices(NamedTuple):
    """An agent's rows that no other dominates, their states and rewards, and the matrices A and P over them."""

    rows: Ints
    state: Ints
    reward: Floats
    summing: sparse.csr_array  # (states, rows)
    kernel: sparse.csr_array  # (rows, states)
    starting: Floats

    def best_by_state(self, table: Floats) -> Floats:
        """Return the largest entries over each state's rows."""
        return np.maximum.reduceat(table, self.summing.indptr[:-1])


class Reduced(NamedTuple):
    """A model without its dominated actions. `gains[i, j]` is r_ij + r_ji over their choices, for i < j."""

    agents: list[Choices]
    gains: dict[Pair, Floats]


@remembered
def reduced(model: FactoredMDP) -> Reduced:
    """A dominated action has the transitions of one that pays as much, whatever the others do, so no team needs it."""
    shared = team_tables(model)
    tables = shared._replace(useful=shared.useful.copy(), profile=shared.profile.copy())
    drop_dominated(tables, np.ones(model.n_agents, dtype=bool))
    agents, profiles = [], []
    for agent, first in zip(model.agents, tables.first_row, strict=False):
        rows = np.flatnonzero(tables.useful[first : first + agent.reward.size])
        state = rows // agent.n_actions
        summing = sparse.csr_array((np.ones(len(rows)), (state, np.arange(len(rows)))))
        starting = 1.0 * (np.arange(agent.n_states) == agent.start)
        agents.append(Choices(rows, state, agent.reward.ravel()[rows], summing, agent.kernel[rows], starting))
        profiles.append(tables.profile[first + rows])
    gains = {(i, j): tables.pair[np.ix_(profiles[i], profiles[j])] for i, j in model.rules.pairs()}
    return Reduced(agents, gains)


def count_entries(model: FactoredMDP, teams: Teams) -> int:
    """Return about the size of one lane's matrix, without building it."""
    labels = team_labels(teams)
    agents, gains = reduced(model)
    total = sum(4 * (choices.kernel.nnz + len(choices.rows)) for choices in agents)
    for i, j in gains:
        one, two = agents[i], agents[j]
        if labels[i] == labels[j]:
            total += one.kernel.nnz * two.kernel.nnz + 3 * gains[i, j].size
        else:
            total += 2 * (one.kernel.nnz * len(two.rows) + two.kernel.nnz * len(one.rows)) + 8 * gains[i, j].size
    return total


@dataclass(frozen=True)
class Layout:
    """Where the variables and the multipliers that the proof reads are. A pair (i, j) has i ahead."""

    occupancy: list[slice]  # X_i
    first_steps: list[slice]  # x_i(d)
    marginal: dict[Pair, slice]  # The sums of Z_0 over j's rows are X_i.
    partner_step: dict[Pair, slice]  # j takes one more step; across teams only
    pair_flow: dict[Pair, slice]  # teammates only


def lagged_program(model: FactoredMDP, teams: Teams, n_lanes: int) -> tuple[LanedProgram, Layout]:
    """Return the program with lags below `n_lanes`."""
    agents, gains = reduced(model)
    labels = team_labels(teams)
    builder = _ProgramBuilder(agents, model.gamma)
    for (i, j), table in gains.items():
        if labels[i] == labels[j]:
            builder.add_teammates(i, j, table)
        else:
            builder.add_strangers(i, j, table)
    return builder.program(n_lanes), builder.layout


class _Term(NamedTuple):
    """A matrix on a block of variables, at the constraint's own lag or at the next."""

    variables: slice
    matrix: Any
    shift: int = 0


class _ProgramBuilder:
    """Variables and constraints that are not `lagged` use their first lane only."""

    def __init__(self, agents: list[Choices], gamma: float) -> None:
        self._agents = agents
        self._gamma = gamma
        self._gains: list[Floats] = []
        self._lagged_variables: list[bool] = []
        self._targets: list[Floats] = []
        self._lagged_constraints: list[bool] = []
        self._entries: list[tuple[Any, ...]] = []
        self.layout = Layout([], [], {}, {}, {})
        for choices in agents:
            self._add_agent(choices)

    def add_teammates(self, i: int, j: int, gains: Floats) -> None:
        one, two = self._agents[i], self._agents[j]
        joint = self._variables(gains, lagged=False)
        flow = sparse.kron(one.summing, two.summing, "coo") - self._gamma * sparse.kron(one.kernel, two.kernel, "coo").T
        starting = (1 - self._gamma) * np.kron(one.starting, two.starting)
        self.layout.pair_flow[i, j] = self._constraints([_Term(joint, flow)], starting, lagged=False)
        n_own, n_other = gains.shape
        self._add_marginal(i, j, _Term(joint, _on_columns(n_own, np.ones((1, n_other)))))
        self._add_marginal(j, i, _Term(joint, _on_rows(np.ones((1, n_own)), n_other)))

    def add_strangers(self, i: int, j: int, gains: Floats) -> None:
        """Each of the two is ahead in turn, and they share the lag 0."""
        one_ahead = self._add_ahead(i, j, gains / 2)
        two_ahead = self._add_ahead(j, i, gains.T / 2)
        identity = sparse.eye_array(gains.size, format="csr")
        transposing = identity[np.arange(gains.size).reshape(gains.T.shape).T.ravel()]
        self._constraints([_Term(one_ahead, identity), _Term(two_ahead, -transposing)], lagged=False)

    def program(self, n_lanes: int) -> LanedProgram:
        values, rows, columns, shifts = map(np.concatenate, zip(*self._entries, strict=True))
        return LanedProgram(
            values=values,
            rows=rows,
            columns=columns,
            shifts=shifts,
            gains=np.concatenate(self._gains),
            targets=np.concatenate(self._targets),
            variable_lanes=np.where(self._lagged_variables, n_lanes, 1),
            constraint_lanes=np.where(self._lagged_constraints, n_lanes - 1, 1),
        )

    def _add_agent(self, choices: Choices) -> None:
        occupancy = self._variables(choices.reward, lagged=False)
        flow = _Term(occupancy, choices.summing - self._gamma * choices.kernel.T)
        self._constraints([flow], (1 - self._gamma) * choices.starting, lagged=False)
        steps = self._variables(np.zeros(len(choices.rows)), lagged=True)
        self._constraints([_Term(steps, choices.summing)], choices.starting, lagged=False)
        self._constraints([_Term(steps, choices.summing, shift=1), _Term(steps, -choices.kernel.T)], lagged=True)
        self.layout.occupancy.append(occupancy)
        self.layout.first_steps.append(steps)

    def _add_ahead(self, i: int, j: int, gains: Floats) -> slice:
        ahead, behind = self._agents[i], self._agents[j]
        n_ahead, n_behind = gains.shape
        joint = self._variables(gains, lagged=True)
        own_step = [
            _Term(joint, _on_rows(ahead.summing, n_behind), shift=1),
            _Term(joint, _on_rows(-ahead.kernel.T, n_behind)),
        ]
        partner_step = [
            _Term(joint, _on_columns(n_ahead, behind.summing)),
            _Term(joint, _on_columns(n_ahead, -self._gamma * behind.kernel.T), shift=1),
            _Term(self.layout.first_steps[i], _on_columns(n_ahead, (self._gamma - 1) * behind.starting[:, None])),
        ]
        self._constraints(own_step, lagged=True)
        self.layout.partner_step[i, j] = self._constraints(partner_step, lagged=True)
        self._add_marginal(i, j, _Term(joint, _on_columns(n_ahead, np.ones((1, n_behind)))))
        return joint

    def _add_marginal(self, i: int, j: int, sums: _Term) -> None:
        occupied = _Term(self.layout.occupancy[i], -sparse.eye_array(sums.matrix.shape[0]))
        self.layout.marginal[i, j] = self._constraints([sums, occupied], lagged=False)

    def _variables(self, gains: Floats, *, lagged: bool) -> slice:
        first = len(self._lagged_variables)
        self._gains.append(gains.ravel())
        self._lagged_variables += [lagged] * gains.size
        return slice(first, first + gains.size)

    def _constraints(self, terms: list[_Term], targets: Floats | None = None, *, lagged: bool) -> slice:
        first, count = len(self._lagged_constraints), terms[0].matrix.shape[0]
        for term in terms:
            entries = sparse.coo_array(term.matrix)
            shifts = np.full(entries.nnz, term.shift)
            self._entries.append((entries.data, entries.row + first, entries.col + term.variables.start, shifts))
        self._targets.append(np.zeros(count) if targets is None else targets)
        self._lagged_constraints += [lagged] * count
        return slice(first, first + count)


def _on_rows(matrix: Any, n_columns: int) -> Any:
    """Return the map Z -> matrix Z, for a table Z stored row by row."""
    return sparse.kron(sparse.coo_array(matrix), sparse.eye_array(n_columns), "coo")


def _on_columns(n_rows: int, matrix: Any) -> Any:
    """Return the map Z -> Z matrix^T."""
    return sparse.kron(sparse.eye_array(n_rows), sparse.coo_array(matrix), "coo")
