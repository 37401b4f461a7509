"""The one policy type: groups of agents, each acting by a strategy on its own members' states."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints, flat_index
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import describe_count, require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.states import as_state
from rcsd_envs.model.teams import Team, Teams, as_teams
from rcsd_envs.validation import whole_number
from rcsd_planners.policies.origins import Origin
from rcsd_planners.policies.strategies import MixedStrategy, PureStrategy, Shape, Strategy

FROM_ANOTHER_INSTANCE = (
    "is a network's table for another instance, where the network saw something else; "
    "to score the network here, make the policy again in this instance's environment"
)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Policy:
    """A Markov policy in which no agent reads a state outside its own team.

    Get one from a `Solution`, from `observation_policy`, or from the constructors below.

    Attributes
    ----------
    teams : tuple of tuples of int
        The groups of agents that see each other's states.
    n_states, n_actions : tuple of int
        Those of the model that it is for.
    observed : tuple of tuples of int, or None
        If the agents pass messages: the groups within which they see each other without those.
    move_costs : array or None
        For a plan of "lanes": the cost of each move, (cells, actions), by which robots give way.
    origins : tuple
        For a network's table: the model that it was made on, and what the agents saw. Using it on a model where they
        would see something else gives a warning.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("corridor")
    >>> waiting = rp.Policy.from_function(model, lambda state: [1] * 5)
    >>> waiting.act(model.start)
    (1, 1, 1, 1, 1)
    """

    teams: Teams
    n_states: Shape
    n_actions: Shape
    strategies: tuple[Strategy, ...]
    observed: Teams | None = None
    move_costs: Floats | None = None
    origins: tuple[Origin, ...] = ()

    def __init__(
        self,
        teams: Teams,
        n_states: Shape,
        n_actions: Shape,
        strategies: tuple[Strategy, ...] = (),
        observed: Teams | None = None,
        *,
        move_costs: Floats | None = None,
        origins: tuple[Origin, ...] = (),
        rules: tuple[Strategy, ...] | None = None,
    ) -> None:
        strategies = strategies if rules is None else rules
        if len(strategies) != len(teams):
            raise RcsdError(f"a policy needs one strategy for each of its {len(teams)} teams, not {len(strategies)}")
        vars(self).update(teams=teams, n_states=n_states, n_actions=n_actions, strategies=strategies)
        vars(self).update(observed=observed, move_costs=move_costs, origins=origins)

    @property
    def rules(self) -> tuple[Strategy, ...]:
        """The earlier name of `strategies`."""
        return self.strategies

    @property
    def is_randomized(self) -> bool:
        return any(isinstance(strategy, MixedStrategy) for strategy in self.strategies)

    @property
    def passes_messages(self) -> bool:
        return self.observed is not None

    def reads_state(self) -> bool:
        """Say whether any team acts on its state itself, and not on observations or on the step alone."""
        observing = {member for origin in self.origins for member in origin.members}
        return not all(
            observing.issuperset(team) or strategy.ignores_state()
            for team, strategy in zip(self.teams, self.strategies, strict=True)
        )

    def act(self, state: Sequence[int], t: int = 0, rng: np.random.Generator | None = None) -> tuple[int, ...]:
        """Return the agents' actions in a state.

        Parameters
        ----------
        state : sequence of int
            One state for each agent, such as an environment's `local_states`.
        t : int
            The steps since the start. A plan of "best_response" can depend on it.
        rng : numpy.random.Generator, optional
            A randomized policy needs it, to draw the actions.

        Returns
        -------
        tuple of int
            One action for each agent.
        """
        state, t = as_state(state, self.n_states), whole_number("t", t)
        actions = [0] * len(state)
        for team, strategy in zip(self.teams, self.strategies, strict=True):
            index = flat_index([state[i] for i in team], _of(self.n_states, team))
            for member, action in zip(team, strategy.choose(index, t, _of(self.n_actions, team), rng), strict=True):
                actions[member] = action
        return tuple(actions)

    def usual_chances(self, states: Ints) -> Floats:
        """Return each agent's chance of each action, (copies, agents, actions), apart from what depends on the step."""
        chances = np.zeros((*states.shape, max(self.n_actions)))
        for team, strategy in zip(self.teams, self.strategies, strict=True):
            rows = np.ravel_multi_index(tuple(states[:, team].T), _of(self.n_states, team))
            for member, table in zip(
                team, strategy.usual_chances(np.asarray(rows), _of(self.n_actions, team)), strict=True
            ):
                chances[:, member, : table.shape[1]] = table
        return chances

    @classmethod
    def from_actions(cls, model: FactoredMDP, actions: Any) -> "Policy":
        """Make a deterministic policy from a table of actions.

        Parameters
        ----------
        model : FactoredMDP
            The problem.
        actions : array of int, (*model.n_states, agents)
            Each agent's action in each joint state. The state axes may be flattened into one.

        Returns
        -------
        Policy
            All agents are one team in it.
        """
        table, shape = np.asarray(actions), (*model.n_states, model.n_agents)
        if table.shape not in (shape, (math.prod(model.n_states), model.n_agents)):
            raise RcsdError(f"a table of actions must have shape {shape}, not {table.shape}")
        return joint_policy(model, pure_strategy(table.reshape(-1, model.n_agents), model.n_actions))

    @classmethod
    def from_probabilities(cls, model: FactoredMDP, probabilities: Any) -> "Policy":
        """Make a randomized policy from a table of probabilities.

        Parameters
        ----------
        model : FactoredMDP
            The problem.
        probabilities : array, (*model.n_states, *model.n_actions)
            The chance of each joint action in each joint state. It may be flattened to (joint states, joint actions).

        Returns
        -------
        Policy
            All agents are one team in it, and their draws may be correlated.
        """
        table = np.asarray(probabilities, dtype=float)
        shape = model.n_states + model.n_actions
        flat = math.prod(model.n_states), math.prod(model.n_actions)
        if table.shape not in (shape, flat):
            raise RcsdError(f"a table of probabilities must have shape {shape} or {flat}, not {table.shape}")
        return joint_policy(model, MixedStrategy.of([table.reshape(flat)], correlated=True))

    @classmethod
    def from_function(cls, model: FactoredMDP, function: Callable[[tuple[int, ...]], Sequence[int]]) -> "Policy":
        """Make a deterministic policy by asking a function once in every joint state.

        Parameters
        ----------
        model : FactoredMDP
            The problem.
        function : callable
            Maps a tuple with each agent's state to one action for each agent.

        Returns
        -------
        Policy
            All agents are one team in it.
        """
        require_table(model.n_states, 200 * math.prod(model.n_states))
        return cls.from_actions(model, [function(state) for state in np.ndindex(model.n_states)])

    @classmethod
    def uniform(cls, model: FactoredMDP) -> "Policy":
        """Make the policy in which each agent picks any action with equal chance.

        Parameters
        ----------
        model : FactoredMDP
            The problem.

        Returns
        -------
        Policy
            Each agent is a team of its own in it, so it suits models of any size.
        """
        strategies = model.per_kind(
            lambda agent: MixedStrategy(np.full(agent.reward.shape, 1 / agent.n_actions), correlated=False)
        )
        return independent_policy(model, strategies)

    @classmethod
    def product(cls, model: FactoredMDP, policies: Mapping[Any, "Policy"]) -> "Policy":
        """Join the teams' policies into one for the whole model.

        Parameters
        ----------
        model : FactoredMDP
            The problem.
        policies : dict
            For each team, as a tuple, a policy for `model.restrict(team)`. The teams must be a split of all the agents.

        Returns
        -------
        Policy
            Each team acts on its own states alone.

        Examples
        --------
        >>> import rcsd_envs, rcsd_planners as rp
        >>> model = rcsd_envs.make_model("corridor")
        >>> teams = [(0, 1), (2, 3), (4,)]
        >>> parts = {team: rp.optimum(model.restrict(team)).policy for team in teams}
        >>> rp.Policy.product(model, parts).teams
        ((0, 1), (2, 3), (4,))
        """
        team_of = {member: team for team in as_teams(policies, model.n_agents) for member in team}
        strategies: dict[Team, Strategy] = {}
        observed: list[Team] = []
        origins: list[Origin] = []
        for members, policy in policies.items():
            team = team_of[min(members)]
            policy.require_fit(model, team)
            strategies |= zip([_of(team, part) for part in policy.teams], policy.strategies, strict=True)
            observed += [_of(team, part) for part in policy.observed or policy.teams]
            origins += [replace(origin, members=_of(team, origin.members)) for origin in policy.origins]
        teams = tuple(sorted(strategies))
        return cls(
            teams,
            model.n_states,
            model.n_actions,
            tuple(strategies[team] for team in teams),
            observed=tuple(sorted(observed)) if any(policy.observed for policy in policies.values()) else None,
            move_costs=_common_move_costs(policies.values()),
            origins=tuple(origins),
        )

    def require_fit(self, model: FactoredMDP, team: Team | None = None) -> None:
        """Refuse a model, or a team of it, with other numbers of states or actions. Warn if it looks different."""
        members = team or tuple(range(model.n_agents))
        wanted = _of(model.n_states, members), _of(model.n_actions, members)
        if (self.n_states, self.n_actions) != wanted:
            raise RcsdError(
                f"the policy is for another model: it has states {self.n_states} and actions {self.n_actions}, "
                f"not {wanted[0]} and {wanted[1]}"
            )
        if self.origins and not self.sees_the_same_in(model.restrict(members)):
            warnings.warn(f"this policy {FROM_ANOTHER_INSTANCE}", stacklevel=3)

    def sees_the_same_in(self, model: FactoredMDP) -> bool:
        """Say whether any network behind this table would see in a model what it saw when the table was made."""
        return all(origin.looks_the_same(model.restrict(origin.members)) for origin in self.origins)

    def __repr__(self) -> str:
        return f"<Policy: teams {self.teams}>"


