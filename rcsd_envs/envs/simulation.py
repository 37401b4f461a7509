"""What the parallel, joint and batched environments share: copies of one model, a step count, and a view."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.observations import Encoder
from rcsd_envs.envs.solid_floors import solid_floor
from rcsd_envs.errors import RcsdError, unknown_name, warn_of_no_effect
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.states import as_state, as_states
from rcsd_envs.model.teams import TeamsLike, as_teams, team_labels
from rcsd_envs.tasks.catalog import Task, make_model
from rcsd_envs.validation import whole_number

RENDER_MODES = ["ansi", "rgb_array", "human"]
RENDER_FPS = 4


def step_limit(name: str, steps: int | None) -> int | None:
    return None if steps is None else whole_number(name, steps, 1)


class Simulation:
    """The live state of one or more copies of a model. Rewards are cut along `labels`.

    On a solid `floor`, `blocked` says whose move the last step cancelled.
    """

    def __init__(
        self,
        task: Task,
        copies: int,
        /,
        *,
        instance_seed: int = 0,
        max_cycles: int | None = 100,
        observation: str | None = None,
        view_radius: int | None = None,
        render_mode: str | None = None,
        teams: TeamsLike | None = None,
        solid: bool = False,
        record_regret: bool = False,
        **parameters: Any,
    ) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise RcsdError(unknown_name("render_mode", render_mode, RENDER_MODES))
        self.max_cycles = step_limit("max_cycles", max_cycles)
        self.render_mode = render_mode
        self.uncut_model = model = make_model(task, instance_seed, **parameters)
        self.teams = None if teams is None else as_teams(teams, model.n_agents)
        self.model: FactoredMDP = model if self.teams is None else model.cut(self.teams)
        self.labels = team_labels(self.teams or (tuple(range(model.n_agents)),))
        self._seeing = observation, view_radius
        for name, switch in (("solid", solid), ("record_regret", record_regret)):
            if switch not in (True, False):
                raise RcsdError(f"{name} must be true or false, not {switch!r}")
        if solid and record_regret:
            raise RcsdError(
                "record_regret needs the optimum, and none is known where robots block each other; leave solid off, "
                "or compare the run with its bound in rcsd_planners.simulate"
            )
        self.floor = solid_floor(model) if solid else None
        self.meter = None
        if record_regret:
            from rcsd_envs.envs.regret import RegretMeter

            self.meter = RegretMeter(model, is_batch=copies > 1)
        self.regret: Floats = np.zeros(copies)
        self.episode_regret: Floats = np.zeros(copies)
        self.blocked = np.zeros((copies, model.n_agents), dtype=bool)
        self.copies = copies
        self.states: Ints = np.empty((0, model.n_agents), dtype=np.int64)
        self.step_count = 0
        self.running = False
        self._n_actions = np.array(model.n_actions)
        self.last_step: tuple[Ints, Ints] | None = None

    @functools.cached_property
    def encoder(self) -> Encoder:
        """It is made on first use, since a plan is driven without one."""
        return Encoder(self.uncut_model, *self._seeing)

    def first_state(self, options: Mapping[str, Any] | None) -> Any:
        """Return the state that reset options ask for, or one for each copy."""
        for name in options or ():
            if name not in ("state", "reset_mask", "options"):  # PettingZoo's own test passes the last.
                warn_of_no_effect(f"the reset option {name!r}", "only 'state' is read")
        state = (options or {}).get("state")
        if isinstance(state, np.ndarray) and state.ndim == 2 and len(state) == self.copies:
            state = as_states(state, self.model.n_states)
        else:
            state = self.model.start if state is None else as_state(state, self.model.n_states)
        if self.floor is not None:
            self.floor.require_distinct(state)
        return state

    def restart(self, state: Any) -> None:
        self.states = np.full((self.copies, self.model.n_agents), state, dtype=np.int64)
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
        from rcsd_envs.envs.dynamics import sample_step

        before = self.states
        self.states, rewards, removed = sample_step(self.uncut_model, before, actions, self.labels, draws)
        if self.floor is not None:
            self.blocked = self.floor.block(before, actions, self.states, rewards)
        if self.meter is not None:
            self.regret = self.meter.regrets(before, actions, np.einsum("ij->i", rewards + removed))
            self.episode_regret = self.episode_regret + self.model.gamma**self.step_count * self.regret
        self.last_step = before, actions
        self.step_count += 1
        self.running = self.max_cycles is None or self.step_count < self.max_cycles
        return rewards, removed

    def copy_infos(self) -> dict[str, Floats]:
        """Return what the last step says of each copy. The sum is always there: a wrapper may end the episode."""
        return {} if self.meter is None else {"regret": self.regret, "episode_regret": self.episode_regret}

    def agent_infos(self, *, with_shared: bool = True) -> dict[str, Any]:
        """Return what the last step says of each agent besides its reward, as tables of (copies, agents)."""
        infos = {} if self.floor is None else {"blocked": self.blocked}
        shared = self.copy_infos() if with_shared else {}
        return infos | {key: column[:, None].repeat(self.model.n_agents, axis=1) for key, column in shared.items()}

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
        from rcsd_envs.rendering.frames import Frame
        from rcsd_envs.rendering.outputs import render

        if self.render_mode is None:
            raise RcsdError(f"to render, make the environment with a render_mode: one of {', '.join(RENDER_MODES)}")
        self.require_begun()
        paid = self.last_step and (self.last_step[0][copy], self.last_step[1][copy])
        teams = self.labels if labels is None else labels
        frame = Frame.of(self.uncut_model, self.states[copy], paid, teams, self.labels, self.step_count)
        return render(frame, self.render_mode, RENDER_FPS)

    def close(self) -> None:
        if self.render_mode == "human":
            from rcsd_envs.rendering.outputs import close_window

            close_window()


class Simulated:
    """The attributes that every environment shows of its simulation."""

    simulation: Simulation

    @property
    def model(self) -> FactoredMDP:
        """The exact model that `step` samples, apart from any blocking on a solid floor."""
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
        self.simulation.require_begun()
        return self.simulation.encoder.states(self.simulation.states)[0]
