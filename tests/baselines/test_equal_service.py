"""Idle drivers at equal service, and tuning a knob for a level of service."""

import json
import re

import numpy as np
import pytest

from bookahead_baselines import make_agent_and_env
from bookahead_baselines._tuning import TUNING_SEED, leanest_setting
from bookahead_baselines.agents._base import Knob
from bookahead_baselines.agents.guarded import Guarded
from bookahead_baselines.agents.static import Static
from bookahead_baselines.benchmark import (
    compare_results,
    idle_needed,
    markdown_table,
    run_benchmark,
)
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_baselines.benchmark.results._statistics import entry_statistics
from bookahead_gym import Scenario
from commands import bookahead
from released.record import HERE


def episodes(idle, unserved, count=8):
    columns = np.broadcast_arrays(idle, unserved, np.zeros(count))
    return [
        {"idle_per_region": float(i), "unserved_rate": float(u), "cost": 0.0}
        for i, u, _ in zip(*columns, strict=True)
    ]


def traced(*points):
    frontier = [
        {"parameter": "x", "value": value, **summarize([own]), "episodes": own}
        for value, own in enumerate(points)
    ]
    return {"episodes": points[0], "frontier": frontier}


def judged(paper, *points):
    return entry_statistics({"paper": {"episodes": paper}, "mine": traced(*points)}, None)["mine"]


@pytest.mark.parametrize(
    ("points", "level", "idle"),
    [
        ([(10, 0.04), (20, 0.02), (40, 0.01)], 0.0125, 35),
        ([(40, 0.01), (10, 0.04), (20, 0.02)], 0.035, 12.5),  # in any order
        ([(10, 0.04), (20, 0.02)], 0.02, 20),  # at its very end
        ([(30, 0.02)], 0.02, 30),
        ([(10, 0.04), (20, 0.0), (30, 0.0)], 0.0, 20),
        ([(10, 0.03), (20, 0.01), (30, 0.03)], 0.02, 15),  # the leaner of two crossings
    ],
)
def test_it_is_where_the_lines_between_the_points_meet_the_level(points, level, idle):
    entry = judged(episodes(50, level), *(episodes(*point) for point in points))
    assert entry["equal_service"]["mean"] == pytest.approx(idle / 50)
    assert idle_needed(entry, level)["mean"] == pytest.approx(idle)


@pytest.mark.parametrize("level", [0.005, 0.05])
def test_it_is_null_with_the_reason_beyond_either_end_of_the_frontier(level):
    entry = judged(episodes(50, level), episodes(10, 0.04), episodes(40, 0.01))
    assert entry["equal_service"] is None
    reason = f"1.00% to 4.00% of the rides unserved, which does not reach {level:.2%}"
    assert reason in entry["equal_service_note"]


def test_there_is_no_interval_from_one_episode_or_next_to_the_frontiers_end():
    alone = judged(episodes(50, 0.02, 1), episodes(10, 0.04, 1), episodes(40, 0.01, 1))
    near = judged(episodes(50, [0.001, 0.021] * 4), episodes(10, 0.04), episodes(40, 0.01))
    assert alone["equal_service"] == {"mean": pytest.approx(0.6), "ci95": None}
    assert near["equal_service"] == {"mean": pytest.approx(0.78), "ci95": None}
    assert "two episodes" in alone["equal_service_note"]
    assert "too near" in near["equal_service_note"]


def test_the_interval_is_paired_so_luck_that_all_share_cancels():
    busy, unlucky = np.random.default_rng(0).uniform(0.5, 2, (2, 8))
    paper, *points = (
        episodes(idle * busy, share * unlucky)
        for idle, share in [(50, 0.02), (10, 0.04), (40, 0.01)]
    )
    assert judged(paper, *points)["equal_service"]["ci95"] == pytest.approx([0.6, 0.6])


