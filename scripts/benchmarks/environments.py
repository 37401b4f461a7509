"""Steps per second with random actions, resets included, beside MPE2's five-agent simple_spread."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium

import rcsd_envs
from benchmarks.measuring import Row, map_task, timed

COPIES, ROUNDS = 4096, 7


def rows(maps: Path | None) -> Iterator[Row]:
    from mpe2.simple_spread.simple_spread import parallel_env

    peer, corridor = parallel_env(N=5, max_cycles=100), rcsd_envs.parallel_env("corridor")
    batch = gymnasium.make_vec("rcsd/corridor-v0", COPIES)
    rates = [(_parallel(peer, 500), _parallel(corridor, 20_000), _batched(batch, 300)) for _ in range(ROUNDS)]
    theirs, single, batched = map(median, zip(*rates, strict=True))
    yield Row("MPE2 simple_spread, 5 agents", f"{theirs:,.0f} steps/s")
    for case, ours, target in (("parallel", single, 15), (f"{COPIES:,} batched copies", batched, 500)):
        measured = f"{ours:,.0f} steps/s: {ours / theirs:,.0f} times MPE2"
        yield Row(f"corridor, {case}", measured, f"{target} times", ours >= target * theirs)

    fleets = [
        rcsd_envs.parallel_env("map", n_agents=100, **files)
        for name in ("random-32-32-10", "warehouse-10-20-10-2-1")
        for files in map_task(maps, name)
    ]
    if fleets:
        rounds = [[_parallel(env, 1000) for env in fleets] for _ in range(ROUNDS)]
        small, large = (1e6 / median(own) for own in zip(*rounds, strict=True))
        few, many = (env.model.n_states[0] for env in fleets)
        measured = f"{small:.0f} µs on {few:,} cells, {large:.0f} µs on {many:,}"
        yield Row("One step of 100 agents", measured, "no growth with the map", large <= 1.25 * small)


def _parallel(env: Any, steps: int) -> float:
    actions = [{agent: env.action_space(agent).sample() for agent in env.possible_agents} for _ in range(50)]

    def run() -> None:
        env.reset(seed=0)
        for step in range(steps):
            if not env.agents:
                env.reset()
            env.step(actions[step % 50])

    return steps / timed(run)[1]


def _batched(env: Any, steps: int) -> float:
    actions = [env.action_space.sample() for _ in range(10)]

    def run() -> None:
        env.reset(seed=0)
        for step in range(steps):
            env.step(actions[step % 10])

    return steps * COPIES / timed(run)[1]
