"""What agents see in any of our environments or adapters, beneath any library's wrappers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.batched import BatchedEnv
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.envs.views.encoder import Labelled
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, common_refinement, team_labels, teams_from_labels
from rcsd_wrappers.base import Wrapper
from rcsd_wrappers.team_batch import TeamBatch, sight_of
from rcsd_wrappers.team_observation import TeamObservationWrapper

Normalizer = Callable[[Floats], Floats]


@dataclass(frozen=True)
class View:
    """An agent sees those that share its label. `model` is cut as the environment cuts it."""

    simulation: Simulation
    model: FactoredMDP
    labels: Ints
    normalizers: tuple[Normalizer, ...] = ()

    @classmethod
    def through(cls, layers: Sequence[Any], simulation: Simulation) -> "View":
        """Return what our own layers and any normalizers show of a simulation. The outermost layer comes first."""
        labels = simulation.seeing_labels
        for layer in layers:
            if isinstance(layer, TeamObservationWrapper | TeamBatch) and layer.teams is not None:
                labels = common_refinement(labels, team_labels(layer.teams))
            if isinstance(layer, BatchedEnv) and len(layer.observed_teams) == 1:
                labels = team_labels(*layer.observed_teams)
        model = next((layer.model for layer in layers if isinstance(layer, Wrapper)), simulation.model)
        normalizing = [layer for layer in layers if is_normalizer(layer) and getattr(layer, "norm_obs", True)]
        normalizers = tuple(layer.normalize_obs for layer in reversed(normalizing))
        return cls(simulation, model, labels, normalizers)

    @property
    def teams(self) -> Teams:
        return teams_from_labels(self.labels)

    @cached_property
    def groups(self) -> Teams:
        """The teams, parted where agents can never see each other."""
        return teams_from_labels(self.simulation.encoder.groups(self.labels))

    @property
    def sight(self) -> str:
        return sight_of(self.teams)

    def observations(self, states: Ints, viewers: slice = slice(None)) -> Floats:
        """Return (copies, viewers, size)."""
        seen = self.simulation.encoder.observations(states, self.labels, viewers)
        return self.normalized(seen) if self.normalizers else Labelled.of(seen, self.simulation.encoder)

    def require_sight(self, in_training: str) -> None:
        if in_training != self.sight:
            raise RcsdError(
                f"in training each agent saw {in_training}, and in this environment it sees {self.sight}; give it the "
                "same teams, or call the network in a function of your own for observation_policy"
            )

    def state_features(self, states: Ints) -> Floats:
        """Return what one controller of all agents sees, (copies, size)."""
        return self.normalized(self.simulation.encoder.states(states))

    def normalized(self, features: Floats) -> Floats:
        for normalize in self.normalizers:
            try:
                features = normalize(features)
            except ValueError:
                raise RcsdError(f"the normalizer is not for observations of size {features.shape[-1]}") from None
        return features


def is_normalizer(layer: Any) -> bool:
    """Say whether a layer is like Stable-Baselines3's VecNormalize, whose change we can apply to any observation."""
    return hasattr(type(layer), "normalize_obs")
