"""Starting an episode: drawing its rides, in order of their start, and putting the city at time 0.

Rides are sampled from a model, copied from a day of trips, or drawn from a day of counts. Each
source returns the number of rides, and writes only as many as there is room for.
"""

import numpy as np

from bookahead_gym.simulator.bookkeeping.accounts import change_fleet
from bookahead_gym.simulator.bookkeeping.dropoffs import order_dropoffs
from bookahead_gym.simulator.bookkeeping.outlook import slot_of
from bookahead_gym.simulator.building.layout import wipe
from bookahead_gym.simulator.conditions import begin_conditions
from bookahead_gym.simulator.conditions.forecast_error import forecast_factor
from bookahead_gym.simulator.conditions.surges import surge_factor
from bookahead_gym.simulator.dynamics import random
from bookahead_gym.simulator.dynamics.random import bits, uniform
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import (
    DRAW,
    HIDDEN,
    NEVER,
    OUT_OF_ROOM,
    WRONG_SETUP,
    RecordedTrip,
)
from bookahead_gym.support.jit import compiled, inlined, prefetch_table
from bookahead_gym.support.types import Floats


@compiled
def start_episode(city: City) -> bool:
    """Draw the next episode of the city's seed, and return whether it could start.

    If not, the phase says why, and `Batch.unblock` mends that. The seed does not advance, so the
    next call draws the same episode.
    """
    run, rules = city.run, city.rules
    wipe(city)
    run.epoch_index, run.window_index, run.next_event = -1, -1, NEVER
    run.key = bits(city.seeding.seed, city.seeding.episode)
    drawn = int(uniform(bits(run.key, random.DAYS), 0) * city.day_setups.shape[1])
    run.day = drawn if city.seeding.wanted_day == DRAW else city.seeding.wanted_day
    setup = city.day_setups[_draw_combination(city), run.day]
    if city.seeding.setup != setup:
        city.seeding.setup, run.phase = setup, WRONG_SETUP
        return False
    if rules.count_period:
        run.ride_count = _draw_counted_rides(city)
    elif rules.replay:
        run.ride_count = replay_rides(city)
    else:
        run.ride_count = sample_rides(city, 0.0, 0, city.no_factors)
    if run.ride_count >= len(city.rides):
        run.phase = OUT_OF_ROOM
        return False
    city.seeding.episode += 1
    _index_rides(city)
    order_dropoffs(city)
    for index, region in enumerate(city.regions):
        change_fleet(city, region, city.starting_drivers[index])
    begin_conditions(city)
    return True


@inlined
def _draw_combination(city: City) -> int:
    """Draw a value for each setting that varies, and return the position of their combination."""
    combination, stream = 0, bits(city.run.key, random.SETTINGS)
    for number, count in enumerate(city.value_counts):
        drawn, wanted = int(uniform(stream, number) * count), city.wanted_values[number]
        combination = combination * count + (drawn if wanted == DRAW else wanted)
    return combination


@compiled
def _index_rides(city: City) -> None:
    """Hide every ride, list the reservations, and end both with an entry that never starts."""
    run, reserved = city.run, 0
    for index in range(run.ride_count):
        ride = city.rides[index]
        ride.fate, ride.estimate, ride.slot = HIDDEN, ride.end, slot_of(city, ride.end)
        city.reservations[np.uint64(reserved)] = index
        reserved += ride.reserved
    run.reservation_count = reserved
    city.rides[run.ride_count].start = NEVER
    city.reservations[reserved] = run.ride_count


# 64 random bits make two draws: the high half picks an entry, and the low half meets a chance.
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)
_GAP_UNITS = 2.0**24  # in a mean gap between rides, so that the longest gap fits in 31 bits


