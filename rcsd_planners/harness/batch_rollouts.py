"""The value of a policy without a table, sampled on the native batch.

Where the optimum V is at hand, an episode's *luck* is the discounted sum of V(next state) less its expectation. Its
mean is 0 for any policy, so it serves as a control variate, as in AIVAT (Burch and others, AAAI 2018).
"""

import math
from dataclasses import replace

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.evaluation.rare_events import RareEvents
from rcsd_planners.evaluation.sampling import CONFIDENCE, Estimate, enough_steps, estimate_of, tail_after, without_luck
from rcsd_planners.networks.questions import drawn_from
from rcsd_planners.networks.sampled import SampledPolicy
from rcsd_planners.policies.origins import BATCH_FLOATS
from rcsd_planners.runtime.progress import track
from rcsd_planners.sizing import allowances
from rcsd_planners.sizing.admission import Admission
from rcsd_planners.sizing.for_bounds import solves_whole

EPISODES = 4096
BLOCKED = "the agents blocked each other"
_ROWS_AT_ONCE = 2048  # A network is quickest while its activations fit in the processor's cache.
_TAIL_SHARE = 0.4  # Episodes run until the unseen tail is below this share of the standard error.


def batch_rollout(
    model: FactoredMDP,
    policy: SampledPolicy,
    episodes: int = EPISODES,
    seed: int = 0,
    confidence: float = CONFIDENCE,
    *,
    solid: bool = False,
) -> Estimate:
    has_optimum = not solid and solves_whole(model, Admission(model, None).memory_budget(), allowances.OPTIMUM, "")
    at_once = max(2, min(_ROWS_AT_ONCE, BATCH_FLOATS // policy.row_size) // model.n_agents)
    rng = np.random.default_rng(seed)
    largest = reward_scale(model)
    steps, returns, luck = enough_steps(model.gamma, largest), [], []
    rare = RareEvents(model)
    for first in range(0, episodes, at_once):
        copies = min(at_once, episodes - first)
        simulation = Simulation(model, copies, max_cycles=None, solid=solid, record_regret=has_optimum)
        batch = _Batch(simulation, policy, rare, rng)
        for _ in track(range(steps), "rollouts"):
            batch.advance()
            # The first batch settles the length of all.
            tail = tail_after(batch.steps, model.gamma, largest)
            if not first and tail <= _TAIL_SHARE * batch.spread() / math.sqrt(episodes):
                break
        steps = batch.steps
        returns.append(batch.returns)
        luck.append(batch.luck)
    corrected = without_luck(np.concatenate(returns), np.concatenate(luck))
    if meter := simulation.meter:
        headroom = float(meter.values(simulation.drawn[:1], np.array([model.start]))[0] - corrected.mean())
        missed = rare.missed_beside_optimum(episodes, confidence, meter.span, headroom)
    else:
        missed = rare.missed(corrected, confidence)
    estimate = estimate_of(corrected, missed, tail_after(steps, model.gamma, largest), confidence)
    return replace(
        estimate, fingerprint=model.fingerprint, observed=policy.observed, departure=BLOCKED if solid else None
    )


class _Batch:
    """Episodes that run side by side, with their discounted returns and luck so far."""

    def __init__(
        self, simulation: Simulation, policy: SampledPolicy, rare: RareEvents, rng: np.random.Generator
    ) -> None:
        self._simulation = simulation
        self._acting = policy.acting(rng)
        self._rare = rare
        self._rng = rng
        self._rewards = simulation.play(self._act, rng)
        self.steps = 0
        self.returns: Floats = np.zeros(simulation.copies)
        self.luck: Floats = np.zeros(simulation.copies)

    def _act(self) -> Ints:
        simulation = self._simulation
        self._before = states = simulation.states
        answer = self._acting(states)
        is_random = answer.ndim == 3
        actions = simulation.checked_actions(drawn_from(answer, self._rng) if is_random else answer, states.shape)
        self._rare.add(states, answer if is_random else actions, np.full(len(states), simulation.gamma**self.steps))
        return actions

    def advance(self) -> None:
        simulation, model = self._simulation, self._simulation.model
        earned, weight = next(self._rewards).sum(axis=1), model.gamma**self.steps
        self.returns += weight * earned
        if meter := simulation.meter:
            expected = meter.values(simulation.drawn, self._before) - simulation.regret
            reached = meter.values(simulation.drawn, simulation.states)
            self.luck += weight * (earned + model.gamma * reached - expected)
        self.steps += 1

    def spread(self) -> float:
        return float(without_luck(self.returns, self.luck).std())
