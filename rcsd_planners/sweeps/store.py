"""A run's folder: Parquet parts, each replaced atomically, and `_sweep.json`.

Parquet readers skip names that start with an underscore or a dot.
"""

import contextlib
import datetime
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.atomic import DRAFT_PATTERN, atomic_write, write_text
from rcsd_envs.formats.text import FilePath, file_error, read_bytes
from rcsd_planners.experiments.plans import DETAILS
from rcsd_planners.sweeps.jobs import KEY_COLUMNS
from rcsd_planners.sweeps.versions import versions_from_runs, versions_of

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_NUMBERS = (
    *("certificate", "pair_optimal_bound", "planning_error", "regret_bound", "value", "cut_value", "optimal_value"),
    *("regret", "normalized_regret", "expected_value", "expected_regret", "expected_normalized_regret"),
    *("upper_bound", "gap", "numerical_error", "select_seconds", "plan_seconds", "evaluate_seconds"),
)
_FIRST_KEYS = ("task", "parameters", "instance_seed", "capacity", "selector", "planner", "solver")
_LATER_NUMBERS = ("teams_bound", "teams_gap", "limit_cost", "idle_value", "random_value")
_SCHEMA = pa.schema(
    [
        *((name, pa.int64() if name in ("instance_seed", "capacity") else pa.string()) for name in _FIRST_KEYS),
        *[("status", pa.string()), ("n_agents", pa.int64()), ("teams", pa.string()), ("links", pa.int64())],
        *[("teams_optimal", pa.bool_()), ("regret_against", pa.string())],
        *((name, pa.float64()) for name in _NUMBERS),
        *[("note", pa.string()), ("error", pa.string())],
        *[("planner_options", pa.string()), ("training_seed", pa.int64()), ("learning_curve", pa.string())],
        *((name, pa.float64()) for name in ("effort", *_LATER_NUMBERS)),
        ("versions", pa.string()),
        ("fingerprint", pa.string()),
    ],
    metadata={"rcsd_format_version": str(FORMAT_VERSION)},
)
# What an older part means by the columns that it lacks.
_ADDED_COLUMNS = {"planner_options": "{}", "effort": 1.0} | dict.fromkeys(
    ("training_seed", "learning_curve", "versions", "fingerprint", *_LATER_NUMBERS)
)
_MANIFEST = "_sweep.json"
_LOCK = "_lock"
_PARTS = "part-*.parquet"
_PART_ROWS = 10_000
_SECONDS_BETWEEN_WRITES = 0.5


