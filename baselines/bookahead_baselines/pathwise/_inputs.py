"""From observations of `Rebalance-v1` to the network's inputs, and from its plan to an action.

Arrays have the region or the edge as their first axis and the city as their second, so that passing
messages over the graph is one product of matrices. A *stock* is a count of drivers that a region
could spare. The stocks are the only inputs that training differentiates.
"""

from typing import Any, NamedTuple

import numpy as np

from bookahead_baselines.pathwise._conditions import conditions_of, drawn_settings
from bookahead_gym.support.jit import entry
from bookahead_gym.support.types import Array

# Saved weights rest on these four, which are also the environment's own.
BINS = 12  # of the look-ahead, which the network reads
PRICE_LIMIT = 2.0  # the price that an action's entry of 1 sets
SPAN_UNIT = np.float32(32)  # drivers, by which the observed field `span` is divided
OBSERVATION_MODES = ("flat", "unclipped")  # that it reads; they differ only in a dense city
_MOST_AT_STAKE = 20  # spans of a region's idle drivers, of which a `moves` action takes its share

# The columns of the stocks. `SOON`, `WINDOW` and `LATE` are the idle drivers less the worst outflow
# until the next epoch, the window's end and the look-ahead's end. From `FIRST_BIN` on, there is
# one such column for each time bin.
IDLE, COVER, SOON, WINDOW, LATE, FIRST_BIN = range(6)
_NEEDS = (IDLE, COVER, SOON, LATE, *range(FIRST_BIN + 1, FIRST_BIN + BINS, 2))
TRAVEL = 0  # the feature of an edge that grows with the time of a move

_FAR_STEPS = 8  # of a lazy random walk, which a message to regions farther away takes
_LEAK = 0.03  # damps the graph's Laplacian, so that a surplus is felt only within about six moves
_SAMPLED_BINS = (1, 3, 5, 8, 11)  # at which the forecast is read

# How many numbers of each kind are read here. A new one goes last, so that saved weights can be
# padded with zeros for it.
REGION_FEATURES = 3 * len(_SAMPLED_BINS) + 11
CITY_FEATURES = 28
CONSTANT = 5  # the city's feature that is always 1: the first of its conditions, after the clock
EDGE_FEATURES = 4
TODAY_FEATURES = 12
_TODAY = ("surprise", "demand_shift", "extra_rides"), ("city_surprise", "city_shift", "weekday")

f32 = np.float32


class _Starts(NamedTuple):
    """The positions at which fields start in the flat observation, and the bins that they have."""

    idle: int
    waiting: int
    overdue: int
    cover: int
    worst: int
    spread: int
    forecast: int
    booked: int
    bins: int


class Layout(NamedTuple):
    """A city's graph, as the network uses it."""

    origin: Any  # (edges,)
    destination: Any  # (edges,)
    leaving: Any  # (regions, edges) sums over the edges out of each region
    incidence: Any  # (edges, regions) takes an edge's destination less its origin
    near: Any  # (regions, regions) averages over the adjacent regions
    far: Any  # (regions, regions) averages over those within a few moves
    potential: Any  # (regions, regions) the damped Laplacian's inverse, which spreads a surplus
    needs: Any  # (stocks, needs) takes `WINDOW` from each of the stocks in `_NEEDS`


class Inputs(NamedTuple):
    """What the network reads at one epoch."""

    stocks: Any  # (regions, cities, stocks) in drivers
    worst_bins: Any  # (regions, cities, 3) the bins that set `SOON`, `WINDOW` and `LATE`
    span: Any  # (regions, cities, 1) the region's scale, in drivers
    per_spread: Any  # (regions, cities, 5) one over the uncertainty of each stock before the bins
    drift: Any  # (regions, cities, 2) what `WINDOW` and `LATE` will gain after the look-ahead
    share: Any  # (regions, cities, 1) the region's weight in the city
    region: Any  # (regions, cities, features)
    edge: Any  # (edges, cities, features)
    city: Any  # (cities, features)
    compliance: Any  # (cities,) the chance that a driver follows a move
    today: Any  # (regions, cities, features), or None without the setting `observe_today`
    epoch: Any  # (cities,)
    resizable: Any  # (cities,), or None if no city's fleet can change now


