"""The records of a city, field by field, and the codes that their fields hold.

Times are whole seconds from the episode's start. A field that is named for a ride, a region or an
entry of an array holds its position there. `docs/problem.md` defines the words.

Time spent in a state is not added up second by second. When a count such as `idle` changes by d at
time t, its companion `idle_since` changes by d x t. The driver-seconds so far are then
`idle * now - idle_since`.
"""

from typing import Annotated

import numpy as np

from bookahead_gym.simulator.state.schema import (
    Bits,
    Extensible,
    Float32,
    Int32,
    Struct,
    UInt16,
    UInt32,
    constant,
)

NEVER = 2**30  # a time after every other

# A ride's fate so far. It is HIDDEN until the platform learns of it, and a known reservation is
# BOOKED until its time. A LATE ride got its driver from a queue or a neighbour, which can put off
# its end. Conditions add fates with higher numbers.
HIDDEN, BOOKED, UNDER_WAY, UNDER_WAY_LATE, DONE, DONE_LATE, BLOCKED, MISSED, WAITING = range(9)
LATE_FATES = (UNDER_WAY_LATE, DONE_LATE)

# The phase at which a city's loop has stopped. AT_HORIZON becomes FINISHED once a step has reported
# it.
UNSTARTED, AT_EPOCH, AT_REQUEST, AT_OFFER, AT_HORIZON, FINISHED = range(6)
# The phases of an episode that could not start: its rides did not fit the arrays, or its day and
# settings need the tables of another setup.
OUT_OF_ROOM, WRONG_SETUP = 6, 7

ADMISSIONS = ("caps", "guard", "priced")
CAPS, GUARD, PRICED = range(len(ADMISSIONS))

DRAW = -1  # in place of a recorded trip's `reserved`, a day or a value: draw it at random
AT_WINDOW = -1  # in place of a time of booking: the reservation is known when its window opens


class Rules(Extensible):
    """The constants of the loop. Each condition also adds a flag that says whether it is on."""

    horizon: int = constant(lambda setup: setup.horizon)
    """The length of an episode, in seconds."""
    window: int = constant(lambda setup: setup.settings.window)
    """The length of a window, in seconds."""
    epoch: int = constant(lambda setup: setup.settings.epoch)
    """The seconds from one epoch to the next."""
    bins_per_window: int = constant(lambda setup: setup.bins_per_window)
    """The number of equal slots of time into which a window is cut."""
    per_window: float = constant(lambda setup: 1 / setup.settings.window)
    """The inverse of `window`, which saves a division."""
    page_shift: int = constant(lambda setup: setup.page_shift)
    """A page of the events' calendar spans 2 ** `page_shift` seconds."""
    stop_at_epochs: bool = constant(lambda setup: setup.kind.at_epochs)
    """Whether the agent decides at each epoch."""
    stop_at_requests: bool = constant(lambda setup: setup.kind.at_requests)
    """Whether the agent decides on each request and offer."""
    keeps_cover: bool = constant(lambda setup: setup.keeps_cover)
    """Whether the loop keeps each region's cover and each ride's verdict."""
    keeps_committed: bool = constant(
        lambda setup: setup.kind.at_requests or setup.settings.admission == "caps"
    )
    """Whether anything reads the committed rides after a window's targets are set."""
    admission: int = constant(lambda setup: ADMISSIONS.index(setup.settings.admission))
    """The rule that admits requests: CAPS, GUARD or PRICED."""
    replay: bool = constant(lambda setup: setup.settings.demand != "sample")
    """Whether rides come from a recorded day or a user's function, and are not sampled."""
    event_log: bool = constant(lambda setup: setup.settings.event_log)
    """Whether `city.history` and `city.move_history` are kept."""
    count_period: int = constant(lambda setup: setup.count_period)
    """The seconds in a period if the recorded days are counts, and otherwise 0."""
    book_ahead: float = constant(lambda setup: setup.book_ahead)
    """The chance that a ride is a reservation, unless bookings are uneven."""
    uneven_bookings: bool = constant(lambda setup: setup.bookings is not None)
    """Whether `city.routes` lists each route twice: for requests, and then for reservations."""
    demand_scale: float = constant(lambda setup: setup.settings.demand_scale)
    """The mean number of times that a recorded trip is replayed."""
    per_second: float = constant(lambda setup: setup.settings.costs.per_minute / 60)
    """The dollars that each second of a lost ride's quoted length costs."""
    usual_length: float = constant(lambda setup: setup.usual_length)
    """The mean seconds that a forecast ride lasts."""
    usual_request_cost: float = constant(
        lambda setup: setup.settings.costs.of_losing(setup.usual_length)
    )
    """The dollars that blocking a request of the usual length costs, which is a price of 1."""
    usual_offer_cost: float = constant(
        lambda setup: setup.settings.costs.of_losing(setup.usual_length, "declined")
    )
    """The dollars that declining an offer of the usual length costs, which is a price of 1."""


