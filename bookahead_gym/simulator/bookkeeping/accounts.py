"""The city's accounts: the drivers on its payroll, and what it has spent.

The cost has a part for each field of `Costs` but `per_minute`, in that order. Each part is a number
of units, such as blocked requests or idle driver-seconds, times the dollars of one unit. The parts
for lost rides also have those rides' minutes in them, at `per_minute`.

A ride is charged by its *quoted* length, which is the platform's estimate before any wait. The true
length of a ride that never took place is not known, so no reward may depend on it.
"""

from typing import Any

import numpy as np

from bookahead_gym.scenario import Costs
from bookahead_gym.scenario._settings import declared
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import BLOCKED, LATE_FATES, MISSED, Region, Ride
from bookahead_gym.support.jit import compiled, inlined
from bookahead_gym.support.types import Floats

COST_PARTS = tuple(name for name in declared(Costs) if name != "per_minute")
_PART_COUNT = len(COST_PARTS)
BLOCKED_PART, MISSED_PART, IDLE_PART, MOVE_PART, FLEET_PART = range(5)
WAIT_PART, LATE_PART, DECLINED_PART = range(5, _PART_COUNT)
UNSERVED_PARTS = (BLOCKED_PART, MISSED_PART, DECLINED_PART)  # each unit is a ride not served
REGIONAL_COUNTS = ("unserved", "requests")  # which follow a region's dollars in a step's report
_BY_THE_MINUTE = (IDLE_PART, WAIT_PART, LATE_PART)


def unit_costs(costs: Costs) -> Floats:
    """Return the dollars for one unit of each part of the cost. Time is counted in seconds."""
    seconds = [60 if part in _BY_THE_MINUTE else 1 for part in range(_PART_COUNT)]
    return np.array([getattr(costs, part) for part in COST_PARTS], np.float64) / seconds


def seconds_spent(counts: Any, now: Any) -> tuple[Any, Any, Any]:
    """Return the seconds so far of idle or moving drivers, and of waiting riders of each kind."""
    idle = (counts.idle + counts.moving) * now - counts.idle_since
    wait = counts.waiting * now - counts.waiting_since
    return idle, wait, counts.overdue * now - counts.overdue_since


def cost_units(counts: Any, idle: Any, wait: Any, late: Any) -> tuple[Any, ...]:
    """Return the units of each part of the cost so far.

    `counts` has the fields of a `Region`: one region's, arrays of many, or their sums. The other
    arguments are its `seconds_spent`.
    """
    fleet = counts.added + counts.removed
    return counts.blocked, counts.missed, idle, counts.moves, fleet, wait, late, counts.declined


def lost_seconds(counts: Any) -> tuple[Any, ...]:
    """Return the quoted seconds of the lost rides in each part of the cost, like `cost_units`."""
    none = 0 * counts.blocked_seconds
    blocked, missed = counts.blocked_seconds, counts.missed_seconds
    return blocked, missed, none, none, none, none, none, counts.declined_seconds


_seconds_spent, _cost_units = inlined(seconds_spent), inlined(cost_units)
_lost_seconds = inlined(lost_seconds)


@inlined
def quoted_seconds(city: City, index: int) -> int:
    """Return the quoted length of a ride, even if a wait has since put off its end."""
    ride = city.rides[index]
    put_off = city.details[index].delay if ride.fate in LATE_FATES else 0
    return ride.estimate - ride.start - put_off


@inlined
def cost_of_losing(city: City, index: int, part: int) -> float:
    """Return the dollars that it costs to lose a ride, under one of UNSERVED_PARTS."""
    return float(city.unit_costs[part] + city.rules.per_second * quoted_seconds(city, index))


@inlined
def count_request(region: Region, ride: Ride) -> None:
    """Count a request as it is decided."""
    region.requests += 1
    region.due_seconds += ride.estimate - ride.start


@inlined
def count_loss(region: Region, ride: Ride) -> None:
    """Give a ride that has found no driver its fate, and count it."""
    if ride.reserved:
        ride.fate = MISSED
        region.missed += 1
        region.missed_seconds += ride.estimate - ride.start
    else:
        ride.fate = BLOCKED
        region.blocked += 1
        region.blocked_seconds += ride.estimate - ride.start


@inlined
def report_costs(city: City, dollars: Floats) -> tuple[float, int]:
    """Write the dollars of each part that were spent since the last call.

    Return their sum, and the number of rides that went unserved in that time. If `dollars` is
    longer than the parts, the rest of it is for `_report_by_region`.
    """
    total, lost, now = 0.0, 0, city.run.now
    for part in range(_PART_COUNT):  # a constant, so that the compiler unrolls the loop
        if part < WAIT_PART or city.rules.queues or city.rules.booking_control:  # or it stays 0
            due = -city.reported_units[part]
            for region in city.regions:
                due += _cost_units(region, *_seconds_spent(region, now))[part]
            city.reported_units[part] += due
            cost = due * city.unit_costs[part]
            if part in UNSERVED_PARTS and city.rules.per_second:
                seconds = -city.reported_seconds[part]
                for region in city.regions:
                    seconds += _lost_seconds(region)[part]
                city.reported_seconds[part] += seconds
                cost += seconds * city.rules.per_second
            dollars[part] = cost
            total += cost
            lost += due * (part in UNSERVED_PARTS)
    if len(dollars) > _PART_COUNT:
        _report_by_region(city, dollars[_PART_COUNT:])
    return total, lost


@compiled
def _report_by_region(city: City, out: Floats) -> None:
    """Write each region's dollars of each part since the last call, then its REGIONAL_COUNTS."""
    for index, region in enumerate(city.regions):
        units = _cost_units(region, *_seconds_spent(region, city.run.now))
        seconds, first, lost = (
            _lost_seconds(region),
            index * (_PART_COUNT + len(REGIONAL_COUNTS)),
            0,
        )
        for part in range(_PART_COUNT):
            reported = city.reported_by_region[index, part]
            due, due_seconds = units[part] - reported[0], seconds[part] - reported[1]
            reported[0], reported[1] = units[part], seconds[part]
            out[first + part] = due * city.unit_costs[part] + due_seconds * city.rules.per_second
            lost += due * (part in UNSERVED_PARTS)
        out[first + _PART_COUNT] = lost
        out[first + _PART_COUNT + 1] = region.requests - city.reported_requests[index]
        city.reported_requests[index] = region.requests


@inlined
def change_idle(region: Region, change: int, time: int) -> None:
    """Add idle drivers to a region at this time, or with a negative change take them away."""
    region.idle += change
    region.idle_since += change * time


@inlined
def change_fleet(city: City, region: Region, change: int) -> None:
    """Add idle drivers to the fleet in a region, or with a negative change remove them."""
    change_idle(region, change, city.run.now)
    city.run.drivers += change
    city.run.drivers_since += change * city.run.now
