"""The changes in a ride's fate: becoming known, starting, being lost, and ending.

Each function here brings the region's counts and all of `bookkeeping/` up to date.
"""

import numpy as np

from bookahead_gym.simulator.bookkeeping.accounts import change_idle, count_loss, count_request
from bookahead_gym.simulator.bookkeeping.committed import commit_from_now, commit_reservation
from bookahead_gym.simulator.bookkeeping.cover import (
    expect_drivers,
    expect_reservation,
    settle_drivers,
)
from bookahead_gym.simulator.bookkeeping.events import schedule
from bookahead_gym.simulator.bookkeeping.outlook import count_booking, count_ride, slot_of
from bookahead_gym.simulator.bookkeeping.today import start_window
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import (
    BOOKED,
    UNDER_WAY,
    UNDER_WAY_LATE,
    Region,
    Ride,
)
from bookahead_gym.support.jit import compiled, inlined

LATE_DROPOFF = 0  # an event, whose subject is the ride


@inlined
def has_queues(city: City) -> bool:
    """Say whether rides can wait. The compiler drops the test where the loop keeps no cover."""
    return bool(city.rules.keeps_cover and city.rules.queues)


@inlined
def reveal(city: City, index: int) -> None:
    """Let the platform learn of a reservation."""
    ride = city.rides[np.uint64(index)]
    ride.fate = BOOKED
    city.seen[np.uint64(start_window(city, ride)), ride.origin] += 1
    count_booking(city, ride, 1)


@compiled
def count_in_window(city: City, ride: Ride, change: int) -> None:
    """Count a reservation of the open window as it is booked, or with -1 as it is withdrawn."""
    if ride.start <= city.run.window_end:
        commit_reservation(city, ride, change)
        if city.rules.keeps_cover:
            expect_reservation(city, ride, change)


@compiled
def withdraw_booking(city: City, ride: Ride, fate: int) -> None:
    """Take out a known reservation that is yet to start, and give it this fate."""
    ride.fate = fate
    count_booking(city, ride, -1)
    count_in_window(city, ride, -1)


@inlined
def start_reservation(city: City, ride: Ride) -> None:
    """Serve a reservation if its region has an idle driver. Under queues, the caller does."""
    region = city.regions[ride.origin]
    city.run.reservations += 1
    region.due_seconds += ride.estimate - ride.start
    count_booking(city, ride, -1)
    if city.rules.keeps_cover:
        settle_drivers(city, ride.origin, 1)
    if region.idle > 0 and not has_queues(city):
        ride.fate = UNDER_WAY
        _begin(city, ride, region, ride.start)  # its destination expects the driver already
        return
    _expect_dropoff(city, ride, -1)
    _uncommit(city, ride)
    if not has_queues(city):
        count_loss(region, ride)


@inlined
def start_request(city: City, ride: Ride, admit: bool) -> bool:
    """Serve a request if it is admitted and its region has an idle driver, and say if it was."""
    region = city.regions[ride.origin]
    count_request(region, ride)
    if admit and region.idle > 0:
        ride.fate = UNDER_WAY
        _begin(city, ride, region, ride.start)
        _expect_dropoff(city, ride, 1)
        commit_from_now(city, ride.origin, ride.estimate, 1)
        return True
    count_loss(region, ride)
    return False


@inlined
def begin_late(city: City, index: int, source: int, delay: int, idle_until: int) -> None:
    """Serve a ride with a driver from the region `source`, and put off its end by `delay`.

    The driver is paid as idle until the time `idle_until`.
    """
    ride, detail = city.rides[index], city.details[index]
    detail.source, detail.delay = source, delay
    ride.fate = UNDER_WAY_LATE
    ride.end += delay
    ride.estimate += delay
    ride.slot = slot_of(city, ride.estimate)
    _begin(city, ride, city.regions[source], idle_until)
    _expect_dropoff(city, ride, 1)
    commit_from_now(city, ride.origin, ride.estimate, 1)
    schedule(city, ride.end, LATE_DROPOFF, index, 1)


@inlined
def finish(city: City, ride: Ride) -> None:
    """End a ride, and make its driver idle in the destination."""
    city.regions[ride.origin].active -= 1
    change_idle(city.regions[ride.destination], 1, ride.end)
    count_ride(city, ride, -1)
    if ride.estimate > ride.end:
        _expect_dropoff(city, ride, -1)
        _uncommit(city, ride)
    elif city.rules.keeps_cover:
        settle_drivers(city, ride.destination, -1)


@inlined
def _begin(city: City, ride: Ride, source: Region, time: int) -> None:
    change_idle(source, -1, time)
    city.regions[ride.origin].active += 1
    count_ride(city, ride, 1)


@inlined
def _expect_dropoff(city: City, ride: Ride, change: int) -> None:
    if city.rules.keeps_cover:
        expect_drivers(city, ride.destination, ride.estimate, change)


@compiled
def _uncommit(city: City, ride: Ride) -> None:
    """Stop counting a ride as committed from now until its estimated end."""
    commit_from_now(city, ride.origin, ride.estimate, -1)
