"""Asking a user's function for actions without changing it, and making sure that its answers are a table's."""

import contextlib
import copy
import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.errors import RcsdError

Function = Callable[[Floats], Any]
ONLY_GREEDY = "learns action values and no probabilities, so it can only act greedily"
_SAME = 1e-5  # Networks give probabilities in single precision.
_ROUNDED_ROWS = 0.002  # Rounding depends on a row's place, and may tip this share of the near ties.
_MAY_HAVE_CHANGED = (
    "PyTorch's buffers are as they were, but our questions may have changed other statistics that it keeps"
)


def ask(function: Function, observations: Floats) -> Any:
    """Return the answers. The function gets a copy, since it may write into it."""
    answer = as_array(function(observations.copy()))
    if answer.shape[:1] != (len(observations),) or answer.dtype.kind not in "iuf":
        raise RcsdError(f"a policy must return an array with a row for each observation, not shape {answer.shape}")
    return answer


def as_array(answer: Any) -> Any:
    """Return a copy of an array, or of a PyTorch tensor."""
    return np.array(answer.detach().cpu().numpy() if hasattr(answer, "detach") else answer)


def as_probabilities(answer: Any, n_actions: int) -> Floats:
    """Return actions, (copies, agents), or their probabilities, as (copies, agents, n_actions)."""
    if answer.ndim == 2:
        return 1.0 * (answer[..., None] == np.arange(n_actions))
    padded = np.zeros((*answer.shape[:2], n_actions))
    padded[..., : answer.shape[2]] = answer[..., :n_actions]
    return padded


def drawn_from(probabilities: Floats, rng: np.random.Generator) -> Ints:
    """Return an action for each copy and agent."""
    sums = probabilities.cumsum(axis=2, dtype=float)
    return (sums <= rng.random((*sums.shape[:2], 1)) * sums[..., -1:]).sum(axis=2)


def require_row_by_row(function: Function, observations: Floats, strangers: Floats) -> None:
    """Refuse a function whose answer for a row depends on chance, on earlier calls, or on the other rows.

    `strangers` are as many other rows as it may be given beside these.
    """
    answer = ask(function, observations)
    if _changed(answer, ask(function, observations)).any():
        raise RcsdError(
            "the policy gave two answers for the same observations; return probabilities instead of samples, "
            f"or use Recurrent and rollout() if it has memory. {_MAY_HAVE_CHANGED}"
        )
    rng = np.random.default_rng(0)
    order = rng.permutation(len(observations))
    depends = _changed(answer[order], ask(function, observations[order])).mean() > _ROUNDED_ROWS
    # Rows that keep their places are rounded alike, so here a single change tells.
    half = order < len(order) / 2
    for kept, others in ((half, strangers[order]), (~half, strangers[order]), (half, observations[:1])):
        mixed = observations.copy()
        mixed[~kept] = np.broadcast_to(others, mixed.shape)[~kept]
        depends |= _changed(answer, ask(function, mixed))[kept].any()
    if depends:
        raise RcsdError(
            "the policy's answer for one row depends on the other rows of the batch, which are unrelated states; "
            "put a network in evaluation mode, and give one that needs all agents at once with jointly=True. "
            f"{_MAY_HAVE_CHANGED}"
        )


def _changed(before: Any, after: Any) -> Bools:
    if before.shape != after.shape:
        return np.ones(len(before), dtype=bool)
    return ~np.isclose(before, after, rtol=0, atol=_SAME, equal_nan=True).reshape(len(before), -1).all(axis=1)


def expendable(function: Function) -> Function:
    """Return a copy of a callable object, where one can be made. A plain function has none."""
    if not inspect.isroutine(function) and not isinstance(function, functools.partial):
        with contextlib.suppress(Exception):
            return copy.deepcopy(function)
    return function


@contextlib.contextmanager
def keeping_running_statistics() -> Iterator[None]:
    """Put back the buffers of every PyTorch module that is called in training mode, whichever function holds it."""
    torch = sys.modules.get("torch")
    if torch is None:
        yield
        return
    before: dict[Any, dict[str, Any]] = {}

    def remember(module: Any, inputs: Any) -> None:
        if module.training and module not in before:
            buffers = module.named_buffers(recurse=False)
            before[module] = {
                name: buffer.clone() for name, buffer in buffers if not torch.nn.parameter.is_lazy(buffer)
            }

    hook = torch.nn.modules.module.register_module_forward_pre_hook(remember)
    try:
        yield
    finally:
        hook.remove()
        for module, buffers in before.items():
            for name, buffer in buffers.items():
                module.get_buffer(name).data = buffer
