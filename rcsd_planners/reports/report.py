"""A report of any kind of sweep: tables, notes and pictures, for the terminal or as files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from rcsd_envs.display import printable
from rcsd_envs.formats.atomic import write_text
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_planners.reports.figures import save_figure
from rcsd_planners.reports.terminal import wrapped
from rcsd_planners.sweeps import versions
from rcsd_planners.sweeps.kinds import Layout
from rcsd_planners.sweeps.manifests import MANIFEST
from rcsd_planners.text.table_formats import Table, markdown_text


class Section(NamedTuple):
    """A table, and its `text` for the terminal. Columns that are `for_programs` stay out of Markdown and LaTeX."""

    title: str
    table: pd.DataFrame
    text: str
    for_programs: tuple[str, ...] = ()


class Picture(NamedTuple):
    label: str
    draw: Callable[[], Figure]


@dataclass(frozen=True)
class Report:
    """A sweep's statistics.

    Attributes
    ----------
    tables : dict of pandas.DataFrame
        By name, such as "summary" and "comparisons".
    notes
        Remarks on the rows.
    """

    tables: dict[str, pd.DataFrame]
    notes: list[str]
    _sections: Mapping[str, Section] = field(repr=False)
    _pictures: Mapping[str, Picture] = field(repr=False)
    _files: Mapping[str, Callable[[], str]] = field(repr=False)

    @classmethod
    def of(
        cls,
        sections: Mapping[str, Section],
        notes: list[str],
        pictures: Mapping[str, Picture],
        files: Mapping[str, Callable[[], str]] | None = None,
    ) -> "Report":
        """`files` give the texts of any further files, by name."""
        return cls({name: section.table for name, section in sections.items()}, notes, sections, pictures, files or {})

    def __str__(self) -> str:
        tables = (f"{section.title}\n{section.text}" for section in self._sections.values())
        return "\n\n".join([*tables, *(wrapped(printable(note)) for note in self.notes)])

    def write(self, folder: FilePath) -> list[Path]:
        """Write the report as Markdown, its tables as CSV and LaTeX, and its figures as PNG and PDF.

        Parameters
        ----------
        folder : str or path
            It is made if it is missing. Inside a sweep's folder its name must start with "_", or Parquet readers would
            take it for rows.

        Returns
        -------
        list of Path
            The files that were written, with report.md first.
        """
        out = Path(folder)
        _make_folder(out)
        texts, parts = dict[str, str](), ["# Sweep report\n"]
        for name, section in self._sections.items():
            table = table_of(section.table.drop(columns=list(section.for_programs), errors="ignore"))
            texts |= {f"{name}.csv": table_of(section.table).as_csv(), f"{name}.tex": table.as_latex()}
            parts.append(f"## {section.title}\n\n{table.as_markdown()}")
        parts += [markdown_text(note) + "\n" for note in self.notes]
        pictures = []
        for name, picture in self._pictures.items():
            figure = picture.draw()
            for file in (f"{name}.png", f"{name}.pdf"):
                pictures.append(file)
                save_figure(figure, out / file)
            parts.append(f"![{picture.label}]({name}.png)\n")
        texts |= {name: text() for name, text in self._files.items()}
        for name, text in (texts | {"report.md": "\n".join(parts)}).items():
            write_text(out / name, text)
        return [out / name for name in ("report.md", *texts, *pictures)]


def table_of(frame: pd.DataFrame) -> Table:
    return Table(list(frame.columns), frame.astype(object).to_numpy().tolist())


def notes_on(rows: pd.DataFrame, layout: Layout) -> list[str]:
    """Say what a reader must know of any sweep's rows."""
    notes = []
    if mixed := list(versions.differences(rows)):
        notes.append(f"The rows were made by different versions, so one name may mean two methods: {'; '.join(mixed)}.")
    seeds = rows.groupby(["task", "parameters", *layout.keys], dropna=False)["instance_seed"].agg(frozenset)
    if (seeds.groupby(["task", "parameters"]).nunique() > 1).any():
        notes.append("The methods were not all run on the same seeds, so their means are over different instances.")
    for status, word in (("error", "failed"), ("infeasible", "had no feasible teams")):
        if count := int((rows["status"] == status).sum()):
            notes.append(f"{count:,} cases {word}, and are left out.")
    return notes


def _make_folder(out: Path) -> None:
    sweep = next((inner for inner in (out.resolve(), *out.resolve().parents) if (inner / MANIFEST).exists()), None)
    if sweep and not out.resolve().relative_to(sweep).as_posix().startswith("_"):
        raise file_error(out, None, "inside a sweep's folder, Parquet readers skip only names that start with _")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise file_error(out, None, f"cannot hold a report: {error.strerror}") from None
