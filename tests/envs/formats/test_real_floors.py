"""ROS maps in the engineer's own terms, and jobs on them that cannot be done."""

import csv
import json

import numpy as np
import pytest
from PIL import Image

import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model, read_map

pytestmark = pytest.mark.filterwarnings("error")
TASK = """map_file = "hall.yaml"
cell_size = {}
units = "metres"
{}
sites = {{ in = [-0.8, 2.2], out = [2.8, 2.2] }}
agents = [{{ name = "cart", start = [-0.8, 3.8], errands = ["out", "in"] }}]
"""


@pytest.fixture
def ros_map(write, tmp_path):
    def save(name, pixels, **keys):
        Image.fromarray(np.asarray(pixels, dtype=np.uint8)).save(tmp_path / f"{name}.png")
        usual = {"resolution": 0.1, "origin": [-1, 2, 0], "occupied_thresh": 0.65, "free_thresh": 0.196}
        lines = [
            f"{key}: {value}" for key, value in ({"image": f"{name}.png"} | usual | keys).items() if value is not None
        ]
        return write(f"{name}.yaml", "\n".join(lines))

    return save


@pytest.fixture
def hall(ros_map):
    """Two rooms of 2 m by 2 m, and between them a door from y = 2.6 to 3.4."""
    pixels = np.full((20, 40), 254)
    pixels[:6, 20] = pixels[14:, 20] = 0
    return ros_map("hall", pixels)


def test_places_go_in_as_metres_and_routes_come_back_so(hall, write, rcsd, tmp_path):
    task = write("t.toml", TASK.format(0.4, ""))
    rcsd("solve", task, "--capacity", 1, "--out", tmp_path / "plan.npz")
    hall.unlink()
    rcsd("simulate", tmp_path / "plan.npz", "--solid", "--steps", 40, "--out", tmp_path / "routes.csv")
    rows = list(csv.DictReader((tmp_path / "routes.csv").read_text("utf-8-sig").splitlines()))
    points = [(float(row["x_m"]), float(row["y_m"])) for row in rows]
    assert (len(rows), rows[0]["name"], points[0], points[13]) == (41, "cart", (-0.8, 3.8), (2.8, 2.2))
    assert (1.2, 3.0) in points  # the door
    rcsd("render", tmp_path / "plan.npz", "--heat-map", "--out", tmp_path / "heat.svg")
    assert all(f"<!-- {word} -->" in (tmp_path / "heat.svg").read_text() for word in ("in", "out", "x (m)"))


def test_a_turned_map_gives_back_the_points_that_it_took(ros_map):
    with pytest.warns(UserWarning, match="yaw of 0.5 .* nav2"):
        floor = read_map(ros_map("turned", np.full((6, 9), 254), origin=[1, 1, 0.5]))
    cells = np.argwhere(floor.free)[:, ::-1]
    assert [list(floor.cell_at(*point)) for point in floor.placement.to_metres(cells)] == cells.tolist()


def test_a_door_that_closes_at_a_coarse_cell(hall, write, rcsd):
    with pytest.warns(UserWarning, match=r"'cart' can never reach its stop 'out' .* 2 pieces at a cell size of 0.5 m"):
        make_model(write("t.toml", TASK.format(0.5, "")))
    assert [json.loads(rcsd("map", hall, "--cell-size", side, "--json"))["pieces"] for side in (0.4, 0.5)] == [1, 2]


def test_a_keep_out_mask_of_its_own_scale(hall, ros_map, write):
    ros_map(
        "mask", [[254, 0], [254, 205]], resolution=0.5, origin=[-0.7, 2.5, 0]
    )  # x from -0.2 to 0.3, y from 3 to 3.5
    with pytest.warns(UserWarning, match="grey pixels"):
        free, masked = (
            make_model(write("t.toml", TASK.format(0.4, key))).scene.free for key in ("", 'keep_out = "mask.yaml"')
        )
    assert np.argwhere(free & ~masked).tolist() == [[1, 2], [1, 3], [2, 2], [2, 3]]
    with pytest.raises(RcsdError, match=r"the site 'in'.* keep-out zone"), pytest.warns(UserWarning, match="grey"):
        make_model(write("t.toml", TASK.format(0.4, 'keep_out = "mask.yaml"').replace("[-0.8, 2.2]", "[0, 3.2]")))


def test_grey_in_a_mask_is_named(hall, ros_map, write):
    ros_map("mask", [[255, 0], [128, 60]], resolution=0.5, origin=[-0.7, 2.5, 0], mode="scale", occupied_thresh=1)
    with pytest.warns(UserWarning, match=r"grey pixels \(2\)"):
        make_model(write("t.toml", TASK.format(0.4, 'keep_out = "mask.yaml"')))