class Store:
    """The one writer of a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._number = max((int(part.stem.split("-")[1]) for part in folder.glob(_PARTS)), default=0) + 1
        self._written = _SCHEMA.empty_table()
        self._pending: list[dict[str, Any]] = []
        self._due = 0.0

    def finished_keys(self) -> Iterator[tuple[Any, ...]]:
        """Yield the key of every row that is not an error."""
        for part in sorted(self._folder.glob(_PARTS)):
            rows = _read_part(part)
            rows = rows.filter(pc.field("status") != "error")
            yield from zip(*(rows[name].to_pylist() for name in KEY_COLUMNS), strict=True)

    def distinct(self, *columns: str) -> set[tuple[Any, ...]]:
        """Return the values that these columns take together, where none is missing."""
        found: set[tuple[Any, ...]] = set()
        for part in sorted(self._folder.glob(_PARTS)):
            rows = _read_part(part).select(columns).drop_null()
            found.update(zip(*(rows[name].to_pylist() for name in columns), strict=True))
        return found

    def forget_errors(self, seeds: Any) -> int:
        """Remove these seeds' failed cases, which are about to be run again. Return how many others remain."""
        remaining = 0
        for part in sorted(self._folder.glob(_PARTS)):
            rows = _read_part(part)
            failed = pc.equal(rows["status"], "error").to_pylist()
            keep = [
                not (bad and seed in seeds) for bad, seed in zip(failed, rows["instance_seed"].to_pylist(), strict=True)
            ]
            remaining += sum(failed) - keep.count(False)
            if not all(keep):
                _write_part(part, rows.filter(keep))
        return remaining

    def add(self, rows: list[dict[str, Any]]) -> None:
        self._pending += rows
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Grow the newest part, so that writes are frequent and files are few."""
        if not self._pending:
            return
        # Taken off first: after an interruption here, rows may need running again, but cannot be written twice.
        rows, self._pending = self._pending, []
        table = pa.concat_tables([self._written, pa.Table.from_pylist(rows, _SCHEMA)]).combine_chunks()
        _write_part(self._folder / _PARTS.replace("*", f"{self._number:06}"), table)
        self._written, self._due = table, time.monotonic() + _SECONDS_BETWEEN_WRITES
        if len(table) >= _PART_ROWS:
            self._number, self._written = self._number + 1, _SCHEMA.empty_table()


@contextlib.contextmanager
def open_store(path: FilePath, identity: dict[str, Any], seeds: str) -> Iterator[Store]:
    """Take a new folder, or one that holds a run of the same configuration, and write what is pending on leaving."""
    folder = Path(path)
    lock = filelock.FileLock(folder.absolute() / _LOCK, timeout=0)  # The system frees it when its process dies.
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _MANIFEST).exists() and any(entry.name[0] not in "._" for entry in folder.iterdir()):
            raise file_error(folder, None, "the folder holds other files, and no sweep; choose a new or empty one")
        lock.acquire()
    except filelock.Timeout:
        raise file_error(folder, None, "another sweep is writing here; wait for it, or choose another folder") from None
    except OSError as error:
        raise file_error(folder, None, f"cannot hold a sweep: {error.strerror}") from None
    try:
        _update_manifest(folder, identity, seeds)
        _add_new_columns(folder)
        for draft in folder.glob(DRAFT_PATTERN):
            draft.unlink()
        store = Store(folder)
        try:
            yield store
        finally:
            store.flush()
    finally:
        lock.release()


def read_sweep(path: FilePath) -> "pd.DataFrame":
    """Read a sweep's rows, in a fixed order.

    Parameters
    ----------
    path : str or path
        The sweep's folder.

    Returns
    -------
    pandas.DataFrame
        One row for each case. Its `attrs` hold the sweep's configuration.
    """
    manifest = _read_manifest(Path(path))
    parts = [_SCHEMA.empty_table(), *map(_read_part, sorted(Path(path).glob(_PARTS)))]
    rows = pa.concat_tables(parts).sort_by([(name, "ascending") for name in (*KEY_COLUMNS, "teams")]).to_pandas()
    unmarked = rows["versions"].isna() & (rows["status"] == "ok")
    if unmarked.any():
        seeds = rows.loc[unmarked, "instance_seed"]
        known = {seed: versions_from_runs(manifest["runs"], seed) for seed in seeds.unique().tolist()}
        rows.loc[unmarked, "versions"] = seeds.map(known)
    rows.attrs = {"configuration": manifest["configuration"]}
    return rows


def _update_manifest(folder: Path, identity: dict[str, Any], seeds: str) -> None:
    fresh = {"format": "rcsd-sweep", "format_version": FORMAT_VERSION, "configuration": identity, "runs": []}
    manifest: dict[str, Any] = _read_manifest(folder) if (folder / _MANIFEST).exists() else fresh
    manifest["configuration"].setdefault(DETAILS, identity[DETAILS])  # An older folder did not record them.
    for name, value in identity.items():
        if (stored := manifest["configuration"].get(name)) != value:
            cause = f"it holds a sweep with another configuration: {name} was {stored}, and is now {value}"
            if name == "options_in_effect":
                cause = f"its learners were trained under other defaults than today's, which are {value}"
            if name == DETAILS:
                cause = "it holds a sweep of a model with other controllers, goals or sites"
            raise file_error(folder, None, f"{cause}; only the seeds may change, so choose another folder")
    started = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    manifest["runs"].append({"started": started, "seeds": seeds, "versions": versions_of(), "versions_by_row": True})
    write_text(folder / _MANIFEST, json.dumps(manifest, indent=2) + "\n")


def _add_new_columns(folder: Path) -> None:
    """Parquet readers take a folder's columns from its first part, so one that is extended gets them all."""
    for part in sorted(folder.glob(_PARTS)):
        with contextlib.suppress(pa.ArrowException, OSError), part.open("rb") as file:
            if pq.read_schema(file).names == _SCHEMA.names:
                continue
        _write_part(part, _read_part(part))


def _read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        newer = manifest["format_version"] > FORMAT_VERSION
        if not newer:
            manifest["configuration"], manifest["runs"] = dict(manifest["configuration"]), list(manifest["runs"])
    except OSError as error:
        raise file_error(folder, None, f"no sweep is stored here ({_MANIFEST}: {error.strerror})") from None
    except (ValueError, KeyError, TypeError) as error:
        raise file_error(folder / _MANIFEST, None, f"the file is damaged ({error!r})") from None
    if newer:
        cause = f"format version {manifest['format_version']} is newer than this rcsd reads ({FORMAT_VERSION})"
        raise file_error(folder, None, f"{cause}; upgrade rcsd")
    return manifest


def _read_part(part: Path) -> pa.Table:
    # Given a path, PyArrow would take a colon for a URI's, and expand a tilde.
    content = pa.BufferReader(read_bytes(part))
    try:
        with pq.ParquetFile(content, page_checksum_verification=True) as file:
            rows = file.read(use_threads=False)
        for name in _ADDED_COLUMNS.keys() - rows.column_names:
            rows = rows.append_column(name, pa.array([_ADDED_COLUMNS[name]] * len(rows), _SCHEMA.field(name).type))
        return rows.select(_SCHEMA.names).cast(_SCHEMA)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, KeyError, ValueError):
        raise RcsdError(f"{part}: the file is damaged; remove it, and run the sweep again to redo its rows") from None


def _write_part(part: Path, rows: pa.Table) -> None:
    with atomic_write(part) as file:
        pq.write_table(rows, file, write_page_checksum=True)
