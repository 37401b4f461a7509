"""A trained network, copied out of its library. It stays as it was, and needs no PyTorch."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_softmax

from rcsd_envs.arrays import Floats
from rcsd_envs.envs.views.encoder import Encoder
from rcsd_envs.errors import RcsdError


@dataclass(frozen=True, eq=False)
class Perceptron:
    """Linear layers with tanh between them. With `n_actions`, the outputs are several agents' logits, end to end."""

    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]
    gives_logits: bool
    n_actions: tuple[int, ...] | None = None

    @classmethod
    def of(
        cls, parameters: Iterable[Any], gives_logits: bool, n_actions: tuple[int, ...] | None = None
    ) -> "Perceptron":
        """Copy PyTorch's parameters, which come layer by layer."""
        arrays = [parameter.detach().double().numpy() for parameter in parameters]
        weights = tuple(array for array in arrays if array.ndim == 2)
        return cls(weights, tuple(array for array in arrays if array.ndim == 1), gives_logits, n_actions)

    def __call__(self, observations: Floats) -> Floats:
        outputs = np.asarray(observations, dtype=float)
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            outputs = (np.tanh(outputs) if depth else outputs) @ weight.T + bias
        if self.n_actions is not None:
            has_action = np.arange(max(self.n_actions)) < np.array(self.n_actions)[:, None]
            by_agent = np.full((len(outputs), *has_action.shape), -np.inf)
            by_agent[:, has_action] = outputs
            outputs = by_agent
        return (log_softmax(outputs, axis=-1) if self.gives_logits else outputs).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Translating:
    """A network that was `trained_on` some observations, and takes the `usual` ones of an environment too.

    Unlabelled observations are told apart by their size. If that is the same, and the user did not choose the kind to
    train on, there is no telling which was meant.
    """

    network: Callable[[Floats], Floats]
    trained_on: Encoder
    usual: Encoder
    kind_was_chosen: bool

    def __call__(self, observations: Floats) -> Floats:
        shown = getattr(observations, "encoder", None) or self._judged_by_size(np.shape(observations)[-1])
        has_other_radius = shown.shows_whole_states and shown.view_radius != self.trained_on.view_radius
        if shown.kind != self.trained_on.kind or has_other_radius:
            into = Encoder(shown.model, self.trained_on.kind, self.trained_on.view_radius)
            observations = shown.translated(np.asarray(observations), into)
        if (size := np.shape(observations)[-1]) != self.trained_on.observation_size:
            wanted = f"{self.trained_on.kind!r} observations of size {self.trained_on.observation_size}"
            raise RcsdError(f"this learner was trained on {wanted}, and cannot read those of size {size}")
        return self.network(observations)

    def _judged_by_size(self, size: int) -> Encoder:
        if size != self.usual.observation_size:
            return self.trained_on
        if size != self.trained_on.observation_size:
            return self.usual
        if self.usual.kind != self.trained_on.kind and not self.kind_was_chosen:
            warnings.warn(
                f"these observations are read as {self.trained_on.kind!r}, though an environment gives "
                f"{self.usual.kind!r} ones by default; pass the same observation= to both train and the environment",
                stacklevel=4,
            )
        return self.trained_on
