"""What the algorithms are told. `sizing` decides these before a stage begins. Amounts of work are a `Budget`'s."""

from typing import NamedTuple

from rcsd_envs.model.teams import Teams


class Program(NamedTuple):
    """The linear program over occupancy measures, with or without a flow for each pair."""

    pair_flows: bool
    work: float


class Pricing(NamedTuple):
    """A search for Lagrange multipliers. It is given up if it gains nothing within its `trial_work`."""

    horizon: int
    keeps_tables: bool
    most_rounds: int
    work: float
    trial_work: float


class BoundSettings(NamedTuple):
    """The forms that a bound on the centralized optimum takes the least of, unless it `solves_whole`."""

    solves_whole: bool = False
    program: Program | None = None
    pricings: tuple[Pricing, ...] = ()
    by_pairs: bool = False


class Lags(NamedTuple):
    """The descent for the bound on given teams. It has a lane for each lag."""

    n_lanes: int
    most_steps: int
    work: float


class Search(NamedTuple):
    """How lone agents respond to each other. An agent keeps to its `n_states` nearest to its best routes."""

    horizon: int
    n_states: tuple[int, ...]
    work_per_start: float
    bound: BoundSettings
    start_pricing: Pricing | None
    start_program: Program | None
    start_assignment: float | None  # the work for the waypoint start, if there is one
    start_lags: Lags | None
    traffic_work: float | None  # for the start against the long-run traffic, which then is the only informed one
    informed_work: float
    n_random_starts: int
    random_work: float
    shaken_work: float


class Responses(NamedTuple):
    """Best response: the teams that are solved whole, and those that respond as one. The others' members act apart.

    The plan under the `lesser` settings is kept as a rival, so that more effort can only help.
    """

    solved: Teams
    responding: Teams
    search: Search
    work_per_start: float
    most_exceptions: int
    lesser: "Responses | None"


class Settings(NamedTuple):
    """All that one case is told. `losses` say what the user's memory limit has cost."""

    threads: int = 1
    teams_at_once: bool = False  # whether the threads plan a team each, or share each team's backups
    solves_optimum: bool = False
    assignment_work: float | None = None  # for the best assignment of all agents' controllers, if it is to be tried
    responses: Responses | None = None
    losses: tuple[str, ...] = ()
