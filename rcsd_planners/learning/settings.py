"""Every setting that decides what a trainer learns, and each trainer's defaults. docs/baselines.md describes them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rcsd_envs.envs.simulation import REWARDS
from rcsd_envs.envs.views.encoder import KINDS, own_kind
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.limits import require_at_most
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams
from rcsd_envs.validation import real_number, whole_number, without_none
from rcsd_planners.networks.questions import ONLY_GREEDY

_MOST_UNITS = 8192
_FEWEST_UPDATES = 4

_COMMON: dict[str, Any] = {
    "network": (64, 64),
    "reward": "cut",
    "observation": "ego",
    "view_radius": None,
    "episode_steps": 25,
    "random_starts": 1.0,
    "learning_rate": 0.015,
    "checkpoints": 8,
    "greedy": True,
    "anneal": True,
}
_POLICY_GRADIENT = _COMMON | {"steps": 800_000, "epochs": 3, "entropy": 0.05}
_BY_BENCHMARL = _POLICY_GRADIENT | {"gae_lambda": 0.3, "copies": 400, "minibatch": 1000}
_VALUE_BASED = _COMMON | {"steps": 300_000, "epochs": 2, "copies": 160, "minibatch": 500}
# With more random starts, PPO's agents on the corridor crowd onto one port. With none, one agent of `errands` parks.
_PPO_EXPLORING = {"random_starts": 0.25, "entropy": 0.1}
DEFAULTS: dict[str, dict[str, Any]] = {
    "mappo": _BY_BENCHMARL | {"steps": 1_000_000},
    "ippo": _BY_BENCHMARL,
    "qmix": _VALUE_BASED,
    "vdn": _VALUE_BASED,
    "ppo": _POLICY_GRADIENT | {"gae_lambda": 0.7, "copies": 256, "minibatch": 800} | _PPO_EXPLORING,
}


@dataclass(frozen=True)
class TrainingSettings:
    """A trainer's options in effect. Those of the policy-gradient methods alone are None for the others."""

    steps: int
    network: Sequence[int]
    learning_rate: float
    anneal: bool
    copies: int
    epochs: int
    minibatch: int
    reward: str
    observation: str
    view_radius: float | None
    episode_steps: int
    random_starts: float
    checkpoints: int
    greedy: bool
    entropy: float | None = None
    gae_lambda: float | None = None

    @property
    def steps_per_update(self) -> int:
        return self.copies * self.episode_steps

    @property
    def seeing(self) -> dict[str, Any]:
        return {"observation": self.observation, "view_radius": self.view_radius}

    def batch_options(self, teams: Teams | None) -> dict[str, Any]:
        sharing = {"teams": teams, "reward": self.reward, "random_starts": self.random_starts}
        return self.seeing | sharing | {"max_cycles": self.episode_steps}

    def as_options(self) -> dict[str, Any]:
        options = asdict(self) | {"network": list(self.network)}
        return {name: value for name, value in options.items() if value is not None}


def set_by_task(model: FactoredMDP) -> dict[str, Any]:
    """Return the options for which a model's own word replaces a trainer's default."""
    setup = model.setup
    options = without_none({"observation": own_kind(model), "view_radius": setup.view_radius})
    if setup.agent_steps is None:
        return options
    return options | {
        "steps": setup.agent_steps // model.n_agents,
        "episode_steps": setup.max_cycles,
        "random_starts": setup.random_starts,
        "reward": "true" if setup.shares_reward else "cut",
    }


def settings_of(algorithm: str, options: Mapping[str, Any]) -> TrainingSettings:
    """Check the given options, and fill in the others. An option given as None takes its default."""
    if algorithm not in DEFAULTS:
        raise RcsdError(unknown_name("algorithm", algorithm, DEFAULTS))
    if unknown := options.keys() - DEFAULTS[algorithm].keys():
        raise RcsdError(f"{algorithm}: {unknown_name('option', min(unknown), DEFAULTS[algorithm])}")
    given = {name: value for name, value in options.items() if value is not None}
    chosen = _checked(DEFAULTS[algorithm] | given)
    if "entropy" not in chosen and not chosen["greedy"]:
        raise RcsdError(f"{algorithm} {ONLY_GREEDY}")

    # A short training gives up as much in the size of its updates as in their number.
    shrink = math.sqrt(min(1, chosen["steps"] / DEFAULTS[algorithm]["steps"]))
    if "copies" not in given:
        affordable = chosen["steps"] // (_FEWEST_UPDATES * chosen["episode_steps"])
        chosen["copies"] = max(1, min(round(shrink * chosen["copies"]), affordable))
    if "minibatch" not in given:
        chosen["minibatch"] = max(1, round(shrink * chosen["minibatch"]))
    collected = chosen["copies"] * chosen["episode_steps"]
    if given.get("minibatch", 0) > collected:
        raise RcsdError(f"the minibatch must be at most copies x episode_steps, {collected}, not {given['minibatch']}")
    chosen["minibatch"] = min(chosen["minibatch"], collected)
    return TrainingSettings(**chosen)


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    checked = dict(options)
    for name in ("steps", "episode_steps", "copies", "epochs", "minibatch"):
        checked[name] = whole_number(name, options[name], 1)
    checked["checkpoints"] = whole_number("checkpoints", options["checkpoints"])
    for name, most in (("learning_rate", np.inf), ("entropy", np.inf), ("random_starts", 1), ("gae_lambda", 1)):
        if name in options:
            checked[name] = real_number(name, options[name], 0, most)
    if options["reward"] is True:  # as the command line reads reward=true
        checked["reward"] = "true"
    for name, known in (("reward", REWARDS), ("observation", KINDS)):
        if checked[name] not in tuple(known):
            raise RcsdError(unknown_name(name, options[name], known))
    for name in ("greedy", "anneal"):
        if options[name] not in (True, False):
            raise RcsdError(f"{name} must be true or false, not {options[name]!r}")

    network = options["network"]
    widths = network if np.iterable(network) and not isinstance(network, str) else [network]
    checked["network"] = tuple(whole_number("a layer's width", width, 1) for width in widths)
    require_at_most("units in a layer", max(checked["network"], default=0), _MOST_UNITS, "use a smaller network")
    return checked
