"""Saved models."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.formats.archives import open_archive, write_archive
from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP, assemble
from rcsd_envs.model.kinds import first_of_each_kind
from rcsd_envs.model.parts import Agent, Orders, Scene
from rcsd_envs.model.placement import Placement
from rcsd_envs.model.rules import Entries, Packed, PairRules, rules_from_entries

_BOUNDS = ("speeds", "ranges", "envelopes")
_AGENT_PARTS = ("reward", "positions", "events", "controllers", "goals")
_KERNEL_PARTS = ("data", "indices", "indptr")
_SCENE_PARTS = ("free", "sites", "ports")


def save_model(model: FactoredMDP, path: FilePath) -> None:
    """Save a model as a compressed archive, which every later release opens.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    path : str or path
        The .npz file. It is replaced whole, or not at all.
    """
    header, arrays = pack_model(model)
    write_archive(path, "model", {"model": header}, arrays)


def load_model(path: FilePath, *, memory_limit: MemorySetting = None) -> FactoredMDP:
    """Load a saved model, or the model of a saved plan, and check its tables again.

    Parameters
    ----------
    path : str or path
        An .npz file from `save_model` or `save_plan`.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    FactoredMDP
        With the fingerprint that it was saved with.
    """
    with open_archive(path, "model", "plan", memory_limit=memory_limit) as (header, arrays):
        return unpack_model(header["model"], arrays)


def pack_model(model: FactoredMDP) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a model as a JSON header and named arrays."""
    scene, firsts = model.scene, first_of_each_kind(model.agents)
    header = {
        "fingerprint": model.fingerprint,
        "gamma": model.gamma,
        "metric": model.metric.name,
        "default_observation": scene.default_observation if scene else None,
        "site_names": scene.site_names if scene else (),
        "placement": asdict(scene.placement) if scene and scene.placement else None,
        "n_events": model.rules.n_events,
        "agents": [
            {"name": own.name, "start": own.start, "by_action": own.by_action, "orders": own.orders, "like": first}
            for own, first in zip(model.agents, firsts, strict=True)
        ],
    }
    arrays: dict[str, Any] = {name: getattr(model, name) for name in _BOUNDS}
    arrays |= {f"pair_rules/{name}": table for name, table in model.rules.packed._asdict().items()}
    arrays |= {f"scene/{name}": getattr(scene, name) for name in _SCENE_PARTS if scene}
    arrays["distance_table"] = model.metric.table
    for i, agent in zip(sorted(set(firsts)), model.distinct, strict=True):
        arrays |= {f"agents/{i}/kernel_{name}": getattr(agent.kernel, name) for name in _KERNEL_PARTS}
        arrays |= {f"agents/{i}/{name}": getattr(agent, name) for name in _AGENT_PARTS}
    return header, {name: array for name, array in arrays.items() if array is not None}


def unpack_model(header: dict[str, Any], arrays: dict[str, Any]) -> FactoredMDP:
    """Invert `pack_model`."""
    if "n_events" not in header:
        header, arrays = _from_version_1(header, arrays)
    agents: list[Agent] = []
    for i, entry in enumerate(header["agents"]):
        if entry.get("like", i) != i:  # Before version 4, each agent had its own copy.
            agents.append(replace(agents[entry["like"]], name=entry["name"], start=entry["start"]))
            continue
        reward, positions, events = (arrays[f"agents/{i}/{name}"] for name in _AGENT_PARTS[:3])
        parts = tuple(arrays[f"agents/{i}/kernel_{name}"] for name in _KERNEL_PARTS)
        kernel = csr_array(parts, shape=(reward.size, len(reward)))
        kernel.check_format()
        controllers, goals = (arrays.get(f"agents/{i}/{name}") for name in _AGENT_PARTS[3:])
        orders = Orders(*entry["orders"]) if entry.get("orders") else None
        own = kernel, reward, positions, entry["start"], events, entry["by_action"], controllers, goals, orders
        agents.append(Agent(entry["name"], *own))
    rules = _checked_rules(header["n_events"], Packed(*(arrays[f"pair_rules/{name}"] for name in Packed._fields)))
    scene = _scene(header, arrays) if header["default_observation"] else None
    metric = arrays["distance_table"] if header["metric"] == "table" else header["metric"]
    speeds, ranges, envelopes = (arrays[name] for name in _BOUNDS)
    model = assemble(agents, rules, header["gamma"], metric, speeds, ranges, envelopes, scene)
    if "like" in header["agents"][0]:  # The kinds are part of a fingerprint, so they stay as they were saved.
        model = replace(model, agents=tuple(agents))
    if model.fingerprint != header["fingerprint"]:
        raise ValueError("the tables do not match their fingerprint")
    return model


def _scene(header: dict[str, Any], arrays: dict[str, Any]) -> Scene:
    """Before version 3, a scene had no names and no place in the world."""
    placement = header.get("placement")
    return Scene(
        **{name: arrays[f"scene/{name}"] for name in _SCENE_PARTS},
        default_observation=header["default_observation"],
        site_names=tuple(header.get("site_names", ())),
        placement=placement and Placement(**placement | {"corner": tuple(placement["corner"])}),
    )


def _checked_rules(n_events: int, packed: Packed) -> PairRules:
    """Compiled loops trust the rules' indices and order, so check the one and restore the other."""
    events = np.concatenate([packed.row, packed.column])
    if (
        min(events.min(initial=0), packed.earner.min(initial=0), packed.partner.min(initial=0)) < 0
        or (events >= n_events).any()
    ):
        raise ValueError("a pair reward lies outside its agents' tables")
    return PairRules.of(n_events, PairRules.from_packed(n_events, packed))


def _from_version_1(header: dict[str, Any], arrays: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Version 1 wrote every pair's rewards out, over events that were the agents' states or rows."""
    rewards = [arrays[f"agents/{i}/reward"] for i in range(len(header["agents"]))]
    counts = [
        own.size if entry["by_action"] else len(own) for own, entry in zip(rewards, header["agents"], strict=True)
    ]
    rules = rules_from_entries(max(counts), Entries(*(arrays[f"terms/{name}"] for name in Entries._fields)))
    added = {f"agents/{i}/events": np.arange(count) for i, count in enumerate(counts)}
    added |= {f"pair_rules/{name}": table for name, table in rules.packed._asdict().items()}
    return header | {"n_events": max(counts)}, arrays | added
