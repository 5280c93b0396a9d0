"""A city: its regions, its demand and its recorded days."""

import hashlib
import json
import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self, TypeVar

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from bookahead_gym.scenario._bookings import Bookings, given_bookings
from bookahead_gym.scenario._catalog import find_scenario
from bookahead_gym.scenario._counts import Counts, check_counts, counted_days
from bookahead_gym.scenario._demand import DemandModel, model_from_rates
from bookahead_gym.scenario._fitting import fit_bookings, fit_counts, fit_demand, refit
from bookahead_gym.scenario._forecast import better_forecaster
from bookahead_gym.scenario._limits import (
    MAX_CELLS,
    MAX_HORIZON,
    MAX_RECORDED_RIDES,
    MAX_REGIONS,
    MAX_RIDES,
)
from bookahead_gym.scenario._settings import Costs, Settings, merge_settings
from bookahead_gym.scenario._storage import write_scenario
from bookahead_gym.scenario._trips import Trips, check_fit, window_edges
from bookahead_gym.support import checks

Day = TypeVar("Day", Trips, Counts)

_DEFAULT_BOOK_AHEAD = 0.3
# Defaults hold these costs only where they are changed. The digests of stored results rest on that.
_OPTIONAL_COSTS = ("wait", "late", "declined", "per_minute")


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A city to simulate, which is read-only. Get one from `load` or a `from_` method.

    Args:
        graph: the regions, and which are adjacent. It is stored with nodes 0, 1, ... in the given
            node order. Each node has a `name` (its label, unless it came with a name) and may have
            a `pos`, the (x, y) at which it is drawn. An edge may have a `travel_time`, an estimate
            in seconds that can be given to the setting of that name.
        demand: the model that `demand="sample"` draws rides from.
        horizon: the seconds in an episode.
        forecast: the model that the platform believes, if that is not the fitted demand.
        bookings: which rides are reservations, unless the days record that. See `booking_model`.
        days: the recorded days that `demand="replay"` plays, which are all `Trips` or all `Counts`.
        test_days: the names of those days that no fit or forecast may see.
        defaults: settings that apply unless an environment is given others.
        name: what reports call the scenario.
        description: a few sentences about it.
        clock: the time of day at which an episode starts, as HH:MM.
    """

    graph: nx.Graph
    demand: DemandModel
    horizon: int
    _: KW_ONLY
    forecast: DemandModel | None = None
    bookings: Bookings | None = None
    days: Sequence[Trips | Counts] = ()
    test_days: Collection[str] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)
    name: str = "custom"
    description: str = ""
    clock: str = "00:00"

    def __post_init__(self) -> None:
        set_field = object.__setattr__
        set_field(self, "graph", _indexed(self.graph))
        set_field(self, "horizon", checks.whole("horizon", self.horizon, 1, MAX_HORIZON))
        days, tested = tuple(self.days), tuple(self.test_days)
        _check_days(days, tested, len(self.graph), self.horizon)
        set_field(self, "days", days)
        set_field(self, "test_days", tuple(day.name for day in days if day.name in tested))
        set_field(self, "defaults", _plain_defaults(self.defaults))
        self._check_model("demand", self.demand)
        if self.forecast is not None:
            self._check_model("forecast", self.forecast)
        if self.bookings is not None:
            if not isinstance(self.bookings, Bookings) or self._records_bookings:
                raise ValueError("bookings must be Bookings, for days that do not record their own")
            self.bookings.check_fit(len(self.graph), self.horizon)
        for text in ("name", "description", "clock"):
            if not isinstance(getattr(self, text), str):
                raise ValueError(f"{text} must be text, not {getattr(self, text)!r}")
        if not re.fullmatch(r"([01][0-9]|2[0-3]):[0-5][0-9]", self.clock):
            raise ValueError(f"clock must be a time of day such as '16:00', not {self.clock!r}")

    @classmethod
    def load(cls, name_or_folder: str | os.PathLike[str]) -> "Scenario":
        """Return a saved, built-in or plugged-in scenario.

        Args:
            name_or_folder: a folder that `save` wrote, or one of `scenario_names()`. A name may be
                followed by parameters, as in `grid,size=20`. A folder that has a built-in's name
                is given as `./manhattan`.
        """
        return find_scenario(name_or_folder, Scenario)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the scenario, so that an interrupted save leaves the folder as it was.

        Args:
            folder: where `scenario.json` and its arrays go. It is created if need be.
            overwrite: whether a scenario that is already there may be replaced.
        """
        write_scenario(vars(self), folder, overwrite=overwrite)

    @classmethod
    def from_trips(
        cls,
        graph: nx.Graph,
        days: Trips | Sequence[Trips],
        *,
        horizon: int,
        period: int = Settings.window,
        test_days: Collection[str] = (),
        smooth: bool | None = None,
        **details: Any,
    ) -> Self:
        """Return a city with recorded days, and a demand model fitted to its training days.

        Args:
            graph: the regions, and which are adjacent.
            days: the trips of one day or of several, each day with its own name.
            horizon: the seconds in an episode.
            period: the seconds for which each fitted rate holds.
            test_days: the names of the days that are held out of the fit.
            smooth: whether sparse estimates are shrunk toward pooled ones. By default they are if
                there are several training days.
            **details: the other fields, such as `name` and `defaults`.
        """
        graph = _indexed(graph)
        horizon = checks.whole("horizon", horizon, 1, MAX_HORIZON)
        period = checks.whole("period", period, 1, MAX_HORIZON)
        check_cells(len(graph), horizon, period)
        days, test_days = [days] if isinstance(days, Trips) else list(days), tuple(test_days)
        if not all(isinstance(day, Trips) for day in days):
            raise ValueError("days must be Trips")
        _check_days(days, test_days, len(graph), horizon)
        train = _training_days(days, test_days)
        smooth = len(train) > 1 if smooth is None else smooth
        demand = fit_demand(train, len(graph), horizon, period, smooth=smooth)
        return cls(graph, demand, horizon, days=days, test_days=test_days, **details)

    @classmethod
    def from_counts(
        cls,
        graph: nx.Graph,
        counts: Mapping[str, ArrayLike],
        durations: Any,
        *,
        period: int,
        test_days: Collection[str] = (),
        booked: ArrayLike | None = None,
        booked_durations: Any = None,
        booking_leads: ArrayLike | None = None,
        **details: Any,
    ) -> Self:
        """Return a city whose recorded days are numbers of rides, by period and route.

        An episode that replays a day has exactly its rides. It draws their starts uniformly
        within their periods, their durations, and which are reservations. The demand
        model is fitted to the training days.

        Args:
            graph: the regions, and which are adjacent.
            counts: for each date, as YYYY-MM-DD, whole numbers of rides in an array (periods,
                origin, destination). The periods follow each other and make up an episode.
            durations: in seconds: a number, a sample or a frozen `scipy.stats` distribution for
                all rides, or an array (origin, destination, sample).
            period: the seconds in a period.
            test_days: the dates that are held out of the fit and of every forecast.
            booked: the share of rides that are reservations, as for `from_rates`. It has one
                period, or those of the counts.
            booked_durations: as for `from_rates`.
            booking_leads: as for `from_rates`.
            **details: the other fields, such as `name` and `defaults`.
        """
        graph = _indexed(graph)
        days, horizon = counted_days(counts, durations, len(graph), period)
        if details.pop("horizon", horizon) != horizon:
            raise ValueError(f"the horizon of these counts is periods x period, {horizon:,} s")
        check_cells(len(graph), horizon, period)
        if isinstance(test_days, str):
            raise ValueError(f"test_days must be a list of dates, such as [{test_days!r}]")
        test_days = [str(date) for date in test_days]
        given, first = (booked, booked_durations, booking_leads), days[0]
        routes = first.route_origin, first.route_destination, first.route_durations
        bookings, together = given_bookings(given, len(graph), horizon, routes)
        if bookings and bookings.period not in (period, horizon):
            raise ValueError(f"booked must have 1 period, or the counts' {horizon // period}")
        days = [replace(day, route_durations=together) for day in days]
        demand = fit_counts(_training_days(days, test_days), len(graph), horizon)
        details = {"bookings": bookings} | details
        return cls(graph, demand, horizon, days=days, test_days=test_days, **details)

    @classmethod
    def from_rates(
        cls,
        graph: nx.Graph,
        rates: ArrayLike,
        durations: Any,
        *,
        horizon: int,
        destinations: ArrayLike | None = None,
        booked: ArrayLike | None = None,
        booked_durations: Any = None,
        booking_leads: ArrayLike | None = None,
        **details: Any,
    ) -> Self:
        """Return a city with Poisson demand.

        Args:
            graph: the regions, and which are adjacent.
            rates: rides a second: one number, one for each region, or (periods, regions) for
                equal periods of the horizon.
            durations: in seconds: a number, a sample or a frozen `scipy.stats` distribution for
                all rides, or an array (origin, destination, sample).
            horizon: seconds in an episode.
            destinations: shares, (origin, destination) or (periods, origin, destination). By
                default every ride stays in its region.
            booked: the share of rides that are reservations: one number, one for each origin,
                (origin, destination), or (periods, origin, destination) for equal periods of the
                horizon. An axis of length 1 stands for all. The setting `book_ahead` replaces it.
            booked_durations: those of the reservations, if they differ from the requests', which
                `durations` then gives.
            booking_leads: the seconds from a booking to its ride, as a number or a sample. By
                default, reservations become known as their window opens.
            **details: the other fields, such as `name` and `defaults`.
        """
        graph = _indexed(graph)
        horizon = checks.whole("horizon", horizon, 1, MAX_HORIZON)
        demand = model_from_rates(len(graph), rates, durations, horizon, destinations)
        given = booked, booked_durations, booking_leads
        routes = demand.origin, demand.destination, demand.durations
        bookings, together = given_bookings(given, len(graph), horizon, routes)
        if bookings:  # whose shares may change more often than the rates do
            period = math.gcd(demand.period, bookings.period)
            rows = np.arange(0, horizon, period) // demand.period
            shares = demand.shares[rows] if len(demand.shares) > 1 else demand.shares
            rates, details["bookings"] = demand.rates[rows], bookings
            demand = replace(demand, period=period, rates=rates, shares=shares, durations=together)
        return cls(graph, demand, horizon, **details)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with other values in the fields named.

        If that changes the training days and no `demand` is given, it is fitted to them again.
        """
        other = replace(self, **changes)
        if self.days and other.days and "demand" not in changes and other._fitted != self._fitted:
            return replace(other, demand=refit(self.demand, other._fitted, other.horizon))
        return other

    def settings(self, given: Mapping[str, Any] = {}, defaults: Mapping[str, Any] = {}) -> Settings:
        """Return the settings that an environment on this city has, with the unset ones decided.

        Args:
            given: the settings that win over the scenario's defaults.
            defaults: those that apply where neither has a value.
        """
        settings = merge_settings({**defaults, **self.defaults}, given)
        demand = settings.demand or ("replay" if self.test_days else "sample")
        if demand != "replay":  # the scenario's choice of days is for a replay alone
            settings = replace(settings, split=given.get("split"), day=given.get("day"))
        forecaster = settings.forecaster
        if self.forecast is not None:  # which the scenario's default must not set aside
            forecaster = given.get("forecaster") or "pooled"
        if forecaster is None:
            replays = demand == "replay"
            forecaster = better_forecaster(self._fitted, self.demand) if replays else "pooled"
        if settings.book_ahead is None and not (self.bookings or self._records_bookings):
            settings = replace(settings, book_ahead=_DEFAULT_BOOK_AHEAD)
        return replace(settings, demand=demand, forecaster=forecaster)

    @cached_property
    def booking_model(self) -> Bookings | None:
        """The `bookings`, or the fit to the training days where those record their reservations."""
        return self.bookings_on(self._fitted)

    def bookings_on(self, days: Sequence[Trips | Counts]) -> Bookings | None:
        """Return the `booking_model` that only these of its days would give."""
        trips = [day for day in days if isinstance(day, Trips) and day.reserved is not None]
        if not trips:
            return self.bookings
        return fit_bookings(trips, len(self.graph), self.horizon, self.demand.period)

    @cached_property
    def booked_share(self) -> float:
        """The share of all rides that the `booking_model` expects to be booked, or else 0."""
        if self.bookings:
            believed = self.forecast or self.demand
            _, booked = self.bookings.split(believed, self.horizon)
            rides = believed.expected_rides(self.horizon)
            return booked.expected_rides(self.horizon) / rides if rides else 0.0
        reserved = sum(int(day.reserved.sum()) for day in self._fitted if day.reserved is not None)
        return reserved / max(sum(map(len, self._fitted)), 1)

    @property
    def digest(self) -> str:
        """A fingerprint of everything in the scenario that results depend on."""
        plain = (self.horizon, list(self.graph.edges), self.test_days, self.defaults)
        digest = hashlib.sha256(repr(plain).encode())
        for part in (self.demand, self.forecast, *self.days, *filter(None, [self.bookings])):
            for value in vars(part).values() if part is not None else [None]:
                text = value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
                digest.update(text)
        return digest.hexdigest()[:16]

    @property
    def regions(self) -> tuple[str, ...]:
        """The regions' names, in the order that all arrays follow."""
        return tuple(name for _, name in self.graph.nodes(data="name"))

    @property
    def train_days(self) -> tuple[str, ...]:
        """The names of the days that fits and forecasts may see."""
        return tuple(day.name for day in self._fitted)

    @property
    def _fitted(self) -> list[Trips | Counts]:
        """The training days themselves."""
        return [day for day in self.days if day.name not in self.test_days]

    @property
    def _records_bookings(self) -> bool:
        return any(day.reserved is not None for day in self.days)

    def __repr__(self) -> str:
        return f"Scenario({self.name!r}, {len(self.graph)} regions, {len(self.days)} days)"

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def _check_model(self, name: str, model: DemandModel) -> None:
        if not isinstance(model, DemandModel):
            raise ValueError(f"{name} must be a DemandModel, not {type(model).__name__}")
        shape = (len(window_edges(self.horizon, model.period)) - 1, len(self.graph))
        if model.rates.shape != shape:
            raise ValueError(
                f"{name} has rates of shape {model.rates.shape}, but the horizon, the period "
                f"and the regions call for {shape}"
            )
        if model.expected_rides(self.horizon) > MAX_RIDES:
            raise ValueError(f"{name} expects more than {MAX_RIDES:,} rides in an episode")


