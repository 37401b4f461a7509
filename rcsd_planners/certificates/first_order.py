"""A first-order method for linear programs whose matrix repeats along lanes. No guarantee rests on it.

It is the primal-dual hybrid gradient method with diagonal steps (Pock and Chambolle, 2011), reflected, anchored and
restarted as Lu and Yang do (2024). One lane's matrix serves them all, so an entry is a short vector operation. It works
in single precision, on one thread and in a fixed order.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.compilation import compiled_in_place, inlined, subroutine
from rcsd_planners.certificates.laned_products import ENTRIES_AT_ONCE, Matrix, multiply

STEPS_AT_ONCE = 50
_REAL = slice(1, -2)  # the rows that are not spare
_LANE_WORK = 0.4  # of an entry, there and back: vector registers take several lanes at once
_STEP_SHARE = 0.99
_FIRST_WEIGHT = 10.0  # The multipliers' steps are longer by this factor, and the variables' shorter.
_SUFFICIENT_FALL = 0.2  # A residual that has fallen to this share brings a restart.
_NECESSARY_FALL = 0.8  # A residual that has fallen to this share, and rises, brings a restart.
_LONGEST_SHARE = 0.36  # of all steps so far, the most between two restarts


@dataclass(frozen=True)
class LanedProgram:
    """Maximize gains @ x[:, 0] over x >= 0. A variable or a constraint exists in as many lanes as it says.

    In lane d, a constraint's entries times x[column, d + shift] add up to its target if d is 0, and otherwise to 0.
    """

    values: Floats
    rows: Ints
    columns: Ints
    shifts: Ints
    gains: Floats
    targets: Floats
    variable_lanes: Ints
    constraint_lanes: Ints


class _Side(NamedTuple):
    """The variables or the multipliers, flat, with the spare rows that `multiply` needs.

    A step goes from `point` to `stepped`, and `reflected` lies as far again. `point` is then pulled toward `anchor`.
    """

    matrix: Matrix
    constant: Floats
    step: Floats
    point: Floats
    stepped: Floats
    reflected: Floats
    anchor: Floats
    product: Floats


def step_work(n_entries: int, n_lanes: int) -> float:
    return n_entries * (1 + _LANE_WORK * n_lanes)


class Descent:
    """Each `advance` takes `STEPS_AT_ONCE` steps."""

    def __init__(self, program: LanedProgram) -> None:
        self._n_lanes = int(program.variable_lanes.max())
        self._unit = float(np.abs(program.gains).max()) or 1.0
        entries = program.values, program.rows, program.columns
        self._dual = self._side(*entries, program.shifts, program.targets, program.constraint_lanes)
        transposed = program.values, program.columns, program.rows
        self._primal = self._side(*transposed, -program.shifts, program.gains / self._unit, program.variable_lanes)
        self._set_steps(self._primal, self._dual)
        self._set_steps(self._dual, self._primal)
        self._weight = _FIRST_WEIGHT
        self._all_steps = self._since_restart = 0
        self._first_residual = self._last_residual = math.inf

    @property
    def point(self) -> Floats:
        """The variables, (variables, lanes)."""
        return self._primal.stepped.reshape(-1, self._n_lanes)[_REAL]

    @property
    def multipliers(self) -> Floats:
        """For gains @ x + y @ (targets - matrix x), as (constraints, lanes)."""
        return self._unit * np.nan_to_num(self._dual.stepped.reshape(-1, self._n_lanes)[_REAL].astype(float))

    def advance(self) -> None:
        _take_steps(self._primal, self._dual, self._n_lanes, self._weight, self._since_restart, STEPS_AT_ONCE)
        self._all_steps += STEPS_AT_ONCE
        self._since_restart += STEPS_AT_ONCE
        primal, dual = (_distance(side, side.reflected) for side in (self._primal, self._dual))
        residual = math.hypot(primal * math.sqrt(self._weight), dual / math.sqrt(self._weight))
        if self._since_restart == STEPS_AT_ONCE:
            self._first_residual = residual
        rising = self._last_residual < residual <= _NECESSARY_FALL * self._first_residual
        fallen = residual <= _SUFFICIENT_FALL * self._first_residual
        self._last_residual = residual
        if fallen or rising or self._since_restart >= _LONGEST_SHARE * self._all_steps:
            self._restart()

    def _restart(self) -> None:
        """Anchor at the last step, and balance the two sides by how far each has moved."""
        primal, dual = (_distance(side, side.anchor) for side in (self._primal, self._dual))
        if primal > 1e-7 and dual > 1e-7:
            self._weight = math.sqrt(self._weight * dual / primal)
        for side in (self._primal, self._dual):
            side.point[:] = side.anchor[:] = side.stepped
        self._since_restart = 0

    def _side(self, values: Floats, rows: Ints, other: Ints, shifts: Ints, constants: Floats, lanes: Ints) -> _Side:
        order = np.argsort(rows, kind="stable")
        counts = np.bincount(rows, minlength=len(constants))
        first = offsets(counts + -counts % ENTRIES_AT_ONCE)
        slots = first[rows[order]] + np.arange(len(rows)) - offsets(counts)[rows[order]]
        place = np.zeros(first[-1], np.uint32)
        value = np.zeros(first[-1], np.float32)
        place[slots] = ((other + 1) * self._n_lanes + shifts)[order]
        value[slots] = values[order]

        constant, exists, *others = np.zeros((7, len(constants) + 3, self._n_lanes), np.float32)
        constant[_REAL, 0] = constants
        exists[_REAL] = np.arange(self._n_lanes) < lanes[:, None]
        return _Side(
            Matrix(first, place, value), constant.ravel(), exists.ravel(), *(table.ravel() for table in others)
        )

    def _set_steps(self, side: _Side, other: _Side) -> None:
        """A number's step is the inverse of the sum of its entries' sizes. One that does not exist stays 0."""
        sizes = side.matrix._replace(value=np.abs(side.matrix.value))
        multiply(sizes, (other.step > 0).astype(np.float32), self._n_lanes, side.product)
        side.step[:] = _STEP_SHARE * side.step / np.where(side.product > 0, side.product, 1)


def _distance(side: _Side, other: Floats) -> float:
    return math.sqrt(_weighted_squares(side.stepped, other, side.step))


@compiled_in_place
def _weighted_squares(one: Floats, two: Floats, step: Floats) -> float:
    total = 0.0
    for k in range(len(step)):
        if step[k]:
            total += (one[k] - two[k]) ** 2 / step[k]
    return total


@compiled_in_place
def _take_steps(primal: _Side, dual: _Side, n_lanes: int, weight: float, done: int, count: int) -> None:
    """Step the variables along their gradient, and then the multipliers against the reflected variables."""
    for k in range(done, done + count):
        # Halpern's weight on the anchor.
        pull = np.float32(1 / (k + 2))
        is_last = k == done + count - 1
        multiply(primal.matrix, dual.point, n_lanes, primal.product)
        _update(primal, np.float32(1 / weight), np.float32(0), pull, is_last)
        multiply(dual.matrix, primal.reflected, n_lanes, dual.product)
        _update(dual, np.float32(-weight), np.float32(-np.inf), pull, is_last)


@subroutine
def _update(side: _Side, scale: np.float32, least: np.float32, pull: np.float32, is_last: bool) -> None:
    """Take a step, reflect it, and pull that toward the anchor. Only the last step itself is ever read."""
    for k in range(len(side.point) if is_last else 0):
        side.stepped[k] = _stepped(side, k, scale, least)
    for k in range(len(side.point)):
        stepped = _stepped(side, k, scale, least)
        reflected = stepped + stepped - side.point[k]
        side.reflected[k] = reflected
        side.point[k] = reflected + pull * (side.anchor[k] - reflected)


@inlined
def _stepped(side: _Side, k: int, scale: np.float32, least: np.float32) -> np.float32:
    """Take a gradient step, and project it onto x >= `least`."""
    moved = side.point[k] + scale * side.step[k] * (side.constant[k] - side.product[k])
    return moved if moved > least else least
