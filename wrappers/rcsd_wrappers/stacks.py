"""A user's stack of wrappers, run on a private copy and held against the simulations at its bottom."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
import pettingzoo

from rcsd_envs.arrays import Ints
from rcsd_envs.envs.batched import BatchedEnv
from rcsd_envs.envs.parallel import ParallelEnv
from rcsd_envs.envs.simulation import Simulation
from rcsd_envs.errors import RcsdError, first_line
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_wrappers.base import layers, require_one_instance
from rcsd_wrappers.known_layers import foreign_names, unknown_names
from rcsd_wrappers.private_copies import PrivateCopy, WatchedSimulation
from rcsd_wrappers.protocols import stepping_of
from rcsd_wrappers.views import View

_SAME = 1e-5  # A wrapper may cast the observations.
_WAY_OUT = (
    "make the same change in a function of your own, and give that with the environment beneath the wrapper "
    "to observation_policy, or to Recurrent if it has memory"
)


class NoSimulationError(RcsdError):
    """An object that is not one of our environments, or that keeps them in other processes."""


class Stack:
    """An environment, an adapter or a model. It refuses to go on if it shows anything but its `view`.

    Copies of another instance than the first are stepped along, and otherwise left out. `changed_actions` words the
    first step at which the actions that reached a simulation were not those that were sent.
    """

    def __init__(self, env: Any, *, any_instance: bool = False) -> None:
        if isinstance(env, FactoredMDP):
            env = ParallelEnv(env)
        if hasattr(type(env), "make_stack"):
            env = env.make_stack()
        if stepping_of(env) is None or not _simulations(env):
            raise NoSimulationError(
                f"expected one of rcsd's parallel or Gymnasium environments, or an adapter, not {type(env).__name__}"
                + "; give the parallel environment that it was made from" * isinstance(env, pettingzoo.AECEnv)
            )
        if not any_instance:
            require_one_instance(_simulations(env)[0])
        self.foreign = foreign_names(env)
        self._copy = PrivateCopy(env)
        self._unknown = list(dict.fromkeys(unknown_names(env) + [type(each).__name__ for each in self._copy.uncopied]))
        self.env = self._copy.env
        self._stepping: Any = stepping_of(self.env)
        self.n_steps = 0
        self.changed_actions: str | None = None
        self._reset()

        self._simulations: list[WatchedSimulation] = [
            simulation for simulation in _simulations(self.env) if simulation.running
        ]
        if not self._simulations:
            raise RcsdError(f"{self._culprit} does not pass a reset on; {_WAY_OUT}")
        first = self._simulations[0]
        self.view = View.through([layer for layer in layers(self.env) if first in _simulations(layer)], first)
        self._alike = [simulation for simulation in self._simulations if _is_same_instance(simulation, first)]
        self._is_kept = np.concatenate(
            [np.full(simulation.copies, simulation in self._alike) for simulation in self._simulations]
        )
        self.shows_states = self._is_showing_states()
        self._require_view()

    @property
    def shown(self) -> Any:
        """What the library would hand a policy now, for all copies."""
        return self._stepping.shown

    @property
    def states(self) -> Ints:
        """The joint states behind that, (copies, agents)."""
        return np.concatenate([simulation.states for simulation in self._alike])

    def by_agent(self, answer: Any, *, probabilities: bool) -> Any:
        """Turn a policy's answer to `shown` into (copies, agents), with a last axis for probabilities."""
        last_axis = answer.shape[-1:] if probabilities else ()
        return answer.reshape(len(self._is_kept), -1, *last_axis)[self._is_kept]

    def step(self, actions: Ints, jumps: np.random.Generator | None) -> None:
        """With `jumps`, the step ends in random states. If any episode ends, all begin anew."""
        sent = np.zeros((len(self._is_kept), actions.shape[1]), dtype=np.int64)
        sent[self._is_kept] = actions
        for simulation in self._simulations:
            simulation.jumps = jumps
        with self._running():
            has_ended = self._stepping.step(sent.copy())
        self.changed_actions = self.changed_actions or self._change_to(sent)
        for simulation in self._simulations:
            simulation.received.clear()
        self.n_steps += 1
        self.is_first_step = False
        if has_ended:
            self._reset()
        self._require_view()

    def require_unchanged_actions(self) -> None:
        if self.changed_actions:
            raise RcsdError(f"{self.changed_actions}; {_WAY_OUT}")

    def warn_of_unknown_wrappers(self) -> None:
        """A replay can show that a wrapper changes a policy, but never that it does not."""
        if self._unknown:
            warnings.warn(
                f"rcsd cannot tell all that a wrapper does ({', '.join(self._unknown)}), so the value is that of the "
                "function without it; if that is what you want, give the environment beneath the wrapper",
                stacklevel=4,
            )

    def warn_of_unknown_teams(self) -> None:
        """A batch shows joint states, so whom its agents saw is known only from how it was asked."""
        env = self.env.unwrapped if isinstance(self.env, gymnasium.vector.VectorEnv) else None
        if isinstance(env, BatchedEnv) and len(env.observed_teams) != 1 and self.view.model.n_agents > 1:
            warnings.warn(
                "this batch does not tell which teams you give to agent_observations, so each agent is taken to see "
                f"{self.view.sight}; to say whom they see, give a parallel_env, with TeamObservationWrapper for teams",
                stacklevel=4,
            )

    @contextlib.contextmanager
    def quietly_live(self) -> Iterator[None]:
        """Run a user's code as if the copy were the original, but keep its warnings and log lines out of their run."""
        disabled = logging.root.manager.disable
        logging.disable(logging.CRITICAL)
        try:
            with warnings.catch_warnings(action="ignore"), self._copy.mirrored():
                yield
        finally:
            logging.disable(disabled)

    def _reset(self) -> None:
        with self._running():
            self._stepping.reset()
        self.is_first_step = True

    def _change_to(self, sent: Ints) -> str | None:
        complaint = f"{self._culprit} repeats or changes the actions: at step {self.n_steps} of a replay"
        for simulation in self._simulations:
            if len(simulation.received) != 1:
                return f"{complaint}, the simulation took {len(simulation.received)} steps for one"
        received = np.concatenate([simulation.received[0] for simulation in self._simulations])
        if np.array_equal(received, sent):
            return None
        copy, agent = np.argwhere(received != sent)[0]
        return f"{complaint}, agent_{agent} chose {sent[copy, agent]}, and {received[copy, agent]} was carried out"

    def _is_showing_states(self) -> bool:
        """Say whether it shows one controller the joint state, or each agent its observation."""
        shown, encoder = self._shown_rows(), self.view.simulation.encoder
        sizes = encoder.state_size, self.view.model.n_agents * encoder.observation_size
        if shown.shape[1] not in sizes:
            raise RcsdError(
                f"{self._culprit} changes the observations: it shows {shown.shape[1]} numbers, where the state has "
                f"{sizes[0]} and the agents' observations have {sizes[1]}; {_WAY_OUT}"
            )
        if sizes[0] != sizes[1]:
            return shown.shape[1] == sizes[0]
        return np.allclose(shown[self._is_kept], encoder.states(self.states))

    def _require_view(self) -> None:
        shown, view = self._shown_rows()[self._is_kept], self.view
        complaint = f"{self._culprit} changes the observations"
        expected = view.state_features(self.states) if self.shows_states else view.observations(self.states)
        if shown.size != expected.size:
            raise RcsdError(f"{complaint}: at step {self.n_steps} of a replay, their size is another; {_WAY_OUT}")
        shown = shown.reshape(expected.shape)
        differs = ~(np.abs(shown - expected) <= _SAME)
        if differs.any():
            place = tuple(np.argwhere(differs)[0])
            feature = f"feature {place[-1]}" + ("" if self.shows_states else f" of agent_{place[1]}")
            found = f"{feature} is {shown[place]:.4g}, not {expected[place]:.4g}"
            raise RcsdError(f"{complaint}: at step {self.n_steps} of a replay, {found}; {_WAY_OUT}")

    def _shown_rows(self) -> Any:
        try:
            return np.asarray(self._stepping.observations(), dtype=np.float32).reshape(len(self._is_kept), -1)
        except (KeyError, TypeError, ValueError):
            raise RcsdError(f"{self._culprit} changes the observations into another form; {_WAY_OUT}") from None

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        try:
            with self.quietly_live():
                yield
        except MemoryError:
            raise
        except Exception as error:
            cause = f"{self._culprit} fails at step {self.n_steps} of a replay ({first_line(error)})"
            raise RcsdError(f"{cause}; {_WAY_OUT}") from error

    @property
    def _culprit(self) -> str:
        return f"a wrapper ({', '.join(self.foreign)})" if self.foreign else "the environment"


def _simulations(env: Any) -> list[Any]:
    return [layer for layer in layers(env) if isinstance(layer, Simulation)]


def _is_same_instance(one: Simulation, other: Simulation) -> bool:
    return one.uncut_model is other.uncut_model or one.uncut_model.fingerprint == other.uncut_model.fingerprint
