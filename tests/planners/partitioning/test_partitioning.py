import itertools
from fractions import Fraction

import numpy as np
import pytest

import rcsd_planners as rp
from instances import scaling_weights
from rcsd_envs import RcsdError, TooLargeError
from rcsd_planners.partitioning import set_partitioning, subsets

KINDS = {
    "random": lambda rng, n: rng.random((n, n)),
    "sparse": lambda rng, n: rng.random((n, n)) * (rng.random((n, n)) < 0.25),
    "tied": lambda rng, n: rng.integers(0, 3, (n, n)) * 1.0,
    "zero": lambda rng, n: np.zeros((n, n)),
    "tiny": lambda rng, n: rng.random((n, n)) * 1e-7,
}
SIZES = [(1, 1), (2, 5), (5, 1), (5, 2), (6, 3), (7, 2), (7, 3), (8, 3), (7, 4), (8, 4)]


def weights_of(kind, n, seed):
    upper = np.triu(KINDS[kind](np.random.default_rng([n, seed]), n), 1)
    return upper + upper.T


def all_partitions(agents):
    if not agents:
        yield ()
        return
    for rest in all_partitions(agents[1:]):
        yield ((agents[0],), *rest)
        for k, team in enumerate(rest):
            yield ((agents[0], *team), *rest[:k], *rest[k + 1 :])


def feasible(n, capacity, full):
    listed = [teams for teams in all_partitions(tuple(range(n))) if max(map(len, teams)) <= capacity]
    return sorted(tuple(sorted(teams)) for teams in listed if not full or sum(len(t) < capacity for t in teams) <= 1)


def kept(weights, teams):
    return sum(weights[pair] for team in teams for pair in itertools.combinations(team, 2))


def papers_choice(weights, candidates):
    best = max(kept(weights, teams) for teams in candidates)
    tied = [teams for teams in candidates if kept(weights, teams) >= best - 1e-12]
    return min(tied, key=lambda teams: (-sum(len(team) * (len(team) - 1) for team in teams), teams))


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize(("n", "capacity"), SIZES)
def test_exact_solvers_match_brute_force(n, capacity, full):
    candidates = feasible(n, capacity, full)
    assert rp.partitions(n, capacity, full=full) == candidates
    for kind, seed in itertools.product(KINDS, range(3)):
        weights = weights_of(kind, n, seed)
        best = papers_choice(weights, candidates)
        for solver in ("dp", "exact", "mip"):
            result = rp.partition(weights, capacity, solver, full=full)
            assert result.optimal
            assert result.cut == pytest.approx(weights.sum() / 2 - kept(weights, best), rel=1e-9, abs=1e-20)
            assert result.teams == best or solver == "mip"


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "capacity"), [(14, 3), (15, 4), (17, 5)])
def test_the_mip_matches_the_subset_program_from_a_poor_start(n, capacity, kind, full, monkeypatch):
    def in_order(weights, capacity, full, seed):
        return tuple(tuple(range(first, min(first + capacity, n))) for first in range(0, n, capacity))

    monkeypatch.setattr(set_partitioning, "local_search", in_order)
    weights = weights_of(kind, n, 0)
    found, best = (rp.partition(weights, capacity, solver, full=full) for solver in ("mip", "dp"))
    assert found.optimal
    assert found.cut == pytest.approx(best.cut, rel=1e-9, abs=1e-20)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_matching_and_mip_agree_on_pairs(kind, full):
    weights = weights_of(kind, 31, 0)
    matched, solved = (rp.partition(weights, 2, solver, full=full) for solver in ("exact", "mip"))
    assert matched.optimal
    assert matched.cut == pytest.approx(solved.cut, rel=1e-9, abs=1e-20)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize(("n", "capacity"), [(7, 2), (7, 3), (8, 3), (8, 4)])
def test_set_partitioning_of_signed_worths_matches_brute_force(n, capacity, full):
    candidates = feasible(n, capacity, full)
    for seed in range(6):
        rng = np.random.default_rng(seed)
        worths = {team: rng.normal(seed - 3) for team in sorted({team for teams in candidates for team in teams})}
        best = max(candidates, key=lambda teams, worths=worths: sum(map(worths.get, teams)))
        assert set_partitioning.best_of_listed(worths, n, capacity, full) == best


def test_equal_weights_with_a_remainder_need_no_search():
    result = rp.partition(np.full((50, 50), 0.1), 4, time_limit=0)
    assert (result.optimal, result.cut) == (True, pytest.approx(0.1 * (50 * 49 / 2 - 12 * 6 - 1)))


@pytest.mark.parametrize("kind", KINDS)
def test_greedy_is_the_papers_ties_included(kind):
    for n, capacity, seed in itertools.product((6, 9, 12), (2, 3, 4, 5), range(5)):
        weights, teams = weights_of(kind, n, seed), tuple((i,) for i in range(n))
        while merges := [
            tuple(sorted({*teams, tuple(sorted(a + b))} - {a, b}))
            for a, b in itertools.combinations(teams, 2)
            if len(a + b) <= capacity and weights[np.ix_(a, b)].sum() > 0
        ]:
            teams = papers_choice(weights, merges)
        assert rp.partition(weights, capacity, "greedy").teams == teams


