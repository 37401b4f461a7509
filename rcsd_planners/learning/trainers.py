"""The trainers, as a function and as planners. Their libraries are imported when a training begins."""

import importlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from rcsd_envs.envs.views.encoder import Encoder
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, TeamsLike, as_teams
from rcsd_envs.validation import whole_number, without_none
from rcsd_planners.learning.networks import Translating
from rcsd_planners.learning.process_state import leaving_no_trace
from rcsd_planners.learning.settings import DEFAULTS, TrainingSettings, set_by_task, settings_of
from rcsd_planners.learning.training import Learner
from rcsd_planners.planners.plan import Plan
from rcsd_planners.plugins.traits import Traits
from rcsd_wrappers.adapters import require_extra

_EXTRAS = {"mappo": "benchmarl", "ippo": "benchmarl", "qmix": "benchmarl", "vdn": "benchmarl", "ppo": "sb3"}
_LIBRARIES = {"benchmarl": ("torch", "torchrl", "tensordict", "benchmarl"), "sb3": ("torch", "stable-baselines3")}
_BYTES_PER_FEATURE = 100  # of one update's observations, in all the libraries' buffers


def train(
    model: FactoredMDP,
    teams: TeamsLike | None = None,
    algorithm: str = "mappo",
    *,
    seed: int = 0,
    on_checkpoint: Callable[[int, Learner], None] | None = None,
    steps: int | None = None,
    copies: int | None = None,
    epochs: int | None = None,
    minibatch: int | None = None,
    entropy: float | None = None,
    gae_lambda: float | None = None,
    random_starts: float | None = None,
    network: Sequence[int] | None = None,
    learning_rate: float | None = None,
    anneal: bool | None = None,
    reward: str | None = None,
    observation: str | None = None,
    view_radius: float | None = None,
    episode_steps: int | None = None,
    checkpoints: int | None = None,
    greedy: bool | None = None,
    joint: bool = False,
    pettingzoo: bool = False,
    **unknown: Any,
) -> Learner:
    """Train one network for all agents, each seeing its own team. It needs the extra "benchmarl" or "sb3".

    An option that is None takes the algorithm's default. The manual's guide to learners lists those. A task's own
    observation, and what a row of the card lays down, replace them.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    teams : iterable of iterables of int, optional
        By default, all agents are one team.
    algorithm : str
        "mappo", "ippo", "qmix", "vdn" or "ppo".
    seed : int
        Seeds the random draws.
    on_checkpoint : callable, optional
        Called at each checkpoint with the steps so far and a `Learner`.
    steps : int, optional
        The environment steps to train for.
    copies : int, optional
        The episodes that are collected for each update.
    epochs : int, optional
        The passes over them.
    minibatch : int, optional
        The environment steps in one gradient step.
    entropy : float, optional
        The bonus for exploring. "qmix" and "vdn" refuse it.
    gae_lambda : float, optional
        The lambda of generalized advantage estimation. "qmix" and "vdn" refuse it.
    random_starts : float, optional
        The share of episodes that begin in a uniformly drawn state.
    network : sequence of int, optional
        The widths of the hidden layers.
    learning_rate : float, optional
        The optimizer's step size at the start.
    anneal : bool, optional
        Whether that falls over the training.
    reward : str, optional
        With "cut", a team shares what it earns by itself. With "true", everyone shares everything.
    observation : str, optional
        What an agent sees, as for `rcsd_envs.parallel_env`.
    view_radius : float, optional
        How far an agent sees, as for `rcsd_envs.parallel_env`.
    episode_steps : int, optional
        The length of a training episode.
    checkpoints : int, optional
        How many times `on_checkpoint` is called.
    greedy : bool, optional
        Whether the trained policy takes its likeliest action, or draws one as in training.
    joint : bool
        For "ppo": train one network for each team, which picks all its members' actions.
    pettingzoo : bool
        For the others: collect through the PettingZoo wrappers in place of the batch. That is much slower.
    **unknown
        Any other option is refused by name.

    Returns
    -------
    Learner
        A snapshot of the network.
    """
    parts = as_teams([range(model.n_agents)] if teams is None else teams, model.n_agents)
    options = {
        "steps": steps,
        "copies": copies,
        "epochs": epochs,
        "minibatch": minibatch,
        "entropy": entropy,
        "gae_lambda": gae_lambda,
        "random_starts": random_starts,
        "network": network,
        "learning_rate": learning_rate,
        "anneal": anneal,
        "reward": reward,
        "observation": observation,
        "view_radius": view_radius,
        "episode_steps": episode_steps,
        "checkpoints": checkpoints,
        "greedy": greedy,
    }
    settings = _settings(algorithm, set_by_task(model) | without_none(options) | unknown)
    route = _route(algorithm, joint=joint, pettingzoo=pettingzoo)
    if joint:
        _require_joint_possible(settings, parts, wants_checkpoints=on_checkpoint is not None)
    trained_on = Encoder(model, settings.observation, settings.view_radius)
    require_memory(
        "this training", _training_bytes(trained_on, settings), "use fewer copies, or the observation 'local'"
    )

    def as_given(learner: Any) -> Any:
        if joint:
            return learner
        chosen = observation is not None
        return replace(learner, scores=Translating(learner.scores, trained_on, Encoder(model), chosen))

    def record(steps: int, learner: Learner) -> None:
        if on_checkpoint:
            on_checkpoint(steps, as_given(learner))

    with leaving_no_trace():
        library = importlib.import_module(f"{__package__}.with_{_EXTRAS[algorithm]}")
        seed = whole_number("seed", seed) % 2**32
        return as_given(library.train(model, parts, algorithm, settings, seed, record, **route))


