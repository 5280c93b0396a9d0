import csv
import json

import numpy as np
import pytest
from scipy import stats

from bookahead_baselines.benchmark import markdown_table, run_benchmark, write_report
from cities import make, play
from commands import bookahead

FAULTY = "baselines.faulty:Faulty"


def benchmark(*arguments, agents=("paper",), jobs=1):
    specs = [word for spec in agents for word in ("--agent", spec)]
    return bookahead("benchmark", "--scenario", "toy", *specs, "--jobs", jobs, *arguments)


@pytest.fixture(scope="module")
def results():
    return run_benchmark(["paper", "random", "lookahead", "hindsight"], "toy", episodes=12, seed=5)


def test_episodes_are_those_of_their_seeds(results):
    assert results["seeds"] == list(range(5, 17))
    assert results["agents"]["paper"]["episodes"] == [play(make(), seed) for seed in range(5, 17)]


def test_intervals_and_paired_differences_equal_scipys(results):
    def costs(label):
        return np.array([episode["cost"] for episode in results["agents"][label]["episodes"]])

    entry = results["agents"]["lookahead"]
    own = stats.ttest_1samp(costs("lookahead"), 0).confidence_interval()
    paired = stats.ttest_rel(costs("lookahead"), costs("paper")).confidence_interval()
    assert entry["ci95"]["cost"] == pytest.approx(list(own))
    assert entry["versus"]["paper"]["ci95"]["cost"] == pytest.approx(list(paired))
    saved, gap = ((costs("paper") - costs(label)).mean() for label in ("lookahead", "hindsight"))
    assert entry["gap_closed"] == pytest.approx(saved / gap)


def test_the_results_hold_what_repeats_them(results):
    stored = json.loads(json.dumps(results))
    again = run_benchmark(
        list(stored["agents"]),
        stored["scenario"],
        episodes=len(stored["seeds"]),
        seed=stored["seeds"][0],
        settings=stored["settings"],
    )
    assert again == stored


def test_the_default_ladder_runs_from_random_to_hindsight():
    outcome = benchmark("--episodes", 2, "--json", "-", agents=())
    agents = outcome.json["agents"]
    assert {"paper", "paper,delta=best", "ppo", "mpc", "guarded"} < set(agents)
    assert (next(iter(agents)), next(reversed(agents))) == ("random", "hindsight")
    assert "hindsight (bound)" in outcome.err


@pytest.mark.parametrize(
    "scenario", ["manhattan", "manhattan-fleet", "manhattan-zones", "chicago", "grid"]
)
def test_it_runs_on_every_built_in(scenario):
    outcome = benchmark("--scenario", scenario, "--episodes", 1, "--json", "-")
    assert outcome.json["agents"]["paper"]["episodes"] == [play(make(scenario=scenario), 0)]


def test_agents_are_listed_with_their_parameters():
    lines = bookahead("agents").out.splitlines()
    assert [line.split()[:2] for line in lines if "lookahead" in line] == [["lookahead", "safety"]]


def test_the_best_delta_is_no_worse_than_the_usual_one():
    results = run_benchmark(
        ["paper", "paper,delta=best"], settings={"costs.idle": 0.02}, episodes=10
    )
    assert results["agents"]["paper,delta=best"]["tuned"]["delta"] < 0.002
    assert results["agents"]["paper,delta=best"]["versus"]["paper"]["ci95"]["cost"][1] < 0


@pytest.mark.parametrize(
    ("setting", "kind"),
    [
        ("cancellation=0.2", "exact"),
        ("compliance=0.5", "relaxation"),
        ("on_block=neighbor", "none"),
    ],
)
def test_the_report_says_what_kind_of_bound_hindsight_is(setting, kind):
    outcome = benchmark(
        "--set", setting, "--episodes", 2, "--json", "-", agents=("paper", "hindsight")
    )
    entry = outcome.json["agents"]["hindsight"]
    assert entry["bound"]["kind"] == kind
    assert entry["bound"]["note"] in outcome.err
    assert ("gap_closed" in entry) == (kind != "none")


