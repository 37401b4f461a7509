"""Which forms of the upper bounds an effort affords."""

import math

import numpy as np

from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams
from rcsd_planners.bellman.components import distinct_groups
from rcsd_planners.bellman.iteration import work_of_solving
from rcsd_planners.certificates.first_order import step_work
from rcsd_planners.certificates.lagged_program import count_entries
from rcsd_planners.runtime.job_settings import BoundSettings, Lags, Pricing, Program
from rcsd_planners.sizing import allowances, estimates
from rcsd_planners.sizing.memory_budget import MemoryBudget, MemoryEstimate

_USUAL_STEPS = 9000  # A descent settles in about so many, so more lags are taken only if the work allows them.
_FEWEST_STEPS = 1500  # With fewer, it seldom beats the centralized bound.
_LANES = (64, 48, 32, 24, 16, 8, 4)
_DOMINATED_FACTOR = 8  # Dropping dominated actions seldom shrinks a program by more.
_WORK_PER_ENTRY = 10_000  # of a linear program, which cannot be cut short to much use
_LATE_WEIGHT = 0.02  # of the steps after the prices' horizon
_LONGEST_HORIZON = 80
_FEWEST_TOLL_ROUNDS = 2  # Tolls begin at 0, so fewer rounds of them alone gain nothing.
_MOST_KEPT_ROWS = 6_000_000  # Keeping the agents' tables between rounds saves a third of the time.
_LOOSENED = "loosened the upper bound"


def solves_whole(model: FactoredMDP, memory: MemoryBudget, work: float, loss: str) -> bool:
    """Say whether the centralized problem is solved within so much work."""
    groups = distinct_groups(model, model.components)
    if sum(work_of_solving(estimates.n_state_actions(model.shapes, group)) for group in groups) > work:
        return False
    largest = max(model.components, key=lambda group: estimates.n_states(model.shapes, group))
    return memory.admits(estimates.solving(model.shapes, largest), loss)


def bound_settings(model: FactoredMDP, memory: MemoryBudget, effort: float, *, thorough: bool) -> BoundSettings:
    if solves_whole(model, memory, effort * allowances.OPTIMUM_AS_BOUND, _LOOSENED):
        return BoundSettings(solves_whole=True)
    memory.take(estimates.planning_alone(model.shapes))
    program = program_settings(model, memory, effort)
    works = [allowances.THOROUGH_PRICES] * thorough + [allowances.QUICK_PRICES] * (program is None)
    pricings = (pricing_settings(model, memory, effort, work) for work in works)
    by_pairs = thorough and solves_pairs(model, memory, effort * allowances.PAIR_OPTIMA)
    return BoundSettings(False, program, tuple(filter(None, pricings)), by_pairs)


def program_settings(model: FactoredMDP, memory: MemoryBudget, effort: float) -> Program | None:
    n_transitions = [agent.n_transitions for agent in model.shapes.agents]

    def affords(allowance: float, size: int) -> bool:
        affordable = _WORK_PER_ENTRY * size <= effort * allowance
        return affordable and memory.admits(estimates.linear_program(size), _LOOSENED)

    if not affords(allowances.MEETING_PROGRAM, sum(n_transitions) + model.rules.count_entries()):
        return None
    with_flows = affords(
        allowances.FLOW_PROGRAM, sum(n_transitions[i] * n_transitions[j] for i, j in model.rules.pairs())
    )
    return Program(with_flows, effort * (allowances.FLOW_PROGRAM if with_flows else allowances.MEETING_PROGRAM))