def check_cells(regions: int, horizon: int, window: int) -> None:
    """Refuse windows so short that their tables would not fit in memory."""
    if regions * -(-horizon // window) > MAX_CELLS:
        raise ValueError(
            f"a window of {window} s is too short: regions x windows must be at most {MAX_CELLS:,}"
        )


def _training_days(days: Sequence[Day], test_days: Collection[str]) -> list[Day]:
    if train := [day for day in days if day.name not in test_days]:
        return train
    raise ValueError("days must hold at least one day that is not in test_days")


def _check_days(
    days: Sequence[Trips | Counts], test_days: Collection[str], regions: int, horizon: int
) -> None:
    trips = [day for day in days if isinstance(day, Trips)]
    counted = [day for day in days if isinstance(day, Counts)]
    if len(days) not in (len(trips), len(counted)):
        raise ValueError("days must be Trips, or else all of them Counts")
    if counted:
        check_counts(counted, regions, horizon)
    for day in trips:
        check_fit(day, regions, horizon)
    if sum(map(len, trips)) > MAX_RECORDED_RIDES:
        raise ValueError(f"days must hold at most {MAX_RECORDED_RIDES:,} rides in all")
    names = [day.name for day in days]
    if len(set(names)) < len(names):
        raise ValueError("days must have different names: give each Trips its own `name`")
    checks.known_names("day in test_days", test_days, names)
    if len({(day.reserved is None, day.booked_at is None) for day in days}) > 1:
        raise ValueError("either all days or none must have reserved, and booked_at likewise")


def _indexed(graph: nx.Graph) -> nx.Graph:
    """Return a frozen copy with nodes 0, 1, ..., whose edges come in ascending order."""
    if not isinstance(graph, nx.Graph) or graph.is_directed():
        raise ValueError("graph must be an undirected networkx graph")
    if not 1 <= len(graph) <= MAX_REGIONS:
        raise ValueError(f"a city has 1 to {MAX_REGIONS:,} regions, not {len(graph):,}")
    index = {node: position for position, node in enumerate(graph)}
    result = nx.Graph()
    for node, data in graph.nodes(data=True):
        result.add_node(index[node], name=str(data.get("name", node)))
        if data.get("pos") is not None:
            position = checks.numbers(f"pos of region {node!r}", data["pos"], 1, -np.inf)
            if len(position) != 2:
                raise ValueError(f"pos of region {node!r} must be (x, y)")
            result.nodes[index[node]]["pos"] = tuple(position.tolist())
    result.add_edges_from(sorted(sorted((index[a], index[b])) for a, b in graph.edges() if a != b))
    for a, b, seconds in graph.edges(data="travel_time"):
        # Other programs' graphs use this attribute too, so a value that is no time is ignored.
        if a != b and isinstance(seconds, Real) and 0 <= float(seconds) <= MAX_HORIZON:
            result.edges[index[a], index[b]]["travel_time"] = round(float(seconds))
    return nx.freeze(result)


def _plain_defaults(defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Check the default settings, and return them as they would come back from JSON."""
    if not isinstance(defaults, Mapping):
        raise ValueError("defaults must be a mapping of settings")
    try:
        checked = merge_settings(defaults, {}).to_dict()
        for name in _OPTIONAL_COSTS:
            if checked["costs"][name] == getattr(Costs, name):
                del checked["costs"][name]
        return dict(json.loads(json.dumps({name: checked[name] for name in defaults})))
    except (ValueError, TypeError) as error:
        raise ValueError(f"defaults: {error}") from None