@pytest.mark.slow
def test_workers_give_the_same_sweep_and_survive_a_death():
    arguments = (
        "--sweep",
        "book_ahead=0,0.5",
        "--sweep",
        "fleet=[9,9],30",
        "--episodes",
        11,
        "--json",
        "-",
    )
    agents = ("random", "paper", f"{FAULTY},fault=print")
    here = benchmark(*arguments, agents=agents).json
    assert [run["varied"] for run in here["sweep"]][1:3] == [
        {"book_ahead": 0, "fleet": 30},
        {"book_ahead": 0.5, "fleet": [9, 9]},
    ]
    assert benchmark(*arguments, agents=agents, jobs=2).json == here
    outcome = benchmark(
        "--episodes", 1, "--json", "-", agents=(f"{FAULTY},fault=die", "paper"), jobs=2
    )
    assert outcome.status == 1
    assert list(json.loads(outcome.out)["agents"]) == ["paper"]
    assert "died" in outcome.err


def test_a_crash_is_reported_as_text_and_loses_nothing(tmp_path):
    agents = ("paper", f"{FAULTY},fault=raise", f"{FAULTY},fault=nan")
    outcome = benchmark("--episodes", 3, "--out", tmp_path, "--no-frontier", agents=agents)
    stored = json.loads((tmp_path / "results.json").read_text())
    assert outcome.status == 1
    assert (list(stored["agents"]), list(stored["failed"])) == (["paper"], list(agents[1:]))
    assert "<b>lost</b> \\x1b[2J[red]" in outcome.out
    assert "NaN" in outcome.out
    assert "<b>lost" not in (tmp_path / "report.html").read_text()


def test_an_interrupted_run_resumes(tmp_path):
    def interrupt(done, total):
        if done >= 20:
            raise KeyboardInterrupt

    tally = tmp_path / "tally"
    arguments = {"agents": [f"{FAULTY},tally={tally}"], "scenario": "toy", "episodes": 25}
    arguments |= {"sweep": {"fleet": [10, 20]}, "checkpoints": tmp_path / "kept"}
    with pytest.raises(KeyboardInterrupt):
        run_benchmark(**arguments, progress=interrupt)
    resumed = run_benchmark(**arguments)
    assert len(tally.read_text()) == 50
    run_benchmark(**arguments, settings={"book_ahead": 0})
    assert len(tally.read_text()) == 100
    assert resumed == run_benchmark(**arguments | {"checkpoints": None})


def test_the_report_and_its_frontier(tmp_path):
    assert (
        benchmark(
            "--episodes", 4, "--set", "fleet=none", "--out", tmp_path, agents=("paper", "lookahead")
        ).status
        == 0
    )
    files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert set(files) == {"results.json", "episodes.csv", "table.md", "report.html", "frontier.png"}
    stored = json.loads(files["results.json"])
    idle = [point["mean"]["idle_per_region"] for point in stored["agents"]["lookahead"]["frontier"]]
    assert idle == sorted(set(idle))
    rows = list(csv.DictReader(files["episodes.csv"].decode("utf-8-sig").splitlines()))
    assert [float(row["cost"]) for row in rows[:4]] == [
        e["cost"] for e in stored["agents"]["paper"]["episodes"]
    ]
    assert b"data:image/png" in files["report.html"]
    assert b"http" not in files["report.html"].split(b"data:image")[0]

    again = benchmark("--episodes", 2, "--out", tmp_path)
    assert (again.status, "--overwrite" in again.err) == (2, True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == files
    assert benchmark("--episodes", 2, "--out", tmp_path, "--overwrite").status == 0


def test_labels_stay_text_in_every_file(tmp_path):
    label = "=1+1|<script>$\\oops{$"
    results = run_benchmark({label: "paper"}, "toy", episodes=2)
    write_report(results, tmp_path)
    assert "<script>" not in (tmp_path / "report.html").read_text()
    assert f"'{label}" in (tmp_path / "episodes.csv").read_text()
    assert "=1+1\\|&lt;script" in markdown_table(results)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--agent", "nobody"], "unknown agent"),
        (["--agent", "paper,delta=7"], "delta"),
        (["--agent", "hindsight,x=1"], "no parameters"),
        (["--agent", "hindsight", "--set", "demand_scale=8000"], "up to 500,000 rides"),
        (["--scenario", "nowhere"], "unknown scenario"),
        (["--set", "speed=3"], "unknown setting"),
        (["--set", "scenario=toy"], "unknown setting"),
        (["--set", "epoch=7"], "must divide"),
        (["--set", "delta"], "KEY=VALUE"),
        (["--sweep", "delta=0.1,5"], "delta"),
        (["--sweep", "delta="], "list of values"),
        (["--episodes", "0"], "episodes"),
        (["--seed", "-1"], "seed"),
        (["--json", __file__], "already exists"),
        (["--out", f"{__file__}/report"], "is a file"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(arguments, cause):
    outcome = benchmark(*arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err
