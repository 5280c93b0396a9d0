"""Carrying out a rebalancing, under `compliance` and `travel_time`."""

from bookahead_gym._jit import compiled, inlined
from bookahead_gym._types import Record
from bookahead_gym.planning._flow import Network, set_supply, solve_flow
from bookahead_gym.simulator._events import ARRIVAL, schedule
from bookahead_gym.simulator._random import DRIVERS, bits, uniform
from bookahead_gym.simulator._rides import change_idle
from bookahead_gym.simulator._state import City


@inlined
def may_resize(city: City) -> bool:
    """Whether drivers can be added and removed at this epoch."""
    return bool(city.run.now == city.run.window_start) and not city.rules.fixed_fleet


@inlined
def driver_chance(city: City) -> float:
    """The next number of the stream that drivers' behaviour draws on."""
    city.run.driver_draws += 1
    return uniform(bits(city.run.key, DRIVERS), city.run.driver_draws)


@inlined
def change_fleet(city: City, region: Record, change: int) -> None:
    """Idle drivers join the city, or leave it."""
    change_idle(region, change, city.run.now)
    city.run.drivers += change
    city.run.driver_credit += change * city.run.now


@compiled
def plan_flow(city: City) -> None:
    """Plan the min-cost flow toward the regions' `wanted` supply."""
    for index, region in enumerate(city.regions):
        set_supply(city.sites[index], region.active + region.moving, region.idle, region.wanted)
    solve_flow(Network(city.edges, city.sites, city.nodes))
    for index, region in enumerate(city.regions):
        left = city.sites[index].spare if may_resize(city) else 0
        region.to_add, region.to_remove = max(-left, 0), max(left, 0)


@compiled
def carry_out(city: City) -> None:
    """Make the planned moves, then additions, then as many removals as there are idle drivers."""
    run = city.run
    for index, edge in enumerate(city.edges):
        if edge.moves:
            _move(city, edge, city.travel_times[index])
    for region in city.regions:
        removed = min(region.to_remove, region.idle + region.to_add)
        run.cut += region.to_remove - removed
        region.to_remove = removed
        region.added += region.to_add
        region.removed += removed
        change_fleet(city, region, region.to_add - removed)
    if len(city.history):
        _log(city)


@inlined
def _move(city: City, edge: Record, travel_time: int) -> None:
    now, origin, destination = (
        city.run.now,
        city.regions[edge.origin],
        city.regions[edge.destination],
    )
    if city.rules.compliance < 1:
        for _ in range(edge.moves):
            edge.moves -= driver_chance(city) >= city.rules.compliance
    origin.moves += edge.moves
    change_idle(origin, -edge.moves, now)
    change_idle(destination, edge.moves, now)
    if travel_time and edge.moves:
        # They are paid as idle on the way, so their credit stays.
        destination.idle -= edge.moves
        destination.moving += edge.moves
        schedule(city, now + travel_time, ARRIVAL, edge.destination, edge.moves)


@inlined
def arrive(region: Record, count: int) -> None:
    """Drivers who were on their way can now take rides."""
    region.moving -= count
    region.idle += count


@compiled
def _log(city: City) -> None:
    epoch = city.run.epoch_index
    for index, edge in enumerate(city.edges):
        city.move_history[epoch, index] = edge.moves
    for index, region in enumerate(city.regions):
        entry = city.history[epoch, index]
        entry.added, entry.removed = region.to_add, region.to_remove
        entry.logged_on = entry.logged_off = 0
