"""Models that were trained outside rcsd, as policies to score."""

import functools
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_planners.policies.observing import observation_policy, tabulated
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.recurrent import Recurrent
from rcsd_wrappers.views import view_of

_GROUP = "agent"


def trained_policy(trained: Any, env: Any = None, *, greedy: bool = True) -> Policy | Recurrent:
    """Return the policy of a trained BenchMARL experiment or Stable-Baselines3 model, for `scoreboard`.

    It sees what it saw in training, normalized as it was then.

    Parameters
    ----------
    trained : Experiment or BaseAlgorithm
        Trained on one of our environments or adapters.
    env : environment, optional
        For a model that was loaded without one, or to score it in another.
    greedy : bool
        Take the likeliest action. If false, sample as in training.

    Returns
    -------
    Policy or Recurrent
        A `Recurrent` if the network has memory.
    """
    if hasattr(trained, "model_config") and hasattr(trained, "task"):
        return _of_benchmarl(trained, trained.task if env is None else env, greedy)
    if hasattr(trained, "get_vec_normalize_env"):
        return _of_stable_baselines(trained, env, greedy)
    raise RcsdError(
        f"expected a BenchMARL Experiment or a Stable-Baselines3 model, not {type(trained).__name__}; "
        "give any other network to observation_policy or Recurrent"
    )


def _of_stable_baselines(model: Any, env: Any, greedy: bool) -> Policy:
    import torch

    if (env := model.get_env() if env is None else env) is None:
        raise RcsdError("this model was loaded without its environment; give the one that it was trained in")
    if hasattr(model.policy, "lstm_actor") or not (greedy or hasattr(model.policy, "get_distribution")):
        raise RcsdError("this model has memory, or no probabilities; call its predict() from a Recurrent's step")
    normalizer = model.get_vec_normalize_env()
    if hasattr(env, "envs"):  # Stable-Baselines3 has put a Gymnasium environment in its own wrappers.
        env = env.envs[0]
    elif normalizer is not None and hasattr(normalizer.unwrapped, "envs") and env is model.get_env():
        env = normalizer.unwrapped.envs[0]
    own_normalizer = view_of(env).normalize
    if normalizer is None and own_normalizer is None and vars(model).get("_last_original_obs") is not None:
        raise RcsdError("this model was trained under VecNormalize; give its environment with VecNormalize.load")

    def act(observations: Floats) -> Any:
        seen = np.asarray(observations)
        if normalizer is not None and own_normalizer is None:
            seen = normalizer.normalize_obs(seen)
        if greedy:
            return model.predict(seen, deterministic=True)[0]
        with torch.no_grad():
            own = model.policy.get_distribution(model.policy.obs_to_tensor(seen)[0]).distribution
        if not isinstance(own, list):
            return own.probs
        return torch.nn.utils.rnn.pad_sequence([agent.probs.T for agent in own]).permute(2, 1, 0)

    return observation_policy(act, env)


def _of_benchmarl(experiment: Any, env: Any, greedy: bool) -> Policy | Recurrent:
    from benchmarl.models import GnnConfig

    if not greedy and not experiment.on_policy and not experiment.algorithm_config.supports_continuous_actions():
        raise RcsdError("this algorithm learns action values and no probabilities, so it can only act greedily")
    view = view_of(env)
    step = functools.partial(_benchmarl_step, experiment, greedy)
    if experiment.model_config.is_rnn:
        return Recurrent(step, env)
    layers = getattr(experiment.model_config, "model_configs", [experiment.model_config])
    if any(isinstance(layer, GnnConfig) for layer in layers):
        return tabulated(lambda observations: step(observations, None)[0], view, jointly=True)

    def in_seat(agent: int, observations: Floats) -> Any:
        """The network takes all the agents' rows, and each seat may have weights of its own."""
        return step(observations[:, None].repeat(view.model.n_agents, axis=1), None)[0][:, agent]

    functions = {f"agent_{i}": functools.partial(in_seat, i) for i in range(view.model.n_agents)}
    return tabulated(functions, view, jointly=False)


def _benchmarl_step(experiment: Any, greedy: bool, observations: Floats, memory: Any) -> tuple[Any, Any]:
    """The memory is BenchMARL's hidden states, by their keys."""
    import torch
    from tensordict import TensorDict
    from torchrl.envs import ExplorationType, set_exploration_type

    shape, is_first = observations.shape[:2], memory is None
    if is_first:
        specs = experiment.model_config.get_model_state_spec()
        memory = {key: torch.zeros(*shape, *spec.shape) for key, spec in specs.items()}
    agents = TensorDict({"observation": torch.from_numpy(np.asarray(observations)), **memory}, shape)
    inputs = TensorDict({_GROUP: agents, "is_init": torch.full((shape[0], 1), is_first)}, shape[0])
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        outputs = experiment.policy(inputs.to(experiment.config.train_device))
    actions = outputs[_GROUP, "action"] if greedy else outputs[_GROUP, "logits"].softmax(dim=-1)
    return actions, {key: outputs["next", _GROUP, key] for key in memory}
