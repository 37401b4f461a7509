"""Run every trainer on corridor and grid_small, and print the table of exact regrets as Markdown."""

import argparse
import itertools
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Any

TASKS = ("corridor", "grid_small")
TRAINERS = {
    **{name.upper(): ["train_benchmarl.py", "--algorithm", name] for name in ("mappo", "ippo", "qmix", "vdn")},
    "PPO, SuperSuit": ["train_sb3.py"],
    "PPO, joint": ["train_sb3.py", "--joint"],
}
ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), "1")
COLUMNS = list(itertools.product(TASKS, ("centralized", "teams")))


def train(steps: int, trainer: str, task: str, setting: str, seed: int) -> Any:
    script, *options = TRAINERS[trainer]
    options += ["--seed", str(seed), "--steps", str(steps), "--json", *["--teams"] * (setting == "teams")]
    command = [sys.executable, str(Path(__file__).with_name(script)), task, *options]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD)
    if result.returncode:
        sys.exit(result.stderr)
    print(trainer, task, setting, seed, result.stdout.strip(), file=sys.stderr, flush=True)
    return json.loads(result.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    seeds = range(arguments.seeds)
    runs = [(trainer, *column, seed) for trainer in TRAINERS for column in COLUMNS for seed in seeds]
    with ThreadPoolExecutor(arguments.workers) as pool:
        scores = dict(zip(runs, pool.map(lambda run: train(arguments.steps, *run), runs), strict=True))

    print("| Policy | " + " | ".join(", ".join(column) for column in COLUMNS) + " |\n|---|" + "--:|" * len(COLUMNS))
    for trainer, kind in itertools.product(TRAINERS, ("greedy", "sampled")):
        if kind in scores[trainer, *COLUMNS[0], 0]:
            regrets = [[scores[trainer, *column, seed][kind]["regret"] for seed in seeds] for column in COLUMNS]
            cells = (f"{fmean(own):.2f} ({min(own):.2f} to {max(own):.2f})" for own in regrets)
            print(f"| {trainer}, {kind} | {' | '.join(cells)} |")
    for name, measure in (("random", "regret"), ("planned teams", "regret"), ("optimum", "value")):
        cells = (f"{scores['MAPPO', *column, 0][name][measure]:.2f}" for column in COLUMNS)
        print(f"| {name} ({measure}) | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
