"""What the parallel, joint and batched environments share: copies of one model, a step count, and a view."""

import enum
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.envs.instances import Instances
from rcsd_envs.envs.solid_floors import solid_floor
from rcsd_envs.envs.starts import draw_starts
from rcsd_envs.envs.views.encoder import Encoder
from rcsd_envs.errors import RcsdError, unknown_name, warn_of_no_effect
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.states import as_state, as_states
from rcsd_envs.model.teams import TeamsLike, as_teams, team_labels
from rcsd_envs.tasks.catalog import Task, check_parameters, generator_of
from rcsd_envs.validation import real_number, whole_number

if TYPE_CHECKING:
    from rcsd_envs.envs.dynamics import Dynamics

RENDER_MODES = ["ansi", "rgb_array", "human"]
RENDER_FPS = 4


class Usual(enum.Enum):
    """The default of an option for which None has a meaning of its own: what the task says."""

    USUAL = "usual"

    def __repr__(self) -> str:
        return self.value


USUAL = Usual.USUAL
REWARDS = ("cut", "true")


def step_limit(name: str, steps: int | None) -> int | None:
    return None if steps is None else whole_number(name, steps, 1)


class Asked(NamedTuple):
    """What a reset is told: which of the instances each copy runs, and from what state."""

    instances: Ints | None = None
    state: Any = None


_NOTHING = Asked()


