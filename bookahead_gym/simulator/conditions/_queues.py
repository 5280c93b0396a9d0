"""The queues that `max_wait`, `grace` and `reach` share.

Each region has a queue of requests and a queue of overdue reservations. Under any of the three
conditions, every admitted ride joins its queue, if only for an instant, and is sent the nearest
driver who can come in time. Drivers who become free serve the queues once in that second.

A queue is a linked list through the rides' details, which starts anew when it is empty. Each pair
of a source of drivers and a queue has a cursor. It moves past the rides that are gone, or that this
source can no longer reach in time. So the work grows with the rides, however long the queues are.
"""

from typing import Annotated

import numpy as np

from bookahead_gym._fields import Metric, share
from bookahead_gym.simulator.bookkeeping.accounts import count_loss
from bookahead_gym.simulator.bookkeeping.cover import cover_until
from bookahead_gym.simulator.bookkeeping.events import Due, schedule
from bookahead_gym.simulator.conditions._condition import Condition, Event, Outcome
from bookahead_gym.simulator.dynamics.rides import LATE_DROPOFF, begin_late, finish
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import (
    CAPS,
    DONE_LATE,
    LATE_FATES,
    NEVER,
    UNDER_WAY_LATE,
    WAITING,
    Detail,
    Region,
    Ride,
    Run,
)
from bookahead_gym.simulator.state.schema import EPISODE, Grid, Int32, Rows, Struct, array
from bookahead_gym.support.jit import compiled, inlined
from bookahead_gym.support.types import Array

SERVING, GIVING_UP = 10, 12  # events; the subject of the second is the ride
REQUESTS, RESERVATIONS = 0, 1  # the kinds of queue, which equal a ride's `reserved`

_PERCENTILE = 0.95  # of `wait_p95`


class _Run(Run):
    queued: int
    """The rides that wait in all the queues."""
    freed: int
    """The number of entries of `city.freed` that are in use."""
    settled: int
    """The number of entries of `city.settled` that are in use."""
    served_wait: int
    """The sum of the seconds that the served requests waited."""
    wait_p95: int
    """The 95th percentile of those waits, which is set at the horizon."""
    late: int
    """The reservations that were served after their time."""
    late_delay: int
    """The sum of the seconds by which reservations were late."""


class _Region(Region):
    waiting: int
    """The requests in the region's queue."""
    waiting_since: int
    """The sum of each change in `waiting` times its time."""
    overdue: int
    """The reservations in the region's queue."""
    overdue_since: int
    """The sum of each change in `overdue` times its time."""


class _Detail(Detail):
    next_in_queue: Int32
    """One more than the position of the next ride that joined the same queue, or 0."""
    served_window: Int32
    """One more than the index of the window in which the ride got its driver, or 0."""
    wait_saved: Int32
    """The seconds by which the ride's wait would have been shorter one place further up."""
    gave_up: bool
    """Whether the rider left the queue with no driver, after `delay` seconds."""


class _Queue(Struct):
    """The requests, or the reservations, that wait in one region."""

    first: int
    """One more than the position of the ride with which the queue last formed."""
    last: int
    """One more than the position of the ride that joined last, or 0."""
    announced: int
    """Whether rides wait here and the regions within reach count the queue in their `in_reach`."""
    in_reach: int
    """The announced queues of this kind that the region's drivers can reach."""
    moved_at: int
    """The time at which a ride of this queue last got a driver."""


class _Settled(Struct):
    """A ride that has got its driver or has been lost."""

    time: Int32
    """The time at which the ride's fate was settled."""
    ride: Int32
    """The position of the ride."""


class _City(City):
    queues: Grid[_Queue] = array(EPISODE, "regions", "kinds")
    """Each region's queue of REQUESTS and of RESERVATIONS."""
    cursors: Annotated[Array, np.int32] = array(EPISODE, "pairs", "kinds")
    """For each source of drivers and each queue, one more than the last ride that it passed."""
    freed: Annotated[Array, int] = array(EPISODE, "regions")
    """The regions in which a driver has become free in this second, in ascending order."""
    settled: Rows[_Settled] = array(EPISODE, "detailed_rides")
    """The rides in the order in which their fates were settled, for the backward pass."""
    waits: Annotated[Array, np.int32] = array(EPISODE, "detailed_rides")
    """The seconds that each served request waited, which are gathered at the horizon."""


@inlined
def patience(city: City, kind: int) -> int:
    """Return how long a ride of this kind waits for its pickup."""
    return int(city.rules.grace if kind else city.rules.max_wait)


