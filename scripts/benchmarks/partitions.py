"""Partition solvers on the paper's scaling generator."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, median

import rcsd_planners as rp
from benchmarks.measuring import Row, timed
from instances import scaling_weights

SEEDS = range(10)


def rows(maps: Path | None) -> Iterator[Row]:
    yield "Case", "Measured"
    rp.partition(scaling_weights(30, 0).rcsd, 4, "mip")
    weights = [scaling_weights(100, seed).rcsd for seed in SEEDS]
    results, times = {}, {}
    for solver in ("exact", "local_search", "greedy"):
        results[solver], times[solver] = zip(*(timed(rp.partition, table, 4, solver) for table in weights), strict=True)

    def shares(solver: str) -> list[float]:
        found = zip(weights, results[solver], results["exact"], strict=True)
        return [(table.sum() / 2 - result.cut) / (table.sum() / 2 - best.cut) for table, result, best in found]

    proved = sum(result.optimal for result in results["exact"])
    slowest = max(times["exact"])
    measured = f"{proved} of {len(SEEDS)} proved; median {median(times['exact']):.1f} s, at most {slowest:.1f} s"
    yield "`exact`, 100 agents, L = 4", measured
    kept, seconds = shares("local_search"), median(times["local_search"])
    measured = f"{fmean(kept):.1%} of the optimal kept weight (least {min(kept):.1%}) in {seconds:.2f} s"
    yield "`local_search`, the same", measured
    yield "`greedy`, the same", f"{fmean(shares('greedy')):.1%} in {median(times['greedy']) * 1000:.1f} ms"
    _, seconds = timed(lambda: rp.partition(scaling_weights(2000, 0).rcsd, 4, "local_search"))
    yield "Affinities and `local_search`, 2,000 agents", f"{seconds:.1f} s"
