"""Writing the compact observation's own fields, which `simulator/state/interface.py` declares.

The observation has a row of features for each region, and then the city's. The features that the
forecast alone sets are tabulated by `envs/_spaces.py`.
"""

from typing import Any

import numpy as np

from bookahead_gym.envs._step.bounds import capped, clipped
from bookahead_gym.envs._step.outflow import project_outflow, slot_elapsed
from bookahead_gym.envs._step.regions import REGIONS
from bookahead_gym.envs._step.suggestion import bins_in_sight, suggest, take_stock
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import AT_EPOCH
from bookahead_gym.support.jit import compiled, inlined
from bookahead_gym.support.types import Array

_BOOKED_PER_SIZE = 4
_ENDING_WINDOWS = 3

f32: Any = np.float32
u64 = np.uint64


@compiled
def write_compact(city: City, out: Array) -> None:
    """Write the fields of `COMPACT`, and set the other regional fields to 0."""
    run, at = city.run, city.field_starts
    project_outflow(city, slot_elapsed(city), bins_in_sight(city)[0])
    take_stock(city)
    if run.phase == AT_EPOCH and city.interface.action_mode != REGIONS:  # which makes its own plan
        suggest(city)
    for position, value in enumerate(city.fixed_features[run.window_index]):
        out[u64(position)] = value
    for index in range(len(city.regions)):
        row = out[u64(index * city.interface.stride) :]
        _write_drivers(city, index, row)
        _write_look_ahead(city, index, row)
    _write_means(city, out, (at.surplus, at.final_outflow), (at.near_surplus, at.near_outflow))
    _write_means(city, out, (at.near_surplus, at.near_outflow), (at.far_surplus, at.far_outflow))
    out[at.city_surplus] = _city_mean(city, out, at.surplus)
    out[at.city_outflow] = _city_mean(city, out, at.final_outflow)
    windows_left = (city.rules.horizon - run.now) * city.rules.per_window
    out[at.ending] = max(1 - windows_left / _ENDING_WINDOWS, 0)


@inlined
def _write_drivers(city: City, index: int, row: Array) -> None:
    at, limit, cell = (
        city.field_starts,
        city.interface.limit,
        city.cells[city.run.window_index, index],
    )
    region, stock = city.regions[index], city.stocks[index]
    row[u64(at.active)] = capped(f32(region.active) * cell.per_size, limit)
    row[u64(at.idle)] = capped(f32(region.idle) * cell.per_span, limit)
    row[u64(at.cover)] = clipped(f32(region.idle - region.needed) * cell.per_span, limit)
    row[u64(at.queued)] = capped(f32(region.waiting + region.overdue) * cell.per_span, limit)
    row[u64(at.surplus)] = clipped(f32(stock.own_surplus) * cell.per_span, limit)
    row[u64(at.spread)] = capped(f32(stock.spread) * cell.per_span, limit)


@inlined
def _write_look_ahead(city: City, index: int, row: Array) -> None:
    """Write a region's book-ahead profile, and its outflow beyond the plan's worst moment."""
    run, at, bins, limit = city.run, city.field_starts, city.interface.bins, city.interface.limit
    cell, elapsed = city.cells[run.window_index, index], slot_elapsed(city)
    planned_for = city.projection[index, city.stocks[index].worst_bin].worst
    booked = known = first = 0
    for point, last in enumerate(((bins + 3) // 4, (bins + 1) // 2, bins)):
        for slot in range(run.slot + first, run.slot + last):
            counts = city.outlook[u64(slot), index]
            booked += counts.booked_starts - counts.booked_ends
            known += counts.booked_starts - counts.inbound - city.arriving[u64(slot), index]
        first = last
        row[u64(at.booked + point)] = capped(f32(booked * _BOOKED_PER_SIZE) * cell.per_size, limit)
        if point:
            expected = city.expected[run.slot, index, last - 1]
            further = known + expected.outflow + elapsed * expected.outflow_change - planned_for
            field = at.midway_outflow if point == 1 else at.final_outflow
            row[u64(field)] = clipped(f32(further) * cell.per_span, limit)


@compiled
def _write_means(city: City, out: Array, of: tuple[int, int], into: tuple[int, int]) -> None:
    """Write two features' means over each region and its neighbours, weighted by span."""
    cells, stride = city.cells[city.run.window_index], city.interface.stride
    for index, site in enumerate(city.sites):
        row, spans = index * stride, cells[index].span
        one, other = out[u64(row + of[0])] * spans, out[u64(row + of[1])] * spans
        for edge in range(site.first_out, site.last_out):
            neighbor = city.edges[u64(edge)].destination
            span = cells[u64(neighbor)].span
            one += out[u64(neighbor * stride + of[0])] * span
            other += out[u64(neighbor * stride + of[1])] * span
            spans += span
        out[u64(row + into[0])], out[u64(row + into[1])] = one / spans, other / spans


@compiled
def _city_mean(city: City, out: Array, feature: int) -> float:
    total = spans = 0.0
    for index, cell in enumerate(city.cells[city.run.window_index]):
        total += out[u64(index * city.interface.stride + feature)] * cell.span
        spans += cell.span
    return total / spans
