"""Other libraries' layers that are known to leave a policy as it is. Any other is named in a warning.

A class is known by its library and its own name, so a subclass is not. A gap here costs a needless warning.
"""

from typing import Any

from rcsd_wrappers.base import layers

# They record or check what passes, and a replay leaves them out.
_MONITORS = {
    "gymnasium": ("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering", "PassiveEnvChecker"),
    "stable_baselines3": ("Monitor", "VecMonitor", "VecVideoRecorder", "VecCheckNan"),
}
# They pass observations and actions on, in another form or for a limited time. We apply VecNormalize's change.
_CARRIERS = {
    "gymnasium": ("OrderEnforcing", "TimeLimit", "SyncVectorEnv", "DictInfoToList"),
    "stable_baselines3": ("DummyVecEnv", "VecNormalize"),
    "supersuit": ("MarkovVectorEnv", "ConcatVecEnv", "SB3VecEnvWrapper"),
    "torchrl": (
        "TransformedEnv",
        "SerialEnv",
        "PettingZooWrapper",
        "RewardSum",
        "StepCounter",
        "InitTracker",
        "TensorDictPrimer",
    ),
}
_OUR_PACKAGES = ("rcsd_envs", "rcsd_wrappers")


def is_monitor(layer: Any) -> bool:
    return _is_in(_MONITORS, layer)


def foreign_names(env: Any) -> list[str]:
    """Name the layers that are not ours, outermost first."""
    return _names(_foreign_parts(env))


def unknown_names(env: Any) -> list[str]:
    """Name those of them that may change a policy."""
    return _names([part for part in _foreign_parts(env) if not is_monitor(part) and not _is_in(_CARRIERS, part)])


def _foreign_parts(env: Any) -> list[Any]:
    """A TorchRL layer counts with the transforms that it applies."""
    parts = []
    for layer in layers(env):
        modules = layer.transform.modules() if hasattr(type(layer), "insert_transform") else ()
        parts += [layer, *(module for module in modules if not hasattr(module, "__len__"))]
    return [part for part in parts if _library(part) not in _OUR_PACKAGES]


def _is_in(known: dict[str, tuple[str, ...]], part: Any) -> bool:
    return type(part).__name__ in known.get(_library(part), ())


def _library(part: Any) -> str:
    return type(part).__module__.partition(".")[0]


def _names(parts: list[Any]) -> list[str]:
    return list(dict.fromkeys(type(part).__name__ for part in parts))
