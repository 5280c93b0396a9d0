"""What the first rows of the sources leave open. It is asked before the long read."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from bookahead_gym.importing._job import Job
from bookahead_gym.importing._names import FOR_LATER, FOR_NOW
from bookahead_gym.importing._sources import statuses
from bookahead_gym.importing._sources.source import Source
from bookahead_gym.importing._tables.cells import filled, flag, header_key, is_yes, listed, words
from bookahead_gym.importing._tables.conditions import condition_flag
from bookahead_gym.importing._times import durations, reader, timestamps

_MANY_ROWS = 30  # with fewer, a pattern in their times may be chance
_WIDER = {"week", "month", "year"}  # than a day
_CALENDAR = {"date", "day", "weekday", "dow", *_WIDER}
_BOOKING_NAME = r"reserv|prebook|preorder|schedul|advance|asap|booking(type|kind)"
_ORDER_TIME_NAME = r"book|order|creat|reserv|request|call"


def ask_about_sources(sources: Sequence[Source], job: Job) -> None:
    """Record each doubt about how the sources are to be read, with the flags that settle it."""
    for source in sources:
        for topic in (_counts, _lengths, _clock, _unit, _days, _bookings):
            for question in topic(source, job):
                job.ask(question, source.name)
    # The long read checks these on all rows, but a stop should ask for all that it can.
    for source in sources if job.doubts else ():
        for name, text in statuses.watched_columns(source).items():
            statuses.check_values(source, name, dict.fromkeys(text.unique(maintain_order=True), 1))
    job.stop_if_in_doubt()
    for what, has in (
        ("dates", [source.times.dated for source in sources]),
        ("counts", [source.counted for source in sources]),
        ("booked_at", [source.layout.has("booked_at") for source in sources]),
        ("reserved", [source.layout.has("reserved") for source in sources]),
    ):
        if any(has) and not all(has):
            this, that = sources[has.index(True)].name, sources[has.index(False)].name
            raise ValueError(f"{this} gives {what} and {that} does not; import them apart")


def _counts(source: Source, job: Job) -> Iterator[str]:
    if suspects := source.likely_counts[:5]:
        flags = " or ".join(flag("--column", f"count={name}") for name in suspects)
        yield (
            f"a row may stand for as many rides as its {listed(suspects)}. If so, give {flags}; "
            "if it is one ride, give --column count=none."
        )
    elif job.period and not source.counted:
        yield "--period is for a table of counts; give --column count=NAME."
    elif source.counted and (job.fit_fares or job.reserved or job.min_lead is not None):
        yield "it holds counts, but --fit-fares, --reserved or --min-lead needs single trips."


def _lengths(source: Source, job: Job) -> Iterator[str]:
    role, minutes = source.length_role, source.rounding // 60
    if not role and job.duration is None:
        yield (
            "it has no drop-off time (a period's end is none) and no duration. Give --column "
            f"end=NAME or --column duration=NAME. If it has neither, {durations.DURATION_CURE}."
        )
    elif role == "end" and minutes and job.rounding is None:
        yield (
            f"its times are multiples of {minutes} minutes. If they are exact, give --rounding 0; "
            f"if not, --column duration=NAME, or --rounding {minutes}, which drops short rides."
        )
    elif "duration" in role and not source.duration_unit:
        column = source.sample[role]
        if column.dtype == pl.String and column.str.contains(r"^\d+:[0-5]\d$").any():
            doubt = f"a duration such as 12:30 in {source.layout.name(role)!r} has two readings."
            yield f"{doubt} Give --duration-unit minutes for M:SS, or --duration-unit hours."


def _clock(source: Source, job: Job) -> Iterator[str]:
    offsets, city = source.times(source.sample, "start").offset, source.layout.city
    if not source.times.dated or not len(offsets := offsets[np.isfinite(offsets)]):
        return
    if city and not offsets.any() and not job.clock:
        doubt = f"its times are marked as UTC, but many copies mark {city.name}'s local times so."
        source.suspect("hours", f"{doubt} Give --clock local, or --clock utc if they are UTC.")
    elif not (job.timezone or city) and (not offsets.any() or np.ptp(offsets) > 3600):
        yield (
            "its times are in UTC, or in several zones. Give the city's --timezone, such as "
            "Europe/Oslo, or --clock local if they show the city's clock as they are."
        )


def _unit(source: Source, job: Job) -> Iterator[str]:
    """Ask if plain numbers, which count seconds by default, look as if they count otherwise."""
    times, column = source.times, source.sample["start"]
    if (times.kinds["start"], times.origin, times.unit) != ("other", "midnight", None):
        return
    numbers = pl.Series(source.numbers()(column)).drop_nans().to_numpy()
    padded, many = column.cast(str).str.contains("^0[0-9]{3}").any(), len(numbers) >= _MANY_ROWS
    last_digits = set(numbers[numbers >= 100] % 100)
    if padded or (many and len(last_digits) >= 20 and last_digits <= set(range(60))):
        unit = "hhmm" if numbers.max() <= 2400 else "hhmmss"
    elif many and 0 < np.ptp(numbers) < 3000:  # less than the hour that a short simulation lasts
        unit = "days" if numbers.min() > 36_000 else "minutes" if numbers.max() > 48 else "hours"
    elif len(np.unique(numbers)) >= 100 and np.mean(numbers % 1440 < 360) < 0.1:
        unit = "minutes"  # they pause in every 1,440, as minutes do each night
    else:
        return
    name = source.layout.name("start")
    yield f"{name!r} may not count seconds. Give --time-unit {unit} or --time-unit seconds."


def _days(source: Source, job: Job) -> Iterator[str]:
    """Ask about times that have no dates, and about rows that may stand for more than they seem."""
    layout, times, unused = source.layout, source.times, source.layout.unused()
    counted = source.counted or source.likely_counts
    dates = layout.name("date") or layout.name("day")
    # Counts that share their start and route are added up, whatever else tells them apart.
    splits = list(unused) if counted and source.recurrence()[2] >= 1.5 else []
    for name in (n for n in splits if {"0"} < {*unused[n]} <= {*map(str, range(0, 60, 5))}):
        if times.unit == "hours" and "minute" not in job.columns:
            cure = flag("--column", f"minute={name}")
            yield f"{name!r} may hold the minutes of the hour. Give {cure} or --column minute=none."
    if job.days or job.columns.get("date") == "none":
        return
    how_many = "give --days N for the number of days that it adds up, such as --days 1"
    wider = [n for n in unused if not times.dated and (_WIDER & {*words(n)} or n in splits)]
    of_day = times.kinds["start"] == "clock" or times.unit in ("hours", *reader.PACKED)
    in_a_day = np.all(source.starts <= durations.DAY)
    kinds = {name: timestamps.kind_of(text) for name, text in unused.items()}
    calendar = [n for n in unused if _CALENDAR & {*words(n)} or kinds[n] in ("date", "stamp")]
    if dates and (wider or (counted and {"weekday", "dow", *_WIDER} & {*words(dates)})):
        doubt = f"one {dates!r} may cover several days, as {listed(wider or [dates])} suggests."
        yield f"{doubt} Name the roles year, month and day with --column, or {how_many}."
    elif not (dates or times.dated) and (calendar or counted or of_day) and in_a_day:
        flags = " or ".join(flag("--column", f"date={name}") for name in calendar or ["NAME"])
        yield f"its times have no date. If a column has them, give {flags}; if not, {how_many}."


def _bookings(source: Source, job: Job) -> Iterator[str]:
    """Ask about the unused columns that may tell reservations from requests."""
    layout = source.layout
    if job.min_lead is not None and not layout.of("request", "booked_at"):
        yield "--min-lead needs the time of each order; give --column request=NAME."
    told = job.reserved or job.no_reservations or job.min_lead is not None or layout.has("reserved")
    for name, text in {} if told or source.counted or layout.city else layout.unused().items():
        if cure := _booking_flag(source, name, text):
            doubt = f"{name!r} may tell which rides were booked ahead."
            yield f"{doubt} If so, give {cure}; if not, give --reserved none."


def _booking_flag(source: Source, name: str, text: pl.Series) -> str:
    """Return the flag that would read bookings from a column, or "" if it seems to hold none."""
    key, values = header_key(name), text.unique().sort().to_list()
    named = re.search(_BOOKING_NAME, key)
    if timestamps.kind_of(text) != "stamp":
        later = [v for v in values if re.fullmatch(FOR_LATER, header_key(v or ""))]
        now = [v for v in values if re.fullmatch(FOR_NOW, header_key(v or ""))]
        if len(values) > 5 or not (later or now or (named and values[1:])):
            return ""
        now = now or [v for v in values if is_yes(v) == ("asap" in key)] or values[:1]
        return condition_flag("--reserved", name, "=" if later else "!=", later or now)
    if named and not filled(text).all():
        return condition_flag("--reserved", name, "!=", [])
    if source.layout.of("request", "booked_at") or "request" in source.job.columns:
        return ""
    starts = source.times(source.sample.head(len(text)), "start").written
    leads = starts - timestamps.parse_times(text, "stamp", source.times.order).written
    is_order_time = re.search(_ORDER_TIME_NAME, key) and np.mean(leads > 1800) >= 0.01
    return flag("--column", f"request={name}") if is_order_time else ""
