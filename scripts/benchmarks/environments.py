"""Steps per second with random actions, resets included, beside MPE2's five-agent simple_spread."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium

import rcsd_envs
from benchmarks.measuring import WAREHOUSE, Row, map_task, shuttles, timed

COPIES = 4096
ROUNDS = 7


def rows(maps: Path | None) -> Iterator[Row]:
    from mpe2.simple_spread.simple_spread import parallel_env

    peer = parallel_env(N=5, max_cycles=100)
    corridor = rcsd_envs.parallel_env("corridor")
    batch = gymnasium.make_vec("rcsd/corridor-v0", COPIES)
    rates = [(_parallel(peer, 500), _parallel(corridor, 20_000), batch_speed(batch, 300)) for _ in range(ROUNDS)]
    theirs, single, batched = map(median, zip(*rates, strict=True))
    yield "Case", "rcsd", "MPE2 `simple_spread`", "Ratio"
    for case, ours in (("parallel", single), (f"{COPIES:,} batched copies", batched)):
        yield f"`corridor`, {case}", f"{ours:,.0f} steps/s", f"{theirs:,.0f} steps/s", f"{ours / theirs:,.0f}"

    for task in ("corridor", "grid_small", "errands", "calls"):
        both = [rcsd_envs.batched_env(task, COPIES, record_regret=switch) for switch in (False, True)]
        plain, recording = map(
            median, zip(*([batch_speed(env, 100) for env in both] for _ in range(ROUNDS)), strict=True)
        )
        yield f"`{task}`, batched, with `record_regret`", f"{recording / plain:.0%} of {plain:,.0f} steps/s", "", ""

    for copies in (COPIES, 256):
        both = [rcsd_envs.batched_env("errands", copies, instance_seeds=seeds) for seeds in (None, "0:32")]
        one, many = map(median, zip(*([batch_speed(env, 100) for env in both] for _ in range(ROUNDS)), strict=True))
        yield f"`errands`, {copies:,} copies on 32 instances", f"{many / one:.0%} of {one:,.0f} steps/s", "", ""

    fleets = {
        f"100 agents on {name}": rcsd_envs.parallel_env("map", n_agents=100, **files)
        for name in ("random-32-32-10", WAREHOUSE)
        for files in map_task(maps, name)
    }
    for parameters in shuttles(maps):
        fleets["100 shuttles"] = rcsd_envs.parallel_env("errands", n_agents=100, **parameters)
    rounds = [{case: _parallel(env, 1000) for case, env in fleets.items()} for _ in range(ROUNDS)]
    for case in fleets:
        yield case, f"{1e6 / median(rates[case] for rates in rounds):.0f} µs a step", "", ""


def _parallel(env: Any, steps: int) -> float:
    actions = [{agent: env.action_space(agent).sample() for agent in env.possible_agents} for _ in range(50)]

    def run() -> None:
        env.reset(seed=0)
        for step in range(steps):
            if not env.agents:
                env.reset()
            env.step(actions[step % 50])

    return steps / timed(run)[1]


def batch_speed(env: Any, steps: int) -> float:
    actions = [env.action_space.sample() for _ in range(10)]

    def run() -> None:
        env.reset(seed=0)
        for step in range(steps):
            env.step(actions[step % 10])

    return steps * env.num_envs / timed(run)[1]
