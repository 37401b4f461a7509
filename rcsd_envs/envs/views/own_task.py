"""The observation that a task's own `observe` gives."""

from collections.abc import Sequence

import numpy as np

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.envs.views.sight import Reach
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.seeing import UNSEEN, Sights


class TaskView:
    """The viewer's own block, the others' in rotation from it, and a one-hot of who is looking.

    A *turn* is how far on in that rotation another agent is. A turn at which nobody ever sees anything has no block.
    """

    def __init__(self, models: Sequence[FactoredMDP], radius: float | None) -> None:
        all_sights = [model.sights for model in models if model.sights is not None]
        if len(all_sights) < len(models):
            raise RcsdError("observation='task' is for a model that from_functions made with observe=")
        self._sights = sights = _joined(all_sights)
        self.reach = Reach.of(models, radius)

        n_agents = models[0].n_agents
        agents = np.arange(n_agents)
        by_turn = (agents[:, None] + agents[1:]) % n_agents
        tables_by_turn = sights.table_of[:, agents[:, None], by_turn].reshape(len(models) * n_agents, -1).T
        blocks_in = [np.unique(table) for table in sights.tables]
        used = [np.unique(np.concatenate([blocks_in[k] for k in np.unique(tables)])) for tables in tables_by_turn]
        self.turns = [turn for turn, blocks in enumerate(used) if (blocks != UNSEEN).any()]
        self._others = by_turn[:, self.turns]

        # Teams or a radius may hide any other agent, so its bounds include 0.
        shown = [sights.own_blocks[np.unique(sights.own)], *(sights.blocks[[UNSEEN, *used[k]]] for k in self.turns)]
        shown.append(np.array([np.zeros(n_agents), np.ones(n_agents)], dtype=np.float32))
        self.bounds = np.hstack([part.min(axis=0) for part in shown]), np.hstack([part.max(axis=0) for part in shown])
        self.size = len(self.bounds[0])

    def __call__(self, states: Ints, instances: Ints, labels: Ints, viewers: Ints) -> Floats:
        sights, others = self._sights, self._others[viewers]
        mine = states[:, viewers]
        own = sights.own_blocks.take(sights.own[instances[:, None], viewers, mine], axis=0)

        tables = sights.table_of[:, viewers[:, None], others].take(instances, axis=0)
        side = sights.tables.shape[1]
        blocks = sights.tables.take((tables * side + mine[..., None]) * side + states[:, others])
        blocks *= labels[others] == labels[viewers, None]
        if self.reach is not None:
            blocks *= self.reach.in_range(states, instances, viewers)[:, np.arange(len(viewers))[:, None], others]
        of_others = sights.blocks.take(blocks, axis=0).reshape(*mine.shape, others.shape[1] * sights.blocks.shape[1])

        identity = np.broadcast_to(viewers[:, None] == np.arange(len(labels)), (*mine.shape, len(labels)))
        return np.concatenate([own, of_others, identity], axis=2)


def _joined(all_sights: list[Sights]) -> Sights:
    """Return several instances' tables end to end. `own` and `table_of` get a first axis for the instance."""
    first_own, first_block, first_table = (
        offsets([len(getattr(sights, name)) for sights in all_sights]) for name in ("own_blocks", "blocks", "tables")
    )
    each = list(enumerate(all_sights))
    return Sights(
        own_blocks=np.concatenate([sights.own_blocks for _, sights in each]),
        own=np.stack([sights.own + first_own[k] for k, sights in each]),
        blocks=np.concatenate([sights.blocks for _, sights in each]),
        tables=np.concatenate([(sights.tables + first_block[k]) * (sights.tables != UNSEEN) for k, sights in each]),
        table_of=np.stack([sights.table_of + first_table[k] for k, sights in each]),
    )
