"""Outside policies beside the random policy, the planned teams and the optimum."""

from collections.abc import Mapping
from dataclasses import dataclass

from rcsd_envs.errors import RcsdError
from rcsd_planners.harness.results import Evaluation, Solution, gap, shortfall
from rcsd_planners.harness.solving import evaluate
from rcsd_planners.policies.policy import Policy
from rcsd_planners.tables import Table


@dataclass(frozen=True)
class Scoreboard:
    """For each policy: its exact `value`, its `regret` if the optimum is known, and its certified `gap`."""

    scores: dict[str, dict[str, float | None]]

    def __str__(self) -> str:
        rows = [[name, *score.values()] for name, score in self.scores.items()]
        return Table(["policy", "value", "regret", "gap"], rows).as_text()


def scoreboard(planned: Solution, policies: Mapping[str, Policy]) -> Scoreboard:
    """Score policies exactly in a solution's model, beside the random policy, that solution and the optimum."""
    model = planned.model
    best = planned.optimal_value if planned.regret_against == "optimum" else None
    standards: dict[str, Evaluation] = {"random": evaluate(model, Policy.uniform(model)), "planned teams": planned}
    if best is not None:
        standards["optimum"] = Evaluation(model, best, planned.error, None)
    for name in sorted(standards.keys() & policies.keys()):
        raise RcsdError(f"the scoreboard has its own row {name!r}; give your policy another name")
    results = {name: evaluate(model, policy) for name, policy in policies.items()} | standards
    return Scoreboard(
        {
            name: {
                "value": own.value,
                "regret": shortfall(best, own.value, own.error + planned.error),
                "gap": gap(planned.upper_bound, own.value, own.error),
            }
            for name, own in results.items()
        }
    )
