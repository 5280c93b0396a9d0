"""Dates and times of day, as text in its many spellings."""

import datetime
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from bookahead_gym.importing._tables.cells import as_floats, as_text, filled, is_plain
from bookahead_gym.importing._times.durations import DAY
from bookahead_gym.support.types import Floats

EPOCH = datetime.date(1970, 1, 1)  # days and seconds are counted from here
DATE_ORDERS = {
    "month-first": ("month", "day", "year"),
    "day-first": ("day", "month", "year"),
    "year-first": ("year", "month", "day"),
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CELL = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?<date>(?:19|20)[0-9]{6}|(?:(?:[0-9]{1,4}|[a-z]{3,9})[-/.,\s]+){2}[0-9]{1,4})?"
    r"[T_.,\s]*(?:at\s+)?"
    r"(?:(?<hour>[0-9]{1,3})[:.]?(?<minute>[0-5][0-9])(?:[:.]?(?<second>[0-5][0-9](?:[.,]\d+)?))?"
    r"\s*(?:(?<half>[ap])\.?\s?m\.?)?"
    r"\s*(?<utc>z|utc|gmt)?(?:(?<sign>[-+])(?<east>[0-9]{1,2}?):?(?<east_minute>[0-9]{2})?)?"
    r"(?:\s+(?<zone>[a-z]{3,5}))?)?$"
)
# What is mended first: the stand-in date of a time, an hour's label (8h, 08-09), a float's ".0".
_TIDYING = {
    r"^(1899-12-3[01]|1900-01-01)[ T]": "",
    r"(?i)^(\d\d?)\s*(?:h|([ap]m)|h?\s*[-\u2013]\s*\d\d?h?)$": "$1:00$2",
    r"^(\d\d?:\d\d)\s*[-\u2013]\s*\d\d?:\d\d$": "$1",
    r"^(\d+)\.0+$": "$1",
}

Kind = Literal["stamp", "date", "clock", "other"]


class Timestamps(NamedTuple):
    """A column of times, each as it was written and with the UTC offset that it states."""

    written: Floats  # whole seconds from 1970 on the writer's clock; NaN if unreadable
    offset: Floats  # seconds by which that clock is ahead of UTC; NaN if the cell does not say


def kind_of(column: pl.Series) -> Kind:
    """Return what most of a column's filled cells hold.

    That is "stamp" for a date with a time, "date" for a date alone, "clock" for a time of day
    alone, and "other" for anything else, such as numbers.
    """
    if column.dtype == pl.Duration or not is_plain(column):
        return "clock" if column.dtype == pl.Duration else "other"
    cells = as_text(column.filter(filled(column)).head(2000)).drop_nulls()
    kinds = _fields(cells)["kind"].drop_nulls().value_counts(sort=True)
    return kinds[0, 0] if len(kinds) and kinds[0, 1] > len(cells) / 2 else "other"


def parse_times(column: pl.Series, kind: Kind, order: str, *, any_zone: bool = False) -> Timestamps:
    """Read times to the nearest second.

    Args:
        column: the cells.
        kind: what a readable cell holds. A date may have a time too.
        order: one of `DATE_ORDERS`, for the dates that do not show it.
        any_zone: whether a time that ends in a name such as CST is readable. Such a name gives no
            offset, since several zones share it.
    """
    text = as_text(column).alias("text")
    usual = text.str.to_datetime("%Y-%m-%d %H:%M:%S", time_unit="ms", strict=False)
    written, offset = as_floats(usual.to_physical()) / 1000, np.full(len(text), np.nan)
    # The fast parser would also take a year of two digits, and seconds of one.
    other = np.isnan(written) | (as_floats(text.str.len_bytes()) != len("2000-01-01 00:00:00"))
    other |= kind == "clock"
    fields = _fields(text.filter(other).unique())
    midnights = {date: _midnight(date, order) for date in fields["date"].drop_nulls().unique()}
    seconds = pl.col("date").replace_strict(midnights, default=0.0, return_dtype=pl.Float64)
    seconds += pl.col("time").fill_null(0)
    readable = pl.col("kind").is_in([kind, "stamp" if kind == "date" else kind])
    readable &= pl.col("zone").is_null() | pl.col("offset").is_not_null() | any_zone
    fields = fields.select("text", "offset", written=pl.when(readable).then(seconds))
    found = text.filter(other).to_frame().join(fields, "text", "left", maintain_order="left")
    written[other], offset[other] = as_floats(found["written"]), as_floats(found["offset"])
    return Timestamps(written, offset)


