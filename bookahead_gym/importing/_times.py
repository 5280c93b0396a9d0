"""Times as files write them: timestamps in many spellings, Unix times and plain seconds."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from bookahead_gym._types import Floats
from bookahead_gym.importing._values import Seconds, as_text, decimals

DAY = 86_400
DATE_ORDERS = ("month-first", "day-first")

_EARLIEST_UNIX = 1e8  # in 1973; smaller numbers are plain seconds
_SPREADSHEET_EPOCH = 25_569  # 1970-01-01 as a spreadsheet's day number
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = (
    r"(?i)^'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?<a>[0-9]{1,4}|[a-z]{3,9})[-/.,\s]+(?<b>[0-9]{1,2}|[a-z]{3,9})[-/.,\s]+(?<c>[0-9]{1,4})"
    r"(?:T|[.,]?\s+(?:at\s+)?)"
    r"(?<hour>[0-9]{1,2})[:.](?<minute>[0-9]{2})(?:[:.](?<second>[0-9]{2})(?:[.,][0-9]+)?)?"
    r"\s*(?:(?<half>[ap])\.?\s?m\.?)?"
    r"\s*(?<utc>z|utc|gmt)?(?:(?<sign>[-+])(?<east>[0-9]{2}):?(?<east_minute>[0-9]{2})?)?$"
)


class Stamps(NamedTuple):
    """A column of times."""

    written: Floats  # whole seconds from 1970 on the writer's clock; NaN if unreadable
    offset: Floats  # seconds by which that clock is ahead of UTC; NaN if the cell does not say


class Scale(NamedTuple):
    """What a number in a column of times means."""

    seconds: float = 1.0  # in a unit
    zero: float = 0.0  # the number that stands for 1970-01-01
    offset: float = np.nan
    dated: bool = True


class TimeReader:
    """Reads the time columns of one table.

    Args:
        sample: its first rows, which show what numbers mean.
        date_order: gives one of `DATE_ORDERS`. It is asked only if a date needs it.
        comma_separated: whether a comma is unlikely to be the decimal mark.
    """

    def __init__(
        self, sample: pl.DataFrame, date_order: Callable[[], str], *, comma_separated: bool
    ) -> None:
        self._date_order = date_order
        self._numbers = {name: Seconds(comma_separated=comma_separated) for name in sample.columns}
        self._scale = self._find_scale(sample)
        self.dated = self._scale is None or self._scale.dated

    def __call__(self, column: pl.Series) -> Stamps:
        if column.dtype == pl.Date:
            raise ValueError(f"the {column.name} column holds dates without a time of day")
        if isinstance(column.dtype, pl.Datetime):
            return _from_datetimes(column, column.dtype)
        if self._scale is None and not column.dtype.is_numeric():
            return self._from_text(as_text(column))
        numbers = self._numbers[column.name](column)
        scale = self._scale or _scale_of(numbers)
        # A spreadsheet's fraction of a day can fall a little short of the second that it means.
        slack = 0.5 if scale.seconds == DAY else 1e-4
        written = np.floor((numbers - scale.zero) * scale.seconds + slack)
        stamps = Stamps(written, np.full(len(column), scale.offset))
        if column.dtype == pl.String and scale.dated and np.isnan(written).any():
            other = self._from_text(column)
            return Stamps(*np.where(np.isnan(written), other, stamps))
        return stamps

    def _find_scale(self, sample: pl.DataFrame) -> Scale | None:
        """None unless most starts are numbers."""
        column = sample["start"]
        if column.dtype in (pl.Datetime, pl.Date):
            return None
        column = column.head(10_000)
        start = self._numbers["start"](column)
        if np.isfinite(start).sum() <= (as_text(column.to_physical()) != "").sum() / 2:
            return None
        if "end" in sample.columns and _SPREADSHEET_EPOCH < np.nanmedian(start) < 80_000:
            length = self._numbers["end"](sample["end"].head(10_000)) - start
            if np.mean((length > 0) & (length < 0.25)) > 0.5:
                return Scale(DAY, _SPREADSHEET_EPOCH)
        return _scale_of(start)

    def _from_text(self, text: pl.Series) -> Stamps:
        usual = text.str.to_datetime("%Y-%m-%d %H:%M:%S", time_unit="ms", strict=False)
        written = decimals(usual.to_physical()) / 1000
        offset = np.full(len(text), np.nan)
        # The fast parser would also take a year of two digits, and seconds of one.
        other = np.isnan(written) | (decimals(text.str.len_bytes()) != len("2000-01-01 00:00:00"))
        if other.any():
            rest = text.filter(other).alias("text").to_frame()
            distinct = rest.unique()
            parsed = distinct.hstack(self._parse(_parts(distinct["text"])))
            found = rest.join(parsed, on="text", how="left", maintain_order="left")
            written[other], offset[other] = decimals(found["written"]), decimals(found["offset"])
        return Stamps(written, offset)

    def _parse(self, parts: pl.DataFrame) -> pl.DataFrame:
        a, b, c, hour, minute, second = (
            pl.col("a"),
            pl.col("b"),
            pl.col("c"),
            *map(pl.col, ("hour", "minute", "second")),
        )
        numeric_day_first = parts["in_doubt"].any() and self._date_order() == "day-first"
        day_first = pl.col("b_named") | (pl.col("in_doubt") & numeric_day_first)
        year = pl.when("year_first").then(a).when(c < 100).then(c + 2000).otherwise(c)
        month = pl.when(pl.col("year_first") | day_first).then(b).otherwise(a)
        day = pl.when("year_first").then(c).when(day_first).then(a).otherwise(b)
        date = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False)
        afternoon = pl.col("half").str.to_lowercase() == "p"
        hour = (
            pl.when(afternoon.is_null())
            .then(hour)
            .when(hour <= 12)
            .then(hour % 12 + 12 * afternoon)
        )
        time = hour * 3600 + minute * 60 + second.fill_null(0)
        valid = (minute < 60) & (second.fill_null(0) < 60) & (time <= DAY)
        east = pl.col("east") * 3600 + pl.col("east_minute").fill_null(0) * 60
        return parts.select(
            written=pl.when(valid).then(date.cast(pl.Int64) * DAY + time),
            offset=pl.coalesce(
                pl.when(pl.col("sign") == "-").then(-east).otherwise(east),
                pl.when(pl.col("utc").is_not_null()).then(0),
            ),
        )


class DateEvidence(NamedTuple):
    """What a table's dates tell of the order of day and month."""

    order: str | None
    example: str | None  # a date that reads in two ways
    twelve_hour: bool


