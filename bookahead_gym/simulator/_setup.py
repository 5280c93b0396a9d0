"""A scenario and its settings, checked together, and what follows from them."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bookahead_gym import _checks
from bookahead_gym._types import Floats, Ints
from bookahead_gym.planning._rebalancing import directed_edges
from bookahead_gym.planning._tabulated import GRID, grid_times
from bookahead_gym.scenario import Forecast, Scenario, Settings, Trips
from bookahead_gym.scenario._forecast import forecast_from_days, forecast_from_model
from bookahead_gym.scenario._limits import MAX_DRIVERS, MAX_RIDES, MAX_TABLE
from bookahead_gym.scenario._scenario import check_cells
from bookahead_gym.scenario._settings import merge_settings

_DEFAULT_BOOK_AHEAD = 0.3
_MAX_SLOTS = 60_000  # a ride's slot has 16 bits
_MAX_BINS = 120
_LEAD_POINTS = 512


class Setup:
    """Everything about an environment that is the same in every episode."""

    def __init__(
        self, scenario: str | os.PathLike[str] | Scenario, given: Mapping[str, Any]
    ) -> None:
        self.scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        settings = merge_settings(self.scenario.defaults, given)
        self.regions, self.horizon = len(self.scenario.graph), self.scenario.horizon
        self.replay = settings.demand == "replay"
        train = set(self.scenario.train_days)
        self._training = [day for day in self.scenario.days if day.name in train]
        flagged = any(day.reserved is not None for day in self.scenario.days)
        if settings.book_ahead is None and not flagged:
            settings = replace(settings, book_ahead=_DEFAULT_BOOK_AHEAD)
        self.settings = settings

        self.bins_per_window = min(settings.bins, settings.window)
        lookahead = settings.lookahead or settings.window
        self.bins = -(-lookahead * self.bins_per_window // settings.window)
        self.slots = -(-self.horizon * self.bins_per_window // settings.window)
        self.edges = directed_edges(self.scenario.graph)  # (directed edges, 2)
        self._check_size()
        _check_demand(settings, self.scenario)

        self.days = self._replayed_days()
        self.book_ahead = self._reserved_share()
        self.recorded_leads = self._uses_recorded_leads()
        self.leads = self._lead_sample()  # None: known from the window's start
        self.travel_times = self._travel_times()  # (directed edges,)
        self.forecast = self._forecast()
        self.rides = self.forecast.rates * np.diff(self.forecast.edges)[:, None]  # by window
        self.spans = 2 * np.sqrt(np.maximum(self.rides, 1))
        self.starting_drivers = self._starting_drivers()
        self.reward_scale = max(float(self.rides.sum()) * 600 / self.horizon, 1.0)

    def unknown_share(self, ahead: Floats, later_window: Any = False) -> Floats:
        """The share of the rides starting `ahead` seconds from now that are not known yet."""
        return unknown_share(
            ahead, later_window, self.book_ahead, self.settings.cancellation, self.leads
        )

    def unknown_rates(self, window: int) -> Floats:
        """Rides a second that are not known as a window opens, (regions, equal pieces of it)."""
        times = grid_times(float(np.diff(self.forecast.edges[window : window + 2])[0]))
        shares = self.unknown_share(times)
        pieces = GRID if np.ptp(shares) else 1
        return np.outer(self.forecast.rates[window], shares[:pieces])

    def day_index(self, day: object) -> int:
        """The position among the replayed days of one given by name or position."""
        if not self.replay:
            raise ValueError("day needs demand='replay'")
        return _find_day(day, self.days)

    def _check_size(self) -> None:
        settings = self.settings
        check_cells(self.regions, self.horizon, settings.window)
        if self.bins > _MAX_BINS:
            raise ValueError(f"lookahead and bins give {self.bins} bins; the most is {_MAX_BINS}")
        if self.slots > _MAX_SLOTS or 4 * self.slots * self.regions * self.bins > MAX_TABLE:
            raise ValueError("window, bins and lookahead make the observation's tables too large")
        epochs = self.horizon // settings.epoch
        if settings.event_log and epochs * (len(self.edges) + self.regions) > MAX_TABLE:
            raise ValueError("event_log would be too large with an epoch so short")
        rides = max(
            [self.scenario.demand.expected_rides(self.horizon), *map(len, self.scenario.days)]
        )
        rides *= settings.demand_scale * (1 + settings.surge_chance * (settings.surge_factor - 1))
        if rides > MAX_RIDES:
            raise ValueError(
                f"demand_scale and surges give {rides:,.0f} rides in an episode; "
                f"the most is {MAX_RIDES:,}"
            )

    def _replayed_days(self) -> list[Trips]:
        scenario, settings = self.scenario, self.settings
        if not self.replay:
            return []
        split = settings.split or ("test" if scenario.test_days and settings.day is None else "all")
        tested = set(scenario.test_days)
        days = [
            day
            for day in scenario.days
            if split in ("all", "test" if day.name in tested else "train")
        ]
        if not days:
            raise ValueError(f"split={split!r}, but the scenario has no such day")
        return days if settings.day is None else [days[_find_day(settings.day, days)]]

    def _reserved_share(self) -> float:
        if self.settings.book_ahead is not None:
            return self.settings.book_ahead
        reserved = sum(
            int(day.reserved.sum()) for day in self._training if day.reserved is not None
        )
        return reserved / max(sum(map(len, self._training)), 1)

    def _uses_recorded_leads(self) -> bool:
        settings = self.settings
        if settings.booking_lead not in (None, "booked_at"):
            return False
        recorded = bool(self.days) and self.days[0].booked_at is not None
        usable = callable(settings.demand) or (recorded and settings.book_ahead is None)
        if settings.booking_lead == "booked_at" and not usable:
            raise ValueError(
                "booking_lead='booked_at' needs demand='replay' of trips that have booked_at, "
                "and book_ahead left unset"
            )
        return usable

    def _lead_sample(self) -> Floats | None:
        lead, levels = self.settings.booking_lead, (np.arange(_LEAD_POINTS) + 0.5) / _LEAD_POINTS
        if isinstance(lead, int | tuple):
            return np.asarray(np.quantile(np.ravel(lead), levels), np.float64)
        leads = [
            (day.start - day.booked_at)[day.reserved]
            for day in self._training
            if self.recorded_leads and day.booked_at is not None
        ]
        if not sum(map(len, leads)):
            return None
        return np.asarray(np.quantile(np.concatenate(leads), levels), np.float64)

    def _travel_times(self) -> Ints:
        times, graph = self.settings.travel_time, self.scenario.graph
        if isinstance(times, int):
            return np.full(len(self.edges), times, np.int64)
        if len(times) != len(graph.edges):
            raise ValueError(
                f"travel_time has {len(times)} entries, but the graph has {len(graph.edges)} edges"
            )
        by_edge = dict(zip(graph.edges, times, strict=True))
        return np.array([by_edge[min(pair), max(pair)] for pair in self.edges.tolist()], np.int64)

    def _forecast(self) -> Forecast:
        scenario = self.scenario
        timing = (self.horizon, self.settings.window, self.settings.demand_scale)
        if self.replay and scenario.forecast is None and self._training:
            return forecast_from_days(self._training, scenario.demand, *timing)
        return forecast_from_model(scenario.forecast or scenario.demand, *timing)

    def _starting_drivers(self) -> Ints:
        fleet = self.settings.fleet
        if isinstance(fleet, int):
            weights = next(w for w in (self.rides[0], self.home_weights) if w.any())
            running = np.rint(np.cumsum(weights) / weights.sum() * fleet)
            return np.asarray(np.diff(running, prepend=0), np.int64)
        if fleet is None:
            return np.zeros(self.regions, np.int64)
        if len(fleet) != self.regions:
            raise ValueError(f"fleet has {len(fleet)} entries for {self.regions} regions")
        _checks.whole("the sum of fleet", sum(fleet), 0, MAX_DRIVERS)
        return np.array(fleet, np.int64)

    @property
    def home_weights(self) -> Floats:
        """Each region's expected rides in the episode, or equal weights if there are none."""
        return self.rides.sum(axis=0) if self.rides.any() else np.ones(self.regions)