class Seeding(Struct):
    """What decides the city's next episode."""

    seed: Bits
    """A hash of the seed that the city was last given."""
    episode: int
    """The number of episodes that have started since the city was seeded."""
    wanted_day: int
    """The recorded day to replay next, or DRAW."""
    setup: int
    """The position, among the batch's setups, of the one whose tables the city reads."""


class Run(Extensible):
    """The clock of the current episode, the loop's place in each array, and city-wide counts."""

    phase: int
    """Where the loop has stopped, from UNSTARTED to WRONG_SETUP."""
    key: Bits
    """The key from which all of the episode's random streams derive."""
    day: int
    """The recorded day that is being replayed."""
    now: int
    """The current time."""
    next_epoch: int
    """The time of the next epoch, or the horizon if none is left."""
    epoch_index: int
    """The epoch that opened last, counted from 0, or -1 before the first."""
    window_index: int
    """The window that opened last, counted from 0, or -1 before the first."""
    window_start: int
    """The time at which the current window opened."""
    window_end: int
    """The last second of the current window."""
    slot: int
    """The slot of `city.outlook` that the first bin of the observation shows."""
    ride_count: int
    """The number of the episode's rides in `city.rides`."""
    next_ride: int
    """The first of `city.rides` that has not been decided."""
    next_dropoff: int
    """The first of `city.dropoffs` that the loop has not reached."""
    reservation_count: int
    """The number of the episode's reservations in `city.reservations`."""
    next_reservation: int
    """The first of `city.reservations` that starts after the current window."""
    carryover_count: int
    """The number of entries of `city.carryover` that are in use."""
    carryover_until: int
    """The first of `city.rides` that starts in the current window."""
    event_count: int
    """The number of entries of `city.events` that have been used, vacant ones included."""
    vacant_event: int
    """One more than the position of a vacant entry of `city.events`, or 0 if there is none."""
    page: int
    """The page of `city.calendar` that was opened last."""
    heap_size: int
    """The number of entries of `city.event_heap` that are in use."""
    later_events: int
    """The number of events on pages that have not been opened."""
    next_event: int
    """The time of the earliest pending event, or NEVER."""
    driver_draws: int
    """How many random numbers the drivers' behaviour has used."""
    drivers: int
    """The size of the fleet."""
    drivers_since: int
    """The sum of each change in `drivers` times its time."""
    reservations: int
    """The number of reservations whose time has come."""
    target_total: int
    """The sum of the paper's targets over the regions and the windows so far."""
    cut: int
    """The moves, additions and removals that the last action asked for and did not get."""
    can_admit: bool
    """Whether the pending request, if there is one, could find a driver."""
    empty_seconds: int
    """The driver-seconds driven on moves and on the way to pickups."""
    margin: int
    """The cover that the pending request meets."""
    has_prices: bool
    """Whether any of `city.admission_prices` is not 0."""
    is_differentiated: bool
    """Whether a gradient will be taken, which needs `city.low_points` and all the verdicts."""


class Region(Extensible):
    """The counts of one region. All are 64-bit integers, so that the metrics sum them at once.

    Those up to `target` are read at every step, and stand together so that they share cache lines.
    """

    idle: int
    """The drivers who are free to take a ride here."""
    active: int
    """The drivers on rides that started here."""
    moving: int
    """The drivers on their way here, who are paid as if they were idle."""
    idle_since: int
    """The sum of each change in `idle + moving` times its time."""
    cap: int
    """The most rides that admission by caps lets the region commit to (the paper's c)."""
    peak_bound: int
    """An upper bound on the committed rides from now to the window's end."""
    next_checkpoint: int
    """The region's first entry of `city.committed_changes` that is still in use."""
    last_checkpoint: int
    """The region's last checkpoint, which stands for all times after the window."""
    requests: int
    """The requests from here that have been decided."""
    due_seconds: int
    """The quoted lengths of those requests, and of the reservations whose time has come."""
    blocked: int
    """The requests from here that have been blocked."""
    missed: int
    """The reservations from here that have been missed."""
    moves: int
    """The drivers who have been moved out of the region."""
    added: int
    """The drivers who have been added here."""
    removed: int
    """The drivers who have been removed here."""
    target: int
    """The paper's target supply for the current window."""
    blocked_seconds: int
    """The quoted lengths of the blocked requests."""
    missed_seconds: int
    """The quoted lengths of the missed reservations."""
    earlier_requests: int
    """Those of `requests` that came before the current window."""
    seen_at_opening: int
    """The reservations from here in the current window that had been booked as it opened."""
    wanted: int
    """The supply that the current epoch's min-cost flow aims for."""
    to_add: int
    """The drivers whom the current epoch's plan adds here."""
    to_remove: int
    """The drivers whom the current epoch's plan removes here."""
    needed: int
    """An upper bound on the idle drivers that the window's known reservations need."""
    needed_is_exact: int
    """Whether `needed` is exact, and not only an upper bound."""
    next_cover_checkpoint: int
    """The region's first entry of `city.cover_changes` that is still in use."""
    suggested_change: int
    """The drivers whom the suggested plan adds here, or removes if it is negative."""


