import copy
import dataclasses
import itertools
import re
import sys
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings

from bookahead_baselines import make_agent_and_env
from bookahead_baselines._playing import play
from bookahead_baselines.agents.hindsight import Hindsight
from bookahead_gym.envs import hindsight_caveat
from bookahead_gym.scenario import Costs, Settings
from cities import (
    DISPATCH_V1,
    any_conditions,
    make,
    recorded_city,
    seeds,
    small_city,
)


def brute_force(rides, horizon, window, epoch, fleet, travel, costs):
    """The least cost over every sequence of decisions, in a city of two adjacent regions."""
    rides = sorted(rides, key=lambda ride: (ride[0], not ride[4]))
    moments = [(-1, None)] + [(t + 0.5, None) for t in range(epoch, horizon, epoch)]
    moments = sorted(moments + [(ride[0], ride) for ride in rides], key=lambda moment: moment[0])
    wage = costs.idle / 60

    @cache
    def best(index, drivers):
        """Each driver is (free from, region), and has been paid until then."""
        if index == len(moments):
            return sum(wage * max(horizon - free, 0) for free, _ in drivers)
        now, ride = max(int(moments[index][0]), 0), moments[index][1]
        waited = sum(wage * max(now - free, 0) for free, _ in drivers)
        away = [driver for driver in drivers if driver[0] > now]
        idle = [sum(free <= now and at == region for free, at in drivers) for region in (0, 1)]

        def then(idle, leaving):
            here = [(now, region) for region in (0, 1) for _ in range(idle[region])]
            return waited + best(index + 1, tuple(sorted(here + away + leaving)))

        if ride:
            _, end, origin, destination, reserved = ride
            refused = then(idle, []) + (costs.missed if reserved else costs.blocked)
            refused += costs.per_minute * (end - ride[0]) / 60
            if not idle[origin]:
                return refused
            served = then([n - (r == origin) for r, n in enumerate(idle)], [(end, destination)])
            return served if reserved else min(served, refused)
        options = []
        for east, west in itertools.product(range(idle[0] + 1), range(idle[1] + 1)):
            left, sent = [idle[0] - east, idle[1] - west], []
            if travel:
                sent = [(now + travel, 1)] * east + [(now + travel, 0)] * west
            else:
                left = [left[0] + west, left[1] + east]
            moving = (east + west) * (costs.move + wage * min(travel, horizon - now))
            resize = fleet is None and now % window == 0
            sizes = itertools.product(range(len(rides) + 1), repeat=2) if resize else [left]
            for size in (size for size in sizes if not resize or sum(size) <= len(rides)):
                changed = abs(size[0] - left[0]) + abs(size[1] - left[1])
                options.append(moving + changed * costs.fleet + then(size, sent))
        return min(options)

    return best(
        0, tuple((0, region) for region in (0, 1) for _ in range((fleet or [0, 0])[region]))
    )


@settings(max_examples=120)
@given(seeds)
def test_it_equals_brute_force_on_tiny_cities(seed):
    rng = np.random.default_rng(seed)
    fleet = [None, [1, 0], [1, 1]][seed % 3]
    count = int(rng.integers(1, 5 if fleet is None else 8))
    start = rng.choice([0, 5, 10, 11, 20, 25, 30, 40], count)
    columns = [start, start + rng.choice([5, 10, 25], count), *rng.integers(0, 2, (3, count))]
    rides = [tuple(row) for row in np.transpose(columns).tolist()]
    costs = Costs(*rng.choice([0, 3, 20], 2), rng.choice([1, 20]), *rng.choice([0.5, 2], 2))
    costs = dataclasses.replace(costs, per_minute=[0, 60][seed % 2])
    timing = {"horizon": 40, "window": 20, "epoch": 10}
    travel = int(rng.choice([0, 0, 5, 10, 15]))
    hindsight = Hindsight(
        recorded_city(rides, **timing), fleet=fleet, travel_time=travel, costs=costs
    )
    bound = hindsight.solve(0)
    assert bound.exact
    assert bound.metrics["cost"] == pytest.approx(
        brute_force(rides, **timing, fleet=fleet, travel=travel, costs=costs)
    )


@pytest.mark.parametrize("huge", ["missed", "blocked", "move", "fleet", "idle", None])
def test_costs_that_are_far_apart_give_the_cost_of_brute_force(huge):
    rides = [(5, 15, 0, 1, 1), (11, 21, 0, 1, 0), (25, 30, 0, 0, 1), (30, 40, 1, 0, 0)]
    tiny = {"blocked": 2e-8, "missed": 1e-7, "idle": 3e-9, "move": 1e-9, "fleet": 2e-9}
    costs = Costs(**tiny | ({huge: 1e12} if huge else {}), wait=0, late=0, declined=0)
    timing = {"horizon": 40, "window": 20, "epoch": 10}
    found = Hindsight(recorded_city(rides, **timing), costs=costs).solve(0).metrics["cost"]
    best = brute_force(rides, **timing, fleet=None, travel=0, costs=costs)
    assert found == pytest.approx(best, rel=1e-6, abs=0)


@pytest.mark.parametrize("spec", ["mpc", "planner", "mpc,caution=1e6", "planner,caution=1e6"])
def test_a_huge_cost_that_is_never_paid_leaves_the_bound_below_the_planners(spec):
    costs = {"blocked": 0.2, "idle": 0.0025, "move": 0.01, "fleet": 0.02}
    bound, usual = (
        Hindsight("toy", costs=costs | {"missed": missed}).solve(0).metrics["cost"]
        for missed in (1e12, 1)
    )
    assert bound == pytest.approx(usual)
    played = play(*make_agent_and_env(spec, "toy", costs=costs | {"missed": 1e12}), 0)
    assert bound <= played["cost"] < 2 * bound


