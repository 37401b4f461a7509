"""A model's robots as path finding sees them: cells, goals, and how long each must still stay."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.display import listed
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.agents import Agent, Whereabouts
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.model.modes import Errands, Orders
from rcsd_envs.model.routes import move_graph
from rcsd_envs.model.scenes import Scene, free_cells

FOR_EVER = 10**9  # steps for which a pinned robot is held


class Moment(NamedTuple):
    """Each robot's cell, the cell that it should head for, and the steps that it must still stay; (episodes, robots).

    A robot that dwells, or has no errands, has its own cell as its goal. One that stands on a site of its errands has
    the next site, unless that is still to be drawn.
    """

    cells: Ints
    goals: Ints
    held: Ints


class Choice(NamedTuple):
    """What each robot does in a step, (episodes, robots).

    It `gave_way` if others made it take a worse move than its own choice, and it `rested` if it had no wish to move.
    `group_sizes` count the robots that had to agree; 0 is unknown.
    """

    actions: Ints
    gave_way: Bools
    rested: Bools
    group_sizes: Ints


class StateReader:
    def __init__(self, model: FactoredMDP) -> None:
        self.kinds = Kinds(model)
        self._has_errands = model.has_errands
        self._held_anyway = np.where(model.speeds == 0, FOR_EVER, 0)
        self._next_goal = np.concatenate([goals_after_stops(agent) for agent in model.distinct])
        self._stay = np.concatenate([_steps_to_stay(agent) for agent in model.distinct])

    def moment(self, whereabouts: Whereabouts) -> Moment:
        mode, cells, goals = whereabouts
        modes = self.kinds.first_mode[0] + mode
        is_there = (goals == cells) | (goals < 0)
        held = np.maximum(is_there * self._stay[modes], self._held_anyway)
        goals = np.where(is_there, self._next_goal[modes], goals)
        return Moment(cells, np.where(self._has_errands & (goals >= 0), goals, cells), held)


def scene_of(model: FactoredMDP) -> Scene:
    if model.scene is None:
        raise RcsdError("only a model with a floor of cells can be simulated; use rollout() for this one")
    return model.scene


def speeds_by_kind(model: FactoredMDP) -> Ints:
    """One that always slips has none."""
    speeds = model.speeds[np.unique(model.kinds, return_index=True)[1]].astype(np.int64)
    return speeds * [agent.moves.slip < 1 for agent in model.distinct]


def steps_per_move_by_kind(model: FactoredMDP) -> Floats:
    """Return the mean steps that a move takes, slips included. It is 1 for a kind that always slips."""
    slip = np.array([agent.moves.slip for agent in model.distinct])
    return 1 / np.where(slip < 1, 1 - slip, 1)


def successors_by_speed(model: FactoredMDP, speeds: Ints, *, solid: bool) -> dict[int, Ints]:
    """Return where each action leads from each cell, for each of some speeds."""
    unhindered = {speed: scene_of(model).successors(speed) for speed in np.unique(speeds).tolist()}
    return {speed: around_pinned(model, table) for speed, table in unhindered.items()} if solid else unhindered


def around_pinned(model: FactoredMDP, successors: Ints) -> Ints:
    """Return the moves on a solid floor, where a pinned robot is as good as a wall."""
    pinned = [agent.locate(agent.start).cell for agent, v in zip(model.agents, model.speeds, strict=True) if v == 0]
    return np.where(np.isin(successors, pinned), np.arange(len(successors))[:, None], successors)


def warn_of_goals_behind_pinned(model: FactoredMDP) -> None:
    """A robot that is sent to such a goal makes no stop ever after."""
    if (model.speeds > 0).all():
        return
    scene = scene_of(model)
    _, piece = connected_components(move_graph(around_pinned(model, scene.neighbours)), connection="strong")
    for agent, speed in zip(model.agents, model.speeds, strict=True):
        goals = agent.goals[agent.goals >= 0]
        if speed and agent.has_errands and len(lost := goals[piece[goals] != piece[agent.locate(agent.start).cell]]):
            places = listed(map(scene.place_in_units, free_cells(scene.free)[np.unique(lost)]))
            warnings.warn(f"pinned robots keep {agent.name!r} from {places}; once sent there, it is idle", stacklevel=3)
            return


def goals_after_stops(agent: Agent) -> Ints:
    """Return, by mode, the next goal if it is certain as the step on this one begins, or else this one."""
    if not isinstance(agent.modes, Errands):
        return agent.goals
    following = agent.modes.following()
    return np.where(following.max(axis=1) == 1, agent.goals[following.argmax(axis=1)], agent.goals)


def _steps_to_stay(agent: Agent) -> Ints:
    """Return, by mode, how long a robot with orders is held if it has no other cell to go to."""
    if not isinstance(agent.modes, Orders):
        return np.zeros(len(agent.goals), dtype=np.int64)
    on_goal = [np.full(len(zone.cells), 1 + zone.dwell) for zone in agent.modes.zones]
    return np.concatenate([*on_goal, *(np.arange(zone.dwell, 0, -1) for zone in agent.modes.zones)])
