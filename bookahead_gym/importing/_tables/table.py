"""One interface, `Table`, for text files, workbooks, Parquet files and data frames."""

import difflib
import io
import os
import re
import statistics
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from bookahead_gym.importing._tables import rows as text
from bookahead_gym.importing._tables.cells import header_key, listed
from bookahead_gym.importing._tables.files import File, members, open_file, unwrapped
from bookahead_gym.importing._tables.rows import CELL_BREAK, MAX_COLUMNS

CUT_OFF = "cut_off"  # in a batch of text, the column that marks the rows that stop short

_BATCH_ROWS, _HEAD_ROWS = 500_000, 20_000
_BATCH_CELLS = 2**20  # of text
_ROWS_ABOVE_HEADER = 100
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".gz", ".parquet", ".pq", ".xlsx", ".zip", "")
# A number or a time, as a cell of a row may be and a column's name hardly is.
_NUMBER_OR_TIME = re.compile(r"[-+]?[0-9][0-9.,]*|.*[0-9]:[0-9][0-9].*")

Rows = Callable[[], Iterable[list[str]]]


@dataclass(frozen=True)
class Table:
    """Rows under a header, which can be read any number of times."""

    name: str
    columns: list[str]  # "1", "2", ... if there is no header
    # Yields the rows in batches, given a name for the index of each column to read.
    batches: Callable[..., Iterator[pl.DataFrame]]
    has_header: bool = True
    comma_separated: bool = True  # so that a comma is unlikely to be the decimal mark
    encoding: str | None = None

    @cached_property
    def head(self) -> list[pl.Series]:
        """The first cells of each column. The list is empty if there is no row."""
        every = {str(index): index for index in range(len(self.columns))}
        rows = next(self.batches(every, _HEAD_ROWS), pl.DataFrame())
        return [column.alias(name) for column, name in zip(rows, self.columns, strict=False)]

    def all_rows(self, *indices: int) -> list[tuple[Any, ...]]:
        """Return every row of a small table, as a tuple of these columns."""
        batches = self.batches({str(place): index for place, index in enumerate(indices)})
        return [row[: len(indices)] for batch in batches for row in batch.iter_rows()]


def column_index(owner: str, names: Sequence[str], name: str) -> int:
    """Find a column of the table `owner` by its name, in any spelling, or by its number from 1."""
    key = header_key(name)
    found = [index for index, each in enumerate(names) if each == name]
    found = found or [index for index, each in enumerate(names) if key and header_key(each) == key]
    if found[1:]:
        numbers = " or ".join(str(index + 1) for index in found)
        raise ValueError(f"{owner} has two columns named {name!r}; give the number, {numbers}")
    if found or (name.isdecimal() and 1 <= int(name) <= len(names)):
        return found[0] if found else int(name) - 1
    close = difflib.get_close_matches(name, names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"it has {listed(names)}"
    raise ValueError(f"{owner} has no column {name!r}; {hint}")


def open_tables(source: Any, expected: Collection[str], code_page: str | None) -> list[Table]:
    """Open the tables of a file, such as a workbook's sheets, or a polars or pandas frame.

    Args:
        source: the path or the frame.
        expected: column names, spelled as by `header_key`, by which a header is known.
        code_page: the user's encoding for text that is not Unicode.
    """
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return [_polars_table("the DataFrame", source.lazy())]
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        frame = pl.LazyFrame({str(i): _series(c) for i, (_, c) in enumerate(source.items())})
        return [replace(_polars_table("the DataFrame", frame), columns=[*map(str, source.columns)])]
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"expected a path or a DataFrame, not {type(source).__name__}")
    if tables := list(_tables_in(open_file(Path(source).expanduser()), expected, code_page)):
        return tables
    raise ValueError(f"{source} holds no table: CSV, TSV, Parquet or an Excel sheet")


def open_table(path: Path, expected: Collection[str], code_page: str | None) -> Table:
    """Open a file that must hold one table. The arguments are those of `open_tables`."""
    table, *others = open_tables(path, expected, code_page)
    if others:
        raise ValueError(f"{path} must hold one table, but holds {len(others) + 1}")
    return table


