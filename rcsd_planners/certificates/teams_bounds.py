"""An upper bound on what given teams can attain. Ours, not the paper's.

`lagged_program` states it as a linear program, and `first_order` descends on that. Any multipliers on the way give a
valid bound through `lagged_proof`. So this loop proves one now and then, keeps the least, and may stop at any time.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams
from rcsd_planners.certificates.first_order import STEPS_AT_ONCE, Descent, step_work
from rcsd_planners.certificates.lagged_program import Choices, Layout, lagged_program, reduced
from rcsd_planners.certificates.lagged_proof import Prover
from rcsd_planners.runtime.budget import CALL, Budget
from rcsd_planners.runtime.job_settings import Lags
from rcsd_planners.runtime.progress import track

_FIRST_PROOF = 4  # advances before the first proof
_PROOF_SPACING = 1.12  # Each later proof comes this many times as late as the one before.
_SETTLED = 1e-5  # A bound that has settled falls by less than this share.
_SETTLED_PROOFS = 4  # over which that fall is measured
_CLOSE = 1e-3  # A bound that has settled is within this share of the program's own value.


class _Outcome(NamedTuple):
    """A bound, and what each agent most often does in the program's solution: its actions, and its exceptions."""

    bound: float
    actions: list[tuple[Ints, Ints]]


@remembered
def by_lags(model: FactoredMDP, teams: Teams, lags: Lags, enough: float = -math.inf) -> _Outcome:
    """Descend until the work is spent, the program has settled, or its bound is low `enough`."""
    n_lanes, budget = lags.n_lanes, Budget(lags.work)
    program, layout = lagged_program(model, teams, n_lanes)
    descent = Descent(program)
    prover = Prover(model, layout)
    advancing = STEPS_AT_ONCE * step_work(len(program.values), n_lanes)
    proving = CALL * (3 * model.n_agents + n_lanes * len(layout.marginal) // 2)
    n_advances = int(min(budget.left // advancing, lags.most_steps // STEPS_AT_ONCE))

    bounds = [math.inf]
    next_proof = _FIRST_PROOF
    for done in track(range(1, n_advances + 1), "bounding the teams"):
        descent.advance()
        budget.charge(advancing)
        if done < min(next_proof, n_advances) and budget.lasts:
            continue
        next_proof = max(done + _FIRST_PROOF, round(done * _PROOF_SPACING))
        bounds.append(min(bounds[-1], prover.bound(descent.multipliers)))
        budget.charge(proving)
        value = math.fsum(program.gains * descent.point[:, 0]) / (1 - model.gamma)
        if bounds[-1] <= enough or not budget.lasts or _has_settled(bounds, value, np.abs(program.gains).max()):
            break
    return _Outcome(bounds[-1], list(_favourite_actions(model, layout, descent.point)))


def _has_settled(bounds: list[float], value: float, largest_gain: float) -> bool:
    scale = max(abs(bounds[-1]), largest_gain)
    fall = bounds[-_SETTLED_PROOFS - 1 :][0] - bounds[-1]
    return fall <= _SETTLED * scale and abs(bounds[-1] - value) <= _CLOSE * scale


def _favourite_actions(model: FactoredMDP, layout: Layout, point: Floats) -> Iterator[tuple[Ints, Ints]]:
    def likeliest(i: int, choices: Choices, chances: Floats) -> Ints:
        by_row = np.full(model.agents[i].reward.size, -1.0)
        by_row[choices.rows] = chances
        return by_row.reshape(model.n_states[i], -1).argmax(axis=1)

    for i, choices in enumerate(reduced(model).agents):
        actions = likeliest(i, choices, point[layout.occupancy[i], 0])
        by_step = np.array([likeliest(i, choices, chances) for chances in point[layout.first_steps[i]].T[:-1]])
        steps, states = np.nonzero(by_step != actions)
        yield actions, np.column_stack([steps, states, by_step[steps, states]])
