"""Writing the observation, whose fields `simulator/state/interface.py` declares."""

from typing import Any

import numpy as np

from bookahead_gym.envs._step.bounds import capped, clipped
from bookahead_gym.envs._step.compact import write_compact
from bookahead_gym.envs._step.outflow import project_outflow, slot_elapsed
from bookahead_gym.envs._step.suggestion import suggest, take_stock
from bookahead_gym.simulator.bookkeeping.committed import scan_request
from bookahead_gym.simulator.bookkeeping.cover import margin_of
from bookahead_gym.simulator.bookkeeping.outlook import catch_up
from bookahead_gym.simulator.bookkeeping.today import estimate_today, start_window
from bookahead_gym.simulator.conditions.fleet import may_resize
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import AT_EPOCH, AT_OFFER, AT_REQUEST
from bookahead_gym.support.jit import compiled, inlined
from bookahead_gym.support.types import Array

_PAPERS_BINS = 4

f32: Any = np.float32
u64 = np.uint64


@inlined
def observe(city: City, out: Array) -> None:
    """Write a city's flat observation into `out`, scaled and clipped."""
    catch_up(city)
    if city.interface.is_compact:
        write_compact(city, out)
    else:
        _write_regions(city, out)
        if city.interface.bins == _PAPERS_BINS:  # as a constant, the compiler unrolls their loop
            _write_bins(city, out, _PAPERS_BINS)
        else:
            _write_bins(city, out, city.interface.bins)
        if city.rules.keeps_cover:
            _write_cover(city, out)
    _write_clock(city, out)
    if city.rules.stop_at_requests:
        _write_request(city, out)
    if city.interface.observes_today:
        _write_today(city, out)
    if city.interface.observes_settings:
        for key, value in enumerate(city.shown_settings):
            out[key - len(city.shown_settings)] = value


@inlined
def _write_regions(city: City, out: Array) -> None:
    at, cells, limit = city.field_starts, city.cells[city.run.window_index], city.interface.limit
    for index in range(len(city.regions)):
        region, cell = city.regions[index], cells[index]
        spare = region.active + region.idle + region.moving - region.target
        out[u64(at.active + index)] = capped(f32(region.active) * cell.per_size, limit)
        out[u64(at.idle + index)] = capped(f32(region.idle) * cell.per_span, limit)
        out[u64(at.moving + index)] = capped(f32(region.moving) * cell.per_span, limit)
        out[u64(at.target + index)] = capped(f32(region.target) * cell.per_size, limit)
        out[u64(at.spare + index)] = clipped(f32(spare) * cell.per_span, limit)
        out[u64(at.span + index)] = cell.shown_span
        out[u64(at.mean_duration + index)] = cell.shown_duration


@inlined
def _write_bins(city: City, out: Array, bins: int) -> None:
    run, at, cells = city.run, city.field_starts, city.cells[city.run.window_index]
    elapsed = f32(slot_elapsed(city))
    slot, forecast, limit = run.slot, city.expected[run.slot], city.interface.limit
    for index in range(len(city.regions)):
        per_size, per_span = cells[index].per_size, cells[index].per_span
        carryover, booked, outflow = city.regions[index].active, 0, 0
        for ahead in range(bins):
            known, expected = city.outlook[u64(slot + ahead), index], forecast[index, ahead]
            entry = index * bins + ahead
            carryover -= known.ending
            booked += known.booked_starts - known.booked_ends
            outflow += known.booked_starts - known.inbound
            rides = expected.rides + elapsed * expected.rides_change
            unknown_outflow = expected.outflow + elapsed * expected.outflow_change
            out[u64(at.booked + entry)] = capped(f32(booked) * per_size, limit)
            out[u64(at.carryover + entry)] = capped(f32(carryover) * per_size, limit)
            out[u64(at.inbound + entry)] = capped(f32(known.inbound) * per_size, limit)
            out[u64(at.forecast + entry)] = capped(rides * per_size, limit)
            total = f32(outflow) + unknown_outflow
            out[u64(at.outflow + entry)] = clipped(total * per_span, limit)


@inlined
def _write_clock(city: City, out: Array) -> None:
    run, interface, at = city.run, city.interface, city.field_starts
    out[u64(at.clock)] = f32(city.rules.horizon - run.now) * interface.per_horizon
    out[u64(at.clock + 1)] = f32(run.window_end - run.now) * interface.per_window
    out[u64(at.clock + 2)] = f32(run.next_epoch - run.now) * interface.per_epoch
    out[u64(at.resizable)] = run.phase == AT_EPOCH and may_resize(city)


