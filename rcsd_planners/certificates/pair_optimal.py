"""The pair-optimal certificate, which is ours and not the paper's.

Left to themselves, two agents can gain at most q+ from r_ij + r_ji, and lose at most q-. No policy of the whole system
gets them outside that span, so the spans of the separated pairs add up to a bound on a cut-optimal plan's regret.
"""

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.components import ceiling_of
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.runtime.progress import track


def pair_spans(model: FactoredMDP, labels: Ints, threads: int = 1) -> Floats:
    """Return q+ + q-, symmetric (n, n), for the pairs whose labels differ. The other entries are upper bounds."""
    spans = 2 * affinity(model)
    separated = np.argwhere(np.triu(spans > 0) & np.not_equal.outer(labels, labels)).tolist()
    for i, j in track(separated, "solving pairs"):
        spans[i, j] = spans[j, i] = np.clip(_span(model, (i, j), threads=threads), 0, spans[i, j])
    return spans


@remembered
def _span(model: FactoredMDP, pair: tuple[int, int], *, threads: int) -> float:
    restricted = model.restrict(pair)
    return sum(
        ceiling_of(restricted.with_rewards(restricted.rules.scaled(sign), local=(0, 0)), threads) for sign in (1, -1)
    )
