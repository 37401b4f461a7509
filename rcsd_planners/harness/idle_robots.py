"""A warning of plans in which robots stop running errands that they could run."""

import math
import warnings

from rcsd_envs.display import listed
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.routes import Routes
from rcsd_planners.evaluation.retirement import retiring_robots
from rcsd_planners.harness.results import Solution


def warn_of_skipped_errands(solution: Solution) -> None:
    """Say why the first robot that is sent to a stop never gets there, and name the others."""
    if solution.regret_bound is None or solution.model.scene is None:
        return  # A baseline's or a learner's plan does not claim that skipping is best.
    model = solution.model
    retiring = retiring_robots(model, solution.policy)
    # A stop that is out of reach was reported as the model was built.
    causes = {
        robot: cause for robot, mode in retiring.items() if (cause := _explained(model, model.agents[robot], mode))
    }
    if causes:
        first, *others = causes
        more = f"; the same goes for {len(others):,} more: {listed(model.names[k] for k in others)}" if others else ""
        warnings.warn(causes[first] + more, stacklevel=3)


def _explained(model: FactoredMDP, agent: Agent, mode: int) -> str | None:
    assert agent.modes is not None and model.scene is not None
    goal, places = agent.goals[mode], agent.moves.positions
    moves_left = Routes(agent).moves_left(places[goal])
    if moves_left[goal] != 0:
        return None
    leg = moves_left[agent.goals[mode - 1] if mode else agent.locate(agent.start).cell]
    reward = agent.modes.reward
    move_cost = agent.moves.reward[0, 0] - agent.moves.reward[0, 1]
    worth = model.gamma**leg * reward
    place = model.scene.place_name(places[goal])
    skipped = f"{agent.name!r} is planned never to run its errand to {place}, from some step on"
    enough = 1 - 1 / (5 * max(leg, 2))
    way = move_cost * (1 - model.gamma**leg) / (1 - model.gamma)
    if math.isfinite(leg) and model.gamma < enough and worth <= max(way, 1e-9):
        return (
            f"{skipped}: at gamma = {model.gamma:g}, a reward {leg:.0f} moves away is worth {worth:.2g}, which does "
            f"not pay for the way; raise gamma (to {enough:.4g} or more) or errand_reward, or lower move_cost"
        )
    return (
        f"{skipped}, as its costs outweigh the stop; raise gamma or errand_reward, or lower move_cost or the penalties"
    )
