"""Joining finished runs."""

import json
import re

import pytest

from bookahead_baselines.benchmark import compare_results, run_benchmark
from commands import bookahead
from released.record import HERE
from timeless import timeless


def run(agents, scenario="toy", **options):
    return run_benchmark(agents, scenario, **{"episodes": 3} | options)


@pytest.mark.parametrize("sweep", [None, {"fleet": [10, 20]}])
def test_joined_runs_equal_one_run_of_all_their_agents(tmp_path, sweep):
    methods = {"noise": ["random,seed=1", "random,seed=2"]}
    parts = {
        "a": run(["paper", "hindsight"], sweep=sweep),
        "b": run(["paper", "lookahead"], sweep=sweep, methods=methods),
    }
    for name, results in parts.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "results.json").write_text(json.dumps(results))
    joined = bookahead("compare", tmp_path / "a", tmp_path / "b", "--versus=noise", "--json=-").json
    whole = run(["paper", "lookahead", "hindsight"], sweep=sweep, methods=methods, versus="noise")
    assert timeless(joined) == timeless(whole)


def test_a_frontier_is_kept_whichever_run_has_it():
    parts = [("a", run(["paper"], frontier=True)), ("b", run(["paper"]))]
    for ordered in (parts, parts[::-1]):
        assert len(compare_results(dict(ordered))["agents"]["paper"]["frontier"]) == 6


def test_two_agents_of_one_name_are_both_kept():
    joined = compare_results({"a": run({"mine": "paper"}), "b": run({"mine": "random"})})
    assert list(joined["agents"]) == ["mine (a)", "mine (b)"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenario": "grid,size=2"}, "differ in content"),
        ({"seed": 1}, "seeds are 0 to 2 and 1 to 3"),
        ({"episodes": 2}, "seeds"),
        ({"settings": {"costs.idle": 1}}, "costs is"),
        ({"settings": {"delta": 0.3}}, "paper differs in cost"),
        ({"sweep": {"fleet": [10, 20]}}, "sweep"),
    ],
)
def test_runs_that_are_not_comparable_are_refused(options, cause):
    with pytest.raises(ValueError, match=f"a and b are not comparable: .*{cause}"):
        compare_results({"a": run(["paper"]), "b": run(["paper"], **options)})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no finished"),
        ("{", "cannot read"),
        ('{"format": 9}', "newer"),
        ('{"format": 2}', "damaged"),
    ],
)
def test_what_is_not_a_finished_run(tmp_path, content, cause):
    if content:
        (tmp_path / "results.json").write_text(content)
    outcome = bookahead("compare", tmp_path)
    assert (outcome.status, outcome.err.count("\n"), cause in outcome.err) == (2, 1, True)


@pytest.mark.parametrize("folder", ["format-1", "format-2"])
def test_stored_results_join_a_new_run(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(HERE / "format-1")
    stored = json.loads((HERE / folder / "results.json").read_text())
    (tmp_path / "new.json").write_text(json.dumps(run(["static"], "scenario", episodes=2)))
    options = ("--out", tmp_path / "report", "--json=-")
    agents = bookahead("compare", HERE / folder, tmp_path / "new.json", *options).json["agents"]
    assert set(agents) == {*stored["agents"], "static"}
    for label, entry in stored["agents"].items():
        assert agents[label]["ci95"]["cost"] == pytest.approx(entry["ci95"]["cost"])
    assert "static" in (tmp_path / "report" / "table.md").read_text()
    # The paper's targets now follow this city's recorded bookings, so its two rows cannot be one.
    (tmp_path / "new.json").write_text(json.dumps(run(["paper"], "scenario", episodes=2)))
    assert "paper differs" in bookahead("compare", HERE / folder, tmp_path / "new.json").err


def released(name):
    return json.loads((HERE / name / "results.json").read_text())


@pytest.mark.parametrize("old", ["format-1", "format-2/replay"])
@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"demand": "sample"}, "demand is replay in one and sample"),
        ({"split": "train"}, "the same days"),
        ({"day": "monday"}, "the same days"),
    ],
)
def test_a_stored_replay_joins_only_runs_of_its_own_days(old, settings, cause):
    def joined(settings):
        new = run(["static"], HERE / "format-1" / "scenario", episodes=2, settings=settings)
        return compare_results({"old": released(old), "new": new})

    for same in [{}, {"split": "test"}] + [{"day": "tuesday"}] * (old != "format-1"):
        assert "paper" in joined(same)["agents"]["static"]["versus"]
    with pytest.raises(ValueError, match=cause):
        joined(settings)


def test_stored_settings_keep_their_meaning():
    assert compare_results({"a": released("format-1")})["settings"]["forecaster"] == "pooled"
    assert compare_results({"a": released("format-2/replay")})["settings"]["split"] == "test"
    new = run(["static"], HERE / "format-1" / "scenario", episodes=2)
    with pytest.raises(ValueError, match="demand is sample in one and replay"):
        compare_results({"old": released("format-2/sampled"), "new": new})


@pytest.mark.parametrize("name", ["standard", "replay", "sampled"])
def test_stored_results_keep_every_row_and_figure_of_their_report(name, tmp_path):
    def figures(folder):
        """The tables' rows, without the intervals of probabilities, which have another form."""
        text = (folder / "table.md").read_text(encoding="utf-8")
        interval = r" (± \d\.\d\d|\(\S+ to \S+\))(?= \| -?\d+\.\d \|$)"
        return re.findall(r"(?m)^\| .*", re.sub(interval, "", text, flags=re.M))

    folder = HERE / "format-2" / name
    assert bookahead("compare", folder, folder / "results.json", "--out", tmp_path).status == 0
    assert figures(tmp_path) == figures(folder)
    assert len(figures(folder)) > 5
