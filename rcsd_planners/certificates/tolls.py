"""Penalties as tolls. If k agents of a group stand in a *zone* where any two of them lose at least c, they lose

    c k (k - 1) / 2  >=  c (m k - refund(m)),      refund(m) = the most that m k - k (k - 1) / 2 can be,

for any toll m >= 0. The zones of a rule do not overlap, and the groups together charge no pair more than its weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.model.rules import PairRule, PairRules
from rcsd_planners.bellman.single_agent_solver import Visits

_MOST_TOLLS = 2_000_000  # in all
_MOST_GROUPS = 32  # for one rule
_MOMENTUM = 0.9


@dataclass
class TollGroup:
    """Agents of whom any two lose `weight * depth[z]` in zone z. `zone` is by event, and -1 outside them all."""

    members: Ints
    weight: float
    zone: Ints
    depth: Floats
    tolls: Floats
    velocity: Floats


class Tolls:
    """Events are counted by `numbers`, and there are `steps` rows, the last for all later steps."""

    def __init__(self, penalties: PairRules, n_agents: int, numbers: Ints, steps: int) -> None:
        self._n_events = int(numbers.max()) + 1
        self._steps = steps
        room = _MOST_TOLLS
        self.groups: list[TollGroup] = []
        for rule in sorted(penalties, key=lambda rule: rule.weights.sum()):
            zone, depth = _zones(rule._replace(rows=numbers[rule.rows], columns=numbers[rule.columns]), self._n_events)
            most = min(_MOST_GROUPS, room // (steps * self._n_events) + (not self.groups)) if len(depth) else 0
            for members, weight in _groups(rule, n_agents, most):
                tolls = np.zeros((len(depth), steps))
                self.groups.append(TollGroup(members, weight, zone, depth, tolls, velocity=np.zeros_like(tolls)))
                room -= steps * self._n_events
        self._of_agent = [[k for k, group in enumerate(self.groups) if i in group.members] for i in range(n_agents)]
        self.publish()

    def publish(self) -> None:
        """Set what each event costs from the tolls."""
        padded = (np.vstack([g.weight * g.depth[:, None] * g.tolls, np.zeros(self._steps)]) for g in self.groups)
        self._charges = [charge[group.zone] for charge, group in zip(padded, self.groups, strict=True)]

    def charge(self, agent: int, bonus: Floats) -> None:
        """Take an agent's tolls off its bonus, (events, steps)."""
        for k in self._of_agent[agent]:
            bonus -= self._charges[k]

    def refunds(self) -> Floats:
        """Return what is given back at each step."""
        total = np.zeros(self._steps)
        for group in self.groups:
            crowd = _break_even(group)
            total += group.weight * group.depth @ (group.tolls * crowd - crowd * (crowd - 1) / 2)
        return total

    def improve(self, rate: float, visits: list[Visits]) -> None:
        """Raise the tolls where more agents come than they allow for."""
        for group in self.groups:
            crowd = self._crowd(group, visits)
            group.velocity += (1 - _MOMENTUM) * (crowd - _break_even(group) - group.velocity)
            np.clip(group.tolls + rate * group.velocity, 0, len(group.members) - 1, out=group.tolls)
        self.publish()

    def _crowd(self, group: TollGroup, visits: list[Visits]) -> Floats:
        """Return the members expected in each zone at each step."""
        crowd = np.zeros((len(group.depth) + 1, self._steps))  # The last row takes those outside every zone.
        for member in group.members:
            visited = visits[member]
            np.add.at(crowd, (group.zone[visited.event], visited.step), visited.chance)
        return crowd[:-1]


def _break_even(group: TollGroup) -> Floats:
    """Return the number of agents at which each toll's refund is reached."""
    return np.minimum(np.floor(group.tolls) + 1, len(group.members))


def _zones(rule: PairRule, n_events: int) -> tuple[Ints, Floats]:
    """Grow zones greedily, so that any two events in one, in either order, have an entry of at least its depth."""
    table = rule.table(n_events)
    table = sparse.csr_array(table.minimum(table.T))
    diagonal = table.diagonal()
    zone = np.full(n_events, -1)
    depth: list[float] = []
    ends = table.indptr.tolist()
    columns = table.indices.tolist()
    values = table.data.tolist()

    def at_least(event: int, least: float) -> set[int]:
        return {columns[at] for at in range(ends[event], ends[event + 1]) if values[at] >= least}

    for first in np.flatnonzero(diagonal).tolist():
        if zone[first] < 0:
            candidates = at_least(first, diagonal[first])
            for event in [first, *sorted(candidates)]:
                if event in candidates and zone[event] < 0 and diagonal[event] == diagonal[first]:
                    zone[event] = len(depth)
                    candidates &= at_least(event, diagonal[first])
            depth.append(diagonal[first])
    return zone, np.array(depth)


def _groups(rule: PairRule, n_agents: int, most: int) -> list[tuple[Ints, float]]:
    """Peel groups off the pairs' weights, each time the one that takes most of what is left."""
    left = np.zeros((n_agents, n_agents))
    left[rule.earners, rule.partners] = -rule.weights
    left = left + left.T
    groups: list[tuple[Ints, float]] = []
    while len(groups) < most and left.max() > 0:
        members, weights = [int(left.sum(axis=1).argmax())], [np.inf]
        weakest = left[members[0]].copy()  # each agent's lightest pair with a member; 0 for the members themselves
        while weakest.max() > 0:
            members.append(int(weakest.argmax()))
            weights.append(min(weights[-1], weakest.max()))
            weakest = np.minimum(weakest, left[members[-1]])
        size = max(range(2, len(members) + 1), key=lambda size: weights[size - 1] * size * (size - 1))
        chosen = np.array(members[:size])
        left[np.ix_(chosen, chosen)] -= weights[size - 1] * (1 - np.eye(size))
        groups.append((chosen, weights[size - 1]))
    return groups
