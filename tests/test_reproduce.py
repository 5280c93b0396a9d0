"""`bookahead reproduce`, against values computed apart from the project and against brute force."""

import csv
import dataclasses

import networkx as nx
import numpy as np
import pytest
from PIL import Image

from bookahead_baselines.benchmark.reproduction import _claims, _draws, _experiments
from bookahead_baselines.benchmark.reproduction._prediction import predict_active
from bookahead_gym import Scenario
from cities import make
from commands import bookahead
from released.record import HERE

FIGURES = "arrival-rates active-rides bound targets idle-drivers blocked blocked-ignoring-moves"
FIGURES = [*FIGURES.split(), "moves", "missed"]
# By book-ahead share: mean target, idle per region, blocked and missed, on the Lyft trips.
FOLLOWING = {
    0.0: (263.0, 41.4, 13, 0),
    0.3: (260.0, 39.0, 26.5, 9.2),
    0.6: (256.6, 36.2, 30.0, 38.4),
    0.9: (252.1, 32.5, 13.4, 88.3),
}
IGNORING = {0.0: (101, 0), 0.9: (29.2, 212.9)}


def column(folder, figure, name, **where):
    with (folder / f"{figure}.csv").open(encoding="utf-8", newline="") as file:
        rows = [r for r in csv.DictReader(file) if all(float(r[k]) == v for k, v in where.items())]
    return np.array([float(row[name]) for row in rows])


def about(rides):
    return pytest.approx(rides, rel=0.25, abs=8)


def verdicts(claims):
    return {claim["claim"]: claim["holds"] for claim in claims}


@pytest.fixture(scope="module")
def lyft(data, tmp_path_factory):
    pytest.importorskip("polars")
    folder = tmp_path_factory.mktemp("lyft")
    trips, city = data / "nyc" / "ridesLyftMHTN14.csv", folder / "city"
    bookahead("import", trips, "--regions", "manhattan-4", "--hours", "16:00-19:00", "--out", city)
    claims = bookahead("reproduce", "--scenario", city, "--out", folder, "--json", "-").json
    return folder, Scenario.load(city).days[0], claims


@pytest.fixture(scope="module")
def toy():
    return _experiments.run_experiments("toy", lambda done, total: None)


def test_the_lyft_trips_give_the_values_computed_apart(lyft):
    folder, _, _ = lyft
    for share, (target, idle, blocked, missed) in FOLLOWING.items():

        def series(figure, name, share=share, **where):
            return column(folder, figure, name, book_ahead=share, **where)

        assert series("targets", "mean_target", delta=0.01) == pytest.approx([target], abs=1)
        assert series("idle-drivers", "idle_per_region").mean() == pytest.approx(idle, abs=1)
        assert 4 * series("blocked", "blocked_per_region").sum() == about(blocked)
        assert series("missed", "missed").sum() == about(missed)
        assert series("moves", "moved").sum() == about(185)
        assert series("moves", "moves_percent")[1:].mean() == pytest.approx(52.5, abs=5)
        if share in IGNORING:
            blocked, missed = IGNORING[share]
            assert 4 * series("blocked-ignoring-moves", "blocked_per_region").sum() == about(
                blocked
            )
            assert series("missed", "missed_ignoring_moves").sum() == about(missed)


def test_rates_and_observed_rides_are_those_of_the_day(lyft):
    folder, day, _ = lyft
    start, end = day.start[day.origin == 1], day.end[day.origin == 1]
    counts, _ = np.histogram(start, [-1, *np.arange(1200.5, 10801, 1200)])
    assert column(folder, "arrival-rates", "rides_per_minute", region=2) == pytest.approx(
        counts / 20
    )
    active = [
        ((start <= t) & (t < end)).sum() for t in column(folder, "active-rides", "time", region=2)
    ]
    assert column(folder, "active-rides", "observed", region=2).tolist() == active


def test_the_claims_on_the_lyft_trips(lyft):
    _, _, document = lyft
    assert list(document) == ["claims", "findings"]
    assert {tuple(claim) for claim in document["claims"]} == {
        ("claim", "paper", "measured", "holds")
    }
    held = verdicts(document["claims"])
    assert held["Targets fall as more rides are booked ahead"] is True
    assert held["Delta bounds blocking in one region on its own"] is True
    assert held["Moves are about half of all flow"] is True
    assert held["Every reservation is served"] is True
    assert [claim for claim in held if not held[claim]] == [
        "Fewer idle drivers per region at a share of 0.9"
    ]
    measured = {claim["claim"]: claim["measured"] for claim in document["claims"]}
    assert measured["Blocked share without compliance"] == "up to 3.78%"
    falling, missed, *_ = (finding["measured"] for finding in document["findings"])
    assert falling.endswith("at delta 0.1")
    assert list(map(float, missed.split(","))) == [about(row[3]) for row in FOLLOWING.values()]


def test_every_figure_is_written_and_none_replaced_unasked(lyft):
    folder, _, _ = lyft
    for name in FIGURES:
        with Image.open(folder / f"{name}.png") as picture:
            assert len(picture.convert("RGB").getcolors(2**24)) > 100
    before = (folder / "targets.csv").read_bytes()
    result = bookahead("reproduce", "--scenario", "toy", "--out", folder)
    assert result.status == 2
    assert "--overwrite" in result.err
    assert (folder / "targets.csv").read_bytes() == before


