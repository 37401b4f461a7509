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
from rcsd_envs.limits import holding
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.rules import PairRules
from rcsd_planners import allowances
from rcsd_planners.bellman.lone_agents import LonePlan, LoneSolver, solver_bytes, solving_bytes
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.budget import Budget
from rcsd_planners.certificates.shares import Shares, shares_bytes
from rcsd_planners.certificates.tolls import Tolls
from rcsd_planners.progress import track
from rcsd_planners.threads import Crew, n_threads

FINE = 1e-13
_ROUGH = 1e-5
_LATE_WEIGHT = 0.02
_LONGEST_CLOCK = 80
_MOST_ROUNDS = 300
_PATIENCE = 10  # rounds
_TOLL_PATIENCE = 1  # Tolls begin at 0, so if they can gain, they do at once.
_LEAST_PROGRESS = 2e-3  # of the bound, by the end of the trial
_SHARE_RATE = 1.0
_TOLL_RATE = 0.5
_LAST_RATE = 0.03  # Both rates fall to this share of themselves.
_WORTH_THREADS = 500  # states of an agent


@dataclass(frozen=True)
class Priced:
    """A bound on the optimum, what each agent does at its prices, and the work of finding that out."""

    bound: float
    plans: list[LonePlan]
    work: int


def usual_clock(model: FactoredMDP) -> int:
    return min(_LONGEST_CLOCK, math.ceil(math.log(_LATE_WEIGHT, model.gamma)))


def market_bytes(model: FactoredMDP, clock: int) -> int:
    """Estimate what a market takes on one thread."""
    solvers = 3 * sum(map(solver_bytes, model.agents))
    visits = 2 * 16 * sum(min(agent.n_states, 200) * (clock + 1) for agent in model.agents)
    return solvers + visits + _planning_bytes(model, clock) + prices_bytes(model.rules, clock + 1)


def _planning_bytes(model: FactoredMDP, clock: int) -> int:
    bonus = 16 * (clock + 1) * model.rules.n_events
    return bonus + max(solving_bytes(agent, clock, agent.n_states) for agent in model.agents)


def prices_bytes(rules: PairRules, steps: int) -> int:
    """Estimate the shares and tolls, and the copies of the rules that they are made from."""
    return 150 * len(rules.packed.weight) + shares_bytes(rules, steps) + 32 * steps * rules.n_events


class Market:
    """Prices for each step of a clock and one set for all later steps, and the agents that plan against them."""

    def __init__(self, model: FactoredMDP, clock: int | None = None) -> None:
        self._model = model
        self.clock = usual_clock(model) if clock is None else clock
        self._discounts = model.gamma ** np.arange(self.clock + 1)
        self._discounts[-1] /= 1 - model.gamma
        read = model.rules.read_events()
        numbers = read.cumsum() * read  # The events that no rule reads share the number 0.
        self._n_events = int(numbers.max()) + 1
        self.shares = Shares(model.rules.part(1), model.n_agents, numbers, self.clock + 1)
        self.tolls = Tolls(model.rules.part(-1), model.n_agents, numbers, self.clock + 1)
        self._solvers = [LoneSolver(agent, model.gamma, numbers) for agent in model.agents]
        each = _planning_bytes(model, self.clock)
        with holding(market_bytes(model, self.clock) - each):
            self._crew = Crew(n_threads(each) if max(model.n_states) >= _WORTH_THREADS else 1)

    def bound(self, precision: float = FINE) -> Priced:
        """Let every agent plan alone at the present prices, and add the refunds to their optima."""
        model, gamma = self._model, self._model.gamma
        plans = self._crew.map(lambda agent: self._plan(agent, precision), range(model.n_agents))
        refund = float(self._discounts @ (self.tolls.refunds() + self.shares.refunds))
        rounding = (model.n_agents + 16) * EPSILON * (reward_scale(model) / (1 - gamma) + self._n_events * refund)
        work = sum(plan.work for plan in plans) + model.n_agents * self._n_events * (self.clock + 1)
        return Priced(math.fsum(plan.ceiling for plan in plans) + refund + rounding, plans, work)

    def search(self, budget: Budget, deadline: float = math.inf) -> Priced:
        """Spend a budget on better prices. A deadline cuts the same search short."""
        if self.shares.chance_work(self._model.agents) <= budget.left / 4:
            self.shares.find_best_chances(self._model.agents)
        best = current = first = self.bound()
        if not self.shares.shares.size and not self.tolls.groups:
            return best
        patience = _PATIENCE if self.shares.shares.size else _TOLL_PATIENCE
        most_rounds = max(1, round(_MOST_ROUNDS * budget.effort))
        trial = Budget(allowances.PRICE_TRIAL, budget.effort)
        trial.charge(first.work)
        for done in track(range(most_rounds), "pricing"):
            stalled = first.bound - best.bound <= _LEAST_PROGRESS * abs(first.bound)
            given_up = stalled and done >= patience and not trial.lasts
            if given_up or not budget.affords(current.work) or time.monotonic() >= deadline:
                break
            rate = _LAST_RATE ** max(done / most_rounds, budget.spent / budget.limit)
            self.shares.improve(_SHARE_RATE * rate)
            self.tolls.improve(_TOLL_RATE * rate, [plan.visits for plan in current.plans])
            current = self.bound(_ROUGH * (1 - self._model.gamma))
            trial.charge(current.work)
            budget.charge(current.work)
            best = min(best, current, key=lambda priced: priced.bound)
        return best

    def _plan(self, agent: int, precision: float) -> LonePlan:
        bonus = self.shares.bonus(agent)
        self.tolls.charge(agent, bonus)
        plan = self._solvers[agent].solve(bonus, precision)
        if self.shares.shares.size:
            places = plan.visits.event * np.int64(self.clock + 1) + plan.visits.step
            occupancy = np.asarray(np.bincount(places, plan.visits.chance, bonus.size), dtype=float)
            self.shares.observe(agent, occupancy.reshape(bonus.shape))
        return plan