def test_all_bad_places_are_named_with_their_causes(hall, ros_map, write):
    ros_map("mask", [[0]], resolution=0.5, origin=[-0.2, 3, 0])
    task = TASK.format(0.4, 'keep_out = "mask.yaml"').replace("[-0.8, 2.2]", "[0.55, 3.1]")
    with pytest.raises(RcsdError) as refusal:
        make_model(write("t.toml", task.replace("[2.8, 2.2]", "[0, 3.2]").replace("[-0.8, 3.8]", "[1.05, 3.9]")))
    touching, inside, wall, _ = str(refusal.value).split("; ")
    assert touching.endswith("touches the keep-out zone of mask.yaml, and the nearest free point is [0.8, 3.0]")
    assert "'out': [0, 3.2] is in the keep-out zone" in inside
    assert "the start of 'cart'" in wall and "inside a wall" in wall


def test_metres_need_a_scale_and_an_origin(hall, write):
    write("hall.yaml", hall.read_text().replace("origin", "orign"))
    assert read_map(hall, cell_size=0.4).free.shape == (5, 10)
    with pytest.raises(RcsdError, match="'origin'; is 'orign' on line 3 a misspelling"):
        make_model(write("t.toml", TASK.format(0.4, "")))
    with pytest.raises(RcsdError, match="need a ROS map"):
        make_model(write("t.toml", 'map = ".."\nunits = "metres"\nagents = [{ name = "a", start = [0, 0] }]'))
    with pytest.raises(RcsdError, match='units = "metres"'):
        make_model(write("t.toml", 'map = ".."\nagents = [{ name = "a", start = [0.5, 0] }]'))


@pytest.mark.parametrize(
    ("pixels", "keys", "free", "said"),
    [
        ([[(255, 150, 255), (254, 254, 254)]], {}, [True, True], "luminance.*read as ROS 1"),
        ([[255, 250]], {"free_thresh": 0}, [True, False], "exactly free_thresh.*read as nav2"),
        ([[0, 10]], {"mode": "raw"}, [True, True], "raw mode.*read as ROS 1"),
    ],
)
def test_where_ros_1_and_nav2_disagree(ros_map, pixels, keys, free, said):
    with pytest.warns(UserWarning, match=said):
        assert read_map(ros_map("m", pixels, **keys)).free.tolist() == [free]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("site_rewards = { far = 1 }", "'a' can never reach the paying site 'far'"),
        ('calls = ["far"]', "'a' can never reach its call site 'far'"),
        ('speed = 2\nerrands = ["near", "home"]', "'a' can never reach its stop 'near'"),
        ("[defaults.pair]\nvalue = 1\nrange = 1", "'b' and 'a' can never meet"),
    ],
)
def test_sites_calls_and_meetings_out_of_reach(write, keys, said):
    task = 'map = "...#."\nsites = { home = [0, 0], near = [1, 0], far = [4, 0] }\n'
    task += '[[agents]]\nname = "b"\nstart = [4, 0]\n'
    with pytest.warns(UserWarning, match=said):
        make_model(write("t.toml", f'{task}[[agents]]\nname = "a"\nstart = [0, 0]\n{keys}'))


@pytest.mark.parametrize("task", ["map", "errands", "calls"])
def test_a_generated_task_on_a_map_in_pieces(write, task):
    with pytest.warns(UserWarning, match="can never .* in 2 pieces"):
        make_model(task, map_file=write("m.map", "...#...\n...#..."), n_agents=6)


def test_a_leg_too_long_for_the_discount(write, rcsd, capsys):
    task = f'map = "{"." * 31}"\nsites = {{ a = [0, 0], b = [30, 0] }}\n'
    task += 'agents = [{ name = "slow", start = [1, 0], move_cost = 0.1, errands = ["a", "b"] }]'
    with pytest.warns(UserWarning, match=r"'slow' is planned never to run its errand to 'b'.* raise gamma \(to 0.9933"):
        rp.solve(make_model(write("t.toml", task)), 1)
    rp.solve(make_model(write("t.toml", task.replace("0.1,", "0.02,") + "\ngamma = 0.9933")), 1)
    rp.solve(make_model(write("t.toml", task)), 1, planner="idle")


def test_a_wide_map_is_drawn_to_a_file(write, rcsd, tmp_path):
    wide = write("wide.map", ("." * 150 + "#" + "." * 99 + "\n") * 5)
    assert "in 2 pieces\nIt is too wide to draw as text; --out" in rcsd("map", wide, "--memory-limit", "1GB")
    rcsd("map", wide, "--out", tmp_path / "wide.png")
    with Image.open(tmp_path / "wide.png") as picture:
        assert picture.width > 2 * picture.height
