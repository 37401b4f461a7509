"""Copies of users' environments, which can be stepped without a trace in the originals or their files."""

import copy
from typing import Any
from unittest.mock import MagicMock

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.instances import Instances
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.envs.starts import draw_starts
from rcsd_wrappers.base import layers
from rcsd_wrappers.views import is_normalizer


class WatchedSimulation(Simulation):
    """Keeps the actions that it has `received`. While it has `jumps` to draw from, each step ends anywhere.

    It keeps to the first of the original's instances.
    """

    def __init__(self, original: Simulation) -> None:
        vars(self).update(vars(original))  # A simulation replaces its arrays, and never writes into them.
        seeds = original.instances.seeds
        self.instances = Instances(original.instances.models[:1], None if seeds is None else seeds[:1])
        self.render_mode = None
        self.running = False
        self.received: list[Ints] = []
        self.jumps: np.random.Generator | None = None

    def advance(self, actions: Ints, draws: Floats) -> tuple[Floats, Floats]:
        self.received.append(actions)
        paid = super().advance(actions, draws)
        if self.jumps is not None:
            self.states = draw_starts(self.model, self.copies, 1, self.jumps, solid=self.floor is not None)
        return paid


def private_copy(env: Any) -> Any:
    """Copy each layer attribute by attribute, since some leave out the layer below when they are copied whole."""
    originals = list(layers(env))
    copies: dict[int, Any] = {
        id(layer): WatchedSimulation(layer) if isinstance(layer, Simulation) else object.__new__(type(layer))
        for layer in originals
    }
    for layer in originals:
        if isinstance(layer, Simulation):
            continue
        attributes = vars(copies[id(layer)])
        attributes.update({name: _copied(value, copies) for name, value in vars(layer).items()})
        attributes["render"] = _draw_nothing
        if is_normalizer(layer):
            attributes["training"] = False
    return copies[id(env)]


def _copied(value: Any, copies: dict[int, Any]) -> Any:
    try:
        return copy.deepcopy(value, copies)
    except Exception:  # Such as an open log file. Its stand-in takes any call, and does nothing.
        return MagicMock()


def _draw_nothing(*arguments: Any, **options: Any) -> None:
    """A copy opens no window, and gives a video recorder no frame."""
