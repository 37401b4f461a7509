"""One kind of agent in an archive: its moves, its modes by name, and any tables that an earlier archive stored."""

from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.model.agents import Agent
from rcsd_envs.model.modes import Calls, Errands, Modes, Orders
from rcsd_envs.model.scenes import Zone
from rcsd_envs.model.tables import Tables

_TABLES = ("kernel_data", "kernel_indices", "kernel_indptr", "reward", "positions", "events")
_STORED = "stored/"


def pack_agent(agent: Agent) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return its entry in the header, and its arrays."""
    entry: dict[str, Any] = {"by_action": agent.by_action, "slip": agent.moves.slip}
    arrays: dict[str, Any] = dict(zip(_TABLES, agent.moves.arrays, strict=True)) | {"controllers": agent.controllers}
    if agent.stored:
        arrays |= {_STORED + name: array for name, array in zip(_TABLES, agent.stored.arrays, strict=True)}
    if isinstance(modes := agent.modes, Orders):
        zones = [{"name": zone.name, "dwell": zone.dwell} for zone in modes.zones]
        entry["orders"] = {"zones": zones, "reward": modes.reward, "order": modes.order}
        for k, zone in enumerate(modes.zones):
            arrays |= {f"zones/{k}/cells": zone.cells, f"zones/{k}/weights": zone.weights}
    elif modes is not None:
        entry["errands" if isinstance(modes, Errands) else "calls"] = asdict(modes)
    return entry, arrays


def unpack_agent(entry: dict[str, Any], arrays: dict[str, Any]) -> Agent:
    """Invert `pack_agent`."""
    stored = unpack_tables(entry, arrays, _STORED) if _STORED + "reward" in arrays else None
    moves = unpack_tables(entry, arrays)
    return Agent(entry["name"], entry["start"], moves, _modes(entry, arrays), arrays.get("controllers"), stored)


def unpack_tables(entry: dict[str, Any], arrays: dict[str, Any], prefix: str = "") -> Tables:
    data, indices, indptr, reward, positions, events = (arrays[prefix + name] for name in _TABLES)
    kernel = csr_array((data, indices, indptr), shape=(reward.size, len(reward)))
    kernel.check_format()
    return Tables(kernel, reward, positions, events, entry["by_action"], entry.get("slip", 0.0))


def _modes(entry: dict[str, Any], arrays: dict[str, Any]) -> Modes | None:
    if errands := entry.get("errands"):
        return Errands(**errands | {"stops": tuple(errands["stops"])})
    if calls := entry.get("calls"):
        return Calls(**calls | {"sites": tuple(calls["sites"]), "events": tuple(map(tuple, calls["events"]))})
    if not (orders := entry.get("orders")):
        return None
    zones = [
        Zone(arrays[f"zones/{k}/cells"], arrays[f"zones/{k}/weights"], **zone) for k, zone in enumerate(orders["zones"])
    ]
    if not all((np.diff(zone.cells, prepend=-1) > 0).all() and (zone.weights > 0).all() for zone in zones):
        raise ValueError("a zone's cells are out of order, or have no weight")
    return Orders(**orders | {"zones": tuple(zones)})
