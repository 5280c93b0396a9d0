"""Intervals over days and over training runs, in simulations whose truth is known."""

import csv

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from bookahead_baselines.agents.hindsight import Hindsight
from bookahead_baselines.benchmark import markdown_table, run_benchmark, write_report
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_baselines.watching._film import frames
from bookahead_gym import Scenario, Trips
from cities import make, play

WORLDS = 3000


def as_runs(values, days=None):
    """Each world is a metric of its own, so that one call gives all their intervals."""
    named = [{"day": str(day)} for day in days] if days is not None else [{}] * values.shape[1]
    return [
        [dict(enumerate(worlds.tolist())) | day for worlds, day in zip(run, named, strict=True)]
        for run in values
    ]


def coverage(summary):
    low, high = np.transpose(list(summary["ci95"].values()))
    return np.mean((low <= 0) & (high >= 0))


@pytest.mark.parametrize(("days", "episodes"), [(2, 60), (5, 32), (20, 30)])
def test_intervals_over_days_cover_the_truth(days, episodes):
    rng, day = np.random.default_rng(days), np.arange(episodes) % days
    values = rng.normal(size=(days, WORLDS))[day] + 0.3 * rng.normal(size=(1, episodes, WORLDS))
    assert coverage(summarize(as_runs(values, day))) == pytest.approx(0.95, abs=0.015)
    if episodes > 5 * days:
        assert coverage(summarize(as_runs(values))) < 0.6


@pytest.mark.parametrize("runs", [3, 10])
@pytest.mark.parametrize(("by_run", "by_episode"), [(0, 3), (1, 3), (3, 1), (0.4, 0)])
def test_intervals_over_runs_cover_the_truth(runs, by_run, by_episode):
    rng = np.random.default_rng(runs)
    shared = by_episode * rng.normal(size=(12, WORLDS))
    one, other = (
        as_runs(shared + by_run * rng.normal(size=(runs, 1, WORLDS)) + noise)
        for noise in rng.normal(size=(2, runs, 12, WORLDS))
    )
    assert 0.935 < coverage(summarize(one)) < 0.98
    assert 0.935 < coverage(summarize(one, other)) < 0.995


def city(test_days):
    """The day named n has 10 n rides."""
    starts = {str(n): np.linspace(0, 1100, 10 * n).astype(int) for n in range(1, 6)}
    days = [Trips(s, s + 200, 0 * s, 0 * s, name=name) for name, s in starts.items()]
    return Scenario.from_trips(nx.empty_graph(1), days, horizon=1200, test_days=test_days)


def test_the_benchmark_films_and_hindsight_play_the_test_days_unless_told_otherwise(tmp_path):
    (replay := city(["5"])).save(tmp_path / "city")
    for settings, day in (({}, "5"), ({"day": "2"}, "2"), ({"split": "train"}, "4")):
        results = run_benchmark(["paper", "hindsight"], replay, episodes=1, settings=settings)
        assert [one["episodes"][0]["day"] for one in results["agents"].values()] == [day, day]
    alone = Hindsight(replay).solve(0).metrics
    assert alone["requests"] + alone["reservations"] == 50

    def last_frame(settings):
        *_, frame = frames(["paper"], str(tmp_path / "city"), settings, 0, lambda *_: None)
        return frame

    assert np.array_equal(usual := last_frame({}), last_frame({"day": "5"}))
    assert not np.array_equal(usual, last_frame({"split": "train"}))


def test_a_replay_plays_every_day_in_turn_and_counts_each_once(tmp_path):
    replay = city(["2", "4", "5"])
    results = run_benchmark(["paper", "random", "hindsight"], replay, episodes=8, seed=4)
    for entry in results["agents"].values():
        days = [one["day"] for one in entry["episodes"]]
        assert all(sorted(days[first : first + 3]) == ["2", "4", "5"] for first in range(6))
        rides = [one["requests"] + one["reservations"] for one in entry["episodes"]]
        assert rides == [10 * int(day) for day in days]

    def by_day(label):
        episodes = results["agents"][label]["episodes"]
        return [np.mean([one["cost"] for one in episodes if one["day"] == day]) for day in "245"]

    entry = results["agents"]["random"]
    paired = stats.ttest_rel(by_day("random"), by_day("paper")).confidence_interval()
    assert entry["mean"]["cost"] == pytest.approx(np.mean(by_day("random")))
    assert entry["versus"]["paper"]["ci95"]["cost"] == pytest.approx(list(paired))
    first = results["agents"]["paper"]["episodes"][0]
    assert first == play(make(scenario=replay, day=days[0]), 4) | {"day": days[0]}
    assert "over 3 of 3 days" in markdown_table(results)
    assert "fitted" not in markdown_table(results)
    write_report(results, tmp_path)
    with (tmp_path / "episodes.csv").open() as file:
        assert [row["day"] for row in csv.DictReader(file)] == days * 3


@pytest.mark.parametrize(
    ("settings", "days", "words"),
    [
        ({}, "5", ["only the random draws on the day"]),
        ({"day": 0}, "1", ["forecast was fitted to the very day", "seeds but on the very day"]),
        ({"split": "all"}, "12345", ["forecast was fitted to 4 of the 5", "but on 4 of the 5"]),
    ],
)
def test_the_report_says_what_a_replay_cannot_show(settings, days, words):
    results = run_benchmark(["paper,delta=best"], city(["5"]), episodes=5, settings=settings)
    assert results["replay"]["days"] == list(days)
    assert all(word in markdown_table(results) for word in words)
    assert ("fitted" in markdown_table(results)) == (days != "5")
