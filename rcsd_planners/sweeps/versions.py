"""The versions of the software that made a sweep's rows."""

import functools
import json
import platform
from collections.abc import Iterable, Iterator
from importlib import metadata
from typing import Any

from rcsd_planners.plugins.traits import traits_of

_PACKAGES = ("rcsd", "numpy", "scipy", "numba", "highspy", "rustworkx", "pyarrow", "gymnasium", "pettingzoo")


def versions_of(plugins: Iterable[Any] = ()) -> dict[str, str]:
    """Return our own versions, those of the plugins' packages, and those of the libraries that they declare."""
    names = list(_PACKAGES)
    for plugin in plugins:
        names += [(getattr(plugin, "__module__", None) or "").partition(".")[0], *traits_of(plugin).libraries]
    return {"python": platform.python_version()} | {name: version for name in names if (version := _installed(name))}


def versions_from_runs(runs: list[dict[str, Any]], seed: int) -> str | None:
    """Return, as JSON, what made a row that does not say. It was one of the earlier runs that had its seed."""
    makers = [run["versions"] for run in runs if not run.get("versions_by_row") and _has_seed(run["seeds"], seed)]
    if not makers:
        return None
    return json.dumps(
        {name: " or ".join(sorted({versions.get(name, "?") for versions in makers})) for name in makers[0]}
    )


def differences(rows: Any) -> Iterator[str]:
    """Word each package of which some finished rows, a data frame, were made by different versions."""
    counts: dict[str, dict[str, int]] = {}
    for text, count in rows["versions"].value_counts().items():
        for name, version in json.loads(text).items():
            by_version = counts.setdefault(name, {})
            by_version[version] = by_version.get(version, 0) + count
    for name, by_version in counts.items():
        if len(by_version) > 1 or " or " in next(iter(by_version)):
            yield f"{name} " + " and ".join(
                f"{version} ({by_version[version]:,} rows)" for version in sorted(by_version)
            )


def _has_seed(seeds: str, seed: int) -> bool:
    first, colon, end = seeds.partition(":")
    return int(first) <= seed < int(end) if colon else seed in json.loads(seeds)


@functools.cache
def _installed(name: str) -> str | None:
    try:
        return metadata.version(name)
    except (metadata.PackageNotFoundError, ValueError):
        return None
