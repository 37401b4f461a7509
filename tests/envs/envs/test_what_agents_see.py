import itertools

import gymnasium
import numpy as np
import pytest
from scipy.special import softmax

import rcsd_envs
import rcsd_planners as rp
import rcsd_wrappers
from flat_mdp import FlatMDP
from rcsd_envs import FactoredMDP, RcsdError

N_PLACES = 4


def sight(agent, other, mine, theirs):
    """Agent 2 is alone in the dark, and the others see each other from nearby."""
    if other == agent:
        return [mine, -1.5]
    return None if 2 in (agent, other) or abs(mine - theirs) > 1 else [theirs + 1, agent, 7]


def walkers(observe=sight, n_agents=3, **changes):
    functions = {
        "transition": lambda agent, place, move: {place: 0.25} | {(place + move) % N_PLACES: 0.75},
        "reward": lambda agent, place, move: 0.1 * place * agent,
        "pair_reward": lambda agent, other, mine, theirs, move, their_move: (mine == theirs) - 0.2 * move * their_move,
        "position": lambda place: [place],
    }
    start = [agent % N_PLACES for agent in range(n_agents)]
    return FactoredMDP.from_functions(
        range(N_PLACES), [1, -1], start=start, gamma=0.8, observe=observe, **functions | changes
    )


def by_the_manual(state, viewer, radius=np.inf):
    others = [(viewer + turn) % 3 for turn in (1, 2)]
    near = [abs(state[viewer] - state[other]) <= radius for other in others]
    blocks = [
        (is_near and sight(viewer, other, state[viewer], state[other])) or [0, 0, 0]
        for other, is_near in zip(others, near, strict=True)
    ]
    return [*sight(viewer, viewer, state[viewer], state[viewer]), *blocks[0], *blocks[1], *np.eye(3)[viewer]]


def everywhere(model, **options):
    """Return all joint states, and what each agent sees in them."""
    states = np.array(list(np.ndindex(model.n_states)))
    env = rcsd_envs.batched_env(model, len(states), **options)
    env.reset(options={"state": states})
    return states, env.agent_observations()


@pytest.mark.parametrize("radius", [None, 0])
def test_an_observation_is_its_own_block_the_others_in_rotation_and_who_it_is(radius):
    model = walkers()
    states, seen = everywhere(model, view_radius=radius)
    far = np.inf if radius is None else radius
    assert seen.tolist() == [[by_the_manual(state, viewer, far) for viewer in range(3)] for state in states]
    if radius is None:
        space = rcsd_envs.parallel_env(model).observation_space("agent_0")
        assert space.low.tolist() == seen.min(axis=(0, 1)).tolist()
        assert space.high.tolist() == seen.max(axis=(0, 1)).tolist()


def test_blocks_that_are_always_empty_are_left_out():
    model = walkers(lambda agent, other, mine, theirs: [theirs] if other == (agent + 2) % 3 else None)
    states, seen = everywhere(model)
    assert seen[:, 0].tolist() == [[state[2], 1, 0, 0] for state in states]


def test_it_is_the_usual_observation_and_is_saved_and_hashed(tmp_path):
    model = walkers()
    rcsd_envs.save_model(model, tmp_path / "model.npz")
    loaded = rcsd_envs.load_model(tmp_path / "model.npz")
    other = walkers(lambda agent, other, mine, theirs: [mine])
    assert loaded.fingerprint == model.fingerprint
    assert len({model.fingerprint, other.fingerprint, walkers(None).fingerprint}) == 3
    wanted = [by_the_manual(model.start, viewer) for viewer in range(3)]
    assert np.array(list(rcsd_envs.parallel_env(loaded).reset()[0].values())).tolist() == wanted
    adapter = rcsd_wrappers.pymarl_env(loaded)
    adapter.reset()
    assert np.array(adapter.get_obs()).tolist() == wanted


@pytest.mark.parametrize(
    ("observe", "cause"),
    [
        (lambda agent, other, mine, theirs: [0] * (1 + mine), "must always be as many"),
        (lambda agent, other, mine, theirs: [np.nan], r"observe\(0, 0, 0, 0\)"),
        (lambda agent, other, mine, theirs: "near", r"observe\(0, 0, 0, 0\)"),
    ],
)
def test_a_wrong_observation_is_refused(observe, cause):
    with pytest.raises(RcsdError, match=cause):
        walkers(observe)


