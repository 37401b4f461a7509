"""Train PPO on 32 instances of `errands`, and on one. Score both exactly on five that neither has seen.

python examples/unseen_instances.py --steps 2400000
"""

import argparse

import torch
from stable_baselines3 import PPO

import rcsd_envs
import rcsd_planners as rp
from rcsd_wrappers import sb3_vec_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=2_400_000, help="of single agents")
parser.add_argument("--unseen", type=int, default=5, help="instances to score on")
flags = parser.parse_args()
SEEING = {"observation": "local", "view_radius": 2}
torch.set_num_threads(1)


def trained_on(seeds: range) -> PPO:
    env = sb3_vec_env("errands", 256, instance_seeds=seeds, random_starts=0.25, max_cycles=50, **SEEING)
    settings = {"n_steps": 25, "batch_size": 2400, "n_epochs": 3, "gae_lambda": 0.7, "ent_coef": 0.02}
    return PPO("MlpPolicy", env, lambda left: 0.01 * left, gamma=0.95, seed=0, **settings).learn(flags.steps)


learners = {"on one": trained_on(range(100, 101)), "on 32": trained_on(range(100, 132))}
print("instance     idle   on one    on 32   (shares of the optimum)")
for seed in range(1, flags.unseen + 1):
    env = rcsd_envs.parallel_env("errands", instance_seed=seed, **SEEING)
    values = [rp.solve(env.model, 1, planner="idle").value]
    values += [rp.evaluate(env.model, rp.trained_policy(learner, env)).value for learner in learners.values()]
    optimum = rp.optimum(env.model).value
    print(f"{seed:8}", *(f"{value / optimum:8.0%}" for value in values))
