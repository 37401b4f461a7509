"""Train MAPPO, IPPO, QMIX or VDN with BenchMARL, and print the exact value and regret. Needs the `benchmarl` extra."""

import argparse
import contextlib
import json
import logging
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from benchmarl import algorithms
from benchmarl.environments.pettingzoo.common import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models.mlp import MlpConfig
from tensordict import TensorDict
from torchrl.data import Categorical, Composite, Unbounded
from torchrl.envs import EnvBase, ExplorationType, PettingZooWrapper, set_exploration_type

import rcsd_envs
import rcsd_planners as rp
from rcsd_wrappers import CutRewardWrapper, SharedRewardWrapper, TeamObservationWrapper

EPISODE_STEPS = 25


def make_env(model: rcsd_envs.FactoredMDP, teams: rcsd_envs.Teams) -> Any:
    """Each team sees only itself, and shares the rewards inside it."""
    env = CutRewardWrapper(rcsd_envs.parallel_env(model, max_cycles=EPISODE_STEPS), teams)
    return SharedRewardWrapper(TeamObservationWrapper(env, teams), teams, mean=True)


class NativeBatch(EnvBase):
    """Copies of `make_env` on rcsd's batched environment, which spares TorchRL's cost per copy and step."""

    def __init__(self, model: rcsd_envs.FactoredMDP, teams: rcsd_envs.Teams, copies: int, seed: int) -> None:
        super().__init__(batch_size=[copies])
        self.teams, self.group_map = teams, {"agent": [f"agent_{i}" for i in range(model.n_agents)]}
        self.batch = rcsd_envs.batched_env(model, copies, teams=teams, max_cycles=EPISODE_STEPS)
        self.batch.reset(seed=seed)
        shape = (copies, model.n_agents)
        first = self._observe()
        seen = Composite(observation=Unbounded(first["agent", "observation"].shape), shape=shape)
        self.observation_spec = Composite(agent=seen, state=Unbounded(first["state"].shape), shape=[copies])
        self.action_spec = Composite(
            agent=Composite(action=Categorical(model.n_actions[0], shape), shape=shape), shape=[copies]
        )
        self.reward_spec = Composite(agent=Composite(reward=Unbounded((*shape, 1)), shape=shape), shape=[copies])
        self.done_spec = Composite(
            dict.fromkeys(("done", "terminated"), Categorical(2, (copies, 1), dtype=torch.bool)), shape=[copies]
        )

    def _observe(self) -> Any:
        seen, state = self.batch.agent_observations(self.teams), self.batch.state()
        return TensorDict({"agent": TensorDict({"observation": seen}, seen.shape[:2]), "state": state}, len(state))

    def _reset(self, inputs: Any) -> Any:
        self.batch.reset()
        return self._observe()

    def _step(self, inputs: Any) -> Any:
        *_, terminated, truncated, info = self.batch.step(inputs["agent", "action"].numpy())
        rewards = info["agent_rewards"].astype(np.float32)
        for team in self.teams:
            rewards[:, team] = rewards[:, team].mean(axis=1, keepdims=True)
        outcome = self._observe().set(("agent", "reward"), rewards[..., None])
        return outcome.update({"done": truncated[:, None], "terminated": terminated[:, None]})

    def _set_seed(self, seed: int) -> None:
        self.batch.reset(seed=seed)


class RcsdTask(PettingZooClass):
    def get_env_fun(self, num_envs: int, continuous_actions: bool, seed: int, device: str) -> Callable[[], Any]:
        model, teams = self.config["model"], self.config["teams"]
        if not self.config["pettingzoo"]:
            return lambda: NativeBatch(model, teams, num_envs, seed)
        return lambda: PettingZooWrapper(make_env(model, teams), return_state=True, categorical_actions=True, seed=seed)

    def observation_spec(self, env: Any) -> Any:
        agents = env.full_observation_spec_unbatched["agent"]
        return Composite(agent=Composite(observation=agents["observation"], shape=agents.shape))

    def state_spec(self, env: Any) -> Any:
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env: Any) -> Any:
        return env.full_action_spec_unbatched

    def supports_discrete_actions(self) -> bool:
        return True


