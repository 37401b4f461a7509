"""Where a job on a model gets its settings, or is refused."""

import math
from collections.abc import Sequence

import numpy as np

from rcsd_envs.display import counted
from rcsd_envs.limits import MemoryLimit, MemorySetting, describe_count, require_at_most
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.shapes import Shapes, many_states_advice
from rcsd_envs.model.teams import Team, lone_teams
from rcsd_planners.bellman.components import distinct_groups
from rcsd_planners.declarations import Algorithm
from rcsd_planners.planners.controllers import count_options
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import MixedStrategy
from rcsd_planners.settings import Settings
from rcsd_planners.sizing import allowances, estimates, for_bounds, for_responses
from rcsd_planners.sizing.room import Need, Room

MAX_STATE_ACTIONS = 10**12
MAX_RANDOM_TRANSITIONS = 10**9
MAX_INDEX = 2**31 - 1  # of a team's states, or its joint actions
_WORTH_THREADS = 2000  # states of a team
_TEAMS_PER_THREAD = 2  # With fewer, the threads are better spent inside each team's backups.
_FOR_OPTIONAL_STAGES = 200_000_000  # bytes, where the model is not at hand to say
_LARGE_AGENT = 50_000_000  # bytes
_BYTES_PER_ACTION = 4
_BYTES_PER_VALUE = 8
_FEWER = "use fewer agents or a smaller floor"


