import copy
import csv
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from scipy import stats

from bookahead_baselines.benchmark import markdown_table, run_benchmark, write_report
from cities import DISPATCH, make, play
from commands import bookahead
from released.record import HERE
from timeless import timeless

FAULTY = "baselines.faulty:Faulty"
LEADING = ["paper", "suggested", "linear", "planner", "pathwise", "hindsight"]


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
    assert timeless(again) == timeless(stored)


def test_the_default_agents_run_from_the_paper_to_hindsight():
    outcome = benchmark("--episodes", 2, "--json", "-", agents=())
    assert list(outcome.json["agents"]) == LEADING
    assert "hindsight (bound)" in outcome.err
    assert "vs suggested, %" in outcome.err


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
    assert timeless(benchmark(*arguments, agents=agents, jobs=2).json) == timeless(here)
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


def test_an_error_that_is_no_exception_fails_only_its_agent():
    results = run_benchmark([f"{FAULTY},fault=cancel", "paper"], "toy", episodes=1)
    assert list(results["agents"]) == ["paper"]
    assert results["failed"][f"{FAULTY},fault=cancel"].startswith("CancelledError")


def test_a_crash_shows_the_users_frames_and_a_flag_shows_all():
    short, whole = (
        benchmark("--episodes", 1, *flag, agents=(f"{FAULTY},fault=deep",))
        for flag in ((), ("--traceback",))
    )
    (line,) = [line for line in short.out.splitlines() if "LinAlgError" in line]
    assert line.index("in predict") < line.index("in invert")
    assert (line.count("faulty.py"), line.count(".py")) == (2, 2)
    assert "Traceback" not in short.err
    assert all(word in whole.err for word in ("Traceback", "_playing.py", "linalg"))


class Zeros:
    env_id = "BookAhead/Rebalance-v0"

    def __init__(self, env):
        self.env = env

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.zeros(self.env.action_space.shape, np.float32), state


def test_an_agent_that_is_not_paired_fails():
    class Forgetful(gymnasium.Wrapper):
        def reset(self, **_):
            return self.env.reset()

    class ResetsACopy(Zeros):
        def __init__(self, env):
            super().__init__(env)
            env.reset()

        def predict(self, *arguments, **named):
            copy.deepcopy(self.env).reset(seed=1)
            return super().predict(*arguments, **named)

    def under(wrapper):
        return type("Wrapped", (Zeros,), {"env_wrappers": [wrapper]})

    agents = {"resets": f"{FAULTY},fault=reset", "seedless": under(Forgetful)}
    agents["cut"] = under(lambda env: gymnasium.wrappers.TimeLimit(env, 2))
    results = run_benchmark(agents | {"honest": ResetsACopy}, "toy", episodes=1)
    assert results["agents"]["honest"]["episodes"] == [play(make(), 0)]
    for label, cause in zip(agents, ("reset its env", "pass the seed", "early"), strict=True):
        assert cause in results["failed"][label]


def test_declared_wrappers_levers_notes_and_times_are_used_and_shown(tmp_path):
    class Rescaled(Zeros):
        env_wrappers = (lambda env: gymnasium.wrappers.RescaleAction(env, np.float32(-1), 3),)
        note = "It used <these> weights"

        def predict(self, *arguments, **named):
            time.sleep(0.002)
            return super().predict(*arguments, **named)

    results = run_benchmark({"mine": Rescaled, "guarded": "guarded"}, "toy", episodes=1)
    mine, guarded = results["agents"].values()
    assert mine["episodes"] == [play(make(), 0, lambda _: np.full(make().action_space.shape, -0.5))]
    assert (mine["levers"]["wrappers"], mine["note"]) == (["RescaleAction"], Rescaled.note)
    assert (mine["decisions"], mine["seconds_per_decision"] >= 0.002) == (6, True)
    assert (guarded["levers"]["env_id"], guarded["levers"]["action_mode"]) == (DISPATCH, "flows")
    assert mine["ci95"]["cost"] is None
    assert "each request and the supply (guarded)" in markdown_table(results)
    write_report(results, tmp_path)
    for name in ("table.md", "report.html"):
        text = (tmp_path / name).read_text()
        assert all(word in text for word in ("RescaleAction", "ms a decision", "&lt;these&gt;"))