def date_orders(batches: Iterable[pl.DataFrame]) -> tuple[list[str], str]:
    """Return the `DATE_ORDERS` that fit batches of times, and a date that shows any doubt.

    It reads on only until a day past the 12th leaves one order.
    """
    dates: set[str] = set()
    for batch in batches:
        found = pl.concat(_fields(column.unique())["date"] for column in batch)
        dates.update(found.filter(found.str.contains(r"^\d\d?\W+\d\d?\W")).unique())
        days = {o: np.array([_midnight(date, o) for date in dates]) for o in DATE_ORDERS}
        readable = {order: np.isfinite(each).sum() for order, each in days.items()}
        orders = [order for order in days if readable[order] == max(readable.values())]
        # A year of two digits stands last, unless the dates lie closer together with it first.
        if dates and orders[1:] and not np.ptp(days["year-first"]) < np.ptp(days[orders[0]]):
            orders = [order for order in orders if order != "year-first"]
        if not dates or not orders[1:]:
            break
    doubts = (date for date in sorted(dates) if len({_midnight(date, o) for o in orders}) > 1)
    return orders, next(doubts, "")


@lru_cache(2**14)
def _midnight(date: str, order: str) -> float:
    """Return the second at which a date begins, or NaN. `order` serves if the date shows none."""
    fields = re.findall(r"[a-z]+|\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", date.lower()))
    if fields[0].isalpha() or fields[1].isalpha():
        order = "month-first" if fields[0].isalpha() else "day-first"
    order = "year-first" if re.fullmatch(r"\d{4}", fields[0]) else order
    named = dict(zip(DATE_ORDERS[order], fields, strict=True))
    try:
        year, month = int(named["year"]) + 2000 * (len(named["year"]) <= 2), named["month"]
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return (datetime.date(year, number, int(named["day"])) - EPOCH).total_seconds()
    except ValueError:
        return np.nan


def _fields(column: pl.Series) -> pl.DataFrame:
    """Split each cell's `text` into its `kind`, `date`, `time` in seconds, `offset` and `zone`."""
    tidy = as_text(column).str.normalize("NFKC").str.strip_chars(" '")
    for pattern, replacement in _TIDYING.items():
        tidy = tidy.str.replace(pattern, replacement)
    fields = tidy.str.extract_groups(_CELL).struct.unnest()
    hour, minute, second, east, east_minute = (
        pl.col(name).str.replace(",", ".").cast(pl.Float64, strict=False)
        for name in ("hour", "minute", "second", "east", "east_minute")
    )
    noon = 12.0 * (pl.col("half").str.to_lowercase() == "p").cast(pl.Float64)
    hour = pl.when(noon.is_null()).then(hour).when(hour <= 12).then(hour % 12 + noon)
    time = hour * 3600 + minute * 60 + (second.fill_null(0) + 0.5).floor()
    east = (east * 3600 + east_minute.fill_null(0) * 60) * (pl.col("sign") + "1").cast(pl.Float64)
    # A long number is a date only if it has a month and a day that exist.
    is_date = ~pl.col("date").str.contains(r"^\d{4}(00|1[3-9]|[2-9]\d)\d\d$")
    clock = is_date.is_null() & time.is_not_null() & pl.lit(tidy.str.contains("(?i)[:m]"))
    kinds = {"stamp": is_date & (time <= DAY), "date": is_date & minute.is_null(), "clock": clock}
    return fields.with_columns(
        text=as_text(column),
        kind=pl.coalesce(pl.when(fits).then(pl.lit(kind)) for kind, fits in kinds.items()),
        time=time,
        offset=pl.coalesce(east, pl.when(pl.col("utc").is_not_null()).then(0.0)),
    )
