"""The bytes that each stage of a job takes, from the shapes of the tables that it builds.

They err upward. The benchmark's group `memory` holds them against measured peaks.
"""

import math
from collections.abc import Iterable, Sequence

from rcsd_envs.model.rules import PairRules
from rcsd_envs.model.shapes import AgentShape, Shapes, table_bytes
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman import operators, shortcuts
from rcsd_planners.certificates.shares import MOST_BLOCKS
from rcsd_planners.evaluation import chunks, linear_values, marginals
from rcsd_planners.sizing.memory_budget import MemoryEstimate

_SMALL_THINGS = 5_000_000
_MOST_BY_SUBSETS = 20


def n_states(shapes: Shapes, team: Iterable[int]) -> int:
    return math.prod([shapes.agents[member].n_states for member in team])


def n_state_actions(shapes: Shapes, team: Iterable[int]) -> int:
    return math.prod([shapes.agents[member].n_rows for member in team])


def resident(shapes: Shapes, *, with_kernels: bool = True) -> int:
    """The model, the distances and affinities, the rules regrouped, and each kind's kernel, values and actions."""
    kernels = shapes.n_table_bytes + 24 * sum(agent.n_states for agent in shapes.distinct)
    return _SMALL_THINGS + shapes.n_bytes + 48 * len(shapes.agents) ** 2 + 60 * shapes.n_links + with_kernels * kernels


def one_agent(shapes: Shapes, agent: AgentShape) -> int:
    """What it takes to tabulate one agent, and to plan for it alone."""
    return table_bytes(agent) + _lone_solve(shapes, agent, agent.n_states, 0)


def choosing(n_agents: int) -> MemoryEstimate:
    """The subset program, which chooses the teams of a few agents."""
    return MemoryEstimate(48 << n_agents if n_agents <= _MOST_BY_SUBSETS else 0)