class Door:
    """A job `with_kernels` has them made once it is admitted, and not before."""

    def __init__(self, model: FactoredMDP, memory_limit: MemorySetting, *, with_kernels: bool = True) -> None:
        self.model = model
        self.limit = MemoryLimit.of(memory_limit)
        self._with_kernels = with_kernels
        self._resident = estimates.resident(model.shapes, with_kernels=with_kernels)

    def room(self) -> Room:
        return Room(self.limit, self._resident)

    def admit(self, need: Need, what: str, way_out: str = _FEWER) -> int:
        """Refuse a job of one stage that does not fit, or else return its threads."""
        room = self.room()
        room.take(need)
        self.require(room, what, way_out)
        return room.threads

    def require(self, room: Room, what: str, way_out: str = _FEWER) -> None:
        """Refuse a job whose stages do not fit. If one agent's goals times cells are the cause, say that instead."""
        shapes = self.model.shapes
        if self._with_kernels and not room.suffices:
            largest = max(shapes.distinct, key=lambda agent: agent.n_transitions)
            alone = estimates.one_agent(shapes, largest)
            if largest.n_modes > 1 and alone > max(_LARGE_AGENT, min(self.limit.size, room.wanted / 2)):
                way_out = many_states_advice(largest)
        room.require(what, way_out)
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

    def for_team(self, team: Team) -> int:
        """Admit value iteration for one team, and return its threads."""
        return self._for_solving(team, _BYTES_PER_ACTION)

    def for_state_values(self) -> int:
        """Admit the optimum, with each component's values kept and copied once, and return its threads."""
        return self._for_solving(tuple(range(self.model.n_agents)), 2 * _BYTES_PER_VALUE)

    def _for_solving(self, team: Team, kept_per_state: int) -> int:
        room, groups = self.room(), distinct_groups(self.model, [team])
        self._take_value_iteration(room, groups, kept_per_state)
        self._require_solvable(room, groups)
        return room.threads

    def for_plan(
        self, teams: Sequence[Team], algorithm: Algorithm | None, effort: float, optimum: bool | None, declared: int = 0
    ) -> Settings:
        """Admit planning for all the teams, scoring the plan and bounding it. `declared` are a plugin's own bytes."""
        model, shapes, room = self.model, self.model.shapes, self.room()
        settings = Settings()
        room.take(Need(declared))
        if 1 < len(teams) < model.n_agents:
            room.take(estimates.choosing(model.n_agents))
        if algorithm == "value_iteration":
            groups = distinct_groups(model, teams)
            settings = Settings(teams_at_once=self._take_value_iteration(room, groups) and len(teams) > 1)
            if len(teams) > 1:  # One team's value is its own solve's.
                room.take(estimates.scoring(shapes, model.split(teams)))
        elif algorithm == "assignment":
            room.take(estimates.library(shapes, count_options(model)))
            settings = Settings(assignment_work=for_responses.assignment_work(model, effort))
        elif algorithm == "best_response":
            responses = for_responses.response_settings(model, model.split(teams), room, effort)
            for_bounds.solves_pairs(model, room, effort * allowances.PAIR_CERTIFICATE)
            settings = Settings(responses=responses)
        else:  # Whatever a plugin's teams are, its plan will be scored.
            room.take(estimates.scoring(shapes, lone_teams(model.n_agents)))
        if optimum is None and algorithm != "assignment":
            optimum = for_bounds.solves_whole(model, room, effort * allowances.OPTIMUM, "left out the optimum")
        if not optimum:
            room.admits(self._quick_bound(effort), None)  # The bound is computed on demand, and names its own loss.

        if algorithm == "value_iteration":
            self._require_solvable(room, groups)
        self.require(room, f"planning and scoring for {counted(model.n_agents, 'agent')}")
        return settings._replace(threads=room.threads, solves_optimum=bool(optimum), losses=tuple(room.losses))

    def can_solve(self, team: Team) -> bool:
        return all(map(self._fits_whole, distinct_groups(self.model, [team])))

    def _quick_bound(self, effort: float) -> Need:
        room = Room(MemoryLimit(2**62), 0)
        for_bounds.bound_settings(self.model, room, effort, thorough=False)
        return Need(room.wanted)

    def _take_value_iteration(
        self, room: Room, groups: Sequence[Team], kept_per_state: int = _BYTES_PER_ACTION
    ) -> bool:
        """Say whether each thread gets a group of its own."""
        sizes = [estimates.n_states(self.model.shapes, group) for group in groups]
        need = estimates.solving(self.model.shapes, groups[sizes.index(max(sizes))])
        room.held += kept_per_state * (sum(sizes) - max(sizes))  # what is kept of the other groups
        room.take(need)
        n_alike = sum(size >= max(_WORTH_THREADS, max(sizes) // 2) for size in sizes)
        return n_alike >= _TEAMS_PER_THREAD * room.threads and room.fits(Need(0, sum(need)), room.threads)

    def _fits_whole(self, team: Team) -> bool:
        room = self.room()
        self._take_value_iteration(room, [team])
        return room.suffices and self._is_within_limits(team)

    def _is_within_limits(self, group: Team) -> bool:
        n_rows = estimates.n_state_actions(self.model.shapes, group)
        return n_rows <= MAX_STATE_ACTIONS and self._n_actions(group) <= MAX_INDEX

    def _require_solvable(self, room: Room, groups: Sequence[Team]) -> None:
        """Refuse a group that is too large, saying what size would fit."""
        too_large = [group for group in groups if not self._is_within_limits(group)]
        if room.suffices and not too_large:
            self.require(room, "planning")
            return
        team = max(too_large or groups, key=lambda group: estimates.n_states(self.model.shapes, group))
        n_rows, n_actions = estimates.n_state_actions(self.model.shapes, team), self._n_actions(team)
        fitting = next((size for size in range(len(team)) if not self._fits_whole(team[: size + 1])), len(team) - 1)
        smaller = f"a smaller capacity (teams of {fitting} fit), " if fitting else ""
        way_out = (
            f"use {smaller}the planner best_response, which plans a large team's members apart, or the waypoint planner"
        )
        n_states = describe_count(estimates.n_states(self.model.shapes, team))
        self.require(
            room, f"planning for teams of {len(team)} ({n_states} states)", way_out if len(team) > 1 else _FEWER
        )
        require_at_most("state-action pairs in one team", n_rows, MAX_STATE_ACTIONS, way_out)
        require_at_most("joint actions in one team", n_actions, MAX_INDEX, way_out)

    def _n_actions(self, team: Team) -> int:
        return math.prod([self.model.n_actions[member] for member in team])


def _n_moves(agent: Agent, by_action: bool) -> int:
    moves = agent.kernel.tocoo()
    origins = moves.row.astype(np.int64) // agent.n_actions
    return moves.nnz if by_action else len(np.unique(origins * agent.n_states + moves.col))


def bytes_before_building(shapes: Shapes, capacity: int, algorithm: Algorithm | None, effort: float) -> float:
    """Return a limit under which a model of these shapes can be built and planned for, whatever the teams."""
    by_size = sorted(range(len(shapes.agents)), key=lambda agent: -shapes.agents[agent].n_states)
    size = capacity if algorithm == "value_iteration" else 1
    teams = [tuple(by_size[first : first + size]) for first in range(0, len(by_size), size)]
    stages = [estimates.solving(shapes, teams[0]), estimates.planning_alone(shapes), Need(_FOR_OPTIONAL_STAGES)]
    if len(teams) > 1:
        stages.append(estimates.scoring(shapes, teams))
    if algorithm == "best_response":
        stages.append(estimates.responding(shapes, *for_responses.horizon_and_states(shapes, effort), [], 0))
    if algorithm == "assignment":
        stages.append(estimates.library(shapes, len(by_size) * (shapes.n_sites + 1)))
    plans = 4 * sum(estimates.n_states(shapes, team) for team in set(shapes.first_alike(teams).values()))
    return estimates.resident(shapes) + plans + max(map(sum, stages))
