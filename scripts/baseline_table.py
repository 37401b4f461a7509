"""Run or finish the sweep of baselines.toml, and print its table of exact regrets as Markdown."""

import argparse
import dataclasses
import sys
from pathlib import Path

import rcsd_planners as rp
from rcsd_planners.tables import Table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, help="by default, each trainer's own")
    parser.add_argument("--seeds", type=int, default=3, help="of training")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", help="by default, a folder in runs that is named for the steps and seeds")
    flags = parser.parse_args()
    sweep = rp.Sweep.from_file(Path(__file__).with_name("baselines.toml"))
    options = {**sweep.planner_options, **({"steps": flags.steps} if flags.steps else {})}
    sweep = dataclasses.replace(sweep, planner_options=options, training_seeds=range(flags.seeds))
    with rp.show_progress():
        outcome = rp.run_sweep(
            sweep, flags.out or f"runs/baselines-{flags.steps or 'default'}-{flags.seeds}", workers=flags.workers
        )
    if outcome.failed:
        sys.exit(outcome.first_error)
    rows, lines = rp.read_sweep(outcome.folder), []
    for task in sweep.tasks:
        for capacity, own in rows[rows["task"] == task].groupby("capacity"):
            regrets = (own.loc[own["planner"] == planner, "regret"] for planner in sweep.planners)
            cells = [f"{r.mean():.2f}" + f" ± {(r.max() - r.min()) / 2:.2f}" * (len(r) > 1) for r in regrets]
            size = "all" if capacity >= own["n_agents"].max() else str(capacity)
            lines.append([f"{task} ({own['optimal_value'].max():.2f})", size, *cells])
    print(Table(["Task (optimum)", "L", *sweep.planners], lines).as_markdown())


if __name__ == "__main__":
    main()
