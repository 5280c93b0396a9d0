"""Drivers who log on and off by themselves (`driver_turnover`).

Each happens at the rate times the number of drivers in the city. The driver who logs off is any
of the idle ones, and one who logs on appears where rides are expected. In a fixed fleet, the two
come in pairs.
"""

import math
from typing import Annotated

import numpy as np

from bookahead_gym._fields import Metric
from bookahead_gym.simulator.bookkeeping.accounts import change_fleet
from bookahead_gym.simulator.bookkeeping.events import Due, schedule
from bookahead_gym.simulator.building.setup import Setup
from bookahead_gym.simulator.conditions._condition import Condition, Event
from bookahead_gym.simulator.conditions._queues import note_freed
from bookahead_gym.simulator.dynamics.random import driver_chance
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import AT_EPOCH, History, Rules, Run
from bookahead_gym.simulator.state.schema import TABLE, array, constant
from bookahead_gym.support.jit import compiled
from bookahead_gym.support.types import Array, Floats

TURNOVER = 4  # an event


def _home_shares(setup: Setup) -> Floats:
    running = np.cumsum(setup.home_weights)
    return np.asarray(running / running[-1])


class _Rules(Rules):
    turnover_rate: float = constant(lambda setup: setup.settings.driver_turnover / 3600)
    """The rate per driver-second at which drivers log off, and at which others log on."""


class _Run(Run):
    turnover_at: float
    """The exact time at which the next driver logs on or off."""
    logged_on: int
    """The drivers who have logged on by themselves."""
    logged_off: int
    """The drivers who have logged off by themselves."""


class _History(History):
    logged_on: int
    """The drivers who logged on by themselves."""
    logged_off: int
    """The drivers who logged off by themselves."""


class _City(City):
    homes: Annotated[Array, float] = array(TABLE, "regions", fill=_home_shares)
    """The cumulative distribution of the region in which a driver logs on."""


@compiled
def schedule_turnover(city: City, since: float) -> None:
    """Draw the next event, unless an epoch comes first, which draws anew at the new rate."""
    run = city.run
    if run.drivers:
        rate = city.rules.turnover_rate * run.drivers * (1 if city.rules.fixed_fleet else 2)
        run.turnover_at = since - math.log(driver_chance(city)) / rate
        if run.turnover_at < run.next_epoch:
            schedule(city, int(run.turnover_at) + 1, TURNOVER, 0, 1)


@compiled
def _turn_over(city: City, event: Due) -> None:
    """Let a driver log on or off, and draw the next event."""
    if city.rules.fixed_fleet:
        if _log_off(city):
            _log_on(city)
    elif driver_chance(city) < 0.5:
        _log_off(city)
    else:
        _log_on(city)
    schedule_turnover(city, city.run.turnover_at)


@compiled
def _log_off(city: City) -> bool:
    """Remove one of the city's idle drivers at random, and say whether there was one."""
    idle = 0
    for region in city.regions:
        idle += region.idle
    driver = int(driver_chance(city) * idle)
    for index, region in enumerate(city.regions):
        driver -= region.idle
        if driver < 0:
            change_fleet(city, region, -1)
            city.run.logged_off += 1
            if city.rules.event_log:
                city.history[city.run.epoch_index, index].logged_off += 1
            return True
    return False


@compiled
def _log_on(city: City) -> None:
    """Add a driver in a region that is drawn in proportion to its forecast rides."""
    chance, index = driver_chance(city), 0
    while city.homes[index] <= chance:
        index += 1
    change_fleet(city, city.regions[index], 1)
    city.run.logged_on += 1
    note_freed(city, index)
    if city.rules.event_log:
        city.history[city.run.epoch_index, index].logged_on += 1


@compiled
def _redraw(city: City) -> None:
    """In a fork, draw the next event anew. At an epoch, carrying out the plan will do that."""
    if city.run.phase != AT_EPOCH:
        schedule_turnover(city, float(city.run.now))


CONDITION = Condition(
    name="turnover",
    settings=("driver_turnover",),
    state=(_Rules, _Run, _History, _City),
    metrics=(
        Metric("logged_on", "drivers", "The drivers who logged on by themselves.", "zero"),
        Metric("logged_off", "drivers", "The drivers who logged off by themselves.", "zero"),
    ),
    events={TURNOVER: Event(_turn_over, most=lambda setup, rides: 1)},
    redraw=_redraw,
    caveat="it ignores driver_turnover, which brings drivers for free",
)
