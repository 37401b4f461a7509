"""What a release stored must open for ever, and a task id with a seed is the same instance for ever.

Never regenerate these files or fingerprints. A new format version gets a new folder, and a new generator a new id.
"""

import hashlib
import pickle
import pickletools
import shutil
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs.tasks.card import ROWS
from samples import TASKS

STORED = Path(__file__).with_name("stored") / "v1"
FINGERPRINTS = {
    "corridor": ["a25745565d386937", "dd980839ce1f6a10"],
    "corridor_control": ["8c16f6e6d13b2fd4", "b444839cfe903f95"],
    "grid_small": ["685847de96949297", "ed5eb3f84f48b1c6"],
    "grid_large": ["dfb3aff2b250b31a", "a389a2b539164a9f"],
    "map": ["3fb270cf68940ca4", "53c41b1c72f87297"],
    "errands": ["e6b3fab7be266a69", "23d9bacfd276cff1"],
    "calls": ["8cd1bb84a0605402", "08b37d84ad5a2d8b"],
    "crews": ["b9ac7f6147cc82b1", "3208323cb44d8d3f"],
    "orders": ["6c3a3139544125dc", "82b524c1bd525638"],
}


@pytest.mark.parametrize("task", TASKS)
def test_instances(task):
    models = (rcsd_envs.make_model(f"rcsd/{task}-v0", seed, **TASKS[task]) for seed in (0, 7))
    assert [model.fingerprint[:16] for model in models] == FINGERPRINTS[task]


@pytest.mark.parametrize(("task", "start"), [("recycling", "1d36faac7d434658"), ("meeting_grid", "bb4fed48d555d3fe")])
def test_published_instances(task, start):
    assert {rcsd_envs.make_model(f"rcsd/{task}-v0", seed).fingerprint[:16] for seed in (0, 7)} == {start}


CARD = {
    "observation": ["bd51d6a8", "bae4dc55", "75062c95", "65f3b9fa"],
    "memory": ["5fb2e42c", "f88ee5ce", "c83d5a62", "e17562f3"],
    "messages": ["0ef7ac4c", "1f0a8e18", "f14082dd", "fa90130c"],
    "signals": ["115be233", "d76ccfbd", "caf6f9fe", "8daf3862"],
    "attention": ["ae19aeda", "319f8e7b", "06715a55", "ec0d9e7f"],
    "credit": ["f98c0332", "cad5a3a5", "761ff630", "85b297b9"],
    "coordination": ["a94a9add", "ccc31dc3", "47ac05b9", "688814e2"],
    "exploration": ["406634bb", "81cd2ea1", "cc35d2dc", "4abf7d3b"],
    "errands": ["0b8bbd99", "43209d29", "5e0b0af7", "73abf828"],
    "calls": ["a531146d", "d476c161", "47e95be7", "8e0fb8d5"],
    "crews": ["b8cc58f5", "bbae5f40", "c04233d5", "e32ac9b1"],
}


@pytest.mark.parametrize("row", CARD)
def test_the_cards_rows(row):
    """A fingerprint covers the observations, the shared reward, the episodes and the budget too."""
    instances = zip((0, 1, 2, 7), ROWS[row].levels * 4, strict=False)
    models = (rcsd_envs.make_model("rcsd/card-v0", seed, row=row, level=level) for seed, level in instances)
    assert [model.fingerprint[:8] for model in models] == CARD[row]


@pytest.mark.parametrize("name", ["task.toml", "model.npz"])
def test_models(name):
    model = rcsd_envs.make_model(STORED / name)
    assert (model.fingerprint[:16], model.names) == ("61ee4e2584e8cb8f", ("Zoë", "b", "c"))


@pytest.mark.parametrize(("name", "value"), [("plan.npz", 6.994331220797968), ("random_plan.npz", 2.565865810828944)])
def test_plans(name, value):
    plan = rp.load_plan(STORED / name)
    assert plan.value == value
    assert rp.evaluate(plan.model, plan.policy).value == pytest.approx(value, abs=1e-9)


