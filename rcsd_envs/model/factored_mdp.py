"""The model that environments sample from, planners solve and certificates bound.

K(x' | x, a) = product over i of K_i(x_i' | x_i, a_i)
r(x, a)      = sum over i of r_i(x_i, a_i) + sum over i != j of r_ij(x_i, a_i, x_j, a_j)
"""

import functools
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MAX_AGENTS, require_at_most
from rcsd_envs.model import audit, user_tables
from rcsd_envs.model.metrics import Metric, as_metric
from rcsd_envs.model.parts import Agent, PairTerms, ReadOnlyArrays, Scene
from rcsd_envs.model.teams import TeamsLike, as_team, as_teams, team_labels
from rcsd_envs.validation import discount, whole_number


@dataclass(frozen=True, eq=False, repr=False)
class FactoredMDP(ReadOnlyArrays):
    """An immutable, audited multi-agent MDP. Build one with `from_arrays` or `rcsd_envs.make_model`.

    `speeds` is the paper's v, `ranges` its symmetric R, and `envelopes` its ordered b.
    """

    gamma: float
    speeds: Floats
    ranges: Floats
    envelopes: Floats
    _agents: tuple[Agent, ...]
    _terms: PairTerms
    _metric: Metric
    _scene: Scene | None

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

        Shapes: kernels (S, A, S) or (S*A, S); local rewards (S, A); pair rewards (S_i, A_i, S_j, A_j) or
        (S_i*A_i, S_j*A_j); positions (S, dimensions). `metric` is "manhattan", "euclidean", "chebyshev" or a square
        table whose rows the positions index. An omitted bound is the tightest valid one; a given one is audited.
        """
        agents = user_tables.agents_from_tables(kernels, local_rewards, positions, start, names)
        terms = user_tables.terms_from_tables({} if pair_rewards is None else pair_rewards, agents)
        return assemble(agents, terms, gamma, metric, speeds, ranges, envelopes)

    @property
    def n_agents(self) -> int:
        return len(self._agents)

    @functools.cached_property
    def start(self) -> tuple[int, ...]:
        return tuple(agent.start for agent in self._agents)

    @functools.cached_property
    def n_states(self) -> tuple[int, ...]:
        """S_i for each agent."""
        return tuple(agent.n_states for agent in self._agents)

    @functools.cached_property
    def n_actions(self) -> tuple[int, ...]:
        """A_i for each agent."""
        return tuple(agent.n_actions for agent in self._agents)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(agent.name for agent in self._agents)

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of everything that values and certificates depend on."""
        tables: list[Any] = [self.gamma, self.start, self.speeds, self.ranges, self.envelopes]
        tables += [getattr(self._terms, column.name) for column in fields(self._terms)]
        tables += [] if self._metric.table is None else [self._metric.table]
        for agent in self._agents:
            kernel = agent.kernel
            tables += [kernel.indptr, kernel.indices, kernel.data, agent.reward, agent.positions, agent.by_action]
        digest = hashlib.sha256(self._metric.name.encode())
        for table in tables:
            digest.update(repr(np.shape(table)).encode() + np.asarray(table, dtype="<f8").tobytes())
        return digest.hexdigest()

    def kernel(self, i: int) -> sparse.csr_array:
        """Return K_i with shape (S_i*A_i, S_i); state s and action a are row s*A_i + a."""
        return self._agents[i].kernel.copy()

    def local_reward(self, i: int) -> Floats:
        """Return r_i with shape (S_i, A_i)."""
        return self._agents[i].reward

    def positions(self, i: int) -> Floats:
        """Return the position of each of agent i's states, with shape (S_i, dimensions)."""
        return self._agents[i].positions

    def pair_reward(self, i: int, j: int) -> sparse.csr_array:
        """Return the ordered r_ij with shape (S_i*A_i, S_j*A_j)."""
        if i != j:
            user_tables.ordered_pair((i, j), self.n_agents)
        earner, partner, terms = self._agents[i], self._agents[j], self._terms.between((i,), (j,))
        rows, columns, values = np.broadcast_arrays(
            earner.rows_of_event(terms.earner_event)[:, :, None],
            partner.rows_of_event(terms.partner_event)[:, None, :],
            terms.value[:, None, None],
        )
        shape = (earner.reward.size, partner.reward.size)
        return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    def distances(self, state: Sequence[int] | None = None) -> Floats:
        """Return D, the distances between the agents in a state; by default, the start."""
        state = self.start if state is None else as_state(state, self.n_states)
        return self._metric.pairwise(np.array([self.positions(i)[local] for i, local in enumerate(state)]))

    def cut(self, teams: TeamsLike) -> "FactoredMDP":
        """Return the model without the pair rewards that cross teams."""
        labels = team_labels(as_teams(teams, self.n_agents))
        kept = self._terms.select(labels[self._terms.earner] == labels[self._terms.partner])
        return replace(self, _terms=kept, envelopes=self.envelopes * (labels[:, None] == labels))

    def restrict(self, team: Iterable[int]) -> "FactoredMDP":
        """Return one team's own MDP, its members renumbered from 0 in increasing order."""
        members = as_team(team, self.n_agents)
        rows = np.array(members)
        return replace(
            self,
            speeds=self.speeds[rows],
            ranges=self.ranges[rows[:, None], rows],
            envelopes=self.envelopes[rows[:, None], rows],
            _agents=tuple(self._agents[member] for member in members),
            _terms=self._terms.within(members),
        )

    def with_start(self, state: Sequence[int]) -> "FactoredMDP":
        """Return the same model with another start."""
        starts = as_state(state, self.n_states)
        return replace(self, _agents=tuple(replace(a, start=s) for a, s in zip(self._agents, starts, strict=True)))

    def with_controllers(self, controllers: Sequence[Any]) -> "FactoredMDP":
        """Return the same model with a library for the waypoint planner: per agent, rows of one action per state."""
        user_tables.require_one_per_agent("controllers", controllers, self.n_agents)
        agents = []
        for index, agent in enumerate(self._agents):
            agents.append(replace(agent, controllers=user_tables.controller_table(index, controllers[index])))
            audit.audit_agent(index, agents[-1], self._metric, agent.positions.shape[1])
        return replace(self, _agents=tuple(agents))

    def __deepcopy__(self, memo: dict[int, Any]) -> "FactoredMDP":
        return self

    def __repr__(self) -> str:
        return f"<FactoredMDP: {self.n_agents} agents, up to {max(self.n_states)} states each, gamma {self.gamma:g}>"


def assemble(
    agents: Sequence[Agent],
    terms: PairTerms,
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
    for index, agent in enumerate(agents):
        audit.audit_agent(index, agent, space, agents[0].positions.shape[-1])
    return FactoredMDP(
        gamma=discount(gamma),
        speeds=audit.audited_speeds(agents, space, speeds),
        envelopes=audit.audited_envelopes(agents, terms, envelopes),
        ranges=audit.audited_ranges(agents, terms, space, ranges),
        _agents=tuple(agents),
        _terms=terms,
        _metric=space,
        _scene=scene,
    )


def require_agent_limit(n_agents: int) -> None:
    """Refuse more agents than a model may have."""
    require_at_most("agents", n_agents, MAX_AGENTS, "use fewer, or `rcsd partition`, which needs no model")


def as_state(state: Any, n_states: Sequence[int]) -> tuple[int, ...]:
    """Return a valid joint state."""
    user_tables.require_one_per_agent("a state", state, len(n_states))
    checked = tuple(whole_number("a local state", local) for local in state)
    for agent, (local, count) in enumerate(zip(checked, n_states, strict=True)):
        if local >= count:
            raise RcsdError(f"agent {agent} has no state {local}: its states are 0 to {count - 1}")
    return checked
