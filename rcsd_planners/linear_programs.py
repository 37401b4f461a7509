"""Linear and mixed-integer programs, solved by HiGHS."""

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Bools, Floats

_SETTINGS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,  # HiGHS would stop at 1e-4.
    "mip_abs_gap": 1e-9,
}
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
) -> Outcome:
    """Maximize gains @ x over x >= 0 with lower <= matrix @ x <= upper. `bound` is a MIP's dual bound.

    `interior` asks for the interior-point method in place of the simplex method.
    """
    solver = highspy.Highs()
    settings = _SETTINGS | {"time_limit": max(time_limit, 1e-3)} | ({} if integer is None else _MIP_SETTINGS)
    for name, value in (settings | ({"solver": "ipm"} if interior else {})).items():
        solver.setOptionValue(name, value)
    columns = sparse.csc_array(matrix)
    n_rows, n_columns = columns.shape
    whole = np.zeros(n_columns, dtype=np.int32) if integer is None else integer.astype(np.int32)
    solver.passModel(
        *(n_columns, n_rows, columns.nnz, highspy.MatrixFormat.kColwise, highspy.ObjSense.kMaximize, 0.0),
        *(gains, np.zeros(n_columns), np.where(whole, 1.0, np.inf), lower, upper),
        *(columns.indptr, columns.indices, columns.data, whole),
    )
    if start is not None:
        solver.setSolution(n_columns, np.arange(n_columns, dtype=np.int32), start)
    solver.run()
    solution, info = solver.getSolution(), solver.getInfo()
    finished = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    stopped_early = solver.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
    return Outcome(
        point=np.array(solution.col_value) if feasible else None,
        duals=np.nan_to_num(solution.row_dual, posinf=0, neginf=0) if solution.dual_valid else np.zeros(n_rows),
        bound=info.mip_dual_bound if integer is not None and (finished or stopped_early) else math.inf,
        finished=finished,
    )
