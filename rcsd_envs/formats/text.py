"""The one path from a file's bytes to its text."""

import codecs
import os
import re
import unicodedata
import warnings
from pathlib import Path

from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MAX_TEXT_BYTES, require_at_most

FilePath = str | os.PathLike[str]

_ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u205f\u3000]")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has few accented letters in a row, and no signs inside words; other code pages misread as it do.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[A-Za-z][\u00a1-\u00a9\u00ac\u00af-\u00b3\u00b6\u00b8\u00b9\u00bc-\u00bf][a-z]"
)


def file_error(path: FilePath, line: int | None, cause: str) -> RcsdError:
    """Word a complaint about a file."""
    return RcsdError(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}")


def read_bytes(path: FilePath, limit: int | None = None) -> bytes:
    """Return a file's bytes. A path means what it means to `open`: never a URI, and a tilde is just a name."""
    if not isinstance(path, str | os.PathLike):
        raise RcsdError(f"a file is named by a path, not by {path!r}")
    try:
        with Path(path).open("rb") as file:
            if limit is None:
                return file.read()
            require_at_most(f"bytes in {path}", os.fstat(file.fileno()).st_size, limit, "split the file")
            data = file.read(limit + 1)  # A pipe states no size.
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from None
    require_at_most(f"bytes in {path}", len(data), limit, "split the file")
    return data


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """Return a file's text in composed Unicode with plain newlines, however it was saved."""
    return as_text(read_bytes(path, MAX_TEXT_BYTES), path, encoding)


def as_text(data: bytes, path: FilePath, encoding: str | None) -> str:
    """Decode the bytes of a file."""
    text = _decode(path, data, encoding).replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise file_error(path, _line_at(text, control.start()), f"not text: it holds the control code {control[0]!r}")
    if not text.strip():
        raise file_error(path, None, "the file is empty")
    return unicodedata.normalize("NFC", text)


def odd_space_in(line: str) -> str | None:
    """Word a character that looks like a space, as text that is copied from a web page has."""
    if found := _ODD_SPACE.search(line):
        return f"column {found.start() + 1} holds a {unicodedata.name(found[0]).lower()}; type a plain space there"
    return None


def _decode(path: FilePath, data: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if data.startswith(b"PK\x03\x04"):
        raise file_error(path, None, "this is a workbook or another archive, not text; save it as CSV or plain text")
    if not marked and data[:200].count(0) > len(data[:200]) // 4:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"
    chosen = marked or encoding or "utf-8"
    try:
        return data.decode(chosen)
    except LookupError:
        raise RcsdError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if marked or encoding:
            raise file_error(path, line, f"the bytes are not valid {chosen}") from None
    advice = "name its encoding (--encoding cp1250, cp1251, ...) or save it as UTF-8"
    text = data.decode("cp1252", errors="replace")
    mixed = re.search(r"[\u00a0-\u017f]", data.decode("utf-8", errors="ignore"))
    if mixed or "\ufffd" in text or _NOT_WESTERN.search(text):
        raise file_error(path, line, f"the text is neither UTF-8 nor plainly Windows-1252; {advice}")
    sample = text.split("\n")[line - 1].strip()[:60]
    warnings.warn(
        f"{path}, line {line}: not UTF-8, so read as Windows-1252: {sample!r}; if wrong, {advice}", stacklevel=2
    )
    return text


def _line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1
