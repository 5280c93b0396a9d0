"""How today is going: the rides seen against those forecast, and the demand that they point to.

A *cell* is one region in one window. Its *seen* rides are the requests so far and every reservation
that has been booked for it, whatever became of them, so no action changes the count. Its *expected*
rides are those that the forecast would have had the platform know of by now.

A cell's demand is taken to be its forecast times a factor for the whole city and a factor for the
region. Each factor has mean 1 and follows an autoregression from window to window. A Kalman
smoother estimates the city's factors from the sums over the regions, and then each region's from
what is left. It gives a count the variance of a Poisson count, so a few rides move a factor little.
"""

import numpy as np

from bookahead_gym.simulator.building.setup import Setup
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import Estimate, Ride
from bookahead_gym.simulator.state.schema import Grid
from bookahead_gym.support.jit import compiled, inlined
from bookahead_gym.support.types import Array, Floats, Ints

CITY, REGION = 0, 1  # the rows of `city.drift`
VARIANCE, CORRELATION = 0, 1  # its columns

# The standard deviation of a factor, and the seconds in which its correlation halves. They suit
# Chicago's ride-hailing counts of April to August 2024, under a weekday's or a pooled forecast.
_REAL_DAYS = ((0.12, 8 * 3600), (0.12, 4 * 3600))


def drift_of(setup: Setup) -> Floats:
    """Return how far the platform takes demand to stray from its forecast.

    The rows are for CITY and REGION. Each has the factor's variance, and its correlation from one
    window to the next. Where demand is sampled from the forecast, the settings tell both. Surges
    raise a factor's mean above 1, which counts as variance here, so none is foreseen. A replay does
    not stray from a forecast that was fitted to that one day.
    """
    settings = setup.settings
    if setup.replays_its_forecast:
        return np.zeros((2, 2))
    if settings.demand != "sample" or setup.belief is not None:
        return np.array([(sd**2, 0.5 ** (settings.window / half)) for sd, half in _REAL_DAYS])
    mean, square = (1 + settings.surge_chance * (settings.surge_factor**n - 1) for n in (1, 2))
    return np.array([(0, 0), ((1 + settings.forecast_error**2) * square - 2 * mean + 1, 0)], float)


@inlined
def start_window(city: City, ride: Ride) -> int:
    """Return the window in which a ride starts."""
    return int((ride.start - 0.5) * city.rules.per_window)


@inlined
def open_tally(city: City) -> None:
    """As a window opens, add the last one's requests to `city.seen`, and note what is booked."""
    window = city.run.window_index
    for index, region in enumerate(city.regions):
        city.seen[max(window - 1, 0), index] += region.requests - region.earlier_requests
        region.earlier_requests, region.seen_at_opening = region.requests, city.seen[window, index]


@compiled
def estimate_today(city: City) -> None:
    """Fill `city.estimates`, as things stand now."""
    run, cells, shares = city.run, city.estimates, city.known_shares
    known_shares(shares, city.window_edges, city.leads, run.now, run.window_end, city.booked_shares)
    for window in range(len(cells)):
        for index in range(len(city.regions)):
            cells[window, index].seen = city.seen[window, index]
            expected = city.forecast_rides[window, index] * shares[window, index]
            cells[window, index].expected = expected
    for index, region in enumerate(city.regions):
        cells[run.window_index, index].seen += region.requests - region.earlier_requests
    estimate_factors(cells, city.drift)


@compiled
def known_shares(
    out: Floats, edges: Ints, leads: Floats, now: int, window_end: int, booked_shares: Floats
) -> None:
    """Write the share of each cell's rides that the platform should know of by now.

    `leads` are equally likely booking leads, or empty if reservations come as their window opens.
    """
    longest = 0.0
    for lead in leads:
        longest = max(longest, lead)
    for window in range(len(out)):
        length = edges[window + 1] - edges[window]
        opens, closes = max(edges[window] - now, 0), max(edges[window + 1] - now, 0)
        booked = 0.0  # the seconds still to come, weighted by the chance that a booking is in
        if opens < min(closes, longest):
            for lead in leads:
                booked += min(max(lead, opens), closes) - opens
            booked /= len(leads)
        elif not len(leads) and edges[window] < window_end:
            booked = closes - opens
        for region in range(out.shape[1]):
            unknown = closes - opens - booked_shares[window, region] * booked
            out[window, region] = 1 - unknown / length


@compiled
def estimate_factors(cells: Grid[Estimate], drift: Array) -> None:
    """Set each `factor` from every `seen` and `expected`. The last column is the city's."""
    regions = len(cells[0]) - 1
    for window in range(len(cells)):
        whole = cells[window, regions]
        whole.seen, whole.expected, whole.factor = 0, 0, 1
        for cell in cells[window][:regions]:
            whole.seen += cell.seen
            whole.expected += cell.expected
    _smooth(cells, regions, regions + 1, drift[CITY, VARIANCE], drift[CITY, CORRELATION])
    for window in range(len(cells)):
        for cell in cells[window][:regions]:
            cell.factor = cells[window, regions].factor
    _smooth(cells, 0, regions, drift[REGION, VARIANCE], drift[REGION, CORRELATION])


@compiled
def _smooth(cells: Grid[Estimate], first: int, last: int, variance: float, rho: float) -> None:
    """Multiply these columns' factors by 1 plus the smoothed `shift` that their counts show.

    A shift has this `variance`, and the correlation `rho` with that of the window before. The first
    loop is the Kalman filter, and the second the Rauch-Tung-Striebel smoother.
    """
    if not variance:
        return
    innovation = (1 - rho * rho) * variance
    for window in range(len(cells)):
        for column in range(first, last):
            cell, before = cells[window, column], cells[max(window - 1, 0), column]
            shift = rho * before.shift if window else 0.0
            prior_variance = rho * rho * before.variance + innovation if window else variance
            expected = cell.expected * cell.factor
            cell.variance = prior_variance / (1 + prior_variance * expected)
            # Where no ride was expected, no factor could explain those that came.
            surprise = cell.seen - expected * (1 + shift) if expected else 0.0
            cell.shift = shift + cell.variance * surprise
    for window in range(len(cells) - 1, -1, -1):
        for column in range(first, last):
            cell = cells[window, column]
            if window + 1 < len(cells):
                gain = rho * cell.variance / (rho * rho * cell.variance + innovation)
                cell.shift += gain * (cells[window + 1, column].shift - rho * cell.shift)
            cell.factor *= 1 + cell.shift