class Reader:
    """Reads the flat observations of one environment, and writes its actions."""

    def __init__(self, env: Any) -> None:
        settings, graph = env.settings, env.scenario.graph
        self._env, self._settings, self._fields = env, settings, env.observation_fields
        self._horizon = env.scenario.horizon
        self.epochs = -(-self._horizon // settings.epoch)
        self.layout = _layout(len(graph), list(graph.edges))
        self.prices = 3 * (settings.admission == "priced") + 2 * settings.booking_control
        self._bin_seconds = settings.window / min(settings.bins, settings.window)
        starts = (int(self._fields[name].flat[0]) for name in _Starts._fields[:-1])
        self._starts = (*starts, self._fields["worst"].shape[1])
        degree = self.layout.leaving.sum(axis=1, keepdims=True)
        self._degree, self._mean_over_edges = (
            np.log1p(degree) - 1.5,
            self.layout.leaving / degree.clip(1),
        )
        self._conditions = conditions_of(env.scenario, [settings])
        self.observes_today = settings.observe_today
        if self.observes_today:  # each region reads its own fields, and then the city's
            by_region, by_city = ([self._fields[name] for name in names] for names in _TODAY)
            self._today = np.column_stack([*by_region, [np.concatenate(by_city)] * len(graph)])

    def read(self, observations: Array) -> Inputs:
        """Return the inputs for a batch of observations."""
        observations, settings = np.require(observations, f32, ["C", "W"]), self._settings

        def field(name: str) -> Any:
            return observations[:, self._fields[name]].T

        episode_left, window_left, _ = field("clock").astype(np.float64)
        seconds_left = np.rint(episode_left * self._horizon)
        unknown = len(self._conditions.features) != len(observations)
        if self._env.vary and (unknown or (seconds_left == self._horizon).any()):
            self._conditions = conditions_of(self._env.scenario, drawn_settings(self._env))

        ends = [0 * seconds_left + settings.epoch, window_left * settings.window, seconds_left]
        ends_in_bins = np.column_stack(ends) / self._bin_seconds - 1e-3
        span, later = field("span") * SPAN_UNIT, field("later_outflow")
        stocks = np.empty((*span.shape, FIRST_BIN + BINS), f32)
        worst_bins = np.empty((*span.shape, len(ends)), np.int64)
        per_spread = np.empty((*span.shape, FIRST_BIN), f32)
        region = np.empty((*span.shape, REGION_FEATURES), f32)
        span = np.ascontiguousarray(span)
        results = stocks, worst_bins, per_spread, region
        _read_bins(observations, self._starts, span, ends_in_bins, *results)
        singles = [field("later_rides"), field("mean_duration"), field("active")]
        singles += [np.arcsinh(later * 2), np.log(span / 8), self._degree]
        travel = field("travel_time") * f32(settings.window / settings.epoch)
        singles += self._surroundings(span, travel)
        for column, values in enumerate(singles, REGION_FEATURES - len(singles)):
            region[..., column] = values

        here, there = span.take(self.layout.origin, 0), span.take(self.layout.destination, 0)
        edge = np.ones((*travel.shape, EDGE_FEATURES), f32)
        in_time = travel * settings.epoch < seconds_left
        for column, values in enumerate((np.arcsinh(travel), np.log(here / there), in_time)):
            edge[..., column] = values

        resizable = field("resizable")[0]
        clock = [np.exp(-seconds_left / settings.window / windows) for windows in (1, 4)]
        clock += [window_left, resizable, seconds_left == self._horizon]
        city = np.empty((len(resizable), CITY_FEATURES), f32)
        city[:, : len(clock)] = np.transpose(clock)
        city[:, len(clock) :] = self._conditions.features
        today = observations.T[self._today].swapaxes(1, 2).copy() if self.observes_today else None
        epoch = (self._horizon - seconds_left) // settings.epoch
        return Inputs(
            stocks=stocks,
            worst_bins=worst_bins,
            span=span[..., None],
            per_spread=per_spread,
            drift=(-later * span)[..., None] * np.array([0, 3], f32),
            share=(span / span.sum(axis=0))[..., None],
            region=region,
            edge=edge,
            city=city,
            compliance=self._conditions.compliance,
            today=today,
            epoch=epoch.astype(np.int64).clip(0, self.epochs - 1),
            resizable=resizable if resizable.any() else None,
        )

    def _surroundings(self, span: Array, travel: Array) -> list[Array]:
        """Return how far each region's neighbours are, and how large it is beside other regions.

        `travel` is each move's time in epochs.
        """
        return [
            np.arcsinh(2 * self._mean_over_edges @ travel),
            self._mean_over_edges @ np.exp(-4 * travel),  # which is 1 where moves are instant
            self._mean_over_edges @ (travel <= self._conditions.reach),
            np.log(span / (self.layout.near @ span).clip(2)),
            np.log(span / span.mean(axis=0)),
        ]

    def observation_gradient(self, inputs: Inputs, by_stocks: Array, size: int) -> Array:
        """Return the gradient by the flat observations, given that by the stocks."""
        gradient = np.zeros((by_stocks.shape[1], size), f32)
        _unread_stocks(by_stocks * inputs.span, inputs.worst_bins, self._starts, gradient)
        return gradient

    def suggested_hires(self, observations: Array) -> tuple[Array, Array]:
        """Return the suggested hires and an action's reach around them, (cities, regions)."""
        span = observations[:, self._fields["span"]].astype(np.float64) * SPAN_UNIT
        return observations[:, self._fields["suggested_fleet"]] * span, span

    def actions(
        self, observations: Array, moves: Array, hires: Array | None, prices: Array
    ) -> Array:
        """Return the actions, (cities, entries), that carry out the network's plan.

        The hires and the running total of each region's moves go to the nearest whole number.
        """
        fields, origin, destination = self._fields, self.layout.origin, self.layout.destination
        running = np.cumsum(np.vstack([np.zeros((1, len(observations))), moves]), axis=0)
        start = running[np.searchsorted(origin, origin)] - 0.5
        whole = np.floor(running[1:] - start) - np.floor(running[:-1] - start)
        shape = (len(observations), len(self.layout.near))
        change = np.zeros(shape) if hires is None else np.floor(hires.T + np.float64(0.5))
        entries = prices[..., : self.prices].transpose(1, 2, 0).reshape(len(change), -1)
        entries = (entries / PRICE_LIMIT).clip(-1, 1)
        if self._settings.action_mode == "flows":
            return np.hstack([whole.T, change.clip(0), (-change).clip(0), entries], dtype=f32)

        # An edge's entry is the signed root of the share of both ends' idle drivers that it sends.
        _, span = self.suggested_hires(observations)
        more = whole.T - np.rint(observations[:, fields["suggested_moves"]] * span[:, origin])
        idle = np.minimum(observations[:, fields["idle"]], _MOST_AT_STAKE) * span
        net = more - more[:, np.argsort(destination, kind="stable")]
        share = (net / np.maximum(idle[:, origin] + idle[:, destination], 1)).clip(-1, 1)
        parts = [np.sign(share) * np.sqrt(np.abs(share))]
        if self._settings.fleet is None:
            parts.append(change / span - observations[:, fields["suggested_fleet"]])
        return np.hstack([*parts, entries], dtype=f32).clip(-1, 1)


@entry
def _read_bins(
    observations: Array,
    starts: tuple[int, ...],
    span: Array,
    ends: Array,
    stocks: Array,
    worst_bins: Array,
    per_spread: Array,
    features: Array,
) -> None:
    """Write the inputs that come from binned fields. `ends` limit `SOON`, `WINDOW` and `LATE`."""
    at = _Starts(*starts)
    for city, shown in enumerate(observations):
        for region in range(len(span)):
            first, last = region * at.bins, (region + 1) * at.bins - 1
            stock, scale = stocks[region, city], span[region, city]
            idle = shown[at.idle + region] - (
                shown[at.waiting + region] + shown[at.overdue + region]
            )
            stock[IDLE], stock[COVER] = idle * scale, shown[at.cover + region] * scale
            per_spread[region, city, IDLE] = per_spread[region, city, COVER] = 0.5
            highest, worst_bin, forecast, sampled = -np.inf, 0, f32(0), 0
            for ahead in range(BINS):
                place = min(first + ahead, last)
                worst, spread = shown[at.worst + place], shown[at.spread + place]
                stock[FIRST_BIN + ahead] = (idle - worst) * scale
                if worst + spread > highest:
                    highest, worst_bin = worst + spread, ahead
                for column, end in enumerate(ends[city]):
                    if ahead < end or not ahead:
                        worst_bins[region, city, column] = worst_bin
                forecast += shown[at.forecast + place]
                if ahead == _SAMPLED_BINS[sampled]:
                    own = features[region, city, sampled :: len(_SAMPLED_BINS)]
                    own[0], own[1], own[2] = spread * 2, forecast, shown[at.booked + place] * 3
                    sampled += 1
            for column, ahead in enumerate(worst_bins[region, city], SOON):
                stock[column] = stock[FIRST_BIN + ahead]
                spread = shown[at.spread + min(first + ahead, last)] * scale + f32(0.5)
                per_spread[region, city, column] = f32(1) / spread


@entry
def _unread_stocks(
    by_stocks: Array, worst_bins: Array, starts: tuple[int, ...], gradient: Array
) -> None:
    """Write the gradient by the observed fields, given that by the stocks in spans."""
    at = _Starts(*starts)
    for city, slopes in enumerate(gradient):
        for region in range(len(by_stocks)):
            by_stock = by_stocks[region, city]
            by_idle = by_stock[IDLE]
            for column in range(SOON, len(by_stock)):
                ahead = column - FIRST_BIN
                ahead = worst_bins[region, city, column - SOON] if ahead < 0 else ahead
                slopes[at.worst + region * at.bins + min(ahead, at.bins - 1)] -= by_stock[column]
                by_idle += by_stock[column]
            slopes[at.idle + region], slopes[at.cover + region] = by_idle, by_stock[COVER]
            slopes[at.waiting + region] = slopes[at.overdue + region] = -by_idle


def _layout(regions: int, pairs: list[tuple[int, int]]) -> Layout:
    adjacent, each = np.zeros((regions, regions), f32), np.eye(regions, dtype=f32)
    for one, other in pairs:
        adjacent[one, other] = adjacent[other, one] = 1
    origin, destination = map(np.ascontiguousarray, adjacent.nonzero())  # in the action's order
    degree = adjacent.sum(axis=1)
    near = adjacent / np.maximum(degree, 1)[:, None]
    far = np.linalg.matrix_power((near + each) / 2, _FAR_STEPS)
    potential = np.linalg.inv(np.diag(degree + _LEAK) - adjacent)
    # A surplus that the whole city shares has nowhere to flow.
    potential = (potential - potential.mean(axis=1, keepdims=True)) / 16
    stock = np.eye(FIRST_BIN + BINS, dtype=f32)
    return Layout(
        origin,
        destination,
        np.ascontiguousarray(each[origin].T),
        each[destination] - each[origin],
        near,
        far.astype(f32),
        potential.astype(f32),
        np.ascontiguousarray(stock[:, _NEEDS] - stock[:, [WINDOW]]),
    )
