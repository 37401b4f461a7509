"""A trained Stable-Baselines3 model, as `trained_policy` asks for it."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import MultiDiscrete

from rcsd_envs.arrays import Floats
from rcsd_envs.envs.observations import kind_of_space
from rcsd_envs.errors import RcsdError
from rcsd_planners.learning.settings import ONLY_GREEDY
from rcsd_planners.policies.networks import Centralized, Network, PerAgent
from rcsd_planners.policies.questions import as_array
from rcsd_wrappers.stacks import Stack
from rcsd_wrappers.views import View


class TrainedAlgorithm:
    def __init__(self, model: Any, greedy: bool) -> None:
        if not greedy and not hasattr(model.policy, "get_distribution"):
            raise RcsdError(f"this algorithm {ONLY_GREEDY}")
        self._model = model
        self._greedy = greedy
        self._is_centralized = isinstance(model.action_space, MultiDiscrete)

    def training_env(self) -> Any:
        return self._model.get_env()

    def act(self, stack: Stack) -> Any:
        masks = {}
        if "action_masks" in inspect.signature(self._model.predict).parameters and stack.env.has_attr("action_masks"):
            masks["action_masks"] = np.stack(stack.env.env_method("action_masks"))
        return stack.by_agent(self._answer(stack.shown, **masks), probabilities=not self._greedy)

    def view_in(self, given: View, training: View | None) -> View:
        encoder, trained_on = given.simulation.encoder, self._model.observation_space
        space = encoder.state_space() if self._is_centralized else encoder.observation_space()
        if trained_on.shape != space.shape or kind_of_space(trained_on) not in (None, kind_of_space(space)):
            raise RcsdError(
                f"the network was trained on {_worded(trained_on)}, and this environment gives {_worded(space)}; "
                "make it with the same observation= and as many agents, or train on observation='local'"
            )
        if given.normalizers:
            return given
        if training is not None and training.normalizers:
            return replace(given, normalizers=training.normalizers)
        if (normalizer := self._model.get_vec_normalize_env()) is not None:
            return replace(given, normalizers=(normalizer.normalize_obs,))
        self._require_plain_observations()
        return given

    def network(self, view: View, env: Any) -> Network:
        return Centralized(self._answer) if self._is_centralized else PerAgent.of(self._answer, view.model.n_agents)

    def _require_plain_observations(self) -> None:
        """A loaded model has lost its wrappers, and all that it still knows of them is its last observation."""
        saved = vars(self._model)
        if (last := saved.get("_last_obs")) is not None:
            is_changed = last.min() < 0 or last.max() > 1
        else:  # Off-policy algorithms keep the original observation even if nothing changes it.
            is_changed = saved.get("_last_original_obs") is not None and "replay_buffer" not in saved
        if is_changed:
            raise RcsdError(
                "this model was trained under VecNormalize, or another wrapper that changes the observations; "
                "give its environment with VecNormalize.load, or move the change into a function for observation_policy"
            )

    def _answer(self, observations: Floats, **masks: Any) -> Any:
        policy = self._model.policy
        was_training = policy.training
        try:
            actions, memory = self._model.predict(np.asarray(observations), deterministic=True, **masks)
            if memory is not None:
                raise RcsdError("this model has memory; call its predict() from a Recurrent's step")
            return actions if self._greedy else self._probabilities(np.asarray(observations), masks)
        finally:
            if was_training:
                policy.set_training_mode(True)

    def _probabilities(self, observations: Floats, masks: dict[str, Any]) -> Floats:
        policy = self._model.policy
        with torch.no_grad():
            found = policy.get_distribution(policy.obs_to_tensor(observations)[0], **masks)
        parts = getattr(found, "distributions", None) or found.distribution
        if not isinstance(parts, list):
            return as_array(parts.probs)
        return as_array(torch.nn.utils.rnn.pad_sequence([agent.probs.T for agent in parts]).permute(2, 1, 0))


def _worded(space: Any) -> str:
    return f"{kind_of_space(space) or 'observations'} of shape {space.shape}"
