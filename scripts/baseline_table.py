"""Run or finish the sweep of baselines.toml, and print each planner's share of the optimum as Markdown."""

import argparse
import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import rcsd_planners as rp
from rcsd_planners.text.table_formats import Table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, help="by default, each trainer's own")
    parser.add_argument("--seeds", type=int, default=1, help="of training")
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
    rows = rp.read_sweep(outcome.folder)
    for task in sweep.tasks:
        print(table_of(rows[rows["task"] == task], sweep.planners).as_markdown())


def table_of(rows: pd.DataFrame, planners: Sequence[str]) -> Table:
    """Return one task's table, with a line for each planner and a column for each capacity."""
    header = [f"On {rows['task'].iloc[0]}"]
    columns = [[*planners, "the teams' bound"]]
    for capacity, group in rows.groupby("capacity"):
        header.append("One team of all" if capacity >= group["n_agents"].max() else f"L = {capacity}")
        shares = group["value"] / group["optimal_value"]
        by_planner = [spread(shares[group["planner"] == planner]) for planner in planners]
        columns.append([*by_planner, spread(group["teams_bound"] / group["optimal_value"])])
    return Table(header, list(zip(*columns, strict=True)))


def spread(shares: pd.Series) -> str:
    """Write percentages: the median, and the range if there is one."""
    median, low, high = (round(100 * share) for share in (shares.median(), shares.min(), shares.max()))
    return f"{median}" if low == high else f"{median} ({low} to {high})"


if __name__ == "__main__":
    main()