class Simulation:
    """The live state of one or more copies of a task. Rewards are cut along `labels`, and sight along `seeing_labels`.

    Each copy runs the one of the `instances` that was `drawn` for it. On a solid `floor`, `blocked` says whose move the
    last step cancelled.
    """

    def __init__(
        self,
        task: Task,
        copies: int,
        /,
        *,
        instance_seed: int = 0,
        instance_seeds: Any = None,
        random_starts: float | None = None,
        max_cycles: int | Usual | None = USUAL,
        observation: str | None = None,
        view_radius: float | None = None,
        render_mode: str | None = None,
        teams: TeamsLike | None = None,
        solid: bool = False,
        record_regret: bool = False,
        **parameters: Any,
    ) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise RcsdError(unknown_name("render_mode", render_mode, RENDER_MODES))
        # A task may have a parameter of this name, so it is ours only with one of our values.
        reward = parameters.pop("reward") if _names_a_reward(parameters.get("reward"), task) else "cut"
        if reward not in (*REWARDS, True):
            raise RcsdError(unknown_name("reward", reward, REWARDS))
        self.render_mode = render_mode
        options = [*(Simulation.__init__.__kwdefaults__ or ()), "memory_limit", "per_agent"]
        check_parameters(task, generator_of(task), parameters, options)
        self.instances = Instances.of(task, instance_seed, instance_seeds, parameters)
        models = self.instances.models
        self.n_agents, self.n_actions, self.gamma = models[0].n_agents, models[0].n_actions, models[0].gamma
        setup = models[0].setup
        self.max_cycles = setup.max_cycles if isinstance(max_cycles, Usual) else step_limit("max_cycles", max_cycles)
        self.random_starts = setup.random_starts
        if random_starts is not None:
            self.random_starts = real_number("random_starts", random_starts, 0, 1)
        self._shares_reward = setup.shares_reward
        self.seeing_teams = None if teams is None else as_teams(teams, self.n_agents)
        self.teams = self.seeing_teams if reward == "cut" else None
        self.cut_models = models if self.teams is None else tuple(model.cut(self.teams) for model in models)
        self.labels = team_labels(self.teams or (tuple(range(self.n_agents)),))
        self.seeing_labels = team_labels(self.seeing_teams or (tuple(range(self.n_agents)),))
        self._seeing = observation, view_radius
        for name, switch in (("solid", solid), ("record_regret", record_regret)):
            if switch not in (True, False):
                raise RcsdError(f"{name} must be true or false, not {switch!r}")
        if solid and record_regret:
            raise RcsdError(
                "record_regret needs the optimum, and none is known where robots block each other; leave solid off, "
                "or compare the run with its bound in rcsd_planners.simulate"
            )
        self._floors = [solid_floor(model) for model in models] if solid else []
        self.floor = self._floors[0] if solid else None
        self.meter = None
        if record_regret:
            from rcsd_envs.envs.regret import RegretMeter

            if len(models) > 1:
                _ = self.encoder  # It refuses unlike instances, which should come before they are all solved.
            self.meter = RegretMeter(models, is_batch=copies > 1)
        self.regret: Floats = np.zeros(copies)
        self.episode_regret: Floats = np.zeros(copies)
        self.blocked = np.zeros((copies, self.n_agents), dtype=bool)
        self.copies = copies
        self.drawn: Ints = np.zeros(copies, dtype=np.int64)
        self.states: Ints = np.empty((0, self.n_agents), dtype=np.int64)
        self.step_count = 0
        self.running = False
        self._n_actions = np.array(self.n_actions)
        self.last_step: tuple[Any, ...] | None = None  # its states, actions, rewards, and rewards that were cut

    @property
    def model(self) -> FactoredMDP:
        """The one model that all the copies run now, as it is cut."""
        return self.cut_models[self._only_instance()]

    @property
    def uncut_model(self) -> FactoredMDP:
        return self.instances.models[self._only_instance()]

    @functools.cached_property
    def encoder(self) -> Encoder:
        """It is made on first use, since a plan is driven without one."""
        return self.instances.encoder(*self._seeing)

    @functools.cached_property
    def _dynamics(self) -> "Dynamics":
        from rcsd_envs.envs.dynamics import dynamics_of

        return dynamics_of(self.instances.models)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_dynamics"}

    def _only_instance(self) -> int:
        if len(self.instances.models) > 1 and self.copies > 1:
            raise RcsdError("this batch runs several instances, so it has no one model; `models` has each copy's")
        if len(self.instances.models) > 1 and not len(self.states):
            raise RcsdError("this environment draws an instance at each reset, so it has no model until then")
        return int(self.drawn[0])

    def observations(self, labels: Ints | None) -> Floats:
        """Return what each agent sees now, (copies, agents, size)."""
        self.require_begun()
        return self.encoder.observations(self.states, labels, instances=self.drawn)

    def state_features(self) -> Floats:
        self.require_begun()
        return self.encoder.states(self.states, self.drawn)

    def asked_for(self, options: Mapping[str, Any] | None) -> Asked:
        """Check a reset's options. Each may be one for all the copies, or an array with one for each."""
        options = options or {}
        for name in options.keys() - {"state", "instance_seed", "reset_mask", "options"}:  # PettingZoo tests the last.
            warn_of_no_effect(f"the reset option {name!r}", "only 'state' and 'instance_seed' are read")
        seeds, state = options.get("instance_seed"), options.get("state")
        instances = None
        if seeds is not None:
            seeds = seeds if self._is_for_each(seeds, ndim=1) else [seeds]
            instances = np.resize([self.instances.place_of(seed) for seed in seeds], self.copies)
        if state is None:
            return Asked(instances)
        is_for_each = self._is_for_each(state, ndim=2)
        everywhere = [(instance, slice(None)) for instance in range(len(self.instances.models))]
        for instance, copies in everywhere if instances is None else _by_instance(instances):
            n_states = self.instances.models[instance].n_states
            checked = as_states(state[copies], n_states) if is_for_each else (state := as_state(state, n_states))
            if self._floors:
                self._floors[instance].require_distinct(checked)
        return Asked(instances, state)

    def _is_for_each(self, option: Any, ndim: int) -> bool:
        return isinstance(option, np.ndarray) and option.ndim == ndim and len(option) == self.copies

    def begin(self, generators: Sequence[np.random.Generator], asked: Asked = _NOTHING) -> None:
        """Draw each copy's instance and start, unless they are asked for. Give one generator, or one for each copy."""
        count = self.copies // len(generators)
        if asked.instances is None:
            self.drawn = np.concatenate([self.instances.draw(count, rng) for rng in generators])
        else:
            self.drawn = asked.instances
        if asked.state is not None:
            self.restart(asked.state)
            return
        states = self.instances.starts[self.drawn]
        for first, rng in zip(range(0, self.copies, count), generators if self.random_starts else (), strict=False):
            for instance, copies in _by_instance(self.drawn[first : first + count]):
                model, solid = self.instances.models[instance], self.floor is not None
                states[first + copies] = draw_starts(model, len(copies), self.random_starts, rng, solid=solid)
        self.restart(states)

    def restart(self, state: Any) -> None:
        self.states = np.full((self.copies, self.n_agents), state, dtype=np.int64)
        self.step_count = 0
        self.running = True
        self.last_step = None
        self.blocked = np.zeros_like(self.blocked)
        self.regret, self.episode_regret = np.zeros((2, self.copies))

    def checked_actions(self, actions: Any, shape: tuple[int, ...]) -> Ints:
        """Return an array of actions as (copies, agents), if all lie in their spaces."""
        array = np.asarray(actions)
        if array.shape != shape or array.dtype.kind not in "iu":
            raise RcsdError(f"actions must be integers of shape {shape}, not {array.dtype} of shape {array.shape}")
        array = np.array(array, dtype=np.int64, order="C").reshape(self.copies, -1)
        if (outside := (array < 0) | (array >= self._n_actions)).any():
            copy, agent = np.argwhere(outside)[0]
            raise self.bad_action(agent, int(array[copy, agent]))
        return array

    def bad_action(self, agent: int, action: object) -> RcsdError:
        return RcsdError(f"agent_{agent} has no action {action!r}: its actions are 0 to {self._n_actions[agent] - 1}")

    def require_running(self) -> None:
        if not self.running:
            raise RcsdError("the episode has ended or not begun; call reset() before step()")

    def require_begun(self) -> None:
        if not len(self.states):
            raise RcsdError("there is no state yet; call reset() first")

    def advance(self, actions: Ints, draws: Floats) -> tuple[Floats, Floats]:
        """Step by a uniform draw per copy and agent. Return each agent's reward, and what the cut removed from it."""
        before = self.states
        self.states, rewards, removed = self._dynamics.step(self.drawn, before, actions, self.labels, draws)
        if self.floor is not None:
            self.blocked = self._block(before, actions, rewards)
        if self._shares_reward:
            rewards[:] = rewards.mean(axis=1, keepdims=True)
        if self.meter is not None:
            earned = np.einsum("ij->i", rewards + removed)
            self.regret = self.meter.regrets(self.drawn, before, actions, earned)
            self.episode_regret = self.episode_regret + self.gamma**self.step_count * self.regret
        self.last_step = before, actions, rewards, removed
        self.step_count += 1
        self.running = self.max_cycles is None or self.step_count < self.max_cycles
        return rewards, removed

    def play(self, act: Callable[[], Ints], rng: np.random.Generator) -> Iterator[Floats]:
        """Run all the copies from the start, for as long as the caller asks. Yield each step's rewards, by agent."""
        self.restart(self.model.start)
        while True:
            yield self.advance(act(), rng.random(self.states.shape))[0]

    def _block(self, before: Ints, actions: Ints, rewards: Floats) -> Bools:
        if len(self._floors) == 1:
            return self._floors[0].block(before, actions, self.states, rewards)
        blocked = np.empty(before.shape, dtype=bool)
        for instance, copies in _by_instance(self.drawn):
            following, earned = self.states[copies], rewards[copies]
            blocked[copies] = self._floors[instance].block(before[copies], actions[copies], following, earned)
            self.states[copies], rewards[copies] = following, earned
        return blocked

    def instance_infos(self) -> dict[str, Ints]:
        """Return the seed of each copy's instance, if they are drawn."""
        seeds = self.instances.seeds
        return {} if seeds is None else {"instance_seed": seeds[self.drawn]}

    def copy_infos(self) -> dict[str, Any]:
        """Return what the last step says of each copy. The sum is always there: a wrapper may end the episode."""
        regrets = {} if self.meter is None else {"regret": self.regret, "episode_regret": self.episode_regret}
        return regrets | self.instance_infos()

    def agent_infos(self, *, with_shared: bool = True) -> dict[str, Any]:
        """Return what the last step says of each agent besides its reward, as tables of (copies, agents)."""
        infos = {} if self.floor is None else {"blocked": self.blocked}
        shared = self.copy_infos() if with_shared else {}
        return infos | {key: column[:, None].repeat(self.n_agents, axis=1) for key, column in shared.items()}

    def settings(self) -> dict[str, Any]:
        """Return the options with which another environment shows and runs a model as this one does."""
        return {
            "max_cycles": self.max_cycles,
            "observation": self.encoder.kind,
            "view_radius": self.encoder.view_radius,
            "solid": self.floor is not None,
        }

    def render(self, copy: int = 0, labels: Ints | None = None) -> Any:
        """Draw one copy in the render mode, its agents coloured by `labels` or else by the cut."""
        from rcsd_envs.rendering.frames import Frame, Step
        from rcsd_envs.rendering.outputs import render

        if self.render_mode is None:
            raise RcsdError(f"to render, make the environment with a render_mode: one of {', '.join(RENDER_MODES)}")
        self.require_begun()
        paid = None
        if self.last_step:
            before, actions, rewards, removed = (table[copy] for table in self.last_step)
            paid = Step(before, actions, float(rewards.sum() + removed.sum()))
        teams = self.labels if labels is None else labels
        model = self.instances.models[self.drawn[copy]]
        frame = Frame.of(model, self.states[copy], paid, teams, self.labels, self.step_count)
        return render(frame, self.render_mode, RENDER_FPS)

    def close(self) -> None:
        if self.render_mode == "human":
            from rcsd_envs.rendering.outputs import close_window

            close_window()


