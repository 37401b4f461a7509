"""The rows of the report card. They are frozen: any change to one needs a new task, card-v1."""

import functools
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.seeing import Setup
from rcsd_envs.tasks import families
from rcsd_envs.tasks.probes import Probe, coordination, cues, exploration

_OF_PROBES = Setup(shares_reward=True, max_cycles=33, agent_steps=250_000)
_OF_WHOLE_TASKS = Setup(observation="ego", shares_reward=True, max_cycles=25, random_starts=0.5, agent_steps=4_000_000)


class ProbeRow(NamedTuple):
    """`asks` is what a learner must do, and `unit` what its `levels` count."""

    asks: str
    unit: str
    levels: tuple[float, ...]
    at: Callable[..., Probe]

    def model(self, instance_seed: int, level: float) -> FactoredMDP:
        rng = np.random.Generator(np.random.PCG64(instance_seed))
        return replace(self.at(level).build(rng), setup=_OF_PROBES)


class TaskRow(NamedTuple):
    """A whole task, which has one level."""

    asks: str
    generator: Callable[[int], FactoredMDP]
    setup: Setup
    unit: str = ""
    levels: tuple[float, ...] = (1,)

    def model(self, instance_seed: int, level: float) -> FactoredMDP:
        return replace(self.generator(instance_seed), setup=self.setup)


ROWS: dict[str, ProbeRow | TaskRow] = {
    "observation": ProbeRow(
        asks="act on what it sees",
        unit="cues",
        levels=(2, 8, 32, 64),
        at=lambda level: cues(n_cues=level, names_own=True),
    ),
    "memory": ProbeRow(
        asks="remember a cue",
        unit="steps",
        levels=(1, 3, 7, 15),
        at=lambda level: cues(delay=level, names_own=True, fades=True),
    ),
    "messages": ProbeRow(
        asks="pass on a private cue",
        unit="agents",
        levels=(2, 4, 8, 16),
        at=lambda level: cues(n_agents=level, names_own=False),
    ),
    "signals": ProbeRow(
        asks="talk by its actions",
        unit="cues",
        levels=(2, 3, 5, 8),
        at=lambda level: cues(n_cues=level, delay=1, names_own=False, sees="said"),
    ),
    "attention": ProbeRow(
        asks="watch the right agent",
        unit="agents",
        levels=(2, 4, 8, 16),
        at=lambda level: cues(n_agents=level, names_own=False, sees="cue"),
    ),
    "credit": ProbeRow(
        asks="learn from a shared reward",
        unit="agents",
        levels=(4, 16, 32, 64),
        at=lambda level: cues(n_agents=level, names_own=True),
    ),
    "coordination": ProbeRow(asks="take a risk together", unit="stake", levels=(0.1, 0.2, 0.4, 0.8), at=coordination),
    "exploration": ProbeRow(asks="find a distant reward", unit="moves", levels=(2, 3, 4, 6), at=exploration),
    "errands": TaskRow("keep out of the way", families.errands, replace(_OF_WHOLE_TASKS, view_radius=1)),
    "calls": TaskRow("ask for help", families.calls, replace(_OF_WHOLE_TASKS, sees_others=False)),
    "crews": TaskRow("find its own crew", functools.partial(families.crews, n_agents=8), _OF_WHOLE_TASKS),
}


def row_named(name: str) -> ProbeRow | TaskRow:
    if not isinstance(name, str) or name not in ROWS:
        raise RcsdError(unknown_name("row", name, ROWS))
    return ROWS[name]


def card(instance_seed: int = 0, row: str = "observation", level: float | None = None) -> FactoredMDP:
    """One level of a row of the report card, with its observations, shared reward, episodes and budget."""
    chosen = row_named(row)
    levels = chosen.levels
    if level is not None and (not isinstance(level, Real) or level not in levels):
        raise RcsdError(f"the row {row!r} has the levels {', '.join(map(str, levels))}, and no level {level!r}")
    return chosen.model(instance_seed, levels[0 if level is None else levels.index(level)])
