"""Checks of the imported rides for signs of a misreading, each of which stops the import."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from bookahead_gym.importing import _cities, _filters
from bookahead_gym.importing._names import ZONES
from bookahead_gym.importing._regions.locator import RegionLocator
from bookahead_gym.importing._rides import days, dropping
from bookahead_gym.importing._rides.dropping import SourceRides
from bookahead_gym.importing._sources.source import Source
from bookahead_gym.importing._sources.statuses import check_values
from bookahead_gym.importing._tables.cells import as_text, flag, folded, listed, words
from bookahead_gym.importing._times.durations import DAY

_SHORT_RIDE, _LONG_RIDE = 60, 3 * 3600  # the plausible range of most rides, in seconds
_FIRST_YEAR = 2000
_MANY_RIDES = 50  # with fewer, a pattern in their times may be chance
_A_DAYS_WORTH = 500  # the rides that it takes to show the rhythm of a day
_NIGHT = slice(2, 6)  # the hours in which a city has the fewest rides
# Text in another code page shows in Windows-1252 as runs of accents, or as signs among letters.
_OTHER_SCRIPT = r"[\xa1-\xff]{4}|[£¥¯±³¹¼¾][a-z\xe0-\xff]"


def check_all(results: Sequence[SourceRides], rides: pl.DataFrame, regions: RegionLocator) -> None:
    """Run every check on the `results` of all sources, whose rides together are `rides`."""
    job, most = results[0].source.job, max(len(each.rides) for each in results)
    for each in results:
        _check_drops(each)
        for column, values in each.values.items():
            check_values(each.source, column, values)
        # A few rides that spill over from a file of other days say nothing of how it was read.
        if len(each.rides) >= most / 20:
            _check_durations(each)
            _check_places(each)
            _check_dates(each)
    _check_hours(rides, results[0].source)
    _check_zones(rides, regions, results[0].source)
    if regions.unmatched and sum(r.dropped["outside the regions"] for r in results) > len(rides):
        doubt = "most rows are outside the regions, and most zones of --regions are in no row."
        job.suspect("zones", f"{doubt} Spell them as the trips do, or give --column zone=NAME.")
    for condition in filter(None, (*job.filters.where, job.reserved)):
        for doubt in condition.misspellings():
            job.suspect("statuses", doubt)


def _check_drops(result: SourceRides) -> None:
    """Ask if a hundredth of the wanted rides were unreadable, or a fifth were faulty.

    One or two such rows show nothing, since a row of units or of totals is dropped as one is.
    """
    lost, source = result.rides_dropped, result.source
    faults = [reason for reason in result.dropped if reason in dropping.FAULTS]
    wanted = int(result.rides["count"].sum()) + sum(map(lost.__getitem__, faults))
    if source.layout.city_zones and "unknown zone" in faults:  # which the city itself withholds
        faults.remove("unknown zone")
        if (share := lost["unknown zone"] / wanted) >= 0.2:
            source.job.warnings.append(f"{share:.0%} of the rides in {source.name} have no zone.")
    wanted += lost["outside the regions"]
    unreadable = [reason for reason in faults if reason in dropping.UNREADABLE]
    many_rows = sum(result.dropped[reason] for reason in unreadable) >= 3
    if sum(lost[reason] for reason in faults) >= max(3, wanted / 5):
        source.suspect("dropped-rows", result.explain(faults))
    elif many_rows and sum(lost[reason] for reason in unreadable) >= wanted / 100:
        source.suspect("dropped-rows", result.explain(unreadable))
    elif told := faults if source.counted else unreadable:
        source.job.notes.append(f"In {source.name}, {result.explain(told)}")


def _check_durations(result: SourceRides) -> None:
    """Ask if a source's durations seem to be in another unit, or to be sums over its counts."""
    rides, source, role = result.rides, result.source, result.source.length_role
    if (rides := rides.filter(~pl.col("filled")) if "filled" in rides else rides).is_empty():
        return
    lengths, name = rides["duration"].to_numpy(), source.layout.name(role)
    short, long = np.quantile(lengths, [0.5, 0.8])
    # Sums grow in proportion to the counts, by far more than chance, and means hardly grow.
    logs = np.log([rides["count"].to_numpy(), lengths])
    (variance, covariance), (_, own_variance) = np.cov(logs, bias=True)
    grows = (
        covariance > variance / 2 + 1e-9
        and len(rides) * covariance**2 > 12 * variance * own_variance
    )
    if source.counted and role == "duration" and (grows or {"total", "sum"} & {*words(name)}):
        cure = flag("--column", f"total_duration={name}")
        source.suspect("durations", f"{name!r} seems to add up a row's rides. If so, give {cure}.")
    elif short < _SHORT_RIDE or long > _LONG_RIDE:
        doubt = f"half of the rides last at most {short:,.0f} s, and a fifth at least {long:,.0f} s"
        unit = f"--{'time' if role == 'end' else 'duration'}-unit"
        unit += " minutes" if short < _SHORT_RIDE else " milliseconds"
        cure = f"If it has numbers, give {unit}, another unit or --decimal; or give --column"
        source.suspect("durations", f"{doubt}, by {name!r}. {cure} {role}=NAME or start=NAME.")


def _check_places(result: SourceRides) -> None:
    """Ask if a source's origins and destinations seem to be different things."""
    layout = result.source.layout
    if layout.city or "origin" not in result.read:
        return
    origin, destination = (result.rides[end].to_numpy() for end in ZONES)
    shared = max(np.isin(origin, destination).mean(), np.isin(destination, origin).mean())
    fewer, more = sorted(len(np.unique(end)) for end in (origin, destination))
    if shared < 0.1 and more > 1 and len(origin) >= max(3, 2 * fewer):
        doubt = f"{listed(map(layout.name, ZONES))} have hardly any place in common."
        cure = "If one holds something else, give --column origin=NAME --column destination=NAME."
        result.source.suspect("zones", f"{doubt} {cure}")