def unknown_share(
    ahead: Floats, later_window: Any, book_ahead: float, cancellation: float, leads: Floats | None
) -> Floats:
    """Requests, and reservations that will be booked later and kept, as a share of all rides."""
    if leads is None:
        hidden = np.broadcast_to(later_window, np.broadcast(ahead, later_window).shape)
    else:
        hidden = np.searchsorted(leads, ahead) / len(leads)
    return np.asarray(1 - book_ahead + book_ahead * (1 - cancellation) * hidden, np.float64)


def _check_demand(settings: Settings, scenario: Scenario) -> None:
    if settings.demand == "replay" and not scenario.days:
        raise ValueError(
            f"demand='replay' needs recorded days, and the scenario {scenario.name!r} has none; "
            "`bookahead import` makes a scenario that has"
        )
    for name in ("day", "split"):
        if settings.demand != "replay" and getattr(settings, name) is not None:
            raise ValueError(f"{name} chooses among recorded days, so it needs demand='replay'")
    for name in ("forecast_error", "surge_chance"):
        if settings.demand != "sample" and getattr(settings, name):
            raise ValueError(
                f"{name} changes the rates of sampled demand, so it needs demand='sample'"
            )


def _find_day(day: object, days: list[Trips]) -> int:
    names = [recorded.name for recorded in days]
    if not isinstance(day, str) and str(day) not in names:
        return _checks.whole("day", day, 0, len(days) - 1)
    if str(day) not in names:
        raise ValueError(f"day {day!r} is not among those replayed, {names[0]} to {names[-1]}")
    return names.index(str(day))
