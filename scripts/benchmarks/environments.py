"""Steps per second with random actions, resets included, on one thread, beside the peers' simple_spread."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import rcsd_envs
from benchmarks.measuring import WAREHOUSE, Row, map_task, shuttles, timed

COPIES = 4096
ROUNDS = 7


def rows(maps: Path | None) -> Iterator[Row]:
    yield "Case", "rcsd", "Peer's `simple_spread`", "Ratio"
    yield _beside_vmas()
    yield _beside_mpe2()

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
    rounds = [{case: parallel_speed(env, 1000) for case, env in fleets.items()} for _ in range(ROUNDS)]
    for case in fleets:
        yield case, f"{1e6 / median(rates[case] for rates in rounds):.0f} µs a step", "", ""


def _beside_vmas() -> Row:
    import torch
    import vmas

    torch.set_num_threads(1)
    ours = rcsd_envs.batched_env("calls", COPIES, observation="ego")
    peer = vmas.make_env("simple_spread", COPIES, continuous_actions=False, n_agents=ours.simulation.n_agents, seed=0)
    actions = [peer.get_random_actions() for _ in range(10)]

    def run_peer() -> None:
        peer.reset()
        for step in range(100):
            peer.step(actions[step % 10])

    rates = [(batch_speed(ours, 300, observed=True), 100 * COPIES / timed(run_peer)[1]) for _ in range(ROUNDS)]
    return _compared(f"`calls`, {COPIES:,} copies, with each agent's ego observation", "VMAS", rates)


def _beside_mpe2() -> Row:
    from mpe2.simple_spread.simple_spread import parallel_env

    ours, peer = rcsd_envs.parallel_env("corridor"), parallel_env(N=5, max_cycles=100)
    rates = [(parallel_speed(ours, 20_000), parallel_speed(peer, 500)) for _ in range(ROUNDS)]
    return _compared("`corridor`, one PettingZoo environment", "MPE2", rates)


def _compared(case: str, peer: str, rates: list[tuple[float, float]]) -> Row:
    ours, theirs = map(median, zip(*rates, strict=True))
    return case, f"{ours:,.0f} steps/s", f"{peer}, {theirs:,.0f} steps/s", f"{ours / theirs:.1f}"


def parallel_speed(env: Any, steps: int) -> float:
    actions = [{agent: env.action_space(agent).sample() for agent in env.possible_agents} for _ in range(50)]

    def run() -> None:
        env.reset(seed=0)
        for step in range(steps):
            if not env.agents:
                env.reset()
            env.step(actions[step % 50])

    return steps / timed(run)[1]


def batch_speed(env: Any, steps: int, *, observed: bool = False) -> float:
    actions = [env.action_space.sample() for _ in range(10)]

    def run() -> None:
        env.reset(seed=0)
        for step in range(steps):
            env.step(actions[step % 10])
            if observed:
                env.agent_observations()

    return steps * env.num_envs / timed(run)[1]
