"""Trying a `Recurrent` for memory and for messages. A trial can show that it has them, and not prove that it has none.

It is shown some episodes twice. The second time, one side's agents are shown another episode's observations. If any
answer of the other side then changes, something has passed between them.
"""

from typing import Any, NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.model.teams import Teams, lone_teams, team_labels
from rcsd_planners.networks.questions import as_probabilities, keeping_running_statistics
from rcsd_planners.networks.recurrent import Recurrent
from rcsd_planners.policies.origins import BATCH_FLOATS
from rcsd_planners.runtime.random_state import keeping_random_state
from rcsd_wrappers.views import View

_STEPS = 24
_MOST_ROWS = 1024  # agents' observations in one step
_SAME = 1e-6  # of a probability


class Habits(NamedTuple):
    """Nothing passes between two of its `teams`."""

    has_memory: bool
    passes_messages: bool
    teams: Teams


def tried(policy: Recurrent, view: View) -> Habits:
    shown = _episodes(view)
    usual, has_memory = _answers(policy, view, shown)

    def keeps_to(teams: Teams) -> bool:
        for is_swapped in _sides(team_labels(teams)):
            swapped = np.where(is_swapped[:, None], np.roll(shown, 1, axis=1), shown)
            if np.abs(_answers(policy, view, swapped)[0] - usual)[:, :, ~is_swapped].max() > _SAME:
                return False
        return True

    n_agents = view.model.n_agents
    if keeps_to(lone_teams(n_agents)):
        return Habits(has_memory, passes_messages=False, teams=view.groups)
    teams = next(filter(keeps_to, (view.groups, view.teams)), (tuple(range(n_agents)),))
    return Habits(has_memory, passes_messages=True, teams=teams)


def _episodes(view: View) -> Floats:
    """Return (steps, copies, agents, size) under random actions. Half of the copies begin in random states."""
    model, rng = view.model, np.random.default_rng(0)
    copies = max(
        2, min(_MOST_ROWS, BATCH_FLOATS // (_STEPS * view.simulation.encoder.observation_size)) // model.n_agents
    )
    simulation = Simulation(model, copies, max_cycles=None, random_starts=0.5)
    simulation.begin([rng])
    shown = []
    for _ in range(_STEPS):
        shape = simulation.states.shape
        shown.append(view.observations(simulation.states))
        simulation.advance(rng.integers(model.n_actions, size=shape), rng.random(shape))
    return np.array(shown)


def _answers(policy: Recurrent, view: View, shown: Floats) -> tuple[Floats, bool]:
    """Each run draws the same numbers from the global generators. Say too whether it kept anything."""
    n_actions, answers, has_memory = view.model.n_actions, [], False
    memory: Any = None
    with keeping_random_state(), keeping_running_statistics():
        for seen in shown:
            answer, memory = policy.ask(seen.copy(), memory, n_actions)
            answers.append(as_probabilities(answer, max(n_actions)))
            has_memory |= memory is not None
    return np.array(answers), has_memory


def _sides(labels: Ints) -> list[Bools]:
    """Return a few halvings of the teams, such that of any two teams, each is once swapped while the other is not."""
    bits = [(labels >> bit) % 2 == 1 for bit in range(int(labels.max()).bit_length())]
    return [*bits, *(~bit for bit in bits)]
