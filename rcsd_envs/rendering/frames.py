"""Everything that a picture of one moment shows, whatever it is drawn with."""

import colorsys
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.rendering.floors import DrawnFloor, floor_of
from rcsd_envs.rendering.state_graphs import StateGraph, state_graph

Colour = tuple[int, int, int]

# Paul Tol's muted and Okabe and Ito's colour-blind-safe hues, without the green and red that mark rewards.
_TEAM_COLOURS = [(0, 114, 178), (230, 159, 0), (170, 68, 153), (68, 170, 153), (51, 34, 136), (153, 153, 51)]


class Step(NamedTuple):
    """A step's joint state and actions, and all that the agents were due for it, before any cut."""

    state: Ints
    actions: Ints
    reward: float


@dataclass(frozen=True)
class Payment:
    """What a pair was due in the last step, both directions together."""

    first: int
    second: int
    amount: float
    cut: bool


@dataclass(frozen=True)
class Frame:
    """`cells` and `goals` are (x, y) by agent; a goal of -1 is none. `called` says whose goal is a call.

    A model without a floor may have a `graph`, on which the agents stand at their `states`. `earned` is all that the
    last step paid, their own rewards included.
    """

    floor: DrawnFloor
    graph: StateGraph | None
    states: Ints
    cells: Ints
    goals: Ints
    called: list[bool]
    teams: Ints
    names: tuple[str, ...]
    payments: list[Payment]
    earned: float | None
    step: int

    @classmethod
    def of(cls, model: FactoredMDP, state: Ints, last: Step | None, teams: Ints, cut: Ints, step: int) -> "Frame":
        """Describe `state`, with the rewards of the `last` step, which led to it."""
        floor = floor_of(model)
        cells, goals = np.full((2, model.n_agents, 2), -1)
        for i, agent in enumerate(model.agents):
            _, cell, goal = agent.locate(state[i])
            cells[i] = floor.place(agent.moves.positions[[cell]])
            if goal >= 0:
                goals[i] = floor.place(agent.moves.positions[[goal]])
        payments = _payments(model, last, cut) if last else []
        return cls(
            floor=floor,
            graph=None if model.scene else state_graph(model),
            states=state,
            cells=cells,
            goals=goals,
            called=[agent.has_calls for agent in model.agents],
            teams=teams,
            names=model.names,
            payments=payments,
            earned=last.reward - sum(payment.amount for payment in payments if payment.cut) if last else None,
            step=step,
        )

    def occupants(self) -> dict[tuple[int, int], list[int]]:
        """Return the agents on each occupied (x, y)."""
        found: dict[tuple[int, int], list[int]] = {}
        for agent, (x, y) in enumerate(self.cells.tolist()):
            found.setdefault((x, y), []).append(agent)
        return found

    def badges(self) -> list[str]:
        """Return a character or two for each agent: the number that its name ends with, or else its initial."""
        endings = [re.search(r"[_ ](\d+)$", name) for name in self.names]
        badges = [ending[1] if ending else name[:1].upper() for ending, name in zip(endings, self.names, strict=True)]
        return badges if len(set(badges)) == len(badges) else [str(number) for number in range(len(badges))]


def team_colour(team: int) -> Colour:
    """Return the colour of a team, the same in every kind of picture."""
    if team < len(_TEAM_COLOURS):
        return _TEAM_COLOURS[team]
    red, green, blue = colorsys.hsv_to_rgb(team * 0.381966 % 1, 0.75, 0.55 + 0.15 * (team % 3))
    return int(255 * red), int(255 * green), int(255 * blue)


def _payments(model: FactoredMDP, step: Step, cut: Ints) -> list[Payment]:
    events = np.array([agent.event(step.state[i], step.actions[i]) for i, agent in enumerate(model.agents)])
    totals: dict[tuple[int, int], float] = {}
    for rule in model.rules:
        amounts = rule.weights * rule.table(model.rules.n_events)[events[rule.earners], events[rule.partners]]
        for k in np.flatnonzero(amounts):
            i, j = sorted((int(rule.earners[k]), int(rule.partners[k])))
            totals[i, j] = totals.get((i, j), 0) + float(amounts[k])
    return [Payment(i, j, amount, bool(cut[i] != cut[j])) for (i, j), amount in sorted(totals.items())]
