"""Which column of a table is which, from titles as people write them: "X (m)", "max_speed_mps", "Robot ID"."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

_LENGTHS = {
    "m": "m meter meters metre metres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "km": "km kilometer kilometers kilometre kilometres",
    "ft": "ft foot feet",
    "in": "in inch inches",
    "yd": "yd yard yards",
    "mi": "mi mile miles",
    "nmi": "nmi nm",
    "px": "px pixel pixels",
    "cells": "cell cells",
    "degrees": "deg degree degrees °",
}
_SPEEDS = {"m": "mps ms", "km": "kph kmh kmph", "mi": "mph", "ft": "fps", "nmi": "kn kt kts knot knots"}
_UNITS = {word: unit for table in (_LENGTHS, _SPEEDS) for unit, words in table.items() for word in words.split()}
_TIMES = "s|sec|secs|second|seconds|min|minute|h|hr|hour|step|steps|tick"
_UNIT = re.compile(rf"(?:in )?({'|'.join(_UNITS)})(?:(?: per)? (?:{_TIMES})(?: ?1)?| ?1)?")
_REMARKS = ("", "max", "maximum", "east", "north", "up", "agl", "optional", "required", "unique")


@dataclass(frozen=True)
class Column:
    """A wanted column: its own name, and the other titles that it goes by, in lower case and separated by commas."""

    name: str
    synonyms: str = ""
    numeric: bool = True
    required: bool = True
    length: bool = False


@dataclass(frozen=True)
class Match:
    index: int
    title: str
    unit: str | None


def match_columns(titles: Sequence[str], columns: Sequence[Column]) -> dict[str, list[Match]]:
    """Return the best candidates for each column that has any: its exact name, that name adorned, or a synonym."""
    found = {}
    readings = [_readings(title) for title in titles]
    for column in columns:
        synonyms = {synonym.replace(" ", "") for synonym in column.synonyms.split(",") if synonym}
        ranked: dict[int, list[Match]] = {}
        for index, title in enumerate(titles):
            for stem, unit in readings[index]:
                if stem == column.name or stem in synonyms:
                    rank = 0 if title.casefold() == column.name else 1 if stem == column.name else 2
                    ranked.setdefault(rank, []).append(Match(index, title, unit))
                    break
        if ranked:
            found[column.name] = ranked[min(ranked)]
    return found


def common_unit(matches: Mapping[str, Match], columns: Sequence[Column]) -> str | None:
    """Return the one unit of length that the titles state. If they disagree, a ValueError says how."""
    stated = [matches[c.name] for c in columns if c.length and c.name in matches and matches[c.name].unit]
    for match in stated:
        if match.unit == "degrees":
            raise ValueError(f"{match.title!r} is an angle; project the positions to a length, such as metres")
        if match.unit != stated[0].unit:
            raise ValueError(f"the units of {stated[0].title!r} and {match.title!r} disagree; convert one of them")
    return stated[0].unit if stated else None


def is_unit(text: str) -> bool:
    """Say whether a cell holds a unit of length or speed, such as "m" or "[km/h]"."""
    return bool(_UNIT.fullmatch(" ".join(_words(text[:80].casefold()))))


def _readings(title: str) -> list[tuple[str, str | None]]:
    """Return the ways to split a title into a stem, without spaces, and a unit of length."""
    title = title[:80].casefold().replace("\u00b9", "1")
    bare = _words(re.sub(r"[(\[{].*?[)\]}]", " ", title))
    notes = [
        note for note in map(" ".join, map(_words, re.findall(r"[(\[{](.*?)[)\]}]", title))) if note not in _REMARKS
    ]
    if notes:  # A unit that we do not know is compared by its spelling.
        known = next((match[1] for note in notes if (match := _UNIT.fullmatch(note))), None)
        return [("".join(bare), _UNITS[known] if known else re.split(rf" (?:per )?(?:{_TIMES})$", notes[0])[0])]
    splits = ((bare[:k], _UNIT.fullmatch(" ".join(bare[k:]))) for k in range(1, len(bare)))
    return [("".join(bare), None), *(("".join(stem), _UNITS[unit[1]]) for stem, unit in splits if unit)]


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|°", text)