def _tables_in(file: File, expected: Collection[str], code_page: str | None) -> Iterator[Table]:
    if file.begins_with(b"par1\x15"):
        content = file.path.absolute() if file.path else io.BytesIO(file.read())
        yield _polars_table(file.name, pl.scan_parquet(content, glob=False))
    elif file.suffix == ".parquet":
        raise ValueError(f"{file.name} is not a Parquet file; download it again")
    elif file.begins_with(b"{", b"[{", b"[\n", b"[\r"):
        raise ValueError(f"{file.name} is JSON, but a table must be CSV, TSV, Parquet or Excel")
    elif not file.is_zip:
        encoding, separator = text.dialect(file, code_page)
        rows: Rows = partial(text.delimited_rows, file, encoding, separator)
        table = _text_table(file.name, rows, expected)
        yield replace(table, comma_separated=separator == ",", encoding=encoding)
    elif any(member.name.endswith(":xl/workbook.xml") for member in members(file)):
        for title, lines in text.sheets(file).items():
            rows = partial(map, lambda line: line.split(CELL_BREAK), lines)
            yield _text_table(f"{file.name}:{title}", rows, expected)
    elif file.path is None:
        raise ValueError(f"{file.name} is an archive in an archive; unpack the outer one first")
    else:
        for member in members(file):
            if member.suffix in _TABLE_SUFFIXES:
                yield from _tables_in(unwrapped(member), expected, code_page)


def _text_table(name: str, rows: Rows, expected: Collection[str]) -> Table:
    """Return the table under the header of these rows, which may have a title above it.

    The header is the row with the most `expected` names. Failing that, it is the first row that is
    about as full as most rows, unless that holds numbers or times.
    """
    top = [[c.strip() for c in row[:MAX_COLUMNS]] for row in islice(rows(), _ROWS_ABOVE_HEADER)]
    known = [len(set(map(header_key, row)).intersection(expected)) for row in top]
    filled = [sum(map(bool, row)) for row in top]
    usual = max(statistics.multimode(filter(None, filled)), default=0)
    full = [count >= max(usual / 2, min(usual, 2)) for count in filled]
    first = known.index(max(known)) if max(known) > 1 else [*full, True].index(True)
    names, numbers = top[first], [str(number) for number in range(len(top[first]) + 1)]
    numbered = names in (numbers[:-1], numbers[1:])  # as programs name columns that have no name
    has_header = max(known) > 1 or numbered or not any(map(_NUMBER_OR_TIME.fullmatch, names))
    read = partial(_text_batches, rows, first + has_header, len(names))
    return Table(name, names if has_header else numbers[1:], read, has_header)


def _text_batches(
    rows: Rows, skip: int, width: int, wanted: Mapping[str, int], size: int = _BATCH_ROWS
) -> Iterator[pl.DataFrame]:
    """Yield the `wanted` cells of the rows that are not blank, and a `CUT_OFF` column."""
    rest, size = islice(rows(), skip, None), min(size, _BATCH_CELLS // width)
    while joined := [CELL_BREAK.join(row[:width]) for row in islice(rest, size)]:
        lines = pl.Series(joined)
        cells = lines.filter(lines.str.contains(r"[^\s\x00\x1a\x1f]")).str.split(CELL_BREAK)
        # Some programs leave out empty cells at a row's end, so a common length is whole.
        length = cells.list.len()
        common = length.value_counts().filter(pl.col("count") >= max(3, len(cells) / 20))
        short = (length < width) & (length <= max(wanted.values()) + 1)
        batch = {
            name: cells.list.get(index, null_on_oob=True).str.strip_chars()
            for name, index in wanted.items()
        }
        if len(cells):
            yield pl.DataFrame({**batch, CUT_OFF: short & ~length.is_in(common[:, 0].to_list())})


def _polars_table(name: str, frame: pl.LazyFrame) -> Table:
    @contextmanager
    def clear_errors() -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            cause = str(error).partition("\n")[0]
            raise ValueError(f"{name} is a cut-off Parquet file, or damaged: {cause}") from None

    def read(wanted: Mapping[str, int], size: int = _BATCH_ROWS) -> Iterator[pl.DataFrame]:
        chosen = frame.select(**{name: pl.nth(index) for name, index in wanted.items()})
        with clear_errors():
            first = [chosen.head(size).collect()] if size == _HEAD_ROWS else []  # without a stream
            yield from filter(len, first or chosen.collect_batches(chunk_size=size))

    with clear_errors():
        return Table(name, frame.collect_schema().names(), read)


def _series(column: Any) -> pl.Series:
    """Convert a pandas column to polars without pyarrow, which polars itself would need."""
    if isinstance(column.dtype, np.dtype) and (kind := column.dtype.kind) in "biufmM":
        return pl.Series(column.to_numpy(f"{kind}8[us]" if kind in "mM" else None))
    return pl.Series(column.astype(str).to_numpy(object, na_value="").tolist(), dtype=pl.String)
