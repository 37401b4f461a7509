import pytest

from rcsd_envs import RcsdError, make_model

MAP = "type octile\nheight 3\nwidth 4\nmap\n..@.\n.T..\n....\n"
SCENARIO = "version 1\n0\thall.map\t4\t3\t3\t0\t0\t2\t5.0\n0\thall.map\t4\t3\t0\t1\t2\t1\t4.41\n"
SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "no final newline": str.rstrip,
    "trailing spaces": lambda text: text.replace("\n", "  \n"),
    "empty rows": lambda text: text.replace("\n", "\n\n"),
    "a title": lambda text: "Ground floor\n" + text,
}


@pytest.fixture
def load(write):
    def model(floor=MAP, scenario=SCENARIO):
        files = {"map_file": write("hall.map", floor), "scenario_file": scenario and write("hall.scen", scenario)}
        return make_model("map", **files, **({"n_agents": 2} if scenario else {}))

    return model


def starts(model):
    return [model.positions(i)[state].tolist() for i, state in enumerate(model.start)]


def test_x_is_the_column_and_goals_become_sites(load):
    model = load()
    assert model.n_states == (10, 10)
    assert starts(model) == [[3, 0], [0, 1]]
    sites = model.positions(0)[model.local_reward(0)[:, 0] > 0].tolist()
    assert len(sites) == 4
    assert [0, 2] in sites
    assert [2, 1] in sites


def test_a_pogema_map_gives_the_same_floor_and_its_letters_are_starts(load):
    assert load("..#.\n.#..\n....\n").fingerprint == load().fingerprint
    assert starts(load("..#a\nb#B.\nA...\n", None)) == [[3, 0], [0, 1]]


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(load, form):
    assert load(SAVED_AS[form](MAP), SAVED_AS[form](SCENARIO)).fingerprint == load().fingerprint


@pytest.mark.parametrize(
    ("floor", "scenario", "message"),
    [
        (MAP.replace(".T..", ".T."), SCENARIO, "hall.map, line 6: the map is ragged"),
        (MAP.replace("T", "?"), SCENARIO, "hall.map, line 6: '\\?' in column 2"),
        (MAP.replace("height 3", "height 4"), SCENARIO, "hall.map, line 2: .* but 3 rows follow"),
        (MAP.replace("height 3", "height 999999999"), SCENARIO, "more than the limit"),
        ("##\n##\n", None, "no free cell"),
        ("", None, "empty"),
        (MAP, SCENARIO.replace("3\t0\t0\t2", "2\t0\t0\t2"), r"hall.scen, line 2: the start \(2, 0\) is inside a wall"),
        (MAP, SCENARIO.replace("hall", "yard"), "hall.scen, line 2: the scenario is for another map"),
        (MAP, SCENARIO.replace("\t4\t3", "\t4\t5"), "another map"),
        (MAP, SCENARIO.replace("\t4.41", ""), "line 3: expected nine fields"),
        (MAP, SCENARIO.rpartition("0\thall")[0], "starts for 1 agents, not for 2"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(load, floor, scenario, message):
    with pytest.raises(RcsdError, match=message):
        load(floor, scenario)
