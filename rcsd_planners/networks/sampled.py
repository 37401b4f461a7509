"""Policies that have no table, since they have memory or their agents see too much. They are scored by episodes."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams, common_refinement, is_within
from rcsd_planners.networks.functions import Centralized, Communicating, Network
from rcsd_planners.networks.questions import as_probabilities
from rcsd_planners.networks.recurrent import Recurrent
from rcsd_planners.networks.replay import checked_view
from rcsd_planners.networks.trials import Habits, tried
from rcsd_planners.policies.actors import Actor
from rcsd_planners.policies.origins import Origin
from rcsd_planners.policies.policy import FROM_ANOTHER_INSTANCE, Policy
from rcsd_planners.policies.strategies import Shape
from rcsd_wrappers.views import View

Acting = Callable[[Ints], Any]  # from each step's joint states in turn, to actions or their probabilities


class Part(NamedTuple):
    """Some `members` follow a policy for their own model. A table needs no `view`."""

    members: Team
    policy: Recurrent | Network | Policy
    view: View | None

    def acting(self, rng: np.random.Generator) -> Acting:
        policy, view, memory, step = self.policy, self.view, None, 0
        if isinstance(policy, Policy):
            actor = Actor(policy)

            def by_table(states: Ints) -> Ints:
                nonlocal step
                step += 1
                return actor.act(states, step - 1, rng)

            return by_table
        assert view is not None
        if not isinstance(policy, Recurrent):
            return lambda states: policy.answers(view, states)

        def with_memory(states: Ints) -> Any:
            nonlocal memory
            answer, memory = policy.ask(view.observations(states), memory, view.model.n_actions)
            return answer

        return with_memory

    def habits(self) -> Habits:
        """Return them with the members numbered as in their own model."""
        policy, view = self.policy, self.view
        if isinstance(policy, Policy):
            return Habits(has_memory=False, passes_messages=policy.passes_messages, teams=policy.teams)
        assert view is not None
        if isinstance(policy, Recurrent):
            return tried(policy, view)
        is_joint = isinstance(policy, Communicating)
        teams = (tuple(range(len(self.members))),) if is_joint else view.groups
        return Habits(has_memory=False, passes_messages=is_joint, teams=teams)


@dataclass(frozen=True, eq=False, repr=False)
class SampledPolicy:
    """A policy without a table. `evaluate`, `rollout` and `scoreboard` run it, and give an interval.

    It calls the network itself, so it changes if that is trained further.

    Attributes
    ----------
    observed : tuple of tuples of int
        The groups of agents that can see each other.
    teams : tuple of tuples of int
        The groups within which anything passes, by sight or by messages.
    has_memory, passes_messages : bool
        A `Recurrent` is tried for these. If its answers cannot be repeated, it counts as passing messages.
    """

    n_states: Shape
    n_actions: Shape
    parts: tuple[Part, ...]

    @classmethod
    def of(cls, policy: Recurrent | Network | Policy, view: View) -> "SampledPolicy":
        model = view.model
        part = Part(tuple(range(model.n_agents)), policy, None if isinstance(policy, Policy) else view)
        return cls(model.n_states, model.n_actions, (part,))

    @property
    def observed(self) -> Teams:
        def of_part(part: Part) -> Teams:
            if isinstance(part.policy, Policy):
                return part.policy.observed or part.policy.teams
            assert part.view is not None
            return part.view.groups

        return self._renumbered(map(of_part, self.parts))

    @property
    def teams(self) -> Teams:
        return self._renumbered(habits.teams for habits in self._habits)

    @property
    def has_memory(self) -> bool:
        return any(habits.has_memory for habits in self._habits)

    @property
    def passes_messages(self) -> bool:
        return any(habits.passes_messages for habits in self._habits)

    @cached_property
    def origins(self) -> tuple[Origin, ...]:
        origins = []
        for members, policy, view in self.parts:
            own = policy.origins if isinstance(policy, Policy) else ()
            own += (origin_of(policy, view),) if view else ()
            origins += [replace(origin, members=tuple(members[k] for k in origin.members)) for origin in own]
        return tuple(origins)

    @property
    def row_size(self) -> int:
        """The longest observation."""
        return max(part.view.simulation.encoder.observation_size if part.view else 1 for part in self.parts)

    def reads_state(self) -> bool:
        return any(isinstance(part.policy, Policy) and part.policy.reads_state() for part in self.parts)

    def acting(self, rng: np.random.Generator) -> Acting:
        """Begin some episodes."""
        by_part = [part.acting(rng) for part in self.parts]
        if len(by_part) == 1:
            return by_part[0]

        def act(states: Ints) -> Floats:
            probabilities = np.empty((*states.shape, max(self.n_actions)))
            for part, acting in zip(self.parts, by_part, strict=True):
                probabilities[:, part.members] = as_probabilities(acting(states[:, part.members]), max(self.n_actions))
            return probabilities

        return act

    def require_fit(self, model: FactoredMDP, team: Team | None = None) -> None:
        own = model.restrict(team or range(model.n_agents))
        if (own.n_states, own.n_actions) != (self.n_states, self.n_actions):
            raise RcsdError(f"the policy is for another model: it has states {self.n_states}, not {own.n_states}")
        if not all(origin.looks_the_same(own.restrict(origin.members)) for origin in self.origins):
            warnings.warn(f"this policy {FROM_ANOTHER_INSTANCE}", stacklevel=3)

    @cached_property
    def _habits(self) -> list[Habits]:
        return [part.habits() for part in self.parts]

    def _renumbered(self, by_part: Iterator[Teams]) -> Teams:
        inside = zip(self.parts, by_part, strict=True)
        return tuple(sorted(tuple(part.members[k] for k in group) for part, groups in inside for group in groups))

    def __repr__(self) -> str:
        return f"<SampledPolicy: {len(self.n_states)} agents>"


def product_of(model: FactoredMDP, policies: Mapping[Team, Policy | SampledPolicy]) -> Policy | SampledPolicy:
    """Join the teams' policies, each for its team's own model. One without a table makes the whole so."""
    tables = {team: policy for team, policy in policies.items() if isinstance(policy, Policy)}
    if len(tables) == len(policies):
        return Policy.product(model, tables)
    parts = []
    for team, policy in policies.items():
        own = [Part(tuple(range(len(team))), policy, None)] if isinstance(policy, Policy) else policy.parts
        parts += [part._replace(members=tuple(team[k] for k in part.members)) for part in own]
    return SampledPolicy(model.n_states, model.n_actions, tuple(parts))


def origin_of(network: Any, view: View) -> Origin:
    """One controller of the joint state has no observation but the state's features, whatever the radius."""
    encoder, everyone = view.simulation.encoder, tuple(range(view.model.n_agents))
    if isinstance(network, Centralized):
        return Origin(everyone, encoder.model, encoder.state_kind, None)
    return Origin(everyone, encoder.model, encoder.kind, encoder.view_radius)


