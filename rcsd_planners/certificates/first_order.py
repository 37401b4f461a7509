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
from rcsd_envs.compilation import compiled_in_place, subroutine

STEPS_AT_ONCE = 50
_AT_ONCE = 4  # entries of a row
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


class _Matrix(NamedTuple):
    """Rows padded to a multiple of `_AT_ONCE` entries. An entry reads the lanes from its `place` on."""

    first: Ints
    place: Ints
    value: Floats


class _Side(NamedTuple):
    """The variables or the multipliers, flat, with a spare row at each end.

    A step goes from `point` to `stepped`, and `reflected` lies as far again. `point` is then pulled toward `anchor`.
    """

    matrix: _Matrix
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
        return self._primal.stepped.reshape(-1, self._n_lanes)[1:-1]

    @property
    def multipliers(self) -> Floats:
        """For gains @ x + y @ (targets - matrix x), as (constraints, lanes)."""
        return self._unit * np.nan_to_num(self._dual.stepped.reshape(-1, self._n_lanes)[1:-1].astype(float))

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
        first = offsets(counts + -counts % _AT_ONCE)
        slots = first[rows[order]] + np.arange(len(rows)) - offsets(counts)[rows[order]]
        place = np.zeros(first[-1], np.uint32)
        value = np.zeros(first[-1], np.float32)
        place[slots] = ((other + 1) * self._n_lanes + shifts)[order]
        value[slots] = values[order]

        constant, exists, *others = np.zeros((7, len(constants) + 2, self._n_lanes), np.float32)
        constant[1:-1, 0] = constants
        exists[1:-1] = np.arange(self._n_lanes) < lanes[:, None]
        return _Side(
            _Matrix(first, place, value), constant.ravel(), exists.ravel(), *(table.ravel() for table in others)
        )

    def _set_steps(self, side: _Side, other: _Side) -> None:
        """A number's step is the inverse of the sum of its entries' sizes. One that does not exist stays 0."""
        sizes = side.matrix._replace(value=np.abs(side.matrix.value))
        _multiply(sizes, (other.step > 0).astype(np.float32), self._n_lanes, side.product)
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
        _multiply(primal.matrix, dual.point, n_lanes, primal.product)
        _update(primal, np.float32(1 / weight), np.float32(0), pull)
        _multiply(dual.matrix, primal.reflected, n_lanes, dual.product)
        _update(dual, np.float32(-weight), np.float32(-np.inf), pull)


@subroutine
def _update(side: _Side, scale: np.float32, least: np.float32, pull: np.float32) -> None:
    """Take a gradient step and project it onto x >= `least`. Then reflect it, and pull that toward the anchor."""
    for k in range(len(side.point)):
        moved = side.point[k] + scale * side.step[k] * (side.constant[k] - side.product[k])
        side.stepped[k] = moved if moved > least else least
    for k in range(len(side.point)):
        reflected = side.stepped[k] + side.stepped[k] - side.point[k]
        side.reflected[k] = reflected
        side.point[k] = reflected + pull * (side.anchor[k] - reflected)


@compiled_in_place
def _multiply(matrix: _Matrix, vector: Floats, n_lanes: int, product: Floats) -> None:
    """Unsigned indices spare the checks for negative ones, which would keep the lanes out of vector registers."""
    first, place, value = matrix
    width = np.uint64(n_lanes)
    for k in range(len(product)):
        product[k] = 0
    for row in range(len(first) - 1):
        here = np.uint64(row + 1) * width
        for entry in range(first[row], first[row + 1], _AT_ONCE):
            a = value[entry]
            b = value[entry + 1]
            c = value[entry + 2]
            d = value[entry + 3]
            w = place[entry]
            x = place[entry + 1]
            y = place[entry + 2]
            z = place[entry + 3]
            for lane in range(width):
                one = a * vector[w + lane] + b * vector[x + lane]
                two = c * vector[y + lane] + d * vector[z + lane]
                product[here + lane] += one + two
