"""Turning an action into a plan. `simulator/state/action.py` declares its fields."""

import numpy as np

from bookahead_gym.envs._step.bounds import clipped
from bookahead_gym.envs._step.regions import REGIONS, read_region_prices, read_regions
from bookahead_gym.scenario._settings import ACTION_MODES
from bookahead_gym.simulator.conditions.booking_control import answer_offer
from bookahead_gym.simulator.conditions.fleet import may_resize
from bookahead_gym.simulator.dynamics.loop import answer_request, close_epoch
from bookahead_gym.simulator.dynamics.rebalancing import fit_moves, plan_flow
from bookahead_gym.simulator.state.action import PRICE_RANGE
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.interface import SCALED_LIMIT
from bookahead_gym.simulator.state.records import AT_EPOCH, AT_HORIZON, AT_OFFER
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
        accept = action[city.action_starts.admit] >= 0 if rules.stop_at_epochs else action[0] == 1
        if run.phase == AT_OFFER:
            answer_offer(city, run.offer, accept)
        else:
            answer_request(city, accept)


@compiled
def _apply_supply(city: City, action: Floats) -> None:
    """Turn an action into the epoch's moves and hires, its caps and its prices."""
    mode, at = city.interface.action_mode, city.action_starts
    if mode == FLOWS:
        _read_flows(city, action)
    elif mode == MOVES:
        _read_moves(city, action)
    elif mode == REGIONS:
        read_regions(city, action)
    elif mode == SHARES:
        _read_shares(city, action)
    else:  # OFFSET
        for index, region in enumerate(city.regions):
            region.wanted = max(region.target + _offset(city, index, action[at.offset + index]), 0)
    if mode == OFFSET or mode == SHARES:  # noqa: SIM109
        plan_flow(city)
    else:
        fit_moves(city)
    city.run.has_prices = False
    for region in city.regions:
        region.cap = region.target
    if mode == REGIONS:
        read_region_prices(city, action)
    else:
        _read_prices(city, action)
    if at.cap >= 0:
        _read_caps(city, action[at.cap :])
    close_epoch(city)


@inlined
def _read_prices(city: City, action: Floats) -> None:
    """Read the prices on offers and on requests, as far as the action has them."""
    regions, at = len(city.regions), city.action_starts
    for index in range(regions * (at.promise >= 0)):
        offers = city.booking_prices[index]
        offers.promise = _signed(action[at.promise + index]) * PRICE_RANGE
        offers.promise_time = _signed(action[at.promise_time + index]) * PRICE_RANGE
    for index in range(regions * (at.scarcity >= 0)):
        prices = city.admission_prices[index]
        prices.scarcity = _signed(action[at.scarcity + index]) * PRICE_RANGE
        prices.location = _signed(action[at.location + index]) * PRICE_RANGE
        prices.duration = _signed(action[at.duration + index]) * PRICE_RANGE
        city.run.has_prices |= bool(prices.scarcity or prices.location or prices.duration)


@inlined
def _read_caps(city: City, entries: Floats) -> None:
    mode = city.interface.action_mode
    for index, region in enumerate(city.regions):
        if mode == FLOWS:
            region.cap = _count(city, entries[index])
        else:
            base = region.wanted if mode in (OFFSET, SHARES) else region.target
            region.cap = max(base + _offset(city, index, entries[index]), 0)


@inlined
def _signed(value: float) -> float:
    return clipped(value, 1.0)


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
    shares = action[city.action_starts.share :]
    for index, region in enumerate(regions):
        pool += region.idle
        beyond_busy += region.target - region.active - region.moving
        span += city.cells[city.run.window_index, index].span
        weight += _clip(shares[index], 0.0, 1.0)
    if may_resize(city):
        pool = max(beyond_busy + int(np.rint(_signed(action[city.action_starts.growth]) * span)), 0)
    running, given = 0.0, 0
    for index, region in enumerate(regions):
        running += _clip(shares[index], 0.0, 1.0)
        due = int(np.rint(pool * (running / weight if weight else (index + 1) / len(regions))))
        region.wanted = region.active + region.moving + due - given
        given = due


@compiled
def _read_flows(city: City, action: Floats) -> None:
    """Read explicit numbers of drivers to move, to add and to remove."""
    moves, regions, at = city.moves, city.regions, city.action_starts
    for edge in range(len(moves)):
        moves[edge] = _count(city, action[at.moves + edge])
    for index, region in enumerate(regions):
        region.to_add = _count(city, action[at.added + index])
        region.to_remove = _count(city, action[at.removed + index])
        if not may_resize(city):
            city.run.cut += region.to_add + region.to_remove
            region.to_add = region.to_remove = 0


@compiled
def _read_moves(city: City, action: Floats) -> None:
    """Add the action to the suggested plan. The two ends of an edge push against each other."""
    at = city.action_starts
    for forth, edge in enumerate(city.edges):
        back = edge.by_destination  # every edge has a reverse, so this is it
        push, pull = _signed(action[at.push + forth]), _signed(action[at.push + back])
        stake = _stake(city, edge.origin) + _stake(city, edge.destination)
        change = int(np.rint((push * abs(push) - pull * abs(pull)) / 2 * stake))
        suggested = city.suggested_moves[forth] - city.suggested_moves[back]
        city.moves[forth] = max(suggested + change, 0)
    for index, region in enumerate(city.regions):
        change = 0
        if may_resize(city):
            change = region.suggested_change + _offset(city, index, action[at.hires + index])
        region.to_add, region.to_remove = max(change, 0), max(-change, 0)


@inlined
def _stake(city: City, region: int) -> float:
    """Return a region's idle drivers, up to the most that the flat observation can show."""
    span = city.cells[city.run.window_index, region].span
    return float(min(city.regions[region].idle, SCALED_LIMIT * span))
