"""Admitting a request by the guard and the action's prices.

The guard refuses a request whose margin (`bookkeeping/cover.py`) is below 1. One that the guard
allows is admitted if this total price is at most the request's worth:

    scarcity / sqrt(margin) + duration x windows + location[origin] - location[destination].

The scarcity and duration prices are the origin's, and `windows` is the ride's length in windows.
A ride's *worth* is the cost of losing it over the cost of losing one of the usual length, so it is
1 unless `costs.per_minute` is set. It is never negative, so prices of 0 admit every ride.

A decision that was close leaves a `Verdict`, from which the backward pass finds marginal values.
"""

import math

import numpy as np

from bookahead_gym.simulator.bookkeeping.cover import low_points, margin_of
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import Ride
from bookahead_gym.support.jit import compiled, inlined

_LARGEST_MARGIN = 30_000  # a verdict has 16 bits for it


@inlined
def guard_admits(city: City, index: int) -> bool:
    """Decide on a request by its margin and, if there are any, by the prices."""
    ride = city.rides[np.uint64(index)]
    region = city.regions[ride.origin]
    if not (city.run.has_prices or city.run.is_differentiated) and region.idle - region.needed > 1:
        return True
    return _admits_after_scan(city, index)


@compiled
def _admits_after_scan(city: City, index: int) -> bool:
    """Decide on a request by its exact margin, and leave the verdict.

    Where rides can queue, one that the guard cannot spare a driver for may be admitted to wait.
    """
    ride, verdict, queues = city.rides[index], city.verdicts[index], city.rules.queues
    margin = max(margin_of(city, ride), 0 if queues else -1) - city.regions[ride.origin].waiting
    margin = min(max(margin, -_LARGEST_MARGIN), _LARGEST_MARGIN)
    verdict.margin, verdict.priced = margin, margin > 0 or queues
    verdict.price = price = price_of(city, ride, margin)
    admit = verdict.priced and price <= 1
    other_margin = margin - 1 if admit else margin + 1
    admit_other = not queues and other_margin > 0 and price_of(city, ride, other_margin) <= 1
    verdict.pivotal = not queues and admit != admit_other
    if city.run.is_differentiated and verdict.pivotal:
        first, last = low_points(city, ride.origin, ride.start)
        city.low_points[index] = last if admit else first
    return bool(admit)


@inlined
def price_of(city: City, ride: Ride, margin: int) -> float:
    """Return the total price of a request that meets this margin, plus its `shortfall`."""
    short = shortfall(city, ride, city.rules.usual_request_cost)
    if not city.run.has_prices:
        return short
    here, there = city.admission_prices[ride.origin], city.admission_prices[ride.destination]
    price = here.scarcity * scarcity_factor(margin) + here.duration * length_in_windows(city, ride)
    return float(price + here.location - there.location + short)


@inlined
def shortfall(city: City, ride: Ride, usual_cost: float) -> float:
    """Return 1 less a ride's worth. With this added, its price is to be compared with 1."""
    rules = city.rules
    if not rules.per_second:
        return 0.0
    return rules.per_second * (rules.usual_length - (ride.estimate - ride.start)) / usual_cost


@inlined
def scarcity_factor(margin: int) -> float:
    """Return the factor on the scarcity price at this margin. It goes on rising below 1."""
    return 1 / math.sqrt(margin) if margin > 0 else math.sqrt(2 - margin)


@inlined
def length_in_windows(city: City, ride: Ride) -> float:
    """Return a ride's length in windows, as the platform sees it."""
    return float((ride.estimate - ride.start) * city.rules.per_window)


@inlined
def record_verdict(city: City, index: int, admitted: bool) -> None:
    """Leave the verdict on a ride that, once it is admitted, needs only an idle driver."""
    idle = city.regions[city.rides[np.uint64(index)].origin].idle
    city.verdicts[np.uint64(index)].pivotal = admitted and idle <= 1 and not city.rules.queues
