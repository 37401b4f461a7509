"""Where a job on a model gets its settings, or is refused."""

import math

import numpy as np

from rcsd_envs.display import counted
from rcsd_envs.limits import MemoryLimit, MemorySetting, describe_count, require_at_most
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.shapes import Shapes, many_states_advice
from rcsd_envs.model.teams import Team, Teams, lone_teams
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import MixedStrategy
from rcsd_planners.runtime.job_settings import Settings
from rcsd_planners.sizing import allowances, estimates, for_bounds
from rcsd_planners.sizing.memory_budget import MemoryBudget, MemoryEstimate

MAX_RANDOM_TRANSITIONS = 10**9
MAX_INDEX = 2**31 - 1  # of a team's states, or its joint actions
_FOR_OPTIONAL_STAGES = 200_000_000  # bytes, where the model is not at hand to say
_LARGE_AGENT = 50_000_000  # bytes
FEWER_AGENTS = "use fewer agents or a smaller floor"


class Admission:
    """A job `with_kernels` has them made once it is admitted, and not before."""

    def __init__(self, model: FactoredMDP, memory_limit: MemorySetting, *, with_kernels: bool = True) -> None:
        self.model = model
        self.limit = MemoryLimit.of(memory_limit)
        self._with_kernels = with_kernels
        self._resident = estimates.resident(model.shapes, with_kernels=with_kernels)

    def memory_budget(self) -> MemoryBudget:
        return MemoryBudget(self.limit, self._resident)

    def admit(self, estimate: MemoryEstimate, what: str, way_out: str = FEWER_AGENTS) -> int:
        """Refuse a job of one stage that does not fit, or else return its threads."""
        memory = self.memory_budget()
        memory.take(estimate)
        self.require(memory, what, way_out)
        return memory.threads

    def require(self, memory: MemoryBudget, what: str, way_out: str = FEWER_AGENTS) -> None:
        """Refuse a job whose stages do not fit. If one agent's goals times cells are the cause, say that instead."""
        shapes = self.model.shapes
        if self._with_kernels and not memory.suffices:
            largest = max(shapes.distinct, key=lambda agent: agent.n_transitions)
            alone = estimates.one_agent(shapes, largest)
            if largest.n_modes > 1 and alone > max(_LARGE_AGENT, min(self.limit.size, memory.wanted // 2)):
                way_out = many_states_advice(largest)
        memory.require(what, way_out)
        for agent in self.model.distinct if self._with_kernels else ():
            agent.tabulate(self.limit)

    def for_scoring(self, policy: Policy) -> int:
        """Admit the exact value of a policy, and return its threads."""
        size = max(estimates.n_states(self.model.shapes, part) for part in policy.teams)
        way_out = "use a smaller capacity, or rollouts"
        what = f"evaluating a team with {describe_count(size)} states"
        threads = self.admit(estimates.scoring(self.model.shapes, policy.teams), what, way_out)
        require_at_most("states of one team", size, MAX_INDEX, way_out)
        for strategy, team in dict(zip(policy.strategies, policy.teams, strict=True)).items():
            if isinstance(strategy, MixedStrategy):
                count = math.prod(_n_moves(self.model.agents[member], strategy.correlated) for member in team)
                require_at_most("transitions per step of a randomized team", count, MAX_RANDOM_TRANSITIONS, way_out)
        return threads

    def for_plan(
        self, teams: Teams, planner: "PlannerSizing", effort: float, optimum: bool | None, declared: int = 0
    ) -> Settings:
        """Admit planning for all the teams, scoring the plan and bounding it. `declared` are a plugin's own bytes."""
        model, memory = self.model, self.memory_budget()
        memory.take(MemoryEstimate(declared))
        if 1 < len(teams) < model.n_agents:
            memory.take(estimates.choosing(model.n_agents))
        settings = planner.reserve(self, memory, teams, effort)
        if optimum is None and planner.has_optimum_beside_it:
            optimum = for_bounds.solves_whole(model, memory, effort * allowances.OPTIMUM, "left out the optimum")
        if not optimum:
            memory.admits(self._quick_bound(effort), None)  # The bound is computed on demand, and names its own loss.

        planner.check(self, memory, teams)
        self.require(memory, f"planning and scoring for {counted(model.n_agents, 'agent')}")
        return settings._replace(threads=memory.threads, solves_optimum=bool(optimum), losses=tuple(memory.losses))

    def _quick_bound(self, effort: float) -> MemoryEstimate:
        memory = MemoryBudget(MemoryLimit(2**62), 0)
        for_bounds.bound_settings(self.model, memory, effort, thorough=False)
        return MemoryEstimate(memory.wanted)


class PlannerSizing:
    """A planner's own decisions on work and memory. A built-in one declares a subclass, and these serve any other."""

    tabulates_teams = False  # Its plan for a team is that team's optimum, over all its joint states.
    has_optimum_beside_it = True  # if that is quick

    def reserve(self, admission: Admission, memory: MemoryBudget, teams: Teams, effort: float) -> Settings:
        """Add the planner's stages to the job, and return what it is told. Any plan will be scored."""
        memory.take(estimates.scoring(admission.model.shapes, lone_teams(admission.model.n_agents)))
        return Settings()

    def check(self, admission: Admission, memory: MemoryBudget, teams: Teams) -> None:
        """Refuse the whole job in the planner's own words, if it has any."""

    def for_team(self, admission: Admission, team: Team) -> Settings | None:
        """Admit one team that is planned outside a partition, unless the settings for all agents serve."""

    def can_plan(self, admission: Admission, team: Team) -> bool:
        return True

    def before_building(self, shapes: Shapes, effort: float) -> MemoryEstimate:
        """Return the most that the planner's own stage can take, from the shapes alone."""
        return MemoryEstimate()


def _n_moves(agent: Agent, by_action: bool) -> int:
    moves = agent.kernel.tocoo()
    origins = moves.row.astype(np.int64) // agent.n_actions
    return moves.nnz if by_action else len(np.unique(origins * agent.n_states + moves.col))


def bytes_before_building(shapes: Shapes, capacity: int, planner: PlannerSizing, effort: float) -> float:
    """Return a limit under which a model of these shapes can be built and planned for, whatever the teams."""
    by_size = sorted(range(len(shapes.agents)), key=lambda agent: -shapes.agents[agent].n_states)
    size = capacity if planner.tabulates_teams else 1
    teams = [tuple(by_size[first : first + size]) for first in range(0, len(by_size), size)]
    stages = [
        estimates.solving(shapes, teams[0]),
        estimates.planning_alone(shapes),
        MemoryEstimate(_FOR_OPTIONAL_STAGES),
    ]
    if len(teams) > 1:
        stages.append(estimates.scoring(shapes, teams))
    stages.append(planner.before_building(shapes, effort))
    plans = 4 * sum(estimates.n_states(shapes, team) for team in set(shapes.first_alike(teams).values()))
    return estimates.resident(shapes) + plans + max(map(sum, stages))