@compiled
def join_queue(city: City, index: int) -> None:
    """Put a ride whose time has come in its queue, and look for a driver, nearest first."""
    ride, run = city.rides[index], city.run
    kind = int(ride.reserved)
    queue, run.now, ride.fate = city.queues[ride.origin, kind], ride.start, WAITING
    if _length(city, ride.origin, kind):
        city.details[queue.last - 1].next_in_queue = index + 1
    else:
        queue.first = index + 1
    queue.last = index + 1
    _count(city, ride, 1, ride.start)
    for pair in range(city.pair_bounds[ride.origin], city.pair_bounds[ride.origin + 1]):
        _serve(city, city.pairs[pair].region, city.pairs[pair].reverse, kind)
        if ride.fate != WAITING:
            return
    if not queue.announced:
        _announce(city, ride.origin, kind, 1)
    deadline = ride.start + patience(city, kind)
    if deadline == ride.start:
        give_up(city, index)
    elif deadline <= city.rules.horizon:
        schedule(city, deadline, GIVING_UP, index, 1)


@compiled
def give_up(city: City, index: int) -> None:
    """Let a ride leave unserved, if it is still waiting."""
    ride = city.rides[index]
    if ride.fate == WAITING:
        count_loss(city.regions[ride.origin], ride)
        city.details[index].delay, city.details[index].gave_up = city.run.now - ride.start, True
        _count(city, ride, -1, city.run.now)
        note_settled(city, index, city.run.now)


@compiled
def note_freed(city: City, region: int) -> None:
    """Have a region's idle drivers serve the queues later in this second."""
    run, at, queues = city.run, city.run.freed, city.queues[region]
    if not run.queued or not (queues[REQUESTS].in_reach | queues[RESERVATIONS].in_reach):
        return
    while at and city.freed[at - 1] > region:
        at -= 1
    if at and city.freed[at - 1] == region:
        return
    if not run.freed:
        schedule(city, run.now, SERVING, 0, 1)
    for later in range(run.freed, at, -1):
        city.freed[later] = city.freed[later - 1]
    city.freed[at] = region
    run.freed += 1


@compiled
def serve_queues(city: City, everywhere: bool) -> None:
    """Let idle drivers serve reservations and then requests, those of their own region first.

    The drivers are those of every region, or else of the regions in `city.freed`.
    """
    regions = len(city.regions) if everywhere else city.run.freed
    for kind in (RESERVATIONS, REQUESTS):
        reachable = 0
        for position in range(regions):
            source = position if everywhere else city.freed[position]
            _serve(city, source, city.pair_bounds[source], kind)
            reachable += city.queues[source, kind].in_reach * city.regions[source].idle
        for position in range(regions if reachable else 0):
            source = position if everywhere else city.freed[position]
            for pair in range(city.pair_bounds[source] + 1, city.pair_bounds[source + 1]):
                _serve(city, source, pair, kind)
    city.run.freed = 0


@compiled
def close_queues(city: City) -> None:
    """At the horizon, count the rides that still wait as lost, and find `wait_p95`."""
    run, low, high, served = city.run, 0, 0, 0
    for index in range(run.ride_count):
        if city.rides[index].fate == WAITING:
            give_up(city, index)
        city.waits[served] = city.details[index].delay
        high = max(high, city.details[index].delay)
        served += (city.details[index].served_window > 0) & (not city.rides[index].reserved)
    while low < high:  # a bisection on the wait, since compiled code cannot allocate to sort
        middle, within = (low + high) // 2, 0
        for index in range(served):
            within += city.waits[np.uint64(index)] <= middle
        low, high = (low, middle) if within >= _PERCENTILE * served else (middle + 1, high)
    run.wait_p95 = low


@inlined
def note_settled(city: City, index: int, time: int) -> None:
    """Keep the order in which fates were settled, for the marginal values."""
    entry, opened = city.settled[city.run.settled], city.run.epoch_index * city.rules.epoch
    entry.time, entry.ride = max(time, opened + 1), index
    city.run.settled += 1


@inlined
def _count(city: City, ride: Ride, change: int, time: int) -> None:
    """Count a ride into its queue at this time, or with a change of -1 out of it."""
    region = city.regions[ride.origin]
    city.run.queued += change
    if ride.reserved:
        region.overdue += change
        region.overdue_since += change * time
    else:
        region.waiting += change
        region.waiting_since += change * time
    kind = int(ride.reserved)
    if city.queues[ride.origin, kind].announced > _length(city, ride.origin, kind):
        _announce(city, ride.origin, kind, -1)


@compiled
def _announce(city: City, region: int, kind: int, change: int) -> None:
    """Tell the regions in reach that a queue has formed, or with a change of -1 is gone."""
    city.queues[region, kind].announced += change
    for pair in range(city.pair_bounds[region], city.pair_bounds[region + 1]):
        city.queues[city.pairs[pair].region, kind].in_reach += change


