import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from rcsd_wrappers import TeamObservationWrapper

GAMMA = 0.8
ROUNDS = GAMMA / (1 - GAMMA**2)  # The discounted count of the steps 1, 3, 5 and so on.


def cues(instance_seed=0):
    """A cue is drawn in one step, and shown in the next. Agent 0 must name its own, and agent 1 agent 0's."""

    def transition(agent, state, action):
        return {0: 0.5, 1: 0.5} if state == "waiting" else {"waiting": 1.0}

    return rcsd_envs.FactoredMDP.from_functions(
        ["waiting", 0, 1],
        [0, 1],
        transition,
        reward=lambda agent, state, action: float(agent == 0 and state == action),
        pair_reward=lambda agent, other, mine, theirs, action, _: float(agent == 1 and theirs == action),
        observe=lambda agent, other, mine, theirs: [theirs == 1] if agent == other else None,
        start=["waiting"] * 2,
        gamma=GAMMA,
    )


def looking(model):
    return lambda seen: seen[:, 0].astype(int)


def talking(model, teams):
    env = TeamObservationWrapper(rcsd_envs.parallel_env(model), teams)
    return rp.observation_policy(lambda seen: seen[:, [0, 0], 0].astype(int), env, jointly=True)


def remembering(model, training_seed):
    def step(seen, memory):
        return seen[..., 0].astype(int), seen

    return rp.Plan(rp.Recurrent(step), checkpoints=((10, rp.Policy.uniform(model)), (20, rp.Recurrent(step))))


def test_a_function_of_observations_is_scored_exactly():
    solution = rp.solve(cues(), 1, planner=looking)
    assert solution.value == pytest.approx(1.5 * ROUNDS)
    assert (solution.low, solution.has_memory, solution.passes_messages) == (None, False, False)
    assert solution.teams_bound >= solution.value


def test_messages_are_named_and_not_held_to_the_teams_bound():
    solution = rp.solve(cues(), 1, planner=talking)
    assert solution.value == pytest.approx(2 * ROUNDS)
    assert solution.passes_messages and solution.teams_gap is None
    assert "messages" in str(solution)


def test_a_recurrent_gets_an_interval():
    solution = rp.solve(cues(), 1, planner=remembering)
    assert solution.low <= 1.5 * ROUNDS <= solution.high < solution.low + 0.2
    assert (solution.has_memory, solution.passes_messages) == (True, False)
    assert [steps for steps, _ in solution.learning_curve] == [10, 20]
    assert "memory" in str(solution)


def test_a_sweep_and_its_report_take_them_all(tmp_path):
    sweep = rp.Sweep([cues], seeds=range(2), capacities=[1], planners=[looking, talking, remembering])
    assert not rp.run_sweep(sweep, tmp_path).failed
    rows = rp.read_sweep(tmp_path).drop_duplicates("planner").set_index("planner")
    assert rows["passes_messages"].to_dict() == {"looking": False, "remembering": False, "talking": True}
    assert rows["low"].notna().to_dict() == {"looking": False, "remembering": True, "talking": False}
    assert rp.report(tmp_path).tables["summary"]["violations"].sum() == 0


def test_messages_among_too_many_agents_are_scored_by_episodes():
    model = rcsd_envs.make_model("crews", 1, n_agents=8)
    env = rcsd_envs.parallel_env(model, observation="ego")
    policy = rp.observation_policy(lambda seen: np.zeros(seen.shape[:2], dtype=int), env, jointly=True)
    estimate = rp.rollout(model, policy, episodes=512)
    assert estimate.low <= rp.solve(model, 1, planner="idle").value <= estimate.high


def test_a_selector_may_ask_for_the_training_seed(tmp_path):
    def learned(training_seed):
        return [[0, 1]] if training_seed else [[0], [1]]

    rp.run_sweep(rp.Sweep("recycling", [0], [2], selectors=[learned], training_seeds=[0, 1]), tmp_path)
    assert rp.read_sweep(tmp_path)["teams"].tolist() == ["[[0], [1]]", "[[0, 1]]"]
