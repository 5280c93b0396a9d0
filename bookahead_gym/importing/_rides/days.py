"""Which dates are days of the scenario, without stray or partial ones, and each day's rides."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import polars as pl

from bookahead_gym.importing._filters import OPEN_ENDS, date_of, time_of_day
from bookahead_gym.importing._names import ZONES
from bookahead_gym.importing._rides.dropping import SourceRides
from bookahead_gym.importing._tables.cells import listed
from bookahead_gym.importing._times.durations import DAY
from bookahead_gym.scenario import Settings, Trips
from bookahead_gym.scenario._trips import window_of

_YEAR = 366  # days
_FULL_DAY = 200  # rows; with fewer in a typical day, no day counts as thin
_THIN = 0.02  # of a typical day's rows
_FEW_ROWS = 10  # with fewer, a date with no ride may be a gap in the records
_DAYS_FOR_EACH_TEST_DAY = 5
_MISSING_SHARE = 0.15  # of a day's demand, without which the day is partial
_CHANCE = 1e-3  # how rarely a file of whole days may be said to have a partial one
_SLOTS = 96  # into which a day of single trips is cut
_SATURDAY = 5


def settle_days(results: Sequence[SourceRides]) -> dict[int, str]:
    """Drop the rides on stray dates, and return each day's name, such as its date, by its number.

    No date is stray in a range of `--dates` that has both its ends, or that holds no other date. A
    wanted day with no ride is a day too, if it lists counts of 0, or has rows and lies between
    other days. Beyond those, the records may not reach the chosen hours.
    """
    job, filters = results[0].source.job, results[0].source.job.filters
    real = set().union(*(covered_dates(each.rows_by_date) for each in results))
    overnight = filters.opening + filters.horizon > DAY
    for first, last in filters.dates:
        asked = {d for each in results for d in each.rows_by_date if first <= d <= last + overnight}
        if OPEN_ENDS.isdisjoint((first, last)) or real.isdisjoint(asked):
            real |= asked
    stray = ~(pl.col("local_start") // DAY).is_in(sorted(real))
    for each in results:
        each.drop(stray, "stray date")
        each.zeros = each.zeros.filter(~stray)
    if not (ridden := set().union(*(each.rides["day"].unique() for each in results))):
        causes = (f"{each.source.name}: {each.explain(each.dropped)}" for each in results)
        raise ValueError("\n".join(["no usable row is left", *causes]))
    days = ridden.union(*((each.zeros["local_start"] - filters.opening) // DAY for each in results))
    between = np.array([*real.intersection(range(min(days), max(days)))], int)
    empty = {*between[filters.on_dates(between) & filters.on_weekdays(between)].tolist()} - days
    rows = sum(each.rows_by_date[date] for each in results for date in empty)
    if rows < _FEW_ROWS * len(empty) and not any(map(OPEN_ENDS.isdisjoint, filters.dates)):
        doubt = f"{len(empty):,} dates have a few rows but no wanted ride, and would be left out."
        cure = f"--dates {date_of(min(days))}..{date_of(max(days))} keeps them as days."
        job.suspect("dates", f"{doubt} If the records cover them, {cure}")
    else:
        days |= empty
    job.notes += [f"Days with no ride: {len(days - ridden):,}."] if days - ridden else []
    dated = results[0].source.times.dated
    return {day: str(date_of(day)) if dated else f"day-{day + 1}" for day in sorted(days)}


def covered_dates(rows_by_date: Mapping[int, int]) -> set[int]:
    """Return the dates that a file really covers, without those of wrong clocks or spill-over.

    A run of dates is stray if it is more than a year from the others and small beside the
    largest. So is a date with very few rows before or after a run's full days.
    """
    if not rows_by_date:
        return set()
    dates, rows = np.array(sorted(rows_by_date.items())).T
    runs = np.split(np.arange(len(dates)), np.flatnonzero(np.diff(dates) > _YEAR) + 1)
    largest = max(rows[run].sum() for run in runs)
    real: set[int] = set()
    for run in runs:
        if rows[run].sum() > min(largest / 2, max(largest / 10, _FULL_DAY)):
            typical = np.quantile(rows[run], 0.5, weights=rows[run], method="inverted_cdf")
            full = run[rows[run] >= _THIN * typical * (typical >= _FULL_DAY)]
            real.update(dates[full[0] : full[-1] + 1].tolist())
    return real


def drop_partial_days(results: Sequence[SourceRides], names: dict[int, str], period: int) -> None:
    """Take the days with a long gap in their records out of the `results` and the days' `names`.

    It asks instead if such days are many, or if the gap may be in the service. `period` is the
    seconds in a period of counts, or 0.
    """
    job, dated = results[0].source.job, results[0].source.times.dated
    slot = period or -(-job.filters.horizon // _SLOTS)
    if "partial-days" in job.accepted or not (gaps := _gaps(results, job.filters.opening, slot)):
        return
    whole = [day for day in names if day not in gaps]
    finding = f"the records cover only part of some days ({listed(map(names.get, gaps), 5)})"
    # A weekend's service may be shorter, and only another such day can show that.
    weekends = [d for d in gaps if dated and date_of(d).weekday() >= _SATURDAY and gaps[d] < 0.6]
    unmatched = {day % 7 for day in weekends} - {day % 7 for day in whole}
    first = min(each.rides["local_start"].to_numpy().min(initial=2**53) for each in results)
    opening, many = first % DAY // 3600 * 3600, len(gaps) > len(whole) / 2
    if many and job.filters.horizon == DAY and not _gaps(results, opening, slot):
        cure = f"--hours {time_of_day(opening)}-{time_of_day(opening)} makes whole days of them."
    elif unmatched or (many and len(gaps) > min(len(whole), 2)):
        cure = "--dates or --hours can keep only what the records cover in full."
    else:
        job.notes.append(f"Since {finding}, those were left out; --accept partial-days keeps them.")
        for each in results:
            each.drop(pl.col("day").is_in(list(gaps)), "partial day")
        for day in gaps:
            del names[day]
        return
    job.suspect("partial-days", f"{finding}, so demand would be understated. {cure}")


def _gaps(results: Sequence[SourceRides], opening: int, slot: int) -> dict[int, float]:
    """Return the share of the usual demand that each partial day lacks, by the day's number.

    A day is compared with all the others, and with those of its own weekday if there are any. If a
    share s of all their rides lies in a gap, then a whole day's n rides leave such a gap somewhere
    by a chance of about n (1 - s)^n. A listed count of 0 is no gap.
    """
    since = pl.col("local_start") - opening
    frames = (frame for each in results for frame in (each.rides, each.zeros))
    cell = [(since // DAY).alias("day"), (since % DAY // slot).alias("slot")]
    sums = (frame.group_by(cell).agg(pl.sum("count")) for frame in frames)
    day, index, count = (column.to_numpy() for column in pl.concat(sums))
    days, row = np.unique(day, return_inverse=True)
    rides, covered = (np.zeros((len(days), index.max() + 1), kind) for kind in (float, bool))
    np.add.at(rides, (row, index), count)
    covered[row, index] = True
    by_weekday = [rides[days % 7 == weekday].sum(axis=0) for weekday in range(7)]
    gaps = {}
    for number, own, seen in zip(days.tolist(), rides, covered, strict=True):
        shares, total = [], own.sum()
        for others in filter(np.any, (sum(by_weekday) - own, by_weekday[number % 7] - own)):
            in_gap = np.bincount(np.cumsum(seen), others * ~seen).max()
            chance = total * (1 - in_gap / (others.sum() + total)) ** total
            shares.append(in_gap / others.sum() if total and chance < _CHANCE / len(days) else 0)
        if shares and min(shares) > _MISSING_SHARE:
            gaps[number] = min(shares)
    return gaps


def by_day(rides: pl.DataFrame, days: Collection[int]) -> dict[int, pl.DataFrame]:
    """Return the rides of each of these days."""
    parts = rides.partition_by("day", as_dict=True)
    return {day: parts.get((day,), rides.clear()) for day in days}


def recorded_days(rides: pl.DataFrame, names: Mapping[int, str]) -> list[Trips]:
    """Return each day's rides as `Trips`. One with no lead is booked as its window opens."""
    days = []
    for day, rows in by_day(rides, names).items():
        start = rows["second"].to_numpy()
        reserved, booked_at = rows["reserved"].to_numpy() if "reserved" in rows else None, None
        if "lead" in rows:
            lead = np.maximum(rows["lead"].to_numpy(), 0)
            opening = window_of(start, Settings.window) * Settings.window
            booked_at = np.where(np.isnan(lead), opening, start - lead)
            booked_at = np.where(rows["reserved"].to_numpy(), booked_at, start)
        columns = (start + rows["duration"].to_numpy(), *rows.select(ZONES).to_numpy().T)
        days.append(Trips(start, *columns, reserved=reserved, booked_at=booked_at, name=names[day]))
    return days


def choose_test_days(days: Mapping[int, str], first_test_day: float | None) -> list[int]:
    """Return the test days: those from `first_test_day` on, or else the last fifth."""
    names = list(days.values())
    if first_test_day is None:
        return list(days)[len(days) - len(days) // _DAYS_FOR_EACH_TEST_DAY :]
    tested = [day for day in days if day >= first_test_day]
    if len(tested) in (0, len(names)):
        lack = "training" if tested else "test"
        raise ValueError(f"--test-from leaves no {lack} day among {names[0]} to {names[-1]}")
    return tested
