"""What becomes of a ride."""

import numpy as np

from bookahead_gym._jit import compiled, inlined
from bookahead_gym._types import Record
from bookahead_gym.simulator._committed import commit_from_now
from bookahead_gym.simulator._events import LATE_DROPOFF, schedule
from bookahead_gym.simulator._outlook import count_booking, count_ride, slot_of
from bookahead_gym.simulator._state import BLOCKED, MISSED, UNDER_WAY, UNDER_WAY_LATE, City


@inlined
def change_idle(region: Record, change: int, time: int) -> None:
    """Drivers become idle in a region, or cease to be."""
    region.idle += change
    region.idle_credit += change * time


@inlined
def _begin(city: City, ride: Record, source: Record) -> None:
    change_idle(source, -1, ride.start)
    city.regions[ride.origin].active += 1
    count_ride(city, ride, 1)


@inlined
def finish(city: City, ride: Record) -> None:
    """Drop off, and free the driver in the destination."""
    city.regions[ride.origin].active -= 1
    change_idle(city.regions[ride.destination], 1, ride.end)
    count_ride(city, ride, -1)
    if ride.estimate > ride.end:
        _withdraw(city, ride)


@compiled
def _withdraw(city: City, ride: Record) -> None:
    commit_from_now(city, ride.origin, ride.estimate, -1)


@inlined
def start_reservation(city: City, ride: Record) -> None:
    """Serve a reservation if its region has an idle driver."""
    region = city.regions[ride.origin]
    city.run.reservations += 1
    count_booking(city, ride, -1)
    if region.idle > 0:
        ride.fate = UNDER_WAY
        _begin(city, ride, region)
    else:
        ride.fate = MISSED
        region.missed += 1
        _withdraw(city, ride)


@inlined
def decide_request(city: City, index: int, admit: bool) -> None:
    """Serve a request if it is admitted and its region has an idle driver."""
    ride = city.rides[np.uint64(index)]
    region = city.regions[ride.origin]
    city.run.requests += 1
    if admit and region.idle > 0:
        ride.fate = UNDER_WAY
        _begin(city, ride, region)
        commit_from_now(city, ride.origin, ride.estimate, 1)
    else:
        ride.fate = BLOCKED
        region.blocked += 1
        if city.rules.neighbors_serve:
            _serve_from_neighbor(city, index)


@compiled
def _serve_from_neighbor(city: City, index: int) -> None:
    """The adjacent region with the most idle drivers sends one, who is late by the travel time."""
    ride = city.rides[index]
    site, most, best = city.sites[ride.origin], 0, 0
    for edge in range(site.first_out, site.last_out):
        idle = city.regions[city.edges[edge].destination].idle
        if idle > most:
            most, best = idle, edge
    if not most:
        return
    lender = city.edges[best].destination
    ride.fate, city.details[index].lender = UNDER_WAY_LATE, lender
    ride.end += city.travel_times[best]
    ride.estimate += city.travel_times[best]
    ride.slot = slot_of(city, ride.estimate)
    city.run.served_by_neighbor += 1
    _begin(city, ride, city.regions[lender])
    commit_from_now(city, ride.origin, ride.estimate, 1)
    schedule(city, ride.end, LATE_DROPOFF, index, 1)