def test_mnm_sum_stops_at_a_perfect_matching_and_otherwise_grows_by_summed_weights():
    weights = weights_of("random", 12, 0)
    assert rp.partition(weights, 4, "mnm_sum").teams == rp.partition(weights, 2, "dp").teams
    weights = np.zeros((5, 5))
    weights[[0, 2, 0, 1, 2], [1, 3, 4, 4, 4]] = 9, 9, 2, 2, 3
    assert rp.partition(weights + weights.T, 3, "mnm_sum").teams == ((0, 1, 4), (2, 3))


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_local_search_is_seeded_and_never_worse_than_greedy(kind, full):
    weights = weights_of(kind, 14, 1)
    greedy, one, again, best = (
        rp.partition(weights, 4, name, full=full, seed=3) for name in ("greedy", "local_search", "local_search", "dp")
    )
    assert one == again
    assert one.lower_bound - 1e-12 <= best.cut <= one.cut + 1e-12 <= greedy.cut + 2e-12


def test_a_time_limit_gives_teams_and_a_valid_bound():
    weights = scaling_weights(40, 0).rcsd
    best, hurried = rp.partition(weights, 4), rp.partition(weights, 4, time_limit=0)
    assert (best.optimal, hurried.optimal) == (True, False)
    assert hurried.lower_bound <= best.cut <= hurried.cut + 1e-9


@pytest.mark.parametrize(
    ("weights", "capacity", "message"),
    [
        ([[0, np.nan], [np.nan, 0]], 2, "finite"),
        ([[0, -1], [-1, 0]], 2, "not negative"),
        ([[0, 1], [2, 0]], 2, "symmetric"),
        ([[0, 1, 2]], 2, "square"),
        ([[0, 1], [1, 0]], 0, "capacity"),
    ],
)
def test_bad_input(weights, capacity, message):
    with pytest.raises(RcsdError, match=message):
        rp.partition(weights, capacity)


def test_oversized_enumerations_are_refused():
    with pytest.raises(TooLargeError, match="local_search"):
        rp.partition(np.ones((40, 40)), 4, "dp")
    with pytest.raises(TooLargeError, match="limit of 100,000"):
        rp.partitions(30, 3)


def wide_weights(n, seed):
    """Magnitudes from 1e-6 to 1e12: spread evenly, or a few huge weights among small ones."""
    rng = np.random.default_rng([n, seed])
    small = rng.integers(1, 10, (n, n)) * 10.0 ** rng.choice([-6, 0])
    huge = np.where(rng.random((n, n)) < rng.choice([0.05, 0.3]), 10.0 ** rng.integers(8, 13), small)
    upper = np.triu(huge if seed % 2 else 10 ** rng.uniform(-6, 12, (n, n)), 1)
    return upper + upper.T


def exact_cut(weights, teams):
    return sum(Fraction(weights[i, j]) for one, two in itertools.combinations(teams, 2) for i in one for j in two)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize(("n", "capacity"), [(6, 2), (7, 2), (7, 3), (7, 4)])
def test_claims_hold_for_any_spread_of_magnitudes(n, capacity, full):
    candidates = feasible(n, capacity, full)
    for seed in range(12):
        weights = wide_weights(n, seed)
        best = float(min(exact_cut(weights, teams) for teams in candidates))
        slack = max(min(1e-12 * best, 1e-6), 1e-14 * best)
        for solver in ("exact", "dp", "mip", "greedy", "mnm_sum", "local_search"):
            result = rp.partition(weights, capacity, solver, full=full)
            assert result.lower_bound <= best + slack
            assert result.optimal or solver not in ("exact", "dp", "mip")
            assert not result.optimal or exact_cut(weights, result.teams) <= best + slack


@pytest.mark.parametrize("capacity", [2, 3])
def test_the_mip_and_the_matching_are_honest_without_the_subset_program(capacity, monkeypatch):
    best = [rp.partition(wide_weights(12, seed), capacity, "dp") for seed in range(30)]
    monkeypatch.setattr(subsets, "is_quick", lambda *size: False)
    monkeypatch.setattr(set_partitioning, "local_search", lambda *problem: rp.partitions(12, 1)[0])
    found = [rp.partition(wide_weights(12, seed), capacity) for seed in range(30)]
    for ours, known in zip(found, best, strict=True):
        assert ours.lower_bound <= known.cut * (1 + 1e-14) + 1e-6 * min(1, 1e-6 * known.cut)
        assert ours.cut <= known.cut * (1 + 1e-10)
    assert sum(result.optimal for result in found) >= 15


def test_one_huge_weight_keeps_a_pair_together_and_hides_nothing():
    weights = np.round(9 * weights_of("random", 24, 0))
    weights[0, 1] = weights[1, 0] = 1e3
    modest = rp.partition(weights, 3, "mip")
    weights[0, 1] = weights[1, 0] = 1e12
    huge = rp.partition(weights, 3, "mip")
    assert (huge.cut, huge.lower_bound, huge.optimal) == (modest.cut, modest.cut, True)


@pytest.mark.filterwarnings("ignore:these teams are not proved")
@pytest.mark.parametrize("module", [subsets, set_partitioning])
def test_listed_worths_of_any_magnitude(module):
    candidates = feasible(7, 3, False)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        listed = sorted({team for teams in candidates for team in teams})
        worths = {team: rng.normal() + 1e10 * (team[:2] == (0, 1)) - 1e12 * (rng.random() < 0.1) for team in listed}
        best = max(sum(Fraction(worths[team]) for team in teams) for teams in candidates)
        assert best - sum(Fraction(worths[team]) for team in module.best_of_listed(worths, 7, 3, False)) < 1e-3
