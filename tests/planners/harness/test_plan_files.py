import json

import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model
from samples import EXAMPLES, TASKS, random_model


@pytest.fixture
def saved(tmp_path):
    rp.save_plan(rp.solve(make_model("grid_small"), 2), tmp_path / "plan.npz")
    return tmp_path / "plan.npz"


@pytest.mark.parametrize("planner", ["vi", "waypoint", "best_response", lambda model: rp.Policy.uniform(model)])
def test_a_plan_loads_whole(tmp_path, planner):
    before = rp.solve(make_model(EXAMPLES / "depot.toml"), 2, planner=planner)
    rp.save_plan(before, tmp_path / "plan")
    after = rp.load_plan(tmp_path / "plan")
    assert after.to_dict() == before.to_dict()
    assert after.model.names == before.model.names
    assert rp.evaluate(after.model, after.policy).value == pytest.approx(before.value, abs=1e-9)
    assert after.policy.act(after.model.start, 0, 1) == before.policy.act(before.model.start, 0, 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_model_loads_whole(tmp_path, seed):
    model = random_model(seed)
    model = model.with_controllers([np.zeros((1, count)) for count in model.n_states])
    rcsd_envs.save_model(model, tmp_path / "model.npz")
    loaded = make_model(tmp_path / "model.npz")
    assert loaded.fingerprint == model.fingerprint
    assert rp.optimum(loaded, "waypoint").value == rp.optimum(model, "waypoint").value


def test_a_plan_for_another_model_is_refused(saved):
    assert rp.load_plan(saved, make_model("grid_small")).capacity == 2
    with pytest.raises(RcsdError, match=r"plan.npz: the plan is for another model"):
        rp.load_plan(saved, make_model("grid_small", 1))


def test_a_newer_version_is_refused(saved):
    arrays = dict(np.load(saved, allow_pickle=False))
    header = json.loads(arrays["header"].tobytes()) | {"format_version": 7}
    np.savez(saved, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(RcsdError, match=r"plan.npz: format version 7 is newer"):
        rp.load_plan(saved)


def test_damage_is_refused_or_harmless(saved):
    data, value, refused = saved.read_bytes(), rp.load_plan(saved).value, []
    for at in np.random.default_rng(0).integers(len(data), size=60):
        for content in (data[:at], data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :]):
            saved.write_bytes(content)
            try:
                plan = rp.load_plan(saved)
                assert rp.evaluate(plan.model, plan.policy).value == pytest.approx(value)
            except RcsdError as error:
                refused.append(str(error))
    assert len(refused) > 60
    assert all("plan.npz" in message for message in refused)


def test_a_failed_write_leaves_the_old_file(saved, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(RcsdError, match="No space left"):
        rp.save_plan(rp.solve(make_model("corridor"), 2), saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


@pytest.mark.parametrize("actions", [(0, 0, 0), (0, 1, 0), (2, 1, 0)])
def test_a_fleet_with_controllers_is_saved_whole(actions, tmp_path):
    fleet = make_model("orders", **TASKS["orders"])
    model = fleet.with_controllers([np.full((1, fleet.n_states[0]), action) for action in actions])
    for own in (model, model.restrict([0, 2]), model.cut([[0], [1, 2]])):
        rcsd_envs.save_model(own, tmp_path / "model.npz")
        loaded = rcsd_envs.load_model(tmp_path / "model.npz")
        assert loaded.fingerprint == own.fingerprint
        assert [agent.controllers[0, 0] for agent in loaded.agents] == [agent.controllers[0, 0] for agent in own.agents]
