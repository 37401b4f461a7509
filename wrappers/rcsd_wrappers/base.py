"""What the wrappers share: a way down to the rcsd environment, through any other library's wrappers."""

from collections.abc import Iterator
from typing import Any

import pettingzoo
from pettingzoo.utils import BaseParallelWrapper

from rcsd_envs.envs.parallel import ParallelEnv
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import TeamsLike, as_teams, team_labels


def layers(env: Any) -> Iterator[Any]:
    """Yield an environment and all that it holds that can be stepped, outermost first, down to our simulations."""
    waiting, seen = [env], set()
    while waiting:
        layer = waiting.pop()
        if id(layer) not in seen:
            seen.add(id(layer))
            yield layer
            waiting += reversed(held_by(layer))


def held_by(layer: Any) -> list[Any]:
    held = []
    for value in getattr(layer, "__dict__", {}).values():
        parts = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else [value]
        held += [part for part in parts if isinstance(part, Simulation) or callable(getattr(type(part), "step", None))]
    return held


def source_of(env: Any) -> ParallelEnv:
    """Return the rcsd environment at the bottom of a parallel environment."""
    if not isinstance(env, pettingzoo.ParallelEnv) or not isinstance(env.unwrapped, ParallelEnv):
        raise RcsdError(
            f"expected an rcsd parallel environment, not {type(env).__name__}; for AEC, wrap first and then apply "
            "parallel_to_aec; the Gymnasium environments take teams= instead"
        )
    return env.unwrapped


def model_of(env: Any) -> FactoredMDP:
    """Return an environment's model, cut as its wrappers cut it. SuperSuit does not forward the attribute."""
    source = source_of(env)
    wrapper = next((layer for layer in layers(env) if isinstance(layer, Wrapper)), source)
    return wrapper.model


def require_one_instance(simulation: Simulation) -> None:
    if len(simulation.instances.models) > 1:
        raise RcsdError(
            "this environment draws a new instance at each reset, and a result is for one instance; "
            "give an environment that is made with instance_seed= in place of instance_seeds="
        )


class Wrapper(BaseParallelWrapper):
    """Forwards the attributes that PettingZoo's base wrapper, or a SuperSuit layer below, would lose."""

    def __init__(self, env: pettingzoo.ParallelEnv) -> None:
        self._source = source_of(env)
        super().__init__(env)

    @property
    def model(self) -> FactoredMDP:
        """The model whose rewards this environment pays out."""
        return model_of(self.env)

    @property
    def max_cycles(self) -> int | None:
        return self._source.max_cycles

    @max_cycles.setter
    def max_cycles(self, cycles: int | None) -> None:
        self._source.max_cycles = cycles


class TeamWrapper(Wrapper):
    """A wrapper defined by a partition of the agents."""

    def __init__(self, env: pettingzoo.ParallelEnv, teams: TeamsLike) -> None:
        super().__init__(env)
        self.teams = as_teams(teams, self._source.simulation.n_agents)
        self.labels = team_labels(self.teams)
