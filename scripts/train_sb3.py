"""Train Stable-Baselines3's PPO, and print the exact value and regret. Needs the `sb3` extra.

By default the agents share one network, through SuperSuit. With --joint, one network picks a whole team's actions.
"""

import argparse
import json
from typing import Any

import numpy as np
import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import rcsd_envs
import rcsd_planners as rp
from rcsd_wrappers import CutRewardWrapper, SharedRewardWrapper, TeamObservationWrapper, TruncationInfoWrapper

EPISODE_STEPS, COPIES = 25, 8
Policies = dict[str, rp.Policy]


def learn(vector_env: Any, gamma: float, samples: int) -> Any:
    learner = PPO("MlpPolicy", vector_env, gamma=gamma, learning_rate=1e-3, n_steps=125, batch_size=250, n_epochs=8)
    return learner.learn(samples).policy


def exact_policies(network: Any, env: Any) -> Policies:
    def probabilities(observations: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            chances = network.get_distribution(torch.from_numpy(observations)).distribution
        return (torch.stack([own.probs for own in chances], 1) if isinstance(chances, list) else chances.probs).numpy()

    return {
        "greedy": rp.observation_policy(lambda observations: probabilities(observations).argmax(-1), env),
        "sampled": rp.observation_policy(probabilities, env),
    }


def train_shared(model: rcsd_envs.FactoredMDP, teams: rcsd_envs.Teams, steps: int, seed: int) -> Policies:
    cut = CutRewardWrapper(rcsd_envs.parallel_env(model, max_cycles=EPISODE_STEPS), teams)
    # Without TruncationInfoWrapper, PPO would take the time limit for an ending.
    env = TruncationInfoWrapper(SharedRewardWrapper(TeamObservationWrapper(cut, teams), teams, mean=True))
    vector_env = supersuit.concat_vec_envs_v1(
        supersuit.pettingzoo_env_to_vec_env_v1(env), COPIES, 0, "stable_baselines3"
    )
    # The copies share one random state until seeded, and PPO(seed=...) fails on this vector environment.
    vector_env.venv.reset(seed=seed)
    return exact_policies(learn(vector_env, model.gamma, steps * model.n_agents), env)


def train_joint(model: rcsd_envs.FactoredMDP, teams: rcsd_envs.Teams, steps: int, seed: int) -> Policies:
    trained = {}
    for team in teams:
        options = {"task": model.restrict(team), "max_cycles": EPISODE_STEPS}
        network = learn(make_vec_env(rcsd_envs.joint_env, COPIES, seed, env_kwargs=options), model.gamma, steps)
        trained[team] = exact_policies(network, rcsd_envs.joint_env(model.restrict(team)))
    return {kind: rp.Policy.product(model, {team: trained[team][kind] for team in teams}) for kind in trained[teams[0]]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task")
    parser.add_argument("--joint", action="store_true", help="train on the joint environment")
    parser.add_argument("--capacity", type=int, default=2, help="of the planned teams")
    parser.add_argument("--teams", action="store_true", help="train under the planned teams, not centrally")
    parser.add_argument("--instance-seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    torch.manual_seed(arguments.seed)
    np.random.seed(arguments.seed)  # PPO shuffles with the global generator.
    try:
        model = rcsd_envs.make_model(arguments.task, arguments.instance_seed)
        planned = rp.solve(model, arguments.capacity)
        if not arguments.teams and planned.optimal_value is None:
            parser.exit(2, "the joint state is too large to score a centralized policy exactly; add --teams\n")
    except rcsd_envs.RcsdError as error:
        parser.exit(2, f"{error}\n")
    teams = planned.teams if arguments.teams else (tuple(range(model.n_agents)),)
    train = train_joint if arguments.joint else train_shared
    board = rp.scoreboard(planned, train(model, teams, arguments.steps, arguments.seed))
    print(json.dumps(board.scores) if arguments.json else board)


if __name__ == "__main__":
    main()
