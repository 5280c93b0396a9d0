"""How far each region's idle drivers are expected to fall in each time bin, and how surely."""

import math

import numpy as np

from bookahead_gym.simulator.bookkeeping.committed import checkpoint_at
from bookahead_gym.simulator.bookkeeping.cover import cover_of
from bookahead_gym.simulator.state.city import City
from bookahead_gym.support.jit import compiled, inlined

u64 = np.uint64


@inlined
def slot_elapsed(city: City) -> float:
    """Return the share of the current slot that has passed."""
    slots = city.run.now * city.rules.bins_per_window * city.rules.per_window
    return float(min(max(slots - city.run.slot, 0.0), 1.0))


@compiled
def project_outflow(city: City, elapsed: float, bins: int) -> None:
    """Fill the first `bins` of `projection`, given the share of the current slot that has passed.

    It also makes each region's `needed` exact, which the observed cover relies on.

    Known rides count at their very second within this window, and by the bin beyond it. Rides that
    are not known yet are spread evenly over each bin.
    """
    run, width = city.run, city.rules.window / city.rules.bins_per_window
    for index, region in enumerate(city.regions):
        at, net_arrivals, lowest = int(np.int64(checkpoint_at(city, index, run.now))), 0, 0
        for overdue in range(region.next_cover_checkpoint, at):
            net_arrivals += city.cover_changes[u64(overdue)]
        known, before, since = 0, 0.0, float(run.now)
        for ahead in range(bins):
            slot = u64(run.slot + ahead)
            counts, expected = city.outlook[slot, index], city.expected[run.slot, index, ahead]
            unknown = float(expected.outflow) + elapsed * float(expected.outflow_change)
            known += counts.booked_starts - counts.inbound - city.arriving[slot, index]
            until, worst = (run.slot + ahead + 1) * width, known + unknown
            if at < region.last_checkpoint:
                rate = (unknown - before) / max(until - since, 1.0)
                last = max(int(np.int64(checkpoint_at(city, index, int(until) + 1))), at)
                for point in range(at, last):
                    net_arrivals += city.cover_changes[u64(point)]
                    lowest = min(lowest, net_arrivals)
                    # A hidden checkpoint gives NaN, which `max` passes over as its second argument.
                    seconds = np.float64(city.checkpoint_times[u64(point)]) - since
                    worst = max(worst, before + rate * seconds - net_arrivals)
                at = last
            before, since, city.projection[index, ahead].worst = unknown, until, worst
        if at == region.last_checkpoint:  # the whole window was scanned, so `needed` is exact
            region.needed, region.needed_is_exact = -lowest, True
        cover_of(city, index)
    _project_spread(city, elapsed, bins)


@compiled
def _project_spread(city: City, elapsed: float, bins: int) -> None:
    for index in range(len(city.regions)):
        for ahead in range(bins):
            table = city.variances[city.run.slot, index, ahead]
            variance = float(table.variance) + elapsed * float(table.change)
            city.projection[index, ahead].spread = math.sqrt(max(variance, 0.0))
