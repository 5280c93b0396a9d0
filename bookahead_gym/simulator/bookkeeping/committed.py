"""Each region's committed rides over the rest of the window, for the caps and for the targets.

A ride is committed at a time if it started in the region, or is a known reservation that will, and
is expected to hold its driver then. The paper's eq. 1 admits a request if the peak of that count,
for as long as the request lasts, is below the region's cap.

The count rises only where a reservation starts, so its peak is found at one of those times. They,
and the grid of times at which the paper's bound is evaluated, are the region's *checkpoints*. Each
holds the change in the count since the checkpoint before it. A bitmap of the window's seconds marks
the checkpoints, so counting bits leads from a time to its checkpoint without a search.

A region's `peak_bound` is an upper bound on the peak, which admits most requests without a scan.
Where no cap and no agent reads the count, it is right only as the window opens, for the targets.
"""

import numpy as np

from bookahead_gym.planning._tabulated import GRID, least_supply
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import (
    BOOKED,
    UNDER_WAY,
    UNDER_WAY_LATE,
    WAITING,
    BitmapWord,
    Ride,
)
from bookahead_gym.simulator.state.schema import Rows
from bookahead_gym.support.jit import compiled, count_ones, inlined, prefetch_table

u64 = np.uint64

_WORD = 64


def checkpoint_count(regions: int, window: int, capacity: int) -> int:
    """Return the most checkpoints that a city with room for `capacity` rides can need."""
    return min(capacity, regions * (window + 1)) + regions * (GRID + 1)


def bitmap_length(window: int) -> int:
    """Return the number of words in a region's bitmap of a window."""
    return (window + 1) // _WORD + 1


@inlined
def checkpoint_at(city: City, region: int, time: int) -> np.uint64:
    """Return the position of the region's first checkpoint at or after `time`."""
    second = min(time, city.run.window_end + 1) - city.run.window_start
    return _checkpoint(city, region, u64(second))


@inlined
def grid_checkpoint(city: City, region: int, point: int) -> np.uint64:
    """Return the position of the region's checkpoint at one point of the bound's grid."""
    return _checkpoint(city, region, u64(city.grid[point]))


