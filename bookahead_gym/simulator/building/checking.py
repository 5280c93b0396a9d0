"""Checking a scenario and its settings together.

Compiled code checks no index, so all that a user passes has to be refused here if it is unsafe.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bookahead_gym._ids import Kind
from bookahead_gym.scenario import DemandModel, Scenario, Settings
from bookahead_gym.scenario._limits import MAX_HORIZON, MAX_RIDES, MAX_TABLE
from bookahead_gym.scenario._scenario import check_cells
from bookahead_gym.simulator.building.setup import Setup, time_bins
from bookahead_gym.simulator.building.varying import Vary, check_key, combinations, value_of
from bookahead_gym.simulator.conditions import CONDITIONS
from bookahead_gym.simulator.state.interface import USUAL_BINS

ScenarioSource = str | os.PathLike[str] | Scenario

_MAX_SLOTS = 60_000  # a ride's slot has 16 bits
_MAX_BINS = 120
_MOVES_IN_SIGHT = 4  # the look-ahead covers an epoch, and so many moves one after another


def checked_setups(
    kind: Kind,
    source: ScenarioSource,
    given: Mapping[str, Any],
    defaults: Mapping[str, Any],
    vary: Vary,
) -> list[Setup]:
    """Return a setup for each combination in `vary`, or raise a ValueError that says why not.

    Args:
        kind: the environment's kind of step.
        source: a scenario, or its name or folder.
        given: the user's settings, which win over the scenario's defaults.
        defaults: settings that apply where neither of those has a value.
        vary: the values that episodes draw, which win over all others. It may be empty.
    """
    scenario = _rebuilt(source) if isinstance(source, Scenario) else Scenario.load(source)
    usual = {"admission": "caps"} if kind.at_requests else {}
    shared = scenario.settings(given, {**usual, **defaults})
    every = [_checked(scenario, one) for one in combinations(shared, vary)]
    if len({(one.lookahead, one.bins) for one in every}) > 1:
        raise ValueError(
            "these values of travel_time would change the observation's look-ahead, which all "
            "episodes of an environment share; set lookahead to a number of seconds"
        )
    return [Setup(kind, scenario, one, vary) for one in every]


def _checked(scenario: Scenario, settings: Settings) -> Settings:
    """Return the settings with their open defaults filled in, if the simulator can run them."""
    settings = _without_auto(settings)
    if settings.observation_mode in ("graph", "compact"):
        settings = replace(settings, observe_cover=True)
    _check_size(settings, scenario)
    _check_demand(settings, scenario)
    for condition in CONDITIONS:
        if condition.is_set(settings):
            condition.check(settings, scenario)
    for key in settings.observe_settings or ():
        check_key(key, "observe_settings")
        if key != "book_ahead" and not isinstance(value_of(settings, key), int | float):
            raise ValueError(f"observe_settings can show {key} only where that is one number")
    return settings


def _rebuilt(scenario: Scenario) -> Scenario:
    """Run every constructor's checks again, since the arrays of a copy can be edited."""
    models: dict[str, Any] = {
        role: DemandModel(**vars(model))
        for role in ("demand", "forecast")
        if isinstance(model := getattr(scenario, role), DemandModel)
    }
    return scenario.replace(bookings=scenario.bookings and replace(scenario.bookings), **models)


def _without_auto(settings: Settings) -> Settings:
    """Replace "auto" by a look-ahead of whole windows, with the usual number of bins in it."""
    window = settings.window
    if str(settings.lookahead) == "auto":
        travel = np.median(settings.travel_time or 0)
        needed = (settings.epoch + _MOVES_IN_SIGHT * travel) / window
        windows = next((count for count in (1, 2, 3, 4) if count >= needed), 6)
        settings = replace(settings, lookahead=window * min(windows, MAX_HORIZON // window))
    if str(settings.bins) == "auto":
        windows = math.ceil((settings.lookahead or window) / window)
        settings = replace(settings, bins=max(USUAL_BINS // windows, 1))
    return settings


def _check_size(settings: Settings, scenario: Scenario) -> None:
    regions, horizon = len(scenario.graph), scenario.horizon
    check_cells(regions, horizon, settings.window)
    _, bins, slots = time_bins(settings, horizon)
    if bins > _MAX_BINS:
        raise ValueError(f"lookahead and bins give {bins} bins; the most is {_MAX_BINS}")
    if slots > _MAX_SLOTS or 4 * slots * regions * bins > MAX_TABLE:
        raise ValueError("window, bins and lookahead make the observation's tables too large")
    logged = horizon // settings.epoch * (2 * len(scenario.graph.edges) + regions)
    if settings.event_log and logged > MAX_TABLE:
        raise ValueError("event_log would be too large with an epoch so short")
    rides = max([scenario.demand.expected_rides(horizon), *map(len, scenario.days)])
    rides *= settings.demand_scale * (1 + settings.surge_chance * (settings.surge_factor - 1))
    if scenario.forecast is not None:
        rides = max(rides, scenario.forecast.expected_rides(horizon) * settings.demand_scale)
    if rides > MAX_RIDES:
        raise ValueError(
            f"demand_scale and surges give {rides:,.0f} rides in an episode; "
            f"the most is {MAX_RIDES:,}"
        )


def _check_demand(settings: Settings, scenario: Scenario) -> None:
    if settings.demand == "replay" and not scenario.days:
        raise ValueError(
            f"demand='replay' needs recorded days, and the scenario {scenario.name!r} has none; "
            "`bookahead import` makes a scenario that has"
        )
    for name in ("day", "split"):
        if settings.demand != "replay" and getattr(settings, name) is not None:
            raise ValueError(f"{name} chooses among recorded days, so it needs demand='replay'")
