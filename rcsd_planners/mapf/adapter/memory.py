"""The bytes that a run takes beside its model. They err upward, as those of `sizing` do."""

from rcsd_envs.model.scenes import STEPS
from rcsd_envs.model.shapes import Shapes
from rcsd_envs.row_cache import cache_bytes
from rcsd_planners.mapf.ceiling.induction import MOST_INDUCTION_STATES
from rcsd_planners.mapf.routers.lanes import TRIAL_STEPS, n_trial_episodes
from rcsd_planners.sizing import estimates
from rcsd_planners.sizing.memory_budget import MemoryEstimate

_BYTES_PER_RECORD = 100  # for a robot in a step, with the figures that are made from it
_BYTES_PER_CELL = 2000  # of the floor: its graphs, flows and dead ends
_BYTES_PER_ROW = 100  # of a kind's moves, in the simulation and its guidance
_BYTES_PER_GOAL = 500
_BYTES_PER_VALUE = 24  # in the induction


def driving(shapes: Shapes, steps: int, episodes: int) -> MemoryEstimate:
    """The simulation, the distances to the goals in use, the record, and the ceiling. None of it needs a kernel."""
    n_robots, n_goals = len(shapes.agents), sum(agent.n_modes for agent in shapes.distinct)
    n_cells = shapes.agents[0].n_states // shapes.agents[0].n_modes
    floor = n_cells * (_BYTES_PER_CELL + _BYTES_PER_ROW * len(STEPS) * len(shapes.distinct))
    distances = cache_bytes(min(n_goals, n_cells + len(shapes.distinct)), episodes * n_robots, n_cells)
    record = _BYTES_PER_RECORD * (steps + 1) * episodes * n_robots
    largest = max((agent.n_states for agent in shapes.distinct if agent.n_states <= MOST_INDUCTION_STATES), default=0)
    shared = floor + _BYTES_PER_GOAL * n_goals + 200 * shapes.n_links + 2 * distances + record
    return MemoryEstimate(shared, _BYTES_PER_VALUE * largest)


def trying_lanes(shapes: Shapes) -> int:
    return int(sum(driving(shapes, TRIAL_STEPS, n_trial_episodes(len(shapes.agents)))))


def routing(shapes: Shapes, steps: int, episodes: int) -> MemoryEstimate:
    """A router may first try lanes."""
    run = driving(shapes, steps, episodes)
    return MemoryEstimate(max(run.shared, trying_lanes(shapes)), run.per_thread)


def driving_a_plan(shapes: Shapes, steps: int, episodes: int) -> MemoryEstimate:
    """The same, with a look at the plan's chain for robots that retire, and the bound on its value."""
    estimate = driving(shapes, steps, episodes)
    chain = sum(16 * agent.n_rows + 12 * agent.n_transitions for agent in shapes.distinct)
    return MemoryEstimate(
        estimate.shared + chain, max(estimate.per_thread, estimates.planning_alone(shapes).per_thread)
    )
