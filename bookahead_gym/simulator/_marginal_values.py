"""The backward pass: what one more driver would have saved, at each place and time of an episode.

One more idle driver in a region changes nothing until the first ride there that was lost for want
of exactly one driver. Such a ride is *pivotal*. The driver serves it, and is then one more driver
at its destination, from its end. So with V(r, t) the dollars that one more driver saves from time t
on in region r, and a pivotal ride that goes from r at time t to d at time e,

    V(r, t) = the cost of losing the ride + the wage during the ride + V(d, e),

and V(r, t) is constant between the pivotal rides of r. In the same way, one driver fewer loses the
first ride that took the region's last driver. Both values are step functions of time, which a pass
from the last ride to the first builds up, one breakpoint at a time. The wage until the horizon is
the same wherever the driver goes, so it is left out of V and charged by the caller.

A loss may weigh each region's costs in its own way. V(r, t) then leaves out the wage at the weight
of r, and a driver who goes from one region to another also saves the difference of the two wages.

For example, let a request in A at 100 s be blocked, at $20, and let a reservation be missed in its
destination B after it would have ended, at $100. Going backward, V(B, t) becomes 100 before the
reservation, and V(A, t) becomes 20 + 100 before the request.

That holds the later actions fixed. For a policy's gradient, the caller adds the policy's
*reactions*: what it would have saved by acting otherwise, had it seen one more driver. The pass
then also finds the derivative of the cost by the prices of admission.

`BackwardPass.go_back` handles one epoch. It gives each of the epoch's rides to `_take_in`, the last
one first. The pass's *current time* is that of the ride or the epoch that it has gone back to.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bookahead_gym.simulator.bookkeeping.accounts import (
    BLOCKED_PART,
    COST_PARTS,
    DECLINED_PART,
    IDLE_PART,
    LATE_PART,
    MISSED_PART,
    WAIT_PART,
    cost_of_losing,
    quoted_seconds,
)
from bookahead_gym.simulator.bookkeeping.outlook import slot_of
from bookahead_gym.simulator.building.batch import Batch
from bookahead_gym.simulator.building.layout import city_of
from bookahead_gym.simulator.conditions._queues import patience
from bookahead_gym.simulator.conditions.booking_control import DECLINED, BookingPrices
from bookahead_gym.simulator.conditions.cancellation import CANCELLED
from bookahead_gym.simulator.dynamics.admission import scarcity_factor
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import (
    BLOCKED,
    CAPS,
    FINISHED,
    LATE_FATES,
    MISSED,
    NEVER,
    PRICED,
    AdmissionPrices,
    Ride,
)
from bookahead_gym.simulator.state.schema import Float32, Int32, Struct, dtype_of
from bookahead_gym.support.jit import compile_notice, compiled, entry, inlined
from bookahead_gym.support.types import Array, Floats, Record, Records

_COMPILING = "bookahead-gym: compiling the backward pass, which takes a few seconds, once..."
# Most rides are far from the threshold of admission, and hardly count in the slopes by the prices.
# To save time, only one in so many of them is used, with so many times the weight.
_TAIL_SAMPLING = 4
_SLOPE_SECONDS = 1800  # the stretch over which the slope of a region's values is taken
_ON_A_MOVE = -1  # in place of the origin of a driver's ride


class _Value(Struct):
    """The marginal value of a driver, in dollars."""

    one_more: float
    """What one more driver would have saved."""
    last: float
    """What the last driver saved, which is what one driver fewer would have cost."""


class _Breakpoint(_Value):
    """A step in a region's values."""

    time: Int32
    """The values hold for a driver who becomes idle by this time, after the step before."""
    one_more_until: Int32
    """`one_more` also holds for a driver who is known to arrive later, up to this time."""
    last_until: Int32
    """`last` also holds for a driver who is known to arrive later, up to this time."""


