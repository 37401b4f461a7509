"""The TorchRL adapter. Stepping the native batch spares TorchRL's cost per copy and step."""

from typing import Any

import numpy as np
import torch
from tensordict import TensorDict
from torchrl.data import Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from rcsd_envs.errors import RcsdError, warn_of_no_effect
from rcsd_wrappers.protocols import GROUP
from rcsd_wrappers.team_batch import TeamBatch


class TorchRLEnv(EnvBase):
    def __init__(self, task: Any, num_envs: int, seed: int | None, **options: Any) -> None:
        super().__init__(batch_size=[num_envs])
        if options.get("render_mode") is not None:
            warn_of_no_effect("render_mode", "the TorchRL and BenchMARL adapters do not render")
        self.source = source = TeamBatch(task, num_envs, **options)
        self.group_map = {GROUP: [f"agent_{i}" for i in range(source.n_agents)]}
        source.reset(seed)
        shape, first = (num_envs, source.n_agents), self._observe()

        def of_agents(**specs: Any) -> Any:
            return Composite({GROUP: Composite(specs, shape=shape)}, shape=[num_envs])

        seen = of_agents(observation=Unbounded(first[GROUP, "observation"].shape))
        for key, table in first.get((GROUP, "info"), {}).items():
            kind = Categorical(2, table.shape, dtype=torch.bool) if table.dtype == torch.bool else None
            seen[GROUP, "info", key] = Unbounded(table.shape, dtype=table.dtype) if kind is None else kind
        self.observation_spec = seen.set("state", Unbounded(first["state"].shape))
        self.action_spec = of_agents(action=Categorical(source.n_actions, shape))
        self.reward_spec = of_agents(reward=Unbounded((*shape, 1)))
        flags = {name: Categorical(2, (num_envs, 1), dtype=torch.bool) for name in ("done", "terminated", "truncated")}
        self.done_spec = Composite(flags, shape=[num_envs])

    def _observe(self) -> Any:
        seen, state = self.source.observations(), self.source.batch.state()
        agents: dict[str, Any] = {"observation": seen}
        if infos := self.source.batch.simulation.agent_infos():
            agents["info"] = {key: table[..., None] for key, table in infos.items()}
        return TensorDict({GROUP: TensorDict(agents, seen.shape[:2]), "state": state}, len(state))

    def _reset(self, inputs: Any, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if inputs is not None and not inputs.get("_reset", torch.ones(1)).all():
            raise RcsdError("the copies keep in step, so they can only be reset all together")
        self.source.reset(seed, options)
        return self._observe()

    def _step(self, inputs: Any) -> Any:
        rewards, truncated = self.source.step(inputs[GROUP, "action"].cpu().numpy())
        ended = np.full((len(rewards), 1), truncated)
        outcome = self._observe().set((GROUP, "reward"), rewards[..., None])
        return outcome.update({"done": ended, "truncated": ended.copy(), "terminated": np.zeros_like(ended)})

    def _set_seed(self, seed: int | None) -> None:
        self.source.reset(None if seed is None else seed % 2**63)
