"""The value of any policy, sampled through the real environment and its wrappers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pettingzoo

import rcsd_envs
from rcsd_envs.arrays import Floats
from rcsd_envs.envs.observations import Labelled
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.teams import teams_from_labels
from rcsd_envs.validation import real_number, whole_number
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.evaluation.sampling import Estimate, enough_steps, estimate_of, tail_after
from rcsd_planners.harness.batch_rollouts import batch_rollout
from rcsd_planners.policies.recurrent import Recurrent
from rcsd_planners.progress import track
from rcsd_wrappers import SharedRewardWrapper, TeamObservationWrapper
from rcsd_wrappers.base import layers, model_of, source_of
from rcsd_wrappers.views import View, view_of

Actor = Callable[[dict[str, Floats], dict[str, float] | None], dict[str, Any]]


def rollout(env: Any, policy: Any, episodes: int = 200, *, seed: int = 0, confidence: float = 0.95) -> Estimate:
    """Estimate a policy's value by running episodes.

    Parameters
    ----------
    env : environment or FactoredMDP
        Any of our environments, an adapter or a model.
    policy : Policy, Recurrent or callable
        A `Recurrent` runs many episodes at once, past any limit on the steps. Any other steps the environment itself. A
        callable takes `(observations, rewards)` and returns actions, all as dicts by agent. Its `rewards` are the last
        step's, and None when an episode begins.
    episodes : int
        How many to run.
    seed : int
        Seeds the random draws.
    confidence : float
        The share of such intervals that hold the true value.

    Returns
    -------
    Estimate
        The mean discounted return, and its interval.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("corridor")
    >>> plan = rp.solve(model, capacity=2)
    >>> round(rp.rollout(model, plan.policy, episodes=2).value, 2), round(plan.value, 2)
    (13.87, 13.87)
    """
    episodes = whole_number("episodes", episodes, 2)
    confidence = real_number("confidence", confidence, 0.5, 1 - 1e-12)
    if isinstance(policy, Recurrent):
        view = view_of(env)
        return batch_rollout(view.model, view, policy, episodes, whole_number("seed", seed), confidence)
    observe = None
    if not isinstance(env, pettingzoo.ParallelEnv):
        view = view_of(env)
        env, observe = _stepped_by_dicts(view), view.normalize
    source, model = source_of(env), model_of(env)
    largest = reward_scale(model)
    horizon = source.max_cycles or enough_steps(model.gamma, largest)
    if hasattr(policy, "require_fit"):
        policy.require_fit(model)
    rng = np.random.default_rng(whole_number("seed", seed))
    shares = dict(zip(source.possible_agents, _shares(env), strict=True))

    def by_state(observations: Any, rewards: Any) -> dict[str, Any]:
        actions = policy.act(source.local_states, source.simulation.step_count, rng)
        return dict(zip(source.possible_agents, actions, strict=True))

    def by_observations(observations: Any, rewards: Any) -> dict[str, Any]:
        if observe:
            return policy({agent: observe(own) for agent, own in observations.items()}, rewards)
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
            _require_same_step(env, step)
            observations, rewards, *_ = env.step(actor(observations, rewards))
            reward = sum(shares[agent] * own for agent, own in rewards.items())
            returns[episode] += model.gamma**step * reward
            step, largest = step + 1, max(largest, abs(reward))  # A wrapper may scale the rewards.
        _require_same_step(env, step)
        shortest = min(shortest, step)
    return estimate_of(returns, tail_after(shortest, model.gamma, largest), confidence)


def _stepped_by_dicts(view: View) -> Any:
    """Return a parallel environment with this view, whose episodes do not end."""
    settings: dict[str, Any] = view.simulation.settings() | {"max_cycles": None}
    env = rcsd_envs.parallel_env(view.model, **settings)
    return TeamObservationWrapper(env, teams_from_labels(view.labels)) if view.labels.any() else env


def _require_same_step(env: Any, step: int) -> None:
    """Refuse wrappers under which our step is not the model's, since the discount would then be wrong."""
    if (reached := env.unwrapped.simulation.step_count) != step:
        foreign = [type(layer).__name__ for layer in layers(env) if not type(layer).__module__.startswith("rcsd_")]
        fault = "skips steps" if reached > step else "joins episodes or holds steps back"
        raise RcsdError(
            f"the wrapper {' or '.join(foreign)} {fault}: after {step} of its steps the model is at step {reached}, so "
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
