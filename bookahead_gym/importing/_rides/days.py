"""Rides sorted into recorded days, and those split into training and test days."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from bookahead_gym.importing._rides.filters import OPEN_ENDS, Filters, date_of
from bookahead_gym.importing._times.durations import DAY
from bookahead_gym.scenario import Settings, Trips
from bookahead_gym.scenario._trips import window_of

_YEAR = 366  # days
_FULL_DAY = 200  # rows; with fewer in a typical day, no day counts as thin
_THIN = 0.02  # of a typical day's rows
_DAYS_FOR_EACH_TEST_DAY = 5


def dates_to_keep(counts_by_file: Sequence[Mapping[int, int]], filters: Filters) -> set[int]:
    """Return the dates that are not stray, given each file's count of rows by date.

    No date is stray in a range of `--dates` that has both its ends, or that holds no other date.
    """
    real = set().union(*map(covered_dates, counts_by_file))
    overnight = filters.opening + filters.horizon > DAY
    for first, last in filters.dates or ():
        asked = {d for counts in counts_by_file for d in counts if first <= d <= last + overnight}
        if OPEN_ENDS.isdisjoint((first, last)) or real.isdisjoint(asked):
            real |= asked
    return real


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


def day_names(rides: pl.DataFrame, *, dated: bool) -> dict[int, str]:
    """Return the name of each `day` that has a ride, in order: its date, or else "day-1"."""
    days = rides["day"].unique().sort()
    return {day: str(date_of(day)) if dated else f"day-{day + 1}" for day in days}


def recorded_days(rides: pl.DataFrame, names: Mapping[int, str], filters: Filters) -> list[Trips]:
    """Return each day's rides as `Trips`, with times in seconds from the opening hour."""
    days = []
    for (day,), rows in sorted(rides.partition_by("day", as_dict=True).items()):
        start = (rows["local_start"].to_numpy() - filters.opening) % DAY
        booked_at = None
        if "lead_time" in rows:
            lead = np.maximum(rows["lead_time"].to_numpy(), 0)
            opening = window_of(start, Settings.window) * Settings.window
            booked_at = np.where(np.isnan(lead), opening, start - lead)
            booked_at = np.where(rows["reserved"].to_numpy(), booked_at, start)
        trips = Trips(
            start,
            start + rows["duration"].to_numpy(),
            rows["origin"].to_numpy(),
            rows["destination"].to_numpy(),
            reserved=rows["reserved"].to_numpy() if "reserved" in rows else None,
            booked_at=booked_at,
            name=names[day],
        )
        days.append(trips)
    return days


def choose_test_days(days: Mapping[int, str], first_test_day: int | None) -> list[int]:
    """Return the test days: those from `first_test_day` on, or else the last fifth."""
    names = list(days.values())
    if first_test_day is None:
        return list(days)[len(days) - len(days) // _DAYS_FOR_EACH_TEST_DAY :]
    tested = [day for day in days if day >= first_test_day]
    if len(tested) in (0, len(names)):
        raise ValueError(
            f"--test-from leaves no {'training' if tested else 'test'} day: the days run from "
            f"{names[0]} to {names[-1]}"
        )
    return tested
