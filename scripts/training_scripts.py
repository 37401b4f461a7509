"""What the trainer scripts share: their flags, and the scoreboard that they print."""

import argparse
import json
from collections.abc import Callable
from typing import Any

import rcsd_envs
import rcsd_planners as rp

Policies = dict[str, rp.Policy | rp.SampledPolicy]


def main(
    parser: argparse.ArgumentParser, train: Callable[[rcsd_envs.FactoredMDP, rcsd_envs.Teams, Any], Policies]
) -> None:
    parser.add_argument("task")
    parser.add_argument("--capacity", type=int, default=2, help="of the planned teams")
    parser.add_argument("--teams", action="store_true", help="train under the planned teams, not centrally")
    parser.add_argument("--instance-seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true")
    flags = parser.parse_args()
    try:
        model = rcsd_envs.make_model(flags.task, flags.instance_seed)
        planned = rp.solve(model, flags.capacity)
        if not flags.teams and planned.optimal_value is None:
            parser.exit(2, "the joint state is too large to score a centralized policy exactly; add --teams\n")
        with rp.show_progress():
            policies = train(model, planned.teams if flags.teams else (tuple(range(model.n_agents)),), flags)
    except rcsd_envs.RcsdError as error:
        parser.exit(2, f"{error}\n")
    board = rp.scoreboard(planned, policies)
    print(json.dumps(board.scores) if flags.json else board)


def kinds_of(learner: rp.Learner) -> dict[str, bool]:
    """Return the ways in which a learner can act, and whether each is greedy."""
    return {"greedy": True} | ({"sampled": False} if learner.stochastic else {})
