"""Each region's cover: the idle drivers that no known reservation of this window needs.

Let A(t) be the drivers who are known to arrive in the region from now until t, and S(t) the known
reservations that start there by then. With t running from now to the window's end,

    needed = max(0, max over t of S(t) - A(t)),    cover = idle - needed.

For example, 3 drivers are idle, reservations start at 100, 200 and 400, and a ride drops off at
300. After each of those four times S - A is 1, 2, 1 and 2, so 2 drivers are needed and the cover is
1. A request may take that driver. A request that comes back to the region at 150 needs the cover
only until then, so its *margin* is 3 - 1 = 2.

S - A rises only where a reservation starts, so `city.cover_changes` holds the changes of A - S at
the checkpoints of `committed.py`. An overdue arrival counts as the next thing to happen. Between
scans, a region's `needed` is kept as an upper bound, which admits most requests without a scan.
"""

import math

import numpy as np

from bookahead_gym.planning._tabulated import GRID
from bookahead_gym.simulator.bookkeeping.committed import (
    checkpoint_at,
    grid_checkpoint,
    is_under_way,
)
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import BOOKED, NEVER, Ride
from bookahead_gym.support.jit import compiled, inlined

u64 = np.uint64


@inlined
def expect_drivers(city: City, region: int, time: int, change: int) -> None:
    """Note drivers who will arrive in a region, or with a negative change will be needed."""
    counts = city.regions[region]
    at = checkpoint_at(city, region, max(time, city.run.window_start))
    city.cover_changes[max(at, u64(counts.next_cover_checkpoint))] += change
    counts.needed += max(-change, 0)
    counts.needed_is_exact = False


@inlined
def settle_drivers(city: City, region: int, change: int) -> None:
    """Do as `expect_drivers` does, for a time that has come.

    All checkpoints that have passed count alike, so the time's own need not be looked up.
    """
    counts = city.regions[region]
    city.cover_changes[u64(counts.next_cover_checkpoint)] += change
    counts.needed += max(-change, 0)
    counts.needed_is_exact = False


@inlined
def expect_reservation(city: City, ride: Ride, change: int) -> None:
    """Note a reservation that starts in this window, or with a change of -1 take it out."""
    if change > 0:
        city.checkpoint_times[checkpoint_at(city, ride.origin, ride.start)] = ride.start
    expect_drivers(city, ride.origin, ride.start, -change)
    expect_drivers(city, ride.destination, ride.estimate, change)


@inlined
def cover_until(city: City, region: int, now: int, end: int) -> int:
    """Return the region's cover from `now` until just before `end`, and make `needed` exact."""
    counts = city.regions[region]
    if counts.needed_is_exact and end == NEVER:
        return int(counts.idle - counts.needed)
    return _scan(city, region, now, end)


@compiled
def _scan(city: City, region: int, now: int, end: int) -> int:
    """Fold the checkpoints that have passed into the next one, and find the lowest point after."""
    counts, changes = city.regions[region], city.cover_changes
    first = int(np.int64(checkpoint_at(city, region, now)))
    last = int(np.int64(checkpoint_at(city, region, end)))
    level = 0
    for at in range(counts.next_cover_checkpoint, first):
        level += changes[u64(at)]
    changes[u64(first)] += level
    counts.next_cover_checkpoint, level, lowest = first, 0, 0
    for at in range(first, last):
        level += changes[u64(at)]
        lowest = min(lowest, level)
    cover = counts.idle + lowest
    for at in range(last, counts.last_checkpoint):
        level += changes[u64(at)]
        lowest = min(lowest, level)
    counts.needed, counts.needed_is_exact = -lowest, True
    return int(cover)


@inlined
def cover_of(city: City, region: int) -> int:
    """Return the region's cover at the time at which the loop stands."""
    return cover_until(city, region, city.run.now, NEVER)


@inlined
def margin_of(city: City, ride: Ride) -> int:
    """Return the cover that a request meets, for as long as it keeps its driver away."""
    end = ride.estimate if ride.origin == ride.destination else NEVER
    return cover_until(city, ride.origin, ride.start, end)


@compiled
def low_points(city: City, region: int, now: int) -> tuple[int, int]:
    """Return the first and the last time at which a region is down to its cover.

    One more known arrival raises the cover if it comes by the first of them, and one fewer lowers
    it if it was due by the last. The region's `needed` must be exact.
    """
    counts, level = city.regions[region], 0
    first, last = NEVER if counts.needed else now, now
    for at in range(counts.next_cover_checkpoint, counts.last_checkpoint):
        level += city.cover_changes[u64(at)]
        if level == -counts.needed and city.checkpoint_times[u64(at)] >= now:
            last = int(city.checkpoint_times[u64(at)])
            first = min(first, last)
    return min(first, last), last


@compiled
def open_cover(city: City, first: int, last: int) -> None:
    """Start the window's cover. Its reservations are those from `first` to `last`."""
    for at in range(city.regions[-1].last_checkpoint + 1):
        city.cover_changes[at], city.checkpoint_times[at] = 0, math.nan
    for index, region in enumerate(city.regions):
        region.next_cover_checkpoint = region.next_checkpoint
        region.needed, region.needed_is_exact = 0, True
        for point in range(GRID):
            time = city.run.window_start + city.grid[point]
            city.checkpoint_times[grid_checkpoint(city, index, point)] = time
    for position in range(first, last):
        ride = city.rides[city.reservations[u64(position)]]
        if ride.fate == BOOKED:
            expect_reservation(city, ride, 1)
    for position in range(city.run.carryover_count):
        _expect_dropoff(city, city.rides[city.carryover[position]])
    for index in range(city.run.carryover_until, city.run.next_ride):
        _expect_dropoff(city, city.rides[index])


@inlined
def _expect_dropoff(city: City, ride: Ride) -> None:
    expect_drivers(city, ride.destination, ride.estimate, int(is_under_way(ride)))