class AdmissionPrices(Struct):
    """A region's terms for requests, in the action's order. A usual request is worth 1."""

    scarcity: float
    """The price of taking the last driver of the region's cover."""
    location: float
    """The price of taking a driver from the region, and the rebate for bringing one to it."""
    duration: float
    """The price of each window of time that a ride from the region lasts."""


class Verdict(Struct):
    """How a ride was decided. The backward pass reads it after the episode."""

    price: Float32
    """Where prices apply, 1 plus the total price that the ride met less the ride's worth."""
    margin: Annotated[int, np.int16]
    """The cover that the request met, less the requests that were waiting ahead of it."""
    priced: bool
    """Whether the prices decided the request, and not the guard alone."""
    pivotal: bool
    """Whether one driver more or fewer would have changed the ride's fate."""


class Ride(Struct):
    """A request or a reservation."""

    start: Int32
    """The time at which the rider wants a driver."""
    end: Int32
    """The true time at which the ride frees its driver."""
    estimate: Int32
    """The time at which the platform expects the ride to end."""
    origin: UInt16
    """The region in which the ride starts."""
    destination: UInt16
    """The region in which the ride ends."""
    slot: UInt16
    """The slot of `city.outlook` that holds `estimate`."""
    reserved: bool
    """Whether the ride is a reservation, and not a request."""
    fate: Annotated[int, np.uint8]
    """What has become of the ride so far, such as BOOKED or DONE."""


class Detail(Extensible):
    """What conditions keep for each ride. It is apart from `Ride`, so that the rides stay small."""

    source: Int32
    """The region from which the driver of a LATE ride came."""
    delay: Int32
    """The seconds by which a LATE ride was put off, or that a rider waited before giving up."""


class RecordedTrip(Struct):
    """A trip of a recorded day."""

    start: Int32
    """The time at which the trip started."""
    end: Int32
    """The time at which the trip ended."""
    origin: UInt16
    """The region in which the trip started."""
    destination: UInt16
    """The region in which the trip ended."""
    known_at: Int32
    """The time at which the trip was booked, or AT_WINDOW."""
    reserved: Float32
    """The chance that the trip is a reservation, or DRAW for that of `rules.book_ahead`."""


class RecordedCount(Struct):
    """The rides of one route in one period of a day of counts."""

    period_index: Int32
    """The period, counted from 0."""
    route: Int32
    """The position of the route in `city.routes`."""
    rides: Int32
    """The number of rides."""


class BitmapWord(Struct):
    """The checkpoints of one region in 64 seconds of the window."""

    bits: Bits
    """A bit for each second, which is set where the second is a checkpoint."""
    before: int
    """The position of the word's first checkpoint among all of the city's checkpoints."""


class Outlook(Struct):
    """The known rides that start or end in one region and one slot of time."""

    ending: Int32
    """The rides under way that started in this region, and end in this slot."""
    inbound: Int32
    """The rides under way and the known reservations that end in this region and slot."""
    booked_starts: Int32
    """The known reservations that start in this region and slot."""
    booked_ends: Int32
    """The known reservations that start in this region, and end in this slot."""


class Estimate(Struct):
    """What is known of today's demand in one window, for one region or for the whole city."""

    seen: float
    """The rides that start then and that the platform has learned of."""
    expected: float
    """The rides that it would have learned of, on average, if the forecast were right."""
    factor: float
    """The estimate of demand over its forecast."""
    shift: float
    """The share by which the city's demand, or the region's beyond the city's, is higher."""
    variance: float
    """The variance of `shift`, given the windows up to this one."""


class PendingEvent(Struct):
    """An event that a condition has scheduled."""

    key: int
    """The event's time, kind and subject, packed into one number by which events sort."""
    count: int
    """The number of drivers who take part in the event."""
    next: int
    """One more than the position of the next event on its page, or next vacant entry; or 0."""


class History(Extensible):
    """The changes to a region's fleet in one epoch. Each field is a kind of row in the log."""

    added: int
    """The drivers who were added."""
    removed: int
    """The drivers who were removed."""


class Segment(Struct):
    """A stretch of time within one window, in which the demand is constant."""

    start: int
    """The time at which the stretch begins."""
    end: int
    """The time at which the stretch ends."""
    period: int
    """The period of the demand model in which the stretch lies."""
    window: int
    """The window in which the stretch lies."""
    rate: float
    """The rides a second in the whole city."""


class Alias(Struct):
    """A route's entry in Walker's alias table, which draws a route in constant time."""

    keep: UInt32
    """The chance, times 2 ** 32, that this route is kept when it is drawn uniformly."""
    other: UInt32
    """The route that is taken if this one is not kept."""


class Route(Struct):
    """A pair of regions between which rides go."""

    origin: UInt16
    """The region in which the route's rides start."""
    destination: UInt16
    """The region in which the route's rides end."""
