"""Learners that the releases of archive versions 4 and 5 pickled as their own objects, model and all.

Only those objects' attributes are read, so their classes are free to change. A model is written down as the archive
of its time would have held it, and read as such.
"""

import io
import pickle
from typing import Any

from rcsd_envs.envs.views.encoder import Encoder
from rcsd_envs.errors import RcsdError, first_line
from rcsd_envs.formats.model_files import model_from_parts
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.retired import Retired
from rcsd_planners.learning.learner_files import load_learner
from rcsd_planners.learning.networks import Perceptron, Translating
from rcsd_planners.learning.settings import TrainingSettings
from rcsd_planners.learning.training import JointLearner, Learner

_LEARNERS = {"Learner": Learner, "JointLearner": JointLearner, "load_learner": load_learner}
_PLAIN_DATA = {
    "numpy": ("ndarray", "dtype"),
    "numpy._core.multiarray": ("_reconstruct", "scalar"),
    "numpy._core.numeric": ("_frombuffer",),
    "builtins": ("object", "tuple", "bytes", "set", "frozenset", "range", "slice"),
    "_codecs": ("encode",),
}
_RULES = ("first", "row", "column", "value", "earner", "partner", "rule", "weight")


def unpickled(contents: bytes, source: FilePath) -> Any:
    """Return the learners in a pickle of any release."""
    unpickler = _Unpickler(io.BytesIO(contents))
    try:
        found = unpickler.load()
    except RcsdError as error:
        raise type(error)(f"{source}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:
        raise file_error(source, None, f"the file is damaged, or is not a learner ({first_line(error)})") from None
    if not unpickler.met_a_learner:
        raise file_error(source, None, "it is a pickle, but holds no learner")
    return found


class _Unpickler(pickle.Unpickler):
    """It builds learners and plain data, and calls nothing else."""

    met_a_learner = False

    def find_class(self, module: str, name: str) -> Any:
        is_ours = module.partition(".")[0] in ("rcsd_envs", "rcsd_planners")
        if is_ours and name in _LEARNERS:
            self.met_a_learner = True
            return _LEARNERS[name]
        if is_ours or module.startswith("scipy.sparse."):
            return Retired
        if name == "_reconstructor":
            return _reconstruct
        if name in _PLAIN_DATA.get("builtins" if module == "__builtin__" else module, ()):
            return super().find_class(module, name)
        raise RcsdError(f"it holds {module}.{name}, which is no part of a learner; if you trust it, use pickle.load")


def _reconstruct(kind: Any, base: type, fields: Any) -> Any:
    """Build an object as the protocols 0 and 1 do. A named tuple has fields, and anything else has None."""
    return Retired(*fields) if fields else object.__new__(kind)


def learner_of(state: dict[str, Any]) -> Learner:
    """Return the learner that had these attributes."""
    settings = TrainingSettings(**_attributes(state["settings"]))
    scores = _attributes(state["scores"])
    if "weights" in scores:
        return Learner(Perceptron(**scores), state["stochastic"], settings)
    model = _model((scores.get("trained_on") or scores["own"]).model)
    translating = Translating(
        network=Perceptron(**_attributes(scores["network"])),
        trained_on=Encoder(model, settings.observation, settings.view_radius),
        usual=Encoder(model),
        kind_was_chosen=scores["kind_was_chosen"],
    )
    return Learner(translating, state["stochastic"], settings)


def _model(old: Any) -> FactoredMDP:
    scene = _attributes(old.scene) if old.scene else {}
    header = {
        "gamma": old.gamma,
        "metric": old.metric.name,
        "default_observation": scene.get("default_observation"),
        "site_names": scene.get("site_names", ()),
        "placement": scene.get("placement") and _attributes(scene["placement"]),
        "in_metres": scene.get("in_metres", False),
        "state_names": vars(old).get("state_names", ()),
        "n_events": old.rules.n_events,
        "agents": [],
    }
    arrays = {"speeds": old.speeds, "ranges": old.ranges, "envelopes": old.envelopes}
    arrays |= {f"pair_rules/{name}": vars(old.rules)[f"_{name}"] for name in _RULES}
    arrays |= {f"scene/{name}": scene.get(name) for name in ("free", "sites", "ports")}
    arrays["distance_table"] = old.metric.table

    first_of_kind: dict[tuple[int, ...], int] = {}
    for i, agent in enumerate(old.agents):
        attributes = vars(agent)
        tables = [attributes.get(name) for name in ("moves", "modes", "stored", "kernel", "reward", "controllers")]
        entry = {"name": agent.name, "start": agent.start, "like": first_of_kind.setdefault(tuple(map(id, tables)), i)}
        if entry["like"] == i:
            details, parts = _agent_of_version_5(agent) if "moves" in attributes else _agent_of_version_4(agent)
            entry |= details
            arrays |= {f"agents/{i}/{name}": part for name, part in parts.items()}
        header["agents"].append(entry)
    return model_from_parts(header, {name: array for name, array in arrays.items() if array is not None})


def _agent_of_version_4(agent: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    entry = {"by_action": agent.by_action, "orders": agent.orders and agent.orders.fields}
    return entry, _tables(agent) | {"controllers": agent.controllers, "goals": agent.goals}


def _agent_of_version_5(agent: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    entry = {"by_action": agent.moves.by_action, "slip": agent.moves.slip}
    arrays = _tables(agent.moves) | {"controllers": agent.controllers}
    if agent.stored:
        arrays |= {f"stored/{name}": table for name, table in _tables(agent.stored).items()}

    modes = vars(agent.modes) if agent.modes else {}
    if "stops" in modes:
        entry["errands"] = {name: modes[name] for name in ("stops", "reward", "order")}
    elif "sites" in modes:
        entry["calls"] = {name: modes[name] for name in ("sites", "rate", "end", "events")}
    elif "zones" in modes:
        zones = [{"name": zone.name, "dwell": zone.dwell} for zone in modes["zones"]]
        entry["orders"] = {"zones": zones, "reward": modes["reward"], "order": modes["order"]}
        for k, zone in enumerate(modes["zones"]):
            arrays |= {f"zones/{k}/cells": zone.cells, f"zones/{k}/weights": zone.weights}
    return entry, arrays


def _tables(holder: Any) -> dict[str, Any]:
    kernel = {f"kernel_{name}": getattr(holder.kernel, name) for name in ("data", "indices", "indptr")}
    return kernel | {name: getattr(holder, name) for name in ("reward", "positions", "events")}


def _attributes(old: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(old).items() if name != "fields"}