def test_version_two_which_has_modes():
    folder = STORED.with_name("v2")
    plan = rp.load_plan(folder / "plan.npz")
    for model in (rcsd_envs.make_model(folder / "task.toml"), rcsd_envs.make_model(folder / "model.npz"), plan.model):
        assert (model.fingerprint[:16], model.n_states) == ("b3a309c3e8233a64", (10, 15, 5))
        assert rcsd_envs.parallel_env(model).observation_space("agent_0").shape == (15,)
        assert rp.evaluate(model, plan.policy).value == pytest.approx(plan.value, abs=1e-9)
    assert plan.value == 4.460352431805622


def test_version_three_which_has_metres_and_names():
    folder = STORED.with_name("v3")
    plan = rp.load_plan(folder / "plan.npz")
    for model in (rcsd_envs.make_model(folder / "task.toml"), rcsd_envs.make_model(folder / "model.npz"), plan.model):
        assert (model.fingerprint[:16], model.scene.site_names) == ("2eb0728d6331d80c", ("dock", "press"))
        driven = rp.evaluate(model, plan.policy)
        assert driven.value == pytest.approx(plan.value, abs=1e-9)
        assert rp.simulate(driven, 1).metres[0, 0].tolist() == [[-0.75, 2.75], [0.75, 2.75]]
    assert plan.value == 2.550203751045341


def test_version_four_which_has_kinds_orders_and_lanes():
    folder = STORED.with_name("v4")
    plan = rp.load_plan(folder / "plan.npz")
    for model in (rcsd_envs.make_model(folder / "task.toml"), rcsd_envs.make_model(folder / "model.npz"), plan.model):
        assert (model.fingerprint[:16], len(model.distinct)) == ("e5ee677b64f8abc5", 1)
        assert rp.evaluate(model, plan.policy).value == pytest.approx(plan.value, abs=1e-9)
    assert (plan.value, plan.policy.move_costs.shape) == (18.745898531420387, (11, 5))
    assert rcsd_envs.make_model("rcsd/orders-v0", 7).fingerprint[:16] == "fbd9a77a5af6cfde"


def episode_hash(task, **options):
    env, digest, rng = rcsd_envs.parallel_env(task, **options), hashlib.sha256(), np.random.default_rng(0)
    env.reset(seed=3)
    while env.agents:
        seen, *_ = env.step(dict(zip(env.agents, rng.integers(5, size=len(env.agents)), strict=True)))
        digest.update(np.array(list(seen.values())).tobytes() + repr(env.local_states).encode())
    return digest.hexdigest()[:16]


def test_episodes():
    assert episode_hash("orders", dwell=1, slip=0.1) == "1e8697b74d7c0711"
    assert episode_hash("calls", observation="local") == "f8201c38ca687bc5"
    assert episode_hash("errands", observation="coordinates") == "bf8b7661fc3160eb"


@pytest.mark.parametrize("name", ["task.toml", "model.npz", "plan.npz", "model_as_version_4.npz"])
def test_version_five_which_has_an_agents_parts(name, tmp_path):
    """The hashes are those of the release that wrote version 4."""
    folder = STORED.with_name("v5")
    rcsd_envs.save_model(rcsd_envs.make_model(folder / name), tmp_path / "again.npz")
    plan = rp.load_plan(folder / "plan.npz")
    for model in map(rcsd_envs.make_model, (folder / name, tmp_path / "again.npz")):
        assert (model.fingerprint[:16], episode_hash(model, solid=True)) == ("6606a2ab6822fdb7", "b54eca7faa4d4290")
        assert rp.evaluate(model, plan.policy).value == pytest.approx(plan.value, abs=1e-9)
    assert plan.value == 5.600388379437671


def test_version_six_which_has_observations():
    plan = rp.load_plan(STORED.with_name("v6") / "plan.npz")
    seen, _ = rcsd_envs.parallel_env(plan.model).reset(options={"state": (2, 5)})
    assert seen["agent_1"].tolist() == [0, 0, 0, 0, 0, 1, 0, 0, 1]
    assert plan.model.fingerprint[:16] == "b20c3249fa64d3b1"
    assert rp.evaluate(plan.model, plan.policy).value == pytest.approx(10 * 0.99**7, abs=1e-9)


