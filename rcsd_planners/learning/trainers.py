"""The trainers, as a function and as planners. Their libraries are imported when a training begins."""

import contextlib
import importlib
import inspect
import multiprocessing
import random
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, TeamsLike, as_teams
from rcsd_envs.validation import whole_number
from rcsd_planners.declarations import Traits
from rcsd_planners.learning.training import Learner, Settings
from rcsd_planners.planners.plan import Plan
from rcsd_planners.policies.observing import require_room
from rcsd_planners.policies.policy import Policy
from rcsd_wrappers.adapters import require_extra

_EXTRAS = {"mappo": "benchmarl", "ippo": "benchmarl", "qmix": "benchmarl", "vdn": "benchmarl", "ppo": "sb3"}
_VALUE_BASED = ("qmix", "vdn")


def train(
    model: FactoredMDP,
    teams: TeamsLike | None = None,
    algorithm: str = "mappo",
    *,
    seed: int = 0,
    on_checkpoint: Callable[[int, Learner], None] | None = None,
    **options: Any,
) -> Learner:
    """Train one network for all agents, each seeing its own team; by default, everyone.

    Options are the planners'. "ppo" also takes `joint`, for one network per team that picks all its members' actions,
    and the others take `pettingzoo`, to collect through the wrappers.
    """
    parts = as_teams([range(model.n_agents)] if teams is None else teams, model.n_agents)
    switch = "joint" if _EXTRAS.get(algorithm) == "sb3" else "pettingzoo"
    route = {switch: bool(options.pop(switch, False))}
    settings = _settings(algorithm, options)
    with leaving_no_trace():
        library = importlib.import_module(f"{__package__}.with_{_EXTRAS[algorithm]}")
        record = on_checkpoint or (lambda steps, learner: None)
        return library.train(model, parts, algorithm, settings, whole_number("seed", seed) % 2**32, record, **route)


class Trainer:
    """A planner that trains under the chosen teams. Its signature lists `Settings`' fields as its options."""

    def __init__(self, algorithm: str, summary: str) -> None:
        self.__name__, self.__doc__ = algorithm, summary
        self.rcsd_traits = Traits(check_options=self._check_options)
        inputs = list(inspect.signature(self.__call__).parameters.values())[:-1]
        self.__signature__ = inspect.Signature([*inputs, *inspect.signature(Settings).parameters.values()])

    def __call__(self, model: FactoredMDP, teams: Teams, training_seed: int = 0, **options: Any) -> Plan:
        greedy, checkpoints = _settings(self.__name__, options).greedy, list[tuple[int, Policy]]()
        for team in teams:
            require_room(model, team)

        def record(steps: int, learner: Learner) -> None:
            checkpoints.append((steps, learner.policy(model, teams, greedy=greedy)))

        learner = train(model, teams, self.__name__, seed=training_seed, on_checkpoint=record, **options)
        policy = checkpoints[-1][1] if checkpoints else learner.policy(model, teams, greedy=greedy)
        return Plan(policy, checkpoints=tuple(checkpoints))

    def _check_options(self, options: dict[str, Any]) -> None:
        _settings(self.__name__, options)


mappo = Trainer(
    "mappo", "Trains with BenchMARL's MAPPO, whose critic sees the joint state. Needs the extra 'benchmarl'."
)
ippo = Trainer("ippo", "Trains with BenchMARL's independent PPO. Needs the extra 'benchmarl'.")
qmix = Trainer("qmix", "Trains with BenchMARL's QMIX. Needs the extra 'benchmarl'.")
vdn = Trainer("vdn", "Trains with BenchMARL's VDN. Needs the extra 'benchmarl'.")
ppo = Trainer("ppo", "Trains with Stable-Baselines3's PPO, one network for all agents. Needs the extra 'sb3'.")


@contextlib.contextmanager
def leaving_no_trace() -> Iterator[None]:
    """Train on one thread, which is quickest for small networks, and undo what the libraries do to the process."""
    start_method, states = multiprocessing.get_start_method(allow_none=True), (random.getstate(), np.random.get_state())
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(states[0])
        np.random.set_state(states[1])
        multiprocessing.set_start_method(start_method, force=True)


def _settings(algorithm: str, options: dict[str, Any]) -> Settings:
    if algorithm not in _EXTRAS:
        raise RcsdError(unknown_name("algorithm", algorithm, _EXTRAS))
    for name in sorted(options.keys() - Settings.__annotations__.keys()):
        raise RcsdError(unknown_name("option", name, Settings.__annotations__))
    settings = Settings(**options)
    if algorithm in _VALUE_BASED and not settings.greedy:
        raise RcsdError(f"{algorithm} learns action values and no probabilities, so it can only act greedily")
    require_extra(_EXTRAS[algorithm])
    return settings
