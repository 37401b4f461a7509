"""Plot learners' shares of the exact optimum on `crews`, against the number of agents.

Each finished training is stored, so a run that was stopped goes on where it was.
"""

import argparse
import itertools
import json
from pathlib import Path
from typing import Any, NamedTuple

import loky
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.formats.atomic import write_text

IDLE, LONE_BOUND = "idle", "bound for lone agents"
AGENTS_PER_UPDATE = {"ppo": 640, "mappo": 640, "qmix": 320}  # copies times agents
AGENTS_PER_MINIBATCH = 2048
AGENT_EPISODES = 16_384  # for a network that sees everyone, whose table would not fit


class Setting(NamedTuple):
    algorithm: str
    sees_only_crew: bool
    reward: str


SETTINGS = {
    "ppo: sees its crew, shares its reward": Setting("ppo", True, "cut"),
    "ppo: sees its crew, shares everyone's": Setting("ppo", True, "true"),
    "ppo: sees and shares everyone's": Setting("ppo", False, "true"),
    "mappo: sees and shares everyone's": Setting("mappo", False, "true"),
    "qmix: sees and shares everyone's": Setting("qmix", False, "true"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[4, 16, 64])
    parser.add_argument("--instances", type=int, default=3)
    parser.add_argument("--agent-steps", type=int, default=1_200_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("runs/crews"))
    flags = parser.parse_args()
    flags.out.mkdir(parents=True, exist_ok=True)
    cases = itertools.product(range(1, flags.instances + 1), flags.sizes, [*SETTINGS, LONE_BOUND, IDLE])
    with loky.ProcessPoolExecutor(flags.workers, env={"NUMBA_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}) as pool:
        jobs = [pool.submit(stored_row, flags.out, flags.agent_steps, *case) for case in cases]
        rows = pd.DataFrame([job.result() for job in jobs])
    shares = rows.groupby(["method", "n_agents"], sort=False)["share"].agg(["min", "median", "max"])
    print(shares.round(3).to_string(), f"Sampled shares are within {rows['margin'].max():.3f}, at 95%.", sep="\n")
    draw(shares, flags.sizes).savefig(flags.out / "crews_by_size.png", dpi=100)


def stored_row(folder: Path, agent_steps: int, seed: int, n_agents: int, method: str) -> dict[str, object]:
    name = "".join(filter(str.isalnum, method))
    path = folder / f"{name}-{n_agents}-{seed}-{agent_steps}.json"
    if not path.exists():
        model = rcsd_envs.make_model("crews", seed, n_agents=n_agents)
        share, margin = np.divide(value_of(method, model, agent_steps), rp.optimum(model).value)
        write_text(path, json.dumps({"method": method, "n_agents": n_agents, "share": share, "margin": margin}))
    return json.loads(path.read_text())


def value_of(method: str, model: rcsd_envs.FactoredMDP, agent_steps: int) -> tuple[float, float]:
    """Return a value, and how far its interval reaches if it is sampled."""
    if method == IDLE:
        return rp.solve(model, 1, planner="idle").value, 0
    if method == LONE_BOUND:
        return rp.upper_bound(model, capacity=1), 0
    setting, n_agents = SETTINGS[method], model.n_agents
    teams = model.components if setting.sees_only_crew else None
    copies = max(1, AGENTS_PER_UPDATE[setting.algorithm] // n_agents)
    minibatch = max(1, min(25 * copies, AGENTS_PER_MINIBATCH // n_agents))
    steps = agent_steps // n_agents
    learner = rp.train(
        model, teams, setting.algorithm, steps=steps, copies=copies, minibatch=minibatch, reward=setting.reward
    )
    if teams is not None:
        return rp.evaluate(model, learner.policy(model, teams)).value, 0

    def step(seen: Floats, memory: None) -> tuple[Ints, None]:
        return learner.greedy(seen.reshape(-1, seen.shape[2])).reshape(seen.shape[:2]), None

    env = rcsd_envs.parallel_env(model, observation="ego")
    estimate = rp.rollout(env, rp.Recurrent(step), max(2, AGENT_EPISODES // n_agents))
    return estimate.value, max(estimate.high - estimate.value, estimate.value - estimate.low)


def draw(shares: pd.DataFrame, sizes: list[int]) -> Figure:
    figure = Figure(figsize=(8.6, 4), layout="constrained")
    axes = figure.subplots()
    references = {LONE_BOUND: {"color": "black", "linestyle": "--"}, IDLE: {"color": "grey", "linestyle": ":"}}
    for method in [*SETTINGS, *references]:
        curve = shares.loc[method]
        style: dict[str, Any] = references.get(method, {"marker": "o"})
        (line,) = axes.plot(curve.index, curve["median"], label=method, **style)
        axes.fill_between(curve.index, curve["min"], curve["max"], color=line.get_color(), alpha=0.12, linewidth=0)
    axes.set(xscale="log", xlabel="agents, in crews of two", ylabel="share of the optimum (median and range)")
    axes.set_ylim(min(0, shares["min"].min()), 1)
    axes.set_xticks(sizes, map(str, sizes))
    axes.minorticks_off()
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(loc="outside right center", frameon=False)
    return figure


if __name__ == "__main__":
    main()
