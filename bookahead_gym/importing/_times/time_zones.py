"""Converting between times as written, the city's local time, and UTC.

Local time places a ride in its day and hour. UTC, also called true time here, gives durations that
are right across a change of the clock.
"""

import difflib
import zoneinfo

import numpy as np
import polars as pl

from bookahead_gym.importing._cities import CHICAGO, KnownCity
from bookahead_gym.importing._tables.cells import as_floats
from bookahead_gym.importing._times.timestamps import Timestamps
from bookahead_gym.support.types import Bools, Floats, Ints

_QUARTER_HOUR = 900  # clocks change on a quarter hour
_CONVERTIBLE = 2**36  # seconds around 1970 that are converted; anything further is dropped later

NIGHT = slice(2, 6)  # the hours in which a city has the fewest rides

_ENOUGH_RIDES = 200  # the rides that it takes to show the rhythm of a day


def check_timezone(name: str) -> None:
    """Refuse a name that is not in the time zone database."""
    try:
        if name and name != "*":
            pl.Series([0], dtype=pl.Datetime).dt.replace_time_zone(name)
            return
    except (pl.exceptions.PolarsError, TypeError):
        pass
    close = difflib.get_close_matches(str(name), zoneinfo.available_timezones(), n=1, cutoff=0.5)
    hint = f"did you mean {close[0]}?" if close else "give one such as America/New_York"
    raise ValueError(f"unknown --timezone {name!r}; {hint}")


def local_time(stamps: Timestamps, timezone: str | None) -> Floats:
    """Return the times on the city's clock. With no time zone, they are taken as written."""
    if timezone is None or np.isnan(stamps.offset).all():
        return stamps.written
    placed = ~np.isnan(stamps.offset + stamps.written)
    true = (stamps.written - stamps.offset)[placed]
    steps, index = _quarter_hours(true)
    shown = steps.dt.replace_time_zone("UTC").dt.convert_time_zone(timezone)
    local = stamps.written.copy()
    local[placed] = true + _seconds_ahead(shown.dt.replace_time_zone(None), steps)[index]
    return local


def true_times(stamps: Timestamps, timezone: str | None) -> tuple[Floats, Floats]:
    """Return the earliest and the latest UTC second that each timestamp can mean.

    The two differ in the hour that a clock change repeats, and are NaN in the hour that it skips.
    """
    placed = ~np.isnan(stamps.offset)
    stated = stamps.written - np.where(placed, stamps.offset, 0)
    if timezone is None or placed.all():
        return stated, stated
    steps, index = _quarter_hours(stamps.written)
    earliest, latest = (
        steps.dt.replace_time_zone(timezone, ambiguous=choice, non_existent="null")
        for choice in ("earliest", "latest")
    )
    return (
        np.where(placed, stated, stated + _seconds_ahead(earliest, steps)[index]),
        np.where(placed, stated, stated + _seconds_ahead(latest, steps)[index]),
    )


def ride_times(start: Timestamps, end: Timestamps, timezone: str | None) -> tuple[Floats, Floats]:
    """Return rides' starts and ends in UTC. In a repeated hour, the shorter ride is chosen."""
    if timezone is None:  # a time with no offset is then on the same clock as the other
        start = Timestamps(
            start.written, np.where(np.isnan(start.offset), end.offset, start.offset)
        )
        end = Timestamps(end.written, np.where(np.isnan(end.offset), start.offset, end.offset))
    early_start, late_start = true_times(start, timezone)
    early_end, late_end = true_times(end, timezone)
    true_start = np.where(late_start < early_end, late_start, early_start)
    return true_start, np.where(early_end < true_start, late_end, early_end)


def is_later(these: Timestamps, those: Timestamps, timezone: str | None) -> Bools:
    """Return whether each of `these` is after its match in `those`, even in a repeated hour."""
    later = these.written > those.written
    if not np.isnan(these.offset).all():
        shift = np.nan_to_num(these.offset - those.offset)
        later = these.written - shift > those.written
    if later.any():
        these, those = (
            Timestamps(each.written[later], each.offset[later]) for each in (these, those)
        )
        later[later] = true_times(these, timezone)[0] > true_times(those, timezone)[1]
    return later


def _quarter_hours(seconds: Floats) -> tuple[pl.Series, Ints]:
    """Return the quarter hours that the times lie in, and each time's index among them.

    Converting these few between time zones is much quicker than converting every time.
    """
    step = np.nan_to_num(seconds).clip(-_CONVERTIBLE, _CONVERTIBLE).astype(np.int64)
    step //= _QUARTER_HOUR
    if len(step) and np.ptp(step) < len(step):  # then it is quicker to take all between the ends
        distinct, index = np.arange(step.min(), step.max() + 1), step - step.min()
    else:
        distinct = pl.Series(step).unique().sort().to_numpy()
        index = np.searchsorted(distinct, step)
    return pl.Series(distinct * _QUARTER_HOUR * 1000).cast(pl.Datetime("ms")), index


def _seconds_ahead(these: pl.Series, those: pl.Series) -> Floats:
    """Return the seconds by which each of `these` datetimes is after its match in `those`."""
    return as_floats(these.to_physical() - those.to_physical()) / 1000


def shows_local_time(starts: Timestamps, hours: pl.Series | None, city: KnownCity) -> str | None:
    """Return why starts that are marked as UTC seem to be local times, or None if they don't.

    Args:
        starts: a sample of the table's starts.
        hours: the table's own column of local hours for the same rows, if it has one.
        city: the city that published the table.
    """
    known = np.abs(starts.written) < _CONVERTIBLE
    if not known.any() or (starts.offset[known] != 0).any():
        return None
    written, moved = starts.written[known], local_time(starts, city.timezone)[known]
    undo = (
        f"They were taken as written; if they are truly UTC, --clock utc moves them by "
        f"{(moved[0] - written[0]) / 3600:+g} hours."
    )
    if hours is not None:
        stated = as_floats(hours)[known]
        if np.mean(stated == written // 3600 % 24) > 0.9:
            return f"its column of hours shows that they are local. {undo}"
        if np.mean(stated == moved // 3600 % 24) > 0.9:
            return None
    as_written, as_moved = rides_by_hour(written), rides_by_hour(moved)
    if len(written) >= _ENOUGH_RIDES and np.count_nonzero(as_written) >= 20:
        if 2 * as_written[NIGHT].sum() < as_moved[NIGHT].sum():
            return f"only as local times are they quiet at night. {undo}"
        if 2 * as_moved[NIGHT].sum() < as_written[NIGHT].sum():
            return None
    if city is CHICAGO:
        return f"Chicago publishes local times, which copies such as BigQuery's mark so. {undo}"
    return None


def rides_by_hour(times: Floats | Ints) -> Ints:
    """Count the times that lie in each of the day's 24 hours."""
    return np.bincount((times // 3600 % 24).astype(np.int64), minlength=24)
