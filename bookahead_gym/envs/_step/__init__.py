"""The compiled step: read the action, run the loop, write the observation.

`actions.py` turns an action into a plan and prices, and the simulator's loop then runs to the next
decision. `observations.py` writes what the agent sees there. For that, `outflow.py` projects each
region's idle drivers from the tables of `forecast.py`, and `suggestion.py` makes the suggested plan
from the projection. `regions.py` and `compact.py` are the action and the observation that have a
few numbers for each region, as on the tasks. There the plan is made only as the action is read.
"""

import math

from bookahead_gym.envs._step.actions import apply_action
from bookahead_gym.envs._step.observations import observe
from bookahead_gym.simulator.bookkeeping.accounts import report_costs
from bookahead_gym.simulator.bookkeeping.dropoffs import PREFETCH
from bookahead_gym.simulator.building.layout import city_of
from bookahead_gym.simulator.dynamics.episode import start_episode
from bookahead_gym.simulator.dynamics.loop import advance
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import AT_HORIZON, FINISHED
from bookahead_gym.support.jit import compiled, entry, inlined, prefetch, prefetch_table
from bookahead_gym.support.types import Array, Floats

# What to do with a city. STEP resets one whose episode has ended.
STEP, RESET, OBSERVE, SKIP = range(4)

# The rows of the report. LOST counts unserved rides, and each part of the cost has a row.
REWARD, STEPPED, TERMINATED, CUT, LOST, FIRST_COST = range(6)

# The bits of the result.
SOME_ENDED, SOME_NOT_STARTED, BAD_ACTION = 1, 2, 4

_SLOTS_TO_FETCH, _REGIONS_TO_FETCH = 6, 4


@entry
def step_cities(
    handles: Array,
    commands: Array,
    actions: Floats,
    observations: Array,
    report: Floats,
    first: int,
    last: int,
) -> int:
    """Apply the commands of the cities from `first` to `last`, and return the result's bits.

    Each city writes its row of `observations` and its column of `report`. If any city's action is
    bad, even one of another thread, no city is stepped.
    """
    if not _acceptable(city_of(handles[first]), actions):
        return BAD_ACTION
    result = 0
    for index in range(first, last):
        city, command = city_of(handles[index]), commands[index]
        if command == SKIP:
            continue
        if index + 1 < last:
            _warm_up(city_of(handles[index + 1]))
        if index + 2 < last:  # where `_warm_up` looks first
            prefetch(city_of(handles[index + 2]).run)
        stepping = command == STEP and city.run.phase != FINISHED
        if stepping:
            if len(handles) > 1 and not city.rules.stop_at_requests:
                _fetch_epoch(city)
            apply_action(city, actions[index])
        elif command != OBSERVE and not start_episode(city):
            result |= SOME_NOT_STARTED
            continue
        if command != OBSERVE and not (stepping and city.run.phase == AT_HORIZON):
            advance(city)
        result |= _report(city, report[:, index], stepping)
        observe(city, observations[index])
    return result


@inlined
def _warm_up(city: City) -> None:
    """Fetch what the next city's step reads first. A large batch does not stay in the cache."""
    run = city.run
    prefetch(city.rides[run.next_ride :])
    prefetch(city.rides[run.next_ride + 3 :])
    prefetch(city.dropoffs[run.next_dropoff :])
    prefetch(city.dropoffs[run.next_dropoff + PREFETCH :])
    for ahead in range(_SLOTS_TO_FETCH):
        prefetch(city.outlook[run.slot + ahead :])
    for region in city.regions[:_REGIONS_TO_FETCH]:
        prefetch(region)


@compiled
def _fetch_epoch(city: City) -> None:
    """Fetch, in sweeps through memory, what the coming epoch reads in no order.

    The other cities' epochs have pushed it out of the cache. Among the rides, those of about the
    last window end in the epoch, and those of the next window may be revealed after it.
    """
    run, rules = city.run, city.rules
    per_second = run.ride_count / rules.horizon
    rides, reach = per_second * rules.epoch, int(per_second * rules.window)
    first, last = max(run.next_ride - reach, 0), run.next_ride + int(rides) + reach
    prefetch_table(city.rides[first:last], rides)
    prefetch_table(city.regions, rides)
    prefetch_table(city.cover_changes[: city.regions[-1].last_checkpoint], rides)
    for index in range(len(city.regions)):
        prefetch_table(city.checkpoint_bits[index], rides / len(city.regions))
    for slot in range(run.slot, min(run.slot + 2 * rules.bins_per_window, len(city.outlook))):
        prefetch_table(city.outlook[slot], rides / rules.bins_per_window)


@inlined
def _acceptable(city: City, actions: Floats) -> bool:
    """Say whether every action of the batch is free of NaN, and 0 or 1 where it is discrete."""
    discrete, wrong = not city.rules.stop_at_epochs, False
    for city_action in actions:
        for value in city_action:
            wrong |= math.isnan(value) | (discrete & (value != 0) & (value != 1))
    return not wrong


@inlined
def _report(city: City, column: Floats, stepped: bool) -> int:
    """Write a city's column of the report, and return SOME_ENDED if its episode has ended."""
    total = 0.0
    if stepped:
        total, column[LOST] = report_costs(city, column[FIRST_COST:])
    else:
        for row in range(LOST, len(column)):
            column[row] = 0
    ended = stepped and city.run.phase == AT_HORIZON
    column[REWARD] = 0.0 - total * city.interface.reward_factor
    column[CUT], column[STEPPED], column[TERMINATED] = city.run.cut * stepped, stepped, ended
    if not ended:
        return 0
    city.run.phase = FINISHED
    return SOME_ENDED
