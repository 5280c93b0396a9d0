"""What follows from a scenario and its settings, once `checking.py` has passed them."""

import copy
import math
import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from bookahead_gym._ids import Kind
from bookahead_gym.planning._rebalancing import directed_edges
from bookahead_gym.planning._tabulated import GRID, grid_times
from bookahead_gym.scenario import Counts, Forecast, Scenario, Settings, Stream, Trips
from bookahead_gym.scenario._bookings import lead_sample
from bookahead_gym.scenario._counts import weekday_of
from bookahead_gym.scenario._durations import mixed
from bookahead_gym.scenario._fitting import refit
from bookahead_gym.scenario._forecast import (
    by_weekday,
    days_differ,
    forecast_from_days,
    forecast_from_model,
    model_of_forecast,
)
from bookahead_gym.simulator.building.varying import TYPICAL, Vary, value_of
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats, Ints

_NO_WEEKDAYS = (
    "forecaster='weekday' falls back on the pooled forecast: a weekday needs at least two training "
    "days, named by their dates as YYYY-MM-DD"
)


class Setup:
    """Everything about an episode that is fixed before it starts.

    An environment has one setup, or one for each combination of the values in `vary`. Its forecast
    is pooled over the training days. `variants` gives the copies of it that episodes take, which
    may each have another forecast. They all keep its `pooled_rides`, so that the spaces and the
    reward's scale do not change with the day.

    Attributes:
        vary: the environment's argument, of which `settings` has one combination.
        observed_settings: the keys of the settings that the observation shows.
        bins_per_window, bins, slots: the time bins in a window, the look-ahead and the episode.
        keeps_cover: whether any setting needs the regions' cover, which the paper's do not.
        edges: the origin and the destination of each directed edge.
        travel_times: the seconds that a move along each directed edge takes.
        within_reach: rows of a region, a region within its reach, and the seconds between them.
        days: the recorded days that episodes replay, or none if demand is sampled.
        count_period: the seconds in a period if those days are counts, and otherwise 0.
        bookings: which rides are reservations, or None if the same share of all rides is.
        book_ahead: the share of all rides that are expected to be reservations.
        recorded_leads: whether the trips bring their own times of booking.
        leads: equally likely booking leads, or None if reservations are known a window at a time.
        weekday: the weekday that the forecast is for, from 0 for Monday, or None if it is pooled.
        demand: the model that rides are sampled from.
        belief: the model that the platform believes, if it is not the fit to the training days.
        forecast: what the platform believes about demand.
        streams: that forecast, in parts that each have one share of reservations.
        booked_shares: the share of the forecast rides that are reservations, (windows, regions).
        unknown_durations: equally likely lengths of the rides that are unknown as a window opens.
        rides: the rides that are forecast to start, (windows, regions).
        spans: the unit of drivers in actions, which is twice the root of `rides`.
        starting_drivers: each region's idle drivers at time 0.
        pooled_rides: the rides that the pooled forecast expects in an episode.
        usual_length: the mean seconds that a ride of the pooled forecast lasts.
        reward_scale: the dollars that make one unit of reward.
    """

    def __init__(self, kind: Kind, scenario: Scenario, settings: Settings, vary: Vary) -> None:
        self.kind, self.scenario, self.settings, self.vary = kind, scenario, settings, vary
        asked = settings.observe_settings
        self.observed_settings = tuple(vary) if asked is None else asked
        self.regions, self.horizon = len(scenario.graph), scenario.horizon
        self.bins_per_window, self.bins, self.slots = time_bins(settings, self.horizon)
        self.keeps_cover = bool(
            settings.observe_cover
            or settings.admission != "caps"
            or settings.action_mode in ("moves", "regions")
            or settings.booking_control
            or max(settings.max_wait, settings.reach, settings.grace)
        )
        self.edges = directed_edges(scenario.graph)
        self.travel_times = self._travel_times()
        self.within_reach = self._within_reach()

        self.replay = settings.demand == "replay"
        train = set(scenario.train_days)
        self._training = [day for day in scenario.days if day.name in train]
        self.days = self._replayed_days()
        self.count_period = next((day.period for day in self.days if isinstance(day, Counts)), 0)
        self.bookings = scenario.booking_model if settings.book_ahead is None else None
        self.book_ahead = (
            scenario.booked_share if settings.book_ahead is None else settings.book_ahead
        )
        wanted = settings.booking_lead in (None, "booked_at")
        self.recorded_leads = wanted and has_recorded_leads(settings, scenario)
        lead = own_leads(settings, scenario) if wanted else settings.booking_lead
        self.leads = None if lead is None or isinstance(lead, str) else lead_sample(lead)

        self.weekday: int | None = None
        self.demand, self.belief = scenario.demand, scenario.forecast
        self._make_forecast()
        self.pooled_rides = float(self.rides.sum())
        seconds = (self.rides * self.forecast.durations.mean(axis=2)).sum()
        self.usual_length = float(seconds / self.pooled_rides) if self.pooled_rides else 1.0
        self.reward_scale = max(self.pooled_rides * 600 / self.horizon, 1.0)
        # The events' calendar has about a page for each ride, and at most one for each second.
        self.page_shift = int(self.horizon / (2 * self.pooled_rides + 1)).bit_length()

    def variants(self) -> tuple[list["Setup"], Ints]:
        """Return the setups that episodes take, and for each day the position of its own.

        The days are those that an episode draws from. Sampled demand has none, so it counts as one
        day, unless the forecast is by weekday: it then takes the weekday of a training day.
        """
        if self.settings.forecaster == "pooled":
            return [self], np.zeros(len(self.days) or 1, np.int64)
        days = self._training if self.settings.demand == "sample" else self.days
        groups = by_weekday(self._training)
        if not groups:
            warnings.warn(_NO_WEEKDAYS, stacklevel=2)
        weekdays = [weekday_of(day.name) for day in days] or [None]
        weekdays = [one if one in groups else None for one in weekdays]
        distinct = list(dict.fromkeys(weekdays))
        setups = [self if one is None else self._for_weekday(one, groups[one]) for one in distinct]
        return setups, np.array([distinct.index(one) for one in weekdays], np.int64)

    def _for_weekday(self, weekday: int, days: list[Trips | Counts]) -> "Setup":
        """Return a copy whose demand and forecast are fitted to one weekday's training days."""
        other = copy.copy(self)
        other.weekday, other._training, other.belief = weekday, days, None
        other.demand = refit(self.demand, days, self.horizon)
        other.bookings = self.bookings and (self.scenario.bookings_on(days) or self.bookings)
        other._make_forecast()
        return other

    @property
    def replays_its_forecast(self) -> bool:
        """Whether the forecast was fitted to one day alone, which is the day that is replayed."""
        return self.belief is None and len(self.days) == 1 and self.days == self._training

    @cached_property
    def days_stray(self) -> bool:
        """Whether demand is known to stray from the forecast, or no training days can tell."""
        return (
            not self.replay or self.belief is not None or days_differ(self._training, self.demand)
        )

    def unknown_share(self, stream: Stream, ahead: Floats, later_window: Any = False) -> Floats:
        """Return the share of a stream's rides in `ahead` seconds from now that are not known yet.

        `later_window` says whether they start after the current window.
        """
        cancellation = self.settings.cancellation
        return unknown_share(ahead, later_window, stream.book_ahead, cancellation, self.leads)

    def unknown_rates(self, window: int) -> Floats:
        """Return the rate of the rides that are unknown as a window opens, (regions, pieces)."""
        first, *others = self._unknown_by_stream(window)
        return sum(others, first)

    def _unknown_by_stream(self, window: int) -> list[Floats]:
        times = grid_times(float(np.diff(self.forecast.edges[window : window + 2])[0]))
        rates = []
        for stream in self.streams:
            shares = self.unknown_share(stream, times)
            rates.append(
                np.outer(stream.forecast.rates[window], shares[: GRID if np.ptp(shares) else 1])
            )
        return rates

    def shown_settings(self) -> list[float]:
        """Return the observed field `settings`. Scaled, each is log2(1 + value / typical value)."""
        keys, costs = self.observed_settings, self.settings.shown_costs
        filled = replace(self.settings, book_ahead=self.book_ahead, costs=costs)
        if self.settings.observation_mode == "dict":
            return [value_of(filled, key) for key in keys]
        typical = TYPICAL | {"fleet": max(self.pooled_rides * self.usual_length / self.horizon, 1)}
        return [math.log2(1 + value_of(filled, key) / typical[key]) for key in keys]

    def day_index(self, day: object) -> int:
        """Return the position among the replayed days of a day's name or position."""
        if not self.replay:
            raise ValueError("day needs demand='replay'")
        return _find_day(day, self.days)

    def _replayed_days(self) -> list[Trips | Counts]:
        scenario, settings = self.scenario, self.settings
        if not self.replay:
            return []
        split = settings.split or ("train" if settings.day is None else "all")
        tested = set(scenario.test_days)
        splits = {day.name: "test" if day.name in tested else "train" for day in scenario.days}
        days = [day for day in scenario.days if split in ("all", splits[day.name])]
        if not days:
            raise ValueError(f"the scenario has no {split} day to replay; choose another split")
        return days if settings.day is None else [days[_find_day(settings.day, days)]]

    def _travel_times(self) -> Ints:
        times, graph = self.settings.travel_time, self.scenario.graph
        if isinstance(times, int):
            return np.full(len(self.edges), times, np.int64)
        by_edge = dict(zip(graph.edges, times, strict=True))
        return np.array([by_edge[min(pair), max(pair)] for pair in self.edges.tolist()], np.int64)

    def _within_reach(self) -> Ints:
        """Return rows of a region, another in its reach, and the seconds between, nearest first."""
        graph = nx.empty_graph(self.regions)
        if self.settings.reach:
            graph.add_weighted_edges_from(np.column_stack([self.edges, self.travel_times]).tolist())
        rows = [
            (one, other, seconds)
            for one, near in nx.all_pairs_dijkstra_path_length(graph, self.settings.reach)
            for other, seconds in near.items()
        ]
        rows.sort(key=lambda row: (row[0], row[1] != row[0], row[2], row[1]))
        return np.array(rows, np.int64)

    def _make_forecast(self) -> None:
        """Set the forecast, and all that follows from it and so can differ between episodes."""
        timing = (self.horizon, self.settings.window, self.settings.demand_scale)
        if self.replay and self.belief is None and self._training:
            self.forecast: Forecast = forecast_from_days(self._training, self.demand, *timing)
        else:
            self.forecast = forecast_from_model(self.belief or self.demand, *timing)
        self._split_forecast()
        self.rides = self.forecast.rates * np.diff(self.forecast.edges)[:, None]
        self.spans = 2 * np.sqrt(np.maximum(self.rides, 1))
        self.starting_drivers = self._starting_drivers()

    def _split_forecast(self) -> None:
        """Set the streams, and what follows from their mix in each window and region."""
        whole, timing = self.forecast, (self.settings.window, self.settings.demand_scale)
        self.streams = [Stream(whole, self.book_ahead)]
        self.booked_shares = np.full(whole.rates.shape, self.book_ahead)
        self.unknown_durations = whole.durations
        if self.bookings is None:
            return
        kinds = self.bookings.split(model_of_forecast(whole, *timing), self.horizon)
        requests, booked = (forecast_from_model(kind, self.horizon, *timing) for kind in kinds)
        self.streams = [Stream(requests, 0.0), Stream(booked, 1.0)]
        self.booked_shares = booked.rates / np.maximum(requests.rates + booked.rates, 1e-300)
        by_window = []
        for window, parts in enumerate(zip(requests.durations, booked.durations, strict=True)):
            weights = [rates.mean(axis=1) for rates in self._unknown_by_stream(window)]
            by_window.append(mixed(parts, weights, whole.durations.shape[2]))
        self.unknown_durations = np.array(by_window)

    def _starting_drivers(self) -> Ints:
        fleet = self.settings.fleet
        if isinstance(fleet, int):
            weights = next(w for w in (self.rides[0], self.home_weights) if w.any())
            running = np.rint(np.cumsum(weights) / weights.sum() * fleet)
            return np.asarray(np.diff(running, prepend=0), np.int64)
        if fleet is None:
            return np.zeros(self.regions, np.int64)
        return np.array(fleet, np.int64)

    @property
    def home_weights(self) -> Floats:
        """Each region's expected rides in the episode, or equal weights if there are none."""
        return self.rides.sum(axis=0) if self.rides.any() else np.ones(self.regions)


