"""The value of any policy, sampled through the real environment and its wrappers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pettingzoo

import rcsd_envs
from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.dynamics import dynamics_of
from rcsd_envs.envs.views.encoder import Labelled
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.validation import real_number, whole_number
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.evaluation.rare_events import RareEvents
from rcsd_planners.evaluation.sampling import Estimate, enough_steps, estimate_of, tail_after
from rcsd_planners.harness.batch_rollouts import BLOCKED, batch_rollout
from rcsd_planners.networks.recurrent import Recurrent
from rcsd_planners.networks.replay import checked_view
from rcsd_planners.networks.sampled import SampledPolicy, view_for
from rcsd_planners.policies.policy import Policy
from rcsd_planners.runtime.progress import track
from rcsd_wrappers import SharedRewardWrapper, TeamObservationWrapper
from rcsd_wrappers.base import layers, require_one_instance, source_of
from rcsd_wrappers.known_layers import foreign_names
from rcsd_wrappers.views import View

Actor = Callable[[dict[str, Floats], dict[str, float] | None], dict[str, Any]]


def rollout(env: Any, policy: Any, episodes: int = 200, *, seed: int = 0, confidence: float = 0.95) -> Estimate:
    """Estimate a policy's value by running episodes.

    Parameters
    ----------
    env : environment or FactoredMDP
        Any of our environments, an adapter or a model.
    policy : Policy, SampledPolicy, Recurrent or callable
        A `Recurrent` runs many episodes at once, past any limit on the steps. If it names an environment, its agents
        see no more than they do there. Any other steps the environment itself. A callable takes
        `(observations, rewards)` and returns actions, all as dicts by agent. Its `rewards` are the last step's, and
        None when an episode begins.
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
    seed = whole_number("seed", seed)
    if isinstance(policy, Recurrent | SampledPolicy):
        view = view_for(policy, env) if isinstance(policy, Recurrent) else checked_view(env)
        sampled = SampledPolicy.of(policy, view) if isinstance(policy, Recurrent) else policy
        if sampled is policy:
            sampled.require_fit(view.model)
        return batch_rollout(view.model, sampled, episodes, seed, confidence, solid=view.simulation.floor is not None)
    if isinstance(env, pettingzoo.ParallelEnv):
        return _stepped(env, None, policy, episodes, seed, confidence)
    view = checked_view(env)
    normalize = view.normalized if view.normalizers else None
    return _stepped(_stepped_by_dicts(view), normalize, policy, episodes, seed, confidence)


def _stepped(
    env: Any, normalize: Callable[[Floats], Floats] | None, policy: Any, episodes: int, seed: int, confidence: float
) -> Estimate:
    source = source_of(env)
    simulation = source.simulation
    require_one_instance(simulation)
    view = View.through(list(layers(env)), simulation)
    model = view.model
    largest = reward_scale(model)
    horizon = source.max_cycles or enough_steps(model.gamma, largest)
    if hasattr(policy, "require_fit"):
        policy.require_fit(model)
    rng = np.random.default_rng(seed)
    shares = dict(zip(source.possible_agents, _shares(env), strict=True))

    def by_state(observations: Any, rewards: Any) -> dict[str, Any]:
        actions = policy.act(source.local_states, simulation.step_count, rng)
        return dict(zip(source.possible_agents, actions, strict=True))

    def by_observations(observations: Any, rewards: Any) -> dict[str, Any]:
        if normalize:
            return policy({agent: normalize(seen) for agent, seen in observations.items()}, rewards)
        encoder = simulation.encoder
        labelled = {
            agent: Labelled.of(seen, encoder) for agent, seen in observations.items() if type(seen) is np.ndarray
        }
        return policy(observations | labelled, rewards)

    actor: Actor = by_state if hasattr(policy, "act") else by_observations
    returns, shortest, rare = np.zeros(episodes), horizon, RareEvents(model)
    departure = None if simulation.floor is None else BLOCKED
    draws_actions = isinstance(policy, Policy) and policy.is_randomized
    for episode in track(range(episodes), "rollouts"):
        states, actions, paid = _episode(env, actor, shares, horizon, int(rng.integers(2**31)))
        discounts = model.gamma ** np.arange(len(paid))
        returns[episode] = discounts @ paid
        largest = max(largest, np.abs(paid).max())  # A wrapper may scale the rewards.
        shortest = min(shortest, len(paid))
        departure = departure or _departure(model, states, actions, paid)
        rare.add(states, policy.usual_chances(states) if draws_actions else actions, discounts)
    tail = tail_after(shortest, model.gamma, largest)
    estimate = estimate_of(returns, rare.missed(returns, confidence), tail, confidence)
    observed = policy.teams if isinstance(policy, Policy) else view.groups
    return replace(estimate, fingerprint=model.fingerprint, observed=observed, departure=departure)


def _episode(env: Any, actor: Actor, shares: dict[str, float], horizon: int, seed: int) -> tuple[Ints, Ints, Floats]:
    """Return each step's state, the actions that reached the simulation, and the total reward that came out."""
    source = source_of(env)
    options = {"state": source.model.start} if source.simulation.random_starts else None
    observations, rewards = env.reset(seed=seed, options=options)[0], None
    steps, paid = [], list[float]()
    _require_same_step(env, 0)
    while env.agents and len(paid) < horizon:
        observations, rewards, *_ = env.step(actor(observations, rewards))
        paid.append(sum(shares[agent] * reward for agent, reward in rewards.items()))
        _require_same_step(env, len(paid))
        steps.append(env.unwrapped.simulation.last_step[:2])
    states, actions = map(np.concatenate, zip(*steps, strict=True))
    return states, actions, np.array(paid, dtype=float)


def _departure(model: FactoredMDP, states: Ints, actions: Ints, paid: Floats) -> str | None:
    """Say how an episode differed from the model's, if it did."""
    if tuple(states[0]) != model.start:
        return "episodes began in other states than the start"
    one_instance, one_team = (np.zeros(size, dtype=np.int64) for size in states.shape)
    due = dynamics_of([model]).step(one_instance, states, actions, one_team, np.zeros(states.shape))[1].sum(axis=1)
    return None if np.allclose(paid, due, rtol=0, atol=1e-6 * reward_scale(model)) else "a wrapper changed the rewards"


def _stepped_by_dicts(view: View) -> Any:
    """Return a parallel environment with this view, whose episodes do not end."""
    settings: dict[str, Any] = view.simulation.settings() | {"max_cycles": None}
    env = rcsd_envs.parallel_env(view.model, **settings)
    return TeamObservationWrapper(env, view.teams) if view.labels.any() else env


def _require_same_step(env: Any, step: int) -> None:
    """Refuse wrappers under which our step is not the model's, since the discount would then be wrong."""
    if (reached := env.unwrapped.simulation.step_count) != step:
        foreign = foreign_names(env)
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