def test_a_method_is_one_row_of_the_runs_that_its_patterns_match(tmp_path):
    for name in ("run-a", "run-b"):
        shutil.copytree(HERE / "format-1" / "graph-policy", tmp_path / "toy" / name)
    patterns = (f"{tmp_path}/{{task}}/run-*", f"{tmp_path}/toy/../toy/run-a", "random")
    options = [word for pattern in patterns for word in ("--method", f"mine={pattern}")]
    options += ["--method", "lone=random", "--versus", "lookahead", "--out", tmp_path / "out"]
    outcome = benchmark(*options, "--episodes", 3, "--json", "-", agents=())
    agents = outcome.json["agents"]
    assert list(agents) == ["lookahead", "mine", "lone"]
    costs = [[one["cost"] for one in run["episodes"]] for run in agents["mine"]["runs"].values()]
    assert np.shape(costs) == (3, 3)
    difference = np.mean(costs) - agents["lookahead"]["mean"]["cost"]
    assert agents["mine"]["versus"]["lookahead"]["mean"]["cost"] == pytest.approx(difference)
    assert agents["lone"]["ci95"]["cost"] is None
    assert "vs lookahead, %" in outcome.err
    assert (tmp_path / "out" / "episodes.csv").read_text().count("\nmine,") == 9


def test_a_repeated_sweep_key_keeps_all_its_values():
    sweeps = ("--sweep", "fleet=10,20", "--sweep", "fleet=20,30")
    runs = benchmark(*sweeps, "--episodes", 1, "--json", "-").json["sweep"]
    assert [run["settings"]["fleet"] for run in runs] == [10, 20, 30]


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
    label = "=1+1|<script>$\\oops{$\x1b[2J"
    results = run_benchmark({label: "paper"}, "toy", episodes=2)
    write_report(results, tmp_path)
    assert "<script>" not in (tmp_path / "report.html").read_text()
    assert "'=1+1|<script>$\\oops{$\\x1b[2J," in (tmp_path / "episodes.csv").read_text()
    assert not any(b"\x1b[2J" in path.read_bytes() for path in tmp_path.iterdir())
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
        (["--time-limit", "0"], "time_limit"),
        (["--versus", "nobody"], "unknown agent"),
        (["--method", "mine"], "NAME=PATTERN"),
        (["--method", "mine=nowhere/*"], "matches nothing"),
        (["--method", "paper=random"], "cannot also name a method"),
        (["--suite", "challenge"], "takes no --scenario"),
        (["--resume"], "--out"),
        (["--json", __file__], "already exists"),
        (["--out", f"{__file__}/report"], "is a file"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(arguments, cause):
    outcome = benchmark(*arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err


def test_the_report_is_written_though_the_reader_of_the_table_has_gone(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [
        sys.executable,
        "-c",
        "from bookahead_baselines.cli import main; main()",
        "benchmark",
    ]
    command += ["--scenario=toy", "--agent=paper", "--episodes=2", "--jobs=1", "--no-frontier"]
    subprocess.run([*command, "--out", tmp_path], stdout=writer, check=False)
    os.close(writer)
    assert json.loads((tmp_path / "results.json").read_text())["seeds"] == [0, 1]


def test_a_table_with_fares_says_who_is_refused():
    results = run_benchmark(["paper"], "toy", episodes=2, settings={"costs": {"per_minute": 1}})
    means = results["agents"]["paper"]["mean"]
    worst = 100 * results["agents"]["paper"]["worst_region_rate"]
    assert f"| paper | {worst:.2f} | 1 of 2 |" in markdown_table(results)
    assert "worst region blocked" not in markdown_table(results)
    assert f"| {100 * means['lost_minutes_share']:.2f} ± " in markdown_table(results)


def test_a_scenarios_costs_are_described_whole_and_only_long_lists_are_cut():
    described = bookahead("scenarios", "manhattan-zones-fares").out
    assert '"per_minute": 1' in described
    assert ", ...]" in described


def test_a_brief_run_shows_the_leading_agents_within_100_columns(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    flags = ("--scenario", "toy", "--episodes", 2, "--jobs", 1, "--out", tmp_path)
    outcome = bookahead("benchmark", "--brief", *flags)
    lines = outcome.out.splitlines()
    assert max(map(len, lines)) <= 100
    rows = [line.split()[0] for line in lines if "±" in line and line.startswith(" ")]
    assert rows == LEADING
    assert str(tmp_path / "frontier.png") in outcome.err
    assert "blocked, %" in (tmp_path / "table.md").read_text()


def test_the_default_agents_leave_out_linear_where_it_has_no_map():
    results = run_benchmark(scenario="grid,size=2", episodes=1)
    assert list(results["agents"]) == [name for name in LEADING if name != "linear"]


def test_an_id_that_a_notebook_registered_reaches_the_workers(monkeypatch):
    own = replace(gymnasium.spec("BookAhead/City-v1"), id="Mine/Town-v0")
    monkeypatch.setitem(gymnasium.registry, own.id, own)

    def zeros(env):
        action = np.zeros(env.action_space.shape)
        return SimpleNamespace(predict=lambda *_, **__: (action, None))

    zeros.env_id = own.id
    results = run_benchmark({"mine": zeros, "suggested": "suggested"}, "toy", episodes=2, jobs=2)
    assert results["failed"] == {}
    assert results["agents"]["mine"]["versus"]["suggested"]["mean"]["cost"] == 0
