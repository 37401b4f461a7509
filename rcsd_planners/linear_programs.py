"""Linear and mixed-integer programs, solved by HiGHS."""

import math
import threading
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Bools, Floats
from rcsd_planners.runtime.budget import Budget

_SETTINGS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,  # HiGHS would stop at 1e-4.
    "mip_abs_gap": 1e-9,
    "threads": 1,
}
_PRUNING_TOLERANCE = 1e-6  # HiGHS's default, which is absolute
_DUAL_TOLERANCE = 1e-7  # HiGHS's default, which is absolute
_PIVOTS_PER_NODE = 2000  # with the cuts and bounds around them; a pivot costs about the matrix's entries
_MOST_INTERIOR_STEPS = 300
_MIP_SCALE = 1e6  # The largest gain, as the solver sees it.
# These programs have tight relaxations and come with a good start, so plain branching beats the search for one.
_MIP_SETTINGS = {
    "presolve": "off",
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_effort": 0.0,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
}


@dataclass(frozen=True)
class Outcome:
    """A solver's word, to be checked by whoever certifies with it. `point` is None if it found none."""

    point: Floats | None
    duals: Floats
    bound: float
    finished: bool


def maximize(
    gains: Floats,
    matrix: Any,
    lower: Floats,
    upper: Floats,
    *,
    integer: Bools | None = None,
    start: Floats | None = None,
    interior: bool = False,
    time_limit: float = math.inf,
    budget: Budget | None = None,
) -> Outcome:
    """Maximize gains @ x over x >= 0 with lower <= matrix @ x <= upper.

    A MIP's variables are at most 1. Its `bound` allows for the solver's tolerances, about 1e-11 of the largest gain,
    so callers first take out of the gains whatever cannot decide the result.
    `interior` asks for the interior-point method. A budget limits a MIP's nodes, or a linear program's pivots.
    """
    solver = highspy.Highs()
    unit = 1.0 if integer is None else float(np.abs(gains).max()) / _MIP_SCALE or 1.0
    settings = _SETTINGS | {"time_limit": max(time_limit, 1e-3)} | ({} if integer is None else _MIP_SETTINGS)
    columns = sparse.csc_array(matrix)
    if interior:
        settings |= {"solver": "ipm", "ipm_iteration_limit": _MOST_INTERIOR_STEPS}
    if budget is not None:
        pivots = min(budget.left / max(1, columns.nnz), 2**31 - 1)
        if integer is None:
            settings["simplex_iteration_limit"] = int(min(10 * pivots, 2**31 - 1))  # Its pivots are mostly sparse.
        else:
            settings["mip_max_nodes"] = 1 + int(pivots / _PIVOTS_PER_NODE)
    for name, value in settings.items():
        solver.setOptionValue(name, value)
    n_rows, n_columns = columns.shape
    whole = np.zeros(n_columns, dtype=np.int32) if integer is None else integer.astype(np.int32)
    solver.passModel(
        *(n_columns, n_rows, columns.nnz, highspy.MatrixFormat.kColwise, highspy.ObjSense.kMaximize, 0.0),
        *(gains / unit, np.zeros(n_columns), np.where(whole, 1.0, np.inf), lower, upper),
        *(columns.indptr, columns.indices, columns.data, whole),
    )
    if start is not None:
        solver.setSolution(n_columns, np.arange(n_columns, dtype=np.int32), start)
    _run(solver)
    solution, info = solver.getSolution(), solver.getInfo()
    finished = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    limits = highspy.HighsModelStatus.kTimeLimit, highspy.HighsModelStatus.kSolutionLimit
    stopped_early = solver.getModelStatus() in limits
    if budget is not None:
        budget.charge(max(0, info.simplex_iteration_count) * columns.nnz)
    doubt = _PRUNING_TOLERANCE + _DUAL_TOLERANCE * n_rows  # A vertex has no more nonzeros than rows.
    return Outcome(
        point=np.array(solution.col_value) if feasible else None,
        duals=np.nan_to_num(solution.row_dual, posinf=0, neginf=0) if solution.dual_valid else np.zeros(n_rows),
        bound=(info.mip_dual_bound + doubt) * unit if integer is not None and (finished or stopped_early) else math.inf,
        finished=finished,
    )


def _run(solver: Any) -> None:
    """Solve on a thread of our own. The caller then hears Ctrl-C, and HiGHS's thread pool ends with that thread."""
    solver.HandleUserInterrupt = True
    finished = threading.Event()

    def run() -> None:
        try:
            solver.run()
        finally:
            finished.set()

    thread = threading.Thread(target=run, daemon=True)
    try:
        thread.start()
        while not finished.wait(0.1):  # On Windows, a wait without a timeout is deaf too.
            pass
        thread.join()
    except BaseException:
        solver.cancelSolve()
        finished.wait(1)
        raise
