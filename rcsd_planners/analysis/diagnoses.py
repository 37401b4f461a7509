"""Why a policy loses: its teams, its learning, or its coordination."""

import math
import textwrap
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rcsd_envs.display import printable
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, TeamsLike, as_teams, is_within
from rcsd_planners.analysis.closed_eyes import quick_blind_plan
from rcsd_planners.evaluation.deviations import deviation_gains
from rcsd_planners.evaluation.marginals import TooManySamplesError
from rcsd_planners.harness.bounds import Bounds
from rcsd_planners.harness.cases import run
from rcsd_planners.harness.methods import Method
from rcsd_planners.harness.results import Solution, gap, shortfall
from rcsd_planners.harness.solving import evaluate
from rcsd_planners.harness.workspace import Workspace
from rcsd_planners.planners import baselines
from rcsd_planners.policies.policy import Policy
from rcsd_planners.sizing import for_deviations
from rcsd_planners.sizing.admission import Admission
from rcsd_planners.text.table_formats import is_clearly_positive

_NEGLIGIBLE = 0.01  # of what there is to gain over standing still
_MINOR = 0.2  # of a loss
_WIDTH = 100
READINGS = {
    "optimal": "There is next to nothing left to gain.",
    "limited": "It has done what these teams allow. To earn much more, its agents must see more.",
    "unlearned": "It has not finished learning: agents could do much better one by one, without any help.",
    "uncoordinated": "It is at a poor equilibrium: a better plan exists, but several agents must change together.",
    "open": "No much better plan is known for these teams, though the bounds leave room for one.",
}
_HIDDEN = (
    "This task hides a part of the state. The optimum, best_response and the gains all read it, "
    "so a policy that only observes may be unable to reach them."
)
_KEYS = ("value", "error", "idle_value", "optimal_value", "upper_bound", "regret", "gap", "teams_bound", "limit_cost")


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Why a policy loses. Print it for a few sentences. All but the first figures are computed when first read.

    Attributes
    ----------
    model, policy, teams
        What was diagnosed.
    value, error : float
        The policy's exact value, and a bound on its numerical error.
    deviation_gains : tuple of float
        The most that each agent could add to the total by changing only its own policy. Their sum is NashConv.
    gains_error : float
        A bound on the error of each gain.
    idle_value : float
        What standing still earns.
    blind_value : float or None
        What the plan of "blind" earns, which sees nothing but the step, if that takes only seconds.
    optimal_value, regret : float or None
        The centralized optimum and the policy's loss against it, if that takes only seconds.
    upper_bound, gap : float
        Proved bounds on those two.
    teams_bound : float
        Proved: no policy of these teams earns more.
    limit_cost : float or None
        Proved: the part of the regret that no policy of these teams avoids. It needs the optimum.
    better_plan : Solution
        The plan of "best_response" for the same teams.
    recoverable : float
        Found: the most that that plan, the blind one or one deviation adds to the value. A still better one may exist.
    reading : str
        A judgement from those figures: "optimal", "limited", "unlearned", "uncoordinated" or "open".
    """

    model: FactoredMDP = field(repr=False)
    policy: Policy = field(repr=False)
    teams: Teams
    value: float
    error: float
    deviation_gains: tuple[float, ...]
    gains_error: float
    effort: float = field(default=1.0, repr=False)
    memory_limit: MemorySetting = field(default=None, repr=False)

    @cached_property
    def better_plan(self) -> Solution:
        method = Method(max(map(len, self.teams)), planner="best_response", effort=self.effort)
        return run(Workspace(self.model, self.memory_limit), method, self.teams)

    @cached_property
    def idle_value(self) -> float:
        return evaluate(self.model, baselines.idle(self.model), memory_limit=self.memory_limit).value

    @cached_property
    def blind_value(self) -> float | None:
        plan = quick_blind_plan(self.model, self.effort, memory_limit=self.memory_limit)
        return None if plan is None else evaluate(self.model, plan, memory_limit=self.memory_limit).value

    @property
    def optimal_value(self) -> float | None:
        return self.better_plan.optimal_value

    @property
    def regret(self) -> float | None:
        return shortfall(self.optimal_value, self.value, self.error + self.better_plan.error)

    @property
    def upper_bound(self) -> float:
        return self.better_plan.upper_bound

    @property
    def gap(self) -> float:
        return gap(self.upper_bound, self.value, self.error)

    @cached_property
    def teams_bound(self) -> float:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*too large for the teams' bound")  # The sentences say so.
            return Bounds(Admission(self.model, self.memory_limit), self.effort).of_teams(self.teams, self.upper_bound)

    @property
    def limit_cost(self) -> float | None:
        best = self.optimal_value
        return None if best is None else max(0.0, best - self.better_plan.error - self.teams_bound)

    @property
    def recoverable(self) -> float:
        return max(self.better_plan.value - self.value, self._behind_blind, *self.deviation_gains)

    @property
    def _behind_blind(self) -> float:
        return 0.0 if self.blind_value is None else self.blind_value - self.value

    @property
    def reading(self) -> str:
        lost, unsettled = self.gap, gap(self.teams_bound, self.value, self.error)
        if lost <= _NEGLIGIBLE * (self.upper_bound - self.idle_value) or not is_clearly_positive(lost, self.error):
            return "optimal"
        # A policy that closed eyes beat has not done what it can, however much its teams cost.
        is_beaten = self._behind_blind > _NEGLIGIBLE * (self.upper_bound - self.idle_value)
        if unsettled <= _MINOR * lost and self.optimal_value is not None and not is_beaten:
            return "limited"
        is_out_of_sight = self.model.hides_state and not self.policy.reads_state()
        if (self.recoverable <= _MINOR * unsettled or is_out_of_sight) and not is_beaten:
            return "open"
        return "unlearned" if sum(self.deviation_gains) > _MINOR * self.recoverable else "uncoordinated"

    def to_dict(self) -> dict[str, Any]:
        """Return all the figures, ready for JSON.

        Returns
        -------
        dict
            It is what `rcsd diagnose --json` prints. The "better_value" is that of `better_plan`.
        """
        return {name: getattr(self, name) for name in _KEYS} | {
            "teams": [list(team) for team in self.teams],
            "blind_value": self.blind_value,
            "better_value": self.better_plan.value,
            "recoverable": self.recoverable,
            "deviation_gains": list(self.deviation_gains),
            "gains_error": self.gains_error,
            "reading": self.reading,
        }

    def __str__(self) -> str:
        sentences = {
            "Value": self._of_value(),
            "Proved": self._of_teams(),
            "Found": self._of_better_plan(),
            "Blind": self._of_blind_plan(),
            "Alone": self._of_deviations(),
            "Hidden": _HIDDEN if self.model.hides_state else None,
            "Reading": READINGS[self.reading],
        }
        return "\n".join(
            textwrap.fill(printable(text), _WIDTH, initial_indent=f"{label}:".ljust(9), subsequent_indent=" " * 9)
            for label, text in sentences.items()
            if text
        )

    def _of_value(self) -> str:
        earns = f"It earns {self._number(self.value)}, and standing still earns {self._number(self.idle_value)}."
        if self.optimal_value is None or self.regret is None:
            bound, most = self._number(self.upper_bound, math.ceil), self._number(self.gap, math.ceil)
            return f"{earns} The optimum is at most {bound}, so the regret is at most {most}."
        return (
            f"{earns} The optimum is {self._number(self.optimal_value)}, so the regret is {self._number(self.regret)}."
        )

    def _of_teams(self) -> str:
        if is_within(self.model.components, self.teams):
            return "The teams cost nothing, since they separate no agents that interact."
        if not is_clearly_positive(self.upper_bound - self.teams_bound, self.error):
            return "Nothing is proved of what the teams cost: no bound for them is below that on the optimum."
        bound = f"No policy of these teams earns more than {self._number(self.teams_bound, math.ceil)}"
        if self.limit_cost is None:
            return f"{bound}. What they cost is not known without the optimum."
        return f"{bound}, so they cost at least {self._number(self.limit_cost, math.floor)} of the regret."

    def _of_better_plan(self) -> str:
        more = self.better_plan.value - self.value
        found = "earns no more"
        if is_clearly_positive(more, self.error + self.better_plan.error):
            found = f"earns {self._number(more)} more"
        left = max(0.0, self.teams_bound - self.value - self.recoverable)
        return f"With the same teams, best_response {found}. That leaves {self._number(left)} not accounted for."

    def _of_blind_plan(self) -> str | None:
        if self.blind_value is None:
            return None
        earns = f"A plan that sees nothing but the step earns {self._number(self.blind_value)}"
        if is_clearly_positive(-self._behind_blind, 2 * self.error):
            return f"{earns}, which is {self._number(-self._behind_blind)} less."
        return f"{earns}, so this policy has not shown that it gains by looking."

    def _of_deviations(self) -> str:
        most = max(self.deviation_gains)
        if most <= self.gains_error:
            return "No agent can add anything by changing only its own policy."
        name = self.model.names[self.deviation_gains.index(most)]
        best, total = self._number(most), self._number(sum(self.deviation_gains))
        return f"Changing only its own policy, {name} adds the most: {best}. All such gains sum to {total}."

    def _number(self, figure: float, rounded: Callable[[float], int] = round) -> str:
        """Two decimals, or more where the rewards are small. A bound is rounded outward, so that it stays true."""
        scale = max(abs(self.upper_bound), abs(self.value), abs(self.idle_value)) or 1
        decimals = max(2, 2 - math.floor(math.log10(scale)))
        return f"{rounded(figure * 10**decimals) / 10**decimals:.{decimals}f}"


def diagnose(
    model: FactoredMDP,
    policy: Policy,
    teams: TeamsLike | None = None,
    *,
    effort: float = 1.0,
    memory_limit: MemorySetting = None,
) -> Diagnosis:
    """Say why a policy loses: what its teams cost, what a better plan recovers, and whether one agent could.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    policy : Policy
        From a plan, from `trained_policy` or `observation_policy`, or from one of `Policy`'s constructors.
    teams : iterable of iterables of int, optional
        Each agent may see its team's states, and the step. By default, the groups that see each other in the policy.
    effort : float
        Scales the work on the better plan and the bounds. The gains do not depend on it.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    Diagnosis
        Print it, or draw it with `plot_diagnosis`.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("recycling")
    >>> [round(gain, 2) for gain in rp.diagnose(model, rp.Policy.uniform(model)).deviation_gains]
    [9.81, 9.81]
    """
    if not isinstance(policy, Policy):
        raise RcsdError(
            f"a diagnosis needs a Policy, not {type(policy).__name__}; give a solution's .policy, or a network's table "
            "from trained_policy or observation_policy. A policy with memory has no table"
        )
    scored = evaluate(model, policy, effort=effort, memory_limit=memory_limit)
    seeing = policy.teams if teams is None else as_teams(teams, model.n_agents)
    if not is_within(policy.teams, seeing):
        raise RcsdError(f"the policy sees across these teams: its own are {policy.teams}")
    admission = Admission(model, memory_limit)
    most_samples = for_deviations.admit(admission, policy, seeing)
    try:
        gains = deviation_gains(model, policy, seeing, most_samples)
    except TooManySamplesError:
        raise for_deviations.refusal(admission, policy) from None
    return Diagnosis(
        model, policy, seeing, scored.value, scored.error, gains.by_agent, gains.error, effort, memory_limit
    )
