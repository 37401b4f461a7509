"""Train Stable-Baselines3's PPO, and print the exact value and regret. Needs the `sb3` extra."""

import argparse
from typing import Any

import rcsd_planners as rp
from training_scripts import Policies, kinds_of, main


def train(model: Any, teams: Any, flags: Any) -> Policies:
    learner = rp.train(model, teams, "ppo", seed=flags.seed, steps=flags.steps, joint=flags.joint)
    return {kind: learner.policy(model, teams, greedy=greedy) for kind, greedy in kinds_of(learner).items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--joint", action="store_true", help="give each team one network that picks all its actions")
    main(parser, train)
