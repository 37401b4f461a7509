"""A hash of everything that values and certificates depend on.

Stored plans and sweeps hold these hashes, so what is hashed for a given model must never change. Where it can, the
hash goes by the rewards written out, and so does not depend on how they are grouped into rules.
"""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rcsd_envs.model.kinds import first_of_each_kind
from rcsd_envs.model.metrics import Metric
from rcsd_envs.model.parts import Agent, Scene
from rcsd_envs.model.rules import Entries, PairRules

_MOST_WRITTEN_OUT = 10**9
_ENTRIES_AT_ONCE = 10**6


def fingerprint(agents: Sequence[Agent], rules: PairRules, metric: Metric, numbers: Sequence[Any]) -> str:
    """`numbers` are the model's discount, start, speeds, ranges and envelopes."""
    digest = hashlib.sha256(metric.name.encode())

    def add(*tables: Any) -> None:
        for table in tables:
            digest.update(repr(np.shape(table)).encode() + np.asarray(table, dtype="<f8").tobytes())

    add(*numbers)
    if any(agent.orders for agent in agents):  # A large fleet's tables are hashed once for each kind.
        firsts = first_of_each_kind(agents)
        add(firsts, [agent.orders or (0, -1) for agent in agents])
        agents = [agents[first] for first in sorted(set(firsts))]
    if _can_write_out(agents, rules):
        for field in Entries._fields:
            digest.update(repr((rules.count_entries(),)).encode())
            for entries in _in_pieces(rules, len(agents)):
                digest.update(getattr(entries, field).astype("<f8").data)
    else:
        for rule in sorted(rules, key=lambda rule: [part.tobytes() for part in rule]):
            add(*rule)
        add(*(agent.events for agent in agents))
        add(*(agent.state_goals() for agent in agents))
    if metric.table is not None:
        add(metric.table)
    for agent in agents:
        add(agent.kernel.indptr, agent.kernel.indices, agent.kernel.data)
        add(agent.reward, agent.positions, agent.by_action)
    return digest.hexdigest()


def _can_write_out(agents: Sequence[Agent], rules: PairRules) -> bool:
    """Say whether events are plain states or rows, and each pair has one rule of a size that can be hashed."""
    plain = all(a.goals is None and np.array_equal(a.events, np.arange(len(a.events))) for a in agents)
    links = rules.packed
    one_each = (np.diff(links.earner) | np.diff(links.partner)).all()
    return bool(plain and one_each and rules.count_entries() <= _MOST_WRITTEN_OUT)


def _in_pieces(rules: PairRules, n_agents: int) -> Iterator[Entries]:
    if rules.count_entries() <= _ENTRIES_AT_ONCE:
        yield rules.entries()
        return
    agents = range(n_agents)
    for earner in agents:
        own = rules.between((earner,), agents)
        step = max(1, _ENTRIES_AT_ONCE * n_agents // max(1, own.count_entries()))
        for first in agents[::step]:
            yield own.between((earner,), agents[first : first + step]).entries()


def details(agents: Sequence[Agent], scene: Scene | None) -> str:
    """Hash what a fingerprint leaves out, though plans depend on it: the controllers, the goals and the scene."""
    digest = hashlib.sha256()
    tables: list[Any] = [table for agent in agents for table in (agent.controllers, agent.goals)]
    if scene is not None:
        digest.update(scene.default_observation.encode())
        tables += [scene.free, scene.sites, scene.ports]
    for table in tables:
        digest.update(b"none" if table is None else repr(table.shape).encode() + table.astype("<i8").tobytes())
    return digest.hexdigest()
