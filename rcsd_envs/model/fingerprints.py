"""A hash of everything that values and certificates depend on.

Stored plans and sweeps hold these hashes, so what is hashed for a given model must never change. Where it can, the
hash goes by the rewards written out, and so does not depend on how they are grouped into rules.
"""

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from rcsd_envs.model.agents import Agent
from rcsd_envs.model.kinds import first_of_each_kind
from rcsd_envs.model.metrics import Metric
from rcsd_envs.model.modes import Calls, Orders
from rcsd_envs.model.rules import Entries, PairRules
from rcsd_envs.model.scenes import Scene
from rcsd_envs.model.seeing import NO_SETUP, Setup, Sights

_MOST_WRITTEN_OUT = 10**9
_ENTRIES_AT_ONCE = 10**6


class _Digest:
    def __init__(self, metric: Metric, numbers: Sequence[Any]) -> None:
        self.hash = hashlib.sha256(metric.name.encode())
        self.add(*numbers)

    def add(self, *tables: Any) -> None:
        for table in tables:
            self.add_pieces(np.shape(table), [table])

    def add_pieces(self, shape: tuple[int, ...], pieces: Iterable[Any]) -> None:
        """Add one table, given as runs of its rows."""
        self.hash.update(repr(shape).encode())
        for piece in pieces:
            self.hash.update(np.asarray(piece, dtype="<f8").tobytes())


def fingerprint(agents: Sequence[Agent], rules: PairRules, metric: Metric, numbers: Sequence[Any]) -> str:
    """`numbers` are the model's discount, start, speeds, ranges and envelopes. No kernel is held whole."""
    digest = _Digest(metric, numbers)
    if any(agent.has_orders for agent in agents):  # A large fleet's tables are hashed once for each kind.
        firsts = first_of_each_kind(agents)
        digest.add(firsts, [(a.modes.reward, a.moves.slip) if isinstance(a.modes, Orders) else (0, -1) for a in agents])
        agents = [agents[first] for first in sorted(set(firsts))]
    if _can_write_out(agents, rules):
        for field in Entries._fields:
            pieces = (getattr(entries, field) for entries in _in_pieces(rules, len(agents)))
            digest.add_pieces((rules.count_entries(),), pieces)
    else:
        _add_rules(digest, rules)
        for agent in agents:
            digest.add_pieces((len(agent.goals) * len(agent.moves.events),), _column(agent, "events"))
        for agent in agents:
            digest.add_pieces((agent.n_states,), (np.full(agent.n_cells, goal) for goal in agent.goals))
    if metric.table is not None:
        digest.add(metric.table)
    for agent in agents:
        positions = agent.moves.positions
        digest.add_pieces((agent.n_states * agent.n_actions + 1,), itertools.chain([0], _column(agent, "row_end")))
        digest.add_pieces((agent.n_transitions,), _column(agent, "successor"))
        digest.add_pieces((agent.n_transitions,), _column(agent, "chance"))
        digest.add_pieces((agent.n_states, agent.n_actions), _column(agent, "reward"))
        digest.add_pieces((agent.n_states, positions.shape[1]), itertools.repeat(positions, len(agent.goals)))
        digest.add(agent.by_action)
    return digest.hash.hexdigest()


def checksum(agents: Sequence[Agent], rules: PairRules, metric: Metric, numbers: Sequence[Any]) -> str:
    """Hash the same as `fingerprint`, but by the agents' parts. Archives hold it, so it must not change either."""
    digest = _Digest(metric, numbers)
    firsts = first_of_each_kind(agents)
    digest.add(firsts, () if metric.table is None else metric.table)
    _add_rules(digest, rules)
    for agent in (agents[first] for first in sorted(set(firsts))):
        digest.add(
            *agent.moves.arrays, agent.by_action, agent.moves.slip, *(agent.stored.arrays if agent.stored else ())
        )
        if agent.modes is not None:
            digest.add(agent.goals, agent.modes.reward, agent.modes.following())
        if isinstance(agent.modes, Calls):
            digest.add(agent.modes.events)
        for zone in agent.modes.zones if isinstance(agent.modes, Orders) else ():
            digest.add(zone.weights, zone.dwell)
    return digest.hash.hexdigest()


def with_seeing(of_mdp: str, sights: Sights | None, setup: Setup) -> str:
    """Add what a task's agents see, and how it is run. A model that says neither keeps the hash of its MDP."""
    if sights is None and setup == NO_SETUP:
        return of_mdp
    settings = {name: value for name, value in asdict(setup).items() if value != getattr(NO_SETUP, name)}
    digest = hashlib.sha256((of_mdp + json.dumps(settings, sort_keys=True)).encode())
    for table in astuple(sights) if sights else ():
        digest.update(repr(table.shape).encode() + table.astype("<f8").tobytes())
    return digest.hexdigest()


def _add_rules(digest: _Digest, rules: PairRules) -> None:
    for rule in sorted(rules, key=lambda rule: [part.tobytes() for part in rule]):
        digest.add(*rule)


def _column(agent: Agent, name: str) -> Iterator[Any]:
    return (getattr(block, name) for block in agent.blocks())


def _can_write_out(agents: Sequence[Agent], rules: PairRules) -> bool:
    """Say whether events are plain states or rows, and each pair has one rule of a size that can be hashed."""
    plain = all(a.modes is None and np.array_equal(a.events, np.arange(len(a.events))) for a in agents)
    links = rules.packed
    one_each = (np.diff(links.earner) | np.diff(links.partner)).all()
    return bool(plain and one_each and rules.count_entries() <= _MOST_WRITTEN_OUT)


def _in_pieces(rules: PairRules, n_agents: int) -> Iterator[Entries]:
    if rules.count_entries() <= _ENTRIES_AT_ONCE:
        yield rules.entries()
        return
    agents = range(n_agents)
    for earner in agents:
        earned = rules.between((earner,), agents)
        step = max(1, _ENTRIES_AT_ONCE * n_agents // max(1, earned.count_entries()))
        for first in agents[::step]:
            yield earned.between((earner,), agents[first : first + step]).entries()


def details(agents: Sequence[Agent], scene: Scene | None) -> str:
    """Hash what a fingerprint leaves out, though plans depend on it: the controllers, the goals and the scene."""
    digest = hashlib.sha256()
    tables: list[Any] = [table for agent in agents for table in (agent.controllers, agent.modes and agent.goals)]
    if scene is not None:
        digest.update(scene.default_observation.encode())
        tables += [scene.free, scene.sites, scene.ports]
    for table in tables:
        digest.update(b"none" if table is None else repr(table.shape).encode() + table.astype("<i8").tobytes())
    return digest.hexdigest()