def solving(shapes: Shapes, team: Team) -> MemoryEstimate:
    """A team's optimum: five tables of joint states, the plan, the two groups' kernels, any shortcut, and tiles."""
    members = [shapes.agents[member] for member in team]
    split = operators.n_outer(len(team))
    size, n_rows = n_states(shapes, team), n_state_actions(shapes, team)
    inner_rows, outer_states = n_state_actions(shapes, team[split:]), n_states(shapes, team[:split])

    outer_entries = min(_n_transitions(members[:split]), max(operators.MOST_OUTER_ENTRIES, n_rows // 8))
    kernels = (20 + 4 * split) * (_n_transitions(members[split:]) + outer_entries)
    chain = _chain_entries(members)
    shortcut = 48 * chain + 80 * size if chain <= operators.MOST_CHAIN_ENTRIES else 0
    shortcut = max(shortcut, 136 * size if size <= shortcuts.MOST_ANDERSON_STATES else 0)

    n_profiles = 1 + sum(agent.n_events for agent in members[:split]) * (len(team) > 1)
    tiles = 8 * min(operators.MOST_KEPT_PAIR_REWARDS, n_profiles * inner_rows) + 40 * inner_rows
    width = min(inner_rows, 2 * operators.TILE_WIDTH + inner_rows // n_states(shapes, team[split:]))
    scratch = 8 * width * (outer_states + 4 * outer_states // members[0].n_states + n_profiles)
    return MemoryEstimate(44 * size + kernels + shortcut + tiles + _team_tables(shapes, members), scratch)


def scoring(shapes: Shapes, parts: Sequence[Team]) -> MemoryEstimate:
    """The exact value of a policy: one chunk's mean field and marginals, and the team that each thread follows."""
    following = max(_following(shapes, part) + _linear_system(shapes, part) for part in parts)
    if len(parts) == 1:
        return MemoryEstimate(following)
    steps = min(chunks.FIELD_NUMBERS // shapes.n_events, 40 / (1 - shapes.gamma))
    mean_field = 8 * shapes.n_events * steps
    most = steps * max(sum(shapes.agents[member].n_events for member in part) for part in parts)
    held, streamed = (
        min(most, chunks.samples_per_team(len(parts), held_together=is_held)) for is_held in (True, False)
    )
    return MemoryEstimate(
        mean_field + 16 * held * len(parts) + 24 * len(parts) ** 2, following + mean_field + 80 * streamed
    )


def planning_alone(shapes: Shapes, horizon: int = 0) -> MemoryEstimate:
    """One agent at a time: its tables, and its values and bonus at each step."""
    return MemoryEstimate(0, max(_lone_solve(shapes, agent, agent.n_states, horizon) for agent in shapes.agents))


def pricing(shapes: Shapes, rules: PairRules, horizon: int, *, keeps_tables: bool) -> MemoryEstimate:
    """The agents' solvers and visits, and the multipliers. A rule has no more blocks than entries."""
    steps = horizon + 1
    agents = sum(
        48 * agent.n_states + 32 * min(agent.n_states, 200) * steps + keeps_tables * _single_agent_tables(agent)
        for agent in shapes.agents
    )
    paying = [rule for rule in rules if rule.weights.max() > 0 or rule.values.min() < 0]
    n_pairs = sum(len(rule.weights) for rule in paying)
    n_blocks = sum(len(rule.weights) * len(rule.values) for rule in paying)
    multipliers = 48 * min(steps * n_blocks, max(MOST_BLOCKS, steps * n_pairs)) + 48 * steps * shapes.n_events
    return planning_alone(shapes, horizon)._replace(shared=agents + multipliers + 150 * shapes.n_links)


def against_mean_field(
    shapes: Shapes, horizon: int, n_kept: Sequence[int], teams: Sequence[Team], n_exceptions: int
) -> MemoryEstimate:
    """The mean field, each agent's solver and plan, and one response. Each of `teams` keeps so many exceptions."""
    steps = horizon + 1
    shared = 16 * steps * shapes.n_events * max(map(len, teams), default=1) + 8 * steps * shapes.n_events
    for agent, kept in zip(shapes.agents, n_kept, strict=True):
        plan = steps * (4 * min(agent.n_events, kept) + 24 * min(kept, 20))
        shared += 24 * agent.n_states + _single_agent_tables(agent) * kept // agent.n_states + plan
    alone = max(_lone_solve(shapes, agent, kept, horizon) for agent, kept in zip(shapes.agents, n_kept, strict=True))
    if not teams:
        return MemoryEstimate(shared, alone)
    exceptions = [24 * min(n_exceptions, horizon * n_states(shapes, team)) for team in teams]
    together = max(sum(solving(shapes, team)) + _following(shapes, team) for team in teams)
    return MemoryEstimate(shared + together + 3 * max(exceptions) + sum(exceptions) / 4, alone)


def bounding_teams(n_entries: int, n_lanes: int) -> MemoryEstimate:
    return MemoryEstimate(n_entries * (150 + 12 * n_lanes))


def linear_program(n_entries: int) -> MemoryEstimate:
    return MemoryEstimate(1000 * n_entries)


def _n_transitions(members: Iterable[AgentShape]) -> int:
    return math.prod([agent.n_transitions for agent in members])


def _chain_entries(members: Sequence[AgentShape]) -> int:
    return _n_transitions(members) // math.prod([agent.n_actions for agent in members])


def _team_tables(shapes: Shapes, members: Sequence[AgentShape]) -> int:
    """The members' kernels laid out flat, and their pair rewards as a dense table."""
    n_profiles = sum(agent.n_events for agent in members) * (len(members) > 1)
    n_entries = min(n_profiles**2, 2 * shapes.n_entries * len(members) * (len(members) - 1))
    return 70 * sum(agent.n_transitions for agent in members) + 16 * n_profiles**2 + 80 * n_entries


def _following(shapes: Shapes, team: Team) -> int:
    members = [shapes.agents[member] for member in team]
    size = n_states(shapes, team)
    moves = min(marginals.MOST_KEPT_MOVES, _n_transitions(members) + size * (2 + len(team)))
    return 56 * size + 12 * moves + _team_tables(shapes, members)


def _linear_system(shapes: Shapes, team: Team) -> int:
    """Only a team that may have no partners outside it is scored by one."""
    members = [shapes.agents[member] for member in team]
    if any(agent.n_partners >= len(team) for agent in members):
        return 0
    n_entries = min(linear_values.MOST_ENTRIES, 2 * _chain_entries(members))
    return 48 * n_entries + 120 * min(n_entries, n_states(shapes, team))


def _single_agent_tables(agent: AgentShape) -> int:
    return 24 * agent.n_rows + 12 * agent.n_transitions


def _lone_solve(shapes: Shapes, agent: AgentShape, n_kept: int, horizon: int) -> int:
    by_step = 3 * n_kept + min(agent.n_events, n_kept * agent.n_actions) + 2 * shapes.n_events
    return 120 * agent.n_transitions + 8 * (horizon + 1) * by_step