def test_a_stored_sweep_is_read_reported_and_extended(rcsd, tmp_path):
    run = shutil.copytree(STORED / "sweep", tmp_path / "run")
    assert rp.report(run).tables["summary"]["cases"].sum() == 8
    assert rcsd("sweep", STORED / "sweep.toml", "--seeds", "0:3", "--out", run).startswith("4 rows written")
    assert len(rp.read_sweep(run)) == 12
    assert f"rcsd 0.1.0 (8 rows) and {metadata.version('rcsd')} (4 rows)" in str(rp.report(run))
    assert "rcsd 0.1.0" not in str(rp.report(STORED / "sweep"))


def test_a_stored_card_is_reported_and_extended(tmp_path):
    run = shutil.copytree(STORED.with_name("v6") / "card", tmp_path / "run")
    [row] = rp.report(run).tables["card"].itertuples()
    assert (row.learner, row.row, row.score) == ("blind", "coordination", pytest.approx(0.99818896425, abs=1e-9))
    before = set(rp.read_sweep(run)["train_seconds"])
    assert len(rp.report_card("blind", run, rows="coordination", seeds=range(2)).levels) == 8
    assert before < set(rp.read_sweep(run)["train_seconds"])


def values_of(learners):
    models = {
        "errands": rcsd_envs.make_model("errands", 3, n_agents=2, width=3, height=2, n_stops=2),
        "orders": rcsd_envs.make_model(STORED.with_name("v4") / "task.toml"),
        "joint": rcsd_envs.make_model("recycling"),
    }
    lone = {name: [[agent] for agent in range(model.n_agents)] for name, model in models.items()}
    return {
        name: rp.evaluate(models[name], learner.policy(models[name], lone[name], greedy=False)).value
        for name, learner in learners.items()
    }


LEARNERS = {
    "v4": {"errands": -4.085661488147416, "orders": 9.878291832282441, "joint": 4.782480353778238},
    "v5": {"errands": -4.085661488147416, "orders": 10.110515535652565, "joint": 4.782480353778238},
}


@pytest.mark.parametrize("version", LEARNERS)
def test_pickled_learners_open_and_are_saved_and_pickled_as_plain_data(version, tmp_path):
    learners = rp.load_learner(STORED.with_name(version) / "learners.pkl")
    for name, learner in learners.items():
        rp.save_learner(learner, tmp_path / f"{name}.npz")
    saved = {name: rp.load_learner(tmp_path / f"{name}.npz") for name in learners}
    pickled = pickle.dumps(learners, protocol=2)
    named = {argument for code, argument, _ in pickletools.genops(pickled) if code.name == "GLOBAL"}
    assert named <= {"rcsd_planners load_learner", "_codecs encode"}
    for opened in (learners, saved, pickle.loads(pickled), rp.load_learner(pickled)):
        assert values_of(opened) == pytest.approx(LEARNERS[version], abs=1e-9)


def test_a_pickle_of_version_five_still_opens_by_itself():
    learners = pickle.loads((STORED.with_name("v5") / "learners.pkl").read_bytes())
    assert values_of(learners) == pytest.approx(LEARNERS["v5"], abs=1e-9)


def test_a_saved_learner():
    learner = rp.load_learner(STORED.with_name("v5") / "learner.npz")
    assert values_of({"errands": learner})["errands"] == pytest.approx(LEARNERS["v5"]["errands"], abs=1e-9)


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ((STORED.with_name("v5") / "learners.pkl").read_bytes()[:9000], "damaged"),
        (pickle.dumps([1, 2]), "holds no learner"),
        (pickle.dumps(print), "builtins.print, which is no part of a learner"),
        ((STORED / "plan.npz").read_bytes(), "plan"),
    ],
    ids=["cut short", "a list", "a function", "a plan"],
)
def test_what_is_no_learner_is_refused(contents, cause):
    with pytest.raises(rcsd_envs.RcsdError, match=cause):
        rp.load_learner(contents)