def pricing_settings(model: FactoredMDP, memory: MemoryBudget, effort: float, allowance: float) -> Pricing | None:
    shapes = model.shapes
    horizon = min(_LONGEST_HORIZON, math.ceil(math.log(_LATE_WEIGHT, shapes.gamma)))
    n_rows = sum(agent.n_rows for agent in shapes.agents)
    if not shapes.pays and _FEWEST_TOLL_ROUNDS * horizon * n_rows > effort * allowance:
        return None

    def estimate(steps: int | None, *, keeps_tables: bool = False) -> MemoryEstimate:
        return (
            MemoryEstimate()
            if steps is None
            else estimates.pricing(shapes, model.rules, steps, keeps_tables=keeps_tables)
        )

    keeps_tables = n_rows <= _MOST_KEPT_ROWS / (1 if shapes.pays else 10)  # Tolls alone take few rounds.
    keeps_tables = keeps_tables and memory.admits(estimate(horizon, keeps_tables=True), None)
    chosen = memory.choose([*(horizon >> k for k in range(horizon.bit_length() + 1)), None], estimate, _LOOSENED)
    if chosen is None:
        return None
    most_rounds = max(1, round(effort * allowances.N_PRICE_ROUNDS))
    return Pricing(chosen, keeps_tables, most_rounds, effort * allowance, effort * allowances.PRICE_TRIAL)


def solves_pairs(model: FactoredMDP, memory: MemoryBudget, work: float) -> bool:
    """Say whether each pair that interacts is solved within so much work."""
    rows = np.array([agent.n_rows for agent in model.shapes.agents], dtype=float)
    first, second = np.nonzero(np.triu(model.envelopes + model.envelopes.T, 1))
    affordable = work_of_solving(rows[first] * rows[second]).sum() <= work
    return affordable and memory.admits(estimates.solving(model.shapes, largest_pair(model)), _LOOSENED)


def largest_pair(model: FactoredMDP) -> Team:
    """Return the largest two agents that interact, or else one agent."""
    sizes = np.outer(*[np.array(model.n_states, dtype=float)] * 2) * (model.envelopes > 0)
    return tuple(sorted(set(map(int, np.unravel_index(sizes.argmax(), sizes.shape)))))


def lag_settings(
    model: FactoredMDP, teams: Teams, memory: MemoryBudget, effort: float, allowance: float
) -> Lags | None:
    """Return the descent for the bound on these teams, or None if its program is too large."""
    work, loss = effort * allowance, "loosened the teams' bound"
    # At first the tables count as they are, since even dropping dominated actions needs each pair's table in full.
    rough = _rough_entries(model)
    if _FEWEST_STEPS * step_work(rough, _LANES[-1]) > work or not memory.admits(MemoryEstimate(40 * rough), loss):
        return None
    n_entries = count_entries(model, teams)
    useful = max(_LANES[-2], 1.25 / (1 - model.gamma))  # Later lags are discounted away.
    afforded = [
        n_lanes
        for n_lanes in _LANES
        if n_lanes <= useful
        and (_FEWEST_STEPS if n_lanes == _LANES[-1] else _USUAL_STEPS) * step_work(n_entries, n_lanes) <= work
    ]
    chosen = memory.choose([*afforded, 0], lambda lanes: estimates.bounding_teams(lanes and n_entries, lanes), loss)
    return Lags(chosen, int(max(1, effort) * allowances.N_DESCENT_STEPS), work) if chosen else None


def settles_within(model: FactoredMDP, teams: Teams, memory: MemoryBudget, effort: float, work: float) -> bool:
    """Say whether the bound for these teams should settle within so much work."""
    if _USUAL_STEPS * step_work(_rough_entries(model), _LANES[-1]) > work:
        return False
    lags = lag_settings(model, teams, memory, effort, allowances.TEAMS_BOUND)
    return lags is not None and _USUAL_STEPS * step_work(count_entries(model, teams), lags.n_lanes) <= work


def _rough_entries(model: FactoredMDP) -> int:
    rows = np.array([agent.n_rows for agent in model.shapes.agents], dtype=float)
    entries = np.array([agent.n_transitions for agent in model.shapes.agents], dtype=float)
    interacting = model.envelopes + model.envelopes.T > 0
    return int((2 * np.outer(entries + 2 * rows, rows) * interacting).sum() / _DOMINATED_FACTOR)
