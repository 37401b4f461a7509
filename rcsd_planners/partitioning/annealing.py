"""Local search by moves and swaps: simulated annealing (Kirkpatrick and others, 1983), then a plain descent.

It starts from the greedy teams. Teams are rows of seats. An empty seat holds agent n, who weighs nothing, so a move is
a swap with it.
"""

from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled_in_place, inlined
from rcsd_envs.model.teams import Teams
from rcsd_planners.partitioning.merging import greedy
from rcsd_planners.partitioning.problem import kept_weight

_STEPS_PER_AGENT = 70_000
_MOST_WORK = 2 * 10**8  # steps times capacity
_HOT = 0.4  # in units of the weight that greedy keeps per agent, over the root of its mates
_COLD = 0.1
_LOG_CHANCES = np.log((np.arange(4096) + 0.5) / 4096)


def local_search(weights: Floats, capacity: int, full: bool, seed: int) -> Teams:
    """Moves and swaps from the greedy teams; seeded, and never worse than greedy."""
    start, n = greedy(weights, capacity, full), len(weights)
    kept = kept_weight(weights, start)
    if len(start) == 1 or kept == 0:
        return start
    first_seats = np.full((len(start) + (0 if full else 1 + len(start) // 10), capacity), n, dtype=np.uint32)
    first_places = np.zeros((n + 1, 2), dtype=np.uint32)
    for row, team in enumerate(start):
        first_seats[row, : len(team)] = team
        first_places[list(team)] = [(row, seat) for seat in range(len(team))]
    near = np.argsort(-weights, axis=1, kind="stable")[:, : min(n - 1, 8 + 6 * capacity)].astype(np.uint32)
    padded, unit = np.pad(weights, (0, 1)), kept / n / np.sqrt(capacity - 1)
    state = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0] | np.uint64(1)
    results = [start]
    for steps in (0, min(_STEPS_PER_AGENT * n, 50 * n**3, _MOST_WORK // capacity)):
        seats, places = first_seats.copy(), first_places.copy()
        _anneal(padded, seats, places, bool(full), near, steps, _HOT * unit, _COLD * unit, state, _LOG_CHANCES)
        _descend(padded, seats, places, bool(full), 1e-10 * unit)
        results.append(tuple(sorted(tuple(sorted(row[row < n].tolist())) for row in seats if row.min() < n)))
    return max(results, key=lambda teams: kept_weight(weights, teams))


@compiled_in_place
def _anneal(
    weights: Floats,
    seats: Ints,
    places: Ints,
    full: bool,
    near: Ints,
    steps: int,
    hot: float,
    cold: float,
    state: Any,
    log_chances: Floats,
) -> None:
    """Propose a swap for each agent in turn, and cool geometrically after each round."""
    n, (n_teams, capacity) = len(near), seats.shape
    heat, cooling = hot, (cold / hot) ** (n / max(steps, n))
    for _ in range(steps // n):
        heat *= cooling
        for agent in range(np.uint32(0), np.uint32(n)):
            state ^= state << np.uint64(13)  # Marsaglia's xorshift, whose 64 bits serve as four draws.
            state ^= state >> np.uint64(7)
            state ^= state << np.uint64(17)
            bits = np.int64(state)
            pick, seat = bits & 0xFFFF, bits >> 16 & 0xFFFF
            if bits >> 32 & 31:  # Mostly, take a seat beside a heavy neighbour, the heavier the likelier.
                neighbour = near[agent, np.uint32(pick * pick * near.shape[1] >> 32)]
                team, seat = np.int64(places[neighbour, 0]), seat * (capacity - 1) >> 16
                seat += seat >= places[neighbour, 1]  # any seat but the neighbour's
            else:
                team, seat = pick * n_teams >> 16, seat * capacity >> 16
            gain = _gain(weights, seats, places, agent, np.uint32(team), np.uint32(seat))
            # Metropolis's rule: accept with the chance exp(gain / heat).
            if (gain > heat * log_chances[bits >> 48 & 4095]) & (team != places[agent, 0]):
                _swap(seats, places, full, agent, team, seat)


@compiled_in_place
def _descend(weights: Floats, seats: Ints, places: Ints, full: bool, least_gain: float) -> None:
    """Make any swap that gains, until none does."""
    improving = True
    while improving:
        improving = False
        for agent in range(len(places) - 1):
            for team in range(len(seats)):
                for seat in range(seats.shape[1]):
                    if team != places[agent, 0] and _gain(weights, seats, places, agent, team, seat) > least_gain:
                        improving |= _swap(seats, places, full, agent, team, seat)


@inlined
def _gain(weights: Floats, seats: Ints, places: Ints, agent: Any, team: Any, seat: Any) -> float:
    """Return the change in kept weight if an agent trades places with whoever has a seat of another team."""
    other, home = seats[team, seat], places[agent, 0]
    gain = -2 * weights[agent, other]
    for place in range(seats.shape[1]):
        old, new = seats[home, place], seats[team, place]
        gain += (weights[agent, new] - weights[agent, old]) + (weights[other, old] - weights[other, new])
    return gain


@inlined
def _swap(seats: Ints, places: Ints, full: bool, agent: Any, team: Any, seat: Any) -> bool:
    """Trade places, unless that would change an equal shape."""
    other = seats[team, seat]
    home = places[agent, 0]
    home_seat = places[agent, 1]
    allowed = not full or other != len(places) - 1
    if allowed:
        seats[home, home_seat], seats[team, seat] = other, agent
        places[other, 0], places[other, 1] = home, home_seat
        places[agent, 0], places[agent, 1] = team, seat
    return allowed
