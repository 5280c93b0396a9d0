"""Turning an action into a plan. `docs/actions.md` gives the layouts."""

import numpy as np

from bookahead_gym.envs._step.regions import REGIONS, read_region_prices, read_regions
from bookahead_gym.scenario._settings import ACTION_MODES
from bookahead_gym.simulator.conditions.booking_control import answer_offer
from bookahead_gym.simulator.conditions.fleet import may_resize
from bookahead_gym.simulator.dynamics.loop import answer_request, close_epoch
from bookahead_gym.simulator.dynamics.rebalancing import fit_moves, plan_flow
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.interface import PRICE_RANGE, SCALED_LIMIT
from bookahead_gym.simulator.state.records import AT_EPOCH, AT_HORIZON, AT_OFFER, CAPS, PRICED
from bookahead_gym.support.jit import compiled, inlined
from bookahead_gym.support.types import Floats

OFFSET, SHARES, FLOWS, MOVES = map(ACTION_MODES.index, ("offset", "shares", "flows", "moves"))


@inlined
def apply_action(city: City, action: Floats) -> None:
    """Apply an action to the epoch, request or offer at which the loop has stopped."""
    rules, run = city.rules, city.run
    run.cut = 0
    if run.phase == AT_EPOCH:
        _apply_supply(city, action)
    elif run.phase != AT_HORIZON:
        accept = action[0] >= 0 if rules.stop_at_epochs else action[0] == 1
        if run.phase == AT_OFFER:
            answer_offer(city, run.offer, accept)
        else:
            answer_request(city, accept)


@compiled
def _apply_supply(city: City, action: Floats) -> None:
    mode = city.interface.action_mode
    supply = action[1 if city.rules.stop_at_requests else 0 :]
    if mode == FLOWS:
        _read_flows(city, supply)
    elif mode == MOVES:
        _read_moves(city, supply)
    elif mode == REGIONS:
        read_regions(city, supply)
    elif mode == SHARES:
        _read_shares(city, supply)
    else:
        for index, region in enumerate(city.regions):
            region.wanted = max(region.target + _offset(city, index, supply[index]), 0)
    if mode == OFFSET or mode == SHARES:  # noqa: SIM109
        plan_flow(city)
    else:
        fit_moves(city)
    city.run.has_prices = False
    for region in city.regions:
        region.cap = region.target
    if not city.rules.stop_at_requests:
        if mode == REGIONS:
            read_region_prices(city, action)
        else:
            _read_prices(city, action)
        if city.rules.admission == CAPS:
            _read_caps(city, action)
    close_epoch(city)


@inlined
def _read_prices(city: City, action: Floats) -> None:
    """Read the last entries of a `Rebalance` action: prices for requests, then for offers."""
    regions = len(city.regions)
    if city.rules.booking_control:
        action, entries = action[: len(action) - 2 * regions], action[len(action) - 2 * regions :]
        for index, offers in enumerate(city.booking_prices):
            offers.promise = _signed(entries[index]) * PRICE_RANGE
            offers.promise_time = _signed(entries[regions + index]) * PRICE_RANGE
    for index in range(regions * (city.rules.admission == PRICED)):
        prices, at = city.admission_prices[index], len(action) - 3 * regions + index
        prices.scarcity = _signed(action[at]) * PRICE_RANGE
        prices.location = _signed(action[at + regions]) * PRICE_RANGE
        prices.duration = _signed(action[at + 2 * regions]) * PRICE_RANGE
        city.run.has_prices |= bool(prices.scarcity or prices.location or prices.duration)


@inlined
def _read_caps(city: City, action: Floats) -> None:
    """Read the caps of a `Rebalance` action, which only the prices for offers follow."""
    mode = city.interface.action_mode
    offer_rows = city.rules.booking_control * (1 if mode == REGIONS else 2)
    entries = action[len(action) - (1 + offer_rows) * len(city.regions) :]
    for index, region in enumerate(city.regions):
        if mode == FLOWS:
            region.cap = _count(city, entries[index])
        else:
            base = region.wanted if mode in (OFFSET, SHARES) else region.target
            region.cap = max(base + _offset(city, index, entries[index]), 0)


@inlined
def _signed(value: float) -> float:
    return _clip(value, -1.0, 1.0)


@inlined
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inlined
def _offset(city: City, region: int, value: float) -> int:
    """Return the drivers that an entry from -1 to 1 stands for, in the region's spans."""
    return int(np.rint(_signed(value) * city.cells[city.run.window_index, region].span))


@inlined
def _count(city: City, value: float) -> int:
    return int(np.rint(_clip(value, 0.0, city.interface.largest_count)))


@compiled
def _read_shares(city: City, action: Floats) -> None:
    """Split the idle drivers by rounding the running total, so that none is lost."""
    regions, pool, beyond_busy, span, weight = city.regions, 0, 0, 0.0, 0.0
    for index, region in enumerate(regions):
        pool += region.idle
        beyond_busy += region.target - region.active - region.moving
        span += city.cells[city.run.window_index, index].span
        weight += _clip(action[index], 0.0, 1.0)
    if may_resize(city):
        pool = max(beyond_busy + int(np.rint(_clip(action[len(regions)], -1.0, 1.0) * span)), 0)
    running, given = 0.0, 0
    for index, region in enumerate(regions):
        running += _clip(action[index], 0.0, 1.0)
        due = int(np.rint(pool * (running / weight if weight else (index + 1) / len(regions))))
        region.wanted = region.active + region.moving + due - given
        given = due


@compiled
def _read_flows(city: City, action: Floats) -> None:
    """Read explicit numbers of drivers to move, to add and to remove."""
    moves, regions = city.moves, city.regions
    for edge in range(len(moves)):
        moves[edge] = _count(city, action[edge])
    for index, region in enumerate(regions):
        region.to_add = _count(city, action[len(moves) + index])
        region.to_remove = _count(city, action[len(moves) + len(regions) + index])
        if not may_resize(city):
            city.run.cut += region.to_add + region.to_remove
            region.to_add = region.to_remove = 0


@compiled
def _read_moves(city: City, action: Floats) -> None:
    """Add the action to the suggested plan. The two ends of an edge push against each other."""
    for forth, edge in enumerate(city.edges):
        back = edge.by_destination  # every edge has a reverse, so this is it
        push, pull = _signed(action[forth]), _signed(action[back])
        stake = _stake(city, edge.origin) + _stake(city, edge.destination)
        change = int(np.rint((push * abs(push) - pull * abs(pull)) / 2 * stake))
        suggested = city.suggested_moves[forth] - city.suggested_moves[back]
        city.moves[forth] = max(suggested + change, 0)
    for index, region in enumerate(city.regions):
        change = 0
        if may_resize(city):
            change = region.suggested_change + _offset(city, index, action[len(city.moves) + index])
        region.to_add, region.to_remove = max(change, 0), max(-change, 0)


@inlined
def _stake(city: City, region: int) -> float:
    """Return a region's idle drivers, up to the most that the flat observation can show."""
    span = city.cells[city.run.window_index, region].span
    return float(min(city.regions[region].idle, SCALED_LIMIT * span))
