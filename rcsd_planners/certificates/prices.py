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
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.single_agent_solver import SingleAgentPlan, SingleAgentSolver
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.certificates.shares import Shares
from rcsd_planners.certificates.tolls import Tolls
from rcsd_planners.runtime.budget import Budget
from rcsd_planners.runtime.job_settings import Pricing
from rcsd_planners.runtime.progress import track
from rcsd_planners.runtime.threads import in_parallel

FINE = 1e-13
_ROUGH = 3e-5  # The share of an agent's value that its bound may be too high by, during the search.
_PATIENCE = 10  # rounds
_TOLL_PATIENCE = 1  # Tolls begin at 0, so if they can gain, they do at once.
_LEAST_PROGRESS = 2e-3  # of the bound, by the end of the trial
_SHARE_RATE = 1.0
_TOLL_RATE = 0.5
_LAST_RATE = 0.03  # Both rates fall to this share of themselves.
_WORK_PER_ROW = 16  # The sweeps after the horizon use no vector registers, so they cost more than they count.
_WORTH_THREADS = 500  # states of an agent


@dataclass(frozen=True)
class Priced:
    """A bound on the optimum, what each agent does at its prices, and the work of finding that out."""

    bound: float
    plans: list[SingleAgentPlan]
    work: int


class Market:
    """Prices for each step up to a horizon and one set for all later ones, and the agents that plan against them."""

    def __init__(self, model: FactoredMDP, pricing: Pricing, threads: int = 1) -> None:
        self._model = model
        self._pricing = pricing
        self._threads = threads if max(model.n_states) >= _WORTH_THREADS else 1
        self.horizon = pricing.horizon
        self._discounts = model.gamma ** np.arange(self.horizon + 1)
        self._discounts[-1] /= 1 - model.gamma
        read = model.rules.read_events
        numbers = read.cumsum() * read  # The events that no rule reads share the number 0.
        self._n_events = int(numbers.max()) + 1
        self.shares = Shares(model.rules.part(1), model.n_agents, numbers, self.horizon + 1)
        self.tolls = Tolls(model.rules.part(-1), model.n_agents, numbers, self.horizon + 1)
        self._solvers = [
            SingleAgentSolver(agent, model.gamma, numbers, keeps_tables=pricing.keeps_tables) for agent in model.agents
        ]

    def bound(self, precision: float = FINE) -> Priced:
        """Let every agent plan alone at the present prices, and add the refunds to their optima."""
        model, gamma = self._model, self._model.gamma
        plans = list(in_parallel(lambda agent: self._plan(agent, precision), range(model.n_agents), self._threads))
        refund = float(self._discounts @ (self.tolls.refunds() + self.shares.refunds))
        rounding = (model.n_agents + 16) * EPSILON * (reward_scale(model) / (1 - gamma) + self._n_events * refund)
        work = sum(plan.work for plan in plans) + model.n_agents * self._n_events * (self.horizon + 1)
        work += _WORK_PER_ROW * sum(agent.reward.size for agent in model.agents)
        return Priced(math.fsum(plan.ceiling for plan in plans) + refund + rounding, plans, work)

    def search(self, deadline: float = math.inf) -> Priced:
        """Look for better prices. A deadline cuts the same search short."""
        budget, trial = Budget(self._pricing.work), Budget(self._pricing.trial_work)
        if self.shares.chance_work(self._model.agents) <= budget.left / 4:
            self.shares.find_best_chances(self._model.agents)
        best = current = first = self.bound()
        if not self.shares.shares.size and not self.tolls.groups:
            return best
        patience = _PATIENCE if self.shares.shares.size else _TOLL_PATIENCE
        most_rounds = self._pricing.most_rounds
        trial.charge(first.work)
        for done in track(range(most_rounds), "pricing"):
            stalled = first.bound - best.bound <= _LEAST_PROGRESS * abs(first.bound)
            given_up = stalled and done >= patience and not trial.lasts
            if given_up or not budget.affords(current.work) or time.monotonic() >= deadline:
                break
            rate = _LAST_RATE ** max(done / most_rounds, budget.spent / budget.limit)
            self.shares.improve(_SHARE_RATE * rate)
            self.tolls.improve(_TOLL_RATE * rate, [plan.visits for plan in current.plans])
            current = self.bound(_ROUGH / max(self._model.gamma**self.horizon, 0.01))
            trial.charge(current.work)
            budget.charge(current.work)
            best = min(best, current, key=lambda priced: priced.bound)
        return best if current is first else min(best, self.bound(), key=lambda priced: priced.bound)

    def _plan(self, agent: int, precision: float) -> SingleAgentPlan:
        bonus = self.shares.bonus(agent)
        self.tolls.charge(agent, bonus)
        plan = self._solvers[agent].solve(bonus, precision)
        if self.shares.shares.size:
            places = plan.visits.event * np.int64(self.horizon + 1) + plan.visits.step
            occupancy = np.asarray(np.bincount(places, plan.visits.chance, bonus.size), dtype=float)
            self.shares.observe(agent, occupancy.reshape(bonus.shape))
        return plan
