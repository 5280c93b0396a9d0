"""Queues, reach, grace and offers, against closed forms and cases worked out by hand."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from bookahead_gym import Scenario, Trips
from cities import (
    ADMISSION_V1,
    DISPATCH_V1,
    REBALANCE,
    REBALANCE_V1,
    make,
    neutral_action,
    play,
    play_many,
    recorded_city,
)

DRIVERS, RATE, LENGTH = 6, 1 / 40, 200


def erlang_b(drivers, load):
    return stats.poisson.pmf(drivers, load) / stats.poisson.cdf(drivers, load)


def one_region(max_wait):
    """A week of Poisson requests with exponential rides, 100 times."""
    city = Scenario.from_rates(nx.empty_graph(1), RATE, stats.expon(scale=LENGTH), horizon=604_800)
    given = {"fleet": DRIVERS, "book_ahead": 0, "window": 86_400, "epoch": 86_400}
    return play_many(100, city, env_id=REBALANCE_V1, max_wait=max_wait, **given)[0]


@pytest.mark.parametrize("patience", [20, 120, 400])
def test_riders_give_up_as_the_closed_form_says(patience):
    """The formula is that of the M/M/c queue in which every customer has the same patience."""
    slack = DRIVERS / LENGTH - RATE
    fading = math.exp(-slack * patience)
    j = (1 - fading) / slack + fading * LENGTH / DRIVERS
    expected = (1 - slack * j) / (1 / erlang_b(DRIVERS - 1, RATE * LENGTH) + RATE * j)
    assert one_region(patience)["blocking_rate"].mean() == pytest.approx(expected, rel=0.04)


def test_with_endless_patience_riders_wait_as_erlang_c_says():
    load = RATE * LENGTH
    lost = erlang_b(DRIVERS, load)
    waits, slack = lost / (1 - load / DRIVERS * (1 - lost)), DRIVERS / LENGTH - RATE
    metrics = one_region(math.inf)
    assert metrics["mean_wait"].mean() == pytest.approx(waits / slack, rel=0.05)
    assert metrics["wait_p95"].mean() == pytest.approx(math.log(waits / 0.05) / slack, rel=0.07)
    assert metrics["blocked"].mean() < 6  # those who still wait at the horizon


def log_of(rows, env_id=DISPATCH_V1, **given):
    env = make(
        env_id,
        recorded_city(rows, regions=3, epoch=1200),
        action_mode="flows",
        event_log=True,
        **given,
    )
    metrics, log = play(env, 0), env.event_log()
    return metrics, list(zip(log["event"], log["wait"], log["driver_from"], strict=True))


def test_a_line_is_first_come_first_served_and_a_ride_keeps_its_length():
    rows = [(10, 110, 0, 0, 0), (20, 120, 0, 0, 0), (30, 130, 0, 0, 0), (150, 160, 0, 0, 0)]
    metrics, log = log_of(rows, fleet=[1, 0, 0], max_wait=100, costs={"idle": 0, "wait": 6})
    assert log == [("served", 0, 0), ("served", 90, 0), ("blocked", 100, -1), ("served", 60, 0)]
    assert (metrics["mean_wait"], metrics["wait_p95"], metrics["cost"]) == (50, 90, 20 + 25)


def test_the_nearest_driver_comes_if_he_is_in_time():
    rows = [(10, 900, 0, 0, 0), (20, 900, 0, 0, 0)]
    given = {"fleet": [0, 1, 1], "travel_time": [50, 70], "max_wait": 200}
    metrics, log = log_of(rows, reach=120, **given)
    assert log == [("served", 50, 1), ("served", 120, 2)]
    assert metrics["empty_share"] == pytest.approx(170 / (170 + 890 + 880))
    assert log_of(rows, reach=119, **given)[1][1] == ("blocked", 200, -1)
    assert log_of(rows, reach=120, **given | {"max_wait": 119})[1][1] == ("blocked", 119, -1)


def test_no_driver_leaves_a_region_whose_reservation_needs_him():
    rows = [(10, 900, 0, 0, 0), (500, 900, 1, 1, 1)]
    _, log = log_of(rows, fleet=[0, 1, 0], travel_time=50, max_wait=200, reach=200)
    assert log == [("blocked", 200, -1), ("served", 0, 1)]


def test_a_late_reservation_goes_ahead_of_an_earlier_request():
    rows = [(1, 100, 0, 0, 0), (10, 500, 0, 0, 0), (70, 900, 0, 0, 1)]
    metrics, log = log_of(
        rows, fleet=[1, 0, 0], max_wait=200, grace=30, costs={"idle": 0, "wait": 0}
    )
    assert log == [("served", 0, 0), ("blocked", 200, -1), ("served", 30, 0)]
    assert (metrics["late"], metrics["mean_delay"], metrics["cost"]) == (1, 30, 20 + 1)
    assert log_of(rows, fleet=[1, 0, 0], max_wait=200, grace=29)[0]["missed"] == 1


def test_an_offer_takes_a_step_and_shows_what_is_promised():
    rows = [(600, 700, 0, 0, 1), (650, 900, 0, 1, 1), (700, 800, 0, 0, 1)]
    given = {"booking_lead": 500, "booking_control": True, "observation_mode": "dict"}
    env = make(ADMISSION_V1, recorded_city(rows), fleet=5, costs={"idle": 0, "move": 0}, **given)
    observation, seen = env.reset(seed=0)[0], []
    for answer in (1, 0, 1):
        seen.append([observation[name][0] for name in ("offered", "lead", "promised", "duration")])
        observation, _, ended, _, info = env.step(answer)
    assert seen == [[1, 500, 0, 100], [1, 500, 1, 250], [1, 500, 1, 100]]
    assert ended
    assert [info["metrics"][name] for name in ("reservations", "declined", "cost")] == [2, 1, 20]


def test_accepting_every_offer_changes_nothing_and_terms_can_decline_all():
    given = {"scenario": "manhattan-fleet", "booking_lead": [600, 3000]}
    plain, env = (
        play(make(REBALANCE_V1, **given), 0),
        make(REBALANCE_V1, booking_control=True, **given),
    )
    assert play(env, 0) == plain
    action = neutral_action(env)
    action[-8:-4] = 1
    metrics = play(env, 0, lambda _: action)
    assert (metrics["reservations"], metrics["declined"]) == (
        0,
        plain["reservations"] + plain["cancelled"],
    )


@pytest.mark.parametrize(
    ("env_id", "given", "cause"),
    [
        (REBALANCE_V1, {"max_wait": -1}, "max_wait must be"),
        (REBALANCE_V1, {"max_wait": 60, "on_block": "neighbor"}, "use reach"),
        (REBALANCE_V1, {"grace": 60, "on_block": "neighbor"}, "use reach"),
        (REBALANCE_V1, {"reach": 60, "on_block": "neighbor"}, "use one"),
        (REBALANCE_V1, {"reach": 60, "travel_time": 30}, "needs max_wait or grace"),
        (REBALANCE_V1, {"booking_control": True}, "needs a booking_lead"),
        (REBALANCE_V1, {"booking_control": True, "booking_lead": "window"}, "needs a booking_lead"),
        (
            REBALANCE_V1,
            {
                "booking_control": True,
                "booking_lead": "booked_at",
                "demand": lambda _: Trips([9], [99], [0], [0], reserved=[1]),
            },
            "to have booked_at",
        ),
    ],
)
def test_contradictions_are_refused(env_id, given, cause):
    with pytest.raises(ValueError, match=cause):
        make(env_id, **given).reset()


def test_settings_that_are_off_are_welcome_everywhere():
    off = {"max_wait": 0, "reach": None, "grace": 0, "booking_control": False}
    assert play(make(REBALANCE, **off), 0) == play(make(REBALANCE), 0)
    assert np.isclose(play(make(REBALANCE_V1, **off), 0)["mean_wait"], 0)