@compiled
def sample_rides(city: City, since: float, count: int, factors: Floats) -> int:
    """Append Poisson arrivals after the time `since` to the first `count` rides.

    Each gets a route and a length. `factors` are the hidden factors on demand, by window and
    region; if it is empty, they are drawn. Return the new number of rides.
    """
    rules, rides, key = city.rules, city.rides, city.run.key
    arrivals, routes = bits(key, random.ARRIVALS), bits(key, random.ROUTES)
    kinds, reserved_below = bits(key, random.KINDS), _reserved_below(city)
    has_factors = rules.forecast_errors or rules.surges or len(factors) > 0
    draw = first_request = last_start = 0
    _prefetch_durations(city)
    for segment in city.segments:
        # Arrivals are drawn at the largest hidden factor, and then thinned to each region's own.
        largest = _draw_factors(city, segment.window, factors) if has_factors else 1.0
        gap, until = 1 / (segment.rate * largest), float(segment.end)
        time = max(float(segment.start), since)
        aliases = city.aliases[segment.period]
        prefetch_table(aliases, (until - time) / gap)
        while True:
            draw += 1
            time += gap * random.exponential(arrivals, draw)
            if time >= until:
                break
            chance = bits(routes, draw)
            route = (chance >> _HALF) * np.uint64(len(aliases)) >> _HALF
            other = np.uint64(aliases[route].other)
            route = route if chance & _LOW_HALF < aliases[route].keep else other
            origin = city.routes[route].origin
            if (
                has_factors
                and uniform(bits(key, random.THINNING), draw) * largest
                >= city.demand_factors[origin]
            ):
                continue
            if count < len(rides):
                start = int(time) + 1
                first_request = first_request if start == last_start else count
                chance = bits(kinds, draw)
                _write_ride(city, count, start, route, chance)
                first_request += _reserve(city, first_request, count, route, chance, reserved_below)
                last_start = start
            count += 1
    return count


@inlined
def _prefetch_durations(city: City) -> None:
    for lengths in city.durations[: len(city.rides)]:
        prefetch_table(lengths, len(city.rides) / len(city.durations))


@inlined
def _write_ride(city: City, index: int, start: int, route: np.uint64, chance: np.uint64) -> None:
    """Write a request, whose length the high half of the random bits `chance` decides."""
    quantile = (chance >> _HALF) * np.uint64(city.durations.shape[1]) >> _HALF
    ride, ends = city.rides[np.uint64(index)], city.routes[route]
    origin, destination, length = ends.origin, ends.destination, city.durations[route, quantile]
    ride.start, ride.end, ride.origin, ride.destination = start, start + length, origin, destination
    ride.reserved = False


@inlined
def _reserved_below(city: City) -> np.uint64:
    """Return the number below which the low half of a ride's random bits makes it a reservation."""
    return np.uint64(city.rules.book_ahead * 2.0**32)


