"""When reservations become known (`booking_lead`), and when they are cancelled."""

import numpy as np

from bookahead_gym._jit import compiled, inlined
from bookahead_gym.simulator._committed import commit_reservation
from bookahead_gym.simulator._events import BOOKING, CANCELLATION, schedule
from bookahead_gym.simulator._outlook import count_booking
from bookahead_gym.simulator._random import CANCELLATIONS, LEADS, bits, uniform
from bookahead_gym.simulator._state import AT_WINDOW, BOOKED, CANCELLED, NEVER, City


@compiled
def plan_bookings(city: City) -> None:
    """Draw when each reservation becomes known, and whether and when it is cancelled."""
    rules, run = city.rules, city.run
    leads, cancellations = bits(run.key, LEADS), bits(run.key, CANCELLATIONS)
    for number in range(run.reservation_count):
        index = city.reservations[number]
        start, detail = city.rides[index].start, city.details[index]
        if rules.longest_lead >= 0:
            choices = rules.longest_lead - rules.shortest_lead + 1
            lead = rules.shortest_lead + int(uniform(leads, number) * choices)
            detail.known_at = max(start - lead, 0)
        elif not rules.timed_bookings:
            detail.known_at = AT_WINDOW
        known_at = detail.known_at
        if known_at == AT_WINDOW:
            known_at = max(start - 1, 0) // rules.window * rules.window
        detail.cancel_at = NEVER
        if uniform(cancellations, 2 * number) < rules.cancellation:
            detail.cancel_at = start - int(
                uniform(cancellations, 2 * number + 1) * (start - known_at)
            )
        if detail.known_at == 0:
            reveal(city, index)
        elif detail.known_at > 0:
            schedule(city, known_at, BOOKING, index, 1)


@inlined
def reveal(city: City, index: int) -> None:
    """The platform learns of a reservation."""
    ride = city.rides[np.uint64(index)]
    ride.fate = BOOKED
    count_booking(city, ride, 1)
    if city.rules.cancellation and city.details[index].cancel_at != NEVER:
        cancel_at = city.details[index].cancel_at
        schedule(city, cancel_at, CANCELLATION, index, 1)


@compiled
def book(city: City, index: int) -> None:
    """A reservation becomes known within a window."""
    reveal(city, index)
    if city.rides[index].start <= city.run.window_end:
        commit_reservation(city, city.rides[index], 1)


@compiled
def cancel(city: City, index: int) -> None:
    """A known reservation is cancelled."""
    ride = city.rides[index]
    ride.fate = CANCELLED
    city.run.cancelled += 1
    count_booking(city, ride, -1)
    if ride.start <= city.run.window_end:
        commit_reservation(city, ride, -1)