def view_for(policy: Recurrent, env: Any) -> View:
    """Return `env`'s problem, seen as in the policy's own environment. A bare model says nothing of what is seen."""
    given = checked_view(env)
    if policy.env is None or policy.env is env:
        return given
    native = checked_view(policy.env)
    wanted, shown = native.simulation.encoder, given.simulation.encoder
    settings = given.simulation.settings()
    settings.update(observation=wanted.kind, view_radius=wanted.view_radius)
    simulation = Simulation(given.simulation.uncut_model, 1, **settings)
    sizes = [(each.model.n_agents, each.observation_size) for each in (wanted, simulation.encoder)]
    if sizes[0] != sizes[1]:
        raise RcsdError(
            f"this Recurrent's environment gives observations of shape {sizes[0]}, and this one would give {sizes[1]}; "
            "if its step can take those, use Recurrent(policy.step)"
        )
    is_unlike = (wanted.kind, len(native.normalizers)) != (shown.kind, len(given.normalizers))
    if not isinstance(env, FactoredMDP) and (is_unlike or not is_within(given.teams, native.teams)):
        warnings.warn(
            "this environment shows more than the Recurrent's own, or other observations, so the agents see as in "
            "their own; to show them this one's, use Recurrent(policy.step)",
            stacklevel=3,
        )
    return View(simulation, given.model, common_refinement(native.labels, given.labels), native.normalizers)
