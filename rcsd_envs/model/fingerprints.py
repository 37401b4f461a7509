"""A hash of everything that values and certificates depend on.

Stored plans and sweeps hold these hashes, so what is hashed for a given model must never change. Where it can, the
hash goes by the rewards written out, and so does not depend on how they are grouped into rules.
"""

import hashlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from rcsd_envs.model.rules import Entries

if TYPE_CHECKING:
    from rcsd_envs.model.factored_mdp import FactoredMDP

_MOST_WRITTEN_OUT = 10**9
_ENTRIES_AT_ONCE = 10**6


def fingerprint(model: "FactoredMDP") -> str:
    digest = hashlib.sha256(model.metric.name.encode())

    def add(*tables: Any) -> None:
        for table in tables:
            digest.update(repr(np.shape(table)).encode() + np.asarray(table, dtype="<f8").tobytes())

    add(model.gamma, model.start, model.speeds, model.ranges, model.envelopes)
    if _can_write_out(model):
        for column in range(len(Entries._fields)):
            digest.update(repr((model.rules.count_entries(),)).encode())
            for entries in _in_pieces(model):
                digest.update(entries[column].astype("<f8").data)
    else:
        for rule in sorted(model.rules, key=lambda rule: [part.tobytes() for part in rule]):
            add(*rule)
        add(*(agent.events for agent in model.agents), *(agent.state_goals() for agent in model.agents))
    if model.metric.table is not None:
        add(model.metric.table)
    for agent in model.agents:
        add(
            agent.kernel.indptr, agent.kernel.indices, agent.kernel.data, agent.reward, agent.positions, agent.by_action
        )
    return digest.hexdigest()


def _can_write_out(model: "FactoredMDP") -> bool:
    """Say whether events are plain states or rows, and each pair has one rule of a size that can be hashed."""
    plain = all(a.goals is None and np.array_equal(a.events, np.arange(len(a.events))) for a in model.agents)
    links = model.rules.packed
    one_each = (np.diff(links.earner) | np.diff(links.partner)).all()
    return bool(plain and one_each and model.rules.count_entries() <= _MOST_WRITTEN_OUT)


def _in_pieces(model: "FactoredMDP") -> Iterator[Entries]:
    if model.rules.count_entries() <= _ENTRIES_AT_ONCE:
        yield model.rules.entries()
        return
    agents = range(model.n_agents)
    for earner in agents:
        own = model.rules.between((earner,), agents)
        step = max(1, _ENTRIES_AT_ONCE * len(agents) // max(1, own.count_entries()))
        for first in agents[::step]:
            yield own.between((earner,), agents[first : first + step]).entries()
