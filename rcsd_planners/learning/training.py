"""What a training is asked for, and what it gives."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import rcsd_envs
from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.limits import require_at_most
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams, TeamsLike, as_teams
from rcsd_envs.validation import real_number, whole_number
from rcsd_planners.policies.observing import observation_policy
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track
from rcsd_wrappers import TeamObservationWrapper
from rcsd_wrappers.team_batch import REWARDS

_MOST_UNITS = 8192


@dataclass(frozen=True)
class Settings:
    """A trainer's options. docs/baselines.md describes each, and None leaves the choice to the trainer."""

    steps: int | None = None
    network: Sequence[int] = (64, 64)
    learning_rate: float | None = None
    entropy: float = 0.01
    reward: str = "cut"
    observation: str | None = None
    view_radius: int | None = None
    episode_steps: int = 25
    random_starts: float = 0.2
    checkpoints: int = 8
    greedy: bool = True

    def __post_init__(self) -> None:
        widths = self.network if np.iterable(self.network) and not isinstance(self.network, str) else [self.network]
        vars(self)["network"] = tuple(whole_number("a layer's width", width, 1) for width in widths)
        require_at_most("units in a layer", max(self.network, default=0), _MOST_UNITS, "use a smaller network")
        for name in ("steps", "episode_steps", "checkpoints"):
            if name != "steps" or self.steps is not None:
                whole_number(name, getattr(self, name), name != "checkpoints")
        real_number("entropy", self.entropy, 0)
        real_number("random_starts", self.random_starts, 0, 1)
        if self.learning_rate is not None:
            real_number("learning_rate", self.learning_rate, 0)
        if self.reward not in REWARDS:
            raise RcsdError(unknown_name("reward", self.reward, REWARDS))

    @property
    def seeing(self) -> dict[str, Any]:
        return {"observation": self.observation, "view_radius": self.view_radius}

    def batch_options(self, teams: Teams) -> dict[str, Any]:
        sharing = {"teams": teams, "reward": self.reward, "random_starts": self.random_starts}
        return self.seeing | sharing | {"max_cycles": self.episode_steps}

    def copies(self, steps: int, most: int) -> int:
        """Return how many episodes to run side by side, so that a short training still takes several updates."""
        return max(1, min(most, steps // (4 * self.episode_steps)))


@dataclass(frozen=True)
class Learner:
    """A trained network. `scores` maps one agent's observations, (batch, size), to its logits or action values."""

    scores: Callable[[Floats], Floats]
    stochastic: bool
    settings: Settings

    def greedy(self, observations: Floats) -> Ints:
        return self.scores(observations).argmax(axis=-1)

    def probabilities(self, observations: Floats) -> Floats:
        if not self.stochastic:
            raise RcsdError("this learner has action values and no probabilities, so it can only act greedily")
        logits = self.scores(observations).astype(float)
        weights = np.exp(logits - logits.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)

    def policy(self, model: FactoredMDP, teams: TeamsLike, *, greedy: bool = True) -> Policy:
        """Tabulate it for any model that gives observations of its size, each agent seeing its own team."""
        env = TeamObservationWrapper(rcsd_envs.parallel_env(model, **self.settings.seeing), teams)
        return observation_policy(self.greedy if greedy else self.probabilities, env)


@dataclass(frozen=True)
class JointLearner:
    """For each team, a network that sees the team's state and picks all its members' actions."""

    learners: dict[Team, Learner]
    stochastic = True

    def policy(self, model: FactoredMDP, teams: TeamsLike, *, greedy: bool = True) -> Policy:
        """Tabulate it for the teams that it was trained for."""
        if as_teams(teams, model.n_agents) != tuple(self.learners):
            raise RcsdError(f"these networks were trained for the teams {tuple(self.learners)}")
        parts = {}
        for team, own in self.learners.items():
            env = rcsd_envs.joint_env(model.restrict(team), **own.settings.seeing)
            parts[team] = observation_policy(own.greedy if greedy else own.probabilities, env)
        return Policy.product(model, parts)


class Schedule:
    """Counts a training's updates off on stderr, and calls `record(steps)` at its checkpoints."""

    def __init__(self, steps: int, steps_per_update: int, checkpoints: int, record: Callable[[int], None]) -> None:
        self.updates, self._steps_per_update = math.ceil(steps / steps_per_update), steps_per_update
        self._due = set(np.linspace(0, self.updates, checkpoints + 1).round().tolist()) if checkpoints else set()
        self._record, self._counter = record, iter(track(range(self.updates), "training"))

    def tick(self) -> None:
        """Call before the first update, and after each."""
        done = next(self._counter, self.updates)
        if done in self._due:
            self._record(done * self._steps_per_update)
