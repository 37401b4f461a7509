"""Saved plans. A plan file holds its model too, so it needs nothing else to act, be evaluated or be drawn."""

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.archives import open_archive, write_archive
from rcsd_envs.formats.model_files import pack_model, unpack_model
from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import as_teams
from rcsd_planners.harness.results import STORED_FIELDS, Solution
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import MixedStrategy, PureStrategy, Strategy


def save_plan(solution: Solution, path: FilePath) -> None:
    """Save a solution, atomically."""
    model_header, arrays = pack_model(solution.model)
    for k, strategy in enumerate(solution.policy.strategies):
        arrays |= {f"rules/{k}/{name}": table for name, table in vars(strategy).items()}
    results = {name: getattr(solution, name) for name in STORED_FIELDS}
    write_archive(path, "plan", {"model": model_header, "results": results, "parts": solution.policy.teams}, arrays)


def load_plan(path: FilePath, model: FactoredMDP | None = None, *, memory_limit: MemorySetting = None) -> Solution:
    """Load a saved solution. Given a model, refuse a plan that was made for any other."""
    with open_archive(path, "plan", memory_limit=memory_limit) as (header, arrays):
        saved = header["model"]["fingerprint"]
        if model is not None and model.fingerprint != saved:
            raise RcsdError(f"the plan is for another model (fingerprint {saved[:12]}, not {model.fingerprint[:12]})")
        model = model or unpack_model(header["model"], arrays)
        parts = as_teams(header["parts"], model.n_agents)
        strategies = list[Strategy]()
        for k, part in enumerate(parts):
            if f"rules/{k}/actions" in arrays:
                strategies.append(PureStrategy(arrays[f"rules/{k}/actions"], arrays[f"rules/{k}/exceptions"]))
            else:
                strategies.append(
                    MixedStrategy(arrays[f"rules/{k}/probabilities"], bool(arrays[f"rules/{k}/correlated"]))
                )
            strategies[-1].check(tuple(model.n_states[i] for i in part), tuple(model.n_actions[i] for i in part))
        results = header["results"] | {"teams": as_teams(header["results"]["teams"], model.n_agents)}
        results["learning_curve"] = tuple(map(tuple, results.get("learning_curve", ())))
        policy = Policy(parts, model.n_states, model.n_actions, tuple(strategies))
        return Solution(model=model, policy=policy, memory_limit=memory_limit, **results)