def _check_dates(result: SourceRides) -> None:
    """Ask if a source's dates seem to be swapped, impossible, or those of weeks or months."""
    source, job = result.source, result.source.job
    if result.hours & {0, 24} == {24}:
        cure = flag("--column", f"hour_ending={source.layout.name('hour')}")
        source.suspect("hours", f"its hours run to 24. If hour 1 begins at midnight, give {cure}.")
    if not source.times.dated:
        return
    dates = [_filters.date_of(day) for day in sorted(days.covered_dates(result.rows_by_date))]
    span, gaps = f"its dates run from {dates[0]} to {dates[-1]}", np.diff(np.array(dates, "M8[D]"))
    # A spreadsheet of another country swaps day and month where the day is 12 or less, and leaves
    # other dates as text. Either that mixture shows, or the dates lie far closer if swapped back.
    text = as_text(source.sample["date" if "date" in source.sample else "start"])
    mixed = all(text.str.contains(form).any() for form in (r"^\d{4}-", r"^\d\d?[-/.]\d\d?[-/.]"))
    swapped = [d.replace(month=d.day, day=d.month) if d.day <= 12 else d for d in dates]
    closer = dates[2:] and 3 * (max(swapped) - min(swapped)) < dates[-1] - dates[0]
    if source.counted and len(gaps) and gaps.astype(int).min() >= 7 and not job.days:
        doubt = "its dates are a week or more apart, so each may stand for a week or a month."
        job.ask(f"{doubt} Give --days N for the days that it adds up, or --days 1.", source.name)
    elif mixed or (closer and not job.days):
        doubt = f"{span}, but a spreadsheet may have swapped day and month up to the 12th."
        source.suspect("dates", f"{doubt} If so, import the file that it was made from.")
    elif dates[0].year < _FIRST_YEAR or dates[-1].year > datetime.date.today().year + 1:
        source.suspect("dates", f"{span}. --time-unit or --date-order may be needed.")


def _check_hours(rides: pl.DataFrame, first: Source) -> None:
    """Ask if demand follows the clock as no city's does. `first` is the first source."""
    job, minute = first.job, rides["local_start"].to_numpy() % DAY // 60
    table = np.bincount(minute, rides["count"].to_numpy(), DAY // 60).reshape(24, 60)
    hours, total = table.sum(axis=1), table.sum()
    quarter = np.convolve(np.tile(table.sum(axis=0), 2), np.ones(15), "valid").max()
    stamps = len(np.unique(first.starts))
    crowded = not first.counted and len(first.starts) >= max(_MANY_RIDES, 1.2 * stamps)
    whole_days = total >= _A_DAYS_WORTH and job.filters.horizon == DAY and first.times.dated
    midnights = (stamps > 1 or first.times.kinds["start"] == "date") and hours[0] == total
    if midnights and not first.counted and not (first.starts % DAY).any():
        job.suspect("hours", "the starts are dates without a time of day; see --column start.")
    elif crowded and quarter >= 0.9 * total > hours.max() and job.rounding is None:
        doubt = "nearly all rides start in the same quarter of each hour."
        job.ask(f"{doubt} Give --rounding 60 if times are rounded to the hour, or --rounding 0.")
    elif whole_days and hours[1:13].all() and hours[1:13].sum() == total:
        doubt = "every ride starts from 01:00 to 12:59, as if the times had lost their AM and PM."
        job.suspect("hours", f"{doubt} Export them again with a 24-hour clock.")
    elif whole_days and np.count_nonzero(hours) >= 20 and hours[_NIGHT].mean() > 1.15 * total / 24:
        doubt = "demand is above its mean from 02:00 to 06:00. Give --timezone with --clock utc if"
        job.suspect("hours", f"{doubt} the times are UTC, or --clock local if they only claim so.")


def _check_zones(rides: pl.DataFrame, regions: RegionLocator, first: Source) -> None:
    """Ask about zones whose names seem misread. `first` is the first source."""
    job, layout = first.job, first.layout
    names = [regions.names[n] for n in sorted({n for end in ZONES for n in rides[end].unique()})]
    plain = {name: re.sub(r"[\s'\"=#]|[,.](?=\d{3}(\D|$))", "", folded(name)) for name in names}
    if odd := [n for n in names if plain[n].isdecimal() and plain[n] != n and plain[n] in plain]:
        doubt = f"the zones {odd[0]!r} and {plain[odd[0]]!r} are the same number."
        job.suspect("zones", f"{doubt} Spell them alike, or join them with a table in --regions.")
    garbled = r"\ufffd|\?\?" + ("" if job.encoding else f"|{_OTHER_SCRIPT}")
    if odd := [name for name in names if re.search(garbled, name)]:
        job.suspect("zones", f"{odd[0]!r} seems garbled. Give its --encoding, such as cp1251.")
    named = not layout.city and "location" in folded(layout.name("origin"))
    if named and {*names} & {*_cities.UNKNOWN_ZONES} and _cities.are_tlc_numbers(names):
        flags = " ".join(flag("--where", f"{layout.name(end)}!=264,265") for end in ZONES)
        doubt = "the zones look like New York's, where 264 and 265 are unknown places. If they are"
        job.suspect("zones", f"{doubt}, give {flags} --timezone {_cities.NEW_YORK.timezone}.")