def require_table_of(policy: Any, use: str) -> None:
    if not isinstance(policy, Policy):
        raise RcsdError(f"{use} needs a table of actions, and this policy has none: it has memory, or sees too much")


def joint_policy(model: FactoredMDP, strategy: Strategy) -> Policy:
    """Return the policy in which all the model's agents follow one strategy."""
    return Policy((tuple(range(model.n_agents)),), model.n_states, model.n_actions, (strategy,))


def independent_policy(model: FactoredMDP, strategies: Iterable[Strategy]) -> Policy:
    """Return the policy in which each agent follows a strategy of its own."""
    return Policy(tuple((i,) for i in range(model.n_agents)), model.n_states, model.n_actions, tuple(strategies))


def pure_strategy(table: Ints, n_actions: Shape) -> PureStrategy:
    """Return the strategy for a table of shape (states, members)."""
    if table.dtype.kind not in "iu" or ((table < 0) | (table >= n_actions)).any():
        raise RcsdError(f"a policy's actions must be integers from 0 up to, but not including, {n_actions}")
    return PureStrategy.of(np.ravel_multi_index(tuple(table.T.astype(np.int64)), n_actions), n_actions)


def require_table(n_states: Shape, n_bytes: int) -> None:
    """Refuse to tabulate a policy whose states are too many."""
    size = math.prod(n_states)
    what = f"the exact policy of {len(n_states)} agents that see each other ({describe_count(size)} states)"
    require_memory(what, n_bytes, "use team observations with a smaller capacity, or rollouts")


def _common_move_costs(policies: Iterable[Policy]) -> Floats | None:
    """All robots give way by one table of costs, so that their lanes agree."""
    tables = [policy.move_costs for policy in policies if policy.move_costs is not None]
    if all(np.array_equal(table, tables[0]) for table in tables):
        return next(iter(tables), None)
    warnings.warn("the teams' move_costs differ, so on a solid floor all robots give way by their mean", stacklevel=3)
    return np.mean(tables, axis=0)


def _of(sizes: Shape, members: Iterable[int]) -> Shape:
    return tuple([sizes[i] for i in members])
