"""What earlier releases promised still holds. Never edit `released/` to make these pass."""

import json
import re
from collections import Counter

import numpy as np
import pytest

from bookahead_baselines.benchmark import markdown_table, run_benchmark, write_report
from bookahead_gym import Scenario
from released.record import HERE, recorded, surfaces, trajectory

FORMAT_1 = HERE / "format-1"


def accepts_the_same_calls(old, new):
    positional = [row for row in old if row[1].startswith("POSITIONAL")]
    kept = {row[0]: row for row in new}
    added = [row for row in new if row[0] not in {own[0] for own in old}]
    return (
        new[: len(positional)] == positional
        and all(kept.get(row[0]) == row for row in old)
        and all(len(row) == 3 or row[1].startswith("VAR") for row in added)
    )


def test_the_check_of_signatures_can_fail():
    old = [["a", "POSITIONAL_OR_KEYWORD"], ["b", "KEYWORD_ONLY", 1]]
    assert accepts_the_same_calls(old, [*old, ["c", "KEYWORD_ONLY", 0]])
    for new in (old[:1], [*old, ["c", "KEYWORD_ONLY"]], [old[0], ["b", "KEYWORD_ONLY", 2]]):
        assert not accepts_the_same_calls(old, new)


@pytest.mark.parametrize("group", surfaces())
def test_public_names_and_signatures(group):
    try:
        current = surfaces()[group]()
    except ImportError as error:
        pytest.skip(str(error))
    prefix = f"{group}: "
    promised = {
        k.removeprefix(prefix): v for k, v in recorded("names.json").items() if k.startswith(prefix)
    }
    assert promised.keys() <= current.keys(), "a released name is gone"
    assert current.keys() <= promised.keys(), "record new names with tests/released/record.py"
    assert [
        name for name in promised if not accepts_the_same_calls(promised[name], current[name])
    ] == []


def corrected(metrics):
    """Release 79490cd left declined bookings out of `unserved_rate`, which was a wrong result."""
    if not (declined := metrics.get("declined")):
        return metrics
    unserved = metrics["blocked"] + metrics["missed"] + declined
    wanted = metrics["requests"] + metrics["reservations"] + declined
    return metrics | {"unserved_rate": unserved / wanted}


@pytest.mark.parametrize("label", recorded("trajectories.json"))
def test_seeded_trajectories(label):
    promised = recorded("trajectories.json")[label]
    found = trajectory(promised["id"], promised["settings"])
    assert found["steps"] == promised["steps"]
    np.testing.assert_allclose(found["seen"], promised["seen"], atol=3e-5)
    assert {name: found["metrics"][name] for name in promised["metrics"]} == pytest.approx(
        corrected(promised["metrics"])
    )


def test_a_stored_scenario_opens_whole():
    city = Scenario.load(FORMAT_1 / "scenario")
    assert (city.name, city.clock, city.horizon, city.regions) == (
        "stored",
        "07:30",
        2400,
        ("north", "süd"),
    )
    assert (city.train_days, city.test_days) == (("monday",), ("tuesday",))
    assert (list(city.graph.edges), city.graph.nodes[1]["pos"]) == ([(0, 1)], (0, -1))
    assert city.defaults == {"demand": "replay", "travel_time": 60}
    tuesday = city.days[1]
    assert tuesday.start.tolist() == list(range(7, 2400, 30))
    assert (tuesday.end - tuesday.start).tolist() == [200, 500] * 40
    assert (tuesday.start - tuesday.booked_at)[tuesday.reserved].tolist() == [900] * 20
    assert city.forecast.rates.tolist() == [[0.02, 0.01]]


def test_stored_policies_give_the_stored_results(tmp_path, monkeypatch):
    monkeypatch.chdir(FORMAT_1)
    stored = json.loads((FORMAT_1 / "results.json").read_text())
    again = run_benchmark(
        list(stored["agents"]), stored["scenario"], episodes=2, settings=stored["settings"]
    )
    assert {"graph-policy", "mlp-policy"} < set(stored["agents"])
    for label, entry in stored["agents"].items():
        for found, promised in zip(
            again["agents"][label]["episodes"], entry["episodes"], strict=True
        ):
            assert {name: found[name] for name in promised} == pytest.approx(promised)
    write_report(stored, tmp_path)
    assert (tmp_path / "table.md").read_text() == markdown_table(again)


@pytest.mark.parametrize("name", ["frontier", "suite"])
def test_stored_results_keep_every_figure_of_their_report(name, tmp_path):
    stored = json.loads((HERE / "format-2" / name / "results.json").read_text())
    write_report(stored, tmp_path)
    promised, found = (
        re.findall(r"[\d,.]+ ± [\d,.]+", (folder / "table.md").read_text(encoding="utf-8"))
        for folder in (HERE / "format-2" / name, tmp_path)
    )
    assert len(promised) > 10
    assert Counter(promised) <= Counter(found)
