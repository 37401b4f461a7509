"""A trained Stable-Baselines3 model, as `trained_policy` asks for it."""

import inspect
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import MultiDiscrete

from rcsd_envs.arrays import Floats
from rcsd_envs.envs.views.encoder import kind_of_space
from rcsd_envs.errors import RcsdError
from rcsd_planners.networks.functions import Centralized, Network, PerAgent
from rcsd_planners.networks.questions import ONLY_GREEDY, as_array
from rcsd_wrappers.stacks import Stack
from rcsd_wrappers.views import View

_SAME = 1e-3  # of a normalized observation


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
        self._require_sight(given, training)
        view = self._normalized_as_in_training(given, training, space)
        self._check_last_observation(view, space)
        return view

    def network(self, view: View, env: Any) -> Network:
        return Centralized(self._answer) if self._is_centralized else PerAgent.of(self._answer, view.model.n_agents)

    @property
    def _last_observation(self) -> Any:
        """It is None once a model has been given another environment than that of its training."""
        return vars(self._model).get("_last_obs")

    def _require_sight(self, given: View, training: View | None) -> None:
        if self._is_centralized:
            return
        if saved := getattr(self._model.observation_space, "rcsd_sight", None):
            given.require_sight(saved)
        elif training is not None and self._last_observation is not None:
            given.require_sight(training.sight)
        elif self._model.num_timesteps:
            _warn_of_assumption("whom its agents saw", f"each to have seen {given.sight}")

    def _normalized_as_in_training(self, given: View, training: View | None, space: Any) -> View:
        if training is not None and training.normalizers:
            own = training.normalizers
        elif (normalizer := self._model.get_vec_normalize_env()) is not None and normalizer.norm_obs:
            own = (normalizer.normalize_obs,)
        else:
            return given
        as_trained, corners = replace(given, normalizers=own), np.array([space.low, space.high])
        if given.normalizers and not np.allclose(given.normalized(corners), as_trained.normalized(corners), atol=_SAME):
            raise RcsdError(
                "this environment's normalizer has other statistics than the model's own; "
                "give the environment beneath it, and the model's own is used"
            )
        return as_trained

    def _check_last_observation(self, view: View, space: Any) -> None:
        """A loaded model has lost its wrappers, and all that it may still know of them is its last observation."""
        last = self._last_observation
        if not self._model.num_timesteps:
            return
        if last is None:
            # Only a normalizer makes a model keep an original observation, but off-policy algorithms always do.
            if vars(self._model).get("_last_original_obs") is not None:
                assumed = "this environment's" if view.normalizers else "none"
                _warn_of_assumption("which normalizer of observations it had", f"it to be {assumed}")
                return
            was_plain = True
        else:
            was_plain = _is_between(last, space.low, space.high)
            if space.low.any() or (space.high != 1).any():  # Such bounds may hold normalized observations too.
                original = vars(self._model).get("_last_original_obs")
                was_plain &= not view.normalizers or original is None or np.array_equal(original, last)
        if was_plain and view.normalizers:
            raise RcsdError("this model was trained on plain observations; give the environment beneath VecNormalize")
        if not was_plain and not view.normalizers:
            raise RcsdError(
                "this model was trained under VecNormalize, or another wrapper that changes the observations; "
                "give its environment with VecNormalize.load, or move the change into a function for observation_policy"
            )
        if not was_plain and not _is_between(last, *view.normalized(np.array([space.low, space.high]))):
            warnings.warn(
                "this normalizer's statistics are not those with which the model's training ended; it is scored with "
                "them all the same",
                stacklevel=5,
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


def _is_between(observations: Floats, low: Floats, high: Floats) -> bool:
    return bool(((low - _SAME <= observations) & (observations <= high + _SAME)).all())


def _warn_of_assumption(unknown: str, assumed: str) -> None:
    warnings.warn(f"this loaded model no longer tells {unknown}, so rcsd takes {assumed}", stacklevel=6)


def _worded(space: Any) -> str:
    return f"{kind_of_space(space) or 'observations'} of shape {space.shape}"