@pytest.mark.parametrize("days", [None, 5])
def test_where_only_the_papers_share_is_noisy_the_interval_is_students(days):
    """The ratio is then 1 - 20 x that share. Replayed days are the units, however often played."""
    shares = np.random.default_rng(0).normal(0.025, 0.002, 20)
    paper, *points = (episodes(*one, 20) for one in [(50, shares), (10, 0.04), (40, 0.01)])
    for own in (paper, *points) if days else ():
        for number, episode in enumerate(own):
            episode["day"] = str(number % days)
    units = 1 - 20 * (shares.reshape(-1, days).mean(axis=0) if days else shares)
    half = {5: 2.776, 20: 2.093}[len(units)] * units.std(ddof=1) / len(units) ** 0.5
    low, high = judged(paper, *points)["equal_service"]["ci95"]
    assert (low + high) / 2 == pytest.approx(units.mean())
    assert (high - low) / 2 == pytest.approx(half, rel=0.05)


def test_the_interval_covers_the_truth():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        paper, *points = (
            episodes(rng.normal(idle, 2, 8), rng.normal(share, 0.004, 8))
            for idle, share in [(50, 0.02), (10, 0.04), (40, 0.01)]
        )
        low, high = judged(paper, *points)["equal_service"]["ci95"]
        covered.append(low < 0.6 < high)
    assert 0.92 <= np.mean(covered) <= 0.995


@pytest.mark.slow
def test_guarded_needs_about_23_percent_fewer_idle_drivers_on_manhattan():
    class Near(Guarded):
        knob = ("safety", (0.6, 0.9))

    results = run_benchmark({"paper": "paper", "guarded": Near}, episodes=10, frontier=True)
    # Ten episodes give it to within about 0.03.
    assert results["agents"]["guarded"]["equal_service"]["mean"] == pytest.approx(0.77, abs=0.04)
    assert results["agents"]["paper"]["equal_service"]["ci95"] == pytest.approx([1, 1])


def test_the_reference_is_the_papers_policy_that_versus_names():
    agents = ["paper,corrected=true", "paper", "paper,delta=0.03", "erlang", "random"]
    results = run_benchmark(agents, "toy", episodes=6, frontier=True, frontier_episodes=4)
    assert [label for label in agents if "equal_service" not in results["agents"][label]] == [
        "paper,delta=0.03",  # whose frontier is that of paper
        "random",
    ]
    for versus, reference in [("random", "paper"), ("paper,delta=0.03",) * 2]:
        joined = compare_results({"a": results}, versus=versus)
        means = summarize([joined["agents"][reference]["episodes"][:4]])["mean"]
        needed = idle_needed(joined["agents"]["erlang"], means["unserved_rate"])["mean"]
        ratio = joined["agents"]["erlang"]["equal_service"]["mean"]
        assert ratio == pytest.approx(needed / means["idle_per_region"])
        assert f"over those of {reference}, to leave" in markdown_table(joined)
        assert f"| {ratio:.3f}" in markdown_table(joined)


def test_a_frontier_without_the_paper_is_judged_once_a_run_of_the_paper_joins_it():
    alone = run_benchmark(["erlang"], "toy", episodes=4, frontier=True)
    assert alone["agents"]["erlang"]["equal_service"] is None
    assert "paper, which did not run" in markdown_table(alone)
    joined = compare_results({"a": alone, "b": run_benchmark(["paper"], "toy", episodes=4)})
    whole = run_benchmark(["erlang", "paper"], "toy", episodes=4, frontier=True)
    assert joined["agents"]["erlang"]["equal_service"] == whole["agents"]["erlang"]["equal_service"]
    assert "did not run" not in markdown_table(joined)


def test_an_earlier_releases_frontier_gets_the_mean_but_no_interval():
    results = run_benchmark(["paper", "erlang"], "toy", episodes=33, frontier=True)
    mean = results["agents"]["erlang"]["equal_service"]["mean"]
    results["format"] = 2
    for entry in results["agents"].values():
        del entry["equal_service"]
        for point in entry["frontier"]:
            del point["episodes"]
    assert f"| {mean:.3f} |" in markdown_table(results)
    for stored in HERE.glob("format-*/results.json"):
        assert "| paper |" in markdown_table(json.loads(stored.read_text()))


