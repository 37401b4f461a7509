"""The commands for many instances."""

import contextlib
import dataclasses
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import rcsd_planners as rp
from rcsd_envs.display import printable
from rcsd_envs.errors import RcsdError
from rcsd_planners.cli import options as o

Several = Annotated[list[str] | None, Option(help="A name from `rcsd list`, or FILE.py:NAME. Several take commas.")]
Out = Annotated[str, Option(metavar="FOLDER", help="Where the rows go. The same command resumes a stopped run.")]
Workers = Annotated[int, Option(help="How many processes to run on this machine.")]
Scheduler = Annotated[str | None, Option(metavar="tcp://HOST:PORT", help="Run on this Dask cluster.")]


def sweep(
    tasks: Annotated[
        list[str], Argument(metavar="TASK...", help="Tasks, or one sweep file. Options override the file.")
    ],
    out: Out,
    seeds: Annotated[
        str | None, Option(metavar="START:END", help="The instances: 0:20 is seeds 0 to 19; or 1,4,9.")
    ] = None,
    capacity: Annotated[list[int] | None, Option(help="The most agents in a team. Several take commas.")] = None,
    selector: Several = None,
    planner: Several = None,
    solver: Several = None,
    router: Annotated[
        list[str] | None, Option(help="Drive solid robots by these routers, in place of planning for teams.")
    ] = None,
    steps: Annotated[int | None, Option(help="The length of a router's episode; by default, 1,000.")] = None,
    episodes: Annotated[int | None, Option(help="A router's episodes on each instance; by default, 4.")] = None,
    n_agents: Annotated[list[int] | None, Option(help="The number of agents. Several take commas.")] = None,
    map_file: o.MapFile = None,
    map_name: o.MapName = None,
    cell_size: o.CellSize = None,
    scenario_file: o.ScenarioFile = None,
    param: o.Parameters = None,
    encoding: o.Encoding = None,
    full: o.Full = False,
    every_partition: Annotated[
        bool, Option("--every-partition", help="Add a row for each way to split the agents.")
    ] = False,
    certificate: Annotated[
        str | None, Option(help="The regret bound: 'paper', as by default, or the tighter 'pair_optimal'.")
    ] = None,
    optimum: o.Optimum = None,
    upper_bound: Annotated[
        bool | None, Option(help="Bound what any controller can earn. This is on by default.")
    ] = None,
    teams_bound: o.TeamsBound = None,
    effort: Annotated[
        list[float] | None, Option(help="How hard to work on plans and bounds. Several take commas.")
    ] = None,
    time_limit: o.TimeLimit = None,
    budget: o.Budget = None,
    planner_option: o.PlannerOptions = None,
    training_seeds: Annotated[
        str | None, Option(metavar="START:END", help="Train once with each; by default, 0.")
    ] = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    memory_limit: o.MemoryLimit = None,
) -> None:
    """Run many instances and methods, and store the results.

    Every combination gets a row. The exit status is 1 if any case failed.
    """
    from rcsd_planners.experiments.sweep_files import is_sweep_file

    _explain_one_seed("--seeds", seeds)
    _explain_one_seed("--training-seeds", training_seeds)
    o.announce_compilation()
    files = {"map_file": map_file, "map_name": map_name, "cell_size": cell_size, "scenario_file": scenario_file}
    parameters = o.task_parameters(param, n_agents=n_agents, encoding=encoding, **files)
    axes = {
        "capacities": capacity,
        "selectors": selector,
        "planners": planner,
        "solvers": solver,
        "effort": effort,
        "routers": router,
    }
    settings: dict[str, Any] = {name: values for name, values in axes.items() if values}
    settings |= {name: True for name, wanted in (("full", full), ("every_partition", every_partition)) if wanted}
    singles: dict[str, Any] = {
        "seeds": seeds,
        "certificate": certificate,
        "optimum": optimum,
        "upper_bound": upper_bound,
        "teams_bound": teams_bound,
        "time_limit": time_limit,
        "budget": budget,
        "training_seeds": training_seeds,
        "steps": steps,
        "episodes": episodes,
    }
    settings |= {name: value for name, value in singles.items() if value is not None}
    options = o.planner_options(planner_option)
    if len(tasks) == 1 and isinstance(tasks[0], str) and is_sweep_file(tasks[0], encoding):
        described = rp.Sweep.from_file(tasks[0], parameters.pop("encoding", [None])[0])
        parameters = {**described.parameters, **parameters}
        options = {**described.planner_options, **options}
        plan = dataclasses.replace(described, parameters=parameters, planner_options=options, **settings)
    elif seeds is None or not (capacity or router):
        raise RcsdError(f"missing option '--{'seeds' if seeds is None else 'capacity'}'")
    else:
        plan = rp.Sweep(tasks, parameters=parameters, planner_options=options, **settings)
    with _resumable():
        outcome = rp.run_sweep(plan, out, workers=workers, scheduler=scheduler, memory_limit=memory_limit)
    print(f"{outcome.rows_written:,} rows written to {out}; {outcome.instances_skipped:,} instances were already done")
    if outcome.failed:
        cause = printable(outcome.first_error or "see the column 'error'")
        print(f"rcsd: {outcome.failed:,} cases failed, and will be retried next time: {cause}", file=sys.stderr)
        raise typer.Exit(1)