def _names_a_reward(value: Any, task: Task) -> bool:
    if isinstance(value, str):
        return value in REWARDS or "reward" not in inspect.signature(generator_of(task)).parameters
    return value is True  # as YAML reads "true"


def _by_instance(drawn: Ints) -> list[tuple[int, Ints]]:
    """Return each instance that was drawn, with its copies."""
    return [(instance, np.flatnonzero(drawn == instance)) for instance in sorted(set(drawn.tolist()))]


class Simulated:
    """The attributes that every environment shows of its simulation."""

    simulation: Simulation

    @property
    def model(self) -> FactoredMDP:
        """The exact model that `step` samples, apart from any blocking. With `instance_seeds`, it is this episode's."""
        return self.simulation.model

    @property
    def max_cycles(self) -> int | None:
        return self.simulation.max_cycles

    @max_cycles.setter
    def max_cycles(self, cycles: int | None) -> None:
        self.simulation.max_cycles = step_limit("max_cycles", cycles)


class SingleCopy(Simulated):
    """An environment that runs one copy."""

    @property
    def local_states(self) -> tuple[int, ...]:
        """The current state as the model and `policy.act` name it."""
        self.simulation.require_begun()
        return tuple(self.simulation.states[0].tolist())

    def state(self) -> Floats:
        """Return the joint state's features."""
        return self.simulation.state_features()[0]
