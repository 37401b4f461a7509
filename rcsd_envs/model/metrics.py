"""Distances between positions: a norm on coordinates, or a user's table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, first_where, freeze
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.limits import MAX_TABLE_POINTS, require_at_most
from rcsd_envs.model.scenes import ReadOnlyArrays
from rcsd_envs.validation import finite_array

_NORM_ORDERS = {"manhattan": 1, "euclidean": 2, "chebyshev": np.inf}


@dataclass(frozen=True, eq=False)
class Metric(ReadOnlyArrays):
    """The distance d. With a table, a position is one number: the index of its row."""

    name: str
    table: Floats | None = None

    def distance(self, first: Floats, second: Floats) -> Floats:
        """Return distances between positions, whose last axis holds the coordinates; the others broadcast."""
        if self.table is not None:
            return self.table[first[..., 0].astype(np.intp), second[..., 0].astype(np.intp)]
        if self.name == "manhattan" and first.shape[-1] == 2:  # NumPy is slow to sum along so short an axis.
            return np.abs(first[..., 0] - second[..., 0]) + np.abs(first[..., 1] - second[..., 1])
        return np.linalg.norm(first - second, ord=_NORM_ORDERS[self.name], axis=-1)

    def pairwise(self, positions: Floats) -> Floats:
        """Return the matrix of distances among some positions."""
        return np.stack([self.distance(position, positions) for position in positions])

    def nearest(self, targets: Floats, positions: Floats) -> Floats:
        """Return the distance from each of some positions to the nearest of the targets."""
        from scipy.spatial import KDTree

        if self.table is not None:
            return self.table[targets[:, 0].astype(np.intp)].min(axis=0)[positions[:, 0].astype(np.intp)]
        return KDTree(targets).query(positions, p=_NORM_ORDERS[self.name])[0]

    def check_positions(self, name: str, positions: Floats) -> None:
        """Refuse positions that are not points of this space."""
        if self.table is None:
            return
        if positions.shape[1] != 1 or not np.isin(positions, np.arange(len(self.table))).all():
            raise RcsdError(f"{name} must be row indices of the distance table, 0 to {len(self.table) - 1}")


def as_metric(metric: Any) -> Metric:
    """Return the metric for a norm's name or for a square table of distances."""
    if isinstance(metric, Metric):
        return metric
    if isinstance(metric, str):
        if metric not in _NORM_ORDERS:
            raise RcsdError(unknown_name("metric", metric, _NORM_ORDERS))
        return Metric(metric)
    table = finite_array("the distance table", metric, signed=False)
    _check_axioms(table)
    freeze(table)
    return Metric("table", table)


def _check_axioms(table: Floats) -> None:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import floyd_warshall

    if table.ndim != 2 or table.shape[0] != table.shape[1] or not table.size:
        raise RcsdError(f"the distance table must be square, not of shape {table.shape}")
    require_at_most("points in a distance table", len(table), MAX_TABLE_POINTS, "use coordinates and a named metric")
    if found := first_where((table == 0) != np.eye(len(table), dtype=bool)):
        a, b = found
        raise RcsdError(f"not a metric: d({a}, {b}) = {table[a, b]:g}, but d is 0 exactly from a point to itself")
    if found := first_where(np.abs(table - table.T) > 1e-12 * table):
        a, b = found
        raise RcsdError(f"not a metric: d({a}, {b}) = {table[a, b]} but d({b}, {a}) = {table[b, a]}")
    shortest, before = floyd_warshall(csr_array(table), return_predecessors=True)
    if found := first_where(shortest < table * (1 - 1e-12)):
        a, b = found
        raise RcsdError(
            f"not a metric: d({a}, {b}) = {table[a, b]} breaks the triangle inequality, "
            f"since the way through point {before[a, b]} takes {shortest[a, b]}"
        )