def card(
    learner: Annotated[str, Argument(metavar="LEARNER", help="A trainer from `rcsd list`, or FILE.py:NAME.")],
    out: Out,
    rows: Annotated[
        list[str] | None, Option("--rows", "--row", help="Such as memory,credit, or probes for the first eight.")
    ] = None,
    seeds: Annotated[str, Option(metavar="START:END", help="Each draws an instance, and seeds its training.")] = "0:3",
    planner_option: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="A learner's own option, such as gru=true, for all rows.")
    ] = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    memory_limit: o.MemoryLimit = None,
) -> None:
    """Train a learner on the report card, and say what it can do.

    The exit status is 1 if any level failed.
    """
    _explain_one_seed("--seeds", seeds)
    o.announce_compilation()
    options = o.single(o.planner_options(planner_option))
    with _resumable():
        result = rp.report_card(
            learner,
            out,
            rows=rows or None,
            seeds=seeds,
            planner_options=options,
            workers=workers,
            scheduler=scheduler,
            memory_limit=memory_limit,
        )
    print(result)
    print(f"rcsd: wrote the card's tables and picture to {Path(out) / '_report'}", file=sys.stderr)
    if n_failed := result.levels["error"].count():
        print(f"rcsd: {n_failed:,} trainings failed, and will be retried next time", file=sys.stderr)
        raise typer.Exit(1)


def report(
    folders: Annotated[list[str], Argument(metavar="FOLDER...", help="A sweep's folder, or several to put together.")],
    out: Annotated[
        str | None, Option(metavar="FOLDER", help="Where the files go; by default, _report in the first folder.")
    ] = None,
    baseline: Annotated[
        str | None, Option(help="The selector or planner that others are compared with; by default, rcsd or vi.")
    ] = None,
    metric: Annotated[str | None, Option(help="What to compare: normalized_regret, regret or gap.")] = None,
    seed: Annotated[int, Option(min=0, help="Seeds the resampling for intervals and p-values.")] = 0,
) -> None:
    """Summarize a sweep in tables and figures.

    They are printed, and written as Markdown, CSV, LaTeX and pictures.
    """
    result = rp.report(folders, baseline=baseline, metric=metric, seed=seed)
    print(result)
    written = result.write(out or Path(folders[0]) / "_report")
    print(f"rcsd: wrote {len(written)} files to {written[0].parent}", file=sys.stderr)


def _explain_one_seed(flag: str, written: str | None) -> None:
    if written and written.strip().isdecimal() and int(written) > 1:
        meant = f"for {int(written):,} of them, write 0:{int(written)}"
        print(f"rcsd: {flag} {written} runs one seed, the seed {written}; {meant}", file=sys.stderr)


@contextlib.contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("rcsd: interrupted; finished rows are saved, and the same command runs the rest", file=sys.stderr)
        raise typer.Exit(130) from None
