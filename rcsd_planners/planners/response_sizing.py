"""What best response is told: its horizon, its starts, and the teams that it takes whole."""

import math
from collections.abc import Callable

from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.shapes import Shapes
from rcsd_envs.model.teams import Team, Teams, lone_teams
from rcsd_planners.bellman.iteration import work_of_solving
from rcsd_planners.planners.controllers import count_options
from rcsd_planners.planners.responses import team_work
from rcsd_planners.planners.waypoint_sizing import assignment_work, library_estimate
from rcsd_planners.runtime.job_settings import Responses, Search, Settings
from rcsd_planners.sizing import allowances, estimates
from rcsd_planners.sizing.admission import Admission, PlannerSizing
from rcsd_planners.sizing.for_bounds import (
    bound_settings,
    lag_settings,
    pricing_settings,
    program_settings,
    solves_pairs,
)
from rcsd_planners.sizing.memory_budget import MemoryBudget, MemoryEstimate

# What each part may spend, in multiply-adds. `effort` multiplies them all.
# fmt: off
_TEAM_OPTIMA       = 2e11  # all the teams' own optima; past this, the largest are planned apart
_STARTS            = 4e10  # all the informed starts, with their rounds
_ROUNDS            = 1e10  # one start's rounds
_ROUNDS_PER_AGENT  = 6e7   # the same on a large floor, so that any fleet gets several
_TRAFFIC_PER_AGENT = 1e7   # rounds against the long-run traffic, as the start on a large floor
_RANDOM_STARTS     = 1.5e9 # they help on small models, where they are cheap
_SHAKEN_STARTS     = 4e8   # the best plan with random first steps, again and again
_PROGRAM_START     = 2e8   # a short run of the teams' bound, for its solution
_LIBRARY_START     = 2.5e7 # the table of all controllers' utilities, for the waypoint start
_LONG_HORIZON      = 3e7   # a round with a horizon that outlasts all but 0.1% of the discount, not 1%
_ONE_HORIZON       = 2e8   # one agent's pass up to the horizon; past this, the horizon is shorter
_WIDE_RESPONSE     = 3e6   # the same; past this, an agent that only dodges keeps near its best routes
_N_RANDOM_STARTS   = 40    # of each kind
# fmt: on

_LATE_WEIGHT = 1e-2  # of the steps after the horizon
_SMALL_LATE_WEIGHT = 1e-3  # of those steps, where steps are cheap
_LONGEST_HORIZON = 5000
_MOST_EXCEPTIONS = 10_000_000  # of one team
_APART = "had the members of some teams planned apart"
_FEWER_STARTS = "left out some starts"


class BestResponseSizing(PlannerSizing):
    def __init__(self, *, thorough: bool = True) -> None:
        self._thorough = thorough

    def reserve(self, admission: Admission, memory: MemoryBudget, teams: Teams, effort: float) -> Settings:
        responses = response_settings(admission.model, admission.model.split(teams), memory, effort, self._thorough)
        solves_pairs(admission.model, memory, effort * allowances.PAIR_CERTIFICATE)
        return Settings(responses=responses)

    def before_building(self, shapes: Shapes, effort: float) -> MemoryEstimate:
        return estimates.against_mean_field(shapes, *horizon_and_states(shapes, effort), [], 0)


def response_settings(
    model: FactoredMDP, teams: Teams, memory: MemoryBudget, effort: float, thorough: bool
) -> Responses | None:
    """Return None if each component is solved whole, which leaves nobody to respond."""
    shapes = model.shapes
    longest, n_kept = horizon_and_states(shapes, effort)

    def solving(whole: list[Team]) -> MemoryEstimate:
        parts = _with_others_apart(whole, model.n_agents)
        stages = [estimates.solving(shapes, team) for team in whole[-1:] or parts]
        stages += [estimates.scoring(shapes, parts)] if len(parts) > 1 else []
        plans = 4 * sum(estimates.n_states(shapes, team) for team in [*whole[:-1], *lone_teams(model.n_agents)])
        return MemoryEstimate(plans + max(stage.shared for stage in stages), max(stage.per_thread for stage in stages))

    def responding(whole: list[Team], horizon: int = 0) -> MemoryEstimate:
        return estimates.against_mean_field(
            shapes, horizon, n_kept, whole, _MOST_EXCEPTIONS * horizon // max(1, longest)
        )

    # Less effort would lose the promise that the plan is worth as much as the paper's.
    solved = _cheapest(shapes, teams, work_of_solving, max(1.0, effort) * _TEAM_OPTIMA)
    solved = memory.choose((solved[:count] for count in range(len(solved), -1, -1)), solving, _APART)
    if _with_others_apart(solved, model.n_agents) == model.components:
        return None
    whole = _cheapest(shapes, solved, lambda size: team_work(size, longest), effort * _ROUNDS)
    whole = memory.choose((whole[:count] for count in range(len(whole), -1, -1)), responding, _APART)
    horizons = (int(longest * (2 / 3) ** k) for k in range(longest + 2))
    horizon = memory.choose(horizons, lambda steps: responding(whole, steps), "shortened the horizon")

    _, *lesser = allowances.efforts_down_to_one(effort)
    return Responses(
        solved=_with_others_apart(solved, model.n_agents),
        responding=_with_others_apart(whole, model.n_agents),
        search=_search(model, memory, effort, horizon, n_kept, thorough),
        work_per_start=effort * _ROUNDS,
        most_exceptions=_MOST_EXCEPTIONS * horizon // max(1, longest),
        lesser=response_settings(model, teams, memory, lesser[0], thorough) if lesser else None,
    )


