import numpy as np
import pytest

import rcsd_envs
from rcsd_envs import RcsdError, make_model
from samples import EXAMPLES, pair_payments

TASK = '''gamma = 0.8
map = """
...
.#.
"""
[sites]
"café" = [2, 1]
[defaults.agent]
slip = 0.25
site_rewards = { "café" = 2 }
[defaults.pair]
range = 1
value = -0.5
[[agents]]
name = "Zoë"
start = [0, 0]
speed = 2
move_cost = 0.1
[[agents]]
name = "b"
start = [0, 1]
slip = 0
[[agents]]
name = "c"
start = [2, 0]
[[pairs]]
agents = ["c", "Zoë"]
range = 0
region = ["café"]
value = 3
reverse_value = 1
'''


def test_every_key_reaches_the_model(write):
    model = make_model(write("t.toml", TASK))
    assert (model.names, model.start, model.gamma) == (("Zoë", "b", "c"), (0, 3, 2), 0.8)
    assert model.kernel(0).toarray()[4].tolist() == [0.25, 0, 0.75, 0, 0]
    assert model.kernel(1).toarray()[4].tolist() == [0, 1, 0, 0, 0]
    assert model.local_reward(0)[4].tolist() == [2, 1.9, 1.9, 1.9, 1.9]
    assert pair_payments(model, (4, 2, 4), [0] * 3).tolist() == [[0, -0.5, 1], [-0.5, 0, -0.5], [3, -0.5, 0]]
    assert not pair_payments(model, (0, 2, 0), [0] * 3).any()


def test_a_map_path_is_relative_to_the_file(write, monkeypatch):
    write("floor.map", "...\n.#.\n")
    named = write("named.toml", TASK.replace('map = """\n...\n.#.\n"""', 'map_file = "floor.map"'))
    monkeypatch.chdir("/")
    assert make_model(named).fingerprint == make_model(write("t.toml", TASK)).fingerprint


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
def test_windows_files(write, encoding):
    model = make_model(write("w.toml", TASK.replace("\n", " \r\n").encode(encoding)))
    assert (model.names[0], model.fingerprint) == ("Zoë", make_model(write("t.toml", TASK)).fingerprint)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("speed = 2", "sped = 2", "line 17: unknown key 'sped'; did you mean 'speed'"),
        ("gamma", "gama", "line 1: unknown key 'gama'; did you mean 'gamma'"),
        ("speed = 2", "speed = -2", "line 17: agents.speed"),
        ("slip = 0.25", "slip = nan", "line 9: defaults.agent.slip"),
        ("start = [0, 1]", "start = [1, 1]", "line 21: .* inside a wall"),
        ("start = [0, 1]", "start = [9, 1]", "line 21: .* outside"),
        ('name = "b"', 'name = "Zoë"', "line 20: duplicate name"),
        (".#.", ".#", "line 4: the map is ragged"),
        ('["c", "Zoë"]', '["c", "Zoe"]', "line 27: unknown agent 'Zoe'"),
        ('["café"]', '["cafe"]', "line 29: unknown site 'cafe'; did you mean 'café'"),
        ("range = 1", "range = ", "line 12: not valid TOML"),
        ("gamma = 0.8", "format_version = 2", "newer"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(write, old, new, message):
    with pytest.raises(RcsdError, match=f"t.toml, .*{message}"):
        make_model(write("t.toml", TASK.replace(old, new)))


@pytest.mark.parametrize(("name", "congested"), [("clinic.toml", False), ("depot.toml", True)])
def test_the_examples_make_environments(name, congested):
    env = rcsd_envs.parallel_env(EXAMPLES / name)
    env.reset(options={"state": [0] * env.model.n_agents})
    assert np.isfinite(list(env.step(dict.fromkeys(env.agents, 0))[1].values())).all()
    assert (env.model.pair_reward(0, 1).min() < 0) == congested


def test_a_no_break_space_is_named(write):
    with pytest.raises(RcsdError, match="line 2: not valid TOML: column 6 holds a no-break space"):
        make_model(write("t.toml", 'map = ".."\ngamma\u00a0= 0.9'))
    with pytest.raises(RcsdError, match="line 2: column 12 holds a no-break space"):
        make_model("map", map_file=write("m.yaml", "image: m.png\nresolution:\u00a00.05"))


def test_units_may_be_written_in_capitals(write):
    text = (EXAMPLES / "store.toml").read_text().replace('"lab', f'"{EXAMPLES}/lab')
    model = make_model(write("t.toml", text.replace('"metres"', '"METRES"')))
    assert model.checksum == make_model(EXAMPLES / "store.toml").checksum
