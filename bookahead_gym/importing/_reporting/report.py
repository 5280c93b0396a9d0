"""The report of an import, and its notes on how the files were read."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import networkx as nx
import numpy as np
import polars as pl

from bookahead_gym.importing._rides.dropping import SourceRides
from bookahead_gym.importing._tables.cells import listed
from bookahead_gym.support.text import printable

_MARKS = {
    "negative_fare": "Rides with a negative fare that repeat no other ride, kept",
    "shared": "Rides flagged as shared, each of which gets a driver of its own",
    "likely_reserved": "Likely reservations, picked up before their request time",
}
_THIN, _MANY_REGIONS = 2, 10  # a region with fewer rides a day cannot be forecast
_REGIONS_LISTED = 20
_PERCENTILES = (10, 25, 50, 75, 90)


@dataclass(frozen=True)
class Report:
    """What an import kept, dropped and assumed. `str` gives it as the command prints it.

    Attributes:
        rows_read: the rows in all files, without headers and blank rows. Each is kept or dropped.
        rows_kept: the rows that became rides. A row of counts is one row, however many they are.
        dropped: the number of rows dropped for each reason, most frequent first.
        notes: how the files were read, and what was made of them.
        warnings: what is unusual about the city.
        shared: the number of rides that are flagged as shared, or None if no file tells.
        likely_reservations: the number of rides that were picked up before their request time, or
            None if no file has request times.
        merged: the zones of each region, if zones were merged.
        columns: for each table, the column that was taken for each role.
        unused: for each table, the columns that have no role.
        bookings: the number of `reservations`, their `share` of the rides, that `share_by_hour` of
            the start and `share_by_region` of origin, and their `lead_minutes` by percentile. It
            is None if the files do not say which rides were booked.
    """

    rows_read: int
    rows_kept: int
    dropped: Mapping[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    shared: int | None = None
    likely_reservations: int | None = None
    merged: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    unused: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    bookings: Mapping[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain values that can be written as JSON."""
        return dict(json.loads(json.dumps(asdict(self))))

    def __str__(self) -> str:
        counts = [("rows read", self.rows_read), ("rows kept", self.rows_kept)]
        counts += [(f"dropped: {reason}", count) for reason, count in self.dropped.items()]
        width = len(f"{self.rows_read:,}")
        lines = [f"{count:>{width},}  {what}" for what, count in counts]
        lines += [*self._column_lines(), *self._booking_lines(), "", *self.notes]
        for warning in self.warnings:
            lines += ["", f"WARNING: {warning}"]
        return "\n".join(map(printable, lines))

    def _column_lines(self) -> Iterator[str]:
        alike = defaultdict(list)
        for table, roles in self.columns.items():
            alike[tuple(roles.items()), self.unused[table]].append(table)
        for (pairs, unused), tables in alike.items():
            yield ""
            yield f"Columns of {tables[0]}{f' and {len(tables) - 1} more' if tables[1:] else ''}:"
            yield from (f"  {role:<16} {name}" for role, name in pairs)
            yield f"  {'unused':<16} {listed(unused) or 'none'}"

    def _booking_lines(self) -> Iterator[str]:
        if not (booked := self.bookings):
            return
        regions = sorted(booked["share_by_region"].items(), key=lambda pair: -pair[1])
        shares = [f"{name} {share:.0%}" for name, share in regions[:_REGIONS_LISTED]]
        hours = [f"{hour}h {share:.0%}" for hour, share in booked["share_by_hour"].items()]
        leads = [f"{rank}th {minutes:,.0f}" for rank, minutes in booked["lead_minutes"].items()]
        yield from ("", f"Reservations: {booked['reservations']:,}, or {booked['share']:.1%}.")
        yield f"  share by hour: {', '.join(hours)}"
        yield f"  share by region: {', '.join(shares)}{', ...' * (len(regions) > len(shares))}"
        yield f"  lead in minutes, by percentile: {', '.join(leads) or 'not recorded'}"


