"""What a fleet's owner reads: the sustained rate, the zones, and what limits them."""

import itertools
import json
import re

import numpy as np
import pytest

import rcsd_planners as rp
from rcsd_envs import make_model
from rcsd_planners.mapf.runs.rates import rotations
from rcsd_planners.mapf.runs.sustained import has_settled, sustained_rate
from samples import EXAMPLES

FLOOR = json.dumps("........\n" * 6)
STATION = f"""map = {FLOOR}
zones.racks = {{ from = [6, 0], to = [7, 5] }}
zones.station = {{ cells = [[0, 3]], dwell = 29 }}
fleet = {{ count = 1, errands = ["racks", "station"] }}
"""


@pytest.mark.filterwarnings("error")
def test_a_station_limits_the_sustained_rate_and_its_queue_is_no_jam(write):
    run = rp.simulate(make_model(write("t.toml", STATION), n_agents=24), 1000, 2, solid=True)
    assert run.stops_per_step.mean > 1.3 * run.sustained.mean
    assert run.sustained.mean == pytest.approx(2 / 30, rel=0.01)
    assert run.rounds.mean == pytest.approx(run.sustained.mean / 2)
    assert run.sustained_bound == pytest.approx(2 / 30)
    assert (run.settled, run.jams, run.limit.kind, run.limit.headway) == (True, (), "station", 30)
    station = run.zones["station"]
    assert (station.busy, station.stops) == pytest.approx((1, 1 / 30), rel=0.01)
    # Each of the 24 robots is served once in 720 steps, of which a round takes about 46.
    assert station.queue + run.zones["racks"].queue == pytest.approx(720 - 46, rel=0.05)


@pytest.mark.slow
def test_the_curve_says_what_holds_the_largest_fleet_back(rcsd, write, tmp_path):
    command = ["simulate", write("t.toml", STATION), "--solid", "--seconds-per-step", 1, "--episodes", 2]
    text = rcsd(*command, "--n-agents", "1,2,6", "--plot", tmp_path / "sizes.png")
    rates = [float(rate) for rate in re.findall(r"^ +\d+ +([\d.]+) \+-", text, re.MULTILINE)]
    assert rates[0] < 170 and rates[1:] == pytest.approx([240, 240], rel=0.01)
    assert "the station at [0, 3], which serves one stop in 30.0 s" in text


@pytest.mark.slow
def test_a_robot_alone_loses_nothing_and_gives_way_to_nobody(rcsd, floor_task, tmp_path):
    zones = "zones = { pick = { cells = [[4, 2]], dwell = 9 }, drop.cells = [[0, 0]] }"
    run = rp.simulate(
        floor_task(".....\n" * 3, f'{zones}\nfleet = {{ count = 1, errands = ["pick", "drop"] }}'), solid=True
    )
    assert run.sustained.mean == pytest.approx(2 / 21, rel=0.003) and run.sustained_bound == pytest.approx(2 / 21)
    assert [zone.busy for zone in run.zones.values()] == pytest.approx([10 / 21, 1 / 21], rel=0.01)
    assert [zone.queue for zone in run.zones.values()] == [0, 0] == [run.rates["gave_way"].whole.mean, run.waits.sum()]
    text = rcsd("simulate", tmp_path / "t.toml", "--solid", "--steps", 24)
    assert (
        text.startswith("1 robot, solid")
        and "does not hold for a stretch of steps" in text
        and "has not settled" in text
    )


