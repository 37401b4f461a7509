"""Whether a folder's rows were made by the tasks and plugins as they are now."""

import json
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.registry import Plugin
from rcsd_planners.sweeps.sources import source_hash

_OUR_PACKAGES = ("rcsd_envs", "rcsd_planners")
_MOST_REMADE = 100  # instances of one task and setting, spread over those that are stored


def is_ours(plugin: Any) -> bool:
    return str(getattr(plugin, "__module__", "")).partition(".")[0] in _OUR_PACKAGES


def sources_of(plugins: dict[str, Plugin]) -> dict[str, str]:
    """Return a hash of each user's plugin, which a row keeps among its versions."""
    return {name: source_hash(plugin) for name, plugin in plugins.items() if not is_ours(plugin)}


def source_label(name: str) -> str:
    return f"the source of {name}"


def warn_of_edited_plugins(stored_versions: Iterable[str], sources: dict[str, str]) -> None:
    stored = [json.loads(text) for text in stored_versions]
    for name, now in sources.items():
        if any(versions.get(source_label(name), now) != now for versions in stored):
            warnings.warn(
                f"{source_label(name)} has changed since some of this folder's rows were made, and those are kept; "
                "for rows of the new code alone, choose another folder",
                stacklevel=3,
            )


def require_same_models(task: str, stored: dict[int, str], make: Callable[[int], FactoredMDP]) -> None:
    """Refuse a task that no longer gives the `stored` fingerprint for each seed."""
    seeds = sorted(stored)
    for seed in seeds[:: -(-len(seeds) // _MOST_REMADE) or 1]:
        if make(seed).fingerprint != stored[seed]:
            raise RcsdError(
                f"the task {task!r} now gives another model for the seed {seed} than when this folder's rows were "
                "made; choose another folder, or if the task draws at random, seed it by instance_seed"
            )
