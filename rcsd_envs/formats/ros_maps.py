"""ROS occupancy maps: a YAML file that names an image. Whatever is not known to be free is a wall."""

import difflib
import io
import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

import numpy as np
from PIL import Image

from rcsd_envs.arrays import Bools, Floats
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.formats.grid_maps import GridMap
from rcsd_envs.formats.text import FilePath, file_error, read_bytes
from rcsd_envs.formats.yaml_files import Entry
from rcsd_envs.limits import MAX_CELLS, MAX_PIXELS, MemorySetting, require_at_most, require_memory
from rcsd_envs.model.placement import Placement
from rcsd_envs.validation import real_number

_MODES = ("trinary", "scale", "raw")
_SWITCH = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}
_UNKNOWN_GREY = 205
_LUMINANCE = np.array([299, 587, 114], dtype=np.uint32)  # of red, green and blue, in thousandths


@dataclass(frozen=True)
class _Pixels:
    """An image's greys from 0 to 255: as ROS 1 takes them, the mean of the channels, and as nav2 does."""

    mean: Floats
    luminance: Floats
    opaque: Bools


def image_of(keys: dict[str, Entry], path: FilePath) -> Path | None:
    """Return the image that a YAML file names, if it is a ROS map's."""
    named = keys["image"].value if "image" in keys else None
    if not isinstance(named, str) or ("resolution" not in keys and "\n" in named):
        return None
    image = Path(path).parent / named.replace("\\", "/")
    beside = Path(path).with_name(PureWindowsPath(named).name or "image")
    if not image.exists() and beside.exists():  # map_saver records the path on the robot.
        warnings.warn(f"{path}: there is no {named}, so {beside} is read in its place", stacklevel=2)
        return beside
    return image


def read_ros_map(
    keys: dict[str, Entry], image: Path, path: FilePath, cell_size: float | None, limit: MemorySetting
) -> GridMap:
    """Return the floor in cells of `cell_size` metres, from the top left. A cell is free only if all of it is."""
    resolution = _resolution(keys, path)
    threshold = _threshold(keys, "free_thresh", path)
    side = resolution if cell_size is None else real_number("cell_size", cell_size)
    if side < resolution * (1 - 1e-6):
        raise RcsdError(f"cell_size must be at least the map's resolution, {resolution:g}, not {side:g}")
    pixels = _pixels(image, limit)
    placement = _placement(keys, path, len(pixels.mean) * resolution, side)
    mode = _choice(keys, "mode", _MODES, path)

    def warn(key: str, cause: str) -> None:
        warnings.warn(str(file_error(path, keys[key].line, cause)), stacklevel=3)

    def as_cells(free: Bools) -> Bools:
        return _coarsened(_coarsened(free, side / resolution).T, side / resolution).T

    by_ros_1 = (_occupancy(keys, pixels.mean, path) < threshold) & pixels.opaque
    by_nav2 = (_occupancy(keys, pixels.luminance, path) <= (0 if mode == "raw" else threshold)) & pixels.opaque
    reader, free = ("ROS 1", by_ros_1) if as_cells(by_ros_1).any() else ("nav2", by_nav2)
    cells = as_cells(free)
    if not cells.any():
        raise file_error(path, None, f"the map has no free cell of {side:g} m; check cell_size, negate and free_thresh")
    require_at_most(f"free cells in {path}", int(cells.sum()), MAX_CELLS, "give a larger cell_size")

    if (disputed := by_ros_1 != by_nav2).any():
        why = "nav2 also frees a pixel at exactly free_thresh"
        if mode == "raw":
            why = "in raw mode, nav2 does not apply free_thresh"
        elif (pixels.mean != pixels.luminance)[disputed].any():
            why = "ROS 1 takes a colour's mean, and nav2 its luminance"
        warn("image", f"ROS 1 and nav2 disagree on {disputed.sum():,} pixels ({why}); it is read as {reader} does")
    if mode == "trinary" and (free & (pixels.mean == _UNKNOWN_GREY)).any():
        usually = f"grey {_UNKNOWN_GREY} usually marks the unknown"
        warn("free_thresh", f"{usually}, but is free below {threshold:g}; 0.196 makes it a wall")
    if placement.yaw:
        turned = f"the origin's yaw of {placement.yaw:g} turns all points in metres here"
        warn("origin", f"{turned}, but nav2's costmap is reported to ignore it; set it to 0 if your robots do")
    nothing = np.empty((0, 2), dtype=int)
    return GridMap(Path(path).name, np.ascontiguousarray(cells), nothing, nothing, placement)


