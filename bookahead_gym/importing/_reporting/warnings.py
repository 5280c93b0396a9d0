"""Checks of the imported rides for signs of a misreading. Each names a likely cause and a cure."""

import datetime
import itertools
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal, InvalidOperation

import numpy as np
import polars as pl

from bookahead_gym.importing._cities import NEW_YORK, UNKNOWN_ZONES, are_tlc_numbers
from bookahead_gym.importing._rides import dropping
from bookahead_gym.importing._rides.counted_days import ENOUGH_STARTS, spacing
from bookahead_gym.importing._rides.days import covered_dates
from bookahead_gym.importing._rides.dropping import SourceRides
from bookahead_gym.importing._rides.filters import Filters, clock_time, date_of
from bookahead_gym.importing._sources.layouts import ZONES
from bookahead_gym.importing._sources.source import Source
from bookahead_gym.importing._sources.statuses import cancelled_warning, where_flag
from bookahead_gym.importing._tables.cells import as_floats, folded, words
from bookahead_gym.importing._tables.weights import total_rides
from bookahead_gym.importing._times.durations import DAY
from bookahead_gym.importing._times.time_zones import NIGHT, rides_by_hour
from bookahead_gym.support.types import Ints

_MANY_DROPPED = 0.2  # as a share of the rows that the filters let through
_SHORT_RIDE, _LONG_RIDE = 90, 3 * 3600  # the plausible range of the median ride, in seconds
_FIRST_YEAR = 2000
_MANY_RIDES = 30  # with fewer, a pattern in their times may be chance
_A_DAYS_WORTH = 500  # the rides that it takes to show the rhythm of a day
_THIN = 2  # a region with fewer rides a day cannot be forecast
_MANY_REGIONS = 10
_MISSING_SHARE = 0.15  # of a day's demand, without which the day is partial
_CHANCE = 1e-3  # how rarely a file of whole days may be said to have a partial one
_CALENDAR = {"date", "day", "weekday", "dow", "week", "month", "year"}
_SUM = re.compile(r"(?i)(grand |sub)?totals?|all( (zones|areas|regions))?|sum")


def source_warnings(source: Source, extracted: SourceRides, *, own_regions: bool) -> Iterator[str]:
    """Yield the warnings about one source. `own_regions` says that the user's file gave them."""
    if not extracted.rows_kept:
        if not extracted.filtered_out:
            yield f"{source.name} has no usable row, so it adds nothing. {explain_drops(extracted)}"
        return
    yield from _drop_warnings(extracted, own_regions=own_regions)
    yield from filter(None, (cancelled_warning(*each) for each in extracted.statuses.items()))
    rides = pl.concat(extracted.rides)
    doubts = [
        *_count_doubts(source, extracted, rides),
        *_place_doubts(source, rides),
        *_duration_doubts(source, rides),
        *_unit_doubts(source),
        *_swap_doubts(source, extracted),
        *_date_doubts(source, rides["local_start"].to_numpy()),
    ]
    if extracted.offsets and np.ptp(list(extracted.offsets)) > 3600 and not extracted.shift:
        doubts.append(
            "the times have offsets that are hours apart, and each was taken as written. "
            "--timezone puts them on one clock."
        )
    if source.layout.city is None and _has_tlc_unknowns(source):
        flags = (where_flag(f"{source.column(end)}!=264,265") for end in ZONES)
        doubts.append(
            "the zones look like New York's, where 264 and 265 stand for unknown places. If they "
            f"are, give {' '.join(flags)} --timezone {NEW_YORK.timezone}."
        )
    yield from (f"In {source.name}, {doubt}" for doubt in doubts)


def period_warnings(extracted: SourceRides, period: int, *, stated: bool) -> Iterator[str]:
    """Yield a warning if a source's counts may be for longer periods than they were read as."""
    starts = extracted.period_starts
    if not extracted.rows_kept:
        return
    if stated:
        doubtful = len(starts) >= ENOUGH_STARTS and spacing(starts) > period
    else:
        followed = sum((start + period) % DAY in starts for start in starts)
        doubtful = 2 * followed < len(starts)
    if doubtful:
        listed = ", ".join(map(clock_time, sorted(starts)[:6])) + ", ..." * (len(starts) > 6)
        yield (
            f"The rows of {extracted.name} start at {listed}, and the rides of each were put in "
            f"the {period // 60} minutes from its start. If its periods have another length, give "
            "--period MINUTES. They must all be equally long."
        )


