"""The paper's greedy merge."""

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled
from rcsd_envs.model.teams import Teams, teams_from_labels
from rcsd_planners.partitioning.problem import TIE, completed


def greedy(weights: Floats, capacity: int, full: bool) -> Teams:
    """The paper's greedy merge: join the two teams with the most weight between them, again and again."""
    teams = teams_from_labels(_merge(weights.copy(), capacity))
    return completed(weights, teams, capacity) if full else teams


@compiled
def _merge(gain: Floats, capacity: int) -> Ints:
    """Return each agent's team, named by its lowest member. Ties go to more links, then to the first partition."""
    n = len(gain)
    leader = np.arange(n)
    size = np.ones(n, np.int64)
    last = np.arange(n)
    # The best gain of each team with a later one. A merge that cannot happen has gain 0.
    top, stale = np.zeros(n), np.ones(n, np.bool_)
    while capacity > 1:
        highest = 0.0
        for a in range(n):
            if stale[a]:
                top[a], stale[a] = 0.0, False
                for b in range(a + 1, n):
                    top[a] = max(top[a], gain[a, b])
            highest = max(highest, top[a])
        if highest <= 0:
            break
        # Choose among the merges that tie for the highest gain.
        one = two = -1
        for a in range(n):
            for b in range(a + 1, n if top[a] > 0 and top[a] >= highest - TIE else 0):
                if gain[a, b] <= 0 or gain[a, b] < highest - TIE:
                    continue
                extra = 1 if one < 0 else size[a] * size[b] - size[one] * size[two]
                # Among merges into one team, the lowest partner sorts first. Against a later team's merge, the earlier
                # team sorts first unchanged if it would only grow at its end.
                if extra > 0 or (extra == 0 and a != one and two > last[one]):
                    one, two = a, b
        # Merge team two into team one, and update its gain with each other team.
        size[one], size[two], last[one] = size[one] + size[two], 0, max(last[one], last[two])
        for c in range(n):
            leader[c] = one if leader[c] == two else leader[c]
            stale[c] = c in (one, two) or 0 < top[c] <= max(gain[c, one], gain[c, two])
            joined = gain[one, c] + gain[two, c] if size[c] and c != one and size[c] + size[one] <= capacity else 0.0
            gain[one, c] = gain[c, one] = joined
            gain[two, c] = gain[c, two] = 0.0
            top[c] = max(top[c], joined if c < one else 0.0)
    return leader