def masked(floor: GridMap, keys: dict[str, Entry], image: Path, path: FilePath, limit: MemorySetting) -> GridMap:
    """Wall off every cell that an occupied pixel of a keep-out mask overlaps. The mask has its own scale and origin."""
    assert floor.placement is not None
    resolution = _resolution(keys, path)
    pixels = _pixels(image, limit)
    occupancy = _occupancy(keys, pixels.luminance, path)
    forbidden = (occupancy >= _threshold(keys, "occupied_thresh", path)) & (occupancy <= 1) & pixels.opaque
    placement = _placement(keys, path, len(forbidden) * resolution, resolution)
    clear = _threshold(keys, "free_thresh", path) if "free_thresh" in keys else 0.0
    if grey := np.count_nonzero((occupancy > clear) & (occupancy <= 1) & pixels.opaque & ~forbidden):
        cause = f"grey pixels ({grey:,}) of the keep-out mask are read as free floor, but nav2 may make them a cost"
        warnings.warn(f"{path}: {cause}; paint them black, or lower occupied_thresh, to forbid them", stacklevel=2)

    middles = floor.placement.to_cells(placement.to_metres(np.argwhere(forbidden)[:, ::-1]))
    turn = placement.yaw - floor.placement.yaw
    half = (abs(math.cos(turn)) + abs(math.sin(turn))) * resolution / floor.placement.cell_size / 2
    half *= 1 - 1e-3  # Savers round origins, so a pixel that only touches a cell may seem to overlap it.
    size = floor.free.shape[::-1]
    left, top = np.floor(middles - half).clip(0, size).astype(int).T
    right, bottom = np.ceil(middles + half).clip(0, size).astype(int).T
    # Each box is marked at its corners, and filled in by summing along both axes.
    marks = np.zeros(np.add(floor.free.shape, 1), dtype=np.int64)
    for rows, columns, sign in ((top, left, 1), (top, right, -1), (bottom, left, -1), (bottom, right, 1)):
        np.add.at(marks, (rows, columns), sign)
    free = floor.free & (marks.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] == 0)
    if not free.any():
        raise file_error(path, None, "the keep-out mask leaves no free cell; check its negate and occupied_thresh")
    if np.array_equal(free, floor.free):
        warnings.warn(f"{path}: the keep-out mask forbids no free cell; check its origin and negate", stacklevel=2)
    nothing = np.empty((0, 2), dtype=int)
    return replace(floor, free=free, keep_out=GridMap(Path(path).name, ~forbidden, nothing, nothing, placement))


def _resolution(keys: dict[str, Entry], path: FilePath) -> float:
    [resolution] = _numbers(keys, "resolution", path)
    if resolution <= 0:
        raise file_error(path, keys["resolution"].line, "the resolution must be above 0")
    return resolution


def _threshold(keys: dict[str, Entry], name: str, path: FilePath) -> float:
    [threshold] = _numbers(keys, name, path)
    if not 0 <= threshold <= 1:
        raise file_error(path, keys[name].line, f"the {name} must be from 0 to 1")
    return threshold


def _occupancy(keys: dict[str, Entry], grey: Floats, path: FilePath) -> Floats:
    negate = _SWITCH[_choice(keys, "negate", tuple(_SWITCH), path)]
    if _choice(keys, "mode", _MODES, path) == "raw":
        return grey / 100
    return grey / 255 if negate else (255 - grey) / 255


