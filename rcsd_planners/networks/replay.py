"""A replay in a user's own stack of wrappers, which refuses a policy that acts otherwise there. It proves nothing.

It first follows the policy from the start, where its value is earned. Then it acts at random and jumps among
random states, which shows what a steady policy would hide, such as an action that sticks.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.views.sight import can_be_reached
from rcsd_envs.errors import RcsdError
from rcsd_planners.networks.functions import Network
from rcsd_planners.networks.questions import as_probabilities, drawn_from
from rcsd_planners.networks.recurrent import Recurrent
from rcsd_planners.policies.policy import Policy
from rcsd_planners.runtime.random_state import keeping_random_state
from rcsd_planners.runtime.threads import torch_on_one_thread
from rcsd_wrappers.stacks import Stack
from rcsd_wrappers.views import View

Actor = Callable[[Stack], Any]  # returns actions, (copies, agents), or their probabilities
_FOLLOWED_STEPS = 100
_FEWEST_STEPS = 300
_STEPS_OF_ALL_COPIES = 2000  # under foreign wrappers; one that acts in 1% of the steps is then missed once in 10^8
_SAME = 1e-3  # of a probability
_ROUNDED_CHOICES = 2e-4  # Rounding depends on a batch's size, and may tip a near tie.


def checked_view(env: Any) -> View:
    """Return what agents see in an environment, an adapter or a model. Refuse wrappers that change that, or actions."""
    with keeping_random_state():
        stack = Stack(env)
        if stack.foreign:
            _drive(stack, lambda step: None, np.random.default_rng(0), actions_may_change=False)
    stack.warn_of_unknown_teams()
    return stack.view


def replay(stack: Stack, users: Actor, scored: Actor, way_out: str, *, actions_may_change: bool = False) -> None:
    """Refuse, and say where, unless the policy to be `scored` acts as the `users` does through the stack."""
    rng = np.random.default_rng(0)
    n_actions = max(stack.view.model.n_actions)
    forgiven = _ROUNDED_CHOICES * _n_steps(stack) * stack.states.size

    def compared(step: int) -> Ints | None:
        nonlocal forgiven
        with torch_on_one_thread():
            with stack.quietly_live():
                theirs = as_probabilities(users(stack), n_actions)
            ours = as_probabilities(scored(stack), n_actions)
        differs = ~(np.abs(theirs - ours) <= _SAME).all(axis=2)
        if differs.any() and stack.view.groups != stack.view.teams:  # A table holds where the start can lead.
            differs &= can_be_reached(stack.view.model, stack.states)[:, None]
        forgiven -= np.count_nonzero(differs)
        if forgiven < 0:
            copy, agent = np.argwhere(differs)[0]
            raise RcsdError(
                f"at step {step} of a replay, in the state {tuple(stack.states[copy].tolist())}, agent_{agent} "
                f"{_worded(theirs[copy, agent])}, but in the policy to be scored it {_worded(ours[copy, agent])}; "
                f"{way_out}"
            )
        return drawn_from(theirs, rng) if step < _FOLLOWED_STEPS else None

    _drive(stack, compared, rng, actions_may_change=actions_may_change)


def _drive(
    stack: Stack, choose: Callable[[int], Ints | None], rng: np.random.Generator, *, actions_may_change: bool
) -> None:
    """Take the chosen actions. Where there are none, act at random, and jump to random states."""
    for step in range(_n_steps(stack)):
        if (actions := choose(step)) is None:
            stack.step(rng.integers(stack.view.model.n_actions, size=stack.states.shape), jumps=rng)
        else:
            stack.step(actions, jumps=None)
        if not actions_may_change:
            stack.require_unchanged_actions()
    if not stack.changed_actions:
        stack.warn_of_unknown_wrappers()


def actor_of(policy: Policy | Network | Recurrent, view: View) -> Actor:
    """Return what a table, or a function that is shown `view`, does in the states behind a stack."""
    if isinstance(policy, Policy):
        return lambda stack: policy.usual_chances(stack.states)
    if not isinstance(policy, Recurrent):
        return lambda stack: policy.answers(view, stack.states)
    memory = None

    def act(stack: Stack) -> Any:
        nonlocal memory
        seen = view.observations(stack.states)
        answer, memory = policy.ask(seen, None if stack.is_first_step else memory, view.model.n_actions)
        return answer

    return act


def _n_steps(stack: Stack) -> int:
    return max(_FEWEST_STEPS, _STEPS_OF_ALL_COPIES // len(stack.states)) if stack.foreign else _FEWEST_STEPS


def _worded(probabilities: Floats) -> str:
    if probabilities.max() == 1:
        return f"takes the action {probabilities.argmax()}"
    return f"has the probabilities {probabilities.round(3).tolist()}"
