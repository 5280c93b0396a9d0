"""`costs.per_minute`, and the metrics that show who is refused."""

import numpy as np
import pytest

from bookahead_baselines import _registry, make_agent_and_env
from bookahead_baselines._playing import play as play_agent
from bookahead_baselines.agents.hindsight import Hindsight
from bookahead_gym import Scenario
from bookahead_gym.envs import episode_metrics
from bookahead_gym.envs.multiagent import parallel_env
from bookahead_gym.scenario import Costs
from cities import ADMISSION_V1, REBALANCE_V1, make, play, play_many, recorded_city

FARES = {"blocked": 3, "per_minute": 1}


def test_the_cost_of_losing_a_ride():
    costs = Costs(**FARES)
    assert costs.of_losing(600) == 13
    assert costs.of_losing(np.array([60, 120]), "missed").tolist() == [101, 102]
    with pytest.raises(ValueError, match="kind"):
        costs.of_losing(60, "idle")


def test_each_region_pays_for_the_minutes_of_its_own_lost_rides():
    rides = [(10, 610, 0, 1, 0), (20, 140, 1, 0, 0), (30, 330, 1, 1, 1)]
    env = parallel_env(recorded_city(rides), env_id="BookAhead/Rebalance-v1", fleet=0, costs=FARES)
    env.reset(seed=0)
    zeros = {agent: np.zeros(env.action_space(agent).shape) for agent in env.agents}
    first, last = (env.step(zeros)[-1] for _ in range(2))
    paid = [(own["dollars_blocked"], own["dollars_missed"]) for own in first.values()]
    assert paid == [(13, 0), (5, 105)]
    assert [own["dollars_blocked"] for own in last.values()] == [0, 0]
    assert last["region_0"]["metrics"]["cost"] == 123


def test_the_fare_follows_the_estimate_and_tells_nothing_of_the_true_length():
    env = make(ADMISSION_V1, costs=FARES, duration_error=1, book_ahead=0, event_log=True)
    env.reset(seed=0)
    quoted, ended = [], False
    while not ended:
        request = env.view().request
        quoted.append(request.end - request.start)
        *_, ended, _, info = env.step(0)
        assert info["dollars_blocked"] == pytest.approx(3 + quoted[-1] / 60)
    log = env.event_log()
    blocked = log["event"] == "blocked"
    assert log["quoted"][blocked].tolist() == quoted != (log["end"] - log["time"])[blocked].tolist()


@pytest.mark.parametrize("flat", [0, 3])
@pytest.mark.parametrize(("dollars", "refused"), [(0, 0), (3, 1), (10, 3), (12, 4)])
def test_a_price_refuses_the_requests_whose_fare_is_lower(flat, dollars, refused):
    rides = [(100, 100 + 60 * minutes, 0, 1, 0) for minutes in (1, 4, 9, 11, 25)]
    env = make(REBALANCE_V1, recorded_city(rides), fleet=[50, 50], costs=FARES | {"blocked": flat})
    action = np.zeros(env.action_space.shape)
    action[-4] = (flat + dollars) / (flat + 10) / 2  # the first region's price of location
    assert play(env, 0, lambda _: action)["blocked"] == refused
    assert env.view().usual_length == pytest.approx(600, rel=0.01)


@pytest.mark.parametrize("spec", ["suggested", "mpc"])
def test_supply_is_planned_for_the_fare_of_a_usual_ride(spec):
    env = make(scenario="manhattan")
    env.reset(seed=0)
    fare = env.view().usual_length / 60
    same = {"blocked": 3 + fare, "missed": 100 + fare}
    by_length, flat, cheap = (
        play_agent(*make_agent_and_env(spec, "manhattan", costs=costs), 0)["idle_drivers"]
        for costs in (FARES, same, {"blocked": 3})
    )
    assert by_length == flat > cheap


def test_the_planner_hires_by_the_fare_and_stops_picking_on_long_rides():
    def metrics(scenario, costs):
        return play_agent(*make_agent_and_env("planner", scenario, costs=costs), 0)

    ample, cheap = (metrics("manhattan", costs) for costs in (FARES, {"blocked": 3}))
    assert ample["blocked"] < cheap["blocked"] / 2
    by_length, flat = (metrics("manhattan-fleet-tight", costs) for costs in (FARES, {}))
    assert by_length["lost_minutes_share"] < flat["lost_minutes_share"]


def test_the_scenario_with_fares_is_the_tight_one_priced_by_length():
    fares, tight = (Scenario.load(f"manhattan-zones-{name}") for name in ("fares", "tight"))
    assert Costs(**fares.defaults["costs"]) == Costs(**FARES)
    ours, theirs = (play(make(REBALANCE_V1, city), 0) for city in (fares, tight))
    assert ours | {"cost": 0} == theirs | {"cost": 0}


def test_who_is_refused_in_a_city_worked_out_by_hand():
    """The first region serves 90 of its 100 requests, and the others have no driver at all."""
    rides = [(100, 160, 0, 0, 0)] * 100 + [(100, 700, 1, 1, 0)] * 2 + [(100, 400, 2, 2, 1)]
    city, given = recorded_city(rides, regions=3, edges=[]), {"fleet": [90, 0, 0]}
    batch, _ = play_many(2, city, env_id=REBALANCE_V1, **given)
    for metrics in (
        play(make(REBALANCE_V1, city, **given), 0),
        {name: values[1] for name, values in batch.items()},
        Hindsight(city, **given).solve(0).metrics,
    ):
        assert metrics["lost_minutes_share"] == pytest.approx((10 + 20 + 5) / (100 + 20 + 5))
        assert metrics["worst_blocking_rate"] == metrics["blocking_rate"] == 12 / 102
    city = recorded_city(rides + [(100, 700, 1, 1, 0)] * 18, regions=3, edges=[])
    assert play(make(REBALANCE_V1, city, **given), 0)["worst_blocking_rate"] == 20 / 50
    assert Hindsight(city, **given).solve(0).metrics["worst_blocking_rate"] == 20 / 50


def test_a_plan_that_leaves_out_lengths_gets_no_silent_zero():
    env, flat = make(REBALANCE_V1, costs=FARES), make()
    env.reset(seed=0), flat.reset(seed=0)
    assert episode_metrics(env.view(), blocked=2, blocked_seconds=600)["cost"] == 16
    with pytest.raises(ValueError, match="blocked_seconds"):
        episode_metrics(env.view(), blocked=2)
    found = episode_metrics(flat.view(), blocked=2, due_seconds=900)
    assert not found.keys() & {"lost_minutes_share", "worst_blocking_rate"}


def test_settings_as_a_dict_give_the_same_settings_over_a_scenarios_own_costs():
    city = Scenario.load("toy").replace(defaults={"costs": FARES | {"wait": 4, "late": 9}})
    settings = make(REBALANCE_V1, city, costs=Costs()).settings
    assert make(REBALANCE_V1, city, **settings.to_dict()).settings == settings
    assert "declined" not in city.defaults["costs"]


def test_fares_that_are_switched_off_stay_off_while_delta_is_tuned(monkeypatch):
    tuned = []
    monkeypatch.setattr(_registry, "best_delta", lambda _, given: tuned.append(given) or 0.01)
    make_agent_and_env("paper,delta=best", "manhattan-zones-fares", costs={"per_minute": 0})
    assert make(REBALANCE_V1, "manhattan-zones-fares", **tuned[0]).settings.costs.per_minute == 0
