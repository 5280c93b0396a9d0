"""Setting a city up for a new episode."""

import numpy as np

from bookahead_gym._jit import compiled
from bookahead_gym.simulator._bookings import plan_bookings
from bookahead_gym.simulator._drivers import change_fleet
from bookahead_gym.simulator._dropoffs import order_dropoffs
from bookahead_gym.simulator._errors import blur_estimates
from bookahead_gym.simulator._outlook import slot_of
from bookahead_gym.simulator._random import bits
from bookahead_gym.simulator._sampling import replay_rides, sample_rides
from bookahead_gym.simulator._state import HIDDEN, NEVER, OUT_OF_ROOM, City


@compiled
def start_episode(city: City) -> bool:
    """Draw the next episode of the city's seed.

    If its rides do not fit, only say so: with larger arrays, the same episode can be drawn again.
    """
    run, rules = city.run, city.rules
    run.key = bits(run.seed, run.episode)
    run.ride_count = replay_rides(city) if rules.replay else sample_rides(city)
    if run.ride_count >= len(city.rides):
        run.phase = OUT_OF_ROOM
        return False
    run.episode += 1
    _clear(city)
    _index_rides(city)
    order_dropoffs(city)
    for index, region in enumerate(city.regions):
        change_fleet(city, region, city.places[index].starting_drivers)
    if rules.timed_bookings or rules.cancellation:
        plan_bookings(city)
    return True


@compiled
def _clear(city: City) -> None:
    run = city.run
    run.now = run.next_epoch = run.window_end = run.slot = 0
    run.epoch_index = run.window_index = -1
    run.next_ride = run.next_dropoff = run.next_reservation = 0
    run.carried_count = run.carried_until = run.event_count = run.driver_draws = 0
    run.next_event = NEVER
    run.drivers = run.driver_credit = run.target_total = 0
    run.requests = run.reservations = run.cancelled = run.served_by_neighbor = 0
    run.paid_blocked = run.paid_missed = run.paid_idle = run.paid_moves = run.paid_fleet = 0
    for region in city.regions:
        region.idle = region.active = region.moving = region.idle_credit = region.cap = 0
        region.blocked = region.missed = region.moves = region.added = region.removed = 0
        region.logged_on = region.logged_off = 0
    for edge in city.edges:
        edge.moves = 0
    for slot in range(len(city.outlook)):
        for counts in city.outlook[slot]:
            counts.ending = counts.inbound = counts.booked_starts = counts.booked_ends = 0


@compiled
def _index_rides(city: City) -> None:
    run, reserved = city.run, 0
    for index in range(run.ride_count):
        ride = city.rides[index]
        ride.fate, ride.estimate, ride.slot = HIDDEN, ride.end, slot_of(city, ride.end)
        city.reservations[np.uint64(reserved)] = index
        reserved += ride.reserved
    run.reservation_count = reserved
    city.rides[run.ride_count].start = NEVER
    city.reservations[reserved] = run.ride_count
    if city.rules.duration_sigma:
        blur_estimates(city)
        for ride in city.rides[: run.ride_count]:
            ride.slot = slot_of(city, ride.estimate)
