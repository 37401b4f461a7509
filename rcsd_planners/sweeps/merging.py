"""The rows of several folders as one table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rcsd_envs.formats.text import FilePath, file_error
from rcsd_planners.sweeps.kinds import INSTANCE_KEYS, Layout
from rcsd_planners.sweeps.manifests import kind_in
from rcsd_planners.sweeps.store import read_rows
from rcsd_planners.sweeps.variants import DETAILS


def merged_rows(folders: Sequence[FilePath], layout: Layout) -> pd.DataFrame:
    """A case that two folders share counts once. A method whose results differ is named after its later folder."""
    merged = read_rows(folders[0], layout)
    known = _comparable(merged.attrs["configuration"], layout)
    for folder in folders[1:]:
        if (kind := kind_in(folder)) != layout.name:
            raise file_error(folder, None, f"it holds a sweep of {kind}, and {folders[0]} one of {layout.name}")
        rows = read_rows(folder, layout)
        for name, value in _comparable(rows.attrs["configuration"], layout).items():
            if known.setdefault(name, value) != value:
                raise file_error(
                    folder, None, f"its {name} is not that of the folders before it, so they do not compare"
                )
        _require_same_models(folder, merged, rows)
        rows = _told_apart(rows, merged, layout, Path(folder))
        is_repeated = _keys(rows, layout).isin(_keys(merged[merged["status"] != "error"], layout))
        is_mended = _keys(merged, layout).isin(_keys(rows[~is_repeated], layout))
        merged = pd.concat([merged[~is_mended], rows[~is_repeated]], ignore_index=True)
    return merged


def _comparable(configuration: dict[str, Any], layout: Layout) -> dict[str, Any]:
    settings = {f"setting {name}": configuration.get(name) for name in layout.must_agree}
    for name, word in (("input_files", "file"), (DETAILS, "model")):
        settings |= {f"{word} {source}": digest for source, digest in (configuration.get(name) or {}).items()}
    return settings


def _require_same_models(folder: FilePath, before: pd.DataFrame, rows: pd.DataFrame) -> None:
    counts = pd.concat([before, rows]).groupby(list(INSTANCE_KEYS))["fingerprint"].nunique()
    for task, _, seed in counts.index[counts > 1]:
        raise file_error(
            folder, None, f"its task {task!r} is another model at the seed {seed} than in the folders before"
        )


def _told_apart(rows: pd.DataFrame, before: pd.DataFrame, layout: Layout, folder: Path) -> pd.DataFrame:
    earlier, later = (each[layout.result].groupby(_keys(each, layout)).mean() for each in (before, rows))
    earlier, later = earlier.dropna().align(later.dropna(), join="inner")
    differs = _keys(rows, layout).isin(later.index[~np.isclose(earlier, later)])
    methods = rows[layout.method]
    name = folder.resolve().name
    if (before[layout.method].str.endswith(f" ({name})")).any():
        name = str(folder)
    return rows.assign(**{layout.method: methods.mask(methods.isin(methods[differs]), methods + f" ({name})")})


def _keys(rows: pd.DataFrame, layout: Layout) -> pd.Series:
    """A column of whole numbers turns to floats if one is missing, so numbers are compared as floats."""
    table = rows[layout.all_keys].astype({name: float for name, kind in layout.keys.items() if kind is int})
    return pd.Series(list(map(repr, table.itertuples(index=False, name=None))), rows.index, dtype=object)
