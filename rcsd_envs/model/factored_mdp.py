"""The model that environments sample from, planners solve and certificates bound.

K(x' | x, a) = product over i of K_i(x_i' | x_i, a_i)
r(x, a)      = sum over i of r_i(x_i, a_i) + sum over i != j of r_ij(x_i, a_i, x_j, a_j)
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MAX_AGENTS, require_at_most
from rcsd_envs.memo import derived, remembered
from rcsd_envs.model import audit, fingerprints
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.from_users import user_tables
from rcsd_envs.model.from_users.functions import Problem
from rcsd_envs.model.kinds import first_of_each_kind, with_shared_parts
from rcsd_envs.model.measuring import shapes_of
from rcsd_envs.model.metrics import Metric, as_metric
from rcsd_envs.model.rules import PairRules
from rcsd_envs.model.scenes import ReadOnlyArrays, Scene
from rcsd_envs.model.seeing import NO_SETUP, Setup, Sights
from rcsd_envs.model.shapes import Shapes
from rcsd_envs.model.states import as_state
from rcsd_envs.model.teams import Team, Teams, TeamsLike, as_team, as_teams, connected_groups, team_labels
from rcsd_envs.validation import discount

Derived = TypeVar("Derived")
_FEW_AGENTS = 8  # A model of so few remembers its teams' own, since sweeps ask for them again and again.


@dataclass(frozen=True, eq=False, repr=False)
class FactoredMDP(ReadOnlyArrays):
    """A transition-independent multi-agent MDP with pairwise rewards. It is immutable.

    Each agent moves by its own transition kernel. A step pays each agent a local reward, and a pair reward for each
    other agent. Build a model with `rcsd_envs.make_model`, `from_functions` or `from_arrays`. Members that the manual
    does not list serve rcsd's own algorithms, and may change.

    Attributes
    ----------
    n_agents : int
        Agents are numbered from 0.
    gamma : float
        The discount.
    start : tuple of int
        Each agent's first state.
    n_states, n_actions : tuple of int
        The sizes of each agent's own MDP.
    names : tuple of str
        The agents' names, from a task file or else "agent_0" and so on.
    speeds : array, (agents,)
        The paper's v: no step of an agent covers more.
    ranges : array, (agents, agents)
        The paper's R: farther apart than this, two agents earn nothing from each other.
    envelopes : array, (agents, agents)
        The paper's b: the most that i gains or loses from j in a step.
    components : tuple of tuples of int
        The independent groups: no pair reward joins two of them. They are sorted as teams are.
    fingerprint : str
        A hash of everything that values and bounds depend on.

    Examples
    --------
    >>> import rcsd_envs
    >>> model = rcsd_envs.make_model("corridor")
    >>> model.n_states, model.kernel(0).shape
    ((7, 7, 7, 7, 7), (21, 7))
    """

    gamma: float
    speeds: Floats
    ranges: Floats
    envelopes: Floats
    agents: tuple[Agent, ...]
    rules: PairRules
    metric: Metric
    scene: Scene | None
    state_names: tuple[str, ...] = ()
    sights: Sights | None = None
    setup: Setup = NO_SETUP

    @classmethod
    def from_functions(
        cls,
        states: Iterable[Hashable],
        actions: Iterable[Hashable],
        transition: Callable[[int, Any, Any], Mapping[Any, float]],
        reward: Callable[[int, Any, Any], float] | None = None,
        pair_reward: Callable[..., float] | None = None,
        *,
        start: Iterable[Hashable],
        gamma: float,
        position: Callable[[Any], Any] | None = None,
        names: Sequence[str] | None = None,
        observe: Callable[[int, int, Any, Any], Any] | None = None,
    ) -> "FactoredMDP":
        """Build a model from a few functions over your own states and actions. Agents are numbered from 0.

        Parameters
        ----------
        states, actions : list
            Any hashable values, the same for all agents. Environments and policies number them in this order.
        transition : callable
            `transition(agent, state, action)` returns a dict from the next states to their chances. It must not
            draw the outcome itself.
        reward : callable, optional
            `reward(agent, state, action)` returns what the agent earns by itself.
        pair_reward : callable, optional
            `pair_reward(agent, other, state, others_state)` returns what the first agent earns from the other. It may
            take `action, others_action` after those.
        start : list
            Each agent's first state. There are as many agents.
        gamma : float
            The discount.
        position : callable, optional
            `position(state)` returns coordinates, for Manhattan distances and the observation "coordinates". By
            default, up to 500 states are as far apart as the fewest moves between them, and more are not apart at all.
        names : sequence of str, optional
            For messages and pictures.
        observe : callable, optional
            `observe(agent, other, state, others_state)` returns the numbers that the first agent sees of the other, or
            None if it sees nothing. The other may be the agent itself. They become the task's usual observation.

        Returns
        -------
        FactoredMDP
            The checked model, with the tightest speeds, ranges and envelopes.

        Examples
        --------
        >>> import rcsd_envs
        >>> model = rcsd_envs.FactoredMDP.from_functions(
        ...     states=["home", "park"],
        ...     actions=["home", "park"],
        ...     transition=lambda agent, state, action: {action: 1.0},
        ...     pair_reward=lambda agent, other, state, others_state: state == others_state == "park",
        ...     start=["home", "park"],
        ...     gamma=0.9,
        ... )
        >>> model.start, model.envelopes.tolist()
        ((0, 1), [[0.0, 1.0], [1.0, 0.0]])
        """
        discount(gamma)  # A refusal should come before the calls.
        problem = Problem(
            states,
            actions,
            start,
            transition=transition,
            reward=reward,
            pair_reward=pair_reward,
            position=position,
            observe=observe,
        )
        require_agent_limit(problem.n_agents)
        rules = problem.rules()
        agents, distances = problem.agents(names)
        model = assemble(agents, rules, gamma, "manhattan" if distances is None else distances)
        sights = problem.sights()
        problem.check_steady()
        return replace(model, state_names=problem.state_names, sights=sights)

    @classmethod
    def from_arrays(
        cls,
        kernels: Sequence[Any],
        local_rewards: Sequence[Any],
        pair_rewards: Mapping[tuple[int, int], Any] | None = None,
        *,
        positions: Sequence[Any],
        start: Sequence[int],
        gamma: float,
        metric: Any = "manhattan",
        speeds: Any = None,
        ranges: Any = None,
        envelopes: Any = None,
        names: Sequence[str] | None = None,
    ) -> "FactoredMDP":
        """Build a model from tables, dense or sparse.

        If `speeds`, `ranges` or `envelopes` is omitted, the tightest valid one is worked out. One that is given is
        checked against the tables, since a bound that is too small would void every certificate.

        Parameters
        ----------
        kernels : sequence of arrays
            Each agent's transition probabilities, (S, A, S), or sparse (S*A, S).
        local_rewards : sequence of arrays
            Each agent's own rewards, (S, A).
        pair_rewards : dict, optional
            For (i, j), what i earns from j: (S_i, A_i, S_j, A_j), or sparse (S_i*A_i, S_j*A_j).
        positions : sequence of arrays
            Where each agent is in each of its states, (S, dimensions).
        start : sequence of int
            Each agent's first state.
        gamma : float
            The discount.
        metric : str or array
            "manhattan", "euclidean", "chebyshev", or a square table whose rows the positions index.
        speeds : array, optional
            The farthest that each agent moves in a step.
        ranges : array, optional
            The farthest apart that each pair is paid.
        envelopes : array, optional
            The largest size of each ordered pair's reward.
        names : sequence of str, optional
            For messages and routes.

        Returns
        -------
        FactoredMDP
            The checked model.

        Examples
        --------
        >>> import numpy as np, rcsd_envs
        >>> walk = np.eye(3)[[[0, 1], [1, 2], [2, 2]]]  # On three cells, stay or step right.
        >>> meet = np.zeros((3, 2, 3, 2))
        >>> meet[2, :, 2, :] = 1  # The first agent earns 1 while both are on the last cell.
        >>> model = rcsd_envs.FactoredMDP.from_arrays(
        ...     [walk] * 2, [np.zeros((3, 2))] * 2, {(0, 1): meet}, positions=[[0, 1, 2]] * 2, start=(0, 2), gamma=0.9
        ... )
        >>> model.envelopes.tolist()
        [[0.0, 1.0], [0.0, 0.0]]
        """
        agents = user_tables.agents_from_tables(kernels, local_rewards, positions, start, names)
        rules = user_tables.rules_from_tables({} if pair_rewards is None else pair_rewards, agents)
        return assemble(agents, rules, gamma, metric, speeds, ranges, envelopes)

    @property
    def n_agents(self) -> int:
        return len(self.agents)

    @derived
    def start(self) -> tuple[int, ...]:
        return tuple(agent.start for agent in self.agents)

    @derived
    def n_states(self) -> tuple[int, ...]:
        """S_i for each agent."""
        return tuple(agent.n_states for agent in self.agents)

    @derived
    def n_actions(self) -> tuple[int, ...]:
        """A_i for each agent."""
        return tuple(agent.n_actions for agent in self.agents)

    @property
    def hides_state(self) -> bool:
        """Whether the task itself shows an agent less than its teammates' states."""
        return self.sights is not None or self.setup.view_radius is not None or not self.setup.sees_others

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(agent.name for agent in self.agents)

    @derived
    def kinds(self) -> Ints:
        """For each agent, its place in `distinct`."""
        return np.unique(first_of_each_kind(self.agents), return_inverse=True)[1]

    @derived
    def distinct(self) -> tuple[Agent, ...]:
        """The first agent of each kind."""
        return tuple(self.agents[first] for first in np.unique(self.kinds, return_index=True)[1])

    @derived
    def has_errands(self) -> Bools:
        """For each agent, whether it runs errands."""
        return np.array([agent.has_errands for agent in self.agents])

    @derived
    def has_orders(self) -> Bools:
        """For each agent, whether its errands are among zones."""
        return np.array([agent.has_orders for agent in self.agents])

    @derived
    def components(self) -> Teams:
        links = self.rules.packed
        can_pay = self.envelopes[links.earner, links.partner] > 0
        return connected_groups(self.n_agents, links.earner[can_pay], links.partner[can_pay])

    def split(self, teams: Iterable[Team]) -> Teams:
        """Return the independent groups inside some teams, once the rewards from outside each team are left out."""
        groups: list[Team] = []
        for team in teams:
            inside = self.restrict(team).components if len(team) > 1 else ((0,),)
            groups += [tuple([team[k] for k in group]) for group in inside]
        return tuple(sorted(groups))

    def per_kind(self, derive: Callable[[Agent], Derived]) -> list[Derived]:
        """Return for each agent something that depends on its tables alone, worked out once for its kind."""
        by_kind = [derive(agent) for agent in self.distinct]
        return [by_kind[kind] for kind in self.kinds]

    @derived
    def fingerprint(self) -> str:
        """A hash of everything that values and certificates depend on. It reads every row of every kernel."""
        of_mdp = fingerprints.fingerprint(self.agents, self.rules, self.metric, self._numbers)
        return fingerprints.with_seeing(of_mdp, self.sights, self.setup)

    @derived
    def checksum(self) -> str:
        """A hash of the model's parts as they are held, which is quick on any floor."""
        of_mdp = fingerprints.checksum(self.agents, self.rules, self.metric, self._numbers)
        return fingerprints.with_seeing(of_mdp, self.sights, self.setup)

    @property
    def _numbers(self) -> tuple[Any, ...]:
        return self.gamma, self.start, self.speeds, self.ranges, self.envelopes

    @derived
    def shapes(self) -> Shapes:
        return shapes_of(self)

    def kernel(self, i: int) -> sparse.csr_array:
        """Return one agent's transition probabilities.

        Parameters
        ----------
        i : int
            The agent.

        Returns
        -------
        scipy.sparse.csr_array, (S*A, S)
            For the agent's S states and A actions. Row s*A + a holds the chance of each next state after action a in
            state s.

        Raises
        ------
        TooLargeError
            If it would not fit in memory. An agent with goals has a state for each goal and cell, and its kernel is
            made only when it is asked for.
        """
        return self.agents[i].kernel.copy()

    def local_reward(self, i: int) -> Floats:
        """Return what one agent earns by itself, the paper's r_i.

        Parameters
        ----------
        i : int
            The agent.

        Returns
        -------
        array, (S, A)
            The reward for each of its states and actions.
        """
        return self.agents[i].reward

    def positions(self, i: int) -> Floats:
        """Return where one agent is in each of its states.

        Parameters
        ----------
        i : int
            The agent.

        Returns
        -------
        array, (S, dimensions)
            On a grid, each row is a cell's [x, y].
        """
        return self.agents[i].positions

    def pair_reward(self, i: int, j: int) -> sparse.csr_array:
        """Return what one agent earns from another, the paper's r_ij. It need not equal r_ji.

        Parameters
        ----------
        i : int
            The agent that is paid.
        j : int
            The other agent.

        Returns
        -------
        scipy.sparse.csr_array, (S_i*A_i, S_j*A_j)
            Its rows are i's states and actions, numbered as in `kernel`, and its columns are j's.
        """
        if i != j:
            user_tables.ordered_pair((i, j), self.n_agents)
        earner, partner = (self.agents[k].event_matrix(self.rules.n_events) for k in (i, j))
        return (earner @ self.rules.table(i % self.n_agents, j % self.n_agents) @ partner.T).tocsr().sorted_indices()

    def distances(self, state: Sequence[int] | None = None) -> Floats:
        """Return the distances between the agents in a state, the paper's D.

        Parameters
        ----------
        state : sequence of int, optional
            One state for each agent. By default, the model's start.

        Returns
        -------
        array, (agents, agents)
            In the model's own metric.
        """
        state = self.start if state is None else as_state(state, self.n_states)
        return self.metric.pairwise(np.array([agent.position(k) for agent, k in zip(self.agents, state, strict=True)]))

    def cut(self, teams: TeamsLike) -> "FactoredMDP":
        """Return the model without the pair rewards that cross teams.

        Parameters
        ----------
        teams : iterable of iterables of int
            A split of all the agents, such as [[0, 1], [2]].

        Returns
        -------
        FactoredMDP
            It has the same agents and dynamics. In it, no team's choices matter to another.

        Examples
        --------
        >>> import rcsd_envs
        >>> model = rcsd_envs.make_model("corridor")
        >>> model.cut([[0, 1], [2, 3], [4]]).pair_reward(1, 2).nnz
        0
        """
        labels = team_labels(as_teams(teams, self.n_agents))
        return replace(self, rules=self.rules.cut(labels), envelopes=self.envelopes * (labels[:, None] == labels))

    def restrict(self, team: Iterable[int]) -> "FactoredMDP":
        """Return one team's own MDP: its members, and the rewards among them.

        Parameters
        ----------
        team : iterable of int
            The members.

        Returns
        -------
        FactoredMDP
            The members are renumbered from 0, in increasing order.

        Examples
        --------
        >>> import rcsd_envs
        >>> model = rcsd_envs.make_model("corridor")
        >>> model.restrict([1, 4]).n_states
        (7, 7)
        """
        members = as_team(team, self.n_agents)
        if len(members) == self.n_agents:
            return self
        known = _known_teams(self) if self.n_agents <= _FEW_AGENTS else {}
        if members in known:
            return known[members]
        rows = np.array(members)
        known[members] = FactoredMDP(
            gamma=self.gamma,
            speeds=self.speeds[rows],
            ranges=self.ranges[rows[:, None], rows],
            envelopes=self.envelopes[rows[:, None], rows],
            agents=tuple([self.agents[member] for member in members]),
            rules=self.rules.within(members),
            metric=self.metric,
            scene=self.scene,
            state_names=self.state_names,
            sights=self.sights and self.sights.among(rows),
            setup=self.setup,
        )
        return known[members]

    def with_start(self, state: Sequence[int]) -> "FactoredMDP":
        """Return the same model with another start.

        Parameters
        ----------
        state : sequence of int
            One state for each agent.

        Returns
        -------
        FactoredMDP
            Values, distances and certificates are then taken from there.
        """
        starts = as_state(state, self.n_states)
        return replace(self, agents=tuple(replace(a, start=s) for a, s in zip(self.agents, starts, strict=True)))

    def with_controllers(self, controllers: Sequence[Any]) -> "FactoredMDP":
        """Return the same model with a library of your own for the planner "waypoint".

        A controller is a fixed way for one agent to act. That planner picks one for each agent.

        Parameters
        ----------
        controllers : sequence of arrays
            For each agent, a table (controllers, S) of the action that each controller takes in each state.

        Returns
        -------
        FactoredMDP
            Its dynamics and rewards are unchanged.
        """
        user_tables.require_one_per_agent("controllers", controllers, self.n_agents)
        agents = []
        for index, agent in enumerate(self.agents):
            agents.append(replace(agent, controllers=user_tables.controller_table(index, controllers[index])))
            audit.audit_agent(index, agents[-1], self.metric, agent.moves.positions.shape[1])
        return replace(self, agents=tuple(agents))

    def with_rewards(self, rules: PairRules, local: Iterable[float] | None = None) -> "FactoredMDP":
        """Return the model with pair rules that its bounds still cover, and each local reward times a factor."""
        if local is None:
            return replace(self, rules=rules)
        agents = (
            agent.with_tables(reward=factor * agent.reward) for agent, factor in zip(self.agents, local, strict=True)
        )
        return replace(self, agents=tuple(agents), rules=rules)

    def __deepcopy__(self, memo: dict[int, Any]) -> "FactoredMDP":
        return self

    def __repr__(self) -> str:
        return f"<FactoredMDP: {self.n_agents} agents, up to {max(self.n_states)} states each, gamma {self.gamma:g}>"


