"""One face for text files, Parquet files and data frames."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl

from bookahead_gym.importing._delimited import Delimited
from bookahead_gym.importing._sniffing import sniff

_BATCH = 500_000  # rows


class Table(Protocol):
    """Rows under a header, which can be read any number of times."""

    name: str
    columns: list[str]
    notes: list[str]  # what was assumed in reading it
    comma_separated: bool

    def batches(self, wanted: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        """The columns at the `wanted` positions, under the names given there."""


def open_table(source: Any, expected: Collection[str], encoding: str | None) -> Table:
    """A path, or a polars or pandas frame. `expected` names help to find a text file's header."""
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return _Polars("the DataFrame", source.lazy())
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return _Pandas(source)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"expected a path or a DataFrame, not {type(source).__name__}")
    path = Path(source).expanduser()
    kind = sniff(path)
    if kind == "parquet":
        return _Polars(str(path), pl.scan_parquet(path.absolute(), glob=False))
    if kind == "text":
        return Delimited(path, expected, encoding)
    what = "JSON" if kind == "json" else "a zip archive or an Excel workbook"
    raise ValueError(f"{path} is {what}, but a table must be CSV, TSV, gzip or Parquet")


class _Polars:
    comma_separated = True

    def __init__(self, name: str, frame: pl.LazyFrame) -> None:
        self.name = name
        self.notes: list[str] = []
        self._frame = frame
        with self._reading():
            self.columns = frame.collect_schema().names()

    def batches(self, wanted: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        chosen = self._frame.select(**{role: pl.nth(index) for role, index in wanted.items()})
        with self._reading():
            yield from filter(len, chosen.collect_batches(chunk_size=_BATCH))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            cause = str(error).partition("\n")[0]
            raise ValueError(f"{self.name} is damaged and cannot be read: {cause}") from None


class _Pandas:
    name = "the DataFrame"
    comma_separated = True

    def __init__(self, frame: Any) -> None:
        self.notes: list[str] = []
        self.columns = [str(column) for column in frame.columns]
        self._frame = frame

    def batches(self, wanted: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        for first in range(0, len(self._frame), _BATCH):
            rows = self._frame.iloc[first : first + _BATCH]
            yield pl.DataFrame({role: _series(rows.iloc[:, i]) for role, i in wanted.items()})


def _series(column: Any) -> pl.Series:
    """Polars's own conversion would need pyarrow."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        values, kind = column.to_numpy(), column.dtype.kind
        return pl.Series(values.astype(f"{kind}8[us]") if kind in "mM" else values)
    cells: Sequence[tuple[object, bool]] = list(zip(column, column.isna(), strict=True))
    return pl.Series([None if absent else str(cell) for cell, absent in cells], dtype=pl.String)
