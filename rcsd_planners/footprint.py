"""What a job on a model holds from its start to its end, whatever it goes on to do."""

from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP

_BYTES_PER_PAIR = 48  # distances, affinities and weights
_BYTES_PER_LINK = 60  # the rules regrouped, and what regrouping leaves behind
_BYTES_PER_STATE = 24  # an agent's values and actions alone, and its plans


@remembered
def resident_bytes(model: FactoredMDP) -> int:
    """Return the model's own bytes, and those of what is derived from it and kept."""
    derived = _BYTES_PER_PAIR * model.n_agents**2 + _BYTES_PER_LINK * len(model.rules.packed.weight)
    return model.n_bytes + derived + _BYTES_PER_STATE * sum(model.n_states)
