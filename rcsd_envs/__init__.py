"""Factored multi-agent MDPs, their tasks and their environments. Importing this package registers the ids."""

import lazy_loader

from rcsd_envs.registration import register_known_tasks

# __init__.pyi lists the public names; each is imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

register_known_tasks()
