"""A diagnosis in one picture: the regret by its causes, above what each agent could add alone."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rcsd_envs.display import figure_text
from rcsd_envs.formats.text import FilePath
from rcsd_planners.reports.figures import save_figure

if TYPE_CHECKING:
    from rcsd_planners.analysis.diagnoses import Diagnosis

_FOUND = "#0072b2"
_UNKNOWN = "#d9d9d4"
_PROVED = "#e69f00"
_ALONE = "#44aa99"
_MOST_AGENTS = 8


def plot_diagnosis(diagnosis: "Diagnosis", path: FilePath) -> None:
    """Draw the way from a policy's value to the optimum, split by cause, and how far each agent gets alone.

    Parameters
    ----------
    diagnosis : Diagnosis
        From `diagnose`.
    path : str or path
        The picture to write: .png, .svg or .pdf.
    """
    gains, value = diagnosis.deviation_gains, diagnosis.value
    agents = sorted(range(len(gains)), key=lambda agent: -gains[agent])[:_MOST_AGENTS]
    figure = Figure(figsize=(7.6, 2.2 + 0.27 * len(agents)), layout="constrained")
    axes = figure.subplots()
    _causes(axes, diagnosis)
    rows = range(1, len(agents) + 1)
    label = "exact: one agent adds this alone" + (" (the largest)" if len(gains) > len(agents) else "")
    bars = axes.barh(rows, [gains[agent] for agent in agents], 0.6, value, color=_ALONE, label=label)
    axes.bar_label(bars, [f"+{round(gains[agent], 3):.3g}" for agent in agents], padding=3)
    names = [figure_text(diagnosis.model.names[agent]) for agent in agents]
    is_exact = diagnosis.optimal_value is not None
    axes.set_yticks([-0.3, *rows], ["regret" if is_exact else "gap", *names])

    top = max(diagnosis.upper_bound, value + 1e-6 * (1 + abs(value)))
    ends = f"policy\n{value:.4g}", f"{'optimum' if is_exact else 'upper bound'}\n{top:.4g}"
    axes.secondary_xaxis("top").set_xticks([value, top], ends)
    axes.set(xlim=(value, top + 0.1 * (top - value)), ylim=(len(agents) + 0.6, -1), xlabel="expected discounted reward")
    axes.spines["right"].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    save_figure(figure, path)


def _causes(axes: Axes, diagnosis: "Diagnosis") -> None:
    reached = diagnosis.value + diagnosis.recoverable
    beyond = "proved: the teams cost this" if diagnosis.optimal_value is not None else "proved: beyond these teams"
    parts = {
        "found: a better plan for these teams": (diagnosis.value, reached, _FOUND),
        "not accounted for": (reached, diagnosis.teams_bound, _UNKNOWN),
        beyond: (diagnosis.teams_bound, diagnosis.upper_bound, _PROVED),
    }
    for label, (low, high, colour) in parts.items():
        width = max(0.0, high - low)
        axes.barh(-0.3, width, 1, low, color=colour, label=label)
