"""The report's account of what was assumed."""

from collections.abc import Iterator, Sequence

import polars as pl

from bookahead_gym.importing._filters import Filters
from bookahead_gym.importing._sifting import Sifted
from bookahead_gym.importing._source import Source
from bookahead_gym.importing._times import DAY

_SUSPECT_DURATION = 6 * 3600


def source_notes(source: Source, sifted: Sifted, timezone: str | None, seed: int) -> Iterator[str]:
    """How one source was read."""
    yield from source.table.notes
    yield from source.notes
    if not sifted.rows_kept:
        yield f"No row of {source.name} was kept."
    if not source.times.dated:
        yield "Times are plain seconds, counted from midnight of the first day."
    elif timezone is not None:
        yield f"Times are local to {timezone}."
    elif sifted.in_utc:
        yield "Times are in UTC; --timezone gives the city's own hours and days."
    else:
        yield "Times are taken as written; --timezone gives true durations across a clock change."
    if source.layout.has("request"):
        yield "A ride starts at its request time, or at its pickup if it has none."
    if source.rounding:
        yield (
            f"Times are rounded to {source.rounding // 60} minutes, so each start was spread at "
            f"random over the {source.rounding // 60} minutes from its stamp (seed {seed})."
        )


def ride_notes(rides: pl.DataFrame, filters: Filters) -> Iterator[str]:
    """What is odd about the rides that were kept."""
    if long := (rides["duration"] > _SUSPECT_DURATION).sum():
        yield f"Rides of over {_SUSPECT_DURATION // 3600} hours, kept as they are: {long:,}."
    if "reserved" in rides:
        yield f"Reservations among the rides: {rides['reserved'].sum():,}."
    if "lead" in rides and (unknown := (rides["reserved"] & rides["lead"].is_nan()).sum()):
        yield f"Reservations with no booked_at, known from their window's start: {unknown:,}."
    if filters.opening + filters.horizon > DAY:
        yield (
            "The hours cross midnight, so a day is named for the date on which it opens. The "
            "first and the last may be incomplete; --dates leaves them out."
        )


def nothing_kept(sifted: Sequence[Sifted]) -> str:
    """Why no row is left."""
    lines = ["no usable row is left"]
    for each in sifted:
        lines.append(f"{each.name} has {each.rows_read:,} rows:")
        for reason, count in each.dropped.most_common():
            example = each.examples.get(reason)
            lines.append(f"  {count:,} {reason}" + (f", such as {example}" if example else ""))
    return "\n".join(lines)
