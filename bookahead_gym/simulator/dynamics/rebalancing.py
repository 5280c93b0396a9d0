"""Planning an epoch's moves, additions and removals, and carrying them out.

Under the guard, no plan takes a region's cover below 0, and hiring brings it up to 0.
"""

import numpy as np

from bookahead_gym.planning._flow import Network, set_supply, solve_flow
from bookahead_gym.simulator.bookkeeping.accounts import change_fleet, change_idle
from bookahead_gym.simulator.bookkeeping.cover import cover_of
from bookahead_gym.simulator.conditions.compliance import followers
from bookahead_gym.simulator.conditions.fleet import may_resize
from bookahead_gym.simulator.conditions.travel_time import set_off
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import CAPS
from bookahead_gym.support.jit import compiled, inlined


@inlined
def free_drivers(city: City, region: int) -> int:
    """Return how many of a region's drivers a plan may send away."""
    if city.rules.admission == CAPS:
        return int(city.regions[region].idle)
    return max(cover_of(city, region), 0)


@compiled
def fit_moves(city: City) -> None:
    """Cut each region's moves back, in proportion, to the drivers that it may send."""
    moves = city.moves
    for index, site in enumerate(city.sites):
        asked = running = given = 0
        for edge in range(site.first_out, site.last_out):
            asked += moves[edge]
        free = free_drivers(city, index) if asked else 0
        if asked > free:
            city.run.cut += asked - free
            for edge in range(site.first_out, site.last_out):
                running += moves[edge]
                moves[edge] = int(np.rint(running / asked * free)) - given
                given += moves[edge]


@compiled
def plan_flow(city: City) -> None:
    """Plan the paper's min-cost flow toward the regions' `wanted` supply."""
    for index, region in enumerate(city.regions):
        busy, free = region.active + region.moving, free_drivers(city, index)
        wanted = region.wanted
        if city.rules.admission != CAPS:
            wanted = max(wanted, busy + region.needed)
        set_supply(city.sites[index], busy + region.idle - free, free, wanted)
    solve_flow(Network(city.edges, city.sites, city.nodes))
    for index, edge in enumerate(city.edges):
        city.moves[index] = edge.moves
    for index, region in enumerate(city.regions):
        left = city.sites[index].spare if may_resize(city) else 0
        region.to_add, region.to_remove = max(-left, 0), max(left, 0)


@compiled
def carry_out(city: City) -> None:
    """Make the planned moves, then additions, then as many removals as there are free drivers."""
    run = city.run
    for edge in range(len(city.moves)):
        if city.moves[edge]:
            _move(city, edge)
    for index, region in enumerate(city.regions):
        free = region.idle
        if city.rules.admission != CAPS and may_resize(city):
            free = cover_of(city, index)
            region.to_add = max(region.to_add, -free)
        removed = min(region.to_remove, free + region.to_add)
        run.cut += region.to_remove - removed
        region.to_remove = removed
        region.added += region.to_add
        region.removed += removed
        change_fleet(city, region, region.to_add - removed)
    if city.rules.event_log:
        _log(city)


@inlined
def _move(city: City, index: int) -> None:
    """Send the planned drivers along an edge, less those who ignore the move."""
    if city.rules.ignored_moves:
        city.moves[index] = followers(city, city.moves[index])
    now, edge, count = city.run.now, city.edges[index], city.moves[index]
    city.regions[edge.origin].moves += count
    change_idle(city.regions[edge.origin], -count, now)
    change_idle(city.regions[edge.destination], count, now)
    if count and city.travel_times[index]:
        set_off(city, edge.destination, count, now + city.travel_times[index])


@compiled
def _log(city: City) -> None:
    """Keep the epoch's moves, additions and removals for the event log."""
    epoch = city.run.epoch_index
    for edge in range(len(city.moves)):
        city.move_history[epoch, edge] = city.moves[edge]
    for index, region in enumerate(city.regions):
        entry = city.history[epoch, index]
        entry.added, entry.removed = region.to_add, region.to_remove