def date_evidence(batches: Iterable[pl.DataFrame]) -> DateEvidence:
    """Read columns of times until days past the 12th show the order."""
    example, twelve_hour = None, False
    for batch in batches:
        text = pl.concat([as_text(c).alias("text") for c in batch if c.dtype != pl.Boolean])
        text = text.unique(maintain_order=True)
        parts = _parts(text).with_columns(text).filter("in_doubt")
        twelve_hour |= parts["half"].is_not_null().any()
        a, b = parts["a"], parts["b"]
        month_first, day_first = ((a <= 12) & (b > 12)).sum(), ((a > 12) & (b <= 12)).sum()
        two_ways = parts["text"].filter(a != b)
        example = example or (two_ways[0] if len(two_ways) else None)
        if month_first > 5 * day_first:
            return DateEvidence("month-first", example, twelve_hour)
        if day_first > 5 * month_first:
            return DateEvidence("day-first", example, twelve_hour)
        if day_first:
            return DateEvidence(None, example, twelve_hour=False)
    return DateEvidence(None if example else "month-first", example, twelve_hour)


def _parts(text: pl.Series) -> pl.DataFrame:
    """The fields of each timestamp. `a`, `b` and `c` are those of the date, as written."""
    months = {name: number for number, name in enumerate(_MONTHS, 1)}

    def number(field: str) -> pl.Expr:
        named = pl.col(field).str.to_lowercase().str.head(3).replace_strict(months, default=None)
        return pl.coalesce(pl.col(field).cast(pl.Int64, strict=False), named)

    year_first = pl.col("a").str.contains("^[0-9]{4}$")
    a_named, b_named = (pl.col(field).str.contains("^[^0-9]") for field in "ab")
    return (
        text.str.strip_chars()
        .str.extract_groups(_STAMP)
        .struct.unnest()
        .with_columns(
            number("a"),
            number("b"),
            pl.col("c", "hour", "minute", "second", "east", "east_minute").cast(pl.Int64),
            year_first=year_first,
            b_named=b_named,
            in_doubt=~(year_first | a_named | b_named),
        )
    )


def _from_datetimes(column: pl.Series, dtype: pl.Datetime) -> Stamps:
    per_second = {"ms": 10**3, "us": 10**6, "ns": 10**9}[dtype.time_unit]
    counted = (column.to_physical() // per_second).cast(pl.Float64).to_numpy()
    if dtype.time_zone is None:
        return Stamps(counted, np.full(len(column), np.nan))
    offset = decimals((column.dt.base_utc_offset() + column.dt.dst_offset()).dt.total_seconds())
    return Stamps(counted + offset, offset)


def _scale_of(numbers: Floats) -> Scale:
    known = numbers[np.isfinite(numbers)]
    typical = np.median(known) if len(known) else 0
    for seconds in (1e-9, 1e-6, 1e-3, 1.0):
        if typical * seconds >= _EARLIEST_UNIX:
            return Scale(seconds, offset=0)
    return Scale(dated=False)
