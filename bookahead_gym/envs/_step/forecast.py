"""The part of the observation that comes from the forecast, tabulated for every slot."""

import numpy as np

from bookahead_gym.scenario import Forecast, Stream
from bookahead_gym.simulator.building.layout import DTYPES
from bookahead_gym.simulator.building.setup import Setup
from bookahead_gym.support.types import Array, Floats

_POINTS = 8  # at which a slot's share of unknown rides is averaged


def expected_tables(setup: Setup) -> dict[str, Array]:
    """Return the rides not yet known, their net outflow and, for the cover, its variance."""
    flows = [(stream, *_flows_by_slot(setup, stream.forecast)) for stream in setup.streams]
    opening, closing = (
        np.asarray(sum(_seen_from(setup, *one, elapsed) for one in flows), np.float32)
        for elapsed in (0, 1)
    )
    rides, outflow, variance = zip(opening, closing - opening, strict=True)
    expected = np.zeros(opening.shape[1:], DTYPES["expected"])
    expected["rides"], expected["rides_change"] = rides
    expected["outflow"], expected["outflow_change"] = outflow
    variances = np.zeros(expected.shape if setup.keeps_cover else (0, 0, 0), DTYPES["variances"])
    if setup.keeps_cover:
        variances["variance"], variances["change"] = variance
    return {"expected": expected, "variances": variances}


def _flows_by_slot(setup: Setup, forecast: Forecast) -> tuple[Floats, Floats]:
    """Return each slot's starts by origin, and their drop-offs by destination so many slots on.

    The starts are (slots, regions), and the drop-offs (2, slots later, slots, regions). The first
    of the two has them all, and the second those of rides that end where they start.
    """
    width = setup.settings.window / setup.bins_per_window
    slots = np.arange(setup.slots + setup.bins)
    window = np.minimum(slots // setup.bins_per_window, len(forecast.rates) - 1)
    seconds = np.clip(setup.horizon - slots * width, 0, width)
    places = forecast.route_destination
    staying = forecast.route_origin == places
    inflow = np.zeros((2, setup.bins, *forecast.rates.shape))
    for lag in range(setup.bins):
        ended = np.clip(lag + 1 - forecast.route_durations / width, 0, 1).mean(axis=1)
        for kind, shares in enumerate([ended, ended * staying][: 1 + setup.keeps_cover]):
            for row, rates in zip(inflow[kind, lag], forecast.route_rates, strict=True):
                row[:] = np.bincount(places, rates * shares, setup.regions)
    return forecast.rates[window] * seconds[:, None], inflow.take(window, 2) * seconds[:, None]


def _seen_from(
    setup: Setup, stream: Stream, starts: Floats, dropoffs: Floats, elapsed: int
) -> Floats:
    """Return a stream's unknown rides, their outflow and its variance, each (slots, regions, bins).

    They are as seen when the current slot opens, if `elapsed` is 0, or when it closes, if it is 1.
    """
    per_window, bins = setup.bins_per_window, setup.bins
    slots = np.arange(setup.slots + 1)
    seen = np.zeros((3, bins, len(slots), setup.regions))  # sums are faster with the bins first
    rides, outflow, variance = seen
    for ahead in range(elapsed, bins):
        within = (np.arange(_POINTS) + 0.5) / _POINTS
        seconds = (ahead - elapsed + within) * setup.settings.window / per_window
        later = (slots + ahead) // per_window > slots // per_window
        share = setup.unknown_share(stream, seconds[None], later[:, None]).mean(axis=1)[:, None]
        rides[ahead] = share * starts[slots + ahead]
        freed, returned = share * dropoffs[:, : bins - ahead, ahead : ahead + len(slots)]
        outflow[ahead:] += rides[ahead] - freed
        if setup.keeps_cover:  # a ride that has come back adds nothing to the variance
            variance[ahead:] += rides[ahead] + freed - 2 * returned
    return np.moveaxis(seen, 1, -1)
