"""Plot the proved gap of `best_response` against the number of agents."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import rcsd_planners as rp

SIZES = [5, 8, 12, 20, 35, 60, 100, 200]
FLOORS = {
    "grid_large: meetings on 7 x 7 cells": ("grid_large", {}),
    "errands: penalties of 0.1 on 21 x 21 cells": ("errands", {"width": 21, "height": 21, "penalty": 0.1}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("runs/gaps"))
    flags = parser.parse_args()
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for label, (task, parameters) in FLOORS.items():
        settings = parameters | {"n_agents": SIZES}
        sweep = rp.Sweep(task, range(flags.seeds), 1, planners="best_response", parameters=settings, optimum=False)
        with rp.show_progress():
            rows = rp.read_sweep(rp.run_sweep(sweep, flags.out / task, workers=2).folder)
        shares = (rows["gap"] / rows["upper_bound"]).groupby(rows["n_agents"]).agg(["min", "median", "max"])
        print(label, shares.round(3), sep="\n")
        axes.plot(shares.index, shares["median"], marker="o", label=label)
        axes.fill_between(shares.index, shares["min"], shares["max"], alpha=0.2)
    axes.set(xscale="log", xlabel="agents", ylabel="gap / upper bound (median and range)", ylim=(0, None))
    axes.set_xticks(SIZES, map(str, SIZES))
    axes.minorticks_off()
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.legend(frameon=False)
    figure.savefig(flags.out / "gaps.png", dpi=100)


if __name__ == "__main__":
    main()
