"""The container of saved models, plans and learners: a compressed .npz of plain arrays and one JSON header."""

import contextlib
import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rcsd_envs.display import plain
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.atomic import atomic_write
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.limits import MemorySetting, require_memory

FORMAT_VERSION = 6


def write_archive(path: FilePath, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Save a header and arrays, atomically."""
    with atomic_write(path) as file:
        _write(file, kind, header, arrays)


def archive_bytes(kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    """Return what `write_archive` would save."""
    _write(file := io.BytesIO(), kind, header, arrays)
    return file.getvalue()


def _write(file: BinaryIO, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    text = json.dumps({"format": f"rcsd-{kind}", "format_version": FORMAT_VERSION, **header}, default=plain)
    np.savez_compressed(file, header=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)


@contextlib.contextmanager
def open_archive(
    source: FilePath | bytes, *kinds: str, memory_limit: MemorySetting = None
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield the header and the arrays. Whatever goes wrong in decoding them is reported as damage to this file."""
    path = "the given bytes" if isinstance(source, bytes) else source
    try:
        file = io.BytesIO(source) if isinstance(source, bytes) else Path(source).open("rb")  # noqa: SIM115
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            size = 2 * sum(member.file_size for member in archive.infolist())
            require_memory("loading it", size, "free some memory", memory_limit)
            arrays = {name.removesuffix(".npy"): _read_member(archive, name) for name in archive.namelist()}
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] not in [f"rcsd-{kind}" for kind in kinds]:
            raise RcsdError(f"it holds an {header['format']}, not an rcsd-{kinds[0]}")
        if header["format_version"] > FORMAT_VERSION:
            version = header["format_version"]
            raise RcsdError(f"format version {version} is newer than this rcsd reads ({FORMAT_VERSION}); upgrade rcsd")
        yield header, arrays
    except RcsdError as error:
        raise type(error)(f"{path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # Damage surfaces as a dozen unrelated types from zipfile, zlib, NumPy and json.
        raise file_error(path, None, f"the file is damaged, or is not an rcsd {kinds[0]} ({error!r})") from None


def looks_like_archive(path: Path) -> bool:
    """Tell a saved model or plan, even a damaged one, from a text file."""
    return path.suffix.lower() == ".npz" or zipfile.is_zipfile(path)


def holds_plan(path: Path) -> bool:
    """Tell a saved plan from a saved model or any other file, by its header alone."""
    with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:  # Whoever loads it names any damage.
        return json.loads(_read_member(archive, "header.npy").tobytes())["format"] == "rcsd-plan"
    return False


def _read_member(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # The checksum is compared only at a member's end.
            raise ValueError(f"{name} is longer than its array")
    return array