@pytest.mark.parametrize(
    "given", [{"epoch": 1}, {"reach": 3600, "max_wait": 60, "demand_scale": 3}]
)
def test_a_network_that_is_too_large_is_refused_before_it_is_built(given):
    with pytest.raises(ValueError, match="up to 1,000,000 possible moves and pickups"):
        Hindsight("manhattan-zones", **given)


class NumPyOnWindows:
    """NumPy 1 on Windows, where an array that is made from Python's integers has 32 bits."""

    def __getattr__(self, name):
        def narrow(*arguments, **options):
            array = getattr(np, name)(*arguments, **options)
            typed = [*arguments, *options.values()]
            typed += [part for one in arguments if isinstance(one, list) for part in one]
            wide = any(one is np.int64 or getattr(one, "dtype", 0) == "i8" for one in typed)
            return array.astype(np.int32) if array.dtype == np.int64 and not wide else array

        makers = ("full", "zeros", "ones", "empty", "arange", "array", "asarray")
        return narrow if name in makers else getattr(np, name)


def test_nothing_depends_on_the_width_of_the_default_integer(monkeypatch):
    def results():
        city, given = small_city(1, regions=3), {"max_wait": 20, "reach": 20, "travel_time": 9}
        specs = ("paper,delta=0.2", "erlang", "guarded", "mpc", "planner")
        costs = [play(*make_agent_and_env(spec, city), 0)["cost"] for spec in specs]
        return [*costs, Hindsight(city).solve(0), Hindsight(city, **given).solve(0)]

    expected = results()
    for name, module in list(sys.modules.items()):
        ours = re.match(r"bookahead_(baselines\.(agents|optimization)|gym\.planning)\.", name)
        if ours and hasattr(module, "np"):
            monkeypatch.setattr(module, "np", NumPyOnWindows())
    assert results() == expected


def best_of_every_play(env):
    """The least cost over every answer, and every move of one driver, by playing them all."""
    view = env.view()
    if view.request or view.offer:
        actions = [[answer, 0, 0, 0, 0, 0, 0] for answer in (1, -1)]
    else:
        actions = [
            [0, *moves, 0, 0, 0, 0] for moves in itertools.product(*map(range, view.idle + 1))
        ]
    costs = []
    for action in actions:
        info = (branch := copy.deepcopy(env)).step(np.array(action))[-1]
        costs.append(info["metrics"]["cost"] if "metrics" in info else best_of_every_play(branch))
    return min(costs)


@settings(max_examples=30)
@given(seeds)
def test_with_queues_and_offers_it_is_at_most_brute_force(seed):
    rng = np.random.default_rng(seed)
    start = rng.choice([0, 5, 10, 11, 20, 25], 3)
    rides = np.transpose([start, start + rng.choice([5, 10, 25], 3), *rng.integers(0, 2, (3, 3))])
    patience = rng.choice([0, 6, 15], 3) * (seed % 3 > 0)
    given = {
        "max_wait": patience[0],
        "grace": patience[1],
        "reach": patience[2] * patience[:2].any(),
    }
    given |= {"booking_lead": 8, "booking_control": bool(rng.integers(2)), "travel_time": 5}
    given |= {"fleet": [1, 0], "costs": {"idle": 5, "wait": 10, "declined": rng.choice([1, 30])}}
    if seed % 2:  # the fare follows the estimate, and the driver's return the true length
        given |= {"costs": given["costs"] | {"per_minute": 120}, "duration_error": 0.6}
    city = recorded_city(rides, horizon=30, window=30, epoch=15)
    env = make(DISPATCH_V1, city, action_mode="flows", **given)
    env.reset(seed=0)
    bound, best = Hindsight(city, **given).solve(0).metrics["cost"], best_of_every_play(env)
    assert bound <= best + 1e-9
    assert patience.any() or bound == pytest.approx(best)


def test_on_chicago_it_has_the_cost_that_a_network_simplex_found():
    assert Hindsight("chicago").solve(0).metrics["cost"] == pytest.approx(202335.495833, abs=1e-4)


def test_an_idle_driver_cannot_pass_over_a_reservation():
    rides = [(1, 1200, 0, 0, 1)] + [(start, start + 5, 0, 0, 0) for start in range(10, 110, 10)]
    metrics = Hindsight(recorded_city(rides, regions=1), fleet=1).solve(0).metrics
    assert (metrics["missed"], metrics["blocked"]) == (0, 10)


@settings(max_examples=25)
@given(seeds, any_conditions)
def test_no_agent_ever_costs_less(seed, conditions):
    if hindsight_caveat(Settings(**conditions))[0] == "none":
        conditions = conditions | {"driver_turnover": 0, "on_block": "drop"}
    city = small_city(seed)
    bound = Hindsight(city, **conditions).solve(seed).metrics
    for spec in ("random", "paper", "lookahead", "mpc", "guarded", "planner", "pathwise"):
        metrics = play(*make_agent_and_env(spec, city, **conditions), seed)
        assert bound["cost"] <= metrics["cost"] + 1e-6
        assert bound["requests"] == metrics["requests"]
        booked = ("reservations", "declined", "cancelled")
        assert sum(bound.get(n, 0) for n in booked) == sum(metrics.get(n, 0) for n in booked)


def test_on_manhattan_it_agrees_with_an_independent_implementation():
    hindsight = Hindsight("manhattan")
    bounds = [hindsight.solve(seed).metrics for seed in range(5)]
    assert np.mean([bound["cost"] for bound in bounds]) == pytest.approx(6960, rel=0.04)
    assert np.mean([bound["idle_per_region"] for bound in bounds]) == pytest.approx(23.2, abs=1.2)
    assert not any(bound["unserved_rate"] for bound in bounds)
