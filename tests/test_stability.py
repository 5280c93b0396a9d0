"""What earlier releases promised still holds. Never edit `released/` to make these pass."""

import json
import re
from collections import Counter

import numpy as np
import pytest

from bookahead_baselines.benchmark import markdown_table, run_benchmark, write_report
from bookahead_gym import Scenario
from bookahead_gym.simulator.building.setup import Setup
from released.record import HERE, recorded, trajectory

FORMAT_1 = HERE / "format-1"


def corrected(metrics):
    """Release 79490cd left declined bookings out of `unserved_rate`, which was a wrong result."""
    if not (declined := metrics.get("declined")):
        return metrics
    unserved = metrics["blocked"] + metrics["missed"] + declined
    wanted = metrics["requests"] + metrics["reservations"] + declined
    return metrics | {"unserved_rate": unserved / wanted}


@pytest.mark.parametrize("label", recorded())
def test_seeded_trajectories(label):
    promised = recorded()[label]
    # These two were recorded when an environment played the test days unasked.
    days = {"split": "test"} if label in ("chicago-days", "chicago-days-fleet") else {}
    found = trajectory(promised["id"], promised["settings"] | days)
    assert found["steps"] == promised["steps"]
    np.testing.assert_allclose(found["seen"], promised["seen"], atol=3e-5)
    np.testing.assert_allclose(found["sums"], promised["sums"], atol=5e-3)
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


def test_a_stored_scenario_keeps_its_bookings():
    bookings = Scenario.load(HERE / "format-3" / "scenario").bookings
    assert (bookings.period, bookings.shares.tolist()) == (1200, [[0.5, 0], [0.25, 1]])
    assert bookings.durations.mean(axis=(1, 2)) == pytest.approx([300, 900])
    assert bookings.leads.tolist() == [600, 1800]


def test_stored_policies_give_the_stored_results(tmp_path, monkeypatch):
    monkeypatch.chdir(FORMAT_1)
    stored = json.loads((FORMAT_1 / "results.json").read_text())
    # That release took one share of this city's rides to be booked everywhere. The same policies
    # must give the same results when they are shown that forecast.
    split = Setup._split_forecast
    monkeypatch.setattr(
        Setup, "_split_forecast", lambda s: (setattr(s, "bookings", None), split(s))
    )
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


@pytest.mark.parametrize(
    "file", sorted(HERE.glob("*/*/promised.json")), ids=lambda f: f.parent.name
)
def test_a_stored_policy_costs_what_it_did(file):
    promised, spec = json.loads(file.read_text()), str(file.parent)
    if not file.with_name("policy.json").exists():
        pytest.importorskip("sb3_contrib")
        spec = str(file.with_name("model.zip"))
    results = run_benchmark([spec], promised["scenario"], episodes=1, seed=promised["seed"])
    assert results["agents"][spec]["mean"]["cost"] == pytest.approx(promised["cost"])


@pytest.mark.parametrize("name", ["frontier", "suite"])
def test_stored_results_keep_every_figure_of_their_report(name, tmp_path):
    stored = json.loads((HERE / "format-2" / name / "results.json").read_text())
    write_report(stored, tmp_path)
    # A probability, which stands before the task's score, is now shown with its interval's ends.
    figure = r"(?m)[\d,.]+ ± [\d,.]+\b(?![\d.]| \| -?\d+\.\d \|$)"
    promised, found = (
        re.findall(figure, (folder / "table.md").read_text(encoding="utf-8"))
        for folder in (HERE / "format-2" / name, tmp_path)
    )
    assert len(promised) > 10
    assert Counter(promised) <= Counter(found)
