"""The part of a floor that a picture shows, and what is marked on it."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.modes import Orders
from rcsd_envs.model.scenes import NO_CELLS, Scene, free_cells

_CANVAS_CELLS = 24
_WIDEST_MARGIN = 2
_MOST_NOTED = 8  # agents
_PAIRS_IN_A_LINE = 3


@dataclass(frozen=True)
class DrawnFloor:
    """A `scene` cut down to what matters, which begins at the position `corner`, with `scale` cells to a unit.

    `walls` are by [y, x]. A cell that is neither free nor a wall is unknown space. `zones` are masks, by name.
    `notes` say by [x, y] who is paid on a cell.
    """

    scene: Scene
    walls: Bools
    zones: dict[str, Bools]
    corner: Floats | Ints
    scale: float = 1.0
    notes: dict[tuple[int, int], list[str]] = field(default_factory=dict)

    @property
    def marked_sites(self) -> Ints:
        """The sites and ports outside any zone, unless they are most of the floor, when a mark would say nothing."""
        sites = np.concatenate([self.scene.sites, self.scene.ports])
        in_zone = np.any([np.zeros_like(self.walls), *self.zones.values()], axis=0)[sites[:, 1], sites[:, 0]]
        return sites[~in_zone & (2 * len(sites) <= np.count_nonzero(self.scene.free))]

    def place(self, positions: Floats | Ints) -> Ints:
        """Return the drawn cells, [x, y], of some positions."""
        return ((planar(positions) - self.corner) * self.scale).round().astype(int)


@remembered
def floor_of(model: FactoredMDP) -> DrawnFloor:
    if (scene := model.scene) is None:
        return _canvas(model)
    free = scene.free if scene.placement is None else _pieces_in_use(model, scene)
    used = free_cells(free)
    corner = np.maximum(used.min(axis=0) - _WIDEST_MARGIN, 0)
    right, bottom = used.max(axis=0) + _WIDEST_MARGIN + 1
    window = np.s_[corner[1] : bottom, corner[0] : right]
    walls = ~free if scene.placement is None else walls_beside(free)
    zones = {name: mask[window] for name, mask in _zones(model, scene).items()}
    cut = replace(scene, free=free[window], sites=scene.sites - corner, ports=scene.ports - corner, placement=None)
    notes = {(x - corner[0], y - corner[1]): lines for (x, y), lines in _notes(model, scene).items()}
    return DrawnFloor(cut, walls[window], zones, corner, notes=notes)


def walls_beside(free: Bools) -> Bools:
    """Return the walls of a surveyed map: what borders its floor, or lies within it. No robot has seen the rest."""
    return ndimage.binary_fill_holes(ndimage.binary_dilation(free, np.ones((3, 3)))) & ~free


def planar(positions: Floats | Ints) -> Floats:
    return np.pad(positions, ((0, 0), (0, 1)))[:, :2].astype(float)


def _pieces_in_use(model: FactoredMDP, scene: Scene) -> Bools:
    """A survey leaves specks of floor behind windows. Keep the pieces that hold an agent or a site."""
    pieces, _ = ndimage.label(scene.free)
    starts = [agent.position(agent.start) for agent in model.agents]
    x, y = np.vstack([starts, scene.sites]).astype(int).T
    return np.isin(pieces, pieces[y, x])


def _zones(model: FactoredMDP, scene: Scene) -> dict[str, Bools]:
    """Return the zones of goals, apart from named sites and any zone that is the whole floor."""
    places, masks = free_cells(scene.free), {}
    for modes in (agent.modes for agent in model.distinct if isinstance(agent.modes, Orders)):
        for zone in modes.zones:
            if zone.name not in scene.site_names and len(zone.cells) < len(places):
                masks[zone.name] = np.zeros(scene.free.shape, dtype=bool)
                masks[zone.name][places[zone.cells, 1], places[zone.cells, 0]] = True
    return masks


def _notes(model: FactoredMDP, scene: Scene) -> dict[tuple[int, int], list[str]]:
    """Name the pairs of each port, and the agents that are paid on one site alone, which is their home."""
    if model.n_agents > _MOST_NOTED or scene.site_names:
        return {}
    pairs: dict[int, list[str]] = {}
    for i, j in model.rules.pairs() if len(scene.ports) else ():
        events, cells = model.agents[i].events_and_cells()
        for cell in np.unique(cells[np.isin(events, model.rules.table(i, j).nonzero()[0])]).tolist():
            pairs.setdefault(cell, []).append(f"{i}+{j}")
    homes: dict[int, list[str]] = {}
    for i, agent in enumerate(model.agents):
        if len(paying := np.flatnonzero(agent.moves.reward[:, 0] > 0)) == 1:
            homes.setdefault(int(paying[0]), []).append(str(i))

    notes = {cell: [f"home of {', '.join(agents)}"] for cell, agents in homes.items()}
    for cell, names in pairs.items():
        rows = (names[k : k + _PAIRS_IN_A_LINE] for k in range(0, len(names), _PAIRS_IN_A_LINE))
        notes.setdefault(cell, []).extend(f"{'' if k else 'port '}{', '.join(row)}" for k, row in enumerate(rows))
    places = free_cells(scene.free).tolist()
    return {(places[cell][0], places[cell][1]): lines for cell, lines in notes.items()}


def _canvas(model: FactoredMDP) -> DrawnFloor:
    """Lay a model with no floor plan on a grid, by its first two coordinates."""
    places = planar(np.concatenate([agent.moves.positions for agent in model.distinct]))
    corner, extent = places.min(axis=0), np.ptp(places, axis=0)
    on_lattice = not (places % 1).any() and extent.max() <= 4 * _CANVAS_CELLS
    scale = 1 if on_lattice else _CANVAS_CELLS / (extent.max() or 1)
    width, height = (extent * scale).round().astype(int) + 1
    free = np.ones((height, width), dtype=bool)
    return DrawnFloor(Scene(free, NO_CELLS, NO_CELLS), ~free, {}, corner, scale)