def _placement(keys: dict[str, Entry], path: FilePath, height: float, cell_size: float) -> Placement:
    """The origin is the image's bottom left corner."""
    if "origin" not in keys:
        fault = f"{Path(path).name}: points in metres need the key 'origin'{_misspelling(keys, 'origin')}"
        return Placement((0.0, height), cell_size, 0.0, fault)
    x, y, *turn = _numbers(keys, "origin", path, (2, 3))
    yaw = turn[0] if turn else 0.0
    return Placement((x - math.sin(yaw) * height, y + math.cos(yaw) * height), cell_size, yaw)


def _misspelling(keys: dict[str, Entry], name: str) -> str:
    others = {key.lower(): key for key in keys if key not in ("free_thresh", "occupied_thresh")}
    nearest = difflib.get_close_matches(name, others, n=1)
    return f"; is {others[nearest[0]]!r} on line {keys[others[nearest[0]]].line} a misspelling?" if nearest else ""


def _numbers(keys: dict[str, Entry], name: str, path: FilePath, counts: tuple[int, ...] = (1,)) -> list[float]:
    if name not in keys:
        raise file_error(path, None, f"a ROS map needs the key {name!r}{_misspelling(keys, name)}")
    written = keys[name].value
    try:
        numbers = [float(text) for text in (written if isinstance(written, list) else [written or ""])]
    except ValueError:
        numbers = []
    if len(numbers) == 3 and math.isnan(numbers[2]):  # Some savers write the yaw of an empty rotation so.
        numbers[2] = 0.0
    if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
        wanted = "a number with a decimal point" if counts == (1,) else "[x, y, yaw]"
        raise file_error(path, keys[name].line, f"the {name} must be {wanted}, not {written!r}")
    return numbers


def _choice(keys: dict[str, Entry], name: str, known: tuple[str, ...], path: FilePath) -> str:
    written = str(keys[name].value).lower() if name in keys else known[0]
    if written not in known:
        raise file_error(path, keys[name].line, unknown_name(name, written, known))
    return written


def _pixels(path: Path, limit: MemorySetting) -> _Pixels:
    content = io.BytesIO(read_bytes(path, 5 * MAX_PIXELS))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(content, formats=("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF"))
        require_at_most(f"pixels in {path}", image.width * image.height, MAX_PIXELS, "crop the image")
        require_memory(f"the image {path}", 40 * image.width * image.height, "crop it", limit)
        if image.mode.startswith("I"):
            grey = np.asarray(image) / 257
            return _Pixels(grey, grey, np.ones((1, 1), dtype=bool))
        pixels = np.asarray(image.convert("RGBA"))
    except Image.DecompressionBombError:
        raise file_error(path, None, f"the image has more than the limit of {MAX_PIXELS:,} pixels; crop it") from None
    except (RcsdError, MemoryError):
        raise
    except Exception:  # Pillow's decoders raise many unrelated types.
        raise file_error(path, None, "the image is damaged, or is not a PGM or PNG") from None
    colours = pixels[:, :, :3]
    return _Pixels(colours.mean(axis=2), (colours @ _LUMINANCE / 1000).round(), opaque=pixels[:, :, 3] == 255)


def _coarsened(free: Bools, ratio: float) -> Bools:
    """Join rows into bands `ratio` rows high. A band that the image's edge cuts short is not free."""
    if abs(ratio - round(ratio)) < 1e-6 * ratio:  # Savers round through single precision.
        ratio = round(ratio)
    edges = (np.arange(math.ceil(round(len(free) / ratio, 9)) + 1) * min(ratio, len(free) + 1)).round(9)
    bands = zip(np.floor(edges[:-1]).astype(int), np.ceil(edges[1:]).astype(int), strict=True)
    return np.array([free[low:high].all(axis=0) & (high <= len(free)) for low, high in bands]).reshape(
        -1, free.shape[1]
    )
