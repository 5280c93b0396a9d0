"""Counter-based random numbers (SplitMix64): a draw is a function of its stream and its number.

Each source of chance has a stream of its own, so no action or setting shifts another's draws. A
stream is `bits(run.key, number)`. A new condition takes a number from 14 that no other one uses.
"""

import math

import numpy as np

from bookahead_gym.simulator.state.city import City
from bookahead_gym.support.jit import compiled, inlined

(
    ARRIVALS,
    ROUTES,
    KINDS,
    DAYS,
    COPIES,
    FORECAST_ERRORS,
    SURGES,
    THINNING,
    LEADS,
    CANCELLATIONS,
    DURATION_ERRORS,
    DRIVERS,
    SETTINGS,
    BOOKINGS,
) = range(14)

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
_LOG_2 = math.log(2)
WIDEST_NORMAL = 4.0  # standard deviations


@inlined
def bits(stream: np.uint64, number: int) -> np.uint64:
    """Return a stream's draw of this number: 64 random bits, which can also name a new stream."""
    mixed = stream + np.uint64(number + 1) * _STEP
    mixed = (mixed ^ (mixed >> np.uint64(30))) * _FIRST_MIX
    mixed = (mixed ^ (mixed >> np.uint64(27))) * _SECOND_MIX
    return mixed ^ (mixed >> np.uint64(31))


@inlined
def uniform(stream: np.uint64, number: int) -> float:
    """Return a stream's draw of this number, uniform between 0 and 1 and never either."""
    return float(np.int64(bits(stream, number) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def exponential(stream: np.uint64, number: int) -> float:
    """Return an exponential draw of mean 1. Its logarithm is a fast series, good to 1e-9."""
    word = np.float64(uniform(stream, number)).view(np.int64)
    power = (word - _ROOT_HALF) >> 52  # which leaves a mantissa between sqrt(1/2) and sqrt(2)
    mantissa = np.int64(word - (power << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = 2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9))))
    return float(-power * _LOG_2 - ratio * series)


def log_sigma(spread: float) -> float:
    """Return the sigma of a lognormal whose standard deviation is `spread` times its mean."""
    return math.sqrt(math.log1p(spread**2))


@compiled
def error_factor(stream: np.uint64, number: int, sigma: float) -> float:
    """Return a lognormal factor of mean 1, whose logarithm has standard deviation `sigma`."""
    radius = math.sqrt(-2 * math.log(uniform(stream, 2 * number)))
    normal = radius * math.cos(2 * math.pi * uniform(stream, 2 * number + 1))
    return math.exp(sigma * min(max(normal, -WIDEST_NORMAL), WIDEST_NORMAL) - sigma * sigma / 2)


@inlined
def driver_chance(city: City) -> float:
    """Draw the next number of the stream that drivers' behaviour depends on."""
    city.run.driver_draws += 1
    return uniform(bits(city.run.key, DRIVERS), city.run.driver_draws)
