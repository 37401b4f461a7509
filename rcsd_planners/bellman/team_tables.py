"""A team's model laid out flat for compiled loops. Its size is the sum of the members', not their product.

The members' kernels and rewards stand end to end, with a *row* for each state and action. Pair rewards become one small
table over *profiles*: the classes of rows that those rewards cannot tell apart.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints, offsets
from rcsd_envs.compilation import compiled
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team

_MOST_KEPT_ENTRIES = 500
_CLEAR_MARGIN = 1e-6  # Far above a tie.


class TeamTables(NamedTuple):
    """Member k's state s and action a are row `first_row[k] + s * n_actions[k] + a`.

    Rows that pair rewards cannot tell apart share a `profile`, and `pair[p, q]` is r_ij + r_ji for two profiles.
    Profile 0 earns nothing.
    """

    n_states: Ints
    n_actions: Ints
    first_row: Ints
    row_start: Ints
    successor: Ints
    chance: Floats
    reward: Floats
    useful: Bools
    profile: Ints
    pair: Floats


def team_tables(model: FactoredMDP) -> TeamTables:
    """Lay out a model. Small tables are shared between callers, so copy what is to change."""
    small = sum(agent.kernel.data.size for agent in model.agents) <= _MOST_KEPT_ENTRIES
    return _kept_tables(model) if small else _lay_out(model)


def tables_of_team(model: FactoredMDP, team: Team) -> TeamTables:
    """Lay out one team's own model. A lone agent's is asked for again and again, so a small one is kept."""
    if len(team) == 1 and model.agents[team[0]].kernel.data.size <= _MOST_KEPT_ENTRIES:
        return _kept_alone(model, team)
    return team_tables(model.restrict(team))


@remembered
def _kept_alone(model: FactoredMDP, team: Team) -> TeamTables:
    return team_tables(model.restrict(team))


def _lay_out(model: FactoredMDP) -> TeamTables:
    agents = model.agents
    entries = model.rules.entries()
    n_events = model.rules.n_events
    first_event = np.arange(len(agents) + 1) * n_events
    earning = first_event[entries.earner] + entries.earner_event
    partnering = first_event[entries.partner] + entries.partner_event
    involved = np.zeros(first_event[-1], dtype=bool)
    involved[earning] = involved[partnering] = True
    profile = involved.cumsum() * involved
    n_profiles = int(np.count_nonzero(involved)) + 1
    pair = np.zeros((n_profiles, n_profiles))
    np.add.at(pair, (profile[earning], profile[partnering]), entries.value)
    return TeamTables(
        n_states=np.array(model.n_states),
        n_actions=np.array(model.n_actions),
        first_row=offsets([agent.reward.size for agent in agents]),
        row_start=offsets(np.concatenate([agent.kernel.indptr[1:] - agent.kernel.indptr[:-1] for agent in agents])),
        successor=np.concatenate([agent.kernel.indices for agent in agents], dtype=np.int64),
        chance=np.concatenate([agent.kernel.data for agent in agents]),
        reward=np.concatenate([agent.reward.ravel() for agent in agents]),
        useful=np.ones(sum(agent.reward.size for agent in agents), dtype=bool),
        profile=profile[np.concatenate([k * n_events + agent.row_events() for k, agent in enumerate(agents)])],
        pair=pair + pair.T,
    )


_kept_tables = remembered(_lay_out)


@compiled
def drop_dominated(team: TeamTables, members: Bools) -> None:
    """Clear `useful` for these members' actions that can never be the lowest best one, like walking into a wall.

    Such an action has the same transitions as another, which pays more, or as much and comes earlier. A row that
    pair rewards cannot tell from its state's first gets that one's profile.
    """
    for k in range(len(members)):
        for row in range(team.first_row[k], team.first_row[k + 1] if members[k] else 0):
            first, entry = row - (row - team.first_row[k]) % team.n_actions[k], team.row_start[row]
            for rival in range(first, first + team.n_actions[k]):
                other, length = team.row_start[rival], team.row_start[row + 1] - entry
                alike = rival != row and team.row_start[rival + 1] - other == length
                for branch in range(length if alike else 0):
                    alike &= team.successor[other + branch] == team.successor[entry + branch]
                    alike &= team.chance[other + branch] == team.chance[entry + branch]
                # The least by which the rival pays more, whatever the partners do.
                margin = team.reward[rival] - team.reward[row]
                same = rival == first
                p, q = team.profile[rival], team.profile[row]
                for partner in range(len(team.pair) if p != q and (alike or same) else 0):
                    margin += min(0.0, team.pair[p, partner] - team.pair[q, partner])
                    same &= team.pair[p, partner] == team.pair[q, partner]
                team.profile[row] = p if same else q
                if alike and (margin > _CLEAR_MARGIN or (margin >= 0 and rival < row)):
                    team.useful[row] = False


@remembered
def reward_scale(model: FactoredMDP) -> float:
    """Return a bound on |r(x, a)|."""
    return float(sum(model.per_kind(lambda agent: agent.largest_reward)) + model.envelopes.sum())
