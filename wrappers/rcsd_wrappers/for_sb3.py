"""The Stable-Baselines3 adapter."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete
from stable_baselines3.common.vec_env import VecEnv

from rcsd_envs.arrays import Bools, Floats
from rcsd_envs.errors import RcsdError
from rcsd_wrappers.team_batch import TeamBatch


class AgentVecEnv(VecEnv):
    """Agent i of copy c has the slot c * n_agents + i, so one policy learns from them all."""

    def __init__(self, task: Any, num_envs: int, seed: int | None = None, **options: Any) -> None:
        self.source = source = TeamBatch(task, num_envs, **options)
        super().__init__(*self._slots_and_spaces())
        source.reset(seed)

    def reset(self) -> Floats:
        self.source.reset(self._seeds[0], self._batch_options())
        self._note_instances()
        self._reset_seeds()
        self._reset_options()
        return self._observe()

    def step_async(self, actions: Any) -> None:
        self._actions = np.asarray(actions).reshape(self.source.num_envs, -1)

    def step_wait(self) -> tuple[Floats, Floats, Bools, list[dict[str, Any]]]:
        rewards, truncated = self.source.step(self._actions)
        seen = self._observe()
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, table in self.source.batch.simulation.agent_infos().items():
            for info, value in zip(infos, self._by_slot(table).tolist(), strict=True):
                info[key] = value
        if truncated:
            # With these, the learner bootstraps past the time limit instead of taking it for an ending.
            for info, last_seen in zip(infos, seen, strict=True):
                info |= {"terminal_observation": last_seen, "TimeLimit.truncated": True}
            self.source.reset()
            self._note_instances()
            seen = self._observe()
        return seen, self._by_slot(rewards), np.full(self.num_envs, truncated), infos

    def close(self) -> None:
        self.source.batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.source.batch, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._require_all_slots(f"set_attr({attr_name!r})", indices)
        setattr(self.source.batch, attr_name, value)

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **options: Any) -> list[Any]:
        """The slots share one batch, so its method is called once."""
        if method_name in ("reset", "step", "close"):
            self._require_all_slots(f"env_method({method_name!r})", indices)
        return [getattr(self.source.batch, method_name)(*arguments, **options)] * len(list(self._get_indices(indices)))

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _note_instances(self) -> None:
        for key, column in self.source.batch.simulation.instance_infos().items():
            self.reset_infos = [{key: seed} for seed in column.repeat(self.num_envs // len(column)).tolist()]

    def _require_all_slots(self, call: str, indices: Any) -> None:
        if {index % self.num_envs for index in self._get_indices(indices)} != set(range(self.num_envs)):
            raise RcsdError(f"the slots share one batch, so {call} cannot be for some indices alone")

    def _batch_options(self) -> dict[str, Any]:
        """Join what `set_options` gave the slots. Each copy may have an instance and a state of its own."""
        options = {name: value for slot in self._options for name, value in slot.items()}
        instances = self.source.batch.simulation.instances
        starts = instances.starts if len(instances.starts) == 1 else None
        if "instance_seed" in options:
            options["instance_seed"] = seeds = self._of_each_copy("instance_seed", None)
            starts = instances.starts[[instances.place_of(seed) for seed in seeds]]
        if "state" in options:
            options["state"] = self._of_each_copy("state", starts)
        return options

    def _of_each_copy(self, name: str, defaults: Any) -> Any:
        """Return the option that each copy's slots agree on. The defaults are one for all, or one for each."""
        per_copy, chosen = self.num_envs // self.source.num_envs, []
        for copy, first in enumerate(range(0, self.num_envs, per_copy)):
            asked = [slot[name] for slot in self._options[first : first + per_copy] if name in slot]
            which = f"the slots {first} to {first + per_copy - 1}"
            if not asked and defaults is None:
                raise RcsdError(f"{which} have no {name}; with instance_seeds, give one to every copy or to none")
            if any(not np.array_equal(other, asked[0]) for other in asked):
                raise RcsdError(f"{which} are one copy, so they need one {name}")
            chosen.append(asked[0] if asked else defaults[copy % len(defaults)])
        if len({np.shape(option) for option in chosen}) > 1:
            raise RcsdError(f"every copy's {name} must have one shape, but they are {chosen}")
        return np.array(chosen)

    def _by_slot(self, table: Any) -> Any:
        return table.reshape(self.num_envs, -1)[:, 0].copy()

    def _slots_and_spaces(self) -> tuple[int, Any, Any]:
        source = self.source
        return source.num_envs * source.n_agents, source.observation_space, Discrete(source.n_actions)

    def _observe(self) -> Floats:
        return self.source.observations().reshape(self.num_envs, -1)


class JointVecEnv(AgentVecEnv):
    """A slot for each copy, whose one policy sees the joint state and picks all the agents' actions."""

    def _slots_and_spaces(self) -> tuple[int, Any, Any]:
        source = self.source
        return (
            source.num_envs,
            source.batch.single_observation_space,
            MultiDiscrete(list(source.batch.simulation.n_actions)),
        )

    def _observe(self) -> Floats:
        return self.source.batch.state()
