"""The centralized optimum beside two general solvers. Their time excludes building the flat matrices."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import rcsd_envs
import rcsd_planners as rp
from benchmarks.measuring import Row, in_fresh_process, timed
from flat_mdp import FlatMDP
from instances import through_tables

Solvers = dict[str, Callable[[], float]]
Case = tuple[str, dict[str, Any], bool]  # a task, its parameters, and whether it is given as plain tables
TOLERANCE = 1e-9
SEEDS = range(1, 6)
CASES: dict[str, tuple[str, Case]] = {
    "`corridor`": ("absorbing", ("corridor", {}, False)),
    "`grid_small`": ("absorbing", ("grid_small", {}, False)),
    "`errands`": ("recurrent", ("errands", {}, False)),
    "`errands`, through `from_arrays`": ("recurrent", ("errands", {}, True)),
    "`calls`, 3 agents": ("recurrent", ("calls", {"n_agents": 3}, False)),
    "`calls`, 3 agents, through `from_arrays`": ("recurrent", ("calls", {"n_agents": 3}, True)),
}


def rows(maps: Path | None) -> Iterator[Row]:
    yield "Task", "The optimal policy is", "rcsd", "QuantEcon's fastest", "Ratio", "mdpsolver, one instance"
    for label, (kind, case) in CASES.items():
        times, their_memory = in_fresh_process(_race, case, [_ours, _quantecon], SEEDS)
        ours = times.pop("rcsd")
        memory = in_fresh_process(_race, case, [_ours], SEEDS[:1])[1]
        name, third = min(times, key=times.__getitem__), ""
        if not case[2]:
            alone, size = in_fresh_process(_race, case, [_mdpsolver], SEEDS[:1])
            third = _cost(alone["mdpsolver"], size)
        theirs = f"{_cost(times[name], their_memory)} ({name})"
        yield label, kind, _cost(ours, memory), theirs, f"{times[name] / ours:.1f}", third
    times, memory = in_fresh_process(_race, ("calls", {}, False), [_ours], SEEDS)
    yield "`calls`, 4 agents", "recurrent", _cost(times["rcsd"], memory), "", "", ""


def _cost(seconds: float, gigabytes: float) -> str:
    return f"{seconds * 1000:,.{int(seconds < 0.1)}f} ms, {gigabytes:.2f} GB"


def _race(case: Case, entrants: list[Callable[[Any], Solvers]], seeds: range) -> dict[str, float]:
    """Return each solver's median time. They take turns on each instance, and each answer is checked against ours."""
    task, parameters, as_tables = case

    def instance(seed: int) -> rcsd_envs.FactoredMDP:
        model = rcsd_envs.make_model(task, seed, **parameters)
        return through_tables(model) if as_tables else model

    for entrant in entrants:  # Compile, or load what is compiled.
        for solve in entrant(instance(0).restrict((0, 1))).values():
            solve()
    times = defaultdict(list)
    for seed, entrant in itertools.product(seeds, entrants):
        expected = rp.optimum(instance(seed)).value
        for name, solve in entrant(instance(seed)).items():
            value, seconds = timed(solve)
            if abs(value - expected) > 1e-7:
                raise ArithmeticError(f"{task}, seed {seed}: {name} finds {value}, and rcsd {expected}")
            times[name].append(seconds)
    return {name: median(seconds) for name, seconds in times.items()}


def _ours(model: rcsd_envs.FactoredMDP) -> Solvers:
    return {"rcsd": lambda: rp.optimum(model).value}


def _quantecon(model: rcsd_envs.FactoredMDP) -> Solvers:
    from quantecon.markov import DiscreteDP

    flat = FlatMDP(model)
    states, actions = np.divmod(np.arange(flat.reward.size), flat.n_actions)
    problem = DiscreteDP(flat.reward.ravel(), flat.kernel, flat.gamma, states, actions)

    def method(name: str, **options: Any) -> Callable[[], float]:
        return lambda: problem.solve(name, epsilon=TOLERANCE, **options).v[flat.start]

    methods = {f"MPI, k = {k}": method("mpi", k=k) for k in (20, 40, 80)}
    if all(model.kernel(i).nnz == model.local_reward(i).size for i in range(model.n_agents)):
        # These two come close only where moves are deterministic. The cap stops cycles among tied actions.
        methods |= {"VI": method("vi"), "PI": method("pi", max_iter=12)}
    return methods


def _mdpsolver(model: rcsd_envs.FactoredMDP) -> Solvers:
    import mdpsolver

    flat, solver = FlatMDP(model), mdpsolver.model()

    def nested(entries: Any) -> list[Any]:
        listed, ends = entries.tolist(), flat.kernel.indptr.tolist()
        by_row = [listed[low:high] for low, high in itertools.pairwise(ends)]
        return [by_row[first : first + flat.n_actions] for first in range(0, len(by_row), flat.n_actions)]

    chances = nested(flat.kernel.data)
    successors = nested(flat.kernel.indices)
    solver.mdp(flat.gamma, flat.reward.tolist(), tranMatProbs=chances, tranMatColumns=successors)

    def solve() -> float:
        solver.solve(tolerance=TOLERANCE)
        return solver.getValue(flat.start)

    return {"mdpsolver": solve}
