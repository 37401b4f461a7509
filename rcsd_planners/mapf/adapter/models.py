"""A model as a problem of path finding, with the one simulator to run it."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.envs.solid_floors import solid_floor
from rcsd_envs.errors import RcsdError
from rcsd_envs.memo import remembered
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.model.modes import Errands, Orders
from rcsd_envs.model.scenes import NO_CELLS, Scene
from rcsd_planners.bellman.single_agent_solver import values_alone
from rcsd_planners.mapf.problem import Kind, Outcome, Problem, Simulator, Whereabouts

_TIE = 1e-9


@remembered
def problem_of(model: FactoredMDP) -> Problem:
    """A model without a floor can be driven for a film, though nothing can be measured on it."""
    try:
        solid_moves = solid_floor(model).successors
    except RcsdError:
        solid_moves = None
    speeds = model.speeds[np.unique(model.kinds, return_index=True)[1]]
    return Problem(
        floor=model.scene or Scene(np.zeros((0, 0), dtype=bool), NO_CELLS, NO_CELLS),
        solid_moves=solid_moves,
        kinds=tuple(_kind(agent, int(v), model.gamma) for agent, v in zip(model.distinct, speeds, strict=True)),
        names=model.names,
        kind_of=model.kinds,
        is_pinned=model.speeds == 0,
        start=Whereabouts(*Kinds(model).locate(np.array(model.start))),
    )


def simulator_of(model: FactoredMDP) -> Simulator:
    def simulate(episodes: int, solid: bool, slips: np.random.Generator, act: Callable[[], Ints]) -> Iterator[Outcome]:
        simulation, kinds = Simulation(model, episodes, max_cycles=None, solid=solid), Kinds(model)
        return (
            Outcome(Whereabouts(*kinds.locate(simulation.states)), simulation.blocked, rewards.sum(axis=1))
            for rewards in simulation.play(act, slips)
        )

    return simulate


def _kind(agent: Agent, speed: int, gamma: float) -> Kind:
    errands = agent.modes if isinstance(agent.modes, Errands | Orders) else None
    return Kind(
        speed=speed if agent.moves.slip < 1 else 0,
        slip=agent.moves.slip,
        goals=agent.goals,
        zones=errands.zones if errands else (),
        following=errands.following() if errands else np.empty((0, 0)),
        stops_on_arrival=agent.has_orders,
        preferences=functools.partial(_preferences, agent, gamma),
    )


def _preferences(agent: Agent, gamma: float) -> tuple[Floats, Floats]:
    """An agent without errands does what is best for it alone. A call pays nothing by itself, so no mode matters."""
    alone = agent if agent.modes is None else Agent(agent.name, agent.locate(agent.start).cell, agent.moves)
    values = values_alone(alone, gamma)
    worth = alone.action_values(values, gamma)
    beaten = worth + _TIE * np.abs(worth)
    return values, np.asarray(sum(rival[:, None] > beaten for rival in worth.T), dtype=np.float32)
