"""What a sample of episodes may have missed. Their spread says nothing of an event that none of them met.

By the rule of three, an event that none of N episodes met may still have a chance of a few in N. That chance, times
what the event could cost or gain, widens each side of an interval.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.model.factored_mdp import FactoredMDP

_RARE = 1 / 64  # the chance of an action or a move
_FEW_VISITS = 30  # to a state, in all the episodes


class Missed(NamedTuple):
    """How far events that were not sampled could put the true value below the mean, and above it."""

    below: float
    above: float


class RareEvents:
    """Keeps each kind's discounted visits to its states and actions, apart for the actions that were unlikely."""

    def __init__(self, model: FactoredMDP) -> None:
        self._model = model
        self._stake = _stake(model)
        self._first_rows = offsets([agent.reward.size for agent in model.distinct])
        self._usual, self._unlikely = np.zeros((2, self._first_rows[-1]))
        self._has_drawn_actions = False

    def add(self, states: Ints, answers: Ints | Floats, discounts: Floats) -> None:
        """Count steps in these states, (steps, agents), with these actions or probabilities of actions."""
        n_actions = np.array(self._model.n_actions)
        rows = self._first_rows[self._model.kinds] + states * n_actions
        if answers.ndim == 2:
            np.add.at(self._usual, rows + answers, np.broadcast_to(discounts[:, None], rows.shape))
            return
        step, agent, action = np.nonzero(answers * (np.arange(answers.shape[2]) < n_actions[:, None]))
        chances = answers[step, agent, action]
        self._has_drawn_actions |= len(chances) > states.size
        for visits, counts in ((self._usual, chances >= _RARE), (self._unlikely, chances < _RARE)):
            np.add.at(visits, rows[step, agent] + action, discounts[step] * chances * counts)

    def missed(self, returns: Floats, confidence: float) -> Missed:
        """Allow for one slip or mistake that costs a step's rewards, unless nothing was left to chance."""
        is_random = self._met_chance() or np.ptp(returns) > 0
        size = self._stake * is_random
        return self._floors(len(returns), confidence, cost=size, gain=size)

    def missed_beside_optimum(self, episodes: int, confidence: float, value_span: float, headroom: float) -> Missed:
        """With luck taken out, mistakes are all that is left. One can cost the span of the optimum's values as well.

        No surprise can add more than the `headroom`, the optimum's lead over the mean.
        """
        cost = self._stake + self._model.gamma * value_span
        gain = min(cost, max(0.0, headroom))
        return self._floors(episodes, confidence, cost, gain)

    def _floors(self, episodes: int, confidence: float, cost: float, gain: float) -> Missed:
        """By the rule of three, an event with this cost or gain may be due a few times and yet never come.

        A rare step into a state that was hardly seen may change the rewards for ever, but its chance is known.
        """
        unmet = math.log(2 / (1 - confidence))
        for_ever = self._stake / (1 - self._model.gamma)
        lasting = min(unmet, self._ways_into_unknown()) * for_ever
        return Missed((unmet * cost + lasting) / episodes, (unmet * gain + lasting) / episodes)

    def _met_chance(self) -> bool:
        branches = np.concatenate([np.diff(agent.kernel.indptr) > 1 for agent in self._model.distinct])
        return self._has_drawn_actions or bool(self._usual[branches].any())

    def _ways_into_unknown(self) -> float:
        """Return the expected count of rare steps into states that were hardly visited."""
        total = 0.0
        for agent, first in zip(self._model.distinct, self._first_rows, strict=False):
            usual, unlikely = (visits[first : first + agent.reward.size] for visits in (self._usual, self._unlikely))
            rare_moves = _rare_part(agent.kernel)
            is_unknown = (usual + unlikely) @ agent.kernel <= _FEW_VISITS
            total += float((usual @ rare_moves + unlikely @ agent.kernel)[is_unknown].sum())
        return total


def _rare_part(kernel: csr_array) -> csr_array:
    return csr_array((kernel.data * (kernel.data < _RARE), kernel.indices, kernel.indptr), shape=kernel.shape)


def _stake(model: FactoredMDP) -> float:
    """Return the most by which what an agent and one other earn can differ between two steps."""
    spans = np.array(model.per_kind(lambda agent: np.ptp(agent.reward)))
    with_other = spans[:, None] + spans + model.envelopes + model.envelopes.T
    np.fill_diagonal(with_other, spans)
    return float(with_other.max())
