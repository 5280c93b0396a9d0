"""The arrays that describe a city, and their layouts."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from bookahead_gym._types import Array, Ints, Record, Records
from bookahead_gym.planning._flow import EDGE, NODE, SITE
from bookahead_gym.planning._tabulated import BAND

NEVER = 2**30  # a time after every other

# A ride's fate so far.
HIDDEN, BOOKED, UNDER_WAY, UNDER_WAY_LATE, DONE, DONE_LATE, BLOCKED, MISSED, CANCELLED = range(9)

# Where a city's loop stands. AT_HORIZON becomes ENDED once a step has reported it.
UNSTARTED, AT_EPOCH, AT_REQUEST, AT_HORIZON, ENDED, OUT_OF_ROOM = range(6)

DRAW = -1  # in place of a recorded trip's `reserved`, or of a day: drawn at random
AT_WINDOW = -1  # in place of a time of booking: known from the start of its window


def record(**columns: Any) -> np.dtype[Any]:
    """A structured dtype, aligned like a C struct."""
    return np.dtype(list(columns.items()), align=True)


def counters(names: str, **others: Any) -> np.dtype[Any]:
    """A record of the int64 fields in `names`, and some others."""
    return record(**dict.fromkeys(names.split(), np.int64), **others)


RULES = counters(
    "horizon window epoch bins_per_window shortest_lead longest_lead",
    stop_at_epochs=np.bool_,
    stop_at_requests=np.bool_,
    replay=np.bool_,
    fixed_fleet=np.bool_,
    neighbors_serve=np.bool_,
    timed_bookings=np.bool_,  # reservations become known at times of their own
    per_window=np.float64,  # 1 / window
    book_ahead=np.float64,
    demand_scale=np.float64,
    compliance=np.float64,
    turnover=np.float64,  # a driver-second
    cancellation=np.float64,
    forecast_sigma=np.float64,  # of the factor's logarithm
    surge_chance=np.float64,
    surge_factor=np.float64,
    duration_sigma=np.float64,
    price_blocked=np.float64,
    price_missed=np.float64,
    price_idle=np.float64,  # a second
    price_move=np.float64,
    price_fleet=np.float64,
)

# What an action means, and what the observation's city-wide entries are multiplied by.
INTERFACE = counters(
    "action_mode bins",
    largest_count=np.float64,  # in a `flows` action
    reward_factor=np.float64,
    limit=np.float32,  # of every observed value
    per_horizon=np.float32,
    per_window=np.float32,
    per_epoch=np.float32,
)

# Seconds of driver time are kept as a credit: a count that changes by d at time t adds d x t, so
# that its integral up to now is count x now - credit.
RUN = counters(
    """
    phase now next_epoch epoch_index window_index window_start window_end slot
    episode wanted_day day
    ride_count next_ride next_dropoff reservation_count next_reservation
    carried_count carried_until event_count next_event driver_draws
    drivers driver_credit requests reservations cancelled served_by_neighbor target_total
    paid_blocked paid_missed paid_idle paid_moves paid_fleet cut
    """,
    seed=np.uint64,
    key=np.uint64,  # of the episode's random streams
    turnover_at=np.float64,
    can_admit=np.bool_,
)

REGION = counters(
    """
    idle active moving idle_credit cap ceiling next_checkpoint last_checkpoint
    blocked missed moves added removed logged_on logged_off
    target wanted to_add to_remove
    """,
    demand_factor=np.float64,
)

RIDE = record(
    start=np.int32,
    end=np.int32,
    estimate=np.int32,  # the end, as the platform sees it
    origin=np.uint16,
    destination=np.uint16,
    slot=np.uint16,  # of the estimate
    reserved=np.bool_,
    fate=np.uint8,
)
# Filled only under the conditions that need them.
RIDE_DETAIL = record(known_at=np.int32, cancel_at=np.int32, lender=np.int32)
RECORDED = record(
    start=np.int32,
    end=np.int32,
    known_at=np.int32,
    origin=np.uint16,
    destination=np.uint16,
    reserved=np.int8,
)

MARK = record(bits=np.uint64, before=np.int64)  # checkpoints in 64 seconds, and the first's place
OUTLOOK = record(ending=np.int32, inbound=np.int32, booked_starts=np.int32, booked_ends=np.int32)
EVENT = counters("key count")
HISTORY = counters("added removed logged_on logged_off")

METRICS = record(
    requests=np.int64,
    blocked=np.int64,
    blocking_rate=np.float64,
    reservations=np.int64,
    missed=np.int64,
    missed_rate=np.float64,
    unserved_rate=np.float64,
    idle_drivers=np.float64,
    active_drivers=np.float64,
    idle_per_region=np.float64,
    utilization=np.float64,
    moves=np.int64,
    added=np.int64,
    removed=np.int64,
    cost=np.float64,
    mean_target=np.float64,
    cancelled=np.int64,
    served_by_neighbor=np.int64,
    logged_on=np.int64,
    logged_off=np.int64,
)

PLACE = counters("starting_drivers", home_share=np.float64)  # the share is cumulative
SEGMENT = counters("start end period window", rate=np.float64)  # a stretch of constant demand
ALIAS = record(keep=np.uint32, other=np.uint32)  # Walker's alias table; `keep` is out of 2**32
ROUTE = record(origin=np.uint16, destination=np.uint16)
CELL = record(
    span=np.float64,  # drivers for an offset of 1
    quiet=np.bool_,  # no request is expected
    per_span=np.float32,  # factors that scale the observation
    per_size=np.float32,
    shown_span=np.float32,
    shown_duration=np.float32,
)
# At the start of a slot, and the change by its end.
EXPECTED = record(
    rides=np.float32, rides_change=np.float32, outflow=np.float32, outflow_change=np.float32
)


class Layout(NamedTuple):
    """The dtype and dimensions of a field of `City`. With no dimension, it is one record."""

    dtype: np.dtype[Any]
    ndim: int


class City(NamedTuple):
    """All that compiled code knows of one city. It gets this by reference; see `_pinning`."""

    # Tables, which all cities of a batch share and none changes.
    rules: Annotated[Record, Layout(RULES, 0)]
    interface: Annotated[Record, Layout(INTERFACE, 0)]
    places: Annotated[Records, Layout(PLACE, 1)]  # (regions,)
    travel_times: Annotated[Ints, Layout(np.dtype(np.int64), 1)]  # (directed edges,)
    segments: Annotated[Records, Layout(SEGMENT, 1)]
    aliases: Annotated[Records, Layout(ALIAS, 2)]  # (periods, routes)
    routes: Annotated[Records, Layout(ROUTE, 1)]
    durations: Annotated[Array, Layout(np.dtype(np.int32), 2)]  # (routes, slices)
    recorded: Annotated[Records, Layout(RECORDED, 1)]  # day after day
    day_bounds: Annotated[Ints, Layout(np.dtype(np.int64), 1)]  # (days + 1,) in `recorded`
    cells: Annotated[Records, Layout(CELL, 2)]  # (windows, regions)
    bands: Annotated[Records, Layout(BAND, 3)]  # (windows, regions, GRID)
    tails: Annotated[Array, Layout(np.dtype(np.float32), 1)]
    expected: Annotated[Records, Layout(EXPECTED, 3)]  # (slots + 1, regions, bins)

    # The city's own state.
    run: Annotated[Record, Layout(RUN, 0)]
    metrics: Annotated[Record, Layout(METRICS, 0)]  # of the last episode that ended
    regions: Annotated[Records, Layout(REGION, 1)]
    rides: Annotated[Records, Layout(RIDE, 1)]  # in order of arrival, then one that never starts
    details: Annotated[Records, Layout(RIDE_DETAIL, 1)]  # one for each ride
    dropoffs: Annotated[Ints, Layout(np.dtype(np.int64), 1)]  # end << 32 | ride, ascending
    reservations: Annotated[Array, Layout(np.dtype(np.uint32), 1)]  # the rides that are reserved
    carried: Annotated[
        Array, Layout(np.dtype(np.uint32), 1)
    ]  # the rides under way at the window's start
    marks: Annotated[Records, Layout(MARK, 2)]  # (regions, the window's seconds / 64)
    changes: Annotated[
        Array, Layout(np.dtype(np.int32), 1)
    ]  # at the checkpoints, region after region
    outlook: Annotated[Records, Layout(OUTLOOK, 2)]  # (slots + bins + 1, regions)
    events: Annotated[Records, Layout(EVENT, 1)]  # a binary heap
    edges: Annotated[Records, Layout(EDGE, 1)]  # with the last epoch's moves
    history: Annotated[Records, Layout(HISTORY, 2)]  # (epochs, regions); empty with no event log
    move_history: Annotated[
        Ints, Layout(np.dtype(np.int64), 2)
    ]  # (epochs, directed edges); likewise

    # Working memory, which the cities of one thread share.
    sites: Annotated[Records, Layout(SITE, 1)]
    nodes: Annotated[Records, Layout(NODE, 1)]
    peaks: Annotated[Ints, Layout(np.dtype(np.int64), 1)]  # (GRID,)
    scratch: Annotated[Ints, Layout(np.dtype(np.int64), 1)]  # room for every ride and the grid
    buckets: Annotated[Array, Layout(np.dtype(np.uint32), 1)]
