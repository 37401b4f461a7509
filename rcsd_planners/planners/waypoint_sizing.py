"""What the controller library takes, and how hard its best assignment is looked for."""

from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.shapes import Shapes
from rcsd_envs.model.teams import Teams, lone_teams
from rcsd_planners.planners.assignment import least_work
from rcsd_planners.planners.controllers import count_options
from rcsd_planners.runtime.job_settings import Settings
from rcsd_planners.sizing import estimates
from rcsd_planners.sizing.admission import Admission, PlannerSizing
from rcsd_planners.sizing.memory_budget import MemoryBudget, MemoryEstimate

_BEST_ASSIGNMENT = 6e9  # multiply-adds at an effort of 1: a few seconds


class WaypointSizing(PlannerSizing):
    has_optimum_beside_it = False

    def reserve(self, admission: Admission, memory: MemoryBudget, teams: Teams, effort: float) -> Settings:
        memory.take(library_estimate(admission.model.shapes, count_options(admission.model)))
        return Settings(assignment_work=assignment_work(admission.model, effort))

    def before_building(self, shapes: Shapes, effort: float) -> MemoryEstimate:
        return library_estimate(shapes, len(shapes.agents) * (shapes.n_sites + 1))


def assignment_work(model: FactoredMDP, effort: float) -> float | None:
    """Return the work for the best assignment of all agents' controllers, if it allows a try."""
    work = effort * _BEST_ASSIGNMENT
    return work if least_work(count_options(model)) <= work else None


def library_estimate(shapes: Shapes, n_options: int) -> MemoryEstimate:
    """The controllers, their table of utilities, and following them all."""
    followed = estimates.scoring(shapes, lone_teams(len(shapes.agents)))
    tables = 64 * n_options**2 + n_options * max(agent.n_states for agent in shapes.agents)
    return followed._replace(shared=followed.shared + tables)