class _Curve(Struct):
    """The positions of one region's breakpoints, which are in order of time."""

    first: int
    """The earliest breakpoint so far, whose values hold at the pass's current time."""
    end: int
    """The closing breakpoint, whose values of 0 hold for all times after the last epoch."""
    held_since: int
    """Where rides queue: from this time on, the guard keeps one more driver for a reservation."""


class _Queue(Struct):
    """A queue of requests or reservations, just after the pass's current time."""

    next_start: int
    """When the next ride to leave the queue joined it. If that is past, the ride is waiting."""
    value: float
    """What one more driver would save by moving that ride, and those behind it, up a place."""


class _Reaction(Struct):
    """The dollars that a policy saves at one epoch by seeing one more driver who is not idle."""

    moving_to: Float32
    """For a driver on a move to the region."""
    riding_to: Float32
    """For a driver on a ride that ends in the region."""
    riding_from: Float32
    """For a driver on a ride that started in the region."""


class _CoverReaction(Struct):
    """What a policy gains at one epoch from a region's cover, which limits moves and removals."""

    saving: float
    """The dollars that it saves if the cover is one higher."""
    first_low: int
    """One more driver raises the cover by arriving up to this time."""
    last_low: int
    """One driver fewer lowers the cover if that driver was due up to this time."""
    at_floor: bool
    """Whether the guard would have hired a driver, had the cover been one lower."""
    stand_in: float
    """The dollars that such a hire would have cost, less what the driver saves."""


_VALUE, _BREAKPOINT = dtype_of(_Value), dtype_of(_Value, [_Breakpoint])
_QUEUE = dtype_of(_Queue)
_CURVE, _REACTION, _COVER_REACTION = map(dtype_of, (_Curve, _Reaction, _CoverReaction))
_PRICES = np.dtype(dtype_of(AdmissionPrices).descr + dtype_of(BookingPrices).descr)


class _Trip(NamedTuple):
    """A driver's move or ride."""

    origin: int  # the region in which a ride starts, or _ON_A_MOVE
    destination: int
    next_epoch: int  # the first epoch whose observation shows the driver on the way
    arrival: int
    expected: int  # the arrival as the platform sees it


class _Walk(NamedTuple):
    """The memory of the backward pass, for one city, or with the city as the first axis."""

    weights: Floats  # (regions, parts) the factor on each cost in the loss
    breakpoints: Records  # each region has a stretch of these, which fills from its end
    curves: Records  # (regions,) says where those stretches are
    queues: Records  # (regions, 2) of requests and of reservations
    reactions: Records  # (epochs, regions, bins + 1) by the bin of arrival; empty without a policy
    cover_reactions: Records  # (epochs, regions)
    price_slopes: Records  # (epochs, regions) the cost's derivative by each price


