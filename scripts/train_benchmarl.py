"""Train MAPPO, IPPO, QMIX or VDN with BenchMARL, and print the exact value and regret. Needs the `benchmarl` extra."""

import argparse
from typing import Any

import rcsd_planners as rp
from training_scripts import Policies, kinds_of, main


def train(model: Any, teams: Any, flags: Any) -> Policies:
    learner = rp.train(model, teams, flags.algorithm, seed=flags.seed, steps=flags.steps, pettingzoo=flags.pettingzoo)
    return {kind: learner.policy(model, teams, greedy=greedy) for kind, greedy in kinds_of(learner).items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", choices=["mappo", "ippo", "qmix", "vdn"], default="mappo")
    parser.add_argument("--pettingzoo", action="store_true", help="collect through the wrappers, which is slower")
    main(parser, train)
