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

Solvers = dict[str, Callable[[], float]]
TOLERANCE, SEEDS = 1e-9, range(1, 6)


def rows(maps: Path | None) -> Iterator[Row]:
    for task in ("corridor", "grid_small"):
        times, _ = in_fresh_process(_race, task, [_ours, _quantecon], SEEDS)
        ours = times.pop("rcsd")
        _, memory = in_fresh_process(_race, task, [_ours], SEEDS[:1])
        yield Row(f"{task}: rcsd", f"{ours * 1000:.1f} ms, {memory:.2f} GB")
        _, memory = in_fresh_process(_race, task, [_quantecon], SEEDS[:1])
        name = min(times, key=times.__getitem__)
        measured = f"{times[name] * 1000:.0f} ms, {memory:.2f} GB: {times[name] / ours:.1f} times ours"
        yield Row(f"{task}: QuantEcon's fastest, {name}", measured, "15 times", times[name] >= 15 * ours)
        times, memory = in_fresh_process(_race, task, [_ours, _mdpsolver], SEEDS[:1])
        theirs = times["mdpsolver"]
        measured = f"{theirs * 1000:.0f} ms, {memory:.2f} GB: {theirs / times['rcsd']:.1f} times ours"
        yield Row(f"{task}: mdpsolver, one instance", measured)


def _race(task: str, entrants: list[Callable[[Any], Solvers]], seeds: range) -> dict[str, float]:
    """Return each solver's median time. They take turns on each instance, and each answer is checked against ours."""
    small = rcsd_envs.make_model(task).restrict((0, 1, 2))
    for entrant in entrants:  # Compile, or load what is compiled.
        for solve in entrant(small).values():
            solve()
    times = defaultdict(list)
    for seed, entrant in itertools.product(seeds, entrants):
        expected = rp.optimum(rcsd_envs.make_model(task, seed)).value
        for name, solve in entrant(rcsd_envs.make_model(task, seed)).items():
            value, seconds = timed(solve)
            if abs(value - expected) > 1e-7:
                raise ArithmeticError(f"{task}, seed {seed}: {name} finds {value}, and rcsd {expected}")
            times[name].append(seconds)
    return {name: median(own) for name, own in times.items()}


def _ours(model: rcsd_envs.FactoredMDP) -> Solvers:
    return {"rcsd": lambda: rp.optimum(model).value}


def _quantecon(model: rcsd_envs.FactoredMDP) -> Solvers:
    from quantecon.markov import DiscreteDP

    flat = FlatMDP(model)
    states, actions = np.divmod(np.arange(flat.reward.size), flat.n_actions)
    problem = DiscreteDP(flat.reward.ravel(), flat.kernel, flat.gamma, states, actions)

    def method(name: str, **options: Any) -> Callable[[], float]:
        return lambda: problem.solve(name, epsilon=TOLERANCE, **options).v[flat.start]

    # Policy iteration cycles among tied actions, at the right value; the cap spares it that.
    return {
        "value iteration": method("vi"),
        "policy iteration": method("pi", max_iter=12),
        **{f"modified policy iteration (k = {k})": method("mpi", k=k) for k in (20, 80)},
    }


def _mdpsolver(model: rcsd_envs.FactoredMDP) -> Solvers:
    import mdpsolver

    flat, solver = FlatMDP(model), mdpsolver.model()

    def nested(entries: Any) -> list[Any]:
        listed, ends = entries.tolist(), flat.kernel.indptr.tolist()
        by_row = [listed[low:high] for low, high in itertools.pairwise(ends)]
        return [by_row[first : first + flat.n_actions] for first in range(0, len(by_row), flat.n_actions)]

    chances, successors = nested(flat.kernel.data), nested(flat.kernel.indices)
    solver.mdp(flat.gamma, flat.reward.tolist(), tranMatProbs=chances, tranMatColumns=successors)

    def solve() -> float:
        solver.solve(tolerance=TOLERANCE)
        return solver.getValue(flat.start)

    return {"mdpsolver": solve}
