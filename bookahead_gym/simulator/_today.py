"""How today is going, for views and forks. `bookkeeping/today.py` explains the method."""

from functools import cached_property
from typing import Any

import numpy as np

from bookahead_gym.scenario._forecast import SIGNIFICANT
from bookahead_gym.simulator.bookkeeping.today import estimate_factors, known_shares
from bookahead_gym.simulator.state.city import CityArrays
from bookahead_gym.simulator.state.records import Estimate
from bookahead_gym.simulator.state.schema import dtype_of
from bookahead_gym.support.jit import entry
from bookahead_gym.support.types import Array, Floats, Ints

_ESTIMATE = dtype_of(Estimate)


class Today:
    """The rides seen so far against those forecast, and the demand that they point to.

    The arrays are read-only. All but `opening_factors` are (windows, regions), by the window and
    the region in which rides start. The estimates are worked out when they are first read.

    Attributes:
        seen: the requests so far, and the reservations that have been booked, whatever became of
            them. No action changes it.
    """

    def __init__(self, city: CityArrays, days_stray: bool = True) -> None:
        self._days_stray = days_stray
        self._now, self._window = int(city.run["now"]), int(city.run["window_index"])
        seen = city.seen.astype(np.int64)
        seen[self._window] += city.regions["requests"] - city.regions["earlier_requests"]
        self.seen: Ints = _read_only(seen)
        self._seen_at_opening = city.regions["seen_at_opening"].copy()
        self._rides, self._edges = city.forecast_rides, city.window_edges
        self._leads, self._drift = city.leads, city.drift
        self._booked_shares = city.booked_shares

    @cached_property
    def expected(self) -> Floats:
        """The rides that would have been seen by now, on average, if the forecast were right."""
        return _read_only(self._expected_at(self._now))

    @cached_property
    def factors(self) -> Floats:
        """The best estimate of demand over its forecast, in past and coming windows alike.

        It is exactly 1 where demand is sampled from the forecast itself.
        """
        return _read_only(_factors(self.seen, self.expected, self._drift))

    @property
    def strays(self) -> bool:
        """Whether the training days, or today's rides so far, show more than Poisson noise.

        If not, the `factors` follow only noise, and the forecast as it is plans better.
        """
        if self._days_stray:
            return True
        seen, expected = (
            np.append(one.sum(axis=0), one.sum()) for one in (self.seen, self.expected)
        )
        return bool((np.abs(seen - expected) > SIGNIFICANT * np.sqrt(expected + 1)).any())

    @cached_property
    def opening_factors(self) -> Floats:
        """The current window's factor for each region, from what was known as the window opened.

        It leaves out the reservations for later windows, and stays the same through the window.
        """
        seen = np.vstack([self.seen[: self._window], self._seen_at_opening])
        expected = self._expected_at(int(self._edges[self._window]))[: len(seen)]
        return _read_only(_factors(seen, expected, self._drift)[-1])

    def _expected_at(self, time: int) -> Floats:
        shares, window_end = np.empty(self._rides.shape), int(self._edges[self._window + 1])
        _known_shares(shares, self._edges, self._leads, time, window_end, self._booked_shares)
        return np.asarray(self._rides * shares)


def draw_factors(city: CityArrays, rngs: list[np.random.Generator]) -> Floats:
    """Draw factors on demand that fit the day so far, (generators, windows, regions).

    Each draw makes up a day, counts what would have been seen of it, and estimates its factors from
    that. The made-up factors over their estimates are an error of the size that the real estimates
    have, so those are multiplied by it. This is the idea of a simulation smoother, in ratios.
    """
    today, (windows, regions) = Today(city), city.seen.shape
    variance, rho = np.repeat(city.drift, [1, regions], axis=0).T  # the city, then each region
    normal = np.array([rng.standard_normal((windows, 1 + regions)) for rng in rngs])
    for window in range(1, windows):
        normal[:, window] = rho * normal[:, window - 1] + np.sqrt(1 - rho**2) * normal[:, window]
    sigma = np.sqrt(np.log1p(variance))
    paths = np.exp(sigma * normal - sigma**2 / 2)
    drawn: Floats = paths[..., :1] * paths[..., 1:]
    for rng, factors in zip(rngs, drawn, strict=True):
        seen = rng.poisson(today.expected * factors)
        factors *= today.factors / _factors(seen, today.expected, city.drift)
    return drawn


def _factors(seen: Ints, expected: Floats, drift: Floats) -> Floats:
    cells = np.zeros((len(seen), seen.shape[1] + 1), _ESTIMATE)
    cells["seen"][:, :-1], cells["expected"][:, :-1] = seen, expected
    _estimate_factors(cells, drift)
    return cells["factor"][:, :-1].copy()


@entry
def _estimate_factors(cells: Any, drift: Floats) -> None:
    estimate_factors(cells, drift)


@entry
def _known_shares(
    out: Floats, edges: Ints, leads: Floats, now: int, window_end: int, booked_shares: Floats
) -> None:
    known_shares(out, edges, leads, now, window_end, booked_shares)


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
