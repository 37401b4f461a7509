import json
import math
import runpy

import numpy as np
import pytest
from scipy import stats

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs import RcsdError
from rcsd_envs.tasks.card import ROWS
from rcsd_planners.card.levels import trained_and_scored
from rcsd_planners.card.references import FOLDER, NAMES, reference_levels
from rcsd_planners.card.scores import row_scores
from rcsd_planners.sweeps.kinds import Instance
from rcsd_planners.sweeps.sources import source_hash
from rcsd_planners.sweeps.staleness import source_label
from samples import EXAMPLES, ROOT, local_cluster


def remembering(model, steps, training_seed):
    """It remembers for as many steps as three times its seed, plus one."""
    assert steps == 250_000

    def step(seen, memory):
        cue, age = (0, 0) if memory is None else memory
        cue, age = (seen[..., 1:5].argmax(axis=2), 0) if seen[..., 1:5].any() else (cue, age + 1)
        return np.zeros(seen.shape[:2], int) + cue * (age <= 3 * training_seed + 1), (cue, age)

    return rp.Recurrent(step)


def telling(model):
    """It finds the cycle in the model, and passes the cues along it."""
    targets = model.envelopes.argmax(axis=1)
    env = rcsd_envs.parallel_env(model)
    return rp.observation_policy(lambda seen: seen[:, targets, 1:5].argmax(axis=2), env, jointly=True)


def failing(model):
    if model.n_agents == 8:
        raise RuntimeError("out of ideas")
    return lambda seen: seen[:, 1:5].argmax(axis=1)


def test_a_row_is_the_mean_of_its_clipped_levels_with_an_interval_over_the_seeds(tmp_path):
    card = rp.report_card(remembering, tmp_path, rows=["memory"], seeds=range(3))
    by_seed = np.array([1, 2, 3]) / 4
    assert card.scores == {"memory": pytest.approx(by_seed.mean(), abs=0.01)}
    margin = stats.sem(by_seed) * stats.t.ppf(0.975, 2)
    assert card.intervals["memory"] == (max(0, 0.5 - margin), min(1, 0.5 + margin))
    levels = card.levels
    assert list(levels)[:7] == ["row", "level", "seed", "value", "floor", "ceiling", "score"]
    assert levels["score"].tolist() == pytest.approx([*(1.0 * (levels["level"] <= 3 * levels["seed"] + 1))], abs=0.04)
    assert (card.has_memory, card.passes_messages) == (True, False)
    assert {"card.png", "card.pdf", "card.tex", "card.csv", "levels.csv"} <= {
        path.name for path in (tmp_path / "_report").iterdir()
    }
    assert max(map(len, str(card).splitlines())) <= 100


def test_messages_are_scored_exactly_or_by_episodes(tmp_path):
    card = rp.report_card(telling, tmp_path, rows="messages", seeds=[4])
    assert card.levels["score"].tolist() == pytest.approx([1] * 4, abs=0.005)
    assert card.levels["low"].notna().tolist() == [False, False, True, True]
    assert (card.has_memory, card.passes_messages) == (False, True)
    assert "It can: pass on a private cue." in str(card)
    latex = (tmp_path / "_report" / "card.tex").read_text()
    assert "telling & 1.00 & no & yes \\\\\n\\midrule\nblind & 0.00 & no & no" in latex


def test_a_level_that_fails_leaves_a_gap(rcsd, tmp_path):
    card = rp.report_card(failing, tmp_path, rows=["messages", "memory"], seeds=[0])
    assert math.isnan(card.scores["messages"]) and card.scores["memory"] == 0
    assert card.levels.query("row == 'messages'")["score"].isna().tolist() == [False, False, True, False]
    assert "gap at messages 8, with RuntimeError: out of ideas" in str(card)
    assert "gap" in (tmp_path / "_report" / "card.tex").read_text()


def on_one_hots(model):
    return rp.observation_policy(
        lambda seen: seen[:, :2].argmax(axis=1), rcsd_envs.parallel_env(model, observation="one_hot")
    )


def on_the_joint_state(model):
    return rp.observation_policy(lambda state: np.zeros((len(state), model.n_agents), int), rcsd_envs.joint_env(model))


def remembering_one_hots(model):
    env = rcsd_envs.parallel_env(model, observation="one_hot")
    return rp.Recurrent(lambda seen, memory: (np.zeros(seen.shape[:2], int), 0), env)


@pytest.mark.parametrize(
    ("learner", "row"),
    [
        ("vi", "memory"),
        ("best_response", "messages"),
        (on_one_hots, "memory"),
        (remembering_one_hots, "memory"),
        (on_the_joint_state, "messages"),
        (on_the_joint_state, "calls"),
    ],
)
def test_a_plan_that_reads_the_state_is_refused_at_once(learner, row, tmp_path):
    with pytest.raises(RcsdError, match="only one that reads the row's own observations"):
        rp.report_card(learner, tmp_path, rows=[row])
    assert rp.read_sweep(tmp_path)["status"].tolist() == ["error"]


def test_a_whole_task_lies_between_idle_and_the_optimum(tmp_path):
    [level] = rp.report_card("random", tmp_path, rows="calls", seeds=[1]).levels.to_dict("records")
    plans = [rp.solve(rcsd_envs.make_model("calls", 1), 4, planner=name).value for name in ("random", "idle", "vi")]
    assert [level["value"], level["floor"], level["ceiling"]] == pytest.approx(plans)
    assert level["score"] < 0