def train(
    model: rcsd_envs.FactoredMDP, teams: rcsd_envs.Teams, algorithm: str, steps: int, seed: int, pettingzoo: bool
) -> Any:
    """Return the trained TorchRL policy."""
    config, batch = ExperimentConfig.get_from_yaml(), min(steps, 1000)
    config.gamma, config.lr, config.max_n_frames = model.gamma, 1e-3, steps
    config.loggers, config.evaluation, config.render, config.create_json = [], False, False, False
    config.prefer_continuous_actions, config.exploration_anneal_frames = False, steps // 2
    config.on_policy_collected_frames_per_batch = config.off_policy_collected_frames_per_batch = batch
    copies = 1 if pettingzoo else max(1, batch // EPISODE_STEPS)
    config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = copies
    config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = min(batch, 250), 4
    config.off_policy_n_optimizer_steps, config.off_policy_memory_size, config.polyak_tau = 30, steps, 0.05
    network = MlpConfig(num_cells=[64, 64], layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)
    task = RcsdTask("rcsd", {"model": model, "teams": teams, "max_cycles": EPISODE_STEPS, "pettingzoo": pettingzoo})
    with tempfile.TemporaryDirectory() as config.save_folder, contextlib.redirect_stdout(sys.stderr):
        settings = getattr(algorithms, f"{algorithm.capitalize()}Config").get_from_yaml()
        experiment = Experiment(task, settings, network, seed, config, critic_model_config=network)
        experiment.run()
    return experiment.policy


def exact_policy(network: Any, env: Any, *, greedy: bool) -> rp.Policy:
    n_agents = len(env.possible_agents)

    def act(observations: np.ndarray) -> np.ndarray:
        # The agents share one network, which expects all their observations at once; any one slot will do.
        stacked = torch.from_numpy(observations)[:, None].expand(-1, n_agents, -1)
        inputs = TensorDict({"agent": TensorDict({"observation": stacked}, stacked.shape[:2])}, len(stacked))
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            outputs = network(inputs)["agent"]
        return (outputs["action"] if greedy else outputs["logits"].softmax(-1))[:, 0].numpy()

    return rp.observation_policy(act, env)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task")
    parser.add_argument("--algorithm", choices=["mappo", "ippo", "qmix", "vdn"], default="mappo")
    parser.add_argument("--capacity", type=int, default=2, help="of the planned teams")
    parser.add_argument("--teams", action="store_true", help="train under the planned teams, not centrally")
    parser.add_argument("--pettingzoo", action="store_true", help="collect through the wrappers, which is slower")
    parser.add_argument("--instance-seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    logging.getLogger("torchrl").setLevel(logging.WARNING)  # It logs to stdout.
    try:
        model = rcsd_envs.make_model(arguments.task, arguments.instance_seed)
        planned = rp.solve(model, arguments.capacity)
        if not arguments.teams and planned.optimal_value is None:
            parser.exit(2, "the joint state is too large to score a centralized policy exactly; add --teams\n")
    except rcsd_envs.RcsdError as error:
        parser.exit(2, f"{error}\n")
    teams = planned.teams if arguments.teams else (tuple(range(model.n_agents)),)
    env = make_env(model, teams)
    network = train(model, teams, arguments.algorithm, arguments.steps, arguments.seed, arguments.pettingzoo)
    policies = {"greedy": exact_policy(network, env, greedy=True)}
    if arguments.algorithm.endswith("ppo"):
        policies["sampled"] = exact_policy(network, env, greedy=False)
    board = rp.scoreboard(planned, policies)
    print(json.dumps(board.scores) if arguments.json else board)


if __name__ == "__main__":
    main()