def unknown_share(
    ahead: Floats, later_window: Any, book_ahead: Any, cancellation: float, leads: Floats | None
) -> Floats:
    """Return the share of rides that are requests, or will be booked later and not cancelled."""
    if leads is None:
        hidden = np.broadcast_to(later_window, np.broadcast(ahead, later_window).shape)
    else:
        hidden = np.searchsorted(leads, ahead) / len(leads)
    return np.asarray(1 - book_ahead + book_ahead * (1 - cancellation) * hidden, np.float64)


def time_bins(settings: Settings, horizon: int) -> tuple[int, int, int]:
    """Return the number of time bins in a window, in the look-ahead and in the episode."""
    window = settings.window
    per_window, lookahead = min(settings.bins, window), settings.lookahead or window
    return per_window, -(-lookahead * per_window // window), -(-horizon * per_window // window)


def has_recorded_leads(settings: Settings, scenario: Scenario) -> bool:
    """Say whether the trips can bring their own times of booking."""
    replayed = settings.demand == "replay" and settings.book_ahead is None
    return callable(settings.demand) or (replayed and scenario.days[0].booked_at is not None)


def own_leads(settings: Settings, scenario: Scenario) -> Floats | None:
    """Return the leads of the scenario's bookings, unless `book_ahead` replaces those bookings."""
    replaced = settings.book_ahead is not None and not callable(settings.demand)
    model = None if replaced else scenario.booking_model
    return None if model is None else model.leads


def _find_day(day: object, days: list[Trips | Counts]) -> int:
    names = [recorded.name for recorded in days]
    if not isinstance(day, str) and str(day) not in names:
        return checks.whole("day", day, 0, len(days) - 1)
    if str(day) not in names:
        raise ValueError(
            f"day {day!r} is not among those replayed, {names[0]} to {names[-1]}; the setting "
            "split chooses them, and a test day needs split='test'"
        )
    return names.index(str(day))
