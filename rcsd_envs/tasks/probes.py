"""The card's eight probes. Each is small, needs one capability, and has a floor and a ceiling in closed form.

The *ceiling* is the optimum. The *floor* is the most that a policy without the capability can earn.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from rcsd_envs.model.factored_mdp import FactoredMDP

GAMMA = 0.9
_FOR_EVER = 1 / (1 - GAMMA)
_N_GAMES = 8
_SAFE, _RISKY = 0, 1
_MOVE_COST = 0.01


class Probe(NamedTuple):
    """`build` draws an instance. The floor and the ceiling are those of every instance."""

    build: Callable[[np.random.Generator], FactoredMDP]
    floor: float
    ceiling: float


class Cue(NamedTuple):
    """An agent's state in a round. `said` is its last action, where the other may read that."""

    step: int
    cue: int | None
    said: int | None = None


_BLANK = Cue(step=-1, cue=None)


def cues(
    n_agents: int = 2,
    n_cues: int = 4,
    delay: int = 0,
    *,
    names_own: bool,
    fades: bool = False,
    sees: str | None = None,
) -> Probe:
    """After a blank step come rounds of `delay` + 1 steps. Each agent draws a cue, and at the end names its target's.

    An agent that `names_own` cue has scrambled names for them, unless the cue `fades` after the round's first step.
    Otherwise the targets form one hidden cycle. `sees` is the field of the others' states that an agent is shown.
    """
    options = range(n_cues)
    states = [_BLANK] + [
        Cue(step, cue, said)
        for step in range(delay + 1)
        for cue in options
        for said in (options if sees == "said" and step else [None])
    ]
    new_round = {Cue(0, cue): 1 / n_cues for cue in options}

    def transition(agent: int, state: Cue, action: int) -> dict[Cue, float]:
        if state.step in (_BLANK.step, delay):
            return new_round
        return {Cue(state.step + 1, state.cue, action if sees == "said" else None): 1.0}

    def observe(agent: int, other: int, mine: Cue, theirs: Cue) -> list[bool] | None:
        if other != agent:
            return _one_hot(getattr(theirs, sees), n_cues) if sees else None
        return [mine.step == delay, *_one_hot(None if fades and mine.step else mine.cue, n_cues)]

    def build(rng: np.random.Generator) -> FactoredMDP:
        names = [options if fades else rng.permutation(n_cues).tolist() for _ in range(n_agents)]
        cycle = rng.permutation(n_agents).tolist()
        target = dict(zip(cycle, cycle[1:] + cycle[:1], strict=True))

        def for_own(agent: int, state: Cue, action: int) -> bool:
            return state.step == delay and names[agent][action] == state.cue

        def for_targets(agent: int, other: int, mine: Cue, theirs: Cue, action: int, others_action: int) -> bool:
            return other == target[agent] and mine.step == theirs.step == delay and action == theirs.cue

        rewards: dict[str, Any] = {"reward": for_own} if names_own else {"pair_reward": for_targets}
        return FactoredMDP.from_functions(
            states, options, transition, **rewards, observe=observe, start=[_BLANK] * n_agents, gamma=GAMMA
        )

    per_round = GAMMA ** (delay + 1)
    ceiling = n_agents * per_round / (1 - per_round)
    return Probe(build, floor=ceiling / n_cues, ceiling=ceiling)


def coordination(stake: float) -> Probe:
    """Two agents play eight games in turn. One action is safe, and one pays more if both take it, and else costs."""

    def build(rng: np.random.Generator) -> FactoredMDP:
        meaning = [[rng.permutation(5).tolist() for _ in range(_N_GAMES)] for _ in range(2)]

        def for_risk(agent: int, other: int, game: int, others_game: int, action: int, others_action: int) -> float:
            if meaning[agent][game][action] != _RISKY:
                return 0.0
            return 1.0 if meaning[other][others_game][others_action] == _RISKY else -stake

        return FactoredMDP.from_functions(
            states=range(_N_GAMES),
            actions=range(5),
            transition=lambda agent, game, action: {(game + 1) % _N_GAMES: 1.0},
            reward=lambda agent, game, action: stake if meaning[agent][game][action] == _SAFE else 0.0,
            pair_reward=for_risk,
            observe=_own_state(_N_GAMES),
            start=[0, 0],
            gamma=GAMMA,
        )

    return Probe(build, floor=2 * stake * _FOR_EVER, ceiling=2 * _FOR_EVER)


def exploration(length: int) -> Probe:
    """Each of two agents has a hallway, in which one action goes on and two go back. Both must be at the end."""

    def build(rng: np.random.Generator) -> FactoredMDP:
        onward = rng.integers(3, size=(2, length + 1)).tolist()

        def transition(agent: int, place: int, action: int) -> dict[int, float]:
            return {min(place + 1, length) if action == onward[agent][place] else 0: 1.0}

        return FactoredMDP.from_functions(
            states=range(length + 1),
            actions=range(3),
            transition=transition,
            reward=lambda agent, place, action: -_MOVE_COST if action == onward[agent][place] else 0.0,
            pair_reward=lambda agent, other, mine, theirs: mine == theirs == length,
            observe=_own_state(length + 1),
            start=[0, 0],
            gamma=GAMMA,
        )

    return Probe(build, floor=0.0, ceiling=2 * (GAMMA**length - _MOVE_COST) * _FOR_EVER)


def _own_state(n_states: int) -> Callable[[int, int, int, int], list[bool] | None]:
    return lambda agent, other, mine, theirs: _one_hot(mine, n_states) if other == agent else None


def _one_hot(chosen: Hashable, count: int) -> list[bool]:
    return [option == chosen for option in range(count)]
