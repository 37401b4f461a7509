"""Log a trainer's exact regret as it learns. The environment needs one argument, and no other code of rcsd's.

python examples/regret_in_logs.py --steps 50000
"""

import argparse

import gymnasium
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=50_000)
flags = parser.parse_args()

env = gymnasium.make("rcsd_envs:rcsd/corridor-v0", record_regret=True, max_cycles=50)
learner = PPO(
    "MlpPolicy", Monitor(env, info_keywords=("episode_regret",)), gamma=0.85, n_steps=500, batch_size=100, seed=0
)
for _ in range(5):
    learner.learn(flags.steps // 5, reset_num_timesteps=False)
    regret = np.mean([episode["episode_regret"] for episode in learner.ep_info_buffer])
    print(f"{learner.num_timesteps:>7,} steps: the last episodes' mean regret is {regret:.2f}")
