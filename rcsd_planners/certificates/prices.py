"""An upper bound by prices.

Each pair reward is replaced by something at least as large that is a sum of one-agent terms: shares of the rewards,
and tolls for the penalties. The agents then plan alone, and their optima add up to a bound *for any prices*. So the
search for good ones needs no proof, and may stop at any time.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import EPSILON
from rcsd_envs.limits import require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.lone_agents import LonePlan, LoneSolver
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.certificates.shares import Shares
from rcsd_planners.certificates.tolls import Tolls
from rcsd_planners.progress import track
from rcsd_planners.threads import Threads

_LATE_WEIGHT, _LONGEST_CLOCK = 0.02, 80
_MOST_ROUNDS, _PATIENCE = 300, 10
_LEAST_PROGRESS, _TRIAL_WORK = 2e-3, 5e8  # The search is given up if this much work gains less than this share.
_CALL_WORK = 100_000  # what planning for an agent costs however small it is, in multiply-adds
_SHARE_RATE, _TOLL_RATE, _LAST_RATE = 1.0, 0.5, 0.03
_ROUGH, _FINE = 1e-5, 1e-13


@dataclass(frozen=True)
class Priced:
    """A bound on the optimum, and what each agent does at its prices."""

    bound: float
    plans: list[LonePlan]


class Market:
    """Prices for each step of a clock and one set for all later steps, and the agents that plan against them."""

    def __init__(self, model: FactoredMDP, clock: int | None = None) -> None:
        self._model = model
        self.clock = min(_LONGEST_CLOCK, math.ceil(math.log(_LATE_WEIGHT, model.gamma))) if clock is None else clock
        read = model.rules.read_events()
        numbers = read.cumsum() * read  # The events that no rule reads share the number 0.
        self._shape = int(numbers.max()) + 1, self.clock + 1
        size = 16 * self._shape[1] * (3 * self._shape[0] + max(model.n_states)) + 64 * len(model.rules.packed.weight)
        require_memory("the bound by prices", size, "pass --no-upper-bound")
        self.shares = Shares(model.rules.part(1), model.n_agents, numbers, self.clock + 1)
        self.tolls = Tolls(model.rules.part(-1), model.n_agents, numbers, self.clock + 1)
        self._solvers = [LoneSolver(agent, model.gamma, numbers) for agent in model.agents]
        self._threads = Threads()
        self.work = sum(solver.work(self.clock) + math.prod(self._shape) + _CALL_WORK for solver in self._solvers)

    def bound(self, precision: float = _FINE) -> Priced:
        """Let every agent plan alone at the present prices."""
        model, gamma = self._model, self._model.gamma

        def plan(agent: int) -> LonePlan:
            bonus = self.shares.bonus(agent)
            self.tolls.charge(agent, bonus)
            found = self._solvers[agent].solve(np.ascontiguousarray(bonus.T), precision)
            if self.shares.shares.size:
                places = found.visits[:, 1] * self._shape[1] + found.visits[:, 0]
                occupancy = np.asarray(np.bincount(places, found.chances, bonus.size), dtype=float)
                self.shares.observe(agent, occupancy.reshape(self._shape))
            return found

        plans = self._threads.map(plan, range(model.n_agents), worth_it=self.work > 3 * _CALL_WORK * model.n_agents)
        discounts = gamma ** np.arange(self.clock + 1)
        discounts[-1] /= 1 - gamma
        refund = float(discounts @ (self.tolls.refunds() + self.shares.granted))
        rounding = (model.n_agents + 16) * EPSILON * (reward_scale(model) / (1 - gamma) + self._shape[0] * refund)
        return Priced(math.fsum(plan.ceiling for plan in plans) + refund + rounding, plans)

    def alone(self) -> float:
        """Return a bound on what the agents can earn with no pair rewards at all."""
        nothing = np.zeros((1, self._shape[0]))
        return math.fsum(self._threads.map(lambda solver: solver.solve(nothing, _FINE).ceiling, self._solvers))

    def search(self, work: float, deadline: float = math.inf) -> Priced:
        """Spend about `work` multiply-adds on better prices. A deadline cuts the same search short."""
        rounds = min(_MOST_ROUNDS, int(work // self.work)) if self.shares.shares.size or self.tolls.groups else 0
        if rounds and self.shares.ceiling_work(self._model.agents) <= work / 4:
            self.shares.lower_ceilings(self._model.agents)
        best = current = self.bound()
        first = best.bound
        for done in track(range(rounds), "pricing"):
            tried = done >= _PATIENCE and done * self.work >= _TRIAL_WORK
            if time.monotonic() >= deadline or (tried and first - best.bound <= _LEAST_PROGRESS * abs(first)):
                break
            rate = _LAST_RATE ** (done / rounds)
            self.shares.improve(_SHARE_RATE * rate)
            self.tolls.improve(_TOLL_RATE * rate, [(plan.visits, plan.chances) for plan in current.plans])
            current = self.bound(_ROUGH * (1 - self._model.gamma))
            best = min(best, current, key=lambda priced: priced.bound)
        return best
