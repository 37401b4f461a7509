"""Saved plans. A plan file holds its model too, so it needs nothing else to act, be evaluated or be drawn."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.archives import open_archive, write_archive
from rcsd_envs.formats.model_files import pack_model, unpack_model
from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import as_team, as_teams
from rcsd_planners.harness.results import STORED_FIELDS, Solution
from rcsd_planners.policies.origins import Origin
from rcsd_planners.policies.policy import Policy, require_table_of
from rcsd_planners.policies.strategies import MixedStrategy, PureStrategy, Strategy


def save_plan(solution: Solution, path: FilePath) -> None:
    """Save a solution with its model, as an archive that every later release opens.

    Parameters
    ----------
    solution : Solution
        From `solve`.
    path : str or path
        The .npz file. It is replaced whole, or not at all.
    """
    require_table_of(solution.policy, "saving a plan")
    model_header, arrays = pack_model(solution.model)
    model_header["fingerprint"] = solution.model.fingerprint
    policy = solution.policy
    first: dict[Strategy, int] = {}
    like = [first.setdefault(strategy, k) for k, strategy in enumerate(policy.strategies)]
    for strategy, k in first.items():
        arrays |= {f"rules/{k}/{name}": table for name, table in vars(strategy).items()}
    if policy.move_costs is not None:
        arrays["move_costs"] = policy.move_costs
    results = {name: getattr(solution, name) for name in STORED_FIELDS}
    header: dict[str, Any] = {"model": model_header, "results": results, "parts": policy.teams, "like": like}
    header |= {"observed": policy.observed, "origins": _origins_as_stored(solution)}
    write_archive(path, "plan", header, arrays)


def load_plan(path: FilePath, model: FactoredMDP | None = None, *, memory_limit: MemorySetting = None) -> Solution:
    """Load a saved solution.

    Parameters
    ----------
    path : str or path
        An .npz file from `save_plan`.
    model : FactoredMDP, optional
        Refuse a plan that was made for any other.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    Solution
        It can act, be evaluated, be driven and be drawn.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("corridor")
    >>> rp.save_plan(rp.solve(model, capacity=2), "plan.npz")
    >>> round(rp.load_plan("plan.npz").value, 3)
    13.874
    """
    with open_archive(path, "plan", memory_limit=memory_limit) as (header, arrays):
        saved = header["model"]["fingerprint"]
        if model is not None and model.fingerprint != saved:
            raise RcsdError(f"the plan is for another model (fingerprint {saved[:12]}, not {model.fingerprint[:12]})")
        model = model or unpack_model(header["model"], arrays)
        parts = as_teams(header["parts"], model.n_agents)
        strategies = list[Strategy]()
        for k, (part, first) in enumerate(zip(parts, header.get("like", range(len(parts))), strict=True)):
            if first != k:
                strategies.append(strategies[first])
            elif f"rules/{k}/actions" in arrays:
                strategies.append(PureStrategy(arrays[f"rules/{k}/actions"], arrays[f"rules/{k}/exceptions"]))
            else:
                strategies.append(
                    MixedStrategy(arrays[f"rules/{k}/probabilities"], bool(arrays[f"rules/{k}/correlated"]))
                )
            strategies[-1].check(tuple(model.n_states[i] for i in part), tuple(model.n_actions[i] for i in part))
        results = header["results"] | {"teams": as_teams(header["results"]["teams"], model.n_agents)}
        results["learning_curve"] = tuple(map(tuple, results.get("learning_curve", ())))
        results["learning_intervals"] = tuple(ends and tuple(ends) for ends in results.get("learning_intervals", ()))
        observed = header.get("observed") and as_teams(header["observed"], model.n_agents)
        origins = tuple(
            Origin(as_team(members, model.n_agents), model.restrict(members), observation, view_radius)
            for members, observation, view_radius in header.get("origins", ())
        )
        costs = _move_costs(model, arrays)
        policy = Policy(
            parts, model.n_states, model.n_actions, tuple(strategies), observed, move_costs=costs, origins=origins
        )
        return Solution(model=model, policy=policy, memory_limit=memory_limit, **results)


def _origins_as_stored(solution: Solution) -> list[tuple[Any, ...]]:
    """A file holds one model, so it can only name the observations of a table that was made on that one."""
    origins = solution.policy.origins if solution.policy.sees_the_same_in(solution.model) else ()
    return [(origin.members, origin.observation, origin.view_radius) for origin in origins]


def _move_costs(model: FactoredMDP, arrays: Mapping[str, Any]) -> Floats | None:
    if "move_costs" not in arrays:
        return None
    costs = np.array(arrays["move_costs"], dtype=float)
    if (
        model.scene is None
        or costs.shape != model.scene.neighbours.shape
        or not (np.isfinite(costs) & (costs >= 1)).all()
    ):
        raise RcsdError("the plan's lanes need a cost of at least 1 for each cell and move")
    return costs
