"""What the platform gets wrong: `forecast_error`, surges and `duration_error`."""

from bookahead_gym._jit import compiled
from bookahead_gym.scenario._limits import MAX_DURATION
from bookahead_gym.simulator._random import (
    DURATION_ERRORS,
    FORECAST_ERRORS,
    SURGES,
    bits,
    error_factor,
    uniform,
)
from bookahead_gym.simulator._state import City


@compiled
def draw_demand_factors(city: City, window: int) -> float:
    """Set each region's hidden factor on demand in a window, and return the largest."""
    rules, key, largest = city.rules, city.run.key, 0.0
    for index, region in enumerate(city.regions):
        cell = window * len(city.regions) + index
        region.demand_factor = error_factor(bits(key, FORECAST_ERRORS), cell, rules.forecast_sigma)
        if uniform(bits(key, SURGES), cell) < rules.surge_chance:
            region.demand_factor *= rules.surge_factor
        largest = max(largest, region.demand_factor)
    return largest


@compiled
def blur_estimates(city: City) -> None:
    """Multiply the duration that the platform sees by a random factor.

    Requests and reservations are numbered apart, so a reservation's estimate tells nothing of the
    requests before it.
    """
    stream, reservations = bits(city.run.key, DURATION_ERRORS), 0
    for index in range(city.run.ride_count):
        ride = city.rides[index]
        number = 2 * reservations if ride.reserved else 2 * (index - reservations) + 1
        reservations += ride.reserved
        seen = (ride.end - ride.start) * error_factor(stream, number, city.rules.duration_sigma)
        ride.estimate = ride.start + min(max(int(seen + 0.5), 1), MAX_DURATION)
