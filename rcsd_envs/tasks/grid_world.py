"""The dynamics that every grid shares. Positions are (x, y), and states count free cells row by row."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.limits import MemoryLimit, MemorySetting
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP, assemble
from rcsd_envs.model.modes import Calls, Moving
from rcsd_envs.model.rules import PairRules
from rcsd_envs.model.scenes import STEPS, Scene, free_cells
from rcsd_envs.model.shapes import AgentShape, ModelTooLargeError, Shapes, table_bytes
from rcsd_envs.model.tables import Tables, grid_kernel
from rcsd_envs.tasks.grid_events import GridEvents
from rcsd_envs.tasks.grid_parts import GridAgent, GridRule
from rcsd_envs.tasks.reach import warn_of_unreachable

_BYTES_PER_ENTRY = 160  # of a pair table or its weights, at the peak, while they are sorted and audited
_BYTES_PER_PAIR = 60  # of the ranges and envelopes, while they are audited
_BYTES_PER_CELL = 90  # for each gait: its rewards, and the audit
_BYTES_PER_MOVE = 17  # for each pace: a kernel's entry
_BYTES_IN_THE_MAKING = 80  # of the same


def states_near(cells: Ints, centre: Any, radius: int) -> Ints:
    """Return the states within a Manhattan distance of a cell."""
    return np.flatnonzero(np.abs(cells - centre).sum(axis=1) <= radius)


def grid_model(
    scene: Scene, members: Sequence[GridAgent], rules: Sequence[GridRule], gamma: float, memory_limit: MemorySetting
) -> FactoredMDP:
    """Build the model of some agents on a floor, unless its parts would not fit."""
    events = GridEvents(scene, members, rules)
    shapes = _shapes(scene, members, rules, events, gamma)
    if not (limit := MemoryLimit.of(memory_limit)).allows(shapes.n_bytes):
        what = f"a model of {len(members):,} agents on {len(scene.neighbours):,} cells"
        way_out = "use fewer agents, a smaller map, or shorter ranges and smaller regions"
        refusal = ModelTooLargeError(*limit.refusal(what, shapes.n_bytes, way_out).args)
        refusal.shapes = shapes
        raise refusal

    speeds = [member.speed for member in members]
    successors_by_speed = {speed: scene.successors(speed) for speed in {0, *speeds}}
    tables = events.pair_rules()
    warn_of_unreachable(scene, members, successors_by_speed, tables, events.cell)

    ranges = np.zeros((len(members),) * 2)
    for rule in sorted(rules, key=lambda rule: rule.range):
        ranges[rule.earners, rule.partners] = ranges[rule.partners, rule.earners] = rule.range
    agents = _agents(scene, members, successors_by_speed, events)
    return assemble(agents, PairRules.of(len(events.cell), tables), gamma, "manhattan", speeds, ranges, scene=scene)


def _shapes(
    scene: Scene, members: Sequence[GridAgent], rules: Sequence[GridRule], events: GridEvents, gamma: float
) -> Shapes:
    """Return sizes that the model will not pass. Its parts' bytes are those at the peak, while it is built."""
    n_cells, n_entries = len(scene.neighbours), events.count_entries()
    n_links = sum(len(rule.values) for rule in rules)
    by_kind = {member.kind: member for member in members}
    shapes = {
        kind: _largest_shape(member, n_cells, events.count_read(), len(members)) for kind, member in by_kind.items()
    }
    numbers = {kind: number for number, kind in enumerate(by_kind)}
    moves = [n_cells * _most_moves(slip) for _, slip in {(member.speed, member.slip) for member in members}]
    n_bytes = _BYTES_PER_ENTRY * (n_entries + n_links) + _BYTES_PER_PAIR * len(members) ** 2
    n_bytes += _BYTES_PER_CELL * n_cells * len({member.gait for member in by_kind.values()})
    n_bytes += _BYTES_PER_MOVE * sum(moves) + _BYTES_IN_THE_MAKING * max(moves)
    return Shapes(
        gamma=gamma,
        agents=tuple(shapes[member.kind] for member in members),
        kinds=tuple(numbers[member.kind] for member in members),
        n_sites=len(scene.sites),
        n_events=len(events.cell),
        n_links=n_links,
        n_entries=n_entries,
        pays=any((rule.values > 0).any() for rule in rules),
        n_bytes=n_bytes,
        n_table_bytes=sum(map(table_bytes, shapes.values())),
    )


def _most_moves(slip: float) -> int:
    return 2 * len(STEPS) - 1 if slip else len(STEPS)


def _largest_shape(member: GridAgent, n_cells: int, n_events: int, n_agents: int) -> AgentShape:
    n_modes, n_transitions = 1, n_cells * _most_moves(member.slip)
    if member.modes is not None:
        arriving = (len(STEPS) - 1) * min(member.speed, n_cells)
        busiest = Moving(np.broadcast_to(_most_moves(member.slip), n_cells), np.broadcast_to(arriving, n_cells))
        n_modes, n_transitions = len(member.modes.goals), member.modes.count_transitions(busiest)
    return AgentShape(n_modes * n_cells, len(STEPS), n_transitions, n_events, n_agents - 1, n_modes)


def _agents(
    scene: Scene, members: Sequence[GridAgent], successors_by_speed: dict[int, Ints], events: GridEvents
) -> list[Agent]:
    paces = {(member.speed, member.slip) for member in members}
    kernels = {(speed, slip): grid_kernel(successors_by_speed[speed], slip) for speed, slip in paces}
    places = np.ascontiguousarray(free_cells(scene.free), dtype=float)
    site_cells = scene.cell_numbers(scene.sites)
    cell_events = events.of_cells()

    def moves_of(member: GridAgent) -> Tables:
        reward = np.zeros(successors_by_speed[0].shape)
        reward[site_cells] += member.site_rewards[:, None]
        reward[:, 1:] -= member.move_cost
        return Tables(kernels[member.speed, member.slip], reward, places, cell_events, events.by_action, member.slip)

    def first_of_kind(member: GridAgent) -> Agent:
        modes = member.modes
        if isinstance(modes, Calls):
            modes = replace(modes, events=events.on_call(modes.sites))
        return Agent(member.name, 0, moves[member.gait], modes)

    by_kind = {member.kind: member for member in members}
    moves = {gait: moves_of(member) for gait, member in {agent.gait: agent for agent in by_kind.values()}.items()}
    kinds = {kind: first_of_kind(member) for kind, member in by_kind.items()}
    cells = scene.cell_numbers(np.array([member.start for member in members])).tolist()
    agents = (kinds[member.kind] for member in members)
    return [
        replace(agent, name=member.name, start=agent.state_of(member.first_mode, cell))
        for agent, member, cell in zip(agents, members, cells, strict=True)
    ]
