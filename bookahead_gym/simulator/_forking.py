"""Forks: copies of a city that keep what the platform knows, and draw all the rest anew.

A fork's future is a draw from the platform's belief, given all that it has seen, in five steps.

1. Demand is the forecast times a hidden factor f for each region and window. If n of that cell's
   rides have been seen, where m would have been at f = 1, then f is drawn in proportion to
   prior(f) x f ** n x exp(-m f). That is for `forecast_error` and surges. Without them, where
   demand does not come from the forecast, as on a replayed day, the factors last from window to
   window, and `_today.py` draws them.
2. A known ride's true length is drawn from its route's lengths, weighted by how well each explains
   the platform's estimate. A ride under way cannot have ended already.
3. The past rides and the known reservations are copied. New rides are sampled from now on, and a
   new reservation is dropped if the platform would already know of it.
4. The events that the platform knows of are copied, and each condition's `redraw` makes the rest.
5. The window's committed rides and cover are counted again from the new rides.

For example, take a fork at 600 s, in a window that ends at 1,200 s and whose reservations were all
revealed at its start. The real reservation at 900 s is kept, and the real request at 700 s is not.
A sampled request at 650 s is added, a sampled reservation at 1,000 s is dropped, and a sampled
reservation at 1,500 s is added as hidden.

The first two steps run in NumPy, and the others in the compiled `redraw`.
"""

import numpy as np

from bookahead_gym.scenario import Settings
from bookahead_gym.simulator._today import Today, draw_factors
from bookahead_gym.simulator.bookkeeping.committed import open_profile
from bookahead_gym.simulator.bookkeeping.cover import cover_of, open_cover
from bookahead_gym.simulator.bookkeeping.dropoffs import order_dropoffs
from bookahead_gym.simulator.bookkeeping.events import forget_events, schedule, unpack
from bookahead_gym.simulator.bookkeeping.outlook import slot_of
from bookahead_gym.simulator.building.batch import Batch
from bookahead_gym.simulator.building.layout import city_of
from bookahead_gym.simulator.building.setup import Setup
from bookahead_gym.simulator.building.tables import forecast_tables
from bookahead_gym.simulator.conditions import KNOWN_EVENTS, redraw_conditions
from bookahead_gym.simulator.conditions.duration_error import draw_estimate
from bookahead_gym.simulator.conditions.travel_time import expect_moving_drivers
from bookahead_gym.simulator.dynamics.episode import sample_rides
from bookahead_gym.simulator.dynamics.random import LEADS, WIDEST_NORMAL, bits, log_sigma, uniform
from bookahead_gym.simulator.state import records
from bookahead_gym.simulator.state.city import City, CityArrays
from bookahead_gym.support.jit import compile_notice, compiled, entry, inlined
from bookahead_gym.support.types import Array, Floats, Ints

_COMPILING = "bookahead-gym: compiling fork(), which takes a few seconds, once..."
_OPEN = (records.BOOKED, records.UNDER_WAY, records.UNDER_WAY_LATE, records.WAITING)
_NORMAL = np.linspace(-WIDEST_NORMAL, WIDEST_NORMAL, 161)  # the values that a hidden error can take


def forked(source: Batch, index: int, count: int, seed: int) -> Batch:
    """Return a batch of `count` futures of the city `index`. Future i depends on `seed + i`."""
    setup, real = source.setup_of(index), source.city(index)
    rides, run = real.rides[: real.run["ride_count"]], real.run
    settled = int(run["next_ride"] + (run["phase"] == records.AT_REQUEST))
    is_open = np.isin(rides["fate"], _OPEN)
    is_open[run["next_ride"] : settled] = True
    is_open[settled:] = rides["fate"][settled:] != records.HIDDEN
    known = np.flatnonzero(is_open)

    settings, factors = setup.settings, np.zeros((count, 0, 0))
    has_hidden_factors = settings.forecast_error or settings.surge_chance
    uncertain = settings.duration_error or real.drift.any() or has_hidden_factors
    rngs = [np.random.default_rng([seed + number, 1]) for number in range(count) if uncertain]
    if has_hidden_factors:
        factors = _hidden_factors(settings, Today(real), rngs)
    elif real.drift.any():
        factors = draw_factors(real, rngs)
    ends = _true_ends(setup, real, known, rngs, count)
    # The room is taken from the forecast, so that not even a size tells of the real future.
    ahead = np.clip(np.diff(np.maximum(setup.forecast.edges, run["now"] - 1)), 0, None)
    by_cell = setup.forecast.rates * ahead[:, None] * (factors if factors.size else 1)
    expected = by_cell.sum(axis=(-1, -2))
    room = settled + (known >= settled).sum() + np.max(expected + 5 * np.sqrt(expected)) + 8
    if setup not in source.forecast_tables:
        source.forecast_tables[setup] = source.tables_of(index) | forecast_tables(setup)
    while room:
        batch = source.copies(index, count, int(room))
        for number in range(count):
            batch.seed(number, seed + number)
        handles = batch.handles_with(source.forecast_tables[setup])
        with compile_notice(_COMPILING):
            assert source.handles is not None
            room = redraw(source.handles[index], handles, known, ends, factors, real.leads) * 1.25
    return batch


