"""Rows that may be no rides: cancelled orders, and totals among counts."""

import re
from collections.abc import Mapping

import polars as pl

from bookahead_gym.importing._names import ZONES
from bookahead_gym.importing._sources.source import Source
from bookahead_gym.importing._tables.cells import as_text, header_key, is_yes, label, listed
from bookahead_gym.importing._tables.conditions import condition_flag

_STATUS = r"(order|trip|ride|booking|job)?(status|outcome)(code|id)?|(is)?(completed?|served)"
_CANCELLED = r"(?i)cancel|no.?show|abort|\bvoid|reject|declin|\bfail"
# The name of a column that marks a cancelled order, unlike one that counts or prices cancellations.
_CANCEL_MARK = r"(?!n|count|total|prior|prev).*cancel(?!\w*(s$|count|fee|charge|rate)).*"
_TOTAL = (
    r"(?i)^\s*((grand |sub|city ?)?tota+l[es]?(\s.*)?|.*\stotal|all( \w+s)?|sum|overall|citywide|"
    r"(ins)?gesamt|summe|todos|tous|итого|всего|[合总總][计計])\s*$"
)


def watched_columns(source: Source) -> dict[str, pl.Series]:
    """Return the first cells of each column that may mark such rows, by the column's name."""
    counted = source.counted or source.likely_counts
    watched = {
        name: text
        for name, text in source.layout.unused().items()
        if re.match(f"({_STATUS})$|(?!pay).*(status|state$|result$|cancel)", header_key(name))
        or text.str.contains(rf"{_TOTAL}|\bcancel" if counted else r"(?i)\bcancel").any()
    }
    summed = source.layout.of(*ZONES, "operator").values() if counted else ()
    return watched | {source.table.columns[i]: as_text(source.table.head[i]) for i in summed}


def check_values(source: Source, column: str, rides: Mapping[str | None, int]) -> None:
    """Ask about the values of a watched column that no `--where` names, given each one's rides."""
    key = header_key(column)
    tests = [each for each in source.job.filters.where if header_key(each.column) == key]
    values = [v for v in rides if label(v) and not any(each.names(label(v)) for each in tests)]
    is_zone = column in map(source.layout.name, ZONES)
    # Whatever its name, a zone that sums the others has exactly half of the rides.
    half = sum(rides.values()) / 2 if is_zone and len(rides) > 3 else 0
    totals = [v for v in values if re.search(_TOTAL, str(v)) or rides[v] == half > 200]
    if totals and len(rides) > 1 and (source.counted or source.likely_counts):
        cure = condition_flag("--where", column, "!=", totals)
        doubt = f"{listed(totals)} in {column!r} may be a sum of other rows, whose rides would "
        source.suspect("totals", f"{doubt}count twice. {cure} leaves it out.")
    keeps_unserved = source.job.duration and source.length_role
    marks = [value for value in values if is_yes(label(value)) != 0]
    if re.fullmatch(_CANCEL_MARK, key) and marks and not tests:
        cure = condition_flag("--where", column, "=", [*(v for v in values if v not in marks), ""])
    elif not is_zone and (cancelled := [v for v in values if re.search(_CANCELLED, str(v))]):
        cure = condition_flag("--where", column, "!=", cancelled[:10])
    elif re.fullmatch(_STATUS, key) and values[1:] and not (tests or keeps_unserved):
        cure = condition_flag("--where", column, "=", [max(marks or values, key=rides.__getitem__)])
    else:
        return
    doubt = f"some rides may be cancelled orders, by their {column!r} ({listed(values, 6)})."
    source.suspect("statuses", f"{doubt} For example, {cure} keeps only some.")
