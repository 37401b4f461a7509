"""Solutions, comparisons and capacities as the command prints them."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from rcsd_envs.display import printable
from rcsd_envs.limits import describe_count
from rcsd_envs.model.teams import is_within
from rcsd_planners.text.table_formats import Table, band_text, is_clearly_positive, readable

if TYPE_CHECKING:
    from rcsd_planners import CapacityOption, Solution

_LIBRARY_NOTE = "Regret is against the best assignment from the controller library, not the unrestricted optimum."
_MOST_LISTED_AGENTS = 30


class Line(NamedTuple):
    label: str
    number: Any
    remark: str


def teams_text(teams: Iterable[Iterable[Any]]) -> str:
    return " ".join("{" + ", ".join(printable(str(member)) for member in team) + "}" for team in teams)


def teams_summary(teams: Sequence[Sequence[int]]) -> str:
    sizes = sorted(Counter(map(len, teams)).items(), reverse=True)
    return f"{sum(map(len, teams)):,} agents: " + ", ".join(
        f"{count:,} team{'s' * (count > 1)} of {size}" for size, count in sizes
    )


def solution_text(solution: "Solution", summary: Mapping[str, Any]) -> str:
    """Lead with the value and the tightest thing proved of it. `summary` holds the bounds that were asked for."""
    lines = [Line("value", solution.value, _how_scored(solution))]
    if solution.low is not None:
        bounds = {"teams' bound": "on any policy of these teams", "upper bound": "on the centralized optimum"}
        figures = zip(bounds.items(), (summary["teams_bound"], summary["upper_bound"]), strict=True)
        lines += [Line(label, bound, remark) for (label, remark), bound in figures if bound is not None]
    if summary["teams_gap"] is not None and (summary["gap"] is None or summary["teams_gap"] < summary["gap"]):
        share = share_text(summary["teams_gap"], summary["teams_bound"], solution.error)
        lines.append(Line("teams' gap", summary["teams_gap"], f"the most that these teams could gain{share}"))
        lines.append(Line("teams' bound", summary["teams_bound"], "on any policy of these teams"))
    if summary["gap"] is not None:
        share = share_text(summary["gap"], summary["upper_bound"], solution.error)
        lines.append(Line("gap", summary["gap"], f"the most that any controller could gain{share}"))
        lines.append(Line("upper bound", summary["upper_bound"], "on the centralized optimum"))
    lines += _regret_lines(solution, summary)
    if solution.idle_value is not None:
        lines.append(Line("idle", solution.idle_value, "the value of standing still"))
        lines.append(Line("random", solution.random_value, "the value of random play"))
    lines += _certificate_lines(solution)

    text = aligned(lines)
    width = max(len(line.label) for line in lines) + 2
    text += _teams_lines(solution, width)
    text += _habits_lines(solution)
    text += [printable(f"Note: {note}.") for note in (solution.planner_note, summary["bounds_note"]) if note]
    return "\n".join(text)


def _how_scored(solution: "Solution") -> str:
    if solution.low is None:
        return f"exact, to within {solution.error:.0e}"
    return f"sampled; its 95% interval is {readable(solution.low)} to {readable(solution.high)}"


def _habits_lines(solution: "Solution") -> list[str]:
    habits = ["has memory"] * solution.has_memory + ["passes messages"] * solution.passes_messages
    crosses = solution.passes_messages and not is_within(solution.policy.teams, solution.teams)
    beyond = ", also across the teams, so their bound does not hold for it" if crosses else ""
    return [f"The policy {' and '.join(habits)}{beyond}."] if habits else []


def aligned(lines: Sequence[Line]) -> list[str]:
    label_width = max(len(line.label) for line in lines)
    width = max(len(readable(line.number)) for line in lines)
    return [f"{line.label:<{label_width}}  {readable(line.number):>{width}}  {line.remark}".rstrip() for line in lines]


def share_text(part: float, bound: float, error: float) -> str:
    return f"; {part / bound:.1%} of the bound" if is_clearly_positive(bound, error) else ""


def _against(solution: "Solution") -> str:
    return "the controller library" if solution.regret_against == "library" else "the centralized optimum"


def _regret_lines(solution: "Solution", summary: Mapping[str, Any]) -> list[Line]:
    best = "library optimum" if solution.regret_against == "library" else "optimum"
    if solution.regret is None:
        return [Line(best, None, "not computed; --optimum asks for it")]
    remark = f"against {_against(solution)}"
    if cost := summary["limit_cost"]:
        remark += (
            f": {readable(cost)} is the proved cost of these teams, and {readable(solution.regret - cost)} the rest"
        )
    return [Line(best, solution.optimal_value, "all agents in one team"), Line("regret", solution.regret, remark)]


def _certificate_lines(solution: "Solution") -> list[Line]:
    claim = f"proved, against {_against(solution)}"
    lines = [
        Line(
            "regret bound",
            solution.regret_bound,
            "none: the planner states no error" if solution.regret_bound is None else claim,
        ),
        Line("certificate", solution.certificate, "the most that rewards across teams can be worth"),
    ]
    if solution.pair_optimal_bound is not None:
        lines.append(
            Line("pair-optimal bound", solution.pair_optimal_bound, "a tighter bound than twice the certificate")
        )
    return [*lines, Line("cut value", solution.cut_value, "without the rewards across teams")]


def _teams_lines(solution: "Solution", width: int) -> list[str]:
    names = solution.model.names
    if len(names) > _MOST_LISTED_AGENTS:
        teams = f"{teams_summary(solution.teams)}; --json lists them"
    elif names == tuple(f"agent_{i}" for i in range(len(names))):
        teams = teams_text(solution.teams)
    else:
        teams = teams_text([names[i] for i in team] for team in solution.teams)
    # A null in place of each space after a comma keeps a team on one line.
    wrapped = textwrap.wrap(
        teams.replace(", ", ",\0"), 110, initial_indent="teams".ljust(width), subsequent_indent=" " * width
    )
    lines = [line.replace("\0", " ") for line in wrapped]
    if solution.teams_optimal is False:
        lines.append(" " * width + "(not proved optimal; the certificate holds all the same)")
    return lines


def comparison_text(results: Mapping[str, "Solution | Exception"], teams_bound: bool | None) -> str:
    solved = [result for result in results.values() if not isinstance(result, Exception)]
    library = any(result.regret_against == "library" for result in solved)
    regret = "library regret" if library else "regret"
    if teams_bound is None:
        teams_bound = all(
            solution.model.n_agents <= _MOST_LISTED_AGENTS and solution.teams_bound_is_quick() for solution in solved
        )

    rows: list[dict[str, Any]] = []
    notes = []
    for name, result in results.items():
        if isinstance(result, Exception):
            notes.append(printable(f"{name}: {result}"))
            continue
        describe = teams_summary if result.model.n_agents > _MOST_LISTED_AGENTS else teams_text
        row = {"selector": name, "certificate": result.certificate, "value": result.value, regret: result.regret}
        if teams_bound:
            row |= {"teams' bound": result.teams_bound, "teams' gap": result.teams_gap}
        seconds = result.select_seconds + result.plan_seconds + result.evaluate_seconds
        rows.append(row | {"links": result.links, "seconds": seconds, "teams": describe(result.teams)})
        if result.expected_value is not None:
            mean = {"value": result.expected_value, regret: result.expected_regret, "links": result.links}
            rows.append(mean | {"selector": f"{name} (mean)", "teams": "all"})
        if result.low is not None:
            notes.append(printable(f"{name}: the value is {_how_scored(result)}."))
        notes += [printable(f"{name}: {line}") for line in _habits_lines(result)]
        if result.planner_note:
            notes.append(printable(f"{name}: {result.planner_note}"))
    notes.append("A team is planned once, so its time counts for the first selector that needs it.")
    if library:
        notes.append(_LIBRARY_NOTE)
    return "\n".join([_table(rows), "", *notes])


def capacities_text(options: Sequence["CapacityOption"], tolerance: float | None) -> str:
    last = options[-1]
    bounded = any(option.teams_bound is not None for option in options[:-1] or options)
    lines = [_table([_capacity_row(option, bounded) for option in options])]
    if last.upper_bound is not None:
        ceiling = (
            f"at most {readable(last.upper_bound)}" if last.optimal_value is None else readable(last.optimal_value)
        )
        lines.append(f"The optimum is {ceiling}. A row's figures are those of the best plan found up to its capacity.")
    lines += _worth_lines(options)
    if tolerance is not None and not any(option.chosen for option in options):
        lines.append(f"No capacity up to {last.capacity} is proved to meet the tolerance of {tolerance:g}.")
    if options[0].pair_optimal_bound is not None:
        lines.append("The regret bound uses the pair-optimal one; the certificate is the paper's B for the same teams.")
    if options[0].regret_against == "library":
        lines.append(_LIBRARY_NOTE)
    return "\n".join(lines)


def _worth_lines(options: Sequence["CapacityOption"]) -> list[str]:
    """Give each band once. One from 0 to most of the optimum says nothing, and is left out."""
    bands: dict[str, list[str]] = {}
    for option in options:
        least, most = option.worth_at_least, option.worth_at_most
        if least is not None and most is not None and (least > 0 or 2 * most <= abs(option.upper_bound or 0)):
            bands.setdefault(band_text(least, most, 4), []).append(str(option.capacity))
    lines = [f"At capacity {' or '.join(sizes)}, communication is worth {band}." for band, sizes in bands.items()]
    if bands and options[0].teams_bound is None:
        lines.append("--teams-bound may narrow this, by bounding what teams of each capacity can attain.")
    if not bands and options[-1].worth_at_least is not None:
        lines.append(
            "A low value may be the planner's fault, and not the capacity's. --planner best_response can tell."
        )
    return lines


def _capacity_row(option: "CapacityOption", bounded: bool) -> dict[str, Any]:
    row: dict[str, Any] = {"capacity": option.capacity}
    if option.upper_bound is not None:
        row["value"] = option.value
        if bounded:
            row["teams' bound"] = option.teams_bound
        row["gap"] = option.gap
    remarks = {
        "<- smallest that meets the tolerance": option.chosen,
        f"the plan of capacity {option.planned_capacity}": option.planned_capacity not in (None, option.capacity),
        "teams not proved best": not option.teams_optimal,
        "too large for this planner": not option.plannable,
    }
    return row | {
        "certificate": option.certificate,
        "planning error": option.planning_error,
        "regret bound": option.regret_bound,
        "links": option.links,
        "team states x actions": f"{describe_count(option.team_states)} x {describe_count(option.team_actions)}",
        "": "; ".join(remark for remark, applies in remarks.items() if applies),
    }


def _table(rows: Sequence[Mapping[str, Any]]) -> str:
    header = list(rows[0]) if rows else ["selector"]
    return Table(header, [[row.get(name) for name in header] for row in rows]).as_text()
