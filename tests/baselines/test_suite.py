"""The suite's scores and intervals, its stored anchors, and the page that shows them."""

import csv
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from bookahead_baselines.benchmark import compare_results, markdown_table, run_benchmark, run_suite
from bookahead_baselines.benchmark.reports import _frontier
from bookahead_baselines.benchmark.results import _intervals, _scores, _suites
from bookahead_baselines.benchmark.results._suites import read_packed
from bookahead_gym import Scenario
from cities import counted_city
from commands import bookahead

BEST = "paper,delta=best"
ROOT = Path(__file__).parents[2]
SCRIPT = str(ROOT / "scripts" / "leaderboard.py")
write_packed = runpy.run_path(SCRIPT)["write_packed"]


def tasks_with(anchors, **methods):
    """From costs: the anchors' are (2, tasks, episodes), and a method's (runs, tasks, episodes)."""

    def entry(costs):
        return {"episodes": [{"cost": cost} for cost in costs]}

    tasks = {}
    for task in range(anchors.shape[1]):
        agents = {BEST: entry(anchors[0, task]), "hindsight": entry(anchors[1, task])}
        for name, costs in methods.items():
            folder = task if name == "each" else ""
            runs = {f"{folder}/{run}": entry(own) for run, own in enumerate(costs[:, task])}
            agents[name] = {"runs": runs} if len(runs) > 1 else entry(costs[0, task])
        tasks[f"task {task}"] = {"agents": agents}
    return tasks


def test_scores_equal_their_definitions():
    rng = np.random.default_rng(0)
    anchors = rng.normal(size=(2, 5, 9)) + [[[30]], [[10]]]  # noqa: RUF005
    one, other = rng.normal(20, 4, (3, 5, 9)), rng.normal(21, 4, (2, 5, 9))
    agents = _scores.score_suite(tasks_with(anchors, one=one, other=other), "other", BEST)
    start, end = anchors.mean(axis=2)
    scores = 100 * (start - one.mean(axis=2)) / (start - end)
    assert agents["one"]["mean"]["score"] == pytest.approx(scores.mean())
    assert agents["one"]["mean"]["task 2"] == pytest.approx(scores[:, 2].mean())
    assert agents["one"]["mean"]["iqm"] == pytest.approx(stats.trim_mean(scores.ravel(), 0.25))
    wins = np.mean([own < theirs for own in one for theirs in other])
    assert agents["one"]["versus"]["other"]["mean"]["improvement"] == pytest.approx(wins)
    assert agents["hindsight"]["versus"][BEST]["ci95"]["improvement"] == [1 - 3 / 45, 1]
    for anchor, score in ((BEST, 0), ("hindsight", 100)):
        assert agents[anchor]["ci95"]["score"] == pytest.approx([score, score])


def test_the_interquartile_mean_counts_every_run_alike_when_tasks_have_unequal_numbers():
    anchors = np.broadcast_to([[[100.0]], [[0.0]]], (2, 2, 2))
    scores = np.array([[5, 10], [20, 70], [0, 75], [0, 80], [0, 85], [0, 90]], float)
    tasks = tasks_with(anchors, each=np.repeat(100 - scores[..., None], 2, axis=2))
    runs = tasks["task 0"]["agents"]["each"]["runs"]
    tasks["task 0"]["agents"]["each"]["runs"] = dict(list(runs.items())[:2])
    found = _scores.score_suite(tasks, None, BEST)["each"]["mean"]
    assert found["iqm"] == pytest.approx(stats.trim_mean([5, 20, *scores[:, 1]], 0.25))
    assert found["score"] == pytest.approx((12.5 + scores[:, 1].mean()) / 2)


@pytest.mark.parametrize(("name", "runs"), [("shared", 1), ("shared", 3), ("each", 3)])
def test_the_intervals_cover_the_truth(name, runs, monkeypatch):
    for module in (_scores, _intervals):
        monkeypatch.setattr(module, "DRAWS", 200)
    monkeypatch.setattr(_scores, "references", lambda *_: [])
    rng, truth, covered = np.random.default_rng(runs), np.array([20, 40, 60]), []
    for _ in range(200):
        luck = rng.normal(0, 10, (3, 10))
        anchors = luck + rng.normal(0, 3, (2, 3, 10)) + [[[200]], [[100]]]
        skill = rng.normal(0, 5 * (runs > 1), (runs, 3 if name == "each" else 1, 1))
        costs = luck + 200 - truth[:, None] + skill + rng.normal(0, 3, (runs, 3, 10))
        intervals = _scores.score_suite(tasks_with(anchors, **{name: costs}), None, BEST)[name][
            "ci95"
        ]
        covered.append([low <= 40 <= high for low, high in (intervals["score"], intervals["iqm"])])
    assert np.mean(covered, axis=0) == pytest.approx(0.955, abs=0.04)


