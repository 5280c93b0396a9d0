"""Each region's committed count over the rest of the window, for eq. 1 and for the targets.

The count rises only where a reservation starts, so its peak is found among those times. They and
the bound's grid are the region's checkpoints, each holding the change since the one before. The
grid also cuts them into cells, which leads from a time to its checkpoint in a step or two.

`ceiling` is an upper bound on the peak, so that most requests are admitted without a scan.
"""

import numpy as np

from bookahead_gym._jit import compiled, inlined
from bookahead_gym._types import Record
from bookahead_gym.planning._tabulated import GRID, least_supply
from bookahead_gym.simulator._state import BOOKED, NEVER, UNDER_WAY, UNDER_WAY_LATE, City


def checkpoint_count(regions: int, window: int, capacity: int) -> int:
    """How many checkpoints a city can need."""
    return min(capacity, regions * (window + 1)) + regions * (GRID + 1)


@inlined
def _checkpoint_at(city: City, region: int, time: int) -> np.uint64:
    """The first checkpoint at or after `time` that has not been passed."""
    run = city.run
    cell = min(int((time - run.window_start) * run.cells_per_second + 0.499999), GRID + 1)
    at = np.uint64(city.first_checkpoint[region, np.uint64(cell)])
    at += np.uint64(city.checkpoints[at].time < time)
    while city.checkpoints[at].time < time:
        at += np.uint64(1)
    return max(at, np.uint64(city.regions[region].next_checkpoint))


@inlined
def commit_from_now(city: City, region: int, end: int, change: int) -> None:
    """Add a ride that holds its driver from now, or with a change of -1 take it out."""
    city.checkpoints[np.uint64(city.regions[region].next_checkpoint)].change += change
    city.checkpoints[_checkpoint_at(city, region, end)].change -= change
    city.regions[region].ceiling += change > 0


@inlined
def commit_reservation(city: City, ride: Record, change: int) -> None:
    """Add a reservation that starts in this window, or with a change of -1 take it out."""
    city.checkpoints[_checkpoint_at(city, ride.origin, ride.start)].change += change
    city.checkpoints[_checkpoint_at(city, ride.origin, ride.estimate)].change -= change
    city.regions[ride.origin].ceiling += change > 0


@inlined
def fits(city: City, ride: Record) -> bool:
    """Eq. 1 against the region's cap, for a request that has just arrived."""
    region = city.regions[ride.origin]
    if max(region.ceiling, region.active) < region.cap:
        return True
    return _fits_after_scan(city, ride)


@compiled
def _fits_after_scan(city: City, ride: Record) -> bool:
    region = city.regions[ride.origin]
    peak, level, reached = scan_request(city, ride)
    ceiling = peak
    for at in range(reached, region.last_checkpoint):
        level += city.checkpoints[np.uint64(at)].change
        ceiling = max(ceiling, level)
    region.ceiling = ceiling
    return bool(peak < region.cap)


@inlined
def scan_request(city: City, ride: Record) -> tuple[int, int, int]:
    """The committed peak while a new request lasts, then the level and checkpoint at its end."""
    region, points = city.regions[ride.origin], city.checkpoints
    first, level = region.next_checkpoint, 0
    while points[np.uint64(first)].time <= ride.start:
        level += points[np.uint64(first)].change
        first += 1
    points[np.uint64(first)].change += level
    region.next_checkpoint = first
    last = int(np.int64(_checkpoint_at(city, ride.origin, ride.estimate)))
    peak, level = region.active, 0
    for at in range(first, last):
        level += points[np.uint64(at)].change
        peak = max(peak, level)
    return peak, level, last


@compiled
def open_profile(city: City, first: int, last: int) -> None:
    """Build a new window's profile, given the range of `reservations` that start in it."""
    run = city.run
    _lay_checkpoints(city, first, last)
    for position in range(first, last):
        ride = city.rides[city.reservations[position]]
        if ride.fate == BOOKED:
            commit_reservation(city, ride, np.int64(1))
    _collect_carried(city)
    for position in range(run.carried_count):
        ride = city.rides[city.carried[position]]
        commit_from_now(city, ride.origin, max(ride.estimate, run.now + 1), np.int64(1))


@compiled
def set_targets(city: City) -> None:
    """The paper's target of each region, from the profile as the window opens."""
    run, points, peaks, later_peaks = city.run, city.checkpoints, city.peaks, city.scratch
    for index, region in enumerate(city.regions):
        level = peak = 0
        # The changes sum to 0, so the levels can be read backward from the last checkpoint.
        for at in range(region.last_checkpoint, region.next_checkpoint, -1):
            level -= points[np.uint64(at)].change
            peak = max(peak, level)
            later_peaks[np.uint64(at - 1 - region.next_checkpoint)] = peak
        for point in range(GRID):
            at = city.first_checkpoint[index, point + 1] - 1
            peaks[point] = later_peaks[np.uint64(at - region.next_checkpoint)]
        region.ceiling = region.target = max(peak, region.active)
        if not city.cells[run.window_index, index].quiet:
            bands = city.bands[run.window_index, index]
            region.target = least_supply(bands, city.tails, peaks, region.target)
        run.target_total += region.target


@compiled
def _lay_checkpoints(city: City, first: int, last: int) -> None:
    run, regions = city.run, city.regions
    length = run.window_end - run.window_start
    run.cells_per_second = GRID / length
    # `last_checkpoint` first counts the region's reservations, then marks where to append.
    for region in regions:
        region.last_checkpoint = 0
    for position in range(first, last):
        regions[city.rides[city.reservations[position]].origin].last_checkpoint += 1
    used = 0
    for region in regions:
        size = min(region.last_checkpoint, length + 1) + GRID + 1
        region.next_checkpoint = region.last_checkpoint = used
        used += size
    for index, region in enumerate(regions):
        city.first_checkpoint[index, 0] = region.last_checkpoint
    for cell in range(GRID + 1):
        until = run.window_start + (2 * cell + 1) * length // (2 * GRID) if cell < GRID else NEVER
        while first < last and city.rides[city.reservations[first]].start <= until:
            ride = city.rides[city.reservations[first]]
            region = regions[ride.origin]
            at = region.last_checkpoint
            if at == region.next_checkpoint or city.checkpoints[at - 1].time != ride.start:
                _append(city, region, ride.start)
            first += 1
        for index, region in enumerate(regions):
            _append(city, region, until)
            city.first_checkpoint[index, cell + 1] = region.last_checkpoint
    for index, region in enumerate(regions):
        region.last_checkpoint -= 1
        city.first_checkpoint[index, GRID + 1] = region.last_checkpoint


@inlined
def _append(city: City, region: Record, time: int) -> None:
    point = city.checkpoints[np.uint64(region.last_checkpoint)]
    point.time, point.change = time, 0
    region.last_checkpoint += 1


@compiled
def _collect_carried(city: City) -> None:
    """Keep those of the last window's carried and started rides that are still under way."""
    run, carried, kept = city.run, city.carried, 0
    for position in range(run.carried_count):
        carried[np.uint64(kept)] = ride = carried[position]
        kept += UNDER_WAY <= city.rides[ride].fate <= UNDER_WAY_LATE
    for ride in range(run.carried_until, run.next_ride):
        carried[np.uint64(kept)] = ride
        kept += UNDER_WAY <= city.rides[np.uint64(ride)].fate <= UNDER_WAY_LATE
    run.carried_count, run.carried_until = kept, run.next_ride
