"""Writes that leave either the old file or the whole new one."""

import contextlib
import os
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from rcsd_envs.formats.text import FilePath, file_error

DRAFT_PATTERN = ".*.draft"


@contextlib.contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a hidden file that replaces `path` once it is complete and on disk."""
    require_writable(path)
    target = Path(path).resolve()
    draft = target.with_name(DRAFT_PATTERN.replace("*", uuid.uuid4().hex))
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise file_error(path, None, f"cannot be written: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_text(path: FilePath, text: str, encoding: str = "utf-8") -> None:
    """Write a text file atomically."""
    with atomic_write(path) as file:
        file.write(text.encode(encoding))


def require_writable(path: FilePath, unless_same_as: Iterable[FilePath | None] = ()) -> None:
    """Refuse a path that cannot take a file, or that is one of the inputs. Call it before long work."""
    target = Path(path).resolve()
    if target.exists() and any(source and Path(source).resolve() == target for source in unless_same_as):
        raise file_error(path, None, "is an input, and would be overwritten; choose another name")
    if target.exists() and not target.is_file():
        raise file_error(path, None, "cannot be written: it is not a regular file")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise file_error(path, None, "cannot be written: its folder is missing or read-only")