def test_tasks_that_replay_the_same_days_count_as_one_sample():
    gains = np.random.default_rng(0).normal(30, 10, 31)
    anchors = np.broadcast_to([[[200.0]], [[100.0]]], (2, 2, 31))
    tasks = tasks_with(anchors, mine=np.broadcast_to(200 - gains, (1, 2, 31)))

    def margin():
        return np.ptp(_scores.score_suite(tasks, None, BEST)["mine"]["ci95"]["score"]) / 2

    over_days = stats.t.ppf(0.975, 30) * stats.sem(gains)
    assert margin() == pytest.approx(over_days / 2**0.5, rel=0.05)
    for task in tasks.values():
        for day, episode in enumerate(task["agents"]["hindsight"]["episodes"]):
            episode["day"] = f"day {day}"
    assert margin() == pytest.approx(over_days, rel=0.05)


def as_played(agent, run):
    """The spec of a stored agent, with the value that it was tuned to."""
    tuned = run["agents"][agent].get("tuned", {}).values()
    return agent.replace("best", str(*tuned))


@pytest.mark.parametrize("suite", _suites.SUITES)
def test_a_sample_of_the_stored_anchors_equals_the_simulator(suite):
    stored, zero = read_packed(_suites.anchors_file(suite)), _suites.SUITES[suite].zero
    assert {task: run["seeds"] for task, run in stored.items()} == {
        task: list(seeds) for task, seeds in _suites.SUITES[suite].tasks.items()
    }
    for index, (task, run) in enumerate(stored.items()):
        agents = {label: as_played(label, run) for label in _suites.SUITES[suite].anchors}
        sizes = [episode["requests"] for episode in run["agents"][zero]["episodes"]]
        sample = np.argmin(sizes) if "replay" in run else 3 * index  # a quiet day is quick
        again = run_benchmark(agents, task, episodes=1, seed=run["seeds"][sample])
        for label, entry in run["agents"].items():
            (found,), kept = again["agents"][label]["episodes"], entry["episodes"][sample]
            assert (found["cost"], found["requests"]) == pytest.approx(
                (kept["cost"], kept["requests"])
            )


@pytest.fixture
def small_suite(tmp_path, monkeypatch):
    tasks = {"toy": range(5, 8), "grid,size=2": range(9, 12)}
    anchors = {"paper,delta=best": "paper", "hindsight": "hindsight"}
    runs = {task: run_benchmark(anchors, task, episodes=3, seed=s[0]) for task, s in tasks.items()}
    zeros = {t: run_benchmark(["suggested"], t, episodes=3, seed=s[0]) for t, s in tasks.items()}
    monkeypatch.setitem(_suites.SUITES, "small", _suites.Suite(tasks, BEST, ("suggested",)))
    monkeypatch.setattr(_suites, "STORED", tmp_path)
    write_packed(_suites.anchors_file("small"), runs)
    write_packed(_suites.agent_file("suggested"), zeros)
    return runs


def test_the_challenge_plays_each_test_day_once_and_no_agent_beats_its_hindsight():
    results = run_suite()
    assert list(results["tasks"]) == [
        *("manhattan", "grid", "manhattan-zones-fares", "manhattan-zones-waiting"),
        *("chicago-days", "chicago-days-fleet"),
    ]
    scores = {label: entry["mean"]["score"] for label, entry in results["agents"].items()}
    assert (scores["suggested"], scores["hindsight"]) == pytest.approx((0, 100))
    assert scores["paper"] < 0
    assert "admission=caps (paper, paper,delta=best and paper,corr" in markdown_table(results)
    october = [f"2024-10-{day:02d}" for day in range(1, 32)]
    for task, run in results["tasks"].items():
        bound = run["agents"]["hindsight"]
        assert bound["bound"]["kind"] != "none"
        for entry in run["agents"].values():
            assert min(_frontier._position(entry)) >= 0, "a report draws every stored row"
            pairs = list(zip(entry["episodes"], bound["episodes"], strict=True))
            assert all(a["cost"] >= b["cost"] and a.get("day") == b.get("day") for a, b in pairs)
        if task.startswith("chicago"):
            assert sorted(episode["day"] for episode in bound["episodes"]) == october


def test_a_probability_is_shown_with_the_ends_of_its_interval():
    table = markdown_table(run_suite(tasks=["manhattan"]))
    assert "| 100.0 ± 0.0 | 1.00 (0.85 to 1.00) |" in table
    assert "| 0.00 (0.00 to 0.15) |" in table


