"""The event loop, which runs a city from one decision of the agent to the next.

Within a second, the order is: drop-offs, the conditions' events, reservations, requests, the epoch.
Where the agent does not decide, the loop applies the setting `admission` to requests, and the
paper's targets and flow to epochs.
"""

import numpy as np

from bookahead_gym.simulator.bookkeeping import committed
from bookahead_gym.simulator.bookkeeping.accounts import count_request
from bookahead_gym.simulator.bookkeeping.cover import open_cover
from bookahead_gym.simulator.bookkeeping.dropoffs import PREFETCH, RIDE_MASK, TIME_SHIFT
from bookahead_gym.simulator.bookkeeping.events import take_event
from bookahead_gym.simulator.bookkeeping.today import open_tally
from bookahead_gym.simulator.conditions import run_event
from bookahead_gym.simulator.conditions._queues import (
    close_queues,
    join_queue,
    note_settled,
    serve_queues,
)
from bookahead_gym.simulator.conditions.booking_control import OFFER
from bookahead_gym.simulator.conditions.lending import lend
from bookahead_gym.simulator.conditions.travel_time import expect_moving_drivers
from bookahead_gym.simulator.conditions.turnover import schedule_turnover
from bookahead_gym.simulator.dynamics import rides
from bookahead_gym.simulator.dynamics.admission import guard_admits, record_verdict
from bookahead_gym.simulator.dynamics.rebalancing import carry_out, plan_flow
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import (
    AT_EPOCH,
    AT_HORIZON,
    AT_OFFER,
    AT_REQUEST,
    AT_WINDOW,
    BOOKED,
    CAPS,
    DONE,
    UNDER_WAY,
)
from bookahead_gym.support.jit import compiled, inlined, prefetch


@compiled
def advance(city: City) -> None:
    """Run to the next decision that is the agent's, or to the horizon."""
    run = city.run
    while True:
        if run.epoch_index >= 0 and _run_rides_specialized(city):
            return
        if run.now == city.rules.horizon:
            if city.rules.queues:
                close_queues(city)
            run.phase = AT_HORIZON
            return
        _open_epoch(city)
        if city.rules.stop_at_epochs:
            run.phase = AT_EPOCH
            return
        for region in city.regions:
            region.wanted = region.cap = region.target
        plan_flow(city)
        close_epoch(city)


@compiled
def close_epoch(city: City) -> None:
    """Carry out the current epoch's plan, and let the conditions react to the new supply."""
    carry_out(city)
    if city.run.queued:
        serve_queues(city, True)
    if city.rules.turnover:
        schedule_turnover(city, float(city.run.now))


@inlined
def answer_request(city: City, admit: bool) -> None:
    """Admit or refuse the request at which the loop has stopped. A guard may still refuse it."""
    if admit and city.rules.admission != CAPS:
        admit = guard_admits(city, city.run.next_ride)
    else:
        _record_verdict(city, city.run.next_ride, admit)
    _decide(city, city.run.next_ride, admit)
    city.run.next_ride += 1


@inlined
def _record_verdict(city: City, index: int, admit: bool) -> None:
    if city.rules.keeps_cover:
        record_verdict(city, index, admit)


@inlined
def _admits(city: City, index: int) -> bool:
    """Say whether the rule that the setting `admission` names admits a request."""
    if city.rules.keeps_cover and city.rules.admission != CAPS:
        return guard_admits(city, index)
    admit = committed.fits_under_cap(city, city.rides[np.uint64(index)])
    _record_verdict(city, index, admit)
    return admit


@inlined
def _decide(city: City, index: int, admit: bool) -> None:
    """Serve, queue or block a request, given whether it is admitted."""
    ride = city.rides[np.uint64(index)]
    if rides.has_queues(city):
        _decide_with_queues(city, index, admit)
    elif not rides.start_request(city, ride, admit) and city.rules.lending:
        lend(city, index)


@compiled
def _decide_with_queues(city: City, index: int, admit: bool) -> None:
    ride = city.rides[index]
    if admit:
        count_request(city.regions[ride.origin], ride)
        join_queue(city, index)
    else:
        rides.start_request(city, ride, False)
        note_settled(city, index, ride.start)


@inlined
def _run_rides_specialized(city: City) -> bool:
    """Call `_run_rides`, of which the compiler makes a copy that has no test about the cover."""
    if city.rules.keeps_cover:
        return _run_rides(city)
    return _run_rides(city)


@inlined
def _run_rides(city: City) -> bool:
    """Run to the next epoch. Return whether a request or an offer stopped the loop before it."""
    run, index = city.run, city.run.next_ride
    while True:
        ride = city.rides[np.uint64(index)]
        time = min(ride.start, run.next_epoch)
        if run.next_event <= time and _run_events(city, time):
            run.phase, run.next_ride = AT_OFFER, index
            return True
        _drop_off(city, time)
        if ride.start > time or (city.rules.stop_at_requests and not ride.reserved):
            run.phase, run.now, run.next_ride = AT_REQUEST, time, index
            return bool(ride.start == time)
        if not ride.reserved:
            _decide(city, index, _admits(city, index))
        elif ride.fate == BOOKED:
            _record_verdict(city, index, True)
            rides.start_reservation(city, ride)
            if rides.has_queues(city):
                join_queue(city, index)
        elif rides.has_queues(city):
            note_settled(city, index, time)
        index += 1


@inlined
def _drop_off(city: City, until: int) -> None:
    """End the ordinary rides that are due by this time. LATE rides end through events."""
    at = city.run.next_dropoff
    while city.dropoffs[np.uint64(at)] >> TIME_SHIFT <= until:
        ride = city.rides[np.uint64(city.dropoffs[np.uint64(at)] & RIDE_MASK)]
        prefetch(city.rides[np.uint64(city.dropoffs[np.uint64(at + PREFETCH)] & RIDE_MASK)])
        if ride.fate == UNDER_WAY:
            ride.fate = DONE
            rides.finish(city, ride)
        at += 1
    city.run.next_dropoff = at


@compiled
def _run_events(city: City, until: int) -> bool:
    """Run the events up to a time. Return whether an offer stopped the loop before it."""
    run = city.run
    while run.next_event <= until:
        run.now = run.next_event
        _drop_off(city, run.now)
        event = take_event(city)
        if event.kind == OFFER and city.rules.stop_at_requests:
            run.offer = event.subject
            return True
        run_event(city, event)
    return False


@compiled
def _open_epoch(city: City) -> None:
    """Start an epoch. If a window opens too, reveal its reservations and set its targets."""
    run, rules = city.run, city.rules
    run.epoch_index += 1
    run.next_epoch = min(run.now + rules.epoch, rules.horizon)
    if run.now < run.window_end:
        return
    run.window_index += 1
    run.window_start, run.window_end = run.now, min(run.now + rules.window, rules.horizon)
    first = last = run.next_reservation
    while city.rides[city.reservations[np.uint64(last)]].start <= run.window_end:
        index = city.reservations[np.uint64(last)]
        if not rules.timed_bookings or city.details[index].known_at == AT_WINDOW:
            rides.reveal(city, index)
        last += 1
    run.next_reservation = last
    open_tally(city)
    committed.collect_carryover(city)
    committed.open_profile(city, first, last)
    committed.set_targets(city)
    if rules.keeps_cover:
        open_cover(city, first, last)
        expect_moving_drivers(city)
