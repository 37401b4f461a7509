"""Warnings of jobs on a grid that can never be done. A plan that skips one is optimal, and would look like success."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.display import listed
from rcsd_envs.model.modes import Calls, Errands, Orders
from rcsd_envs.model.rules import PairRule
from rcsd_envs.model.scenes import Scene, free_cells
from rcsd_envs.tasks.grid_parts import GridAgent

_MOST_NAMED = 5


def warn_of_unreachable(
    scene: Scene,
    members: Sequence[GridAgent],
    successors_by_speed: dict[int, Ints],
    meetings: Sequence[PairRule],
    event_cells: Ints,
) -> None:
    """Warn once of each kind: stops, calls, paying sites, and paying meetings."""
    pieces, n_pieces = ndimage.label(scene.free)
    is_drawn = not scene.site_names
    exact = [not is_drawn or member.modes is not None for member in members]
    hampered = [member.speed != 1 or member.slip == 1 for member in members]
    if n_pieces == 1 and not np.logical_and(exact, hampered).any():
        return
    # A fast agent overshoots some cells. That is part of a task whose sites are drawn at random, so walls alone count.
    reach = np.array(
        [
            _reachable(scene, member.start, successors_by_speed[member.speed if member.slip < 1 else 0])
            if is_exact
            else pieces[scene.free] == pieces[member.start[::-1]]
            for is_exact, member in zip(exact, members, strict=True)
        ]
    )
    cause = "check the slips and speeds: a move covers its whole length unless a wall stops it"
    if n_pieces > 1:
        cause = f"the floor is in {n_pieces} pieces"
        if scene.placement:
            cause += f" at a cell size of {scene.placement.cell_size:g} m, and a smaller cell_size may open a door"
    sites = list(_missed_sites(scene, members, reach))
    pairs = list(_missed_meetings(members, reach[:, event_cells], meetings))
    for faults in (sites, pairs):
        if faults:
            more = f", and {len(faults) - _MOST_NAMED:,} more like these" if len(faults) > _MOST_NAMED else ""
            warnings.warn(f"{'; '.join(faults[:_MOST_NAMED])}{more}; {cause}", stacklevel=2)


def _reachable(scene: Scene, start: tuple[int, int], successors: Ints) -> Bools:
    n_cells, n_actions = successors.shape
    moves = sparse.csr_array((np.ones(successors.size), successors.ravel(), np.arange(n_cells + 1) * n_actions))
    first = scene.cell_numbers(np.array([start]))[0]
    reached = np.zeros(n_cells, dtype=bool)
    reached[csgraph.breadth_first_order(moves, first, return_predecessors=False)] = True
    return reached


def _missed_sites(scene: Scene, members: Sequence[GridAgent], reach: Bools) -> Iterator[str]:
    site_cells = scene.cell_numbers(scene.sites)
    site_on = {cell: site for site, cell in enumerate(site_cells.tolist())}
    missed = ~reach[:, site_cells]
    places = free_cells(scene.free)
    for member, unreached, reached in zip(members, missed, reach, strict=True):
        if isinstance(member.modes, Orders):
            goals = np.unique(np.concatenate([zone.cells for zone in member.modes.zones]))
            if len(lost := goals[~reached[goals]]):
                yield f"{member.name!r} can never reach its goals {listed(map(scene.place_name, places[lost]))}"
        roles = {}
        if isinstance(member.modes, Errands):
            roles = {site_on[cell]: "its stop" for cell in member.modes.stops}
        if isinstance(member.modes, Calls):
            roles = {site_on[cell]: "its call site" for cell in member.modes.sites}
        for site in np.flatnonzero(member.site_rewards > 0).tolist() if member.speed else ():
            roles.setdefault(site, "the paying site")
        for site, role in roles.items():
            if unreached[site]:
                yield f"{member.name!r} can never reach {role} {scene.place_name(scene.sites[site])}"


def _missed_meetings(members: Sequence[GridAgent], reach: Bools, meetings: Sequence[PairRule]) -> Iterator[str]:
    """`reach` is by event. Agents that reach the same events are looked at once."""
    first_alike: dict[bytes, int] = {}
    firsts, kind = np.unique(
        [first_alike.setdefault(reachable.tobytes(), i) for i, reachable in enumerate(reach)], return_inverse=True
    )
    kinds = reach[firsts]
    missed = set()
    for rule in meetings:
        possible = kinds @ (rule.table(reach.shape[1]) @ kinds.T) > 0
        never = (rule.weights > 0) & ~possible[kind[rule.earners], kind[rule.partners]] & rule.values.any()
        missed |= {(min(pair), max(pair)) for pair in zip(rule.earners[never], rule.partners[never], strict=True)}
    for i, j in sorted(missed):
        yield f"{members[i].name!r} and {members[j].name!r} can never meet where they would be paid"