def test_windows_add_up_to_the_metrics():
    city = Scenario.load("toy").replace(horizon=3300, defaults={})
    draws = _draws.run_draws(city, delta=0.2, book_ahead=0.5)
    for name in ("requests", "blocked", "reservations", "missed"):
        assert getattr(draws, name).sum(axis=(1, 2)).tolist() == draws.metrics[name].tolist()
    weights = np.array([1200, 1200, 900]) / 3300
    assert draws.idle @ weights == pytest.approx(draws.metrics["idle_drivers"])
    assert draws.active @ weights == pytest.approx(draws.metrics["active_drivers"])
    assert draws.moved.sum(axis=1).tolist() == draws.metrics["moves"].tolist()
    assert (draws.resized.sum(axis=1) == draws.metrics["added"] + draws.metrics["removed"]).all()


def test_the_authors_measures_equal_the_simulators_own_counts():
    city = Scenario.load("grid,size=2,rides=40").replace(defaults={"window": 600, "epoch": 300})
    draws = _draws.run_draws(city, delta=0.2)
    env = make(scenario=city, delta=0.2, event_log=True)
    env.reset(seed=0)
    before = 0
    for slot in range(city.horizon // 300):
        env.step(np.zeros(env.action_space.shape))
        view = env.view()
        lost, before = view.blocked + view.missed - before, view.blocked + view.missed
        share = np.mean(lost / np.maximum(view.active + lost, 1))
        assert draws.slot_lost[0, slot] == pytest.approx(share)
        if slot % 2 == 0:  # moves within a window keep the city's idle drivers
            assert draws.slot_idle[0, slot] == pytest.approx(view.idle.mean())
    assert before.any()


def test_the_prediction_has_its_closed_form_for_rides_of_one_length():
    city = Scenario.from_rates(nx.empty_graph(1), 0.1, 300, horizon=2400)
    draws = _draws.run_draws(city)
    times, observed, mean, deviation = predict_active(draws.first_trips, draws.forecast)
    load = 0.1 * np.minimum(times - [[0], [1200]], 300)
    assert deviation[0] ** 2 == pytest.approx(load)
    start = draws.first_trips.start
    carried = [((start <= 1200) & (start + 300 > time)).sum() for time in times[1]]
    assert mean[0] - load == pytest.approx(np.array([np.zeros(20), carried]))
    assert 0 < carried[0] <= observed[0, 1, 0]


def test_a_region_on_its_own_keeps_its_rides_and_its_drivers_at_the_target(toy):
    for key, draws in toy.alone.items():
        assert draws.mean("missed") == 0
        assert draws.mean("idle_drivers") + draws.mean("active_drivers") == pytest.approx(
            draws.mean("mean_target")
        )
        assert draws.rides.sum() == pytest.approx(toy.city[key].rides.sum(), rel=0.1)


def test_verdicts_follow_the_measurements(toy):
    def judged(**changes):
        return {c.claim: c.holds for c in _claims.judge(dataclasses.replace(toy, **changes))}

    def with_figures(runs, target, used, lost):
        return {
            key: dataclasses.replace(
                draws,
                metrics=draws.metrics | {"mean_target": np.array([target(*key)])},
                slot_utilization=np.array([[used(*key)]]),
                slot_lost=np.array([[lost(*key)]]),
            )
            for key, draws in runs.items()
        }

    agreeing = with_figures(
        toy.city,
        target=lambda delta, share: 100 - share - delta,
        used=lambda delta, share: share,
        lost=lambda delta, share: delta * (0.5 + share * 0.8),
    )
    contrary = with_figures(
        toy.city,
        target=lambda delta, share: 100 + share + delta,
        used=lambda delta, share: 1 - share,
        lost=lambda delta, share: 0.9,
    )
    all_blocked = {
        key: dataclasses.replace(d, blocked=d.requests, metrics={"missed": np.ones(1)})
        for key, d in toy.alone.items()
    }
    wrong = toy.prediction._replace(mean=toy.prediction.mean + 50)
    good, bad = judged(city=agreeing), judged(city=contrary, alone=all_blocked, prediction=wrong)
    turned = [claim.split()[0] for claim in good if good[claim] and not bad[claim]]
    assert turned == [
        "The",
        "Delta",
        "Targets",
        "Targets",
        "Utilization",
        "Blocking",
        "Blocking",
        "Every",
    ]


def test_a_fixed_fleet_is_set_aside_and_that_is_said():
    result = bookahead("reproduce", "--scenario", "toy")
    assert result.status == 0
    assert "The paper's conditions replace the scenario's own: fleet." in result.out
    assert "does not hold" in result.out


@pytest.mark.filterwarnings("error", "ignore:.*-v0 is out of date")
def test_one_region_with_an_odd_name(tmp_path):
    name = "=$\\frac{$\x1b東"
    Scenario.from_rates(nx.empty_graph([name]), 0.05, 300, horizon=900, name=name).save(
        tmp_path / "city"
    )
    result = bookahead(
        "reproduce", "--scenario", tmp_path / "city", "--out", tmp_path, "--json", "-"
    )
    untested = [claim for claim, holds in verdicts(result.json["claims"]).items() if holds is None]
    assert len(untested) == 3
    assert "\x1b東" not in result.err
    assert ",'=$\\frac{$\\x1b東," in (tmp_path / "arrival-rates.csv").read_text(encoding="utf-8")


def test_a_scenario_is_replayed_on_its_test_days():
    results = _experiments.run_experiments(HERE / "format-1" / "scenario", lambda *_: None)
    tuesday = results.scenario.days[1]
    assert results.following[0].first_trips.start.tolist() == tuesday.start.tolist()


def test_a_city_without_rides_is_refused():
    result = bookahead("reproduce", "--scenario", "grid,size=2,rides=0")
    assert result.status == 2
    assert "has no rides" in result.err
