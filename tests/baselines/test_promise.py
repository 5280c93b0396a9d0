"""Figures by region, the idle drivers at the promise, and the report that explains a difference."""

import html
import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

from bookahead_baselines import make_agent_and_env
from bookahead_baselines._playing import play
from bookahead_baselines.agents._base import SAFETY, PlanningAgent
from bookahead_baselines.benchmark import (
    compare_results,
    run_benchmark,
    run_suite,
    write_report,
)
from bookahead_baselines.benchmark.reports._explanation import Comparison
from bookahead_baselines.benchmark.results._document import method_entry
from bookahead_baselines.benchmark.results._equal_service import frontier_point
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_baselines.benchmark.results._promise import promise_statistics
from bookahead_gym import Scenario
from bookahead_gym.planning import target_supply
from cities import any_conditions, counted_city, recorded_city, seeds, small_city
from commands import bookahead

LEARNER, RIVAL = "pathwise,promise=true", "paper,margins=best"


def from_the_log(log, regions, horizon):
    """Each region's requests, unserved rides and idle drivers, where nothing queues or lends."""
    event, origin, time = log["event"], log["origin"], log["time"]
    requests = np.isin(event, ("served", "blocked")) & ~log["reserved"]
    lost = np.isin(event, ("blocked", "missed", "declined"))
    leaves = np.isin(event, ("served", "moved", "removed")) * log["count"] * (horizon - time)
    enters = np.isin(event, ("served", "moved", "added")) * log["count"]
    enters = enters * (horizon - np.clip(log["end"], time, horizon))
    idle = np.bincount(log["destination"], enters, regions) - np.bincount(origin, leaves, regions)
    return (
        np.bincount(origin, requests, regions),
        np.bincount(origin, lost, regions),
        idle / horizon,
    )


@pytest.mark.parametrize("spec", ["paper", "suggested", "guarded", "pathwise"])
def test_the_figures_by_region_are_those_of_the_event_log(spec):
    city, given = small_city(3, 4), {"travel_time": 25, "cancellation": 0.2}
    entry = run_benchmark([spec], city, episodes=12, settings=given)["agents"][spec]
    agent, env = make_agent_and_env(spec, city, event_log=True, **given)
    logs = [play(agent, env, seed) and env.unwrapped.event_log() for seed in range(12)]
    requests, unserved, idle = np.sum([from_the_log(log, 4, city.horizon) for log in logs], axis=0)
    assert unserved.any()
    assert entry["regions"]["requests"] == requests.tolist()
    assert entry["regions"]["unserved"] == unserved.tolist()
    assert entry["regions"]["idle_drivers"] == pytest.approx(idle / 12)
    assert entry["worst_region_rate"] == max(unserved / requests.clip(1))
    assert entry["regions_over_delta"] == sum(100 * unserved > requests.clip(1))


@settings(max_examples=10)
@given(seeds, any_conditions)
def test_the_regions_the_kinds_and_the_times_add_up_to_the_metrics(seed, conditions):
    agents = ["suggested", "hindsight"]
    results = run_benchmark(agents, small_city(seed), episodes=2, seed=seed, settings=conditions)
    for entry in results["agents"].values():
        mean, regions = entry["mean"], entry["regions"]
        assert sum(regions["requests"]) == 2 * mean["requests"]
        assert sum(regions["unserved"]) == 2 * (
            mean["blocked"] + mean["missed"] + mean.get("declined", 0)
        )
        assert sum(regions["idle_drivers"]) == pytest.approx(mean["idle_drivers"])
        assert min(regions["idle_drivers"]) > -1e-9 or conditions.keys() & {
            "max_wait",
            "grace",
            "reach",
        }
    entry = results["agents"]["suggested"]
    costs, parts = [episode["cost"] for episode in entry["episodes"]], entry["breakdown"]
    assert np.sum([*parts["by_kind"].values()], axis=0) == pytest.approx(costs)
    assert [*parts["so_far"].values()][-1] == pytest.approx(costs)
    assert sum(entry["regions"]["cost"]) == pytest.approx(np.mean(costs))


def point(idle, unserved, requests=1000, count=8):
    """An entry with these idle drivers and these unserved rides by region, in each episode."""
    unserved = np.broadcast_to(unserved, (count, np.shape(unserved)[-1]))
    counts = {"requests": np.full(unserved.shape, requests), "unserved": unserved}
    fixed = {"added": 3.0, "removed": 4.0}
    episodes = [
        fixed | {"idle_drivers": x, "moves": 2 * x} for x in np.broadcast_to(idle, count) * 1.0
    ]
    regions = {key: rows.sum(axis=0).tolist() for key, rows in counts.items()}
    return summarize([episodes]) | {"episodes": episodes, "regions": regions, "counts": counts}


