"""Any map file, by its kind."""

import re
from dataclasses import replace
from pathlib import Path

from rcsd_envs.errors import unknown_name
from rcsd_envs.formats.foreign_files import refuse_foreign
from rcsd_envs.formats.grid_maps import GridMap, parse_map
from rcsd_envs.formats.text import FilePath, as_text, file_error, read_bytes
from rcsd_envs.limits import MAX_TEXT_BYTES, MemorySetting

_IMAGE = re.compile(rb"\x89PNG|P[1-6]\s+[#0-9]|\xff\xd8\xff")


def read_map(
    path: FilePath,
    encoding: str | None = None,
    *,
    map_name: str | None = None,
    cell_size: float | None = None,
    memory_limit: MemorySetting = None,
) -> GridMap:
    """Read a floor from a MovingAI, POGEMA or ROS map.

    Parameters
    ----------
    path : str or path
        The map. For ROS, its YAML file.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as "cp1250".
    map_name : str, optional
        Which map of a POGEMA collection.
    cell_size : float, optional
        The side of a ROS map's cells, in metres. By default, one pixel.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    GridMap
        Its `free[y, x]` says which cells are floor, and `cell_at(x, y)` finds the cell of a point in metres.
    """
    data = read_bytes(path, MAX_TEXT_BYTES)
    if _IMAGE.match(data):
        raise file_error(path, None, "this is an image; give the ROS map's YAML file, which names it and its scale")
    text = as_text(data, path, encoding)
    refuse_foreign(text, path)
    if not _is_yaml(path, text):
        _refuse_unused(path, map_name=map_name, cell_size=cell_size)
        return parse_map(text, path)
    from rcsd_envs.formats.ros_maps import image_of, read_ros_map
    from rcsd_envs.formats.yaml_files import read_mapping

    keys = read_mapping(text, path)
    if image := image_of(keys, path):
        _refuse_unused(path, map_name=map_name)
        return read_ros_map(keys, image, path, cell_size, memory_limit)
    if "resolution" in keys:
        raise file_error(path, None, "a ROS map needs the key 'image', with a file's name")
    _refuse_unused(path, cell_size=cell_size)
    if map_name is None and len(keys) != 1:
        names = ", ".join(list(keys)[:50]) + ", ..." * (len(keys) > 50)
        raise file_error(path, None, f"this is a collection of {len(keys)} maps; pick one with map_name: {names}")
    name = next(iter(keys)) if map_name is None else str(map_name)
    if name not in keys:
        raise file_error(path, None, unknown_name("map_name", name, keys))
    drawing = keys[name].value
    if drawing is None:
        raise file_error(path, keys[name].line, f"{name!r} is not a drawing")
    floor = parse_map(drawing if isinstance(drawing, str) else "\n".join(drawing), path, keys[name].line, pogema=True)
    return replace(floor, name=f"{name}.map")


def with_keep_out(floor: GridMap, path: FilePath, encoding: str | None, memory_limit: MemorySetting) -> GridMap:
    """Return a ROS map's floor without the cells that a nav2 keep-out mask forbids."""
    from rcsd_envs.formats.ros_maps import image_of, masked
    from rcsd_envs.formats.yaml_files import read_mapping

    if floor.placement is None:
        raise file_error(path, None, f"a keep-out mask goes with a ROS map, which {floor.name} is not")
    data = read_bytes(path, MAX_TEXT_BYTES)
    keys = {} if _IMAGE.match(data) else read_mapping(as_text(data, path, encoding), path)
    if not (image := image_of(keys, path)):
        raise file_error(path, None, "a keep-out mask is a YAML file that names its 'image', as a ROS map does")
    return masked(floor, keys, image, path, memory_limit)


def files_behind(path: Path, encoding: str | None = None) -> list[Path]:
    """Return the other files that a map is read from."""
    if path.suffix.lower() not in (".yaml", ".yml"):
        return []
    from rcsd_envs.formats.ros_maps import image_of
    from rcsd_envs.formats.yaml_files import read_mapping

    image = image_of(read_mapping(as_text(read_bytes(path, MAX_TEXT_BYTES), path, encoding), path), path)
    return [image] if image else []


def _is_yaml(path: FilePath, text: str) -> bool:
    """No drawing holds a colon, so a drawing is one whatever its name."""
    named = Path(path).suffix.lower() in (".yaml", ".yml")
    return ":" in text and (named or bool(re.search(r"^(resolution:|.*: *\|-? *$)", text[:2000], re.MULTILINE)))


def _refuse_unused(path: FilePath, **options: object) -> None:
    kinds = {"map_name": "a POGEMA collection", "cell_size": "a ROS map"}
    for name, value in options.items():
        if value is not None:
            raise file_error(path, None, f"{name} is for {kinds[name]}, which this is not")