@pytest.mark.parametrize("kind", ["one_hot", "coordinates", "ego"])
def test_a_radius_hides_those_farther_off_and_nobody_else(kind):
    model = rcsd_envs.make_model("errands", 1, width=3, height=2, n_stops=2)
    (states, near), (_, plain) = (everywhere(model, observation=kind, view_radius=radius) for radius in (1, None))
    places = np.stack([model.positions(agent)[states[:, agent]] for agent in range(3)], axis=1)
    for viewer in range(3):
        order = (viewer + np.arange(3)) % 3 if kind == "ego" else np.arange(3)
        is_near = np.abs(places[:, order] - places[:, [viewer]]).sum(axis=2) <= 1
        blocks = plain[:, viewer, :-3].reshape(len(states), 3, -1) * is_near[..., None]
        assert np.array_equal(near[:, viewer, :-3], blocks.reshape(len(states), -1))
        assert not is_near.all()


@pytest.mark.parametrize("options", [{}, {"view_radius": 0}, {"observation": "ego", "view_radius": 1}])
@pytest.mark.parametrize("jointly", [False, True])
def test_a_network_is_scored_as_by_brute_force(options, jointly):
    model = walkers()
    _, seen = everywhere(model, **options)
    weights = np.random.default_rng(0).normal(size=(seen.shape[2], 2)) / 3

    def network(observations):
        heard = np.roll(observations, 1, axis=1) if jointly else 0
        return softmax((observations + heard) @ weights, axis=-1)

    flat, chances = FlatMDP(model), network(seen.astype(float))
    joint = np.einsum("sa,sb,sc->sabc", *chances.transpose(1, 0, 2)).reshape(flat.size, -1)
    policy = rp.observation_policy(network, rcsd_envs.parallel_env(model, **options), jointly=jointly)
    assert rp.evaluate(model, policy).value == pytest.approx(flat.values(joint)[flat.start], abs=1e-9)
    if not options and not jointly:
        assert policy.teams == ((0, 1), (2,))


def test_a_pair_reward_may_read_the_actions():
    model = walkers(None, n_agents=2)
    rows = list(itertools.product(range(N_PLACES), [1, -1]))
    wanted = [[(mine == theirs) - 0.2 * move * their_move for theirs, their_move in rows] for mine, move in rows]
    assert model.pair_reward(0, 1).toarray() == pytest.approx(np.array(wanted))


def test_a_matrix_game():
    payoff = [[11, -30, 0], [-30, 7, 6], [0, 0, 5]]
    game = FactoredMDP.from_functions(
        ["playing"],
        range(3),
        lambda agent, state, action: {state: 1.0},
        pair_reward=lambda agent, other, mine, theirs, row, column: payoff[row][column] * (agent == 0),
        start=["playing"] * 2,
        gamma=0.5,
    )
    assert rp.optimum(game).value == pytest.approx(22)
    assert rp.evaluate(game, rp.Policy.uniform(game)).value == pytest.approx(2 * np.mean(payoff))


def test_a_plan_that_reads_a_hidden_state_says_so():
    model = walkers()
    assert "reads its teams' states" in rp.solve(model, 3).planner_note
    assert rp.solve(model, 1, planner="idle").planner_note is None
    assert "Hidden:" in str(rp.diagnose(model, rp.Policy.uniform(model), effort=0.05))


def test_gymnasium_can_hide_other_teams_and_still_pay_every_reward():
    def run(**options):
        env = gymnasium.make("rcsd/calls-v0", per_agent=True, instance_seed=1, observation="ego", **options)
        seen, _ = env.reset(seed=0)
        return int(seen[0].sum()) - 1, sum(sum(env.step((0,) * 4)[1]) for _ in range(100))

    lone = [(0,), (1,), (2,), (3,)]
    whole, cut, true = run(), run(teams=lone), run(teams=lone, reward="true")
    assert (whole[0], cut[0], true[0]) == (4, 1, 1)
    assert true[1] == whole[1] > cut[1]
