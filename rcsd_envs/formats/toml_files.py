"""TOML files checked against a schema, with complaints that give the line."""

import bisect
import contextlib
import re
import tomllib
import typing
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.formats.foreign_files import refuse_foreign
from rcsd_envs.formats.text import FilePath, file_error, odd_space_in, read_text

Schema = TypeVar("Schema", bound=BaseModel)
Location = Sequence[str | int]


class TomlFile:
    """A parsed file that can point at the line of any key."""

    def __init__(self, path: FilePath, encoding: str | None = None) -> None:
        self.path = path
        self.text = read_text(path, encoding)
        try:
            self.data = tomllib.loads(self.text)
        except (ValueError, RecursionError) as error:
            refuse_foreign(self.text, path)
            line = re.search(r"at line (\d+)", str(error))
            where = int(line[1]) if line else self.text.rstrip().count("\n") + 1
            cause = odd_space_in(self.text.split("\n")[where - 1]) or error
            raise file_error(path, where, f"not valid TOML: {cause}") from None

    def validated(self, schema: type[Schema], version: int) -> Schema:
        """Return the content as `schema`, whose format version is `version`."""
        if isinstance(written := self.data.get("format_version"), int) and written > version:
            cause = f"format version {written} is newer than this rcsd reads ({version}); upgrade rcsd"
            raise self.error(["format_version"], cause)
        try:
            return schema.model_validate(self.data)
        except ValidationError as invalid:
            # A misspelt key also shows as a missing one; the misspelling is the cause.
            fault = min(invalid.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        location = fault["loc"]
        if fault["type"] == "extra_forbidden":
            raise self.error(location, unknown_name("key", location[-1], _keys_at(schema, location[:-1])))
        if fault["type"] == "missing":
            raise self.error(location, f"the key {location[-1]!r} is missing")
        key = ".".join(part for part in _follow(self.data, location) if isinstance(part, str))
        raise self.error(location, f"{key}: {fault['msg'].lower()}, not {fault['input']!r:.60}")

    def error(self, location: Location, cause: str) -> RcsdError:
        return file_error(self.path, self.line_of(location), cause)

    def line_of(self, location: Location) -> int | None:
        """Return the line on which a key's statement begins. tomllib keeps no positions, so bisect on prefixes."""
        location = _follow(self.data, location)
        if not location:
            return None
        lines = self.text.split("\n")
        return bisect.bisect(range(len(lines)), False, key=lambda count: _defines(lines, count, location))


def _defines(lines: list[str], count: int, location: Location) -> bool:
    """Say whether the statements that begin in the first `count` lines define a location."""
    for end in range(count, len(lines)):
        with contextlib.suppress(ValueError):  # The cut fell inside a statement.
            return len(_follow(tomllib.loads("\n".join(lines[:end])), location)) == len(location)
    return True


def _follow(data: Any, location: Location) -> Location:
    """Return as much of the location as exists in the data."""
    for depth, part in enumerate(location):
        try:
            is_list_of_one = part == 0 and isinstance(data, dict)  # One table may stand for such a list.
            data = data if is_list_of_one else data[part]
        except (KeyError, IndexError, TypeError):
            return location[:depth]
    return location


def _keys_at(schema: Any, location: Location) -> list[str]:
    for part in location:
        is_section = isinstance(schema, type) and issubclass(schema, BaseModel)
        schema = schema.model_fields[str(part)].annotation if is_section else typing.get_args(schema)[-1]
        if type(None) in typing.get_args(schema):
            schema = typing.get_args(schema)[0]
    return [field.alias or name for name, field in schema.model_fields.items()]
