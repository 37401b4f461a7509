"""Copies of users' environments, which can be stepped without a trace in the originals or their files."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.instances import Instances
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.envs.starts import draw_starts
from rcsd_wrappers.base import held_by, layers
from rcsd_wrappers.known_layers import is_monitor
from rcsd_wrappers.views import is_normalizer

_CLASS_MEMBERS = "class_attributes"  # Stable-Baselines3's wrappers list them, and they are no part of the state.
_LIVE_STATE = ("states", "step_count", "last_step", "blocked")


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


class PrivateCopy:
    """`env` is the copy. It lacks the monitors, and the `uncopied` layers, such as one that holds an open file."""

    def __init__(self, original: Any) -> None:
        originals = list(layers(original))
        simulations = [layer for layer in originals if isinstance(layer, Simulation)]
        wrappers = [layer for layer in originals if not isinstance(layer, Simulation) and not is_monitor(layer)]
        self.uncopied = [layer for layer in wrappers if not _can_be_copied(layer, originals)]
        kept = [layer for layer in wrappers if not any(layer is other for other in self.uncopied)]

        copies: dict[int, Any] = {id(simulation): WatchedSimulation(simulation) for simulation in simulations}
        copies |= {id(layer): object.__new__(type(layer)) for layer in kept}
        for layer in reversed(originals):
            if id(layer) not in copies:
                beneath = (copies[id(held)] for held in held_by(layer) if id(held) in copies)
                copies[id(layer)] = next(beneath, None)
        # Attribute by attribute, since some layers leave out the one below when they are copied whole.
        for layer in kept:
            attributes = vars(copies[id(layer)])
            attributes.update(_copied_attributes(layer, copies), render=_draw_nothing)
            if is_normalizer(layer):
                attributes["training"] = False
        self.env = copies[id(original)]
        self._twins = [(simulation, copies[id(simulation)]) for simulation in simulations]

    @contextlib.contextmanager
    def mirrored(self) -> Iterator[None]:
        """Let the originals show the copy's state, so that code which peeks at them acts as it would in use."""
        with contextlib.ExitStack() as undo:
            for original, twin in self._twins:
                undo.callback(vars(original).update, {name: vars(original)[name] for name in _LIVE_STATE})
                vars(original).update({name: vars(twin)[name] for name in _LIVE_STATE})
            yield


def _copied_attributes(layer: Any, copies: dict[int, Any]) -> dict[str, Any]:
    return {
        name: value if name == _CLASS_MEMBERS else copy.deepcopy(value, copies) for name, value in vars(layer).items()
    }


def _can_be_copied(layer: Any, originals: list[Any]) -> bool:
    try:
        _copied_attributes(layer, {id(original): original for original in originals})
    except Exception:
        return False
    return True


def _draw_nothing(*arguments: Any, **options: Any) -> None:
    """A copy opens no window."""