@inlined
def _length(city: City, region: int, kind: int) -> int:
    return int(city.regions[region].overdue if kind else city.regions[region].waiting)


@inlined
def _serve(city: City, source: int, pair: int, kind: int) -> None:
    """Serve a queue from a source. Most calls find no driver or nobody waiting, and end here."""
    if (city.regions[source].idle > 0) & (_length(city, city.pairs[pair].region, kind) > 0):
        _serve_queue(city, source, pair, kind)


@compiled
def _serve_queue(city: City, source: int, pair: int, kind: int) -> None:
    """Send a source's drivers to the queue at the pair's other end, for as long as it can."""
    target, now = city.pairs[pair].region, city.run.now
    pickup, queue = now + city.pairs[pair].seconds, city.queues[target, kind]
    while city.regions[source].idle > 0 and _length(city, target, kind):
        passed = city.cursors[pair, kind]
        ahead = city.details[passed - 1].next_in_queue if passed >= queue.first else queue.first
        if not ahead:
            return
        ride = city.rides[ahead - 1]
        if ride.fate == WAITING and pickup <= ride.start + patience(city, kind):
            if not _can_spare(city, source, ride):
                return
            _send(city, source, ahead - 1, pickup)
        city.cursors[pair, kind] = ahead


@inlined
def _can_spare(city: City, source: int, ride: Ride) -> bool:
    """Say whether the guard lets a source's driver go to a ride."""
    region, local, now = city.regions[source], source == ride.origin, city.run.now
    if region.idle > region.needed or (local and (ride.reserved or city.rules.admission == CAPS)):
        return True
    back = now + ride.estimate - ride.start if local and ride.destination == source else NEVER
    return cover_until(city, source, now, back) > 0


@inlined
def _send(city: City, source: int, index: int, pickup: int) -> None:
    """Give a ride its driver. The drive is paid at once, as waiting and as idle time."""
    run, ride, detail = city.run, city.rides[index], city.details[index]
    paid_until, delay = min(pickup, city.rules.horizon), pickup - ride.start
    queue = city.queues[ride.origin, int(ride.reserved)]
    detail.served_window = run.window_index + 1
    detail.wait_saved = pickup - max(ride.start, queue.moved_at)
    queue.moved_at = run.now
    _count(city, ride, -1, paid_until)
    run.empty_seconds += paid_until - run.now
    if ride.reserved:
        run.late += delay > 0
        run.late_delay += delay
    else:
        run.served_wait += delay
    begin_late(city, index, source, delay, paid_until)
    note_settled(city, index, run.now)


@inlined
def _drop_off_late(city: City, event: Due) -> None:
    ride = city.rides[event.subject]
    ride.fate = DONE_LATE
    finish(city, ride)
    note_freed(city, ride.destination)


@compiled
def schedule_late_dropoffs(city: City) -> None:
    """In a fork, schedule the drop-offs of the LATE rides, whose true ends were drawn anew."""
    for index in range(city.run.next_ride):
        if city.rides[index].fate == UNDER_WAY_LATE:
            schedule(city, city.rides[index].end, LATE_DROPOFF, index, 1)


@inlined
def _serve_with_freed_drivers(city: City, event: Due) -> None:
    serve_queues(city, False)


@inlined
def _lose_patience(city: City, event: Due) -> None:
    give_up(city, event.subject)


LATE_DROPOFFS = Event(_drop_off_late)

# fmt: off
CONDITION = Condition(
    name="queues",
    settings=("max_wait",),
    on_if=lambda setup: any((setup.settings.max_wait, setup.settings.grace, setup.settings.reach)),
    state=(_Run, _Region, _Detail, _City),
    metrics=(
        Metric("mean_wait", "seconds", "The mean time from a served request to its pickup.",
               "unknown", lambda t: share(t.served_wait, t.requests - t.blocked)),
        Metric("wait_p95", "seconds", "95% of the served requests waited no longer than this.",
               "unknown"),
        Metric("late", "rides", "The reservations that were served late.", "planned"),
        Metric("mean_delay", "seconds", "The mean delay of the late reservations.", "unknown",
               lambda t: share(t.late_delay, t.late)),
    ),
    outcomes={WAITING: Outcome("waiting", dated_by="start")}
    | dict.fromkeys(LATE_FATES, Outcome("served", dated_by="start")),
    events={
        LATE_DROPOFF: LATE_DROPOFFS,
        SERVING: Event(_serve_with_freed_drivers, known=True, most=lambda setup, rides: 1),
        GIVING_UP: Event(_lose_patience, known=True),
    },
    redraw=schedule_late_dropoffs,
    hindsight="exact",  # `max_wait`, `grace` and `reach` each declare their own caveat
)
# fmt: on
