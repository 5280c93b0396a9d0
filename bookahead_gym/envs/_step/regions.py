"""The action of `action_mode="regions"`, which bends the suggested plan before it is made.

A region's *wish* is taken off its surplus, so the plan sends it more drivers, from several moves
away if need be, and hires more for it. Its *reluctance* multiplies the leeway of the edges out of
it, so it sends drivers away only for a larger gain in safety. `suggestion.py` defines those words.

The ranges are about as wide as good policies on the suite `challenge` need. Wider ones make a
learner's first, random actions so costly that it learns little from them.
"""

import math

import numpy as np

from bookahead_gym.envs._step.bounds import clipped
from bookahead_gym.envs._step.suggestion import make_plan
from bookahead_gym.scenario._settings import ACTION_MODES
from bookahead_gym.simulator.building.setup import Setup
from bookahead_gym.simulator.state.city import City
from bookahead_gym.support.jit import compiled
from bookahead_gym.support.types import Floats

REGIONS = ACTION_MODES.index("regions")

_WISH_SLOPE = 1 / 3  # spans
_MOST_UNEVENNESS = 10.0
_LOG_RELUCTANCE = math.log(6)
_SCARCITY_RANGE, _LOCATION_RANGE, _DURATION_RANGE = 0.5, 0.35, 0.4
# The scarcity and duration prices that the entries add to, in units of a request's least worth.
_STARTING_PRICES, _STARTING_PRICES_WITH_QUEUES = (0.75, 0.0), (0.2, 0.2)
_FULLY_STARTED = 0.05  # the size of entry from which the starting prices count in full


def region_constants(setup: Setup) -> dict[str, float]:
    """Return the fields of `Interface` that shape the action.

    A wish reaches further where regions differ much in size, because drivers for a large region
    then have to pass through small ones. Entries of exactly 0 admit every request. Any others start
    from prices just short of refusing, since a learner would find no slope among lower ones.
    """
    settings, costs = setup.settings, setup.settings.costs
    unevenness = min(setup.spans.max() / np.median(setup.spans), _MOST_UNEVENNESS)
    least_worth = costs.blocked / costs.of_losing(setup.usual_length) if costs.per_minute else 1.0
    queues = settings.max_wait or settings.grace or settings.reach
    scarcity, duration = _STARTING_PRICES_WITH_QUEUES if queues else _STARTING_PRICES
    return {
        "wish_cubic": (unevenness - 1) / 2,
        "starting_scarcity": scarcity * least_worth,
        "starting_duration": duration * least_worth,
    }


@compiled
def read_regions(city: City, action: Floats) -> None:
    """Plan the moves and hires, given every region's wish and reluctance."""
    cells, at = city.cells[city.run.window_index], city.action_starts
    for index, stock in enumerate(city.stocks):
        wish = clipped(action[at.wish + index], 1.0)
        spans = _WISH_SLOPE * wish + city.interface.wish_cubic * wish**3
        stock.surplus = stock.own_surplus - spans * cells[index].span
        stock.reluctance = math.exp(_LOG_RELUCTANCE * clipped(action[at.reluctance + index], 1.0))
    make_plan(city)
    for edge, drivers in enumerate(city.suggested_moves):
        city.moves[edge] = drivers
    for region in city.regions:
        change = region.suggested_change
        region.to_add, region.to_remove = max(change, 0), max(-change, 0)


@compiled
def read_region_prices(city: City, action: Floats) -> None:
    """Set the prices on requests and on offers, as far as the action has them."""
    rules, regions, at = city.rules, len(city.regions), city.action_starts
    for index in range(regions * (at.driver_price >= 0)):
        driver = clipped(action[at.driver_price + index], 1.0)
        duration = clipped(action[at.duration_price + index], 1.0)
        started = min(max(abs(driver), abs(duration)) / _FULLY_STARTED, 1.0)
        prices = city.admission_prices[index]
        prices.scarcity = started * city.interface.starting_scarcity + _SCARCITY_RANGE * driver
        prices.location = _LOCATION_RANGE * driver
        prices.duration = started * city.interface.starting_duration + _DURATION_RANGE * duration
        city.run.has_prices |= started > 0
    for index in range(regions * (at.booking_price >= 0)):
        # Under fares, a price on a promise's length would only cancel the worth of its minutes.
        fares = rules.per_second * rules.usual_length
        by_ride = fares / rules.usual_offer_cost if fares else 0.0
        offers, booking = city.booking_prices[index], clipped(action[at.booking_price + index], 1.0)
        offers.promise, offers.promise_time = booking * by_ride, booking * (1 - by_ride)
