"""Saved models."""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from rcsd_envs.formats.archives import open_archive, write_archive
from rcsd_envs.formats.earlier_models import agent_before_version_5, from_version_1
from rcsd_envs.formats.saved_agents import pack_agent, unpack_agent
from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP, assemble
from rcsd_envs.model.kinds import first_of_each_kind
from rcsd_envs.model.placement import Placement
from rcsd_envs.model.rules import Packed, PairRules
from rcsd_envs.model.scenes import Scene
from rcsd_envs.model.seeing import Setup, Sights

_BOUNDS = ("speeds", "ranges", "envelopes")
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
    """Return a model as a JSON header and named arrays. It is stored as its parts, so no kernel is made."""
    scene, firsts = model.scene, first_of_each_kind(model.agents)
    header: dict[str, Any] = {
        "checksum": model.checksum,
        "gamma": model.gamma,
        "metric": model.metric.name,
        "default_observation": scene.default_observation if scene else None,
        "site_names": scene.site_names if scene else (),
        "placement": asdict(scene.placement) if scene and scene.placement else None,
        "in_metres": bool(scene and scene.in_metres),
        "state_names": model.state_names,
        "setup": asdict(model.setup),
        "n_events": model.rules.n_events,
        "agents": [
            {"name": agent.name, "start": agent.start, "like": first}
            for agent, first in zip(model.agents, firsts, strict=True)
        ],
    }
    arrays: dict[str, Any] = {name: getattr(model, name) for name in _BOUNDS}
    arrays |= {f"pair_rules/{name}": table for name, table in model.rules.packed._asdict().items()}
    arrays |= {f"scene/{name}": getattr(scene, name) for name in _SCENE_PARTS if scene}
    arrays |= {f"sights/{name}": table for name, table in (vars(model.sights) if model.sights else {}).items()}
    arrays["distance_table"] = model.metric.table
    for i, agent in zip(sorted(set(firsts)), model.distinct, strict=True):
        entry, parts = pack_agent(agent)
        header["agents"][i] |= entry
        arrays |= {f"agents/{i}/{name}": part for name, part in parts.items()}
    return header, {name: array for name, array in arrays.items() if array is not None}


def unpack_model(header: dict[str, Any], arrays: dict[str, Any]) -> FactoredMDP:
    """Invert `pack_model`."""
    model = model_from_parts(header, arrays)
    hashed = "checksum" if "checksum" in header else "fingerprint"
    if getattr(model, hashed) != header[hashed]:
        raise ValueError("the tables do not match their fingerprint")
    return model


def model_from_parts(header: dict[str, Any], arrays: dict[str, Any]) -> FactoredMDP:
    """Return the model that an archive of any version describes."""
    if "n_events" not in header:
        header, arrays = from_version_1(header, arrays)
    scene = _scene(header, arrays) if header["default_observation"] else None
    speeds, ranges, envelopes = (arrays[name] for name in _BOUNDS)
    by_agent: dict[int, dict[str, Any]] = {}
    for name in filter(lambda name: name.startswith("agents/"), arrays):
        _, index, part = name.split("/", 2)
        by_agent.setdefault(int(index), {})[part] = arrays[name]
    agents: list[Agent] = []
    for i, entry in enumerate(header["agents"]):
        if entry.get("like", i) != i:  # Before version 4, each agent had its own copy.
            agents.append(replace(agents[entry["like"]], name=entry["name"], start=entry["start"]))
        elif "goals" in by_agent[i]:
            agents.append(agent_before_version_5(entry, by_agent[i], scene, int(speeds[i])))
        else:
            agents.append(unpack_agent(entry, by_agent[i]))
    rules = _checked_rules(header["n_events"], Packed(*(arrays[f"pair_rules/{name}"] for name in Packed._fields)))
    metric = arrays["distance_table"] if header["metric"] == "table" else header["metric"]
    model = assemble(agents, rules, header["gamma"], metric, speeds, ranges, envelopes, scene)
    if "like" in header["agents"][0]:  # The kinds are part of a fingerprint, so they stay as they were saved.
        model = replace(model, agents=tuple(agents))
    return replace(
        model,
        state_names=tuple(header.get("state_names", ())),
        sights=_sights(arrays, model.n_states),
        setup=Setup(**header.get("setup", {})),
    )


def _sights(arrays: dict[str, Any], n_states: tuple[int, ...]) -> Sights | None:
    if "sights/own" not in arrays:
        return None
    sights = Sights(*(arrays[f"sights/{field.name}"] for field in fields(Sights)))
    sights.check(n_states)
    return sights


def _scene(header: dict[str, Any], arrays: dict[str, Any]) -> Scene:
    """Before version 3, a scene had no names and no place in the world."""
    placement = header.get("placement")
    return Scene(
        **{name: arrays[f"scene/{name}"] for name in _SCENE_PARTS},
        default_observation=header["default_observation"],
        site_names=tuple(header.get("site_names", ())),
        placement=placement and Placement(**placement | {"corner": tuple(placement["corner"])}),
        in_metres=header.get("in_metres", False),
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
