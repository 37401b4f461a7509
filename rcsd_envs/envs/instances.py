"""The instances of a task that one environment runs."""

import functools
import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.envs.views.encoder import Encoder
from rcsd_envs.errors import RcsdError, warn_of_no_effect
from rcsd_envs.limits import MAX_INSTANCES_AT_ONCE, require_at_most, require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.tasks.catalog import Task, make_model
from rcsd_envs.validation import seed_list, whole_number

_COPIES_OF_TABLES = 4  # the model's own, and those for stepping and observing


@dataclass(frozen=True, eq=False)
class Instances:
    """`seeds` is None for an environment that was made for one instance."""

    models: tuple[FactoredMDP, ...]
    seeds: Ints | None

    @classmethod
    def of(cls, task: Task, instance_seed: int, instance_seeds: Any, parameters: dict[str, Any]) -> "Instances":
        if instance_seeds is None:
            return cls((make_model(task, instance_seed, **parameters),), None)
        if instance_seed:
            raise RcsdError("give instance_seed or instance_seeds, not both")
        seeds = seed_list(instance_seeds)
        if isinstance(instance_seeds, Integral):
            warnings.warn(
                f"instance_seeds={instance_seeds} is one instance alone; for that, give instance_seed. "
                "For several, give a range such as '1:33', and quote it in YAML, which reads 1:33 as 93",
                stacklevel=2,
            )
        require_at_most("instance_seeds", len(seeds), MAX_INSTANCES_AT_ONCE, "use fewer")
        first = make_model(task, seeds[0], **parameters)
        size = _COPIES_OF_TABLES * len(seeds) * first.shapes.n_bytes
        require_memory(f"an environment of {len(seeds):,} instances", size, "use fewer instance_seeds")
        instances = cls((first, *(make_model(task, seed, **parameters) for seed in seeds[1:])), np.array(seeds))
        instances._require_alike()
        return instances

    @functools.cached_property
    def starts(self) -> Ints:
        return np.array([model.start for model in self.models])

    def place_of(self, seed: Any) -> int:
        seeds = [] if self.seeds is None else self.seeds.tolist()
        if whole_number("instance_seed", seed) not in seeds:
            raise RcsdError(f"the instance_seed {seed} is not among this environment's instance_seeds")
        return seeds.index(seed)

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """Return an instance for each of so many copies, spread evenly."""
        if len(self.models) > 1:
            return np.resize(rng.permutation(len(self.models)), count)
        return np.zeros(count, dtype=np.int64)

    def encoder(self, kind: str | None, view_radius: float | None) -> Encoder:
        """Return one for all the instances, if they have the same spaces."""
        first, *others = self.models
        encoders = [Encoder(model, kind, view_radius) for model in self.models]
        state_kind = None
        if not encoders[0].shows_whole_states and len({encoder.layout for encoder in encoders}) > 1:
            state_kind = "coordinates"
            encoders = [Encoder(model, kind, view_radius, state_kind) for model in self.models]
        way_out = (
            "use observation='coordinates' or 'local', or parameters that give every instance as many cells and goals"
        )
        self._require_equal("observation spaces", [encoder.layout for encoder in encoders], way_out)
        return Encoder(first, kind, view_radius, state_kind, others) if others else encoders[0]

    def _require_alike(self) -> None:
        way_out = "set the task's parameters so that they agree, or make an environment for each"
        self._require_equal("action spaces", [model.n_actions for model in self.models], way_out)
        self._require_equal("discounts", [model.gamma for model in self.models], way_out)
        if len(self.models) > 1 and len({model.checksum for model in self.models}) == 1:
            warn_of_no_effect("instance_seeds", "all these seeds give the same instance")

    def _require_equal(self, what: str, values: list[Any], way_out: str) -> None:
        odd = next((k for k, value in enumerate(values) if value != values[0]), None)
        if odd is not None and self.seeds is not None:
            raise RcsdError(f"the instances {self.seeds[0]} and {self.seeds[odd]} have different {what}; {way_out}")
