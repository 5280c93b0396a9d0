"""One table of trips, with everything settled about how its cells are to be read."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl

from bookahead_gym.importing._cities import CHICAGO
from bookahead_gym.importing._layouts import ZONES, expected_names, recognise
from bookahead_gym.importing._tables import open_table
from bookahead_gym.importing._times import TimeReader, date_evidence
from bookahead_gym.importing._values import Seconds, as_text, label

_QUARTER_HOUR = 900
_ROUNDING_EVIDENCE = 50  # rows; fewer could be a timetable
_TIMES = ("request", "start", "end", "booked_at")


class Source:
    """A table of trips. A table with no row, or without a column that rides need, is refused."""

    def __init__(
        self,
        source: Any,
        mapped: Mapping[str, str],
        encoding: str | None,
        date_order: str | None,
        rounding: int | None,
    ) -> None:
        self.table = open_table(source, expected_names(mapped), encoding)
        self.name = PurePath(self.table.name).name
        self.layout = recognise(self.table, mapped)
        self.notes: list[str] = []
        self._date_order = date_order
        sample = self._sample()
        commas = self.table.comma_separated
        self.times = TimeReader(sample, self._settle_date_order, comma_separated=commas)
        self.durations = Seconds(comma_separated=commas)
        self.rounding = self._find_rounding(sample) if rounding is None else rounding  # seconds
        cells = (cell for end in ZONES if end in sample for cell in as_text(sample[end]).unique())
        self.some_zones = set(filter(None, map(label, cells)))

    @property
    def ending(self) -> str:
        """The role that says when rides end. Rounded times cannot give a duration."""
        by_duration = self.layout.has("duration") and (self.rounding or not self.layout.has("end"))
        return "duration" if by_duration else "end"

    def _sample(self) -> pl.DataFrame:
        roles = [role for role in (*_TIMES, *ZONES) if self.layout.has(role)]
        for batch in self.table.batches({role: self.layout.columns[role] for role in roles}):
            return batch.head(100_000)
        raise ValueError(f"{self.table.name} has no usable row: there is only a header")

    def _find_rounding(self, sample: pl.DataFrame) -> int:
        stamps = [self.times(sample[role]).written for role in ("start", "end") if role in sample]
        starts, *ends = (each[np.isfinite(each)] for each in stamps)
        if not len(starts) or (np.concatenate([starts, *ends]) % _QUARTER_HOUR).any():
            return 0
        crowded = len(starts) >= max(_ROUNDING_EVIDENCE, 1.2 * len(np.unique(starts)))
        return _QUARTER_HOUR if crowded or self.layout.city is CHICAGO else 0

    def _settle_date_order(self) -> str:
        if self._date_order is None:
            columns = {r: self.layout.columns[r] for r in _TIMES if self.layout.has(r)}
            order, example, twelve_hour = date_evidence(self.table.batches(columns))
            doubt = f"day and month are ambiguous in {example!r}"
            if order is None and twelve_hour and self.layout.city:
                order = "month-first"
                self.notes.append(
                    f"In {self.name}, {doubt}. The month was read first, as "
                    f"{self.layout.city.name} publishes it; --date-order day-first says otherwise."
                )
            if order is None:
                raise ValueError(
                    f"{self.table.name}: {doubt}; give --date-order month-first or "
                    "--date-order day-first"
                )
            self._date_order = order
        return self._date_order
