"""Keeping our questions out of a user's network, which may keep statistics of what it is shown."""

import contextlib
import copy
import functools
import inspect
import sys
from collections.abc import Iterator
from typing import Any

from rcsd_planners.networks.questions import Function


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