def horizon_and_states(shapes: Shapes, effort: float) -> tuple[int, tuple[int, ...]]:
    """Return the steps in which a plan may depend on the time, and how many of its states each agent considers."""
    entries = [agent.n_transitions for agent in shapes.agents]
    needed, better = (math.ceil(math.log(weight, shapes.gamma)) for weight in (_LATE_WEIGHT, _SMALL_LATE_WEIGHT))
    wanted = max(needed, min(better, effort * _LONG_HORIZON // sum(entries)))
    horizon = int(min(wanted, effort * _ONE_HORIZON // max(entries), _LONGEST_HORIZON))
    # Only a reward could draw an agent far from where it would go alone.
    n_rows = math.inf if shapes.pays else effort * _WIDE_RESPONSE / max(1, horizon)
    return horizon, tuple(max(1, int(min(agent.n_states, n_rows / agent.n_actions))) for agent in shapes.agents)


def _search(
    model: FactoredMDP, memory: MemoryBudget, effort: float, horizon: int, n_kept: tuple[int, ...], thorough: bool
) -> Search:
    is_narrow = n_kept != model.n_states
    per_start = max(_ROUNDS_PER_AGENT * model.n_agents, 0 if is_narrow else _ROUNDS)
    # Agents whose goals change on a large floor gain little from parking or from prices.
    follows_traffic = is_narrow and any(agent.modes for agent in model.agents)
    n_options = 0 if follows_traffic else count_options(model)
    has_library = 0 < n_options**2 <= effort * _LIBRARY_START
    has_library = has_library and memory.admits(library_estimate(model.shapes, n_options), _FEWER_STARTS)
    singles = lone_teams(model.n_agents)
    price_work = allowances.THOROUGH_PRICES if thorough else allowances.QUICK_PRICES
    return Search(
        horizon=horizon,
        n_states=n_kept,
        work_per_start=effort * per_start,
        bound=bound_settings(model, memory, effort, thorough=thorough),
        start_pricing=pricing_settings(model, memory, effort, price_work),
        start_program=program_settings(model, memory, effort),
        start_assignment=(assignment_work(model, effort) or 0.0) if has_library else None,
        start_lags=lag_settings(model, singles, memory, effort, _PROGRAM_START) if model.rules else None,
        traffic_work=effort * _TRAFFIC_PER_AGENT * model.n_agents if follows_traffic else None,
        informed_work=effort * max(_STARTS, per_start),
        n_random_starts=int(effort * _N_RANDOM_STARTS),
        random_work=effort * _RANDOM_STARTS,
        shaken_work=effort * _SHAKEN_STARTS,
    )


def _cheapest(shapes: Shapes, teams: Teams | list[Team], work_of: Callable[[int], float], work: float) -> list[Team]:
    """Return the teams of several agents that so much work affords, the cheapest first."""
    afforded = []
    for size, team in sorted((estimates.n_state_actions(shapes, team), team) for team in teams if len(team) > 1):
        if work_of(size) <= work:
            work -= work_of(size)
            afforded.append(team)
    return afforded


def _with_others_apart(teams: list[Team], n_agents: int) -> Teams:
    members = {member for team in teams for member in team}
    return tuple(sorted([*teams, *((agent,) for agent in range(n_agents) if agent not in members)]))
