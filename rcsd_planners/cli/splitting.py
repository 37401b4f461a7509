"""The command for fleet tables."""

import json
from typing import Annotated

from typer import Argument, Option

import rcsd_planners as rp
from rcsd_envs.display import printable
from rcsd_planners.cli import options as o
from rcsd_planners.text.table_formats import Table, readable, require_table_path


def partition(
    fleet: Annotated[str, Argument(metavar="FLEET", help="A table with the columns name, x, y, speed and maybe z.")],
    capacity: o.Capacity,
    reach: Annotated[float, Option("--range", help="The farthest apart that a pair can earn or lose anything.")],
    envelope: Annotated[float, Option(help="The most that a pair earns or loses per step, both directions summed.")],
    gamma: Annotated[float, Option(help="The discount per step.")],
    pairs: Annotated[
        str | None, Option(metavar="FILE", help="Pairs that differ, as a table with the columns a, b, range, envelope.")
    ] = None,
    metric: Annotated[str, Option(help="How distance is measured: euclidean, manhattan or chebyshev.")] = "euclidean",
    solver: o.Solver = "exact",
    full: o.Full = False,
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = 30.0,
    encoding: o.Encoding = None,
    memory_limit: o.MemoryLimit = None,
    out: Annotated[str | None, Option(metavar="FILE", help="Write each agent's team, as CSV or .xlsx.")] = None,
    plot: Annotated[str | None, Option(metavar="FILE", help="Draw the teams, as .png, .svg or .pdf.")] = None,
    as_json: o.Json = False,
) -> None:
    """Split a table of robots into teams.

    It needs only places and speeds, and bounds what the split can cost.
    """
    from rcsd_envs.formats.atomic import require_writable

    o.announce_compilation()
    if out is not None:
        require_writable(out, unless_same_as=(fleet, pairs))
        require_table_path(out)
    if plot is not None:
        from rcsd_planners.reports.figures import require_figure_path

        require_figure_path(plot)
    result = rp.partition_fleet(
        fleet, capacity, range=reach, envelope=envelope, gamma=gamma, pairs=pairs, metric=metric, solver=solver,
        full=full, seed=seed, time_limit=time_limit, encoding=encoding, memory_limit=memory_limit,
    )  # fmt: skip
    if out is not None:
        result.write(out)
    if plot is not None:
        rp.plot_fleet(result, plot)
    if as_json:
        keys = ("teams", "certificate", "regret_bound", "lower_bound", "optimal")
        print(json.dumps({key: getattr(result, key) for key in keys}))
        return
    rows = [(number, printable(", ".join(team))) for number, team in enumerate(result.teams, 1)]
    print(Table(["team", "members"], rows).as_text())
    print(f"\ncertificate {readable(result.certificate)}; the split costs at most {readable(result.regret_bound)}")
    bound = f"not proved optimal; no teams have a certificate below {readable(result.lower_bound)}"
    proof = "proved optimal for the certificate: no teams have a smaller one"
    print(f"These teams are {proof if result.optimal else bound}.")