@compiled
def _write_cover(city: City, out: Array) -> None:
    """Make the suggested plan, and write the fields of `observe_cover` on regions and edges."""
    run, at, bins, limit = city.run, city.field_starts, city.interface.bins, city.interface.limit
    cells, planning = city.cells[run.window_index], run.phase == AT_EPOCH
    project_outflow(city, slot_elapsed(city), bins)
    if planning:
        take_stock(city)
        suggest(city)
    if at.cover < 0:
        return
    for index, region in enumerate(city.regions):
        per_span, later = cells[index].per_span, city.later[run.window_index, index]
        out[u64(at.cover + index)] = clipped(f32(region.idle - region.needed) * per_span, limit)
        out[u64(at.waiting + index)] = capped(f32(region.waiting) * per_span, limit)
        out[u64(at.overdue + index)] = capped(f32(region.overdue) * per_span, limit)
        out[u64(at.later_rides + index)] = later.rides
        out[u64(at.later_outflow + index)] = later.outflow
        if at.suggested_fleet >= 0:
            change = f32(region.suggested_change * planning)
            out[u64(at.suggested_fleet + index)] = clipped(change * per_span, limit)
        for ahead in range(bins):
            entry, bin_ = index * bins + ahead, city.projection[index, ahead]
            arriving = f32(city.arriving[u64(run.slot + ahead), index])
            out[u64(at.arriving + entry)] = capped(arriving * per_span, limit)
            out[u64(at.worst + entry)] = clipped(f32(bin_.worst) * per_span, limit)
            out[u64(at.spread + entry)] = capped(f32(bin_.spread) * per_span, limit)
    for index, edge in enumerate(city.edges):
        seconds = f32(city.travel_times[index])
        out[u64(at.travel_time + index)] = capped(seconds * city.interface.per_window, limit)
        if at.suggested_moves >= 0:
            moves = f32(city.suggested_moves[index] * planning) * cells[edge.origin].per_span
            out[u64(at.suggested_moves + index)] = capped(moves, limit)


@inlined
def _write_request(city: City, out: Array) -> None:
    """Write the fields of the request, which are all 0 if none is pending, and clear all after."""
    run, at, limit = city.run, city.field_starts, city.interface.limit
    for index in range(at.pending, len(out)):
        out[u64(index)] = 0
    run.can_admit = True
    if run.phase == AT_REQUEST:
        ride = city.rides[run.next_ride]
        region, (peak, _, _) = city.regions[ride.origin], scan_request(city, ride)
        per_span = city.cells[run.window_index, ride.origin].per_span
        run.can_admit = region.idle > 0 or city.rules.patient_riders or city.rules.reaching
        out[u64(at.room)] = clipped(f32(region.cap - peak) * per_span, limit)
        if city.rules.keeps_cover:
            run.margin = margin_of(city, ride)
        if at.margin >= 0:
            out[u64(at.margin)] = clipped(f32(run.margin) * city.interface.per_margin, limit)
    elif run.phase == AT_OFFER:
        ride = city.rides[run.offer]
        window, lead = start_window(city, ride), f32(ride.start - run.now)
        per_span = city.cells[window, ride.origin].per_span
        promised = f32(city.promised[window, ride.origin]) * per_span
        out[u64(at.offered)], out[u64(at.promised)] = 1, capped(promised, limit)
        out[u64(at.lead)] = capped(lead * city.interface.per_window, limit)
    else:
        return
    seconds = f32(ride.estimate - ride.start)
    out[u64(at.duration)] = capped(seconds * city.interface.per_window, limit)
    out[u64(at.pending)] = 1
    out[u64(at.origin + ride.origin * city.interface.stride)] = 1
    out[u64(at.destination + ride.destination * city.interface.stride)] = 1


@compiled
def _write_today(city: City, out: Array) -> None:
    """Write the fields of `observe_today`."""
    estimate_today(city)
    run, at, interface, limit = city.run, city.field_starts, city.interface, city.interface.limit
    cells, regions, current = city.estimates, len(city.regions), run.window_index
    following = min(current + 1, len(cells) - 1)
    # One window's length from now takes in the rest of this window, and this much of the next.
    overlap = (run.now - run.window_start) * city.rules.per_window * (following > current)
    for index in range(regions + 1):
        seen = expected = 0.0
        for window in range(current + 1):
            seen = seen / 2 + cells[window, index].seen
            expected = expected / 2 + cells[window, index].expected
        here, ahead = cells[current, index], cells[following, index]
        shift = (here.factor + overlap * (ahead.factor - here.factor) - 1) * interface.per_share
        if index == regions:
            share = (seen - expected) / max(expected, 1.0) * interface.per_share
            out[at.city_surprise], out[at.city_shift] = (
                clipped(share, limit),
                clipped(shift, limit),
            )
        else:
            per_span, rides = city.cells[current, index].per_span, city.forecast_rides[:, index]
            extra = (here.factor - 1) * (rides[current] - here.expected)
            extra += (ahead.factor - 1) * (rides[following] - ahead.expected) * overlap
            row = index * interface.stride
            out[at.surprise + row] = clipped((seen - expected) * per_span, limit)
            out[at.demand_shift + row] = clipped(shift, limit)
            out[at.extra_rides + row] = clipped(extra * per_span, limit)
    for day in range(7):
        out[at.weekday + day] = day == city.weekdays[min(run.day, len(city.weekdays) - 1)]