def traced(*points):
    return points[0] | {"frontier": [frontier_point("x", x, one) for x, one in enumerate(points)]}


@pytest.mark.parametrize(
    ("points", "idle"),
    [
        ([(10, [30, 20]), (20, [5, 0])], 18),  # the region that gets there last decides
        ([(20, [5, 0]), (10, [30, 20])], 18),  # in any order
        ([(10, [20, 0]), (20, [0, 15]), (30, [0, 0])], 15),  # though neither end keeps it
        (
            [(10, [20, 8]), (20, [0, 20]), (30, [0, 0])],
            25,
        ),  # each region is within, but not at once
        ([(10, [10, 3]), (20, [0, 0])], 10),  # exactly delta keeps it
        ([(10, [30, 0]), (20, [11, 0])], None),
    ],
)
def test_it_is_where_every_region_is_first_within_delta(points, idle):
    found = promise_statistics(traced(*(point(*one) for one in points)), None, 0.01)
    if idle is None:
        assert found["idle_at_promise"] is None
        return
    assert found["idle_at_promise"]["mean"] == pytest.approx(idle)
    assert found["churn_at_promise"] == pytest.approx({"moves": 2 * idle, "fleet_changes": 7})


@given(seeds)
def test_it_is_what_a_search_along_the_lines_finds(seed):
    rng = np.random.default_rng(seed)
    idle, unserved = np.sort(rng.uniform(0, 100, 4)), rng.integers(0, 17, (4, 3))
    found = promise_statistics(traced(*map(point, idle, unserved)), None, 0.0105)["idle_at_promise"]
    places = np.linspace(0, 3, 30_001)
    worst = np.max([np.interp(places, range(4), column) for column in unserved.T], axis=0)
    kept = np.interp(places[worst <= 10.5 + 1e-9], range(4), idle)
    assert (found and found["mean"]) == (pytest.approx(kept[0], abs=0.02) if len(kept) else None)


def test_its_interval_covers_the_truth():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(60):
        luck = rng.normal(0, 1, 30)
        means = {10: [20, 5], 20: [5, 2], 30: [1, 1]}  # the first region meets 10 at 16.67
        points = [
            point(x + luck, rng.poisson(mean, (30, 2)), count=30) for x, mean in means.items()
        ]
        low, high = promise_statistics(traced(*points), None, 0.01)["idle_at_promise"]["ci95"]
        covered += low < 50 / 3 < high
        assert high - low < 2.5
    assert covered >= 53


def test_an_agent_with_no_knob_is_a_frontier_of_one_point():
    kept, rival = point(np.arange(8), [10, 2]), point(2 * np.arange(8) + 7, [0, 0])
    found = promise_statistics(kept, rival, 0.01)
    assert found["idle_at_promise"] == {"mean": 3.5, "ci95": kept["ci95"]["idle_drivers"]}
    assert found["relative_idle_at_promise"]["mean"] == pytest.approx(0.25)
    assert promise_statistics(kept, None, 0.009)["idle_at_promise"] is None
    assert promise_statistics(kept, point(9, [11, 0]), 0.01)["relative_idle_at_promise"] is None


def test_a_methods_figure_is_its_runs_mean_and_needs_them_all():
    runs = {str(x): traced(point(x, [20, 0]), point(x + 10, [0, 0])) for x in (10, 20, 30)}
    found = promise_statistics(method_entry(runs), None, 0.01)["idle_at_promise"]
    assert found["mean"] == pytest.approx(25)
    assert found["ci95"] == pytest.approx(25 + np.array([-1, 1]) * 4.3027 * 10 / 3**0.5, abs=0.01)
    alone = promise_statistics(method_entry({"10": runs["10"]}), None, 0.01)["idle_at_promise"]
    assert alone == {"mean": pytest.approx(15), "ci95": None}
    broken = method_entry(runs | {"bad": traced(point(5, [0, 30]), point(6, [0, 11]))})
    found = promise_statistics(broken, None, 0.01)
    assert (found["idle_at_promise"], found["regions_over_delta"]) == (None, 2)


