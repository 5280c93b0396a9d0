"""The event log, against the metrics, the views and the trips that went in."""

import gymnasium
import networkx as nx
import numpy as np
import pytest

from bookahead_gym import Scenario, Trips

ENV_IDS = [f"BookAhead/{name}-v0" for name in ("Rebalance", "Admission", "Dispatch")]
CONDITIONS = {
    "the paper's": {},
    "fixed fleet": {"fleet": 45},
    "travel time": {"travel_time": 700},
    "compliance": {"compliance": 0.5},
    "turnover": {"driver_turnover": 1.0},
    "turnover in a fixed fleet": {"driver_turnover": 1.0, "fleet": 45},
    "booking lead": {"booking_lead": [60, 2400]},
    "cancellation": {"cancellation": 0.3},
    "forecast error": {"forecast_error": 0.5},
    "surges": {"surge_chance": 0.4},
    "duration error": {"duration_error": 0.5},
    "neighbours": {"on_block": "neighbor", "travel_time": 120},
}
CONDITIONS["all at once"] = {k: v for given in CONDITIONS.values() for k, v in given.items()}
HORIZON = 3300  # the last window and the last epoch are cut short
CITY = Scenario.from_rates(
    nx.path_graph(3),
    [0.04, 0.02, 0.01],
    np.linspace(100, 900, 9),
    horizon=HORIZON,
    destinations=[[1, 2, 3], [1, 1, 1], [1, 1, 4]],
)
FATES = ["served", "served_by_neighbor", "blocked", "missed"]


def totals(log):
    """The metrics that are counts, from the log alone."""

    def count(*events, where=True):
        return log["count"][np.isin(log["event"], events) & where].sum()

    same_name = ("missed", "cancelled", "served_by_neighbor", "added", "removed")
    return {name: count(name) for name in (*same_name, "logged_on", "logged_off")} | {
        "requests": count(*FATES, where=~log["reserved"]),
        "reservations": count(*FATES, where=log["reserved"]),
        "blocked": count("blocked", "served_by_neighbor"),
        "moves": count("moved"),
    }


def steps(env, seed):
    env.action_space.seed(seed)
    env.reset(seed=seed)
    terminated = False
    while not terminated:
        _, _, terminated, _, info = env.step(env.action_space.sample())
        yield info


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_totals_equal_the_metrics(env_id, condition):
    env = gymnasium.make(env_id, scenario=CITY, event_log=True, **CONDITIONS[condition])
    for seed in (1, 2):  # the second episode must show nothing of the first
        *_, info = steps(env, seed)
        log, metrics = env.unwrapped.event_log(), info["metrics"]
        counted = totals(log)
        assert counted == {name: metrics[name] for name in counted}
        served = np.isin(log["event"], FATES[:2])
        busy = (np.minimum(log["end"], HORIZON) - log["time"])[served].sum()
        assert busy / HORIZON == pytest.approx(metrics["active_drivers"])
        assert (np.diff(log["time"]) >= 0).all()


def test_the_conditions_give_every_kind_of_event():
    seen = set()
    for given in CONDITIONS.values():
        env = gymnasium.make(ENV_IDS[0], scenario=CITY, event_log=True, **given)
        list(steps(env, 1))
        seen |= set(env.unwrapped.event_log()["event"])
    drivers = {"moved", "added", "removed", "logged_on", "logged_off"}
    assert seen == {*FATES, "cancelled", *drivers}


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_log_accounts_for_each_regions_drivers_at_every_step(env_id):
    given = CONDITIONS["all at once"] | {"fleet": None}
    env = gymnasium.make(env_id, scenario=CITY, event_log=True, **given)
    for _ in steps(env, 3):
        view, log = env.unwrapped.view(), env.unwrapped.event_log()
        assert log["time"].max(initial=0) <= view.time
        idle = np.zeros(3, np.int64)
        for event, sign in (("added", 1), ("logged_on", 1), ("removed", -1), ("logged_off", -1)):
            rows = log["event"] == event
            np.add.at(idle, log["origin"][rows], sign * log["count"][rows])
        moved = log["event"] == "moved"
        np.add.at(idle, log["origin"][moved], -log["count"][moved])
        np.add.at(idle, log["destination"][moved], log["count"][moved])
        served = log["driver_from"] >= 0
        np.add.at(idle, log["driver_from"][served], -1)
        np.add.at(idle, log["destination"][served & (log["end"] <= view.time)], 1)
        assert idle.tolist() == (view.idle + view.moving).tolist()


def test_a_day_small_enough_to_follow_by_hand():
    day = Trips(
        [10, 20, 30, 700], [50, 90, 80, 800], [0, 0, 0, 1], [1, 1, 0, 0], reserved=[0, 0, 1, 1]
    )
    city = Scenario.from_trips(nx.path_graph(2), day, horizon=1200)
    settings = {"demand": "replay", "fleet": [1, 0], "event_log": True}
    env = gymnasium.make(ENV_IDS[1], scenario=city, **settings)
    env.reset(seed=0)
    while not env.step(1)[2]:
        pass
    log = env.unwrapped.event_log()
    assert list(log) == [
        "time",
        "event",
        "origin",
        "destination",
        "count",
        "end",
        "reserved",
        "driver_from",
        "wait",
        "quoted",
    ]
    assert list(zip(*(column.tolist() for column in log.values()), strict=True)) == [
        (10, "served", 0, 1, 1, 50, False, 0, 0, 40),
        (20, "blocked", 0, 1, 1, 90, False, -1, 0, 70),
        (30, "missed", 0, 0, 1, 80, True, -1, 0, 50),
        (700, "served", 1, 0, 1, 800, True, 1, 0, 100),
    ]


def test_each_city_of_a_vector_env_has_its_own_log():
    envs = gymnasium.make_vec(ENV_IDS[0], 3, scenario=CITY, event_log=True, cancellation=0.2)
    envs.reset(seed=5)
    terminated = np.zeros(3, bool)
    while not terminated.all():
        _, _, terminated, _, info = envs.step(np.zeros(envs.action_space.shape, np.float32))
    assert len(set(info["metrics"]["requests"])) > 1
    for index in range(3):
        counted = totals(envs.event_log(index))
        assert counted == {name: info["metrics"][name][index] for name in counted}


def test_the_log_is_opt_in():
    env = gymnasium.make(ENV_IDS[0], scenario=CITY)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="event_log=True"):
        env.unwrapped.event_log()
