"""The value of any policy, sampled through the real environment and its wrappers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import rcsd_envs
from rcsd_envs.arrays import Floats
from rcsd_envs.envs.observations import Labelled
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.validation import real_number, whole_number
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.progress import track
from rcsd_wrappers import SharedRewardWrapper
from rcsd_wrappers.base import layers, model_of, source_of

Actor = Callable[[dict[str, Floats], dict[str, float] | None], dict[str, Any]]
_NEGLIGIBLE_TAIL = 1e-6


@dataclass(frozen=True)
class Estimate:
    """A mean discounted return and its Student interval, widened by `truncation`, a bound on the unseen tail."""

    value: float
    low: float
    high: float
    truncation: float
    episodes: int


def rollout(env: Any, policy: Any, episodes: int = 200, *, seed: int = 0, confidence: float = 0.95) -> Estimate:
    """Estimate a policy's value in a parallel environment, or in a model.

    The policy is a `Policy`, or a callable `(observations, rewards) -> actions` on dicts by agent, which may keep
    memory: `rewards` are the last step's, and None at the start of an episode.
    """
    episodes = whole_number("episodes", episodes, 2)
    confidence = real_number("confidence", confidence, 0.5, 1 - 1e-12)
    if isinstance(env, FactoredMDP):
        env = rcsd_envs.parallel_env(env, max_cycles=None)
    source, model = source_of(env), model_of(env)
    largest = reward_scale(model)
    enough = math.log(_NEGLIGIBLE_TAIL * (1 - model.gamma) / (largest or 1)) / math.log(model.gamma)
    horizon = source.max_cycles or max(1, math.ceil(enough))
    if hasattr(policy, "require_fit"):
        policy.require_fit(model)
    rng = np.random.default_rng(whole_number("seed", seed))
    shares = dict(zip(source.possible_agents, _shares(env), strict=True))

    def by_state(observations: Any, rewards: Any) -> dict[str, Any]:
        actions = policy.act(source.local_states, source.simulation.clock, rng)
        return dict(zip(source.possible_agents, actions, strict=True))

    def by_observations(observations: Any, rewards: Any) -> dict[str, Any]:
        encoder = source.simulation.encoder
        labelled = {agent: Labelled.of(own, encoder) for agent, own in observations.items() if type(own) is np.ndarray}
        return policy(observations | labelled, rewards)

    actor: Actor = by_state if hasattr(policy, "act") else by_observations
    returns, shortest = np.zeros(episodes), horizon
    for episode in track(range(episodes), "rollouts"):
        observations = env.reset(seed=int(rng.integers(2**31)))[0]
        rewards = None
        step = 0
        while env.agents and step < horizon:
            _require_clock(env, step)
            observations, rewards, *_ = env.step(actor(observations, rewards))
            reward = sum(shares[agent] * own for agent, own in rewards.items())
            returns[episode] += model.gamma**step * reward
            step, largest = step + 1, max(largest, abs(reward))  # A wrapper may scale the rewards.
        _require_clock(env, step)
        shortest = min(shortest, step)
    mean = float(returns.mean())
    truncation = model.gamma**shortest * largest / (1 - model.gamma)
    margin = stats.t.ppf((1 + confidence) / 2, episodes - 1) * returns.std(ddof=1) / math.sqrt(episodes)
    margin = float(margin) + truncation + 1e-12 * abs(mean)
    return Estimate(mean, mean - margin, mean + margin, truncation, episodes)


def _require_clock(env: Any, step: int) -> None:
    """Refuse wrappers under which our step is not the model's, since the discount would then be wrong."""
    if (clock := env.unwrapped.simulation.clock) != step:
        foreign = [type(layer).__name__ for layer in layers(env) if not type(layer).__module__.startswith("rcsd_")]
        fault = "skips steps" if clock > step else "joins episodes or holds steps back"
        raise RcsdError(
            f"the wrapper {' or '.join(foreign)} {fault}: after {step} of its steps the model is at step {clock}, so "
            "rewards cannot be discounted; remove it, and let the policy repeat actions if it should"
        )


def _shares(env: Any) -> list[float]:
    """Return weights under which the agents' rewards sum to r(x, a), though a team's total is paid to each member."""
    sharing = [layer for layer in layers(env) if isinstance(layer, SharedRewardWrapper)]
    if len(sharing) > 1:
        raise RcsdError("rewards are shared twice, so the total cannot be recovered; use one SharedRewardWrapper")
    if not sharing:
        return [1.0] * len(env.possible_agents)
    labels = sharing[0].labels
    return (sharing[0].divisors / np.bincount(labels))[labels].tolist()
