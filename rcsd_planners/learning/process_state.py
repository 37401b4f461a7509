"""The trainers' libraries change the whole process as they load and run. This puts it back."""

import contextlib
import logging
import multiprocessing
import os
from collections.abc import Iterator

from rcsd_planners.runtime.random_state import keeping_random_state
from rcsd_planners.runtime.threads import torch_on_one_thread


@contextlib.contextmanager
def leaving_no_trace() -> Iterator[None]:
    """Train on one thread and without argument checks, which is quickest for small networks."""
    with contextlib.ExitStack() as undo:
        undo.callback(multiprocessing.set_start_method, multiprocessing.get_start_method(allow_none=True), force=True)
        undo.callback(_set_environment, dict(os.environ))
        log = logging.getLogger("torchrl")
        undo.callback(log.setLevel, log.level)

        import torch

        distribution = torch.distributions.Distribution
        undo.callback(distribution.set_default_validate_args, vars(distribution)["_validate_args"])
        undo.enter_context(torch_on_one_thread())
        undo.enter_context(keeping_random_state())
        distribution.set_default_validate_args(False)
        yield


def _set_environment(variables: dict[str, str]) -> None:
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)
