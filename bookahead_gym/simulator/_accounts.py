"""Costs and metrics, from the city's counters."""

from bookahead_gym._jit import compiled, inlined
from bookahead_gym.simulator._state import City


@inlined
def totals(city: City) -> tuple[int, int, int, int, int]:
    """So far: blocked, missed, idle driver-seconds, moves, and drivers added or removed."""
    blocked = missed = idle = moves = fleet = 0
    for region in city.regions:
        blocked += region.blocked
        missed += region.missed
        idle += (region.idle + region.moving) * city.run.now - region.idle_credit
        moves += region.moves
        fleet += region.added + region.removed
    return blocked, missed, idle, moves, fleet


@inlined
def settle_costs(city: City) -> tuple[float, float, float, float, float]:
    """Dollars since the last call, in the order of `totals`."""
    run, rules = city.run, city.rules
    blocked, missed, idle, moves, fleet = totals(city)
    costs = (
        (blocked - run.paid_blocked) * rules.price_blocked,
        (missed - run.paid_missed) * rules.price_missed,
        (idle - run.paid_idle) * rules.price_idle,
        (moves - run.paid_moves) * rules.price_move,
        (fleet - run.paid_fleet) * rules.price_fleet,
    )
    run.paid_blocked, run.paid_missed, run.paid_idle = blocked, missed, idle
    run.paid_moves, run.paid_fleet = moves, fleet
    return costs


@compiled
def write_metrics(city: City) -> None:
    """Sum up an episode that has reached its horizon."""
    run, rules, metrics = city.run, city.rules, city.metrics
    blocked, missed, idle, moves, fleet = totals(city)
    on_duty = run.drivers * run.now - run.driver_credit
    metrics.requests, metrics.blocked = run.requests, blocked
    metrics.reservations, metrics.missed = run.reservations, missed
    metrics.blocking_rate = _share(blocked, run.requests)
    metrics.missed_rate = _share(missed, run.reservations)
    metrics.unserved_rate = _share(blocked + missed, run.requests + run.reservations)
    metrics.idle_drivers = idle / run.now
    metrics.active_drivers = (on_duty - idle) / run.now
    metrics.idle_per_region = metrics.idle_drivers / len(city.regions)
    metrics.utilization = _share(on_duty - idle, on_duty)
    metrics.mean_target = run.target_total / city.cells.size
    metrics.cancelled, metrics.served_by_neighbor = run.cancelled, run.served_by_neighbor
    metrics.moves = moves
    metrics.added = metrics.removed = metrics.logged_on = metrics.logged_off = 0
    for region in city.regions:
        metrics.added += region.added
        metrics.removed += region.removed
        metrics.logged_on += region.logged_on
        metrics.logged_off += region.logged_off
    metrics.cost = (
        blocked * rules.price_blocked
        + missed * rules.price_missed
        + idle * rules.price_idle
        + moves * rules.price_move
        + fleet * rules.price_fleet
    )


@inlined
def _share(part: int, whole: int) -> float:
    return part / whole if whole else 0.0
