"""Outside policies beside the random policy, the planned teams and the optimum."""

from collections.abc import Mapping
from dataclasses import dataclass

from rcsd_planners.harness.results import Solution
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
    values = {
        name: evaluate(model, policy).value for name, policy in {**policies, "random": Policy.uniform(model)}.items()
    }
    values |= {"planned teams": planned.value} | ({} if best is None else {"optimum": best})

    def shortfall(target: float, value: float) -> float:
        return 0.0 if abs(target - value) < 1e-7 else target - value

    return Scoreboard(
        {
            name: {
                "value": value,
                "regret": None if best is None else shortfall(best, value),
                "gap": shortfall(planned.upper_bound, value),
            }
            for name, value in values.items()
        }
    )