class BackwardPass:
    """A pass through finished episodes, from the last epoch to the first.

    Args:
        batch: the cities, which nothing else may use during the pass.
        cities: the positions in the batch of the cities to go through.
        weights: for a policy's gradient, the factor on each cost in the loss, as (cities, regions,
            parts). The pass then also fills `moved` and `price_slopes`, and reads the reactions.

    Attributes:
        idle: (cities, regions), the values of an idle driver just after the epoch's action. The
            caller adds the policy's reaction to that driver, before it goes further back.
        moved: (cities, edges), the values of a driver who is sent along each edge at the epoch.
        reactions: (cities, epochs, regions, bins + 1), for the caller to fill. The last axis is the
            time bin in which the driver is expected, or else one past the look-ahead.
        cover_reactions: (cities, epochs, regions), for the caller to fill as well.
        price_slopes: (cities, epochs, regions), with a field for each price.
    """

    def __init__(self, batch: Batch, cities: Sequence[int], weights: Floats | None = None) -> None:
        setup, chosen = batch.setup, list(cities)
        if not setup.keeps_cover:
            raise ValueError("marginal values need an environment with observe_cover=True")
        runs = batch.state["run"]
        if batch.handles is None or (runs["phase"].take(chosen) != FINISHED).any():
            raise RuntimeError(
                "marginal values need hindsight, so they exist only after an episode's last step "
                "and before the next reset; a vector env must not reset in the same step"
            )
        count, regions, with_policy = len(chosen), setup.regions, weights is not None
        self.epochs = -(-setup.horizon // setup.settings.epoch)
        self.idle = np.zeros((count, regions), _VALUE)
        self.moved = np.zeros((count, len(setup.edges) * with_policy), _VALUE)
        by_epoch = (count, self.epochs * with_policy, regions)
        self.reactions = np.zeros((*by_epoch, setup.bins + 1), _REACTION)
        self.cover_reactions = np.zeros(by_epoch, _COVER_REACTION)
        self.price_slopes = np.zeros(by_epoch, _PRICES)
        self._handles = batch.handles.take(chosen, axis=0)
        self._rides_left = runs["ride_count"].take(chosen)
        curves = np.zeros((count, regions), _CURVE)
        with compile_notice(_COMPILING):
            _make_room(self._handles, curves)
        breakpoints = np.zeros((count, curves["end"].max() + 1), _BREAKPOINT)
        self._walks = _Walk(
            np.ones((count, regions, len(COST_PARTS))) if weights is None else weights,
            breakpoints,
            curves,
            np.zeros((count, regions, 2), _QUEUE),
            self.reactions,
            self.cover_reactions,
            self.price_slopes,
        )

    def go_back(self, epoch: int, bandwidth: float = 1.0, epochs: int = 1) -> Floats:
        """Go back through an epoch's rides, and fill `idle` and `moved` for its start.

        On entry, `idle` must hold the values at the start of the following epoch.

        Args:
            epoch: the epoch's position in the episode. All later epochs must have been done.
            bandwidth: the width of the kernel for `price_slopes`. The rides whose price was within
                about this distance of the threshold decide them.
            epochs: how many epochs to go back through, from `epoch` on.

        Returns:
            What one more idle driver saves at the start of each, as (cities, epochs, regions).
        """
        savings = np.empty((len(self.idle), epochs, self.idle.shape[1]))
        results = self.idle, self.moved, savings
        walks = tuple(self._walks)  # Numba is slow to find the type of a named tuple
        _go_back(self._handles, walks, self._rides_left, epoch, bandwidth, *results)
        return savings


def marginal_values(batch: Batch, cities: Sequence[int]) -> Floats:
    """Return one more idle driver's saving less the wage, as (cities, epochs, regions)."""
    backward, setup = BackwardPass(batch, cities), batch.setup
    times = np.arange(0, setup.horizon, setup.settings.epoch)
    per_minute = np.array([batch.setup_of(index).settings.costs.idle for index in cities])
    wages: Floats = per_minute[:, None] / 60 * (setup.horizon - times)
    return backward.go_back(len(times) - 1, epochs=len(times)) - wages[..., None]


@entry
def _make_room(handles: Array, all_curves: Records) -> None:
    """Give each region a stretch that is long enough for all of its breakpoints.

    A region gets one for each epoch, each pivotal ride and, where rides queue, each ride within its
    reach, and then the closing one. `end` serves as the counter until the stretches are laid out.
    """
    for number, curves in enumerate(all_curves):
        city, used = city_of(handles[number]), 0
        for index in range(city.run.ride_count):
            origin = city.rides[index].origin
            curves[origin].end += city.verdicts[index].pivotal
            if city.rules.queues:
                for pair in range(city.pair_bounds[origin], city.pair_bounds[origin + 1]):
                    curves[city.pairs[pair].region].end += 1
        for curve in curves:
            used += curve.end + city.run.epoch_index + 2
            curve.first, curve.end, curve.held_since = used - 1, used - 1, NEVER


@entry
def _go_back(
    handles: Array,
    memory: tuple[Any, ...],
    rides_left: Array,
    last: int,
    bandwidth: float,
    idle: Records,
    moved: Records,
    savings: Floats,
) -> None:
    """Do the work of `BackwardPass.go_back`. `rides_left` counts each city's rides still to do."""
    first, walks = last - savings.shape[1] + 1, _Walk(*memory)
    for number in range(len(handles)):
        city, left = city_of(handles[number]), rides_left[number]
        walk = _Walk(
            walks.weights[number],
            walks.breakpoints[number],
            walks.curves[number],
            walks.queues[number],
            walks.reactions[number],
            walks.cover_reactions[number],
            walks.price_slopes[number],
        )
        for epoch in range(last, first - 1, -1):
            now = epoch * city.rules.epoch
            for region, value in enumerate(idle[number]):
                _add_breakpoint(walk, region, now + city.rules.epoch, value.one_more, value.last)
            while left:
                index = left - 1
                settled = city.rides[np.uint64(index)].start
                if city.rules.queues:
                    index, settled = city.settled[index].ride, city.settled[index].time
                # Within a second, rides come before the epoch, except at time 0.
                if epoch and settled <= now:
                    break
                left -= 1
                _take_in(city, walk, index, settled, bandwidth)
            for region, result in enumerate(idle[number]):
                current = _current(walk, region)
                result.one_more, result.last = current.one_more, current.last
                savings[number, epoch - first, region] = current.one_more
            for edge, result in enumerate(moved[number]):
                arrival = now + max(city.travel_times[edge], 1)
                trip = _Trip(_ON_A_MOVE, city.edges[edge].destination, epoch + 1, arrival, arrival)
                result.one_more, result.last = _values_on_trip(city, walk, trip)
        rides_left[number] = left


@inlined
def _take_in(city: City, walk: _Walk, index: int, time: int, bandwidth: float) -> None:
    """Update the values for a ride whose fate was settled at this time."""
    ride, verdict, rules = city.rides[np.uint64(index)], city.verdicts[np.uint64(index)], city.rules
    if _has_policy(walk) and (
        rules.booking_control if ride.reserved else rules.admission == PRICED and verdict.priced
    ):
        _add_price_slopes(city, walk, index, time, bandwidth)
    if rules.queues:
        _take_in_queued(city, walk, index, time)
    elif verdict.pivotal:
        _take_in_pivotal(city, walk, index)


@compiled
def _take_in_pivotal(city: City, walk: _Walk, index: int) -> None:
    """Add the breakpoint of a pivotal ride at its origin.

    One more driver would have served a lost ride, so that changes `one_more`. One driver fewer
    would have lost a served ride, so that changes `last`.
    """
    ride = city.rides[index]
    if _was_delayed(ride):  # a neighbour lent a driver, who would have stayed where they were
        source = city.details[index].source
        value = _current(walk, source).one_more
        value += wage_saved(city, walk.weights, ride.origin, source, ride.start)
    else:
        value = _value_on_ride(city, walk, ride, ride.start, ride.start, 0)
    value += _cost_if_lost(city, walk, index)
    later = _current(walk, ride.origin)
    # The guard counts known arrivals, so a driver who is still on the way can decide a request.
    until = city.low_points[index] if _has_policy(walk) and not ride.reserved else 0
    if _was_lost(ride) or _was_delayed(ride):
        _add_breakpoint(walk, ride.origin, ride.start, value, later.last).one_more_until = until
    else:
        _add_breakpoint(walk, ride.origin, ride.start, later.one_more, value).last_until = until


@compiled
def _take_in_queued(city: City, walk: _Walk, index: int, time: int) -> None:
    """Add breakpoints in the regions within reach of a ride that waited or gave up.

    One more driver there would have served the ride sooner, or come from nearer. The queue is then
    one shorter, and each ride in it leaves one place earlier. That lasts until a ride that gave up
    is served after all, or until the queue is empty and a driver is left over. The episode does not
    show who would have stood in for one driver fewer, so `last` is taken to equal `one_more`.
    """
    ride, detail = city.rides[index], city.details[index]
    queue, pickup = walk.queues[ride.origin, int(ride.reserved)], ride.start + detail.delay
    per_second = _cost_of_waiting(city, walk, ride)
    if detail.gave_up:
        deadline = first_in_queue = time
        value = _cost_if_lost(city, walk, index)
        value += _value_on_ride(city, walk, ride, time, time, detail.delay)
    elif _was_delayed(ride) and (detail.delay or detail.source != ride.origin):
        deadline = ride.start + patience(city, int(ride.reserved))
        first_in_queue = pickup - detail.wait_saved
        others_wait = ride.start < time and 0 < queue.next_start <= time
        value = _current(walk, detail.source).one_more
        value += wage_saved(city, walk.weights, ride.origin, detail.source, time)
        value = queue.value if others_wait else value
    else:
        return
    per_second += _value_of_time(city, walk, ride.destination, ride.end)
    wages = walk.weights[:, IDLE_PART]
    per_second += city.unit_costs[IDLE_PART] * (wages[ride.origin] - wages[ride.destination])
    queue.next_start, queue.value = ride.start, value + per_second * (pickup - first_in_queue)
    for pair in city.pairs[city.pair_bounds[ride.origin] : city.pair_bounds[ride.origin + 1]]:
        sooner = pickup - min(first_in_queue + pair.seconds, deadline)
        served_from_nearer = not detail.gave_up and time <= ride.start and sooner <= 0
        if ride.start + pair.seconds > deadline or served_from_nearer:
            break  # the pairs are in order of distance
        if ride.reserved or time <= walk.curves[pair.region].held_since:
            saved = value + per_second * sooner
            saved += wage_saved(city, walk.weights, pair.region, ride.origin, time)
            _add_breakpoint(walk, pair.region, time, saved, saved)
    if ride.reserved and city.rules.admission != CAPS:
        # Its region was short once it was known, so one more driver would have been kept for it.
        opened = max(ride.start - 1, 0) // city.rules.window * city.rules.window
        known = detail.known_at if city.rules.timed_bookings else opened
        walk.curves[ride.origin].held_since = max(opened, known)


@inlined
def _value_of_time(city: City, walk: _Walk, region: int, time: int) -> float:
    """Return the dollars for each second by which a driver reaches a region sooner.

    That is the slope of the region's values, which must be taken over a long stretch of time. Over
    a short one it is mostly noise, which would grow with each ride that it passed through.
    """
    until = min(time + _SLOPE_SECONDS, city.rules.horizon + 1)
    now = walk.breakpoints[_first_breakpoint_from(walk, region, time)].one_more
    later = walk.breakpoints[_first_breakpoint_from(walk, region, until)].one_more
    return float((now - later) / max(until - time, _SLOPE_SECONDS / 3))


@compiled
def _value_on_ride(
    city: City, walk: _Walk, ride: Ride, sent: int, pickup: int, shift: int
) -> float:
    """Return the value of a driver who serves a ride, apart from the cost of losing the ride.

    The driver leaves at `sent` and meets the rider at `pickup`, and the ride ends `shift` seconds
    later than is recorded. The value is the wage during the ride plus the value at its end.

    If the ride was served, the question is what losing its driver would have cost its destination.
    If it was not, the question is what one more would have saved there.
    """
    end, next_epoch = ride.end + shift, max(sent - 1, 0) // city.rules.epoch + 1
    trip = _Trip(int(ride.origin), int(ride.destination), next_epoch, end, ride.estimate + shift)
    one_more, last = _values_on_trip(city, walk, trip)
    wage = wage_left(city, walk.weights, ride.origin, pickup)
    wage -= wage_left(city, walk.weights, ride.destination, end)
    return float(wage + (one_more if _was_lost(ride) else last))


@compiled
def _values_on_trip(city: City, walk: _Walk, trip: _Trip) -> tuple[float, float]:
    """Return `one_more` and `last` for a driver who sets out at the pass's current time.

    With the actions held fixed, they are the destination's values at the arrival. A policy's
    gradient needs two more things. The guard counts known arrivals, so a pivotal request before the
    arrival may already take the driver. And until then, the policy reacts at each epoch to seeing
    the driver on the way. If the guard would then have hired a stand-in, losing the driver misses
    no reservation. It costs that hire, and what one more would have saved on arrival.
    """
    curve = walk.curves[trip.destination]
    arrived = _first_breakpoint_from(walk, trip.destination, trip.arrival)
    one_more, last = walk.breakpoints[arrived].one_more, walk.breakpoints[arrived].last
    if not _has_policy(walk):
        return one_more, last
    one_more_taken = last_taken = trip.arrival  # the times at which a ride counts on the driver
    # The earliest such request wins. Where rides queue, no ride is pivotal and the range is empty.
    end = curve.first if city.rules.queues else arrived
    for position in range(end - 1, curve.first - 1, -1):
        earlier = walk.breakpoints[np.uint64(position)]
        if earlier.one_more_until >= trip.expected:
            one_more, one_more_taken = earlier.one_more, earlier.time
        if earlier.last_until >= trip.expected:
            last, last_taken = earlier.last, earlier.time
    gap = last - one_more
    for epoch in range(trip.next_epoch, len(walk.reactions)):
        time = epoch * city.rules.epoch
        if time >= trip.arrival:
            break
        ahead = slot_of(city, trip.expected) - slot_of(city, time + 1)
        there = walk.reactions[epoch, trip.destination, min(max(ahead, 0), city.interface.bins)]
        saving = there.moving_to
        if trip.origin != _ON_A_MOVE:
            here = walk.reactions[epoch, trip.origin, min(max(ahead, 0), city.interface.bins)]
            saving = there.riding_to + here.riding_from
        cover = walk.cover_reactions[epoch, trip.destination]
        if time < one_more_taken:
            one_more += saving + cover.saving * (trip.expected <= cover.first_low)
        if time < last_taken:
            counted = trip.expected <= cover.last_low
            if counted and cover.at_floor:
                last, gap = last - gap + cover.stand_in, 0.0
            else:
                last += saving + cover.saving * counted
    return one_more, last


@compiled
def _add_price_slopes(city: City, walk: _Walk, index: int, time: int, bandwidth: float) -> None:
    """Add a ride's part in the derivative of the expected cost by the prices that it met.

    A ride is refused once its verdict's price passes the threshold of 1. So that derivative is the
    density of the rides at the threshold, times the gain from taking such a ride. A kernel (the
    density of Student's t with 3 degrees of freedom) estimates it from the rides near there.

    A ride's gain falls by about `unit` dollars for each 1 by which its price is higher. That trend
    is taken out, so that the many rides far below the threshold do not bias the estimate.
    """
    ride, verdict, rules = city.rides[index], city.verdicts[index], city.rules
    excess = float(verdict.price) - 1
    in_tail = abs(excess) > 1.5 * bandwidth
    if in_tail and index % _TAIL_SAMPLING:
        return
    kernel = 2 / (math.pi * bandwidth * (1 + (excess / bandwidth) ** 2) ** 2)
    part, weights = DECLINED_PART if ride.reserved else BLOCKED_PART, walk.weights[ride.origin]
    refusal = weights[part] * cost_of_losing(city, index, part)
    unit = weights[part] * (rules.usual_offer_cost if ride.reserved else rules.usual_request_cost)
    unit += weights[IDLE_PART] * city.unit_costs[IDLE_PART] * rules.window
    gain = _gain_if_taken(city, walk, index, time) + refusal + excess * unit
    slope = kernel * gain * (_TAIL_SAMPLING if in_tail else 1)

    decided = city.details[index].known_at if ride.reserved else ride.start
    slopes = walk.price_slopes[max(decided - 1, 0) // rules.epoch]
    windows = quoted_seconds(city, index) * rules.per_window
    if ride.reserved:
        slopes[ride.origin].promise += slope * city.details[index].crowding
        slopes[ride.origin].promise_time += slope * windows
    else:
        slopes[ride.origin].scarcity += slope * scarcity_factor(verdict.margin)
        slopes[ride.origin].duration += slope * windows
        slopes[ride.origin].location += slope
        slopes[ride.destination].location -= slope


@compiled
def _gain_if_taken(city: City, walk: _Walk, index: int, time: int) -> float:
    """Return what taking a ride gained, or would have, apart from the cost of refusing it."""
    ride = city.rides[index]
    if ride.fate == CANCELLED:
        return 0.0
    region = city.details[index].source if _was_delayed(ride) else int(ride.origin)
    source, wage = _current(walk, region), wage_saved(city, walk.weights, ride.origin, region, time)
    if city.rules.lending and _was_delayed(ride):  # it is served either way, by one or the other
        return float(source.one_more + wage - _current(walk, ride.origin).last)
    delay = city.details[index].delay if city.rules.queues else 0
    waited = _cost_of_waiting(city, walk, ride) * delay
    if ride.fate == MISSED or (city.rules.queues and city.details[index].gave_up):
        return float(-_cost_if_lost(city, walk, index) - waited)
    driver = wage + (source.last if _was_lost(ride) else source.one_more)
    return float(_value_on_ride(city, walk, ride, time, ride.start + delay, 0) - driver - waited)


@inlined
def wage_left(city: City, weights: Floats, region: int, time: int) -> float:
    """Return the weighted wage of a driver who is idle in a region from this time on."""
    seconds = max(city.rules.horizon - time, 0)
    return float(weights[region, IDLE_PART] * city.unit_costs[IDLE_PART] * seconds)


@inlined
def wage_saved(city: City, weights: Floats, region: int, other: int, time: int) -> float:
    """Return the weighted wage that is saved if a region's driver is in another from this time."""
    return wage_left(city, weights, region, time) - wage_left(city, weights, other, time)


@inlined
def _add_breakpoint(walk: _Walk, region: int, time: int, one_more: float, last: float) -> Record:
    """Put a breakpoint in front of a region's others, and return it."""
    walk.curves[region].first -= 1
    added = _current(walk, region)
    added.time, added.one_more, added.last = time, one_more, last
    return added


@inlined
def _current(walk: _Walk, region: int) -> Record:
    """Return the breakpoint whose values hold at the pass's current time, which was added last."""
    return walk.breakpoints[walk.curves[region].first]


@inlined
def _first_breakpoint_from(walk: _Walk, region: int, time: int) -> int:
    """Return the position of the breakpoint for a driver who becomes idle at this time."""
    low, high = walk.curves[region].first, walk.curves[region].end
    while low < high:
        middle = (low + high) >> 1
        if walk.breakpoints[np.uint64(middle)].time < time:
            low = middle + 1
        else:
            high = middle
    return int(low)


@inlined
def _has_policy(walk: _Walk) -> bool:
    """Say whether the pass is for a policy's gradient, and not for the marginal values alone."""
    return len(walk.reactions) > 0


@inlined
def _was_lost(ride: Ride) -> bool:
    return ride.fate in (BLOCKED, MISSED, DECLINED)


@inlined
def _was_delayed(ride: Ride) -> bool:
    """Say whether a ride got its driver through a queue or from a neighbour, even with no wait."""
    return bool(ride.fate in LATE_FATES)


@inlined
def _cost_if_lost(city: City, walk: _Walk, index: int) -> float:
    part = MISSED_PART if city.rides[index].reserved else BLOCKED_PART
    return float(walk.weights[city.rides[index].origin, part] * cost_of_losing(city, index, part))


@inlined
def _cost_of_waiting(city: City, walk: _Walk, ride: Ride) -> float:
    """Return the dollars for each second that a ride waits for its pickup."""
    part = LATE_PART if ride.reserved else WAIT_PART
    return float(walk.weights[ride.origin, part] * city.unit_costs[part])