def rhythm_warnings(starts: Ints, filters: Filters, *, dated: bool) -> Iterator[str]:
    """Yield warnings about times of day that demand hardly follows, given the local starts."""
    if len(starts) < _MANY_RIDES:
        return
    minutes = np.bincount(starts % DAY // 60, minlength=DAY // 60).reshape(24, 60)
    by_minute, hours = minutes.sum(axis=0), rides_by_hour(starts)
    days = np.ptp(starts // DAY) + 1
    if days > 1 and hours[0] == len(starts) and filters.horizon > 2 * 3600:
        yield (
            "Every ride starts in the first hour of its day. The starts may be dates alone, or "
            "count hours or minutes; give --time-unit, or --column start=NAME for the times."
        )
    elif (
        np.count_nonzero(hours) > 1
        and np.ptp(starts) >= 3600
        and (part := _crowded_minutes(by_minute))
    ):
        yield (
            f"Demand falls in only part of each hour: {part}. The times may be rounded more "
            "coarsely than they were read; give --rounding MINUTES, such as --rounding 60."
        )
    if len(starts) < _A_DAYS_WORTH or filters.horizon < DAY or not dated:
        return
    if hours[1:13].all() and hours[1:13].sum() == len(starts):
        yield (
            "Every ride starts between 01:00 and 12:59, as if the times had lost their AM and PM. "
            "Export them again with a 24-hour clock."
        )
    elif np.count_nonzero(hours) >= 20 and hours[NIGHT].mean() > 1.15 * hours.mean():
        yield (
            "Demand is above its mean from 02:00 to 06:00, so the times may be on another "
            "clock. Give --timezone, with --clock utc if they are UTC without saying so, or "
            "--clock local if they only claim to be."
        )


def partial_day_warnings(
    starts: Ints, names: Mapping[int, str], filters: Filters, *, dated: bool
) -> Iterator[str]:
    """Yield a warning if the records begin or end in the middle of a day, which dilutes demand.

    Args:
        starts: the local starts of all rides.
        names: the name of each day, by its number.
        filters: the user's filters, which say when a day opens.
        dated: whether the days are dates.
    """
    if not (partial := _partial_days(starts - filters.opening)):
        return
    cure = "--where, on the column of starts, leaves them out."
    runs = (list(run) for cut, run in itertools.groupby(names, partial.__contains__) if not cut)
    if dated and (whole := [f"{names[run[0]]}..{names[run[-1]]}" for run in runs]):
        cure = f"--dates {','.join(whole)} leaves them out."
    elif dated:
        cure = "--hours can keep only the hours that every day covers."
    first = int(starts.min() % DAY)
    for opening in (first // 3600 * 3600, first // 60 * 60) if filters.horizon == DAY else ():
        shifted = starts - opening
        if len(np.unique(shifted // DAY)) < len(names) and not _partial_days(shifted):
            clock = clock_time(opening)
            cure = f"--hours {clock}-{clock} makes whole days of them."
            break
    listed = ", ".join(names[day] for day in partial[:5]) + ", ..." * (len(partial) > 5)
    yield (
        f"The records cover only part of some days ({listed}), and each counts as a whole day, so "
        f"demand is understated. {cure}"
    )


def empty_day_warnings(
    extracted: Sequence[SourceRides], names: Mapping[int, str], filters: Filters
) -> Iterator[str]:
    """Yield a warning if wanted days have rows but keep no ride, and so are not among `names`."""
    recorded = set().union(*(each.rows_by_date for each in extracted))
    # Beyond the first and the last day with a ride, the records may not reach the chosen hours.
    days = np.array([*recorded.intersection(range(min(names), max(names))) - names.keys()], int)
    if empty := np.count_nonzero(filters.on_dates(days) & filters.on_weekdays(days)):
        yield (
            f"Days that have rows but keep no ride are left out ({empty:,}, beside {len(names):,} "
            "with rides), so demand is overstated. Keep more --hours or regions, or give "
            f"the setting demand_scale={len(names) / (len(names) + empty):.3g}."
        )


def _partial_days(starts: Ints) -> list[int]:
    """Return the days whose rides begin too late or end too early, beside a day with no ride.

    `starts` count from an opening. If a share s of all rides starts earlier in the day than a day's
    first, then its n rides all miss those hours by a chance of about (1 - s)^n. The day is partial
    if that chance is tiny, and those hours hold `_MISSING_SHARE` of the other days' rides.
    """
    rides = pl.DataFrame({"day": starts // DAY, "time": starts % DAY})
    days = rides.group_by("day").agg(first=pl.min("time"), last=pl.max("time"), count=pl.len())
    day, first, last, count = (column.to_numpy() for column in days.sort("day"))
    earlier = np.cumsum(np.bincount(rides["time"].to_numpy() + 1))  # rides before each second
    missed = earlier[first] * ~np.isin(day - 1, day)
    missed += (len(starts) - earlier[last + 1]) * ~np.isin(day + 1, day)
    unlikely = (1 - missed / len(starts)) ** count < _CHANCE / np.count_nonzero([*missed, 1])
    return list(map(int, day[unlikely & (missed > _MISSING_SHARE * (len(starts) - count))]))


def region_warnings(names: Sequence[str], rides: int, days: int) -> Iterator[str]:
    """Yield warnings about regions that seem misspelt, or that have too few rides a day."""
    by_number = defaultdict(list)
    for name in names:
        for number in _numbers(name):
            by_number[number].append(name)
    if same := [group for group in by_number.values() if len(group) > 1]:
        yield (
            f"The regions {same[0][0]!r} and {same[0][1]!r} are the same number, so a zone may be "
            f"spelled in two ways ({len(same):,} such in all). Spell them alike in the file, or "
            "join them with a zone-to-region table in --regions."
        )
    if garbled := [name for name in names if re.search(r"\ufffd|\?\?", name)]:
        yield (
            f"Names such as {garbled[0]!r} have lost letters, so different regions may have become "
            "one. Give the right --encoding, or export the file again as UTF-8."
        )
    if len(names) >= _MANY_REGIONS and (each := rides / days / len(names)) < _THIN:
        fewer = int(np.clip(rides / days / 20, 2, 50))
        yield (
            f"The {len(names):,} regions have only {each:.2g} rides a region a day. That is "
            f"too thin to forecast, and planners will be slow. Give --merge {fewer}, or coarser "
            "--regions."
        )


def explain_drops(extracted: SourceRides) -> str:
    """Say why a source's rows were dropped, and give the cure for the commonest reason."""
    reasons = extracted.dropped.most_common()
    listed = "; ".join(f"{count:,} {_with_example(extracted, reason)}" for reason, count in reasons)
    [(commonest, _), *_] = reasons
    cure = dropping.CURES.get(commonest, "")
    return f"{extracted.name} has {extracted.rows_read:,} rows: {listed}. {cure}".strip()


def _with_example(extracted: SourceRides, reason: str) -> str:
    example = extracted.examples.get(reason)
    return reason + (f", such as {example}" if example else "")


def _drop_warnings(extracted: SourceRides, *, own_regions: bool) -> Iterator[str]:
    """Yield a warning for each reason that means an unreadable cell or cost many rows."""
    dropped = extracted.dropped
    wanted = extracted.rows_read - sum(
        dropped[reason] for reason in dropping.FILTERED - {dropping.NO_REGION}
    )
    faults = [reason for reason, _ in dropped.most_common() if reason not in dropping.FILTERED]
    told = {reason for reason in faults if reason in dropping.UNREADABLE}
    if (lost := sum(dropped[reason] for reason in faults)) >= _MANY_DROPPED * wanted:
        told.update(reason for reason in faults if dropped[reason] >= lost / max(len(faults), 4))
    if own_regions and dropped[dropping.NO_REGION] > wanted / 2:
        told.add(dropping.NO_REGION)
    for reason, count in dropped.most_common():
        if reason in told:
            yield (
                f"{count:,} of {wanted:,} rows ({100 * count / wanted:.3g}%) of {extracted.name} "
                f"were dropped: {_with_example(extracted, reason)}. {dropping.CURES[reason]}"
            )


def _count_doubts(source: Source, extracted: SourceRides, rides: pl.DataFrame) -> Iterator[str]:
    """Yield the doubts that concern tables of counts, as the rest of a sentence."""
    if names := source.likely_counts:
        yield (
            f"each row was read as one ride, but {' or '.join(map(repr, names[:5]))} may count "
            f"the rides that a row stands for. If so, give it the role count, as in --column "
            f"{shlex.quote(f'count={names[0]}')}, and otherwise give --column count=none."
        )
    if source.times.scale.seconds == 3600 and source.layout.of("date", "year"):
        hours = as_floats(source.sample["start"])
        if 24 in hours and 0 not in hours:
            yield (
                "the hours run up to 24, and each was read as the start of a period. If hour 1 "
                "begins at midnight, subtract 1 from them in the file."
            )
    if not source.counted:
        return
    if sums := sorted(filter(_SUM.fullmatch, source.sample_zones)):
        flags = (where_flag(f"{source.column(end)}!={sums[0]}") for end in ZONES)
        yield (
            f"the zone {sums[0]!r} may be a sum of the others, whose rides then count twice. "
            f"{' '.join(flags)} leaves it out."
        )
    lost = sum(n for why, n in extracted.rides_dropped.items() if why not in dropping.FILTERED)
    if lost >= _MANY_DROPPED * (wanted := lost + total_rides(rides)):
        yield f"faulty rows hold {lost:,} of {wanted:,} rides. {explain_drops(extracted)}"


def _place_doubts(source: Source, rides: pl.DataFrame) -> Iterator[str]:
    """Yield a doubt if rides hardly ever start where others end, as the rest of a sentence."""
    origin, destination = (rides[end].to_numpy() for end in ZONES)
    # A single route, or a couple of rides, shows nothing.
    if source.layout.has(*ZONES) and len(rides) > 2 and (np.ptp(origin) or np.ptp(destination)):
        shared = np.isin(origin, destination).mean(), np.isin(destination, origin).mean()
        if max(shared) < 0.1:
            yield (
                f"the origins in {source.column('origin')!r} and the destinations in "
                f"{source.column('destination')!r} share {'hardly any' if any(shared) else 'no'} "
                "place, so one of the columns may hold something else. Give --column origin=NAME "
                "and --column destination=NAME, or join their spellings with a table in --regions."
            )


def _unit_doubts(source: Source) -> Iterator[str]:
    """Yield a doubt if plain numbers, which were taken for seconds, seem to be in a larger unit."""
    times = source.times
    plain = times.kinds["start"] == "other" and times.scale.seconds == 1 and not times.packed
    if not plain or times.scale.dated or times.unit_is_stated:
        return
    starts = times(source.sample, "start").written
    starts = starts[np.isfinite(starts)]
    if len(starts) < _MANY_RIDES or (source.layout.has("date") and np.ptp(starts) >= DAY):
        return  # `rhythm_warnings` judges several days that have dates
    if np.ptp(starts) < 3000:  # less than the hour that a short simulation lasts
        unit = "days" if starts.min() > 10 * 3600 else "minutes" if starts.max() > 48 else "hours"
        yield (
            f"the starts were read as seconds, so all lie within {np.ptp(starts):,.0f} seconds. "
            f"If they count {unit}, give --time-unit {unit}, and otherwise --time-unit seconds."
        )
    elif len(starts) >= 100 and not source.rounding and np.mean(starts % 1440 < 360) < 0.1:
        yield (
            "the starts were read as seconds, but they pause in every 1,440, as minutes do each "
            "night. If they count minutes, give --time-unit minutes."
        )


def _swap_doubts(source: Source, extracted: SourceRides) -> Iterator[str]:
    """Yield a doubt if day and month seem swapped in some dates, as the rest of a sentence.

    A spreadsheet of another country swaps them where the day is 12 or less, and leaves the other
    dates as text. Either that mixture shows, or the dates lie far closer together if swapped back.
    """
    if not source.times.dated:
        return
    column = source.sample["date" if "date" in source.sample else "start"]
    text = column if column.dtype == pl.String else pl.Series(dtype=pl.String)
    converted = text.str.extract(r"^\d{4}-\d\d-(\d\d)").drop_nulls().cast(int)
    left = text.filter(text.str.contains(r"^\d\d?[-/.]\d\d?[-/.]\d\d"))
    beyond_twelve = left.str.contains(r"^(\d\d?[-/.])?(1[3-9]|[23]\d)[-/.]")
    mixed = len(converted) and len(left) and (converted <= 12).all() and beyond_twelve.all()
    dates = [date_of(day) for day in covered_dates(extracted.rows_by_date)]
    swapped = [d.replace(month=d.day, day=d.month) if d.day <= 12 else d for d in dates]
    if mixed or (len(dates) > 2 and 3 * (max(swapped) - min(swapped)) < max(dates) - min(dates)):
        yield (
            f"the dates run from {min(dates)} to {max(dates)}, but a spreadsheet may have swapped "
            "day and month where the day is 12 or less. If so, import the file that it was made "
            "from, or write all its dates as text and give --date-order."
        )


def _duration_doubts(source: Source, rides: pl.DataFrame) -> Iterator[str]:
    """Yield what is implausible in a source's durations, as the rest of a sentence."""
    lengths = rides["duration"].to_numpy()
    if not len(lengths := lengths[lengths > 0]):
        return
    median = np.median(lengths)
    if source.end_role != "end":
        flag = "--duration-unit"
    elif source.times.kinds["start"] == "other":
        flag = "--time-unit"
    else:
        flag = None
    if not _SHORT_RIDE <= median <= _LONG_RIDE:
        unit = "minutes" if median < _SHORT_RIDE else "milliseconds"
        cure = (
            f"The numbers may be in another unit; give {flag}, such as {flag} {unit}."
            if flag
            else "The end may be another event's time, or the rows may not all be rides; give "
            "--column end=NAME, or a filter in --where."
        )
        yield f"the median ride lasts {median:,.0f} seconds. {cure}"
    if source.rounding and source.end_role == "end":
        yield (
            f"the ends are rounded to {source.rounding // 60} minutes too, so durations are rough "
            "and short rides have no length. If a column has them, give --column duration=NAME."
        )


def _date_doubts(source: Source, starts: Ints) -> Iterator[str]:
    """Yield what is implausible in a source's dates, as the rest of a sentence."""
    first, last = date_of(starts.min() // DAY), date_of(starts.max() // DAY)
    if source.times.dated:
        if (early := first.year < _FIRST_YEAR) or last.year > datetime.date.today().year + 1:
            yield (
                f"a ride is dated {first if early else last}. The times may not be what they were "
                "taken for: --time-unit gives the unit of numbers, --date-order the order of a "
                "date, and --column start=NAME another column. --dates leaves out wrong dates."
            )
        return
    if first != last or source.layout.has("date"):
        return
    free = set(source.table.columns) - set(map(source.column, source.layout.columns))
    calendar = sorted(name for name in free if _CALENDAR.intersection(words(name)))
    if calendar or source.times.kinds["start"] == "clock" or source.times.packed:
        hint = f", though there is a column {calendar[0]!r}" if calendar else ""
        yield (
            f"the times have no date, so all {len(starts):,} rides were put in one day{hint}. If "
            "they are from several days, give --column date=NAME, or keep one day with --where."
        )


def _crowded_minutes(by_minute: Ints) -> str | None:
    """Describe the part of the hour in which nearly all rides start, if there is one."""
    total = by_minute.sum()
    for length in (1, 15, 30):
        counts = np.convolve(np.tile(by_minute, 2), np.ones(length, int), "valid")[:60]
        if counts.max() >= 0.95 * total:
            return f"nearly all rides start within {length} min from minute {counts.argmax()}"
    step = np.gcd.reduce([*np.flatnonzero(by_minute), 60])
    return f"every ride starts on a multiple of {step} minutes" if step >= 5 else None


def _has_tlc_unknowns(source: Source) -> bool:
    """Return whether the zones look like New York's, with its two numbers for unknown places."""
    zones = source.sample_zones
    named = "location" in folded(source.column("origin"))
    return named and not zones.isdisjoint(UNKNOWN_ZONES) and are_tlc_numbers(zones)


def _numbers(name: str) -> set[Decimal]:
    """Return the numbers that a name could be, with a comma as a decimal or a thousands mark."""
    text = re.sub(r"[\s'\"=#]", "", folded(name))
    found = set()
    for spelling in (text.replace(",", "."), re.sub(r"[,.](?=\d{3}(\D|$))", "", text)):
        try:
            found.add(Decimal(spelling))
        except InvalidOperation:
            continue
    return {number for number in found if number.is_finite()}