def test_a_method_gets_both_figures_from_its_runs_frontiers():
    agents = ["paper", "lookahead", "erlang"]
    results = run_benchmark(
        agents, "manhattan", episodes=6, frontier=True, methods={"both": agents[1:]}
    )
    for figure in ("equal_service", "idle_at_promise"):
        *each, both = (results["agents"][label][figure] for label in (*agents[1:], "both"))
        assert both["mean"] == pytest.approx(np.mean([one["mean"] for one in each]))


def smallest_areas():
    city = Scenario.load("chicago-days")
    return np.argsort(np.bincount(city.demand.origin, city.demand.route_rates(0, city.horizon)))[
        :20
    ]


class Starving:
    """The learner, but it removes the drivers of the smallest regions, and sends none there."""

    env_id, knob = PlanningAgent.env_id, ("safety", [0, 2.5])

    def __init__(self, env, safety=0):
        self.agent, own = make_agent_and_env(f"{LEARNER},safety={safety}", env.unwrapped.scenario)
        self.env_settings, self.city = self.agent.env_settings, own.unwrapped
        self.city.reset(seed=0)
        view, fields = self.city.view(), self.city.action_fields
        starved = smallest_areas()
        arriving = fields["moves"][np.isin(view.edges[:, 1], starved)]
        self.none, self.all = [*arriving, *fields["added"][starved]], fields["removed"][starved]

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        action, _ = self.agent.predict(observation)
        action[self.none], action[self.all] = 0, 1000
        return action, state


@pytest.mark.slow
def test_a_policy_that_starves_the_smallest_areas_has_no_figure_and_they_are_named(tmp_path):
    results = run_benchmark({"starving": Starving}, "chicago-days", episodes=6, frontier=True)
    assert results["failed"] == {}
    entry = results["agents"]["starving"]
    assert entry["mean"]["unserved_rate"] < 0.02, "the city's own rate hardly shows it"
    assert entry["idle_at_promise"] is None
    write_report(results, tmp_path)
    smallest = smallest_areas()
    for file in ("table.md", "report.html"):
        note = html.unescape((tmp_path / file).read_text()).partition("breaks the promise in")[2]
        assert all(f" {results['map']['names'][area]} (" in note[:1000] for area in smallest)
        assert "47 Burnside (" in note
        assert "Loop (" not in note


def test_the_explanation_says_in_what_when_and_where_an_agent_loses():
    # Only the second region has a request, late in the episode, and `none` hires nobody for it.
    city = recorded_city([(1500, 1560, 1, 1, 0)], horizon=2400)

    def hiring(drivers):
        class Agent(PlanningAgent):
            def act(self, view):
                action = np.zeros(self._env.action_space.shape, np.float32)
                action[view.action_fields["added"][1]] = drivers * (view.time == 0)
                return action

        return Agent

    agents = {"one": hiring(1), "none": hiring(0)}
    results = run_benchmark(agents, city, episodes=2, settings={"fleet": None}, versus="one")
    comparison = Comparison.of(results)
    kinds = comparison.difference("none", "by_kind")["mean"]
    assert {k: v for k, v in kinds.items() if v} == pytest.approx(
        {"blocked": 20, "idle": -9.75, "fleet": -2}
    )
    assert comparison.difference("none", "so_far")["mean"] == pytest.approx(
        {"1200": -7, "2400": 8.25}
    )
    assert comparison.by_kind().rows == [["none", "+8", "+20 ± 0", "-10 ± 0", "-2 ± 0"]]
    assert results["agents"]["none"]["regions"]["cost"] == [0, 20]
    assert [row[2:] for row in comparison.by_region().rows] == [
        ["0.00", "0.00"],
        ["0.00", "over: 100.00"],
    ]


