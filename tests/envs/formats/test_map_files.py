import numpy as np
import pytest
from PIL import Image

import rcsd_envs
from rcsd_envs import RcsdError, make_model, read_map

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
        ("..@\n...\n", None, "line 1: '@' is a wall in a MovingAI map and floor in a POGEMA map"),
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


def test_stations_are_floor_and_unused_rows_do_not_matter(load):
    assert load(MAP.replace("....", "E.S.")).n_states == (10, 10)
    spare = "0\thall.map\t4\t3\t2\t0\t0\t0\t1\n0\thall.map\t4\t3\t0\t0\t1\t0\t1\n"  # The first starts in a wall.
    assert load(MAP, SCENARIO + spare + "rubbish\n").fingerprint == load(MAP, SCENARIO + spare).fingerprint


ROS = "image: lab.png\nresolution: 0.100000\norigin: [2.0, -1.0, 0.0]\nnegate: 0\nfree_thresh: 0.196\n"
GREYS = np.full((6, 9), 254, dtype=np.uint8)
GREYS[0, 0], GREYS[3, 4], GREYS[5, :2] = 0, 100, 205


@pytest.fixture
def lab(write, tmp_path):
    Image.fromarray(GREYS).save(tmp_path / "lab.png")
    return write("lab.yaml", ROS)


@pytest.mark.parametrize(
    ("cell_size", "drawing"),
    [(0.2, ["#...#", "..#.#", "#...#"]), (0.3, ["#..", "##."]), (0.15, ["#.....", "......", "..##..", "##...."])],
)
def test_a_cell_of_a_ros_map_is_free_only_if_all_of_it_is(lab, cell_size, drawing):
    assert read_map(lab, cell_size=cell_size).free.tolist() == [[mark == "." for mark in row] for row in drawing]


@pytest.mark.parametrize("form", ["pgm", "RGB", "RGBA", "P", "deep", "negated"])
def test_images_as_people_save_them(write, tmp_path, form):
    image = Image.fromarray({"deep": GREYS.astype(np.uint16) * 257, "negated": 255 - GREYS}.get(form, GREYS))
    name = "lab.pgm" if form == "pgm" else "lab.png"
    (image.convert(form) if form.isupper() else image).save(tmp_path / name)
    text = ROS.replace("lab.png", name).replace("negate: 0", f"negate: {form == 'negated'}").replace("\n", " \r\n")
    assert np.array_equal(read_map(write("lab.yaml", text.encode("utf-16"))).free, GREYS == 254)


def test_a_point_in_metres_has_a_cell_and_a_task_file_takes_the_map(lab, write, rcsd):
    assert [read_map(lab, cell_size=0.2).cell_at(*point) for point in ((2, -1), (2.45, -0.45))] == [(0, 2), (2, 0)]
    turned = read_map(write("turned.yaml", ROS.replace("0.0]", "1.5707963268]")))
    assert turned.cell_at(1.95, -0.75) == (2, 5)
    assert "is the cell [2, 1], a wall" in rcsd("map", lab, "--cell-size", 0.2, "--at", "2.45,-0.7")
    task = write("t.toml", 'map_file = "lab.yaml"\ncell_size = 0.3\n[[agents]]\nname = "a"\nstart = [1, 0]\n')
    assert make_model(task).n_states == (3,)


def test_a_collection(write):
    maps = write("maps.yaml", '"010": |-\n  .@\n  ..\nlane: |-\n  ....\n  #.##\n')
    assert [read_map(maps, map_name=name).free.sum() for name in ("010", "lane")] == [4, 5]
    with pytest.raises(RcsdError, match="pick one with map_name: 010, lane"):
        make_model("map", map_file=maps)
    with pytest.raises(RcsdError, match="did you mean 'lane'"):
        make_model("map", map_file=maps, map_name="lame")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROS.replace("0.100000", "0,1"), "line 2: the resolution must be a number"),
        (ROS.replace("free_thresh", "free"), "needs the key 'free_thresh'"),
        (ROS.replace("lab.png", "gone.png"), "gone.png: cannot be read"),
        (ROS.replace("lab.png", "huge.pgm"), "limit of 80,000,000"),
        ("a: &a [1]\nb: [" + "*a, " * 101 + "]", "aliases"),
        ("a: " + "[" * 5000, "nesting"),
    ],
)
def test_faults_in_yaml(lab, write, text, message):
    write("huge.pgm", "P5 10000 10000 255 ")
    with pytest.raises(RcsdError, match=message):
        read_map(write("lab.yaml", text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#####\n#   #\n#####", "line 2: the space in column 2 is no cell"),
        (".. ..\n.. ..", "line 1: the space in column 3 is no cell"),
        ("2,3\n1\n1\n100\n.e.\nr@.", "an RHCR Kiva map"),
        ("Grid size (x, y)\n2,2\nid,type,station,x,y", "an RHCR sorting grid"),
        ('{\n "mapFile": "a.map",\n "teamSize": 2\n}', "a League of Robot Runners instance"),
        ("# version for LoRR 2024\n2\n17,4\n9", "a League of Robot Runners list"),
    ],
)
def test_what_we_do_not_read_is_named(write, text, message):
    with pytest.raises(RcsdError, match=message):
        rcsd_envs.read_map(write("a.map", text))
    if "space" not in message:
        with pytest.raises(RcsdError, match=message):
            rcsd_envs.make_model(write("a.json", text))


def test_a_space_between_each_two_cells_is_none(write):
    assert rcsd_envs.read_map(write("a.map", ". # .\n. . .")).free.tolist() == [[True, False, True], [True] * 3]
