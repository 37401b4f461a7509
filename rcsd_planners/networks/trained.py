"""Models that were trained outside rcsd, as policies to score."""

import warnings
from typing import Any, Protocol

from rcsd_envs.errors import RcsdError, first_line
from rcsd_planners.networks.functions import Network
from rcsd_planners.networks.recurrent import Recurrent
from rcsd_planners.networks.replay import actor_of, replay
from rcsd_planners.networks.sampled import SampledPolicy
from rcsd_planners.networks.tabulating import as_policy
from rcsd_planners.policies.policy import Policy
from rcsd_planners.runtime.random_state import keeping_random_state
from rcsd_wrappers.stacks import NoSimulationError, Stack
from rcsd_wrappers.views import View

_WAY_OUT = "call the network in a function of your own: for observation_policy, or for Recurrent if it has memory"
_READS_MORE = f"it reads more than its observations, such as a mask of actions, so {_WAY_OUT}"


class Trained(Protocol):
    """What we need of a library's trained model."""

    def training_env(self) -> Any:
        """Return its own stack of wrappers, or None."""

    def act(self, stack: Stack) -> Any:
        """Answer what that stack shows, as the library itself would."""

    def view_in(self, given: View, training: View | None) -> View:
        """Return what the network is to see in an environment. Refuse one that shows it something else."""

    def network(self, view: View, env: Any) -> Network | Recurrent:
        """Return a snapshot of the network, as a function of observations alone."""


def trained_policy(trained: Any, env: Any = None, *, greedy: bool = True) -> Policy | SampledPolicy | Recurrent:
    """Return the policy of a trained BenchMARL experiment or Stable-Baselines3 model, for `scoreboard`.

    It is a snapshot, and sees what it saw in training, normalized as it was then. It is refused if it acts otherwise
    than the model in a replay through the model's own wrappers. A warning names whatever had to be assumed.

    Parameters
    ----------
    trained : Experiment or BaseAlgorithm
        Trained on one of our environments or adapters.
    env : environment, optional
        For a model that was loaded without one, or to score it in another with the same observations and teams. A model
        that was trained on several instances needs the one to be scored.
    greedy : bool
        Take the likeliest action. If false, sample as in training.

    Returns
    -------
    Policy, SampledPolicy or Recurrent
        A `Recurrent` if the network has memory, and a `SampledPolicy` if its table would be too large.

    Raises
    ------
    RcsdError
        If the replay differs. The message says where.
    """
    with keeping_random_state():
        try:
            return _replayed(_in_its_library(trained, greedy), env)
        except (RcsdError, MemoryError, Warning):
            raise
        except Exception as error:
            cause = f"the network cannot be run on this environment's observations alone ({first_line(error)})"
            raise RcsdError(f"{cause}; {_WAY_OUT}") from error


def is_trained_model(given: Any) -> bool:
    return _is_experiment(given) or hasattr(given, "get_vec_normalize_env")


def _is_experiment(given: Any) -> bool:
    return hasattr(given, "model_config") and hasattr(given, "task")


def _in_its_library(trained: Any, greedy: bool) -> Trained:
    if _is_experiment(trained):
        from rcsd_planners.networks.from_benchmarl import TrainedExperiment

        return TrainedExperiment(trained, greedy)
    if hasattr(trained, "get_vec_normalize_env"):
        from rcsd_planners.networks.from_sb3 import TrainedAlgorithm

        return TrainedAlgorithm(trained, greedy)
    raise RcsdError(
        f"expected a BenchMARL Experiment or a Stable-Baselines3 model, not {type(trained).__name__}; "
        "give any other network to observation_policy or Recurrent"
    )


def _replayed(trained: Trained, env: Any) -> Policy | SampledPolicy | Recurrent:
    try:
        training = Stack(trained.training_env(), any_instance=env is not None)
    except NoSimulationError:
        training = None
    stack = training if env is None else Stack(env)
    if stack is None:
        raise RcsdError(
            "this model was loaded without its environment, or keeps it in other processes; "
            "give one like that in which it was trained, with the same wrappers"
        )
    view = trained.view_in(stack.view, None if training is None else training.view)
    network = trained.network(view, env)
    policy = network if isinstance(network, Recurrent) else as_policy(network, view)
    scored = network if isinstance(policy, SampledPolicy) else policy
    if env is None:
        replay(stack, trained.act, actor_of(scored, view), _READS_MORE)
        return policy

    if training is not None:
        as_trained = actor_of(trained.network(training.view, None), training.view)
        replay(training, trained.act, as_trained, _READS_MORE, actions_may_change=True)
        if training.changed_actions:
            warnings.warn(f"in training, {training.changed_actions}; the network is scored without it", stacklevel=3)
    replay(stack, actor_of(network, view), actor_of(scored, view), _READS_MORE)
    return policy
