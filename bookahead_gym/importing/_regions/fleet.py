"""What a study of a fixed fleet needs: the times that moves take, and the number of drivers."""

import math

import networkx as nx
import numpy as np
import polars as pl

from bookahead_gym.importing._names import ZONES
from bookahead_gym.scenario import Scenario, Settings

_ENOUGH_RIDES = 3  # the median of fewer rides between two regions is not trusted
_LONGEST_MOVE = 4 * 3600  # seconds; a meter that was left running gives no travel time
_MARGIN = 2  # standard deviations of a region's busy drivers, which it needs on top of their mean


def median_duration(rides: pl.DataFrame) -> pl.Expr:
    """Return an expression for the median ride's duration. A row weighs as much as its count."""
    if rides["count"].max() == 1:
        return pl.col("duration").median()
    ordered = pl.col("duration").sort()
    so_far, half = pl.col("count").sort_by("duration").cum_sum(), pl.col("count").sum() / 2
    return (ordered.filter(so_far >= half).first() + ordered.filter(so_far > half).first()) / 2


def pair_medians(rides: pl.DataFrame) -> pl.DataFrame:
    """Return the `median` duration and number of the `rides` between `a` < `b`, either way."""
    pairs = rides.filter(pl.col("origin") != pl.col("destination")).group_by(
        a=pl.min_horizontal(ZONES), b=pl.max_horizontal(ZONES)
    )
    medians = pairs.agg(median=median_duration(rides), rides=pl.sum("count"))
    return medians.cast({"a": pl.Int64, "b": pl.Int64})


def add_travel_times(graph: nx.Graph, train: pl.DataFrame) -> str | None:
    """Give each edge a `travel_time`, from the training days' rides. Return a note on them."""
    if not graph.edges:
        return None
    pairs = pair_medians(train)
    pairs = pairs.filter(pl.col("median") <= _LONGEST_MOVE)
    edges = pl.DataFrame([sorted(edge) for edge in graph.edges], ["a", "b"], orient="row")
    edges = edges.join(pairs, ["a", "b"], "left", maintain_order="left")
    own, rides = edges["median"].to_numpy(), edges["rides"].fill_null(0).to_numpy()
    trusted = rides >= _ENOUGH_RIDES
    typical = np.median(own[rides > 0] if rides.any() else train["duration"].to_numpy())
    guess = np.where(rides > 0, own, min(typical, _LONGEST_MOVE))
    by_distance = _times_by_distance(graph, pairs, edges)
    guess = np.where(np.isnan(by_distance), guess, by_distance)
    seconds = np.maximum(np.rint(np.where(trusted, own, guess)), 1).astype(int).tolist()
    nx.set_edge_attributes(graph, dict(zip(graph.edges, seconds, strict=True)), "travel_time")
    return (
        f"Travel times between adjacent regions run from {min(seconds):,} to {max(seconds):,} s. "
        f"{trusted.sum():,} of the {len(seconds):,} are the median of at least "
        f"{_ENOUGH_RIDES} rides."
    )


def with_fixed_fleet(scenario: Scenario) -> Scenario:
    """Return the scenario with its travel times and a large enough fleet as its defaults.

    The fleet covers each region's mean busy drivers plus `_MARGIN` standard deviations in the
    busiest period, and the drivers who move empty.
    """
    model = scenario.demand
    shares = model.shares * model.durations.mean(axis=1)
    mean_ride = np.stack([np.bincount(model.origin, row, len(scenario.graph)) for row in shares])
    busy = model.rates * mean_ride  # by period and region, after Little's law
    needed = (busy + _MARGIN * np.sqrt(busy)).sum(axis=1).max() + _empty_drivers(scenario)
    times = [seconds for *_, seconds in scenario.graph.edges(data="travel_time")]
    fixed = {"fleet": math.ceil(needed), "travel_time": times or 0}
    return scenario.replace(defaults={**scenario.defaults, **fixed})


def _empty_drivers(scenario: Scenario) -> float:
    """Return the fewest drivers who must be moving empty, on average, to balance the regions.

    This is a minimum-cost flow from the regions that gain drivers by rides to those that lose them.
    """
    from scipy.optimize import linprog  # slow to load, and most imports do without

    model, graph = scenario.demand, scenario.graph
    if not graph.edges:
        return 0.0
    rates = model.route_rates(0, scenario.horizon) * scenario.horizon
    gained, lost = (
        np.bincount(end, rates, len(graph)) for end in (model.destination, model.origin)
    )
    moves = graph.to_directed()
    # A driver who arrives can move on only when the next epoch begins.
    epochs = np.ceil([seconds / Settings.epoch for *_, seconds in moves.edges(data="travel_time")])
    flow = linprog(epochs, A_eq=nx.incidence_matrix(moves, oriented=True), b_eq=lost - gained)
    return float(flow.fun * Settings.epoch / scenario.horizon)


def _times_by_distance(graph: nx.Graph, pairs: pl.DataFrame, edges: pl.DataFrame) -> np.ndarray:
    """Estimate each edge's seconds from its length and the pace of rides of about that length.

    The estimate is NaN where the regions have no positions.
    """
    places = np.array([(np.nan,) * 2 if pos is None else pos for _, pos in graph.nodes(data="pos")])
    lengths, ridden = (
        np.hypot(*(places[each["a"].to_numpy()] - places[each["b"].to_numpy()]).T)
        for each in (edges, pairs)
    )
    usable = ridden > 0
    if not usable.any() or np.isnan(lengths).all():
        return np.full(len(edges), np.nan)
    # Long rides are faster, so they count only if there are no others.
    usable &= ridden <= max(2 * np.nanmedian(lengths), ridden[usable].min())
    paces = pairs["median"].to_numpy()[usable] / ridden[usable]
    pace = np.quantile(paces, 0.5, weights=pairs["rides"].to_numpy()[usable], method="inverted_cdf")
    return np.asarray(np.minimum(lengths * pace, _LONGEST_MOVE))
