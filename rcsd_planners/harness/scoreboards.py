"""Outside policies between their floors and their ceilings."""

from collections.abc import Mapping
from dataclasses import dataclass

from rcsd_envs.errors import RcsdError
from rcsd_envs.model.teams import is_within
from rcsd_planners.harness.results import Evaluation, Solution, gap, shortfall
from rcsd_planners.harness.solving import evaluate
from rcsd_planners.planners import floors
from rcsd_planners.policies.policy import Policy
from rcsd_planners.tables import Table

_OWN_ROWS = ("random", "planned teams", "optimum")


@dataclass(frozen=True)
class Scoreboard:
    """For each policy: its exact `value`, its `regret` if the optimum is known, and its certified `gap`.

    One that keeps to the planned teams also has their `teams_bound`, and its `teams_gap` below that.
    """

    scores: dict[str, dict[str, float | None]]

    def __str__(self) -> str:
        rows = [[name, *score.values()] for name, score in self.scores.items()]
        return Table(["policy", "value", "regret", "gap", "teams' bound", "teams' gap"], rows).as_text()


def scoreboard(planned: Solution, policies: Mapping[str, Policy]) -> Scoreboard:
    """Score policies exactly in a solution's model, beside the floors, that solution and the optimum."""
    for name in sorted(policies.keys() & _OWN_ROWS):
        raise RcsdError(f"the scoreboard has its own row {name!r}; give your policy another name")
    model = planned.model
    best = planned.optimal_value if planned.regret_against == "optimum" else None
    results = {name: evaluate(model, policy) for name, policy in policies.items()}
    results["idle (built in)" if "idle" in policies else "idle"] = evaluate(model, floors.idle(model))
    results["random"] = evaluate(model, floors.random(model))
    results["planned teams"] = planned
    if best is not None:
        results["optimum"] = Evaluation(model, best, planned.error, None)

    def row(own: Evaluation) -> dict[str, float | None]:
        within = own.policy is not None and is_within(own.policy.teams, planned.teams)
        teams_bound = planned.teams_bound if within else None
        return {
            "value": own.value,
            "regret": shortfall(best, own.value, own.error + planned.error),
            "gap": gap(planned.upper_bound, own.value, own.error),
            "teams_bound": teams_bound,
            "teams_gap": None if teams_bound is None else gap(teams_bound, own.value, own.error),
        }

    return Scoreboard({name: row(own) for name, own in results.items()})