@pytest.mark.filterwarnings("ignore:manhattan is the built-in")
def test_a_folder_of_a_tasks_name_does_not_hide_the_task(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Scenario.load("toy").save("manhattan")
    scores = run_suite({"mine": "paper"}, tasks=["manhattan"])["agents"]
    assert scores["mine"]["mean"]["score"] == pytest.approx(scores["paper"]["mean"]["score"])


@pytest.fixture
def script(tmp_path, monkeypatch):
    """The leaderboard's script, with an empty store and a suite whose zero is suggested."""
    load, city = Scenario.load, counted_city(1, 2)
    monkeypatch.setattr(Scenario, "load", lambda name: city if name == "week" else load(name))
    suite = _suites.Suite({"toy": range(5, 8), "week": range(2)}, "suggested", ("paper", "mpc"))
    monkeypatch.setitem(_suites.SUITES, "days", suite)
    monkeypatch.setattr(_suites, "STORED", tmp_path / "stored")
    names = runpy.run_path(SCRIPT)["run"].__globals__
    names.update(STORE=tmp_path / "page")
    names["store_anchors"]("days", 1)
    return names


def test_an_untrained_policy_scores_0_where_suggested_is_the_zero(script):
    script["run"]("paper", ["days"], 1)
    script["run"]("mpc", ["toy"], 1)
    results = run_suite({"mine": Untrained}, "days")
    assert list(results["agents"]) == ["suggested", "mine", "paper", "hindsight"], (
        "mpc lacks a task"
    )
    assert results["agents"]["mine"]["mean"]["score"] == pytest.approx(0, abs=1e-4)
    assert results["agents"]["mine"]["versus"]["suggested"]["mean"]["improvement"] == pytest.approx(
        0.5
    )
    assert ". mine gained nothing" in markdown_table(results)
    assert "each test day is played once" in markdown_table(results)
    assert "mpc" in run_suite(["paper"], "days", versus="mpc")["agents"]["paper"]["versus"]


def test_the_script_stores_each_task_and_never_replaces_the_anchors(script, monkeypatch):
    script["run"]("paper", ["toy"], 1)
    assert _suites.stored_rows("days") == {}
    script["run"]("paper", ["week"], 1)
    script["run"]("suggested", ["days"], 1)
    assert list(_suites.stored_rows("days")) == ["paper"]
    assert not script["STORE"].exists()
    with pytest.raises(SystemExit, match="already exists"):
        script["store_anchors"]("days", 1)
    monkeypatch.setitem(script["TASKS"], "toy", range(3))
    with pytest.raises(SystemExit, match="other trips"):
        script["run"]("paper", ["toy"], 1)


def test_a_stored_method_keeps_each_of_its_runs(tmp_path):
    played = run_benchmark([], "toy", episodes=2, methods={"both": ["paper", "lookahead"]})
    write_packed(tmp_path / "both.json", {"toy": played})
    kept = compare_results(read_packed(tmp_path / "both.json"))["agents"]["both"]
    assert list(kept["runs"]) == ["paper", "lookahead"]
    assert kept["ci95"]["cost"] == pytest.approx(played["agents"]["both"]["ci95"]["cost"])


def test_the_command_scores_agents_and_joins_suites(small_suite, tmp_path):
    def score(out, *agents):
        options = ["--suite=small", "--jobs=1", "--json=-", "--out", tmp_path / out]
        return bookahead("benchmark", *options, *(f"--agent={agent}" for agent in agents))

    first = score("a", "paper", "hindsight")
    assert list(first.json["agents"]) == [BEST, "paper", "suggested", "hindsight"]
    assert first.json["agents"]["paper"]["mean"]["score"] == pytest.approx(0, abs=1e-5)
    assert "6/6 episodes" in first.err
    second = score("b", "lookahead", "baselines.faulty:Faulty,fault=raise")
    assert (second.status, "on toy, RuntimeError" in second.err) == (1, True)
    joined = bookahead("compare", tmp_path / "a", tmp_path / "b", "--versus=paper", "--json=-").json
    cost = run_benchmark(["lookahead"], "toy", episodes=3, seed=5)["agents"]["lookahead"]["mean"]
    start, end = (entry["mean"]["cost"] for entry in small_suite["toy"]["agents"].values())
    assert joined["agents"]["lookahead"]["versus"]["paper"]["mean"]["toy"] == pytest.approx(
        100 * (start - cost["cost"]) / (start - end)
    )
    with (tmp_path / "a" / "episodes.csv").open() as file:
        assert {row["task"] for row in csv.DictReader(file)} == set(small_suite)


def test_a_suite_on_some_of_its_tasks_is_marked_and_joins_only_its_like(small_suite):
    whole = run_suite(["lookahead"], "small")
    options = ["--suite=small", "--task=grid,size=2", "--agent=lookahead", "--jobs=1"]
    part = bookahead("benchmark", *options, "--json=-").json
    assert (whole["partial"], part["partial"]) == (False, True)
    assert list(part["tasks"]) == ["grid,size=2"]
    score = whole["agents"]["lookahead"]["mean"]["grid,size=2"]
    assert part["agents"]["lookahead"]["mean"]["score"] == pytest.approx(score)
    joined = compare_results({"a": part, "b": run_suite(["paper"], "small", tasks=part["tasks"])})
    assert "partial: 1 of its 2 tasks" in markdown_table(joined)
    assert "| partial score |" in markdown_table(joined)
    assert "partial" not in markdown_table(whole)
    with pytest.raises(ValueError, match="their tasks are"):
        compare_results({"a": whole, "b": part})
    assert "unknown task of small 'grid'" in bookahead("benchmark", *options, "--task=grid").err
    assert "--task needs --suite" in bookahead("benchmark", "--task=toy").err


class Untrained:
    """A network whose last layer is still near zero."""

    env_id = "BookAhead/Rebalance-v1"

    def __init__(self, env):
        self.weights = np.random.default_rng(0).normal(0, 0.002, (*env.action_space.shape, 8))

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.weights @ np.tanh(observation[:8]), state


def test_a_policy_that_was_never_trained_gains_nothing_on_the_suite():
    totals = []
    results = run_suite(
        {"mine": Untrained}, tasks=["manhattan", "grid"], progress=lambda _, n: totals.append(n)
    )
    agents, table = results["agents"], markdown_table(results)
    assert set(totals) == {40}, "the stored rows must not be run"
    assert agents["mine"]["mean"]["score"] == pytest.approx(0, abs=0.5)
    assert ". mine gained nothing over suggested" in table
    for label in ("linear", "planner", "pathwise"):
        assert agents[label]["ci95"]["score"][0] > 0
        assert f"| {label} (stored) |" in table


@pytest.mark.parametrize(
    ("suite", "agent"),
    [(name, a) for name, s in _suites.SUITES.items() for a in s.shown if a != _suites.PROMISE_PPO],
)
def test_the_stored_rows_are_those_of_todays_agents(suite, agent):
    """If an agent has changed, run `python scripts/leaderboard.py run AGENT`."""
    stored, tasks = read_packed(_suites.agent_file(agent, suite)), _suites.SUITES[suite].tasks
    assert {task: run["seeds"] for task, run in stored.items()} == {t: [*tasks[t]] for t in tasks}
    for task, run in list(stored.items())[:2]:
        spec = as_played(agent, run)
        again = run_benchmark([spec], task, episodes=1, seed=tasks[task][0])["agents"][spec]
        kept = run["agents"][agent]["episodes"][0]
        # Another version of a solver or of BLAS may break a tie another way.
        assert again["mean"]["cost"] == pytest.approx(kept["cost"], rel=0.02)


def test_stored_rows_are_references_that_old_results_gain_too(small_suite):
    results = run_suite(["paper"], "small", versus="suggested")
    assert results["tasks"]["toy"]["agents"]["suggested"]["stored"]
    old = json.loads(json.dumps(results)) | {"format": 2}
    del old["zero"]
    for run in (old, *old["tasks"].values()):
        del run["agents"]["suggested"]
    assert markdown_table(old) == markdown_table(results)
    live = run_suite(["suggested"], "small")
    joined = compare_results({"a": results, "b": live}, versus="suggested")
    assert "stored" not in joined["tasks"]["toy"]["agents"]["suggested"]
    with pytest.raises(ValueError, match="cannot be a label"):
        run_suite({BEST: "paper"}, "small")


def test_an_agent_that_met_other_trips_than_the_anchors_gets_no_score(small_suite, monkeypatch):
    monkeypatch.setitem(_suites.SUITES["small"].tasks, "toy", range(3))
    results = run_suite(["paper"], "small")
    assert "paper" not in results["agents"]
    assert "other trips" in results["failed"]["paper"]


def test_the_tables_of_the_docs_are_those_of_the_stored_results():
    pages = runpy.run_path(SCRIPT)["pages"]()
    assert {page.name for page in pages} == {"README.md", "leaderboard.md"}
    assert pages == {page: page.read_text(encoding="utf-8") for page in pages}
