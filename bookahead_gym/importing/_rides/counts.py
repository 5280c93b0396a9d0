"""From rows of counts to days of counts. The work is in proportion to the rows, not the rides."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
import polars as pl

from bookahead_gym.importing._filters import time_of_day
from bookahead_gym.importing._rides import days, dropping
from bookahead_gym.importing._tables import cells
from bookahead_gym.importing._times.durations import DAY
from bookahead_gym.scenario import Counts, Scenario
from bookahead_gym.scenario._counts import ROUTE_COLUMNS
from bookahead_gym.scenario._fitting import fit_counts
from bookahead_gym.scenario._limits import MAX_CELLS, MAX_DURATION, MAX_RIDES, check_table
from bookahead_gym.support.types import Floats

_FEW = 3  # times of day, which may lie hours apart by chance
_SLICES = 16  # equally likely durations of a route


def tally_periods(batch: dropping.Batch) -> None:
    """Tally the rows of counts by time of day, and quote one with the least round time."""
    if batch.result.source.counted and len(batch.rows):
        times = batch.values["local_start"].astype(np.int64) % DAY
        batch.result.rows_by_time.update(rows := dropping.tally(times))
        usual = max(rows, key=rows.__getitem__)
        odd = min(rows, key=lambda time: (np.gcd(time - usual, 3600), rows[time]))
        batch.result.odd_rows[odd] = batch.quote(int(np.argmax(times == odd)))


def read_counts(batch: dropping.Batch, numbers: cells.NumberReader | None) -> None:
    """Read the rides that each row stands for, or refuse a wrong count. With no reader, it is 1."""
    if numbers is None:
        batch.values["count"] = np.ones(len(batch.rows), np.int8)
        return
    column, result, counts = batch.rows["count"], batch.result, numbers(batch.rows["count"])
    doubtful = cells.as_text(column).str.contains(r"^[1-9]\d{0,2}[.,]\d{3}$").fill_null(False)
    doubtful = doubtful.to_numpy() & (counts < 1000) & (not result.source.job.decimal)
    for fault, wrong in {
        "is missing; write 0 where there was no ride": ~cells.filled(column),
        "is not a number": np.isnan(counts),
        "may have decimals or a mark between thousands; give --decimal point or comma": doubtful,
        "is negative": counts < 0,
        "is not a whole number": counts != np.floor(counts),
        f"is too large; a day holds at most {MAX_RIDES:,} rides": counts > MAX_RIDES,
    }.items():
        if wrong.any():
            row = batch.quote(int(wrong.argmax()))
            raise ValueError(f"in {result.source.name}, a count {fault}. Its row has {row}")
    batch.values["count"] = counts.astype(np.int64)
    starts = np.unique(batch.values["local_start"][counts == 0]).astype(np.int64)
    result.zeros.vstack(pl.DataFrame({"local_start": starts, "count": 0 * starts}), in_place=True)
    batch.drop({"count of 0": counts == 0})


def settle_period(results: Sequence[dropping.SourceRides]) -> int:
    """Return the seconds in a period, and ask if the rows' starts or the hours do not fit it.

    Under `--period`, the rows that start within one period are added up.
    """
    job, filters = results[0].source.job, results[0].source.job.filters
    rows = sum((each.rows_by_time for each in results), Counter[int]())
    times = np.array(sorted(rows))
    # A few times on the half hour more likely begin half hours than hours.
    spacing = np.gcd.reduce([*(times - times[0]), DAY] if times[_FEW:].size else [*times, 3600])
    period = int(60 * job.period if job.period else spacing)
    # A row's own period is shorter than a stated one if several rows start within that.
    own = 1 if (times % 60).any() else spacing if ((times - times[0]) % period).any() else period
    if not job.period and (doubt := _period_doubt(results, rows, period)):
        job.ask(doubt)
    elif period % own:
        job.ask(f"the counts are by {own // 60} minutes, so --period must be a multiple of that.")
    elif filters.horizon % period or (filters.opening - times[0]) % own:
        opening = filters.opening - (filters.opening - times[0]) % own
        length = min(-((opening - filters.opening - filters.horizon) // period) * period, DAY)
        job.ask(
            f"the hours must hold whole periods of the counts, which last {period // 60} minutes "
            f"(--period), as --hours {time_of_day(opening)}-{time_of_day(opening + length)} does."
        )
    job.notes.append(f"Each episode draws the starts within periods of {period // 60} minutes.")
    return max(period, 60)


def _period_doubt(results: Sequence[dropping.SourceRides], rows: Counter[int], period: int) -> str:
    """Return why the `rows` by time of day may not be for periods of this length, or ""."""
    [(usual, _)] = rows.most_common(1)
    for longer, each in itertools.product((3600, 1800, 900, 600, 300, 60), results):
        odd = [row for time, row in each.odd_rows.items() if (time - usual) % longer]
        if odd and sum(rows[time] for time in rows if (time - usual) % longer) <= rows.total() / 5:
            return (
                f"nearly all counts are by {longer // 60} minutes, but {each.source.name} has the "
                f"row {odd[0]}. Give --period {longer // 60} to add it to its period, or else "
                f"--period {max(period // 60, 1)}."
            )
    for each in results:
        starts = sorted(each.rows_by_time)
        if period % 60 or 2 * len({(s + period) % DAY for s in starts} & {*starts}) < len(starts):
            doubt = f"{each.source.name} has rows at {cells.listed(map(time_of_day, starts), 6)}"
            return f"{doubt}, which show no one period. Give its minutes, as in --period 60."
    return ""


def counted_scenario(
    graph: nx.Graph, rides: pl.DataFrame, names: Mapping[int, str], period: int, **details: Any
) -> Scenario:
    """Return what `Scenario.from_counts` would, without its table of all routes for each day.

    `names` names each `day` of the `rides`, and `details` are the scenario's other fields.
    """
    regions, periods = len(graph), details["horizon"] // period
    if regions * periods > MAX_CELLS:
        limit = f"regions x periods must be at most {MAX_CELLS:,}, not {regions:,} x {periods:,}"
        raise ValueError(f"{limit}; give a longer --period, fewer --hours, or --merge")
    day, total = rides.group_by("day").agg(pl.sum("count")).sort("count").row(-1)
    if total > MAX_RIDES:
        limit = f"a day holds at most {MAX_RIDES:,} rides; keep fewer with --hours or --regions"
        raise ValueError(f"the counts of {names[day]} sum to {total:,}, and {limit}")
    pair = rides["origin"].to_numpy().astype(np.int32) * regions + rides["destination"].to_numpy()
    is_route = np.bincount(pair) > 0
    origin, destination = np.divmod(np.flatnonzero(is_route), regions)
    check_table("routes x durations", len(origin) * _SLICES, "use fewer regions")
    route = (np.cumsum(is_route, dtype=np.int32) - 1)[pair]
    rides = rides.with_columns(period_index=pl.col("second") // period, route=route)
    tested = [day for day, name in names.items() if name in details["test_days"]]
    durations = _route_durations(rides, pl.col("day").is_in(tested))
    routes = dict(zip(ROUTE_COLUMNS, (origin, destination, durations), strict=True))
    counted = []
    for day, rows in days.by_day(rides, names).items():
        sums = rows.group_by("period_index", "route").agg(rides=pl.sum("count").cast(pl.Int32))
        columns = {column.name: column.to_numpy() for column in sums.sort("period_index", "route")}
        counted.append(Counts(name=names[day], period=period, **routes, **columns))
    train = [day for day in counted if day.name not in details["test_days"]]
    return Scenario(graph, fit_counts(train, regions, details["horizon"]), days=counted, **details)


def _route_durations(rides: pl.DataFrame, tested: pl.Expr) -> Floats:
    """Return the means of equally likely slices of each route's durations, (routes, slices).

    A row weighs as much as its count. The test days speak only for the routes that no training day
    has, and the demand model leaves those out.
    """
    rows = rides.group_by("route", "duration", tested=tested).agg(pl.sum("count"))
    rows = rows.filter(~pl.col("tested") | pl.col("tested").all().over("route"))
    rows = rows.sort("route", "duration")
    route, duration, count = (rows[name].to_numpy() for name in ("route", "duration", "count"))
    # Each route's weights sum to 1, so route r lies from r to r + 1 along their running sum.
    weight = count / np.bincount(route, count)[route]
    mass, moment = (np.concatenate([[0], np.cumsum(each)]) for each in (weight, weight * duration))
    cuts = np.interp(np.arange((route[-1] + 1) * _SLICES + 1) / _SLICES, mass, moment)
    means = (np.diff(cuts) * _SLICES).round(2).reshape(-1, _SLICES)
    return np.sort(np.clip(means, 1, MAX_DURATION), axis=1)