@remembered
def _known_teams(model: FactoredMDP) -> dict[Team, FactoredMDP]:
    return {}


def assemble(
    agents: Sequence[Agent],
    rules: PairRules,
    gamma: float,
    metric: Any,
    speeds: Any = None,
    ranges: Any = None,
    envelopes: Any = None,
    scene: Scene | None = None,
) -> FactoredMDP:
    """Audit the parts and make them a model. Every new model passes through here."""
    if not agents:
        raise RcsdError("a model needs at least one agent")
    require_agent_limit(len(agents))
    if len({agent.name for agent in agents}) < len(agents):
        raise RcsdError("the agents' names must differ")
    space = as_metric(metric)
    agents = with_shared_parts(agents)
    for index, first in enumerate(first_of_each_kind(agents)):
        audit.audit_start(index, agents[index])
        if index == first:
            audit.audit_agent(index, agents[index], space, agents[0].moves.positions.shape[-1])
    ranges, envelopes = audit.audited_pair_bounds(agents, rules, space, ranges, envelopes)
    return FactoredMDP(
        gamma=discount(gamma),
        speeds=audit.audited_speeds(agents, space, speeds),
        envelopes=envelopes,
        ranges=ranges,
        agents=tuple(agents),
        rules=rules,
        metric=space,
        scene=scene,
    )


def require_agent_limit(n_agents: int) -> None:
    """Refuse more agents than a model may have."""
    require_at_most("agents", n_agents, MAX_AGENTS, "use fewer, or `rcsd partition`, which needs no model")
