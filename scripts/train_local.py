"""Train on a small floor with local observations, and score that network exactly on a large fleet. Needs `sb3`."""

import argparse
from pathlib import Path
from typing import Any

import rcsd_envs
import rcsd_planners as rp
from benchmarks.measuring import shuttles

SMALL_FLOOR: dict[str, Any] = {
    "n_agents": 6,
    "width": 13,
    "height": 9,
    "obstacles": 0.2,
    "n_stops": 2,
    "penalty": 0.1,
    "move_cost": 0,
}
# Trained with the defaults, which run longer and at a higher rate, the network fails on the large floor.
OPTIONS: dict[str, Any] = {
    "observation": "local",
    "view_radius": 1,
    "random_starts": 1,
    "entropy": 0.05,
    "steps": 160_000,
    "learning_rate": 0.003,
    "gae_lambda": 0.95,
    "anneal": False,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", nargs="?", default="examples/warehouse.toml", help="the fleet to score it on")
    parser.add_argument("--maps", type=Path, help="score it on the 100 shuttles of docs/benchmarks.md instead")
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    fleets = (rcsd_envs.make_model("errands", n_agents=100, **floor) for floor in shuttles(flags.maps))
    fleet = next(fleets, None) or rcsd_envs.make_model(flags.task)
    small = rcsd_envs.make_model("errands", **SMALL_FLOOR)
    with rp.show_progress():
        alone = rp.partitions(small.n_agents, 1)[0]
        learner = rp.train(small, alone, "ppo", seed=flags.seed, **OPTIONS)
        paper = rp.solve(fleet, 1)
        learned = rp.evaluate(fleet, learner.policy(fleet, paper.teams))
        for name, value in (("learned", learned.value), ("vi", paper.value)):
            print(f"{name}: value {value:.2f}, gap {1 - value / learned.upper_bound:.1%} of the upper bound")


if __name__ == "__main__":
    main()
