"""Outside policies between their baselines and their bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from rcsd_envs import parallel_env
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.teams import Teams, is_within
from rcsd_envs.validation import whole_number
from rcsd_planners.analysis.closed_eyes import quick_blind_plan
from rcsd_planners.evaluation.sampling import Estimate
from rcsd_planners.harness.batch_rollouts import batch_rollout
from rcsd_planners.harness.bounds import Bounds
from rcsd_planners.harness.results import Evaluation, Solution, gap, shortfall
from rcsd_planners.harness.solving import evaluate
from rcsd_planners.networks.recurrent import Recurrent
from rcsd_planners.networks.replay import checked_view
from rcsd_planners.networks.sampled import SampledPolicy
from rcsd_planners.planners import baselines
from rcsd_planners.policies.policy import FROM_ANOTHER_INSTANCE, Policy
from rcsd_planners.sizing.admission import Admission
from rcsd_planners.sizing.allowances import as_effort
from rcsd_planners.text.table_formats import Table
from rcsd_wrappers import TeamObservationWrapper

Row = dict[str, float | None]
_OWN_ROWS = ("random", "planned teams", "optimum")
_TITLES = {
    "value": "value",
    "low": "low",
    "high": "high",
    "regret": "regret",
    "gap": "gap",
    "teams_bound": "teams' bound",
    "teams_gap": "teams' gap",
    "silent_bound": "silent bound",
    "communication_gain": "communication gain",
}
_LEGEND = {
    "silent_bound": "No policy can pass the silent bound with only what these agents observe.",
    "communication_gain": "The communication gain is what their messages are proved to have bought beyond it.",
}


@dataclass(frozen=True)
class Scoreboard:
    """Policies side by side.

    Attributes
    ----------
    scores : dict
        A row for each name, with its "value", its "regret" if the optimum is known, and its proved "gap". A policy that
        keeps to the planned teams has their "teams_bound" and its "teams_gap". One that passes messages has the
        "silent_bound" on any policy that passes none, and its "communication_gain" beyond that. A sampled one has
        "low", "high" and their "confidence", and no gap.
    notes : tuple of str
        What was assumed.
    """

    scores: dict[str, Row]
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        keys = [key for key in _TITLES if any(key in row for row in self.scores.values())]
        rows = [[name, *map(row.get, keys)] for name, row in self.scores.items()]
        table = Table(["policy", *map(_TITLES.__getitem__, keys)], rows).as_text()
        legend = [_LEGEND[key] for key in keys if key in _LEGEND]
        return "\n".join([table, *self._intervals(), *legend, *self.notes])

    def _intervals(self) -> list[str]:
        names: dict[float, list[str]] = {}
        for name, row in self.scores.items():
            if confidence := row.get("confidence"):
                names.setdefault(confidence, []).append(repr(name))
        return [
            f"Sampled, with low and high as the value's {100 * confidence:.10g}% interval: {', '.join(rows)}."
            for confidence, rows in names.items()
        ]


def scoreboard(
    planned: Solution,
    policies: Mapping[str, Policy | SampledPolicy | Recurrent | Estimate],
    *,
    episodes: int = 4096,
    seed: int = 0,
    effort: float | None = None,
) -> Scoreboard:
    """Score policies beside the baselines, a plan, the optimum and the bounds.

    The baselines are "idle", "random" and, where it takes only seconds, "blind", which sees nothing but the step.

    Parameters
    ----------
    planned : Solution
        It gives the model, the teams and the plan to compare with.
    policies : dict
        By name. A `Policy` is scored exactly, and a `Recurrent` or a `SampledPolicy` is sampled. An `Estimate` is
        listed as it is, with a regret only if it is of this model. A `Recurrent` that names no environment sees the
        default observations of the planned teams.
    episodes : int
        For each `Recurrent`.
    seed : int
        Seeds the random draws.
    effort : float, optional
        Scales the work on the bounds, which are those of `diagnose` at the same effort. By default, the plan's own.

    Returns
    -------
    Scoreboard
        Print it for a table.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("corridor")
    >>> board = rp.scoreboard(rp.solve(model, 2), {"mine": rp.Policy.uniform(model)})
    >>> round(board.scores["mine"]["regret"], 2)
    15.45
    """
    if taken := policies.keys() & _OWN_ROWS:
        raise RcsdError(f"the scoreboard has its own row {min(taken)!r}; give your policy another name")
    if effort is not None:
        planned = replace(planned, effort=as_effort(effort))
    board = _Board(planned, whole_number("episodes", episodes, 2), whole_number("seed", seed))
    model = planned.model
    scores = {name: board.row(name, policy) for name, policy in policies.items()}
    blind = quick_blind_plan(model, planned.effort, memory_limit=planned.memory_limit)
    for name, baseline in (("idle", baselines.idle(model)), ("random", baselines.random(model)), ("blind", blind)):
        if baseline is not None:
            scores[f"{name} (built in)" if name in policies else name] = board.exact(evaluate(model, baseline))
    scores["planned teams"] = board.of_plan()
    if board.best is not None:
        scores["optimum"] = board.exact(Evaluation(model, board.best, planned.error, None))
    return Scoreboard(scores, tuple(board.notes))


class _Board:
    def __init__(self, planned: Solution, episodes: int, seed: int) -> None:
        self._planned = planned
        self._episodes = episodes
        self._seed = seed
        self.best = planned.optimal_value if planned.regret_against == "optimum" else None
        self.notes: list[str] = []

    def row(self, name: str, policy: Policy | SampledPolicy | Recurrent | Estimate) -> Row:
        if isinstance(policy, Estimate):
            return self._estimate(name, policy)
        if isinstance(policy, Recurrent):
            return self._recurrent(name, policy)
        if isinstance(policy, SampledPolicy):
            policy.require_fit(self._planned.model)
            return self._by_episodes(policy)
        scored = evaluate(self._planned.model, policy)
        if not policy.sees_the_same_in(self._planned.model):
            self.notes.append(f"{name!r} {FROM_ANOTHER_INSTANCE}.")
        if policy.observed is None:
            return self.exact(scored)
        bound = self._silent_bound(policy.observed)
        return self.exact(scored) | {
            "silent_bound": bound,
            "communication_gain": max(0.0, scored.value - scored.error - bound),
        }

    def of_plan(self) -> Row:
        planned = self._planned
        if planned.low is None:
            return self.exact(planned) | {"gap": planned.gap, "teams_gap": planned.teams_gap}
        return self._by_episodes(planned.policy)

    def exact(self, evaluation: Evaluation) -> Row:
        planned = self._planned
        within = evaluation.policy is not None and is_within(evaluation.policy.teams, planned.teams)
        teams_bound = self._teams_bound if within else None
        return {
            "value": evaluation.value,
            "regret": shortfall(self.best, evaluation.value, evaluation.error + planned.error),
            "gap": gap(planned.upper_bound, evaluation.value, evaluation.error),
            "teams_bound": teams_bound,
            "teams_gap": None if teams_bound is None else gap(teams_bound, evaluation.value, evaluation.error),
        }

    @cached_property
    def _teams_bound(self) -> float:
        planned = self._planned
        return self._silent_bound(planned.teams) if planned.teams_bound is None else planned.teams_bound

    def _recurrent(self, name: str, actor: Recurrent) -> Row:
        model, env = self._planned.model, actor.env
        if env is None:
            env = TeamObservationWrapper(parallel_env(model), self._planned.teams)
            self.notes.append(
                f"{name!r} names no environment, so it saw the default observations of the planned teams."
            )
        view = checked_view(env)
        if view.simulation.floor is not None:
            raise RcsdError(f"{name!r} is for a solid floor, where these bounds do not hold; use rollout()")
        if view.simulation.uncut_model.fingerprint != model.fingerprint:
            raise RcsdError(f"the environment of {name!r} is for another model than the planned one")
        return self._by_episodes(SampledPolicy.of(actor, view))

    def _by_episodes(self, policy: SampledPolicy) -> Row:
        estimate = batch_rollout(self._planned.model, policy, self._episodes, self._seed)
        return self._sampled(estimate) | {"silent_bound": self._silent_bound(policy.observed)}

    def _estimate(self, name: str, estimate: Estimate) -> Row:
        cause = estimate.departure
        if estimate.fingerprint not in (None, self._planned.model.fingerprint):
            cause = "it was sampled in another model, such as one without the rewards across teams"
        if cause is None:
            return self._sampled(estimate)
        self.notes.append(f"{name!r} has no regret, and cannot be compared with the other rows: {cause}.")
        return self._sampled(estimate) | {"regret": None}

    def _sampled(self, estimate: Estimate) -> Row:
        row: Row = {name: getattr(estimate, name) for name in ("value", "low", "high", "confidence")}
        row["regret"] = None if self.best is None else self.best - estimate.value
        return row | dict.fromkeys(("gap", "teams_bound", "teams_gap"))

    def _silent_bound(self, observed: Teams) -> float:
        planned = self._planned
        return Bounds(Admission(planned.model, planned.memory_limit), planned.effort).of_teams(
            observed, planned.upper_bound
        )