class Trainer:
    """A planner that trains under the chosen teams. Its signature lists its options."""

    def __init__(self, algorithm: str, summary: str) -> None:
        self.__name__, self.__doc__ = algorithm, summary
        self.rcsd_traits = Traits(
            memory=self._memory, options_in_effect=self._options_in_effect, libraries=_LIBRARIES[_EXTRAS[algorithm]]
        )
        *inputs, _ = inspect.signature(self.__call__).parameters.values()
        keyword = inspect.Parameter.KEYWORD_ONLY
        options = [inspect.Parameter(name, keyword, default=value) for name, value in DEFAULTS[algorithm].items()]
        self.__signature__ = inspect.Signature([*inputs, *options])

    def __call__(self, model: FactoredMDP, teams: Teams, training_seed: int = 0, **options: Any) -> Plan:
        checkpoints: list[tuple[int, Any]] = []

        def record(steps: int, learner: Learner) -> None:
            checkpoints.append((steps, learner.policy(model, teams)))

        learner = train(model, teams, self.__name__, seed=training_seed, on_checkpoint=record, **options)
        policy = checkpoints[-1][1] if checkpoints else learner.policy(model, teams)
        return Plan(policy, checkpoints=tuple(checkpoints))

    def _memory(self, model: FactoredMDP, teams: Teams, options: dict[str, Any]) -> int:
        settings = _settings(self.__name__, set_by_task(model) | without_none(options))
        return _training_bytes(Encoder(model, settings.observation, settings.view_radius), settings)

    def _options_in_effect(self, options: dict[str, Any], model: FactoredMDP | None = None) -> dict[str, Any]:
        return _settings(self.__name__, (set_by_task(model) if model else {}) | without_none(options)).as_options()


mappo = Trainer(
    "mappo", "Trains with BenchMARL's MAPPO, whose critic sees the joint state. Needs the extra 'benchmarl'."
)
ippo = Trainer("ippo", "Trains with BenchMARL's independent PPO. Needs the extra 'benchmarl'.")
qmix = Trainer("qmix", "Trains with BenchMARL's QMIX. Needs the extra 'benchmarl'.")
vdn = Trainer("vdn", "Trains with BenchMARL's VDN. Needs the extra 'benchmarl'.")
ppo = Trainer("ppo", "Trains with Stable-Baselines3's PPO, one network for all agents. Needs the extra 'sb3'.")


def _settings(algorithm: str, options: dict[str, Any]) -> TrainingSettings:
    settings = settings_of(algorithm, options)
    require_extra(_EXTRAS[algorithm])
    return settings


def _route(algorithm: str, *, joint: bool, pettingzoo: bool) -> dict[str, bool]:
    """Return the one switch that the algorithm's library takes, and refuse the other."""
    if _EXTRAS[algorithm] == "sb3":
        if pettingzoo:
            raise RcsdError(f"the option 'pettingzoo' is for BenchMARL's trainers, not for {algorithm}")
        return {"joint": bool(joint)}
    if joint:
        raise RcsdError(f"the option 'joint' is for ppo, not for {algorithm}")
    return {"pettingzoo": bool(pettingzoo)}


def _training_bytes(encoder: Encoder, settings: TrainingSettings) -> int:
    return _BYTES_PER_FEATURE * settings.steps_per_update * encoder.model.n_agents * encoder.observation_size


def _require_joint_possible(settings: TrainingSettings, teams: Teams, *, wants_checkpoints: bool) -> None:
    if settings.observation in ("local", "task") or settings.view_radius is not None:
        raise RcsdError(
            "with joint=True a network sees its team's whole state, so the observation cannot be 'local' or 'task', "
            "and takes no view_radius"
        )
    if len(teams) > 1 and (settings.reward == "true" or wants_checkpoints):
        option = "on_checkpoint" if wants_checkpoints else "reward='true'"
        raise RcsdError(f"joint=True trains one team after another, each alone, so {option} needs a single team")
