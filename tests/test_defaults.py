"""With no argument, an environment trains on the right days, against the right forecast."""

import datetime

import gymnasium
import networkx as nx
import numpy as np
import pytest

from bookahead_baselines.benchmark import run_benchmark
from bookahead_gym import Scenario, Trips
from bookahead_gym.envs import BookAheadVectorEnv, env_ids, task_ids
from cities import REBALANCE_V1, make, neutral_action

DATES = [str(datetime.date(2024, 4, 1) + datetime.timedelta(day)) for day in range(42)]


def weeks(rides, weekend, seed=0, kind="counts"):
    """Six weeks of five regions, of which the last is held out. Weekends have their own factor."""
    rng = np.random.default_rng(seed)
    means = rng.uniform(0.5, 1.5, (3, 5, 5))
    means *= rides / means.sum()
    counts = {d: rng.poisson(means * (weekend if n % 7 > 4 else 1)) for n, d in enumerate(DATES)}
    if kind == "counts":
        return Scenario.from_counts(
            nx.path_graph(5), counts, 600, period=1200, test_days=DATES[35:]
        )
    days = []
    for date, table in counts.items():
        period, origin, destination = np.repeat(np.argwhere(table >= 0), table.ravel(), axis=0).T
        start = period * 1200 + rng.integers(1, 1201, len(period))
        days.append(Trips(start, start + 600, origin, destination, name=date))
    return Scenario.from_trips(nx.path_graph(5), days, horizon=3600, test_days=DATES[35:])


@pytest.mark.parametrize("env_id", env_ids() + task_ids())
def test_every_id_replays_the_training_days_of_a_stored_city(env_id, tmp_path):
    weeks(100, 1).save(tmp_path)
    assert make(env_id, tmp_path).replayed_days == DATES[:35]
    assert BookAheadVectorEnv(env_id, 1, tmp_path).replayed_days == DATES[:35]
    assert make(env_id, tmp_path, split="test").replayed_days == DATES[35:]
    assert make(env_id, tmp_path, demand="sample").replayed_days == []


def test_the_gradient_is_taken_on_training_days():
    differentiable = pytest.importorskip("bookahead_gym.envs.differentiable")
    assert differentiable.DifferentiableEnv(weeks(100, 1))._envs.replayed_days == DATES[:35]


def test_a_scenario_keeps_the_defaults_that_it_names():
    own = {"demand": "sample", "forecaster": "weekday", "bins": 6}
    settings = make("BookAhead/Rebalance-v0", weeks(100, 1).replace(defaults=own)).settings
    assert own.items() <= vars(settings).items()


def test_a_test_day_is_not_played_by_a_slip():
    with pytest.raises(ValueError, match="needs split='test'"):
        make(REBALANCE_V1, weeks(100, 1)).reset(options={"day": DATES[-1]})


def test_the_chicago_task_can_be_sampled():
    assert make("BookAhead/ChicagoDays-v1", "chicago-days", demand="sample").replayed_days == []


@pytest.mark.parametrize("kind", ["counts", "trips"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("rides", "weekend", "better"),
    [(2000, 1.6, "weekday"), (20, 1.1, "pooled"), (2000, 1, "pooled")],
)
def test_the_forecast_is_the_one_that_predicts_unseen_days_better(
    rides, weekend, better, seed, kind
):
    city = weeks(rides, weekend, seed, kind)
    assert make(REBALANCE_V1, city).settings.forecaster == better


def test_the_chosen_forecast_costs_less_on_the_test_days():
    costs = [
        run_benchmark(["suggested"], weeks(2000, 1.6), episodes=7, settings=given)["agents"]
        for given in ({}, {"forecaster": "pooled"})
    ]
    chosen, pooled = (one["suggested"]["mean"]["cost"] for one in costs)
    assert chosen < 0.8 * pooled


def test_a_scenarios_own_forecast_wins_over_its_default_forecaster():
    city = weeks(2000, 1.6).replace(defaults={"forecaster": "weekday"})
    believed = Scenario.from_rates(city.graph, 0.01, 600, horizon=3600).demand
    env = make(REBALANCE_V1, city.replace(forecast=believed))
    env.reset(seed=0)
    np.testing.assert_allclose(env.view().forecast.rates, 0.01)


@pytest.mark.parametrize("how", ["replace", "constructor"])
def test_days_that_are_held_out_later_leave_no_trace_in_the_forecast(how):
    start = np.arange(1, 101)
    days = [
        Trips(start, start + 60, 0 * start, np.full(100, to), name=name)
        for name, to in (("a", 1), ("b", 2))
    ]
    whole = Scenario.from_trips(nx.path_graph(3), days, horizon=1200)
    city = whole.replace(test_days=["b"])
    assert city.demand.destination.tolist() == [1]
    if how == "constructor":
        city = Scenario(whole.graph, whole.demand, 1200, days=days, test_days=["b"])
    env = make(REBALANCE_V1, city)
    env.reset(seed=0)
    forecast = env.view().forecast
    assert forecast.route_rates[:, forecast.route_destination == 2].sum() == 0


def test_a_forecast_of_the_very_day_that_is_replayed_is_not_corrected():
    city = weeks(2000, 1, kind="trips")
    alone = Scenario.from_trips(city.graph, city.days[0], horizon=3600)
    for scenario, is_corrected in ((alone, False), (city, True)):
        env = make(REBALANCE_V1, scenario, demand="replay")
        env.reset(seed=0)
        env.step(neutral_action(env))
        assert (env.view().today.factors != 1).any() == is_corrected


@pytest.mark.parametrize("env_id", env_ids())
def test_a_key_called_cost_only_ever_holds_dollars(env_id):
    env, infos = make(env_id, fleet=6), []
    env.reset(seed=0)
    while not infos or not infos[-1][0]:
        _, _, ended, _, info = env.step(neutral_action(env))
        infos.append((ended, info))
    dollars = sum(info[f"dollars_{part}"] for _, info in infos for part in env.cost_parts)
    assert env.final_metrics()["cost"] == pytest.approx(dollars)
    assert sum(info.get("cost", 0) for _, info in infos) in (0, pytest.approx(dollars))
    assert sum(info["unserved"] for _, info in infos) > 0


def test_a_folder_never_takes_the_place_of_a_built_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Scenario.load("toy").save("manhattan")
    with pytest.warns(UserWarning, match="the folder is ./manhattan"):
        assert gymnasium.make("BookAhead/Manhattan-v1").unwrapped.scenario.name == "manhattan"
    assert Scenario.load("./manhattan").name == Scenario.load(tmp_path / "manhattan").name == "toy"


def test_a_task_is_the_city_id_with_a_scenario():
    task, city = make("BookAhead/Grid-v1", "grid"), make("BookAhead/City-v1", "grid")
    np.testing.assert_equal(task.reset(seed=0), city.reset(seed=0))
    np.testing.assert_equal(*(env.step(neutral_action(env) + 0.3) for env in (task, city)))
