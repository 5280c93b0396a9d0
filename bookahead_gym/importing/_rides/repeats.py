"""Rides that are there twice: in files that overlap, or as the reversal of a fare."""

import itertools
from collections.abc import Sequence

import polars as pl

from bookahead_gym.importing._names import ZONES
from bookahead_gym.importing._rides.dropping import SourceRides

# The share of two files' rides that must agree, over the time in which any do.
_COPY, _MORE_THAN_CHANCE = 0.95, 0.5
_MANY_ROWS = 20  # in a day


def drop_repeats(results: Sequence[SourceRides]) -> None:
    """Count once the rides that are there twice, or ask if they may be other rides."""
    for result in results:
        _drop_reversals(result)
        _check_doubled_days(result)
    days = {result: set(result.rides["day"].unique()) for result in results}
    for first, second in itertools.combinations(results, 2):
        if "overlap" not in first.source.job.accepted and (shared := days[first] & days[second]):
            _drop_overlap(first, second, list(shared))


def _drop_reversals(result: SourceRides) -> None:
    """Drop each ride with a negative fare that repeats one without."""
    rides, negative = result.rides, pl.col("negative_fare")
    if "negative_fare" in rides and rides["negative_fare"].any():
        stamp = _stamp(rides)
        trip = pl.struct(stamp, "duration", *ZONES)
        near = rides.filter(stamp.is_in(stamp.filter(negative).implode()))
        paid = near.filter(~negative).select(trip).to_series()
        result.drop(negative & trip.is_in(paid.implode()), "fare reversal")


def _check_doubled_days(result: SourceRides) -> None:
    """Ask if one table lists a day twice, as exports that were joined end to end may."""
    rides = result.rides
    again = ~pl.struct(_stamp(rides), "duration", "count", *ZONES).hash().is_first_distinct()
    days = rides.with_columns(again=again).group_by("day").agg(pl.mean("again"), pl.len())
    shares = days.filter(pl.col("len") >= _MANY_ROWS)["again"].to_numpy()
    # Rows with coarse times repeat by chance, but then they do so on every day.
    if ((shares >= 0.5) & (shares < 0.9)).any() and (
        shares.min() < 0.1 or (result.source.starts % 60).any()
    ):
        doubt = "it lists the rides of a day twice. If they are copies, delete them from the file."
        result.source.suspect("overlap", doubt)


def _drop_overlap(first: SourceRides, second: SourceRides, days: list[int]) -> None:
    """Drop the second source's rides on these days that are copies of the first one's."""
    counted = first.source.counted
    key = ["stamp", *ZONES, "count" if counted else "duration"]
    earlier, later = (
        rides.select(*key[1:], "day", row=pl.int_range(pl.len()), stamp=_stamp(rides))
        .filter(pl.col("day").is_in(days))
        .with_columns(repeat=pl.col("row").cum_count().over(key))
        for rides in (first.rides, second.rides)
    )
    same = later.join(earlier, [*key, "repeat"], "semi")
    span = pl.col("stamp").is_between(same["stamp"].min(), same["stamp"].max())
    share = len(same) and len(same) / min(len(each.filter(span)) for each in (earlier, later))
    if share >= _COPY:
        second.drop(pl.int_range(pl.len()).is_in(same["row"].implode()), "in another file too")
        later = later.join(same, "row", "anti")
    same_cells = counted and len(later.join(earlier, key[:-1], "semi"))
    # Files with no dates all begin on the first day, though each may hold a day of its own.
    undated = not (first.source.times.dated or first.source.layout.of("date", "day") or len(same))
    undated = undated and later["stamp"].is_between(*earlier["stamp"].sort()[[0, -1]]).any()
    if _MORE_THAN_CHANCE <= share < _COPY or same_cells or undated:
        doubt = f"it shares a day with {first.source.name}, which would have the rides of both."
        second.source.suspect("overlap", f"{doubt} Leave one out, or give them their own dates.")


def _stamp(rides: pl.DataFrame) -> pl.Expr:
    """Return an expression for the starts as they were before any was spread at random."""
    return pl.col("local_start") - (pl.col("spread") if "spread" in rides else 0)