@inlined
def _checkpoint(city: City, region: int, second: np.uint64) -> np.uint64:
    mark = city.checkpoint_bits[region, second // u64(_WORD)]
    return u64(mark.before + count_ones(mark.bits & ((u64(1) << second % u64(_WORD)) - u64(1))))


@inlined
def commit_from_now(city: City, region: int, end: int, change: int) -> None:
    """Add a ride that holds its driver from now, or with a change of -1 take it out."""
    if not city.rules.keeps_committed:
        return
    city.committed_changes[u64(city.regions[region].next_checkpoint)] += change
    city.committed_changes[checkpoint_at(city, region, end)] -= change
    city.regions[region].peak_bound += change > 0


@inlined
def commit_reservation(city: City, ride: Ride, change: int) -> None:
    """Add a reservation that starts in this window, or with a change of -1 take it out."""
    city.committed_changes[checkpoint_at(city, ride.origin, ride.start)] += change
    city.committed_changes[checkpoint_at(city, ride.origin, ride.estimate)] -= change
    city.regions[ride.origin].peak_bound += change > 0


@inlined
def fits_under_cap(city: City, ride: Ride) -> bool:
    """Say whether a request that has just arrived fits under its region's cap (eq. 1)."""
    region = city.regions[ride.origin]
    if max(region.peak_bound, region.active) < region.cap:
        return True
    return region.active < region.cap and _fits_after_scan(city, ride)


@compiled
def _fits_after_scan(city: City, ride: Ride) -> bool:
    """Test eq. 1 exactly, and tighten the region's `peak_bound` on the way."""
    region = city.regions[ride.origin]
    peak, level, reached = scan_request(city, ride)
    peak_bound = peak
    for at in range(reached, region.last_checkpoint):
        level += city.committed_changes[u64(at)]
        peak_bound = max(peak_bound, level)
    region.peak_bound = peak_bound
    return bool(peak < region.cap)


@inlined
def scan_request(city: City, ride: Ride) -> tuple[int, int, int]:
    """Return the committed peak while a new request lasts.

    Also return the count and the checkpoint at which the scan stopped, so that it can go on.
    """
    region, changes = city.regions[ride.origin], city.committed_changes
    first = int(np.int64(checkpoint_at(city, ride.origin, ride.start + 1)))
    last = int(np.int64(checkpoint_at(city, ride.origin, ride.estimate)))
    for at in range(region.next_checkpoint, first):
        changes[u64(at + 1)] += changes[u64(at)]
    region.next_checkpoint = first
    peak, level = region.active, 0
    for at in range(first, last):
        level += changes[u64(at)]
        peak = max(peak, level)
    return peak, level, last


@compiled
def open_profile(city: City, first: int, last: int) -> None:
    """Count the window's committed rides. Its reservations are those from `first` to `last`."""
    run = city.run
    _lay_checkpoints(city, first, last)
    for position in range(first, last):
        ride = city.rides[city.reservations[u64(position)]]
        if ride.fate == BOOKED:
            commit_reservation(city, ride, 1)
    for position in range(run.carryover_count):
        _commit_end(city, city.rides[city.carryover[position]])
    for index in range(run.carryover_until, run.next_ride):  # none, unless the city is a fork
        _commit_end(city, city.rides[index])
    for region in city.regions:
        city.committed_changes[region.next_checkpoint] += region.active


@inlined
def _commit_end(city: City, ride: Ride) -> None:
    end = max(ride.estimate, city.run.now + 1)
    city.committed_changes[checkpoint_at(city, ride.origin, end)] -= is_under_way(ride)


@compiled
def set_targets(city: City) -> None:
    """Set the paper's target of each region, from its committed rides as the window opens."""
    run, peaks, later_peaks = city.run, city.peaks, city.scratch
    for index, region in enumerate(city.regions):
        first, level, peak = region.next_checkpoint, 0, 0
        _prefetch_bound(city, index + 1)
        # The changes sum to 0, so the levels can be read backward from the last checkpoint.
        for at in range(region.last_checkpoint, first, -1):
            level -= city.committed_changes[u64(at)]
            peak = max(peak, level)
            later_peaks[u64(at - 1 - first)] = peak
        for point in range(GRID):
            peaks[point] = later_peaks[grid_checkpoint(city, index, point) - u64(first)]
        region.peak_bound = region.target = max(peak, region.active)
        if not city.cells[run.window_index, index].quiet:
            bands = city.bands[run.window_index, index]
            region.target = least_supply(bands, city.tails, peaks, region.target)
        run.target_total += region.target


@inlined
def _prefetch_bound(city: City, region: int) -> None:
    """Fetch a region's tails, and the bands that lead to those of the region after it."""
    bands = city.bands[city.run.window_index]
    if region < len(bands):
        first, last = bands[region, 0], bands[region, GRID - 1]
        prefetch_table(city.tails[first.first : last.first + last.size], GRID)
    if region + 1 < len(bands):
        prefetch_table(bands[region + 1], GRID)


@compiled
def _lay_checkpoints(city: City, first: int, last: int) -> None:
    """Mark each region's checkpoints in its bitmap, number them, and zero their changes."""
    marks, used, length = city.checkpoint_bits, 0, city.run.window_end - city.run.window_start
    for mark in marks[0]:
        mark.bits = 0
    for point in range(GRID):
        city.grid[point] = (2 * point + 1) * length // (2 * GRID)
        _mark(marks[0], city.grid[point])
    for index in range(1, len(marks)):
        for word in range(len(marks[0])):
            marks[index, word].bits = marks[0, word].bits
    for position in range(first, last):
        ride = city.rides[city.reservations[u64(position)]]
        _mark(marks[ride.origin], ride.start - city.run.window_start)
    for index, region in enumerate(city.regions):
        region.next_checkpoint = used
        for mark in marks[index]:
            mark.before = used
            used += count_ones(mark.bits)
        region.last_checkpoint = used
        used += 1
    for at in range(used):
        city.committed_changes[at] = 0


@inlined
def _mark(marks: Rows[BitmapWord], second: int) -> None:
    marks[u64(second) // u64(_WORD)].bits |= u64(1) << u64(second) % u64(_WORD)


@compiled
def collect_carryover(city: City) -> None:
    """List the rides that are still under way or waiting as a new window opens."""
    run, carryover, kept = city.run, city.carryover, 0
    for position in range(run.carryover_count):
        carryover[u64(kept)] = ride = carryover[position]
        kept += _is_unfinished(city.rides[ride])
    for ride in range(run.carryover_until, run.next_ride):
        carryover[u64(kept)] = ride
        kept += _is_unfinished(city.rides[u64(ride)])
    run.carryover_count, run.carryover_until = kept, run.next_ride


@inlined
def _is_unfinished(ride: Ride) -> bool:
    return bool(is_under_way(ride) | (ride.fate == WAITING))


@inlined
def is_under_way(ride: Ride) -> bool:
    """Say whether a ride has its driver now."""
    return bool((ride.fate == UNDER_WAY) | (ride.fate == UNDER_WAY_LATE))