def make_report(
    results: Sequence[SourceRides], rides: pl.DataFrame, graph: nx.Graph, days: int
) -> Report:
    """Return the report on the `results` of all sources, whose `rides` make up so many `days`."""
    job, columns, unused = results[0].source.job, {}, {}
    regions = [name for _, name in graph.nodes(data="name")]
    for each in results:
        names, table = each.source.table.columns, each.source.name
        roles = {role: index for role, index in each.read.items() if not role.startswith("[")}
        columns[table] = {role: names[index] for role, index in roles.items()}
        unused[table] = tuple(name for i, name in enumerate(names) if i not in roles.values())
    marked = {mark: int(rides[mark].sum()) for mark in _MARKS if mark in rides}
    notes = [note for each in results for note in _source_notes(each)]
    notes += [f"{_MARKS[mark]}: {count:,}." for mark, count in marked.items() if count]
    total = int(rides["count"].sum())
    notes.append(f"The kept rows count {total:,} rides, or {total / days:,.0f} a day.")
    if len(regions) >= _MANY_REGIONS and (each_day := total / days / len(regions)) < _THIN:
        job.warnings.append(
            f"The {len(regions):,} regions have only {each_day:.2g} rides a region a day, too few "
            f"to forecast. Give --merge {np.clip(total // days // 20, 2, 50)}, or other --regions."
        )
    return Report(
        rows_read=sum(each.rows_read for each in results),
        rows_kept=len(rides),
        dropped=dict(sum((each.dropped for each in results), Counter[str]()).most_common()),
        notes=tuple(dict.fromkeys([*notes, *job.notes])),
        warnings=tuple(dict.fromkeys(job.warnings)),
        shared=marked.get("shared"),
        likely_reservations=marked.get("likely_reserved"),
        merged={regions[n]: zones for n, zones in graph.nodes(data="zones") if zones},
        columns=columns,
        unused=unused,
        bookings=_bookings(rides, regions) if "reserved" in rides else None,
    )


def _bookings(rides: pl.DataFrame, regions: Sequence[str]) -> dict[str, Any]:
    def shares(key: pl.Expr) -> list[tuple[Any, ...]]:
        return sorted(rides.group_by(key).agg(pl.mean("reserved")).iter_rows())

    leads = rides.filter("reserved").get_column("lead", default=pl.Series([np.nan]))
    leads = leads.drop_nulls().drop_nans()
    minutes = np.percentile(np.maximum(leads, 0), _PERCENTILES) / 60 if len(leads) else []
    return {
        "reservations": rides["reserved"].sum(),
        "share": rides["reserved"].mean(),
        "share_by_hour": {f"{h:02d}": s for h, s in shares(pl.col("local_start") // 3600 % 24)},
        "share_by_region": {regions[origin]: share for origin, share in shares(pl.col("origin"))},
        "lead_minutes": {str(p): float(m) for p, m in zip(_PERCENTILES, minutes, strict=False)},
    }


def _source_notes(result: SourceRides) -> Iterator[str]:
    source, job = result.source, result.source.job
    if not (source.table.encoding or "utf").startswith(("utf", "ascii")):
        yield f"{source.name} was read as {source.table.encoding} (--encoding)."
    if result.rides.is_empty():
        yield f"No row of {source.name} was kept."
    if not source.times.dated:
        yield f"Times count from midnight, and any numbers in {source.times.unit or 'seconds'}."
    else:
        yield f"Times are on the clock of {job.timezone or 'the file'} (--timezone)."
    if "duration" in source.length_role:
        yield f"Durations that are numbers count {source.duration_unit or 'seconds'}."
    if minutes := source.rounding // 60:
        yield f"Times are rounded to {minutes} minutes (--rounding), so starts were spread out."
    if result.dropped["no end time"] or result.dropped["no duration"]:
        yield "If rows with no end are unserved requests, demand is understated; see --duration."
