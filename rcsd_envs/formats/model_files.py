"""Saved models."""

from dataclasses import fields
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.formats.archives import open_archive, write_archive
from rcsd_envs.formats.text import FilePath
from rcsd_envs.model.factored_mdp import FactoredMDP, assemble
from rcsd_envs.model.parts import Agent, PairTerms, Scene

_BOUNDS = ("speeds", "ranges", "envelopes")
_TERM_COLUMNS = tuple(column.name for column in fields(PairTerms))
_KERNEL_PARTS = ("data", "indices", "indptr")
_SCENE_PARTS = ("free", "sites", "ports")


def save_model(model: FactoredMDP, path: FilePath) -> None:
    """Save a model, atomically."""
    header, arrays = pack_model(model)
    write_archive(path, "model", {"model": header}, arrays)


def load_model(path: FilePath) -> FactoredMDP:
    """Load a saved model, or the model of a saved plan, and audit it again."""
    with open_archive(path, "model", "plan") as (header, arrays):
        return unpack_model(header["model"], arrays)


def pack_model(model: FactoredMDP) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a model as a JSON header and named arrays."""
    scene = model._scene
    header = {
        "fingerprint": model.fingerprint,
        "gamma": model.gamma,
        "metric": model._metric.name,
        "default_observation": scene.default_observation if scene else None,
        "agents": [{"name": agent.name, "start": agent.start, "by_action": agent.by_action} for agent in model._agents],
    }
    arrays: dict[str, Any] = {name: getattr(model, name) for name in _BOUNDS}
    arrays |= {f"terms/{name}": getattr(model._terms, name) for name in _TERM_COLUMNS}
    arrays |= {f"scene/{name}": getattr(scene, name) for name in _SCENE_PARTS if scene}
    arrays["distance_table"] = model._metric.table
    for i, agent in enumerate(model._agents):
        arrays |= {f"agents/{i}/kernel_{name}": getattr(agent.kernel, name) for name in _KERNEL_PARTS}
        arrays |= {f"agents/{i}/{name}": getattr(agent, name) for name in ("reward", "positions", "controllers")}
    return header, {name: array for name, array in arrays.items() if array is not None}


def unpack_model(header: dict[str, Any], arrays: dict[str, Any]) -> FactoredMDP:
    """Invert `pack_model`."""
    agents = []
    for i, entry in enumerate(header["agents"]):
        reward, positions = arrays[f"agents/{i}/reward"], arrays[f"agents/{i}/positions"]
        parts = tuple(arrays[f"agents/{i}/kernel_{name}"] for name in _KERNEL_PARTS)
        kernel = csr_array(parts, shape=(reward.size, len(reward)))
        kernel.check_format()
        controllers = arrays.get(f"agents/{i}/controllers")
        agents.append(Agent(entry["name"], kernel, reward, positions, entry["start"], entry["by_action"], controllers))
    terms = PairTerms(*(arrays[f"terms/{name}"] for name in _TERM_COLUMNS))
    n_events = np.array([agent.n_events for agent in agents])
    for who, events in ((terms.earner, terms.earner_event), (terms.partner, terms.partner_event)):
        if ((who < 0) | (events < 0) | (events >= n_events[who])).any():
            raise ValueError("a pair reward lies outside its agents' tables")
    scene = None
    if header["default_observation"]:
        free, sites, ports = (arrays[f"scene/{name}"] for name in _SCENE_PARTS)
        scene = Scene(free, sites, ports, header["default_observation"])
    metric = arrays["distance_table"] if header["metric"] == "table" else header["metric"]
    speeds, ranges, envelopes = (arrays[name] for name in _BOUNDS)
    model = assemble(agents, terms, header["gamma"], metric, speeds, ranges, envelopes, scene)
    if model.fingerprint != header["fingerprint"]:
        raise ValueError("the tables do not match their fingerprint")
    return model