@inlined
def _reserve(
    city: City, first: int, index: int, route: np.uint64, chance: np.uint64, below: np.uint64
) -> int:
    """Decide whether the ride just written at `index` is a reservation. Return 1 if so, else 0.

    Reservations come first within a second, so it takes the place of that second's `first` request.
    If any ride is as likely to be booked as another, the flag alone can go there.
    """
    ride, other = city.rides[np.uint64(index)], city.rides[np.uint64(first)]
    reserved = chance & _LOW_HALF < below
    if city.rules.uneven_bookings:
        reserved = route >= np.uint64(len(city.routes) // 2)
        if reserved:
            ride.end, other.end = other.end, ride.end
            ride.origin, other.origin = other.origin, ride.origin
            ride.destination, other.destination = other.destination, ride.destination
    other.reserved = bool(reserved)
    return int(reserved)


@compiled
def _draw_factors(city: City, window: int, given: Floats) -> float:
    """Set each region's hidden factor on demand in a window, and return the largest."""
    largest = 0.0
    for region in range(len(city.regions)):
        cell = window * len(city.regions) + region
        if len(given):
            city.demand_factors[region] = given[window, region]
        else:
            city.demand_factors[region] = forecast_factor(city, cell) * surge_factor(city, cell)
        largest = max(largest, city.demand_factors[region])
    return largest


@compiled
def replay_rides(city: City) -> int:
    """Copy a recorded day, with each second's reservations first. Return the number of rides."""
    run, bounds = city.run, city.day_bounds
    trips = city.recorded[bounds[run.day] : bounds[run.day + 1]]
    count = first = 0
    while first < len(trips):
        last = first + 1
        while last < len(trips) and trips[last].start == trips[first].start:
            last += 1
        for reserved in (True, False):
            for number in range(first, last):
                count = _replay_trip(city, trips[number], number, reserved, count)
        first = last
    return count


@inlined
def _replay_trip(city: City, trip: RecordedTrip, number: int, reserved: bool, count: int) -> int:
    """Append those copies of a trip that are of one kind. `demand_scale` is their mean number."""
    rules, key = city.rules, city.run.key
    copies = int(rules.demand_scale)
    copies += uniform(bits(key, random.COPIES), number) < rules.demand_scale - copies
    for copy in range(copies):
        chance = rules.book_ahead if trip.reserved == DRAW else trip.reserved
        kind = chance == 1
        if 0 < chance < 1:
            kind = uniform(bits(bits(key, random.KINDS), copy), number) < chance
        if kind != reserved:
            continue
        if count < len(city.rides):
            ride = city.rides[count]
            ride.start, ride.end, ride.reserved = trip.start, trip.end, reserved
            ride.origin, ride.destination = trip.origin, trip.destination
            if rules.timed_bookings:
                city.details[count].known_at = trip.known_at
        count += 1
    return count


@compiled
def _draw_counted_rides(city: City) -> int:
    """Draw the rides of a day of counts, period by period. Return their number.

    Each counted ride has `demand_scale` copies on average, as a recorded trip has.
    """
    run, bounds, scale = city.run, city.day_bounds, city.rules.demand_scale
    cells = city.counted[bounds[run.day] : bounds[run.day + 1]]
    copies, fraction = bits(run.key, random.COPIES), scale - int(scale)
    first = count = draw = 0  # the period's rides are those from `first` to `count`
    _prefetch_durations(city)
    for position, cell in enumerate(cells):
        rides = int(scale) * cell.rides
        for _ in range(cell.rides if fraction else 0):
            rides, draw = rides + (uniform(copies, draw) < fraction), draw + 1
        for index in range(count, min(count + rides, len(city.rides))):
            city.scratch[np.uint64(index)] = cell.route
        count += rides
        if position + 1 == len(cells) or cells[position + 1].period_index != cell.period_index:
            if count < len(city.rides):
                _spread_over_period(city, first, count, cell.period_index)
            first = count
    return count


@compiled
def _spread_over_period(city: City, first: int, last: int, period_index: int) -> None:
    """Write the rides from `first` to `last`, whose routes are in `scratch`, at uniform times.

    The running sums of n + 1 exponential gaps, divided by their total, are n uniform times in
    ascending order, so nothing has to be sorted. The routes are shuffled (Fisher-Yates) and dealt
    to those times. No ride starts on the second that lies between two periods.
    """
    key, period, routes = city.run.key, city.rules.count_period, city.scratch
    gaps = bits(bits(key, random.ARRIVALS), period_index)
    shuffle, kinds = bits(key, random.ROUTES), bits(key, random.KINDS)
    reserved_below = _reserved_below(city)
    total = random.exponential(gaps, last) * _GAP_UNITS
    for index in range(first, last):
        at, choices = np.uint64(index), np.uint64(index - first + 1)
        other = at - ((bits(shuffle, index) >> _HALF) * choices >> _HALF)
        routes[at], routes[other] = routes[other], routes[at]
        # The gap waits in the ride's `start` until the total is known.
        city.rides[at].start = int(random.exponential(gaps, index) * _GAP_UNITS)
        total += city.rides[at].start
    seconds, elapsed = max(period - 1, 1), 0
    per_unit, first_request, last_start = seconds / total, 0, 0
    for index in range(first, last):
        elapsed += city.rides[np.uint64(index)].start
        start = period_index * period + 1 + min(int(elapsed * per_unit), seconds - 1)
        route = np.uint64(routes[np.uint64(index)])
        if city.rules.uneven_bookings:
            share = city.counted_shares[period_index, route]
            booked = uniform(bits(key, random.BOOKINGS), index) < share
            route += np.uint64(booked * city.counted_shares.shape[1])
        first_request = first_request if start == last_start else index
        chance = bits(kinds, index)
        _write_ride(city, index, start, route, chance)
        first_request += _reserve(city, first_request, index, route, chance, reserved_below)
        last_start = start
