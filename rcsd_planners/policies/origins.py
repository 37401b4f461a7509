"""What a network saw when it was tabulated. On another instance it may see something else, and then act otherwise."""

from dataclasses import dataclass

import numpy as np

from rcsd_envs.envs.views.encoder import Encoder
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, is_within, teams_from_labels

BATCH_FLOATS = 4_000_000


@dataclass(frozen=True, eq=False)
class Origin:
    """The `members` of a policy were the agents of `model`, and had observations of this kind."""

    members: Team
    model: FactoredMDP
    observation: str
    view_radius: float | None

    def looks_the_same(self, other: FactoredMDP) -> bool:
        """Say whether the members would see in each state of another model, of the same sizes, what they saw."""
        model = self.model
        tables = [(tuple(map(id, agent.parts)) for agent in each.agents) for each in (model, other)]
        is_alike = model.scene is other.scene and all(map(tuple.__eq__, *tables))
        may_part = self.view_radius is not None or self.observation in ("local", "task")
        if is_alike and (model is other or not may_part):
            return True
        try:
            then, now = (Encoder(each, self.observation, self.view_radius) for each in (model, other))
        except RcsdError:
            return False
        # A table leaves out those who never see each other, and from another start they may.
        if not is_within(teams_from_labels(now.groups()), teams_from_labels(then.groups())):
            return False
        if is_alike and model.sights is other.sights:
            return True
        rng = np.random.default_rng(0)
        batch = max(1, BATCH_FLOATS // then.observation_size)
        # One agent of each kind goes through all its states, among the others in random ones.
        for agent in np.unique(np.column_stack([model.kinds, other.kinds]), axis=0, return_index=True)[1].tolist():
            for first in range(0, model.n_states[agent], batch):
                local = np.arange(first, min(first + batch, model.n_states[agent]))
                states = rng.integers(model.n_states, size=(len(local), model.n_agents))
                states[:, agent] = local
                viewer = slice(agent, agent + 1)
                if not np.array_equal(then.observations(states, None, viewer), now.observations(states, None, viewer)):
                    return False
        return True
