"""The paper's checks of its theorems on small finite MDPs. The fixtures are ours, in the paper's numbers."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

import rcsd_planners as rp
from experiments import boundary_cases
from experiments.findings import ExperimentSettings, Finding, check
from flat_mdp import FlatMDP
from instances import signed_model
from rcsd_envs import FactoredMDP, Teams

APART = ((0,), (1,))
HORIZON = 6


def run(settings: ExperimentSettings) -> Iterator[Finding]:
    yield from reachability()
    yield from fixed_policies(settings.count(8, 1), settings.count(40, 8))
    yield from factorization(settings.count(6, 1))
    yield from boundary_cases.witnesses()
    yield from boundary_cases.counterexamples()


def reachability() -> Iterator[Finding]:
    """Follow every action sequence of two agents on a line, and see when they can first be in range."""
    times = []
    earliness = []
    affinities = []
    transitions = 0
    states = 0
    for width, reach, *speeds in itertools.product(range(2, 6), range(3), (0, 1), (0, 1)):
        model = _line(width, reach, speeds)
        flat = FlatMDP(model)
        for index, start in enumerate(np.ndindex(model.n_states)):
            reached = [np.array([index])]
            for _ in range(HORIZON):
                successors = flat.kernel[(reached[-1][:, None] * flat.n_actions + range(flat.n_actions)).ravel()]
                reached.append(np.unique(successors.indices))
                transitions += successors.nnz
            states += sum(map(len, reached))
            times.append(rp.contact_times(model, start)[0, 1])
            earliness.append(any(flat.reward[now].any() for t, now in enumerate(reached) if t < times[-1]))
            affinities.append(rp.affinity(model, start)[0, 1])
    never = np.isinf(times)
    yield Finding("Reachability settings", "648", len(times))
    yield Finding("Transitions expanded", "124,380", transitions)
    yield Finding("Reachable states checked", "23,268", states)
    yield Finding("Settings with infinite contact time", "68", int(never.sum()))
    yield check("Of those, with nonzero affinity", "0 of 68", np.array(affinities)[never])
    yield check("Contacts before the contact time", "0 of 648", earliness)


def fixed_policies(tables: int, stochastic: int) -> Iterator[Finding]:
    excesses: dict[str, list[float]] = {"fixed": [], "randomized": [], "extremal": []}
    disagreements = []
    for seed in range(tables + stochastic):
        slip, rng = seed >= tables, np.random.default_rng(seed)
        model = signed_model(seed, (3, 3) if slip else (2, 2), (2, 2), slip)
        whole = FlatMDP(model)
        cut = FlatMDP(model.cut(APART))
        bounds = _certificates(model, APART)
        every_choice = np.eye(4)[list(itertools.product(range(4), repeat=4))]
        for table in rng.dirichlet(np.ones(4), (5, whole.size)) if slip else every_choice:
            values, cut_values = whole.values(table), cut.values(table)
            excesses["randomized" if slip else "fixed"].append((np.abs(values - cut_values) - bounds).max())
            ours = rp.evaluate(model, rp.Policy.from_probabilities(model, table), APART)
            disagreements.append(
                max(abs(values[whole.start] - ours.value), abs(cut_values[cut.start] - ours.cut_value))
            )
        extremes = [whole.optimal_values(sign * (whole.reward - cut.reward)) for sign in (1, -1)]
        excesses["extremal"].append((np.array(extremes) - bounds).max())
    yield check("Deterministic policies whose value moves by more than B", "0 of 2,048", excesses["fixed"])
    yield check("Randomized policies, the same", "0 of 200", excesses["randomized"])
    yield check("Instances where the extremal oracle exceeds B", "0", excesses["extremal"])
    yield check("Our values that differ from a linear solve", "", disagreements)


def factorization(fixtures: int) -> Iterator[Finding]:
    differences = []
    excesses = []
    residuals = []
    for seed, n_states in itertools.product(range(fixtures), [(3, 3), (3, 3, 3), (2, 2, 2, 2)]):
        model = signed_model(seed, n_states, [2] * len(n_states))
        whole = FlatMDP(model)
        best = whole.optimal_values()
        residuals.append(np.abs(whole.action_values(best).max(axis=1) - best).max())
        for teams in rp.partitions(model.n_agents, 2):
            cut = FlatMDP(model.cut(teams))
            actions = whole.actions_of(rp.solve(model, teams=teams).policy)
            differences.append(np.abs(cut.optimal_values() - cut.values(actions)))
            excesses.append(best - whole.values(actions) - 2 * _certificates(model, teams))
    yield Finding("Partitions of the optimization fixtures", "96", len(excesses))
    yield check("States where the teams' product is not cut-optimal", "0 of 1,716", np.concatenate(differences))
    yield check("States where regret exceeds 2B", "0 of 1,716", np.concatenate(excesses))
    yield Finding("Largest Bellman residual", "1.42e-14", max(residuals))


def _certificates(model: FactoredMDP, teams: Teams) -> Any:
    return np.array([rp.certificate(model.with_start(state), teams) for state in np.ndindex(model.n_states)])


def _line(width: int, reach: int, speeds: list[int]) -> FactoredMDP:
    cells = np.arange(width)
    kernels = [np.eye(width)[np.clip(cells[:, None] + range(-v, v + 1), 0, width - 1)] for v in speeds]
    close = np.abs(cells[:, None] - cells) <= reach
    reward = np.broadcast_to(close[:, None, :, None], kernels[0].shape[:2] + kernels[1].shape[:2])
    unpaid = [np.zeros(kernel.shape[:2]) for kernel in kernels]
    return FactoredMDP.from_arrays(
        kernels, unpaid, {(0, 1): reward}, positions=[cells] * 2, start=(0, 0), gamma=0.9, speeds=speeds, ranges=reach
    )