def _hidden_factors(settings: Settings, today: Today, rngs: list[np.random.Generator]) -> Floats:
    """Draw the factors of `forecast_error` and surges, (futures, windows, regions), by step 1."""
    sigma = log_sigma(settings.forecast_error)
    normal = _NORMAL if settings.forecast_error else np.zeros(1)
    values, prior = np.exp(sigma * normal - sigma**2 / 2), np.exp(-(normal**2) / 2)
    if chance := settings.surge_chance:
        values = np.append(values, values * settings.surge_factor)
        prior = np.append(prior * (1 - chance), prior * chance)
    likelihood = np.outer(today.seen, np.log(values)) - np.outer(today.expected, values)
    chosen = _choose(likelihood + np.log(np.maximum(prior, 1e-300)), rngs)
    return np.asarray(values[chosen].reshape(len(rngs), *today.seen.shape))


def _true_ends(
    setup: Setup, real: CityArrays, known: Ints, rngs: list[np.random.Generator], count: int
) -> Array:
    """Draw the known rides' true ends, (count, known rides), as step 2 says."""
    rides = real.rides[known]
    if not setup.settings.duration_error:
        return np.tile(rides["end"], (count, 1))
    forecast, sigma = setup.forecast, log_sigma(setup.settings.duration_error)
    begun = rides["start"] + (real.details["delay"][known] if len(real.details) else 0)
    seen = (rides["estimate"] - begun)[:, None]
    routes = np.full((setup.regions,) * 2, -1)
    routes[forecast.route_origin, forecast.route_destination] = range(len(forecast.route_origin))
    route = routes[rides["origin"], rides["destination"]]
    requests, booked = (setup.streams[kind].forecast.route_durations[route] for kind in (0, -1))
    usual = np.rint(np.where(rides["reserved"][:, None], booked, requests))
    # A ride that its route's durations cannot explain is judged by its estimate alone.
    errors = _NORMAL[::10]
    lengths = np.hstack([usual, np.rint(seen / np.exp(sigma * errors - sigma**2 / 2)).clip(1)])
    fit = -(((np.log(seen / lengths) + sigma**2 / 2) / sigma) ** 2) / 2
    fit[:, usual.shape[1] :] -= 12
    fit[route < 0, : usual.shape[1]] = -1e9
    under_way = np.isin(rides["fate"], (records.UNDER_WAY, records.UNDER_WAY_LATE))
    shortest = np.where(under_way, real.run["now"] + 1 - begun, 1)[:, None]
    chosen = _choose(np.where(lengths < shortest, -1e9, fit), rngs)
    lengths = np.maximum(lengths, shortest)[np.arange(len(known)), chosen]
    return np.asarray(begun + np.minimum(lengths, records.NEVER // 2), np.int32)


def _choose(log_weights: Floats, rngs: list[np.random.Generator]) -> Ints:
    """Draw a column for each row of log weights, once with each generator: (generators, rows)."""
    rows, columns = log_weights.shape
    running = np.exp(log_weights - log_weights.max(axis=1, keepdims=True)).cumsum(axis=1)
    stacked = (running / running[:, -1:] + np.arange(rows)[:, None]).ravel()
    draws = np.array([rng.random(rows) for rng in rngs]) + np.arange(rows)
    found = np.searchsorted(stacked, draws.T.copy(), "right").T - np.arange(rows) * columns
    return np.asarray(found.clip(0, columns - 1))


u64 = np.uint64


@entry
def redraw(
    source: Array, handles: Array, known: Array, ends: Array, factors: Floats, leads: Floats
) -> int:
    """Redraw each city of `handles`, whose demand tables are the forecast's, from `source`.

    `known` lists the source's rides whose future is open, and `ends` has each city's true ends for
    them. Return 0, or the rides that a city needs room for.
    """
    real = city_of(source)
    for number in range(len(handles)):
        city = city_of(handles[number])
        city.run.key = bits(city.seeding.seed, 2**62)  # a key that no real episode has
        needed = _merge_rides(real, city, known, ends[number], factors[number], leads)
        if needed >= len(city.rides):
            return needed + 1
        order_dropoffs(city)
        city.run.next_dropoff = 0
        _schedule_anew(real, city)
        _reopen_window(city)
    return 0


@compiled
def _merge_rides(
    real: City, city: City, known: Array, ends: Array, factors: Floats, leads: Floats
) -> int:
    """Keep the past and the known reservations, and put new rides between them."""
    run, kept, booked = city.run, real.run.next_ride + (real.run.phase == records.AT_REQUEST), 0
    for index in known:
        booked += index >= kept
    # Half of a pending request's second is still to come, on average, and all of an offer's.
    to_come = 0.5 * (run.phase == records.AT_REQUEST) + (run.phase == records.AT_OFFER)
    drawn = sample_rides(city, max(run.now - to_come, 0.0), kept + booked, factors)
    if drawn >= len(city.rides):
        return drawn
    for index in range(kept):
        _copy_ride(real, index, city, index)
    for position in range(run.carryover_count):
        city.carryover[position] = real.carryover[position]
    count, position = kept, 0
    while position < len(known) and known[position] < kept:
        city.rides[known[position]].end = ends[position]
        position += 1
    for new in range(kept + booked, drawn + 1):
        start = city.rides[u64(new)].start if new < drawn else records.NEVER
        while position < len(known) and real.rides[known[position]].start <= start:
            _copy_ride(real, known[position], city, count)
            city.rides[count].end = ends[position]
            run.offer = count if known[position] == real.run.offer else run.offer
            count, position = count + 1, position + 1
        if new < drawn:
            city.rides[u64(count)] = city.rides[u64(new)]
            count += _is_still_unknown(city, count, new, leads)
    run.ride_count, run.reservation_count = count, 0
    for index in range(count):
        city.reservations[u64(run.reservation_count)] = index
        run.reservation_count += city.rides[index].reserved
    city.rides[count].start, city.reservations[run.reservation_count] = records.NEVER, count
    return int(count)


@inlined
def _copy_ride(real: City, index: int, city: City, place: int) -> None:
    city.rides[u64(place)] = real.rides[u64(index)]
    if len(city.details):
        city.details[u64(place)] = real.details[u64(index)]
    if len(city.verdicts):
        city.verdicts[u64(place)] = real.verdicts[u64(index)]


@inlined
def _is_still_unknown(city: City, index: int, number: int, leads: Floats) -> bool:
    """Complete a sampled ride, or return False if the platform would know of it by now."""
    ride, run = city.rides[u64(index)], city.run
    if ride.reserved:
        known_at = records.AT_WINDOW
        if len(leads):
            lead = leads[int(uniform(bits(run.key, LEADS), number) * len(leads))]
            known_at = max(ride.start - int(lead + 0.5), 0)
        if known_at <= run.now if len(leads) else ride.start <= run.window_end:
            return False
        if city.rules.timed_bookings:
            city.details[index].known_at = known_at
    ride.fate, ride.estimate, ride.slot = records.HIDDEN, ride.end, slot_of(city, ride.end)
    if city.rules.duration_errors:
        draw_estimate(city, ride, number)
    return True


@compiled
def _schedule_anew(real: City, city: City) -> None:
    """Keep the events that the platform knows of, and let the conditions draw the others."""
    forget_events(city)
    for event in real.events[: real.run.event_count]:
        time, kind, subject = unpack(event.key)
        if kind in KNOWN_EVENTS:
            schedule(city, time, kind, subject, event.count)
    redraw_conditions(city)


@compiled
def _reopen_window(city: City) -> None:
    """Count the current window's committed rides and cover again, from the fork's rides."""
    run, first, last = city.run, 0, 0
    while city.rides[city.reservations[u64(last)]].start <= run.window_end:
        start = city.rides[city.reservations[u64(last)]].start
        first += run.window_start > 0 and start <= run.window_start
        last += 1
    run.next_reservation = last
    open_profile(city, first, last)
    if city.rules.keeps_cover:
        open_cover(city, first, last)
        expect_moving_drivers(city)
    for index, region in enumerate(city.regions):
        region.peak_bound = records.NEVER  # so that the next request scans
        if city.rules.keeps_cover:
            cover_of(city, index)
