"""Converting between times as written, the city's local time, and UTC.

Local time places a ride in its day and hour. UTC, also called true time here, gives durations that
are right across a change of the clock.
"""

import numpy as np
import polars as pl

from bookahead_gym.importing._tables.cells import as_floats
from bookahead_gym.importing._times.timestamps import Timestamps
from bookahead_gym.support.types import Bools, Floats, Ints

_QUARTER_HOUR = 900  # clocks change on a quarter hour
_CONVERTIBLE = 2**36  # seconds around 1970 that are converted; anything further is dropped later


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


def _true_times(stamps: Timestamps, timezone: str) -> tuple[Floats, Floats]:
    """Return the earliest and the latest UTC second that each timestamp can mean.

    The two differ in the hour that a clock change repeats, and are NaN in the hour that it skips.
    """
    placed = ~np.isnan(stamps.offset)
    stated = stamps.written - np.where(placed, stamps.offset, 0)
    steps, index = _quarter_hours(stamps.written)
    zoned = (
        steps.dt.replace_time_zone(timezone, ambiguous=choice, non_existent="null")
        for choice in ("earliest", "latest")
    )
    earliest, latest = (np.where(placed, 0, _seconds_ahead(each, steps)[index]) for each in zoned)
    return stated + earliest, stated + latest


def seconds_between(start: Timestamps, end: Timestamps, timezone: str | None) -> Floats:
    """Return the true seconds from each start to its end; the fewer, in a repeated hour."""
    if timezone is None:  # a time with no offset is then on the same clock as the other
        return end.written - start.written - np.nan_to_num(end.offset - start.offset)
    early_start, late_start = _true_times(start, timezone)
    early_end, late_end = _true_times(end, timezone)
    true_start = np.where(late_start < early_end, late_start, early_start)
    return np.where(early_end < true_start, late_end, early_end) - true_start


def is_later(these: Timestamps, those: Timestamps, timezone: str | None) -> Bools:
    """Return whether each of `these` is after its match in `those`, even in a repeated hour."""
    shift = 0 if np.isnan(these.offset).all() else np.nan_to_num(these.offset - those.offset)
    later: Bools = these.written > those.written + shift
    if timezone is not None and later.any():
        these, those = (Timestamps(*(part[later] for part in each)) for each in (these, those))
        later[later] = _true_times(these, timezone)[0] > _true_times(those, timezone)[1]
    return later


def _quarter_hours(seconds: Floats) -> tuple[pl.Series, Ints]:
    """Return the quarter hours that the times lie in, and each time's index among them.

    Converting these few between time zones is much quicker than converting every time.
    """
    step = np.nan_to_num(seconds).clip(-_CONVERTIBLE, _CONVERTIBLE).astype(np.int64)
    step //= _QUARTER_HOUR
    distinct = pl.Series(step).unique().sort().to_numpy()
    index = np.searchsorted(distinct, step)
    return pl.Series(distinct * _QUARTER_HOUR * 1000).cast(pl.Datetime("ms")), index


def _seconds_ahead(these: pl.Series, those: pl.Series) -> Floats:
    """Return the seconds by which each of `these` datetimes is after its match in `those`."""
    return as_floats(these.to_physical() - those.to_physical()) / 1000
