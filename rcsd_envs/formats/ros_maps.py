"""ROS occupancy maps: a YAML file that names an image. Whatever is not known to be free is a wall."""

import io
import math
import warnings
from pathlib import Path, PureWindowsPath

import numpy as np
from PIL import Image

from rcsd_envs.arrays import Bools, Floats
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.formats.grid_maps import GridMap, Placement
from rcsd_envs.formats.text import FilePath, file_error, read_bytes
from rcsd_envs.formats.yaml_files import Entry
from rcsd_envs.limits import MAX_CELLS, MAX_PIXELS, require_at_most, require_memory
from rcsd_envs.validation import real_number

_MODES = ("trinary", "scale", "raw")
_SWITCH = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}
_UNKNOWN_GREY = 205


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


def read_ros_map(keys: dict[str, Entry], image: Path, path: FilePath, cell_size: float | None) -> GridMap:
    """Return the floor in cells of `cell_size` metres, from the top left. A cell is free only if all of it is."""
    resolution, threshold = _numbers(keys, "resolution", path)[0], _numbers(keys, "free_thresh", path)[0]
    origin = _numbers(keys, "origin", path, (2, 3)) if "origin" in keys else [0.0, 0.0]
    if resolution <= 0 or not 0 <= threshold <= 1:
        name, rule = ("resolution", "above 0") if resolution <= 0 else ("free_thresh", "from 0 to 1")
        raise file_error(path, keys[name].line, f"the {name} must be {rule}")
    mode, negate = _choice(keys, "mode", _MODES, path), _SWITCH[_choice(keys, "negate", tuple(_SWITCH), path)]
    side = resolution if cell_size is None else real_number("cell_size", cell_size)
    if side < resolution * (1 - 1e-6):
        raise RcsdError(f"cell_size must be at least the map's resolution, {resolution:g}, not {side:g}")

    grey, opaque = _greys(image)
    occupancy = grey / 100 if mode == "raw" else grey / 255 if negate else (255 - grey) / 255
    free = (occupancy < threshold) & opaque
    if mode == "trinary" and (free & (grey == _UNKNOWN_GREY)).any():
        cause = (
            f"grey {_UNKNOWN_GREY} usually marks the unknown, but is free below {threshold:g}; 0.196 makes it a wall"
        )
        warnings.warn(str(file_error(path, keys["free_thresh"].line, cause)), stacklevel=2)
    cells = _coarsened(_coarsened(free, side / resolution).T, side / resolution).T
    if not cells.any():
        raise file_error(path, None, f"the map has no free cell of {side:g} m; check cell_size, negate and free_thresh")
    require_at_most(f"free cells in {path}", int(cells.sum()), MAX_CELLS, "give a larger cell_size")
    yaw, height = (*origin, 0.0)[2], len(free) * resolution
    corner = origin[0] - math.sin(yaw) * height, origin[1] + math.cos(yaw) * height
    nothing = np.empty((0, 2), dtype=int)
    return GridMap(Path(path).name, np.ascontiguousarray(cells), nothing, nothing, Placement(corner, side, yaw))


def _numbers(keys: dict[str, Entry], name: str, path: FilePath, counts: tuple[int, ...] = (1,)) -> list[float]:
    if name not in keys:
        raise file_error(path, None, f"a ROS map needs the key {name!r}")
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


def _greys(path: Path) -> tuple[Floats, Bools]:
    """Return each pixel's mean colour from 0 to 255, and whether it is opaque."""
    content = io.BytesIO(read_bytes(path, 5 * MAX_PIXELS))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(content, formats=("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF"))
        require_at_most(f"pixels in {path}", image.width * image.height, MAX_PIXELS, "crop the image")
        require_memory(f"the image {path}", 24 * image.width * image.height, "crop it")
        if image.mode.startswith("I"):
            return np.asarray(image) / 257, np.ones((1, 1), dtype=bool)
        pixels = np.asarray(image.convert("RGBA"))
    except Image.DecompressionBombError:
        raise file_error(path, None, f"the image has more than the limit of {MAX_PIXELS:,} pixels; crop it") from None
    except (RcsdError, MemoryError):
        raise
    except Exception:  # Pillow's decoders raise many unrelated types.
        raise file_error(path, None, "the image is damaged, or is not a PGM or PNG") from None
    return pixels[:, :, :3].mean(axis=2), pixels[:, :, 3] == 255


def _coarsened(free: Bools, ratio: float) -> Bools:
    """Join rows into bands `ratio` rows high. A band that the image's edge cuts short is not free."""
    ratio = (
        round(ratio) if abs(ratio - round(ratio)) < 1e-6 * ratio else ratio
    )  # Savers round through single precision.
    edges = (np.arange(math.ceil(round(len(free) / ratio, 9)) + 1) * min(ratio, len(free) + 1)).round(9)
    bands = zip(np.floor(edges[:-1]).astype(int), np.ceil(edges[1:]).astype(int), strict=True)
    return np.array([free[low:high].all(axis=0) & (high <= len(free)) for low, high in bands]).reshape(
        -1, free.shape[1]
    )
