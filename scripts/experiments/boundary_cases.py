"""The paper's two tightness witnesses, and our constructions for the three counterexamples that it only tabulates."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import rcsd_envs
import rcsd_planners as rp
from experiments.findings import Finding
from flat_mdp import FlatMDP
from rcsd_envs import FactoredMDP
from rcsd_wrappers import CutRewardWrapper

APART = ((0,), (1,))
GAMMA = 0.5


def witnesses() -> Iterator[Finding]:
    constant = rp.solve(_one_state([[1.0]]), 1)
    # Both diagonal actions are cut-optimal, and ties go to the lowest, which loses what the other would earn.
    tied = rp.solve(_one_state([[-1.0, 0], [0, 1]]), 1)
    for quantity, ratio in (
        ("Witness for B: value change / B", (constant.value - constant.cut_value) / constant.certificate),
        ("Witness for 2B: regret / 2B", (tied.regret or 0) / (2 * tied.certificate)),
    ):
        yield Finding(quantity, "1", ratio, violations=abs(ratio - 1) > 1e-9)


def counterexamples() -> Iterator[Finding]:
    for name, paper, (change, wrong_bound) in (
        ("Reward after the move", "2 > 1", _reward_after_the_move()),
        ("One direction's envelope only", "2.2 > 0.2", _one_envelope()),
        ("A policy that reads rewards", "5 > 2", _reward_reading_policy()),
    ):
        shown = f"{change:.4g} {'>' if change > wrong_bound else '<='} {wrong_bound:.4g}"
        yield Finding(f"{name}: value change against the bound", paper, shown, violations=change <= wrong_bound)


def _reward_after_the_move() -> tuple[float, float]:
    """One agent steps onto the other's cell for good. Paid on arrival, the pair earns before its contact time."""
    model = FactoredMDP.from_arrays(
        kernels=[[[[0, 1]], [[0, 1]]], [[[1]]]],
        local_rewards=[np.zeros((2, 1)), np.zeros((1, 1))],
        pair_rewards={(0, 1): np.array([[0], [1]])},
        positions=[[0, 1], [1]],
        start=(0, 0),
        gamma=GAMMA,
    )
    flat = FlatMDP(model)
    return flat.optimal_values(flat.kernel @ flat.reward)[flat.start], rp.certificate(model, APART)


def _one_envelope() -> tuple[float, float]:
    solution = rp.solve(_one_state([[0.1]], reverse=[[1.0]]), 1)
    return solution.value - solution.cut_value, solution.model.envelopes[0, 1] / (1 - GAMMA)


def _reward_reading_policy() -> tuple[float, float]:
    """Action 0 pays a pair reward of 1, and action 1 a local 4. The policy switches once it has been paid anything."""
    model = _one_state([[1.0], [0]], local=[0, 4])

    def reactive(observations: Any, rewards: dict[str, float] | None) -> dict[str, int]:
        return {"agent_0": int(bool(rewards and rewards["agent_0"] > 0)), "agent_1": 0}

    env = rcsd_envs.parallel_env(model)
    whole, cut = (rp.rollout(played, reactive, episodes=2).value for played in (env, CutRewardWrapper(env, APART)))
    return whole - cut, rp.certificate(model, APART)


def _one_state(reward: Any, reverse: Any = None, local: Any = 0) -> FactoredMDP:
    first, second = np.shape(reward)
    return FactoredMDP.from_arrays(
        kernels=[np.ones((1, first, 1)), np.ones((1, second, 1))],
        local_rewards=[np.zeros((1, first)) + local, np.zeros((1, second))],
        pair_rewards={(0, 1): reward} | ({} if reverse is None else {(1, 0): reverse}),
        positions=[[0], [0]],
        start=(0, 0),
        gamma=GAMMA,
    )
