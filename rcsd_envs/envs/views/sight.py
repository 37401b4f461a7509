"""Whom an agent may see: those that are in range now, and the groups that can ever see each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Bools, Floats, Ints, offsets
from rcsd_envs.errors import RcsdError
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.model.metrics import Metric
from rcsd_envs.model.seeing import UNSEEN
from rcsd_envs.model.teams import connected_groups, team_labels
from rcsd_envs.validation import real_number

_ROUNDING = 1e-12  # of a radius


@dataclass(frozen=True, eq=False)
class Reach:
    """How far agents see. `metrics` are by instance, and `positions` are the kinds' cells' end to end."""

    radius: float
    metrics: Sequence[Metric]
    kinds: Kinds
    positions: Floats

    @classmethod
    def of(cls, models: Sequence[FactoredMDP], radius: float | None, metric: Metric | None = None) -> "Reach | None":
        """By default, each model's own metric measures."""
        if radius is None:
            return None
        radius = real_number("view_radius", radius, 0) * (1 + _ROUNDING)
        kinds = Kinds(*models)
        positions = np.concatenate([agent.moves.positions for agent in kinds.agents])
        if metric is None and max(models[0].n_states) > 1 and (positions == positions[0]).all():
            raise RcsdError(
                "view_radius would hide nobody, since all this model's states are in one place; give it positions"
            )
        return cls(radius, [metric or model.metric for model in models], kinds, positions)

    def in_range(self, states: Ints, instances: Ints, viewers: Ints) -> Bools:
        """Return (copies, viewers, agents)."""
        cells = self.kinds.first_cell[instances] + self.kinds.locate(states, instances).cell
        places = self.positions.take(cells, axis=0)
        if len(self.metrics) == 1:
            return self._within(self.metrics[0], places, viewers)
        in_range = np.empty((len(states), len(viewers), states.shape[1]), dtype=bool)
        for instance in np.unique(instances):
            in_range[instances == instance] = self._within(
                self.metrics[instance], places[instances == instance], viewers
            )
        return in_range

    def _within(self, metric: Metric, places: Floats, viewers: Ints) -> Bools:
        return np.ascontiguousarray(metric.distance(places[:, viewers, None], places[:, None]) <= self.radius)


def seeing_groups(model: FactoredMDP, labels: Ints, reach: Reach | None, *, by_sights: bool) -> Ints:
    """Return labels that part the teammates who, from the model's start, never see each other, nor through others."""
    if (reach is None and not by_sights) or len(set(labels.tolist())) == len(labels):
        return labels
    sees = labels[:, None] == labels
    ranges, range_of = _ranges(model)
    if reach is not None:
        owners = np.unique(range_of, return_index=True)[1]
        places = [model.agents[owner].moves.positions[cells] for owner, cells in zip(owners, ranges, strict=True)]
        everywhere, firsts = np.concatenate(places), offsets([len(some) for some in places])[:-1]
        apart = np.array([np.minimum.reduceat(reach.metrics[0].nearest(some, everywhere), firsts) for some in places])
        sees &= apart[range_of[:, None], range_of] <= reach.radius
    if by_sights and model.sights is not None:
        for i, j in np.argwhere(sees & ~np.eye(len(labels), dtype=bool)):
            table = model.sights.tables[model.sights.table_of[i, j]]
            sees[i, j] = (table[np.ix_(ranges[range_of[i]], ranges[range_of[j]])] != UNSEEN).any()
    return team_labels(connected_groups(len(labels), *np.nonzero(sees)))


def can_be_reached(model: FactoredMDP, states: Ints) -> Bools:
    """Say of some joint states whether each agent's moves lead from its start to its cell there."""
    (ranges, range_of), cells = _ranges(model), Kinds(model).locate(states).cell
    return np.all([np.isin(cells[:, agent], ranges[number]) for agent, number in enumerate(range_of)], axis=0)


@remembered
def _ranges(model: FactoredMDP) -> tuple[list[Ints], Ints]:
    """Return the distinct sets of cells that the agents' moves can reach, and which is each agent's."""
    from scipy.sparse import csgraph

    graphs: dict[int, tuple[sparse.csr_array, Ints]] = {}
    numbers: dict[tuple[int, int], int] = {}
    ranges: list[Ints] = []
    range_of = []
    for agent in model.agents:
        if id(agent.moves) not in graphs:
            kernel = agent.moves.kernel
            edges = kernel.data.copy(), kernel.indices.copy(), kernel.indptr[:: agent.n_actions].copy()
            graph = sparse.csr_array(edges, shape=(agent.n_cells,) * 2)
            graph.sum_duplicates()
            graphs[id(agent.moves)] = graph, csgraph.connected_components(graph, connection="strong")[1]
        (graph, piece), start = graphs[id(agent.moves)], agent.locate(agent.start).cell
        range_of.append(numbers.setdefault((id(agent.moves), piece[start]), len(numbers)))
        if range_of[-1] == len(ranges):
            ranges.append(csgraph.breadth_first_order(graph, start, return_predecessors=False))
    return ranges, np.array(range_of)
