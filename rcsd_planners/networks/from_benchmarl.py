"""A trained BenchMARL experiment, as `trained_policy` asks for it."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from tensordict import TensorDict
from torchrl.envs import ExplorationType, set_exploration_type

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.views.encoder import kind_of_space
from rcsd_envs.errors import RcsdError
from rcsd_planners.networks.functions import Communicating, Network, PerAgent
from rcsd_planners.networks.questions import ONLY_GREEDY, as_array
from rcsd_planners.networks.recurrent import Recurrent
from rcsd_wrappers.for_benchmarl import RcsdTask
from rcsd_wrappers.protocols import GROUP
from rcsd_wrappers.stacks import Stack
from rcsd_wrappers.views import View

_TRIAL_ROWS = 8192  # agents' observations, on which the network is tried for messages


class TrainedExperiment:
    def __init__(self, experiment: Any, greedy: bool) -> None:
        self._experiment = experiment
        self._snapshot = _Snapshot(experiment, greedy)

    def training_env(self) -> Any:
        task, env = self._experiment.task, self._experiment.test_env
        return task.make_stack(like=env) if isinstance(task, RcsdTask) and task.config["pettingzoo"] else env

    def act(self, stack: Stack) -> Any:
        snapshot = self._snapshot
        answer = as_array(snapshot.answer_in(snapshot.run(stack.shown)))
        return stack.by_agent(answer, probabilities=not snapshot.greedy)

    def view_in(self, given: View, training: View | None) -> View:
        trained_on, shown = self._snapshot.shape, (given.model.n_agents, given.simulation.encoder.observation_size)
        kinds = [kind_of_space(view.simulation.encoder.observation_space()) for view in (training or given, given)]
        if trained_on != shown or kinds[0] != kinds[1]:
            raise RcsdError(
                f"the network was trained on {kinds[0]} of shape {trained_on}, and this environment gives {kinds[1]} "
                f"of shape {shown}; make it with the same observation= and as many agents, or call the network in a "
                "function of your own for observation_policy"
            )
        if training is not None:
            given.require_sight(training.sight)
        if given.normalizers:
            raise RcsdError("the network was trained without a normalizer; give the environment beneath it")
        return given

    def network(self, view: View, env: Any) -> Network | Recurrent:
        snapshot, task = self._snapshot, self._experiment.task
        if snapshot.first_memory:
            own_env = task if isinstance(task, RcsdTask) else self._experiment.test_env
            return Recurrent(snapshot.step, own_env if env is None else env)
        if self._passes_messages(view):
            return Communicating(snapshot.answer)
        seats = tuple(functools.partial(snapshot.in_seat, agent) for agent in range(view.model.n_agents))
        return _Seats(seats, Communicating(snapshot.answer))

    def _passes_messages(self, view: View) -> bool:
        """Try whether any agent's outputs change at all when the others are shown something else."""
        model, snapshot = view.model, self._snapshot
        shape = max(2, _TRIAL_ROWS // model.n_agents), model.n_agents
        seen = view.observations(np.random.default_rng(0).integers(model.n_states, size=shape))
        together = snapshot.scores(seen)
        for agent in range(model.n_agents):
            alone = snapshot.scores(_in_every_seat(seen[:, agent], model.n_agents))
            if not torch.equal(alone[:, agent], together[:, agent]):
                return True
        return False


@dataclass(frozen=True)
class _Seats(PerAgent):
    """It is tabulated seat by seat, and replayed as BenchMARL calls it, with all the agents `together`."""

    together: Communicating

    def answers(self, view: View, states: Ints) -> Any:
        return self.together.answers(view, states)


class _Snapshot:
    """The network, with the weights that it had when this was made. Its memory is its hidden states, by their keys."""

    def __init__(self, experiment: Any, greedy: bool) -> None:
        self.greedy = greedy
        self._policy = experiment.policy
        self._device = experiment.config.train_device
        self._weights = TensorDict.from_module(self._policy).data.clone()

        blank = experiment.test_env.fake_tensordict().exclude("next").reshape(-1)[:1]
        outputs = self.run(blank.clone())
        if not greedy and (GROUP, "logits") not in outputs.keys(include_nested=True):
            raise RcsdError(f"this algorithm {ONLY_GREEDY}")
        self.shape = tuple(blank[GROUP, "observation"].shape[1:])
        remembered = outputs.get("next", TensorDict()).keys(include_nested=True, leaves_only=True)
        self.first_memory = {key: blank[key] for key in remembered}

    def run(self, inputs: Any) -> Any:
        """Write the network's outputs beside its inputs."""
        with (
            torch.no_grad(),
            set_exploration_type(ExplorationType.DETERMINISTIC),
            self._weights.to_module(self._policy),
        ):
            return inputs.update(self._policy(inputs.to(self._device)).to(inputs.device or "cpu"))

    def answer_in(self, outputs: Any) -> Any:
        return outputs[GROUP, "action"] if self.greedy else outputs[GROUP, "logits"].softmax(dim=-1)

    def step(self, observations: Floats, memory: Any) -> tuple[Any, Any]:
        outputs = self._outputs(observations, memory)
        return self.answer_in(outputs), {key: outputs["next"][key] for key in self.first_memory}

    def answer(self, observations: Floats) -> Any:
        return self.answer_in(self._outputs(observations, None))

    def in_seat(self, agent: int, observations: Floats) -> Any:
        """The network takes all the agents' rows, and each seat may have weights of its own."""
        return self.answer(_in_every_seat(observations, self.shape[0]))[:, agent]

    def scores(self, observations: Floats) -> Any:
        """Return the logits or action values, which show a change that is too small to alter an action."""
        outputs = self._outputs(observations, None)[GROUP]
        return next(outputs[key] for key in ("logits", "action_value", "action") if key in outputs)

    def _outputs(self, observations: Floats, memory: Any) -> Any:
        batch, is_first = len(observations), memory is None
        if is_first:
            memory = {key: zeros.expand(batch, *zeros.shape[1:]).clone() for key, zeros in self.first_memory.items()}
        agents = TensorDict({"observation": torch.from_numpy(np.asarray(observations))}, observations.shape[:2])
        inputs = TensorDict({GROUP: agents, "is_init": torch.full((batch, 1), is_first)}, batch)
        return self.run(inputs.update(memory))


def _in_every_seat(observations: Floats, n_agents: int) -> Floats:
    return observations[:, None].repeat(n_agents, axis=1)
