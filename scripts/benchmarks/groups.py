"""Exact answers for many agents in independent groups, beside the flat solver on the same groups."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

import rcsd_envs
import rcsd_planners as rp
from benchmarks.environments import batch_speed
from benchmarks.measuring import Row, in_fresh_process, timed
from flat_mdp import FlatMDP

COPIES = 256
ROUNDS = 7


def rows(maps: Path | None) -> Iterator[Row]:
    yield (
        "Agents",
        "Crew",
        "Teams, plan and exact regret",
        "Optimum",
        "The flat solver, crew by crew",
        "`record_regret`",
    )
    for n_agents, crew_size in ((128, 2), (128, 3), (128, 4), (1000, 2), (1000, 3)):
        solving, _ = in_fresh_process(_solve, n_agents, crew_size)
        (value, seconds), peak = in_fresh_process(_optimum, n_agents, crew_size)
        peer = _flat(n_agents, value) if crew_size == 2 else ""
        kept = _speed_kept(crew_size) if n_agents == 128 else ""
        yield f"{n_agents:,}", str(crew_size), f"{solving:.1f} s", f"{seconds:.1f} s, {peak:.2f} GB", peer, kept


def _crews(n_agents: int, crew_size: int) -> rcsd_envs.FactoredMDP:
    return rcsd_envs.make_model("crews", n_agents=n_agents, crew_size=crew_size)


def _solve(n_agents: int, crew_size: int) -> float:
    solution, seconds = timed(lambda: rp.solve(_crews(n_agents, crew_size), crew_size))
    if solution.regret != 0:
        raise RuntimeError(f"the selector's teams have the regret {solution.regret}")
    return seconds


def _optimum(n_agents: int, crew_size: int) -> tuple[float, float]:
    return timed(lambda: rp.optimum(_crews(n_agents, crew_size)).value)


def _flat(n_agents: int, ours: float) -> str:
    model = _crews(n_agents, 2)
    flats = (FlatMDP(model.restrict(crew)) for crew in model.components)
    value, seconds = timed(lambda: sum(flat.optimal_values()[flat.start] for flat in flats))
    if abs(value - ours) > 1e-6:
        raise RuntimeError(f"the flat solver finds {value}, and we find {ours}")
    return f"{seconds:.1f} s"


def _speed_kept(crew_size: int) -> str:
    model = _crews(128, crew_size)
    both = [rcsd_envs.batched_env(model, COPIES, record_regret=switch) for switch in (False, True)]
    plain, recording = map(median, zip(*([batch_speed(env, 30) for env in both] for _ in range(ROUNDS)), strict=True))
    return f"{recording / plain:.0%} of {plain:,.0f} steps/s"
