"""The dynamics that every grid shares. Positions are (x, y), and states count free cells row by row."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.limits import MemoryLimit, MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP, assemble
from rcsd_envs.model.parts import STEPS, Agent, Orders, Scene, free_cells
from rcsd_envs.model.rules import PairRules
from rcsd_envs.model.shapes import AgentShape, ModelTooLargeError, Shapes
from rcsd_envs.tasks.grid_events import GridEvents
from rcsd_envs.tasks.grid_parts import GridAgent, GridRule
from rcsd_envs.tasks.modes import Calls, Errands, with_modes
from rcsd_envs.tasks.reach import warn_of_unreachable
from rcsd_envs.tasks.zones import ZoneErrands

_BYTES_PER_AGENT_CELL = 40  # in the audit
_BYTES_PER_ENTRY = 160  # of a table or its weights, at the peak, while they are sorted and audited
_BYTES_PER_STATE = 50  # its rewards
_BYTES_PER_MOVE = (4, 17)  # a kernel's entry: where agents share their chances, and where they do not
_BYTES_IN_THE_MAKING = 80  # of the same


def states_near(cells: Ints, centre: Any, radius: int) -> Ints:
    """Return the states within a Manhattan distance of a cell."""
    return np.flatnonzero(np.abs(cells - centre).sum(axis=1) <= radius)


def grid_model(
    scene: Scene, members: Sequence[GridAgent], rules: Sequence[GridRule], gamma: float, memory_limit: MemorySetting
) -> FactoredMDP:
    """Build the model of some agents on a floor, unless its tables would not fit."""
    events = GridEvents(scene, members, rules)
    shapes = _shapes(scene, members, rules, events, gamma)
    if not (limit := MemoryLimit.of(memory_limit)).allows(shapes.n_bytes):
        what = f"a model of {len(members):,} agents on {len(scene.neighbours):,} cells"
        way_out = "use fewer agents, a smaller map, or shorter ranges and smaller regions"
        refusal = ModelTooLargeError(*limit.refusal(what, shapes.n_bytes, way_out).args)
        refusal.shapes = shapes
        raise refusal

    speeds = [member.speed for member in members]
    landings = {speed: scene.landings(speed) for speed in {0, *speeds}}
    tables = events.pair_rules()
    warn_of_unreachable(scene, members, landings, tables, events.cell)

    ranges = np.zeros((len(members),) * 2)
    for rule in sorted(rules, key=lambda rule: rule.range):
        ranges[rule.earners, rule.partners] = ranges[rule.partners, rule.earners] = rule.range
    agents = _agents(scene, members, landings, events)
    return assemble(agents, PairRules.of(len(events.cell), tables), gamma, "manhattan", speeds, ranges, scene=scene)


def _shapes(
    scene: Scene, members: Sequence[GridAgent], rules: Sequence[GridRule], events: GridEvents, gamma: float
) -> Shapes:
    """Return sizes that the model will not pass. Its bytes are those at the peak, while it is built."""
    n_cells, n_entries = len(scene.neighbours), events.count_entries()
    n_bytes = _BYTES_PER_ENTRY * (n_entries + len(members) ** 2)
    kinds: dict[object, int] = {}
    distinct: list[AgentShape] = []
    alike = set()
    for member in members:
        if kinds.setdefault(member.kind, len(kinds)) < len(distinct):
            continue
        n_modes, n_changes = 1, n_cells
        if isinstance(member.modes, ZoneErrands):
            n_modes = len(member.modes.goals())
            n_changes = n_modes * n_cells + member.modes.n_draws() * (1 + member.speed)
        elif member.modes is not None:
            away, there = member.modes.changes()
            n_modes, n_changes = len(away), int(n_cells * np.count_nonzero(away) + np.count_nonzero(there))
        n_transitions = n_changes * (2 * len(STEPS) - 1 if member.slip else len(STEPS))
        distinct.append(AgentShape(n_modes * n_cells, len(STEPS), n_transitions, events.count_read(), len(members) - 1))
        cyclic = isinstance(member.modes, Errands) and member.modes.order == "cycle"
        chances = member.speed, member.slip, n_modes
        shared, own = _BYTES_PER_MOVE
        per_move = shared if chances in alike and (cyclic or member.modes is None) else own
        n_bytes += n_modes * n_cells * _BYTES_PER_STATE + n_cells * _BYTES_PER_AGENT_CELL + n_transitions * per_move
        alike.add(chances)
    numbers = tuple(kinds[member.kind] for member in members)
    agents = tuple(distinct[number] for number in numbers)
    n_bytes += _BYTES_IN_THE_MAKING * max(agent.n_transitions for agent in agents)
    pays = any((rule.values > 0).any() for rule in rules)
    n_links = sum(len(rule.values) for rule in rules)
    return Shapes(gamma, agents, numbers, len(scene.sites), len(events.cell), n_links, n_entries, pays, n_bytes)


def _agents(scene: Scene, members: Sequence[GridAgent], landings: dict[int, Ints], events: GridEvents) -> list[Agent]:
    paces = {(member.speed, member.slip) for member in members}
    moves = {(speed, slip): _kernel(landings[speed], slip) for speed, slip in paces}
    places = np.ascontiguousarray(free_cells(scene.free), dtype=float)
    site_cells = scene.cell_numbers(scene.sites)
    shared = _SharedArrays()

    def first_of_kind(member: GridAgent) -> Agent:
        reward: Floats = np.zeros(landings[0].shape)
        reward[site_cells] += member.site_rewards[:, None]
        reward[:, 1:] -= member.move_cost
        kernel = moves[member.speed, member.slip]
        goals = orders = None
        if isinstance(member.modes, ZoneErrands):
            goals, orders = member.modes.goals(), Orders(member.modes.reward, member.slip)
            kernel, reward = member.modes.tables(kernel, reward)
        elif member.modes is not None:
            sites = member.modes.goal_sites()
            goals = np.where(sites < 0, -1, site_cells[sites])
            kernel, reward = with_modes(member.modes, goals, kernel, reward)
            kernel.data = shared(kernel.data)
            kernel.indptr = shared(kernel.indptr)
        n_modes = len(reward) // len(places)
        called_to = member.modes.sites if isinstance(member.modes, Calls) else ()
        positions, own_events = shared(np.tile(places, (n_modes, 1))), shared(events.of_agent(n_modes, called_to))
        return Agent(
            member.name, kernel, reward, positions, 0, own_events, events.by_action, goals=goals, orders=orders
        )

    kinds = {kind: first_of_kind(member) for kind, member in {own.kind: own for own in members}.items()}
    cells = scene.cell_numbers(np.array([member.start for member in members])).tolist()
    return [
        replace(kinds[member.kind], name=member.name, start=member.first_mode * len(places) + cell)
        for member, cell in zip(members, cells, strict=True)
    ]


class _SharedArrays:
    """Agents on one floor have many equal arrays. This keeps one of each."""

    def __init__(self) -> None:
        self._kept: dict[tuple[Any, ...], Any] = {}

    def __call__(self, array: Any) -> Any:
        kept = self._kept.setdefault((array.shape, array.dtype, array[:64].tobytes()), array)
        return kept if np.array_equal(kept, array) else array


def _kernel(landing: Ints, slip: float) -> csr_array:
    rows = np.arange(landing.size, dtype=np.int32)
    origin = rows // landing.shape[1]
    target = landing.ravel().astype(np.int32)
    moves = target != origin
    chances = np.concatenate([np.where(moves, slip, 1.0), np.where(moves, 1 - slip, 0.0)])
    kernel = csr_array((chances, (np.tile(rows, 2), np.concatenate([origin, target]))), (landing.size, len(landing)))
    kernel.eliminate_zeros()
    return kernel
