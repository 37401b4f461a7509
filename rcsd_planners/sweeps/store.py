"""A run's folder: Parquet parts, each replaced atomically, and `_sweep.json`.

Parquet readers skip names that start with an underscore or a dot.
"""

import contextlib
import time
from collections.abc import Container, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.atomic import DRAFT_PATTERN, atomic_write
from rcsd_envs.formats.text import FilePath, file_error, read_bytes
from rcsd_planners.sweeps.kinds import INSTANCE_KEYS, Experiment, Layout
from rcsd_planners.sweeps.manifests import FORMAT_VERSION, MANIFEST, read_manifest, update_manifest
from rcsd_planners.sweeps.versions import versions_from_runs

if TYPE_CHECKING:
    import pandas as pd

_TYPES = {int: pa.int64(), float: pa.float64(), bool: pa.bool_(), str: pa.string()}
_LOCK = "_lock"
_PARTS = "part-*.parquet"
_PART_ROWS = 10_000
_SECONDS_BETWEEN_WRITES = 0.5


class Store:
    """The one writer of a folder."""

    def __init__(self, folder: Path, layout: Layout) -> None:
        self._folder = folder
        self._layout = layout
        self._schema = _schema(layout)
        self._number = max((int(part.stem.split("-")[1]) for part in folder.glob(_PARTS)), default=0) + 1
        self._written = self._schema.empty_table()
        self._pending: list[dict[str, Any]] = []
        self._due = 0.0

    def finished_keys(self) -> Iterator[tuple[Any, ...]]:
        """Yield the key of every row that is not an error."""
        for part in sorted(self._folder.glob(_PARTS)):
            rows = _read_part(part, self._layout)
            rows = rows.filter(pc.field("status") != "error")
            yield from zip(*(rows[name].to_pylist() for name in self._layout.all_keys), strict=True)

    def distinct(self, *columns: str) -> set[tuple[Any, ...]]:
        """Return the values that these columns take together, where none is missing."""
        found: set[tuple[Any, ...]] = set()
        for part in sorted(self._folder.glob(_PARTS)):
            rows = _read_part(part, self._layout).select(columns).drop_null()
            found.update(zip(*(rows[name].to_pylist() for name in columns), strict=True))
        return found

    def forget_errors(self, seeds: Container[int], cases: Container[tuple[Any, ...]]) -> int:
        """Remove these seeds' failures of these cases, which are about to be run again. Count those of other seeds."""
        remaining = 0
        for part in sorted(self._folder.glob(_PARTS)):
            rows = _read_part(part, self._layout)
            keep = [True] * len(rows)
            for place in pc.indices_nonzero(pc.equal(rows["status"], "error")).to_pylist():
                if tuple(rows[name][place].as_py() for name in self._layout.keys) in cases:
                    keep[place] = rows["instance_seed"][place].as_py() not in seeds
                    remaining += keep[place]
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
        table = pa.concat_tables([self._written, pa.Table.from_pylist(rows, self._schema)]).combine_chunks()
        _write_part(self._folder / _PARTS.replace("*", f"{self._number:06}"), table)
        self._written, self._due = table, time.monotonic() + _SECONDS_BETWEEN_WRITES
        if len(table) >= _PART_ROWS:
            self._number, self._written = self._number + 1, self._schema.empty_table()


@contextlib.contextmanager
def open_store(path: FilePath, experiment: Experiment) -> Iterator[Store]:
    """Take a new folder, or one that holds a run of the same configuration, and write what is pending on leaving."""
    folder = Path(path)
    lock = filelock.FileLock(folder.absolute() / _LOCK, timeout=0)  # The system frees it when its process dies.
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / MANIFEST).exists() and any(entry.name[0] not in "._" for entry in folder.iterdir()):
            raise file_error(folder, None, "the folder holds other files, and no sweep; choose a new or empty one")
        lock.acquire()
    except filelock.Timeout:
        raise file_error(folder, None, "another sweep is writing here; wait for it, or choose another folder") from None
    except OSError as error:
        raise file_error(folder, None, f"cannot hold a sweep: {error.strerror}") from None
    try:
        update_manifest(folder, experiment)
        _add_new_columns(folder, experiment.layout)
        for draft in folder.glob(DRAFT_PATTERN):
            draft.unlink()
        store = Store(folder, experiment.layout)
        try:
            yield store
        finally:
            store.flush()
    finally:
        lock.release()


def read_rows(path: FilePath, layout: Layout) -> "pd.DataFrame":
    """Return a folder's rows in a fixed order, with its configuration among their `attrs`."""
    manifest = read_manifest(Path(path))
    parts = [_schema(layout).empty_table(), *(_read_part(part, layout) for part in sorted(Path(path).glob(_PARTS)))]
    order = [(name, "ascending") for name in (*layout.all_keys, *list(layout.columns)[:1])]
    rows = pa.concat_tables(parts).sort_by(order).to_pandas()
    unmarked = rows["versions"].isna() & (rows["status"] == "ok")
    if unmarked.any():
        seeds = rows.loc[unmarked, "instance_seed"]
        known = {seed: versions_from_runs(manifest["runs"], seed) for seed in seeds.unique().tolist()}
        rows.loc[unmarked, "versions"] = seeds.map(known)
    rows.attrs = {"configuration": manifest["configuration"]}
    return rows


def _schema(layout: Layout) -> pa.Schema:
    columns = [(name, _TYPES[kind]) for name, kind in layout.all_columns.items()]
    return pa.schema(columns, metadata={"rcsd_format_version": str(FORMAT_VERSION)})


def _add_new_columns(folder: Path, layout: Layout) -> None:
    """Parquet readers take a folder's columns from its first part, so one that is extended gets them all."""
    for part in sorted(folder.glob(_PARTS)):
        with contextlib.suppress(pa.ArrowException, OSError), part.open("rb") as file:
            if pq.read_schema(file).names == list(layout.all_columns):
                continue
        _write_part(part, _read_part(part, layout))


def _read_part(part: Path, layout: Layout) -> pa.Table:
    # Given a path, PyArrow would take a colon for a URI's, and expand a tilde.
    content = pa.BufferReader(read_bytes(part))
    try:
        with pq.ParquetFile(content, page_checksum_verification=True) as file:
            rows = file.read(use_threads=False)
        schema = _schema(layout)
        for name in set(schema.names) - {*rows.column_names, *INSTANCE_KEYS, "status"}:
            rows = rows.append_column(name, pa.array([layout.defaults.get(name)] * len(rows), schema.field(name).type))
        return rows.select(schema.names).cast(schema)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, KeyError, ValueError):
        raise RcsdError(f"{part}: the file is damaged; remove it, and run the sweep again to redo its rows") from None


def _write_part(part: Path, rows: pa.Table) -> None:
    with atomic_write(part) as file:
        pq.write_table(rows, file, write_page_checksum=True)
