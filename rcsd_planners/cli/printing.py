"""Results for people."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rcsd_envs.display import printable
from rcsd_envs.limits import describe_count
from rcsd_planners.tables import Table, readable

if TYPE_CHECKING:
    from rcsd_planners import CapacityOption, Solution

_LIBRARY_NOTE = "Regret is against the best assignment from the controller library, not the unrestricted optimum."
_MOST_LISTED_AGENTS = 30


def teams_text(teams: Iterable[Iterable[Any]]) -> str:
    return " ".join("{" + ", ".join(printable(str(member)) for member in team) + "}" for team in teams)


def teams_summary(teams: Sequence[Sequence[int]]) -> str:
    sizes = sorted(Counter(map(len, teams)).items(), reverse=True)
    return f"{sum(map(len, teams)):,} agents: " + ", ".join(
        f"{count:,} team{'s' * (count > 1)} of {size}" for size, count in sizes
    )


def solution_text(solution: "Solution", upper_bound: bool) -> str:
    names, library = solution.model.names, solution.regret_against == "library"
    unnamed = names == tuple(f"agent_{i}" for i in range(len(names)))
    teams = teams_text(solution.teams if unnamed else ([names[i] for i in team] for team in solution.teams))
    if len(names) > _MOST_LISTED_AGENTS:
        teams = f"{teams_summary(solution.teams)}; --json lists them"
    against = "the controller library" if library else "the centralized optimum"
    lines: list[tuple[str, Any, str]] = [
        ("certificate", solution.certificate, "B: the most that the cut can change a value")
    ]
    if solution.pair_optimal_bound is not None:
        lines.append(("pair-optimal bound", solution.pair_optimal_bound, "takes the place of 2B"))
    claim = "none: the planner states no error" if solution.regret_bound is None else f"proved, against {against}"
    lines += [
        ("regret bound", solution.regret_bound, claim),
        ("value", solution.value, f"exact, to within {solution.error:.0e}"),
        ("cut value", solution.cut_value, "without the rewards across teams"),
    ]
    best = "library optimum" if library else "optimum"
    if solution.optimal_value is None:
        lines.append((best, None, "not computed; --optimum asks for it"))
    else:
        lines += [
            (best, solution.optimal_value, "all agents in one team"),
            ("regret", solution.regret, f"against {against}"),
        ]
    if upper_bound:
        lines += [
            ("upper bound", solution.upper_bound, "on the centralized optimum"),
            ("gap", solution.gap, "certified" + _share(solution.gap, solution.upper_bound)),
        ]
    label_width, width = max(len(line[0]) for line in lines), max(len(readable(line[1])) for line in lines)
    indent = " " * (label_width + 2)
    wrapped = textwrap.fill(teams.replace(", ", ",\0"), 110, initial_indent=indent, subsequent_indent=indent)
    text = ["teams" + wrapped.replace("\0", " ")[len("teams") :]]
    if solution.teams_optimal is False:
        text.append(f"{indent}(not proved optimal; the certificate holds all the same)")
    text += [f"{label:<{label_width}}  {readable(value):>{width}}  {remark}" for label, value, remark in lines]
    return "\n".join(text + ([printable(f"Note: {solution.planner_note}.")] if solution.planner_note else []))


def _share(gap: float, bound: float) -> str:
    return f"; {gap / bound:.1%} of the bound" if bound > 0 else ""


def comparison_text(results: Mapping[str, "Solution | Exception"]) -> str:
    rows, notes = [], []
    solved = [result for result in results.values() if not isinstance(result, Exception)]
    library = any(result.regret_against == "library" for result in solved)
    for name, result in results.items():
        if isinstance(result, Exception):
            notes.append(printable(f"{name}: {result}"))
            continue
        seconds = result.select_seconds + result.plan_seconds + result.evaluate_seconds
        teams = (teams_summary if result.model.n_agents > _MOST_LISTED_AGENTS else teams_text)(result.teams)
        rows.append([name, result.certificate, result.value, result.regret, result.links, seconds, teams])
        notes += [printable(f"{name}: {result.planner_note}")] if result.planner_note else []
        if result.expected_value is not None:
            rows.append(
                [f"{name} (mean)", None, result.expected_value, result.expected_regret, result.links, None, "all"]
            )
    header = [
        "selector",
        "certificate",
        "value",
        "library regret" if library else "regret",
        "links",
        "seconds",
        "teams",
    ]
    notes.append("A team is planned once, so its time counts for the first selector that needs it.")
    return "\n".join([Table(header, rows).as_text(), "", *notes, *[_LIBRARY_NOTE] * library])


def capacities_text(options: Sequence["CapacityOption"], tolerance: float | None) -> str:
    rows, last, planned = [], options[-1], options[-1].upper_bound is not None
    for option in options:
        remarks = {
            "<- smallest that meets the tolerance": option.chosen,
            "certificate not proved least": not option.teams_optimal,
            "too large for this planner": not option.plannable,
        }
        table = f"{describe_count(option.team_states)} x {describe_count(option.team_actions)}"
        numbers = [option.capacity, option.certificate, option.planning_error, option.regret_bound, option.links]
        numbers[1:1] = [option.value, option.gap] * planned
        rows.append([*numbers, table, "; ".join(remark for remark, applies in remarks.items() if applies)])
    header = ["capacity", "certificate", "planning error", "regret bound", "links", "team states x actions", ""]
    header[1:1] = ["value", "gap"] * planned
    lines = [Table(header, rows).as_text()]
    if planned:
        ceiling = (
            f"at most {readable(last.upper_bound)}" if last.optimal_value is None else readable(last.optimal_value)
        )
        lines.append(f"The optimum is {ceiling}. A value is exact, for the best plan found at that capacity or below.")
    if tolerance is not None and not any(option.chosen for option in options):
        lines.append(f"No capacity up to {options[-1].capacity} is proved to meet the tolerance of {tolerance:g}.")
    if options[0].pair_optimal_bound is not None:
        lines.append("The regret bound is the pair-optimal one; the certificate is the paper's B for the same teams.")
    return "\n".join(lines + [_LIBRARY_NOTE] * (options[0].regret_against == "library"))
