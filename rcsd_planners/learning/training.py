"""What a training gives, and its schedule."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import rcsd_envs
from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, TeamsLike, as_teams
from rcsd_envs.retired import retire_modules
from rcsd_planners.learning.networks import Perceptron, Translating
from rcsd_planners.learning.settings import TrainingSettings
from rcsd_planners.networks.functions import Centralized, PerAgent
from rcsd_planners.networks.replay import checked_view
from rcsd_planners.networks.sampled import SampledPolicy, product_of
from rcsd_planners.networks.tabulating import as_policy
from rcsd_planners.policies.policy import Policy
from rcsd_planners.runtime.progress import track
from rcsd_wrappers import TeamObservationWrapper


@dataclass(frozen=True)
class Learner:
    """A trained network. Keep it with `save_learner`; a pickle of it holds the same plain data.

    Attributes
    ----------
    scores : callable
        Maps one agent's observations, (batch, size), to its logits or action values.
    greedy : callable
        Maps them to its best actions.
    probabilities : callable
        Maps them to its chance of each action.
    stochastic : bool
        Whether it has probabilities. A Q-learner has none.
    """

    scores: Callable[[Floats], Floats]
    stochastic: bool
    settings: TrainingSettings

    def greedy(self, observations: Floats) -> Ints:
        return self.scores(observations).argmax(axis=-1)

    def probabilities(self, observations: Floats) -> Floats:
        if not self.stochastic:
            raise RcsdError("this learner has action values and no probabilities, so it can only act greedily")
        logits = self.scores(observations).astype(float)
        weights = np.exp(logits - logits.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)

    def policy(self, model: FactoredMDP, teams: TeamsLike, *, greedy: bool | None = None) -> Policy | SampledPolicy:
        """Ask the network in every state of each team, so that it can be scored exactly.

        Parameters
        ----------
        model : FactoredMDP
            Any model whose observations have the size that it was trained on.
        teams : iterable of iterables of int
            Each agent sees its own team.
        greedy : bool, optional
            Take the likeliest action, or if false draw one. By default, as the training's option `greedy` says.

        Returns
        -------
        Policy or SampledPolicy
            For `evaluate` or `scoreboard`. It is sampled if the table would be too large.
        """
        env = TeamObservationWrapper(rcsd_envs.parallel_env(model, **self.settings.seeing), teams)
        return as_policy(PerAgent.of(self.acting(greedy), model.n_agents), checked_view(env))

    def acting(self, greedy: bool | None) -> Callable[[Floats], Any]:
        """Return `greedy` or `probabilities`; by default, as it was told in training."""
        return self.greedy if (self.settings.greedy if greedy is None else greedy) else self.probabilities

    def __reduce__(self) -> tuple[Any, ...]:
        from rcsd_planners.learning.learner_files import reduced

        is_ours = isinstance(self.scores, Perceptron | Translating)
        return reduced(self) if is_ours else (Learner, (self.scores, self.stochastic, self.settings))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only an earlier release's pickle holds attributes."""
        from rcsd_planners.learning.earlier_learners import learner_of

        vars(self).update(vars(learner_of(state)))


@dataclass(frozen=True)
class JointLearner:
    """For each team, a network that sees the team's state and picks all its members' actions."""

    learners: dict[Team, Learner]
    stochastic = True

    def policy(self, model: FactoredMDP, teams: TeamsLike, *, greedy: bool | None = None) -> Policy | SampledPolicy:
        """Tabulate it for the teams that it was trained for."""
        if as_teams(teams, model.n_agents) != tuple(self.learners):
            raise RcsdError(f"these networks were trained for the teams {tuple(self.learners)}")
        parts = {}
        for team, learner in self.learners.items():
            env = rcsd_envs.joint_env(model.restrict(team), **learner.settings.seeing)
            parts[team] = as_policy(Centralized(learner.acting(greedy)), checked_view(env))
        return product_of(model, parts)

    def __reduce__(self) -> tuple[Any, ...]:
        from rcsd_planners.learning.learner_files import reduced

        return reduced(self)


class Schedule:
    """Counts a training's updates off on stderr, and calls `record(steps)` at its checkpoints."""

    def __init__(self, settings: TrainingSettings, record: Callable[[int], None]) -> None:
        self.updates = math.ceil(settings.steps / settings.steps_per_update)
        self._settings = settings
        self._record = record
        due = np.linspace(0, self.updates, settings.checkpoints + 1).round()
        self._due = set(due.tolist()) if settings.checkpoints else set()
        self._counter = iter(track(range(self.updates), "training"))
        self._done = 0

    def tick(self) -> None:
        """Call before the first update, and after each."""
        self._done = next(self._counter, self.updates)
        if self._done in self._due:
            self._record(self._done * self._settings.steps_per_update)

    def annealed(self, value: float | None) -> float:
        """Return a learning rate or an entropy bonus for the next update."""
        left = 1 - self._done / self.updates if self._settings.anneal else 1
        return (value or 0.0) * left


# A pickle of the release of archive version 5 names this module first, and then these.
retire_modules(
    {
        "rcsd_envs.model.parts": ("Scene",),
        "rcsd_envs.envs.observations": ("Encoder", "_FixedViews"),
        "rcsd_envs.envs.coordinates": ("Coordinates",),
        "rcsd_envs.envs.ego_views": ("EgoViews",),
        "rcsd_envs.envs.local_views": ("LocalViews",),
    }
)