def test_a_report_keeps_a_regions_name_as_text_and_survives_a_join(tmp_path):
    graph = nx.path_graph(2)
    nx.set_node_attributes(graph, {0: "<b>$\\x$", 1: "=1\x1b[31m"}, "name")
    city = Scenario.from_rates(graph, [[0.1, 0.1]], [300], horizon=1200)
    runs = {
        spec: run_benchmark([spec], city, episodes=2) for spec in ("static,level=0.2", "suggested")
    }
    write_report(compare_results(json.loads(json.dumps(runs))), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert ("&lt;b&gt;$\\x$ (" in page, "<b>" in page, "\x1b" in page) == (True, False, False)
    assert "Against suggested, by kind of cost" in page
    assert page.count("<img") == 2
    assert "\x1b" not in (tmp_path / "table.md").read_text()


def test_stored_rows_are_explained_and_can_be_the_reference():
    results = run_suite(suite="challenge", tasks=["grid"], versus="pathwise")
    comparison = Comparison.of(run := results["tasks"]["grid"])
    assert comparison.reference == "pathwise"
    assert {"suggested", "paper"} < set(comparison.labels)
    for label in comparison.labels:
        gap = run["agents"][label]["versus"]["pathwise"]["mean"]["cost"]
        assert sum(comparison.difference(label, "by_kind")["mean"].values()) == pytest.approx(
            gap, abs=0.1
        )


def test_the_corrected_targets_are_each_regions_own_plus_its_margin():
    city = counted_city(0, 3)
    agent, env = make_agent_and_env(
        "paper,margins=[0,1,-0.5],safety=1", city, demand="replay", split="train"
    )
    (observation, _), done, corrected = env.reset(seed=0), False, False
    while not done:
        view = env.unwrapped.view()
        for region, factor in enumerate(view.today.opening_factors):
            own = {"rate": view.rates[region] * factor, "durations": view.durations[region]}
            own["committed"] = view.committed(region, at_window_start=True)
            margin = round([1, 2, 0.5][region] * view.spans[region] / 2)
            least = target_supply(0.01, window=view.window, tabulated=True, **own)
            assert agent.targets(view)[region] == least + margin
            corrected |= least != view.targets[region]
        observation, _, done, _, _ = env.step(agent.predict(observation)[0])
    assert corrected


@pytest.mark.slow
def test_tuned_margins_keep_the_promise_that_the_paper_breaks():
    rates, to_one = [[0.05, 0.05]], [[0.1, 0.9], [0.1, 0.9]]
    city = Scenario.from_rates(nx.path_graph(2), rates, [400], horizon=2400, destinations=to_one)
    agents = run_benchmark(["paper", RIVAL], city, episodes=60, frontier=True)["agents"]
    assert (agents["paper"]["regions_over_delta"], agents[RIVAL]["regions_over_delta"]) == (1, 0)
    draining, filling = agents[RIVAL]["tuned"]["margins"]
    assert draining > 0 > filling
    assert [one["value"] for one in agents[RIVAL]["frontier"]] == [*SAFETY.values]
    assert agents[RIVAL]["idle_at_promise"]["mean"] <= agents[RIVAL]["mean"]["idle_drivers"]


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("paper,margins=[1]", "a list of 2 numbers"),
        ("paper,margins=worst", "margins must be best"),
        ("paper,margins=best,delta=0.1", "takes no other"),
        ("paper,safety=much", "safety must be a number"),
        ("pathwise,safety=1", "not trained by pathwise for a --promise"),
        (LEARNER, "bookahead train --promise 0.01"),
    ],
)
def test_a_mistake_in_a_spec_is_named(spec, cause):
    outcome = bookahead("benchmark", "--scenario=toy", "--jobs=1", "--agent", spec)
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err


def test_the_shipped_learner_needs_far_fewer_idle_drivers_than_the_tuned_paper():
    results = run_suite(suite="promise")
    for task, most in {"manhattan": 0.8, "chicago-days": 0.65}.items():
        agents = results["tasks"][task]["agents"]
        own, rival = (agents[label]["idle_at_promise"] for label in (LEARNER, RIVAL))
        assert own["ci95"][0] < own["mean"] <= most * rival["mean"]
        assert results["agents"][LEARNER]["mean"][task] == own["mean"]
    days = [episode["day"] for episode in agents[LEARNER]["episodes"]]
    assert sorted(days) == sorted([f"2024-10-{day:02d}" for day in range(1, 32)] * 4)


@pytest.mark.slow
def test_the_suite_plays_a_frontier_on_all_of_its_episodes(tmp_path):
    options = ["--suite=promise", "--task=manhattan", "--agent=suggested", "--jobs=1"]
    outcome = bookahead("benchmark", *options, "--out", tmp_path)
    assert all(word in outcome.out for word in ("idle at promise", "moves", "fleet changes"))
    played = compare_results([tmp_path])["tasks"]["manhattan"]["agents"]["suggested"]
    stored = run_suite(suite="promise", tasks=["manhattan"])["tasks"]["manhattan"]["agents"]
    assert "stored" not in played
    assert played["idle_at_promise"]["ci95"] == pytest.approx(
        stored["suggested"]["idle_at_promise"]["ci95"]
    )
