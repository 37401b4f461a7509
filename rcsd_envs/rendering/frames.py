"""Everything that a picture of one moment shows, whatever it is drawn with."""

import colorsys
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Scene, free_cells

Colour = tuple[int, int, int]

# Paul Tol's muted and Okabe and Ito's colour-blind-safe hues, without the green and red that mark rewards.
_TEAM_COLOURS = [(0, 114, 178), (230, 159, 0), (170, 68, 153), (68, 170, 153), (51, 34, 136), (153, 153, 51)]
_CANVAS_CELLS = 24
_WIDEST_MARGIN = 2


@dataclass(frozen=True)
class Payment:
    """What a pair was due in the last step, both directions together."""

    first: int
    second: int
    amount: float
    cut: bool


@dataclass(frozen=True)
class Frame:
    """`cells` and `goals` are (x, y) by agent; a goal of -1 is none. `called` says whose goal is a call."""

    scene: Scene
    cells: Ints
    goals: Ints
    called: list[bool]
    teams: Ints
    names: tuple[str, ...]
    payments: list[Payment]
    step: int

    @classmethod
    def of(
        cls, model: FactoredMDP, state: Ints, paid: tuple[Ints, Ints] | None, teams: Ints, cut: Ints, step: int
    ) -> "Frame":
        """Describe `state`, with the pair rewards of the step `paid`, a state and its actions, that led to it."""
        scene, place = floor_of(model)
        positions, goals = np.empty((model.n_agents, 2)), np.full((model.n_agents, 2), -1)
        for i, agent in enumerate(model.agents):
            _, cell, goal = agent.locate(state[i])
            positions[i] = _planar(agent.moves.positions[[cell]])
            if goal >= 0:
                goals[i] = place(agent.moves.positions[[goal]])
        called = [agent.has_calls for agent in model.agents]
        payments = _payments(model, *paid, cut) if paid else []
        return cls(scene, place(positions), goals, called, teams, model.names, payments, step)

    def occupants(self) -> dict[tuple[int, int], list[int]]:
        """Return the agents on each occupied (x, y)."""
        found: dict[tuple[int, int], list[int]] = {}
        for agent, (x, y) in enumerate(self.cells.tolist()):
            found.setdefault((x, y), []).append(agent)
        return found

    def total(self, *, cut: bool) -> float:
        return sum(payment.amount for payment in self.payments if payment.cut == cut)


def team_colour(team: int) -> Colour:
    """Return the colour of a team, the same in every kind of picture."""
    if team < len(_TEAM_COLOURS):
        return _TEAM_COLOURS[team]
    red, green, blue = colorsys.hsv_to_rgb(team * 0.381966 % 1, 0.75, 0.55 + 0.15 * (team % 3))
    return int(255 * red), int(255 * green), int(255 * blue)


def _payments(model: FactoredMDP, state: Ints, actions: Ints, cut: Ints) -> list[Payment]:
    events = np.array([agent.event(state[i], actions[i]) for i, agent in enumerate(model.agents)])
    totals: dict[tuple[int, int], float] = {}
    for rule in model.rules:
        due = rule.weights * rule.table(model.rules.n_events)[events[rule.earners], events[rule.partners]]
        for k in np.flatnonzero(due):
            i, j = sorted((int(rule.earners[k]), int(rule.partners[k])))
            totals[i, j] = totals.get((i, j), 0) + float(due[k])
    return [Payment(i, j, amount, bool(cut[i] != cut[j])) for (i, j), amount in sorted(totals.items())]


def floor_of(model: FactoredMDP) -> tuple[Scene, Callable[[Floats], Ints]]:
    """Return the floor to draw, without a wide margin of walls, and the function from positions to its cells."""
    if (scene := model.scene) is None:
        scene, corner, scale = _canvas(model)
    else:
        used = free_cells(scene.free)
        corner, scale = np.maximum(used.min(axis=0) - _WIDEST_MARGIN, 0), 1.0
        right, bottom = used.max(axis=0) + _WIDEST_MARGIN + 1
        free = scene.free[corner[1] : bottom, corner[0] : right]
        scene = replace(scene, free=free, sites=scene.sites - corner, ports=scene.ports - corner, placement=None)
    return scene, lambda positions: ((_planar(positions) - corner) * scale).round().astype(int)


def _canvas(model: FactoredMDP) -> tuple[Scene, Floats, float]:
    """Lay a model with no floor plan on a grid, by its first two coordinates."""
    places = _planar(np.concatenate([agent.moves.positions for agent in model.distinct]))
    corner, extent = places.min(axis=0), np.ptp(places, axis=0)
    on_lattice = not (places % 1).any() and extent.max() <= 4 * _CANVAS_CELLS
    scale = 1 if on_lattice else _CANVAS_CELLS / (extent.max() or 1)
    width, height = (extent * scale).round().astype(int) + 1
    nothing = np.empty((0, 2), dtype=int)
    return Scene(np.ones((height, width), dtype=bool), nothing, nothing), corner, scale


def _planar(positions: Floats) -> Floats:
    return np.pad(positions, ((0, 0), (0, 1)))[:, :2]
