"""From a model and a router, or from a plan, to a run."""

import functools
import warnings
from typing import NamedTuple

from rcsd_envs.display import counted, listed
from rcsd_envs.envs.solid_floors import solid_floor
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.registry import Plugin, plugin_name
from rcsd_envs.validation import whole_number
from rcsd_planners.evaluation.retirement import retiring_robots
from rcsd_planners.harness.results import Evaluation
from rcsd_planners.mapf.adapter import memory
from rcsd_planners.mapf.adapter.models import problem_of, simulator_of
from rcsd_planners.mapf.adapter.plans import by_plan
from rcsd_planners.mapf.adapter.value_bounds import value_bound
from rcsd_planners.mapf.episodes import Driver, PilotMaker
from rcsd_planners.mapf.routers.router_calls import Routed
from rcsd_planners.mapf.runs.jams import find_jams, jam_text, warn_of_goals_behind_pinned
from rcsd_planners.mapf.runs.run import Run
from rcsd_planners.plugins.registries import ROUTERS
from rcsd_planners.policies.policy import Policy, require_table_of
from rcsd_planners.sizing.admission import Admission
from rcsd_planners.sizing.memory_budget import MemoryEstimate

DEFAULT_ROUTER = "lanes"


class DrivingJob(NamedTuple):
    """What is to be driven: a model, by either a policy or the router of some name."""

    model: FactoredMDP
    make_pilot: PilotMaker
    policy: Policy | None
    router: str | None
    memory_limit: MemorySetting

    @classmethod
    def of(
        cls,
        given: Evaluation | FactoredMDP,
        router: str | Plugin | None,
        limit: MemorySetting,
        *,
        solid: bool,
        give_way: bool,
    ) -> "DrivingJob":
        if isinstance(given, FactoredMDP):
            _require_routable(given, solid=solid, give_way=give_way)
            router = DEFAULT_ROUTER if router is None else router
            routed = functools.partial(Routed, ROUTERS.get(router), plugin_name(router), {"model": lambda: given})
            return cls(given, routed, None, plugin_name(router), limit)
        if not isinstance(given, Evaluation) or given.policy is None:
            raise RcsdError(
                f"a run needs a model, or the result of solve, load_plan or evaluate, not {type(given).__name__}"
            )
        require_table_of(given.policy, "driving a plan")
        if router is not None:
            raise RcsdError("a router takes the place of a plan; give it the plan's `model`, or leave the router out")
        limit = given.memory_limit if limit is None else limit
        return cls(given.model, by_plan(given.model, given.policy, give_way=give_way), given.policy, None, limit)

    def admit(self, steps: int, episodes: int, what: str, way_out: str, further_bytes: int = 0) -> int:
        """Refuse a run that does not fit, or else return its threads."""
        has_plan = self.policy is not None
        estimate = (memory.driving_a_plan if has_plan else memory.routing)(self.model.shapes, steps, episodes)
        admission = Admission(self.model, self.memory_limit, with_kernels=has_plan)
        return admission.admit(MemoryEstimate(estimate.shared + further_bytes, estimate.per_thread), what, way_out)

    def driver(self, episodes: int, seed: int, *, solid: bool) -> Driver:
        return Driver(problem_of(self.model), simulator_of(self.model), self.make_pilot, episodes, seed, solid=solid)


def simulate(
    solution: Evaluation | FactoredMDP,
    steps: int = 1000,
    episodes: int = 4,
    *,
    solid: bool = False,
    give_way: bool = True,
    router: str | Plugin | None = None,
    seed: int = 0,
    memory_limit: MemorySetting = None,
) -> Run:
    """Drive robots on their floor, and measure them beside what no controller could beat.

    Parameters
    ----------
    solution : FactoredMDP, Solution or Evaluation
        A model with errands, on a floor of any size, for a router to drive. Or a plan from `solve`, `load_plan` or
        `evaluate`.
    steps : int
        The length of an episode.
    episodes : int
        How many episodes the 95% intervals come from.
    solid : bool
        Whether agents block each other, as real robots do. A router needs this.
    give_way : bool
        On a solid floor, whether robots that want the same cell settle it among themselves.
    router : str or class, optional
        For a model: "lanes", which is the default, "pibt", or a router of your own.
    seed : int
        Seeds the random draws.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    Run
        The routes, the sustained throughput and its ceiling, and the figures of each zone.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> run = rp.simulate(rcsd_envs.make_model("orders"), steps=200, solid=True)
    >>> run.cells.shape, run.stops_per_step.mean < run.stops_bound()
    ((4, 201, 8, 2), True)
    """
    job = DrivingJob.of(solution, router, memory_limit, solid=solid, give_way=give_way)
    _require_floor(job.model)
    model, problem = job.model, problem_of(job.model)
    steps, episodes = whole_number("steps", steps, 1), whole_number("episodes", episodes, 1)
    seed = whole_number("seed", seed)
    threads = job.admit(
        steps, episodes, f"a run of {counted(episodes, 'episode')} of {steps:,} steps", "use fewer steps or episodes"
    )
    driver = job.driver(episodes, seed, solid=solid)
    if solid:
        warn_of_goals_behind_pinned(problem)
    record = driver.drive(steps)
    timing = driver.pilot.timing() if isinstance(driver.pilot, Routed) else None

    last_states = Kinds(model).states_of(record.modes[:, -1], record.cells[:, -1])
    retiring = {} if job.policy is None else retiring_robots(model, job.policy, last_states, steps)
    run = Run(
        model=model,
        problem=problem,
        solid=bool(solid),
        give_way=bool(solid and give_way),
        router=job.router,
        timing=timing,
        jams=tuple(find_jams(problem, record, driver)) if solid else (),
        retired=tuple(model.names[robot] for robot in retiring),
        discount=model.gamma,
        _record=record,
        _bound_value=functools.partial(
            value_bound, model, job.memory_limit, steps, threads, solid=solid, if_affordable=job.policy is None
        ),
        _threads=threads,
    )
    _warn_of_trouble(run)
    return run


def _require_floor(model: FactoredMDP) -> None:
    if model.scene is None:
        raise RcsdError("only a model with a floor of cells can be simulated; use rollout() for this one")


def _require_routable(model: FactoredMDP, *, solid: bool, give_way: bool) -> None:
    _require_floor(model)
    if not (solid and give_way):
        raise RcsdError(
            "a router drives solid robots that give way; pass solid=True and leave give_way on, or give a plan"
        )
    solid_floor(model)
    if not model.has_errands.any():
        raise RcsdError("a router is for errands, and this model has none; plan for it, with a capacity and a planner")


def _warn_of_trouble(run: Run) -> None:
    if run.retired:
        count = f"{len(run.retired):,} of the {run.model.n_agents:,} robots"
        warnings.warn(f"the plan lets {count} stop working for good: {listed(run.retired)}", stacklevel=3)
    if run.give_way and run.jams:
        more = f"; there are {len(run.jams) - 1} more in the {len(run.cells)} episodes" if len(run.jams) > 1 else ""
        warnings.warn(f"giving way did not clear a jam: {jam_text(run.problem.floor, run.jams[0])}{more}", stacklevel=3)
