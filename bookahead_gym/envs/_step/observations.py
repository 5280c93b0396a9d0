"""Writing the observation, field after field in the order below."""

from typing import Any

import numpy as np

from bookahead_gym._jit import inlined
from bookahead_gym._types import Array
from bookahead_gym.simulator._committed import scan_request
from bookahead_gym.simulator._drivers import may_resize
from bookahead_gym.simulator._outlook import catch_up
from bookahead_gym.simulator._state import AT_EPOCH, AT_REQUEST, City

REGION_FIELDS = ("active", "idle", "moving", "target", "spare", "span", "mean_duration")
ACTIVE, IDLE, MOVING, TARGET, SPARE, SPAN, MEAN_DURATION = range(len(REGION_FIELDS))

BINNED_FIELDS = ("booked", "carryover", "inbound", "forecast", "outflow")
BOOKED, CARRYOVER, INBOUND, FORECAST, OUTFLOW = range(len(BINNED_FIELDS))

CITY_FIELDS = {"clock": 3, "resizable": 1}
EPISODE_LEFT, WINDOW_LEFT, EPOCH_LEFT, RESIZABLE, CITY_ENTRIES = range(5)

# Only where the loop stops at requests; `origin` and `destination` follow, one-hot.
REQUEST_FIELDS = ("pending", "duration", "room")
PENDING, DURATION, ROOM = range(len(REQUEST_FIELDS))

_USUAL_BINS = 4

f32: Any = np.float32
u64 = np.uint64


@inlined
def observe(city: City, out: Array) -> None:
    """Fill one row of observations, within the limit."""
    regions = len(city.regions)
    binned = len(REGION_FIELDS) * regions
    clock = binned + len(BINNED_FIELDS) * regions * city.interface.bins
    _write_regions(city, out)
    if city.interface.bins == _USUAL_BINS:  # as a constant, the compiler unrolls their loop
        _write_bins(city, out[binned:], _USUAL_BINS)
    else:
        _write_bins(city, out[binned:], city.interface.bins)
    _write_clock(city, out[clock:])
    if city.rules.stop_at_requests:
        _write_request(city, out[clock + CITY_ENTRIES :])


@inlined
def _capped(value: float, limit: float) -> float:
    return value if value < limit else limit


@inlined
def _clipped(value: float, limit: float) -> float:
    return _capped(value if value > -limit else -limit, limit)


@inlined
def _write_regions(city: City, out: Array) -> None:
    regions, cells = len(city.regions), city.cells[city.run.window_index]
    limit = city.interface.limit
    for index in range(regions):
        region, cell = city.regions[index], cells[index]
        spare = region.active + region.idle + region.moving - region.target
        out[u64(ACTIVE * regions + index)] = _capped(f32(region.active) * cell.per_size, limit)
        out[u64(IDLE * regions + index)] = _capped(f32(region.idle) * cell.per_span, limit)
        out[u64(MOVING * regions + index)] = _capped(f32(region.moving) * cell.per_span, limit)
        out[u64(TARGET * regions + index)] = _capped(f32(region.target) * cell.per_size, limit)
        out[u64(SPARE * regions + index)] = _clipped(f32(spare) * cell.per_span, limit)
        out[u64(SPAN * regions + index)] = cell.shown_span
        out[u64(MEAN_DURATION * regions + index)] = cell.shown_duration


@inlined
def _write_bins(city: City, out: Array, bins: int) -> None:
    catch_up(city)
    run, rules = city.run, city.rules
    size, cells = len(city.regions) * bins, city.cells[run.window_index]
    elapsed = f32(min(max(run.now * rules.bins_per_window * rules.per_window - run.slot, 0.0), 1.0))
    slot, forecast, limit = run.slot, city.expected[run.slot], city.interface.limit
    for index in range(len(city.regions)):
        per_size, per_span = cells[index].per_size, cells[index].per_span
        carryover, booked, outflow = city.regions[index].active, 0, 0
        for ahead in range(bins):
            known, expected = city.outlook[u64(slot + ahead), index], forecast[index, ahead]
            at = index * bins + ahead
            carryover -= known.ending
            booked += known.booked_starts - known.booked_ends
            outflow += known.booked_starts - known.inbound
            rides = expected.rides + elapsed * expected.rides_change
            unknown_outflow = expected.outflow + elapsed * expected.outflow_change
            out[u64(BOOKED * size + at)] = _capped(f32(booked) * per_size, limit)
            out[u64(CARRYOVER * size + at)] = _capped(f32(carryover) * per_size, limit)
            out[u64(INBOUND * size + at)] = _capped(f32(known.inbound) * per_size, limit)
            out[u64(FORECAST * size + at)] = _capped(rides * per_size, limit)
            out[u64(OUTFLOW * size + at)] = _clipped(
                (f32(outflow) + unknown_outflow) * per_span, limit
            )


@inlined
def _write_clock(city: City, out: Array) -> None:
    run, interface = city.run, city.interface
    out[EPISODE_LEFT] = f32(city.rules.horizon - run.now) * interface.per_horizon
    out[WINDOW_LEFT] = f32(run.window_end - run.now) * interface.per_window
    out[EPOCH_LEFT] = f32(run.next_epoch - run.now) * interface.per_epoch
    out[RESIZABLE] = run.phase == AT_EPOCH and may_resize(city)


@inlined
def _write_request(city: City, out: Array) -> None:
    run, limit = city.run, city.interface.limit
    for index in range(len(out)):
        out[index] = 0
    run.can_admit = True
    if run.phase != AT_REQUEST:
        return
    ride = city.rides[run.next_ride]
    region, (peak, _, _) = city.regions[ride.origin], scan_request(city, ride)
    run.can_admit = region.idle > 0
    out[PENDING] = 1
    out[DURATION] = _capped(f32(ride.estimate - ride.start) * city.interface.per_window, limit)
    out[ROOM] = _clipped(
        f32(region.cap - peak) * city.cells[run.window_index, ride.origin].per_span, limit
    )
    out[len(REQUEST_FIELDS) + ride.origin] = 1
    out[len(REQUEST_FIELDS) + len(city.regions) + ride.destination] = 1
