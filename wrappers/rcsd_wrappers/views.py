"""What agents see in any of our environments or adapters, beneath any library's wrappers."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import gymnasium
import numpy as np
import pettingzoo

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.batched import BatchedEnv
from rcsd_envs.envs.joint import JointEnv
from rcsd_envs.envs.observations import Labelled
from rcsd_envs.envs.parallel import ParallelEnv
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import common_refinement, team_labels
from rcsd_wrappers.base import layers, model_of
from rcsd_wrappers.team_batch import TeamBatch
from rcsd_wrappers.team_observation import TeamObservationWrapper

_PROBE_STEPS = 8
# Stable-Baselines3's wrappers and TorchRL's transforms that leave observations and actions as they are.
_HARMLESS = (
    "VecMonitor",
    "VecCheckNan",
    "VecVideoRecorder",
    "RewardSum",
    "InitTracker",
    "TensorDictPrimer",
    "StepCounter",
)


@dataclass(frozen=True)
class View:
    """An agent sees those that share its label. `model` is cut as the environment cuts it."""

    simulation: Simulation
    model: FactoredMDP
    labels: Ints
    normalize: Callable[[Floats], Floats] | None = None

    def observations(self, states: Ints, viewers: slice = slice(None)) -> Floats:
        """Return (copies, viewers, size)."""
        seen = self.simulation.encoder.observations(states, self.labels, viewers)
        return self.normalize(seen) if self.normalize else Labelled.of(seen, self.simulation.encoder)


def view_of(env: Any) -> View:
    """Return the view of an environment, an adapter or a model. Refuse wrappers that change what agents see or do."""
    if isinstance(env, FactoredMDP):
        env = ParallelEnv(env)
    if isinstance(env, BatchedEnv):
        return View(env.simulation, env.model, env.simulation.labels)
    if isinstance(env, pettingzoo.ParallelEnv | gymnasium.Env) and isinstance(env.unwrapped, ParallelEnv | JointEnv):
        return _of_single_copy(env)
    if hasattr(type(env), "base_env"):
        for transform in _transforms(env.transform):
            _require_harmless(transform)
        return view_of(env.base_env)
    if "venv" in getattr(env, "__dict__", ()):
        inner = view_of(env.venv)
        if hasattr(type(env), "normalize_obs") and inner.normalize is None:
            return replace(inner, normalize=env.normalize_obs)
        _require_harmless(env)
        return inner
    if isinstance(source := getattr(env, "source", None), TeamBatch):
        labels = team_labels(source.teams or (tuple(range(source.n_agents)),))
        return View(source.batch.simulation, source.model, labels)
    raise RcsdError(
        f"expected one of rcsd's parallel or Gymnasium environments, or an adapter, not {type(env).__name__}"
        + "; give the parallel environment that it was made from" * isinstance(env, pettingzoo.AECEnv)
    )


def _transforms(transform: Any) -> list[Any]:
    return [own for part in transform for own in _transforms(part)] if hasattr(transform, "transforms") else [transform]


def _require_harmless(layer: Any) -> None:
    if type(layer).__name__ not in _HARMLESS:
        raise RcsdError(
            f"{type(layer).__name__} may change what agents see or do; give the environment beneath it, and move the "
            "change into the policy, as a Recurrent one if it has memory"
        )


def _of_single_copy(env: Any) -> View:
    simulation = env.unwrapped.simulation
    labels = simulation.labels
    for layer in layers(env):
        if isinstance(layer, TeamObservationWrapper):
            labels = common_refinement(labels, layer.labels)
    view = View(simulation, simulation.model if isinstance(env, gymnasium.Env) else model_of(env), labels)
    _probe(env, view)
    return view


def _probe(env: Any, view: View) -> None:
    """Run a copy of the environment, and refuse it if it does not show that view."""
    env = copy.deepcopy(env)
    simulation, rng = env.unwrapped.simulation, np.random.default_rng(0)
    env.unwrapped.render_mode, simulation.max_cycles = None, _PROBE_STEPS + 1
    seen = env.reset(seed=0)[0]
    for step in range(1, _PROBE_STEPS + 1):
        shown = np.array(list(seen.values()) if isinstance(seen, dict) else seen)
        expected = view.observations if shown.ndim > 1 else simulation.encoder.states
        if not np.array_equal(shown, expected(simulation.states)[0]):
            raise RcsdError(
                "a wrapper changes the observations; move a memoryless change into the function, "
                "and use rollout() for one with memory, such as frame stacking"
            )
        actions = rng.integers(simulation.model.n_actions)
        seen = env.step(dict(zip(seen, actions, strict=True)) if isinstance(seen, dict) else actions)[0]
        if simulation.step_count != step or (simulation.last_step[1] != actions).any():
            raise RcsdError("a wrapper repeats or changes the actions, so only rollout() can score a policy in it")
