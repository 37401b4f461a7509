"""Train Stable-Baselines3's PPO under VecNormalize, and score it exactly.

python examples/score_stable_baselines.py --steps 400000
"""

import argparse

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import rcsd_envs
import rcsd_planners as rp
from rcsd_wrappers import sb3_vec_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=400_000, help="of single agents")
flags = parser.parse_args()

model = rcsd_envs.make_model("calls", instance_seed=1)
env = VecNormalize(sb3_vec_env(model, 64, observation="ego", max_cycles=25), gamma=model.gamma)
learner = PPO("MlpPolicy", env, 0.003, n_steps=25, batch_size=800, n_epochs=3, gamma=model.gamma, seed=0)
learner.learn(flags.steps)

policy = rp.trained_policy(learner)
print(rp.scoreboard(rp.solve(model, capacity=model.n_agents), {"ppo": policy}))
