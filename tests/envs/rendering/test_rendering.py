import re

import gymnasium
import numpy as np
import pytest

import rcsd_envs
from rcsd_envs.rendering.floors import floor_of
from rcsd_envs.rendering.frames import team_colour
from rcsd_wrappers import CutRewardWrapper
from samples import EXAMPLES, random_model

EARNED, CUT = (22, 150, 62), (90, 90, 90)


def meeting(mode, teams):
    """Agents 0 and 2 wait together at their port."""
    source = rcsd_envs.parallel_env("corridor", render_mode=mode)
    port = int(source.model.pair_reward(0, 2).nonzero()[0][0]) // 3
    env = CutRewardWrapper(source, teams)
    env.reset(options={"state": (port, 6, port, 0, 4)})
    env.step(dict.fromkeys(env.agents, 1))
    return env.render()


def shows(image, colour):
    return bool((image[:-34] == colour).all(axis=2).sum() > 10)  # The caption is left out.


def test_text_says_what_is_earned_and_what_is_cut():
    for teams, word in (([(0, 2), (1, 3, 4)], "earned"), ([(0, 1), (2, 3, 4)], "cut")):
        text = re.sub(r"\x1b\[[0-9;]*m", "", meeting("ansi", teams))
        assert re.search(rf"^{word} \+\d\.\d\d: agent_0, agent_2$", text, re.MULTILINE)
        assert "&" in text.splitlines()[1]


def test_text_shows_walls_and_sites():
    env = rcsd_envs.parallel_env(EXAMPLES / "depot.toml", render_mode="ansi")
    env.reset()
    assert env.render().splitlines()[1:3] == [". . . . * . . . . .", ". # # # . . # # # ."]


def test_a_picture_keeps_team_colours_on_a_shared_cell():
    kept, cut = meeting("rgb_array", [(0, 2), (1, 3, 4)]), meeting("rgb_array", [(0,), (1, 3, 4), (2,)])
    assert (kept.dtype, kept.shape[2]) == (np.uint8, 3)
    assert (shows(kept, EARNED), shows(kept, CUT)) == (True, False)
    assert (shows(cut, EARNED), shows(cut, CUT)) == (False, True)
    assert all(shows(cut, team_colour(team)) for team in range(3))


def test_a_model_with_no_floor_plan_is_drawn():
    env = rcsd_envs.joint_env(random_model(2), render_mode="rgb_array")
    env.reset()
    assert shows(env.render(), team_colour(0))


def test_human_mode_prints_where_there_is_no_display(capsys):
    import matplotlib

    matplotlib.use("agg")
    env = rcsd_envs.parallel_env("corridor", render_mode="human")
    env.reset()
    env.close()
    assert "step 0" in capsys.readouterr().out


@pytest.mark.filterwarnings("error::UserWarning")
def test_gymnasiums_recorder(tmp_path):
    env = gymnasium.make("rcsd/grid_small-v0", render_mode="rgb_array", max_cycles=3)
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset()
    for _ in range(3):
        env.step(env.action_space.sample())
    env.close()
    assert next((tmp_path / "videos").glob("*.mp4")).stat().st_size > 1000


def test_a_frame_counts_an_agents_own_reward(write):
    task = write(
        "t.toml", 'map = ".."\nzones.a.cells = [[1, 0]]\nagents = [{ name = "tug", start = [0, 0], errands = ["a"] }]'
    )
    env = rcsd_envs.parallel_env(task, render_mode="ansi")
    env.reset(seed=0)
    env.step({"agent_0": 4})
    assert env.render().startswith("step 1, earned +1.00")


def test_a_picture_says_whose_port_is_whose_and_marks_no_site_where_all_are():
    corridor, calls = rcsd_envs.make_model("corridor"), rcsd_envs.make_model("calls")
    port = int(corridor.pair_reward(1, 3).nonzero()[0][0]) // 3
    assert [cell for cell, notes in floor_of(corridor).notes.items() if "1+3" in " ".join(notes)] == [(port, 0)]
    assert not len(floor_of(calls).marked_sites) and len(floor_of(rcsd_envs.make_model("grid_large")).marked_sites)


def test_a_surveyed_floor_has_its_zones_and_no_walls_in_unknown_space():
    floor = floor_of(rcsd_envs.make_model(EXAMPLES / "store.toml"))
    assert {name: mask.sum() for name, mask in floor.zones.items()} == {"racks": 50, "benches": 6}
    assert not (floor.walls | floor.scene.free)[0, 0] and floor.walls[-1].all()
