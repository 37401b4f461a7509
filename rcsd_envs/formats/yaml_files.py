"""YAML mappings, read as plain text values with their lines. No tag builds an object."""

import re
from dataclasses import dataclass
from typing import Any

import yaml

from rcsd_envs.formats.text import FilePath, file_error, odd_space_in
from rcsd_envs.limits import MAX_YAML_ALIASES, require_at_most

_MOST_DEPTH = 20
_LAYOUT = re.compile(r"\s*(\w+\s*:)?[-+\s\d.,\[\]]*")  # a line's indent, its key and any numbers


@dataclass(frozen=True)
class Entry:
    """A key's value as it was written: text, a list of texts, or None for anything deeper."""

    line: int
    value: str | list[str] | None


def read_mapping(text: str, path: FilePath) -> dict[str, Entry]:
    """Return the top level's keys. Names such as `010` or `no` stay as they were typed."""
    text = text.removeprefix("%YAML:1.0")  # OpenCV's header, which is not YAML's.
    text = "\n".join(line.rstrip().expandtabs(2) for line in text.split("\n"))
    for number, line in enumerate(text.split("\n"), 1):
        # YAML would take one for a part of a key or a number. Only in a name or a comment can it be meant.
        layout = _LAYOUT.match(line)
        if layout and (cause := odd_space_in(layout[0])):
            raise file_error(path, number, cause)
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        _check_size(yaml.parse(text, loader), path)
        root = yaml.compose(text, loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise file_error(path, mark and mark.line + 1, f"not valid YAML: {getattr(error, 'problem', error)}") from None
    if not isinstance(root, yaml.MappingNode):
        raise file_error(path, None, "expected a ROS map's keys, or a POGEMA collection's names with their drawings")
    entries: dict[str, Entry] = {}
    for key, node in root.value:
        if not isinstance(key, yaml.ScalarNode) or key.value in entries:
            raise file_error(path, key.start_mark.line + 1, "each key must be a name, and stand only once")
        entries[key.value] = Entry(node.start_mark.line + 1 + (getattr(node, "style", "") in ("|", ">")), _plain(node))
    return entries


def _check_size(events: Any, path: FilePath) -> None:
    aliases = depth = 0
    for event in events:
        aliases += isinstance(event, yaml.AliasEvent)
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        require_at_most(f"aliases in {path}", aliases, MAX_YAML_ALIASES, "write the values out")
        require_at_most(f"levels of nesting in {path}", depth, _MOST_DEPTH, "a map needs two")


def _plain(node: Any) -> str | list[str] | None:
    if isinstance(node, yaml.SequenceNode) and all(isinstance(item, yaml.ScalarNode) for item in node.value):
        return [item.value for item in node.value]
    return node.value if isinstance(node, yaml.ScalarNode) else None
