"""The memory of the deviation gains."""

from rcsd_envs.errors import TooLargeError
from rcsd_envs.model.teams import Teams
from rcsd_planners.evaluation.deviations import horizon_of, in_own_numbers, watched_parts
from rcsd_planners.evaluation.one_deviator import averaged_first, count_choices
from rcsd_planners.policies.policy import Policy
from rcsd_planners.sizing import estimates
from rcsd_planners.sizing.admission import FEWER_AGENTS, Admission
from rcsd_planners.sizing.memory_budget import MemoryEstimate

_BYTES_PER_SAMPLE = 8  # of the marginals that are held
_BYTES_PER_NEW_SAMPLE = 80  # of the marginals that are being made
_BYTES_PER_NUMBER = 60  # of a backup, while it is laid out
_BYTES_PER_CHOICE = 40  # and for each member
_WHAT = "the deviation gains"
_WAY_OUT = "use smaller teams, or a greedy policy"


def admit(admission: Admission, policy: Policy, teams: Teams) -> int:
    """Refuse a job that does not fit. Otherwise, return how many numbers each part's marginals may hold.

    Those depend on where the policy goes, and seldom come near their worst case, so they get whatever is left.
    """
    model = admission.model
    horizon, strategies = horizon_of(model), dict(zip(policy.teams, policy.strategies, strict=True))
    largest = sum(estimates.planning_alone(model.shapes, horizon))
    for agent, parts in enumerate(watched_parts(model, policy, teams)):
        members, local = in_own_numbers({part: strategies[part] for part in parts})
        if len(members) > 1:
            team = model.restrict(members)
            n_choices = count_choices(team, members.index(agent), local)
            admission.admit(MemoryEstimate(n_choices), _WHAT, _WAY_OUT)  # A float may not hold what follows.
            backup = _BYTES_PER_NUMBER * averaged_first(team, n_choices)[1]
            fields = 8 * model.rules.n_events * horizon * len(members)
            largest = max(largest, backup + _BYTES_PER_CHOICE * len(members) * n_choices + fields)
    needed = largest + 24 * model.rules.n_events * horizon
    admission.admit(MemoryEstimate(needed), _WHAT, _WAY_OUT)
    left = admission.limit.size - admission.memory_budget().held - needed
    return int(max(0, left) // _bytes_per_sample(policy))


def refusal(admission: Admission, policy: Policy) -> TooLargeError:
    """Word the refusal for marginals that have outgrown their room, with a limit that holds their worst case."""
    shapes = admission.model.shapes
    n_events = max(sum(shapes.agents[member].n_events for member in part) for part in policy.teams)
    worst = _bytes_per_sample(policy) * n_events * (horizon_of(admission.model) + 1)
    return admission.limit.refusal(_WHAT, admission.limit.size + worst, FEWER_AGENTS)


def _bytes_per_sample(policy: Policy) -> int:
    return _BYTES_PER_SAMPLE * len(policy.teams) + _BYTES_PER_NEW_SAMPLE