def test_a_card_resumes_gains_rows_and_joins_others(rcsd, write, tmp_path):
    mine = write("mine.py", "def learner(model):\n    return lambda seen: seen[:, 1:3].argmax(axis=1)\n")
    rcsd("card", f"{mine}:learner", "--rows", "memory", "--seeds", "0:2", "--out", tmp_path / "a")
    before = rp.read_sweep(tmp_path / "a")["train_seconds"].tolist()
    printed = rcsd("card", f"{mine}:learner", "--rows", "memory,exploration", "--seeds", "0:2", "--out", tmp_path / "a")
    assert "learner has no memory, and passes no messages" in printed
    assert set(before) < set(rp.read_sweep(tmp_path / "a")["train_seconds"])
    rp.report_card("random", tmp_path / "b", rows="memory", seeds=[0])
    table = rp.report([tmp_path / "a", tmp_path / "b"]).tables["card"]
    assert table[["learner", "row"]].to_numpy().tolist() == [
        ["learner", "memory"],
        ["learner", "exploration"],
        ["random", "memory"],
    ]


def test_many_cards_together_keep_to_the_terminals_width(tmp_path):
    def guessing(model, guess=0):
        return lambda seen: np.full(len(seen), guess)

    guessing.__name__ = "a_learner_that_guesses"
    for guess in range(2):
        rp.report_card(guessing, tmp_path, rows="exploration", seeds=[0], planner_options={"guess": guess})
    _, beside = str(rp.report(tmp_path)).split("Beside well-known methods")
    assert max(map(len, beside.splitlines())) <= 100
    figures = [line.split()[1:] for line in beside.splitlines() if line.startswith("exploration")]
    assert len(figures) == 2 and sum(map(len, figures)) == 2 + len(NAMES)


@pytest.mark.slow
def test_a_cluster_gives_the_same_card_and_the_same_refusal(rcsd, write, tmp_path):
    mine = write("mine.py", "def learner(model):\n    return lambda seen: seen[:, 1:3].argmax(axis=1)\n")
    command = ["card", f"{mine}:learner", "--rows", "observation,signals", "--seeds", "0:2", "--out"]
    with local_cluster(2, tmp_path) as cluster:
        rcsd(*command, tmp_path / "there", "--scheduler", cluster.scheduler_address)
        with pytest.raises(RcsdError, match="reads the agents' states"):
            rp.report_card("vi", tmp_path / "vi", rows="memory", scheduler=cluster.scheduler_address)
    rcsd(*command, tmp_path / "here")
    there, here = (rp.read_sweep(tmp_path / name)["value"] for name in ("there", "here"))
    assert here.nunique() > 4 and there.tolist() == here.tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rows": ["memroy"]}, "memory"),
        ({"planner_options": {"steps": 5}}, "lays down"),
        ({"rows": []}, "at least one"),
    ],
)
def test_bad_input_is_refused_before_any_folder(options, cause, tmp_path):
    with pytest.raises(RcsdError, match=cause):
        rp.report_card(remembering, tmp_path / "card", **options)
    assert not (tmp_path / "card").exists()


def versions_of(name):
    return json.loads((FOLDER / f"{name}.csv").read_text().splitlines()[0].removeprefix("# "))


@pytest.mark.parametrize("name", NAMES)
def test_a_reference_card_is_whole_and_has_no_capability_that_it_lacks(name):
    levels = reference_levels().query("learner == @name")
    scores = row_scores(levels).set_index("row")
    assert list(scores.index) == list(ROWS) and (scores["seeds"] == 3).all() and scores["score"].notna().all()
    assert "rcsd" in versions_of(name)
    assert (levels["low"].fillna(levels["value"]) <= levels["ceiling"] + 1e-8).all()
    for row, has_it in (("memory", name == "example_gru"), ("messages", name == "example_attention")):
        assert (scores.loc[row, "low"] > 0) == has_it


@pytest.mark.trainers
@pytest.mark.parametrize(("name", "row"), [("blind", "coordination"), ("example", "observation")])
def test_a_reference_row_comes_out_again(name, row, tmp_path):
    """Another processor may round otherwise, and a training then goes its own way."""
    learner = runpy.run_path(EXAMPLES / "ppo.py")["learner"] if name == "example" else name
    again = rp.report_card(learner, tmp_path, rows=row, seeds=[0]).levels
    shipped = reference_levels().query("learner == @name and row == @row and seed == 0")
    assert again["score"].tolist() == pytest.approx(shipped["score"].tolist(), abs=0.1)


@pytest.mark.trainers
@pytest.mark.parametrize("name", ["example", "example_gru", "example_attention"])
def test_the_examples_cards_are_of_the_example_as_it_is(name):
    learner = runpy.run_path(str(EXAMPLES / "ppo.py"))["learner"]
    assert versions_of(name)[source_label("learner")] == source_hash(learner)


@pytest.mark.trainers
@pytest.mark.parametrize("name", ["a2c", "iql"])
def test_a_librarys_learner_takes_a_level(name):
    learner = runpy.run_path(EXAMPLES / "card_with_libraries.py")[name]
    where = {"row": "observation", "level": 2}
    instance = Instance(rcsd_envs.make_model("card", **where), where, seed=0, memory_limit=None)
    [level] = trained_and_scored(lambda model, training_seed: learner(model, 40_000, training_seed), {}, instance)
    assert level["value"] == pytest.approx(level["ceiling"])


def test_the_manual_has_the_reference_cards_as_they_ship():
    scores = row_scores(reference_levels()).set_index(["row", "learner"])["score"]
    page = (ROOT / "docs" / "card.md").read_text("utf-8")
    assert f"| Row | {' | '.join(f'`{name}`' for name in NAMES)} |" in page
    for row in ROWS:
        assert f"| `{row}` | {' | '.join(f'{scores[row, name]:.2f}' for name in NAMES)} |" in page