def test_the_default_output_leads_with_the_sustained_rate_in_the_files_units(rcsd):
    command = ["simulate", EXAMPLES / "store.toml", "--solid", "--steps", 100, "--seconds-per-step", 2, "--n-agents", 3]
    text, figures = rcsd(*command), json.loads(rcsd(*command, "--json"))
    first = text.splitlines()[4]
    assert first.startswith("sustained stops an hour") and f"{1800 * figures['sustained']['mean']:,.1f}" in first
    assert figures["sustained_per_hour_bound"] == pytest.approx(1800 * figures["sustained_bound"])
    assert "value" not in text and figures["value"]["mean"] < figures["value_bound"] + 1
    scene = make_model(EXAMPLES / "store.toml").scene
    assert scene.place_in_units(scene.placement.to_cells([0.2, -0.7]) // 1) == "[0.25, -0.75] m"


def test_a_rate_that_drifts_or_cannot_last_has_not_settled():
    rng, steps = np.random.default_rng(0), np.arange(1000)
    steady = [rng.poisson(2, (4, 1000)) for _ in range(200)]
    assert sum(rate.low < 2 < rate.high for rate in map(sustained_rate, steady)) >= 190
    assert sum(has_settled(stops, 2) for stops in steady) >= 190
    assert not any(has_settled(stops, 1.5) for stops in steady)
    assert not has_settled(rng.poisson(20 * np.exp(-steps / 3000), (4, 1000)), 30)
    assert has_settled(rng.poisson(20 + 100 * np.exp(-steps / 30), (4, 1000)), 30)


def test_only_a_closed_ring_is_a_rotation():
    ring, train, still = [[0, 1, 3, 2], [1, 3, 2, 0]], [[1, 3, 2, 4]], [[1, 3, 2, 4]]
    assert rotations(np.array([*ring, *train, *still])).tolist() == [True, False, False]
    assert not rotations(np.array([[0, 1, 3, 2], [1, 3, 2, 4]])).any()


def test_the_steps_of_a_rotation_are_reported(rcsd, write):
    agents = ", ".join(
        f'{{ name = "r{k}", start = {start}, errands = ["all"] }}'
        for k, start in enumerate([[0, 0], [1, 0], [1, 1], [0, 1]])
    )
    task = write("t.toml", f'map = "..\\n.."\nzones.all = {{ from = [0, 0], to = [1, 1] }}\nagents = [{agents}]')
    run = rp.simulate(make_model(task), 20, solid=True)
    assert np.array_equal(run.rotations, np.diff(run.cells, axis=1).any(axis=(2, 3))) and run.rotations.any()
    assert "closed ring of robots" in rcsd("simulate", task, "--solid", "--steps", 20)
    assert run.to_dict()["rotation_steps"][0] == np.flatnonzero(run.rotations[0]).tolist()


def test_a_floor_that_cannot_be_solid_is_refused_with_no_other_word(rcsd, write):
    task = write("t.toml", STATION.replace("count = 1,", "count = 3, speed = 2,"))
    assert rcsd("simulate", task, "--solid", status=2).splitlines() == [
        "rcsd: on a solid floor every speed must be 1, or 0 to pin a robot, but 'robot_0' has the speed 2"
    ]


def test_a_saturated_station_shows_in_a_zone_that_is_not(floor_task):
    zones = (
        "zones.a = { from = [6, 0], to = [7, 5] }\nzones.b = { cells = [[0, 0], [0, 5]], weights = [9, 1], dwell = 9 }"
    )
    model = floor_task("........\n" * 6, f'{zones}\nfleet = {{ count = 10, errands = ["a", "b"] }}')
    zone = rp.simulate(model, 600, 2, solid=True, router="pibt").zones["b"]
    assert zone.busy < 0.65 and 0.9 < zone.busiest < 1 + 1e-9


@pytest.mark.parametrize("steps", [60, 400, 1000])
def test_an_interval_covers_a_rate_that_is_not_random(steps):
    for period, phase, burst in itertools.product(range(2, 330, 3), (0, 1, 17), (1, 3)):
        stops = np.arange(steps) % period == phase % period
        rate = sustained_rate(np.tile(burst * stops, (4, 1)))
        assert rate.low - 1e-12 <= burst / period <= rate.high + 1e-12 or period > steps / 2, (period, phase)


def test_a_router_that_fails_after_the_run_loses_no_run():
    class Replay:
        def __init__(self):
            self.left = list(range(60))

        def step(self, cells, goals, held):
            self.left.pop()
            return cells

    with pytest.warns(UserWarning) as said:
        run = rp.simulate(make_model("orders"), 60, 1, solid=True, router=Replay)
    assert run.steps == 60 and "past the run's end (IndexError" in str(said[0].message)


def test_a_routers_refusal_names_a_limit_that_is_just_enough(rcsd):
    command = ["simulate", "orders", "--solid", "--router", "pibt", "--steps", 5, "--n-agents", 300]
    command += ["--param", "n_rows=12", "--param", "n_columns=5", "--memory-limit"]
    needed = re.search(r"needs about ([\d.]+) MB", rcsd(*command, "1MB", status=2))[1]
    assert "sustained" in rcsd(*command, f"{needed}MB")