@pytest.mark.parametrize(
    ("values", "sign", "level", "least", "most"),
    [
        ((8.0, 1.0, 2.0, 4.0), 1, 0.03, 10 / 3, 10 / 3 + 2 / 16),
        ((-8.0, -1.0, -2.0, -4.0), -1, 0.03, 10 / 3, 10 / 3 + 2 / 16),  # less of it serves better
        ((1, 2, 16), 1, 0.03, 4, 4),
        ((1.0, 2.0), 1, 0.5, 1, 1),  # all of them meet it
        ((1.0, 2.0), 1, 0.001, 2, 2),  # none does
    ],
)
def test_the_search_finds_the_leanest_value_that_meets_the_level(values, sign, level, least, most):
    def measure(tried):
        return [{"idle_per_region": sign * x, "unserved_rate": 0.1 / (sign * x)} for x in tried]

    value, reached = leanest_setting(Knob("x", values), level, measure)
    assert least <= sign * value <= most
    assert (type(value), reached) == (type(values[0]), 0.1 / (sign * value))


def test_a_service_level_is_met_on_the_tuning_episodes_and_judged_on_others():
    def played(level, **options):
        agents = {"it": f"static,level={level}"}
        return run_benchmark(agents, "toy", settings={"fleet": None}, **options)["agents"]["it"]

    def unserved(level):
        return played(level, episodes=3, seed=TUNING_SEED)["mean"]["unserved_rate"]

    asked = (unserved(1.2) + unserved(1.7)) / 2
    spec = f"static,unserved={asked}"
    flags = ["--scenario=toy", "--set=fleet=none", "--episodes=2", "--frontier-episodes=3"]
    outcome = bookahead("benchmark", f"--agent={spec}", *flags, "--jobs=1", "--json=-")
    entry = outcome.json["agents"][spec]
    level = entry["tuned"]["level"]
    assert (reached := unserved(level)) <= asked < unserved(level - 0.02)
    assert entry["service"] == {"asked": asked, "reached": reached}
    assert entry["episodes"] == played(level, episodes=2)["episodes"]
    assert f"is level {level}, chosen on other seeds, where it left {reached:.2%}" in outcome.err


DAYS_PLAYED = []


class Watched(Static):
    def act(self, view):
        DAYS_PLAYED.append(self._env.day)
        return super().act(view)


class Crashing(Static):
    def act(self, view):
        raise RuntimeError("lost")


class Own(Static):
    def __init__(self, env, level=1, unserved=None):
        super().__init__(env)
        self.unserved = unserved


def test_a_replay_is_tuned_on_training_days_and_judged_on_test_days():
    city = Scenario.load(HERE / "format-1" / "scenario")
    results = run_benchmark(
        [f"{__name__}:Watched,unserved=0.9"], city, episodes=1, frontier_episodes=1
    )
    assert (results["failed"], list(dict.fromkeys(DAYS_PLAYED))) == ({}, ["monday", "tuesday"])
    assert DAYS_PLAYED.count("monday") >= 4 * DAYS_PLAYED.count("tuesday")


def test_a_level_out_of_reach_or_a_crash_in_tuning_fails_that_agent_alone():
    agents = ["static,unserved=1e-6", f"{__name__}:Crashing,unserved=0.1", "paper"]
    results = run_benchmark(agents, "toy", episodes=1, frontier_episodes=3)
    unreached, crashed = results["failed"].values()
    assert list(results["agents"]) == ["paper"]
    assert re.search(r"the nearest is [\d.]+%, at level=1.7", unreached)
    assert crashed.startswith("RuntimeError: lost")


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("random,unserved=0.01", "no knob"),
        ("guarded,unserved=1", "between 0 and 1"),
        ("paper,delta=best,unserved=0.01", "only one of the two"),
        ("guarded,unserved=0.01", "only the benchmark"),
    ],
)
def test_a_level_that_cannot_be_tuned_for_is_refused(spec, cause):
    with pytest.raises(ValueError, match=cause):
        make_agent_and_env(spec, "toy")


def test_a_factory_keeps_a_parameter_of_its_own_by_that_name():
    assert make_agent_and_env(f"{__name__}:Own,unserved=7", "toy")[0].unserved == 7
