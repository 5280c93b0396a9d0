"""Cells as people and programs spell them: names, zone ids, numbers and flags."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

from bookahead_gym.support.types import Bools, Floats, Ints

# What programs write in a cell that holds nothing.
_ABSENT = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "\\n"}
_WHOLE = re.compile(r"\+?0*([0-9]+)(?:[.,]0*)?")
_SMALL_ID = 100_000  # ids up to this are looked up in an array
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\ufeff"))
_YES, _NO = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n", "")


def header_key(name: str) -> str:
    """Return a column's name in lower case, without spaces or punctuation."""
    return "".join(filter(str.isalnum, folded(name)))


def words(name: str) -> list[str]:
    """Split a column's name into lower-case words: "pickupTime_2" gives "pickup" and "time"."""
    return re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def folded(name: str) -> str:
    """Return a name in a form that ignores letter case and full-width characters."""
    return unicodedata.normalize("NFKC", name).casefold()


def label(cell: object) -> str | None:
    """Return an id or a name in one spelling, or None if the cell is empty or says so.

    For example, 74, 74.0 and " 74" all give "74", and "N/A" gives None.
    """
    if cell is None:
        return None
    text = " ".join(unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).split())
    if text.casefold() in _ABSENT:
        return None
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def listed(names: Iterable[object], most: int = 30) -> str:
    """Return the first of some names in quotes, for a message."""
    quoted = [repr(str(name)[:40]) for name in names]
    return ", ".join(quoted[:most]) + (", ..." if quoted[most:] else "")


def flag(name: str, value: str) -> str:
    """Return a flag with its value, quoted as it must be typed in a shell."""
    return f"{name} {shlex.quote(value)}"


def natural_order(name: str) -> list[tuple[int, str]]:
    """Return a sort key that puts "zone 2" before "zone 10"."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part) * (index % 2), part) for index, part in enumerate(parts)]


def map_labels(column: pl.Series, code: Callable[[str | None], int]) -> Ints:
    """Return `code(label(cell))` for every cell, calling `code` once for each distinct cell."""
    if column.dtype.is_integer() and column.is_between(0, _SMALL_ID).all(ignore_nulls=False):
        cells = column.to_numpy().astype(np.intp)  # the usual zones, many times as fast
        table = np.bincount(cells)
        table[table > 0] = [code(str(cell)) for cell in np.flatnonzero(table).tolist()]
        return np.asarray(table[cells])
    column = as_text(column)
    distinct = column.drop_nulls().unique(maintain_order=True)
    if distinct.is_empty():
        return np.full(len(column), code(None))
    codes = [code(label(cell)) for cell in distinct]
    coded = column.replace_strict(distinct, codes, default=code(None), return_dtype=pl.Int64)
    return coded.to_numpy()


def filled(column: pl.Series) -> Bools:
    """Return whether each cell holds anything, readable or not."""
    if column.dtype.is_float():
        return column.is_not_nan().fill_null(False).to_numpy()
    if column.dtype.is_numeric() or column.dtype.is_temporal():
        return column.is_not_null().to_numpy()
    text = as_text(column).str.strip_chars().str.to_lowercase()
    return (~text.is_in(_ABSENT)).fill_null(False).to_numpy()


def left_empty(column: pl.Series, read: Floats) -> Bools:
    """Tell empty cells from unreadable ones, which are both NaN in the values `read` from them."""
    empty = np.isnan(read)
    if empty.any():
        empty[empty] = ~filled(column.filter(empty))
    return empty


def is_yes(text: str | None) -> int:
    """Return 1 for a label that means yes, 0 for no or nothing, and -1 for anything else."""
    word = (text or "").casefold()
    return 1 if word in _YES else 0 if word in _NO else -1


def as_amounts(column: pl.Series, numbers: Callable[[pl.Series], Floats]) -> Floats:
    """Read amounts of money, also if written $5.00, 5,00 EUR, -$5, 5- or (5.00)."""
    if column.dtype.is_numeric():
        return as_floats(column)
    text = as_text(column).str.replace_all(r"^[A-Z]{1,3}|\p{Sc}|[A-Z]{3}$", "").str.strip_chars()
    return numbers(text.str.replace(r"^\((.*)\)$|^(.*)-$", "-$1$2"))


def as_text(column: pl.Series) -> pl.Series:
    """Return the cells as strings, or refuse a column of a type that has no such form."""
    if column.dtype in (pl.Datetime, pl.Date):  # polars cannot write a year past any calendar
        column = pl.select(pl.when(abs(column.dt.epoch("s")) < 2**37).then(column)).to_series()
    try:
        return column.dt.to_string("polars") if column.dtype == pl.Duration else column.cast(str)
    except pl.exceptions.PolarsError:
        raise ValueError(f"the {column.name} column cannot be of type {column.dtype}") from None


def is_plain(column: pl.Series) -> bool:
    """Return whether a column's cells have a form as text, as lists and raw bytes do not."""
    return not column.dtype.is_nested() and column.dtype not in (pl.Binary, pl.Object)


def as_floats(column: pl.Series) -> Floats:
    """Read numbers that have a decimal point or comma. Any other cell gives NaN."""
    numbers = (column if column.dtype.is_numeric() else as_text(column)).cast(float, strict=False)
    if numbers.null_count() > column.null_count():
        text = as_text(column).str.normalize("NFKC").str.strip_chars()
        numbers = text.str.replace_many([",", "\u2212"], [".", "-"]).cast(float, strict=False)
    values = numbers.to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


class NumberReader:
    """Reads one column of numbers, which may have marks between thousands.

    Args:
        decimal: the decimal mark, if the user gave it.
        comma_separated: whether a comma is unlikely to be that mark.
    """

    def __init__(self, decimal: str | None, *, comma_separated: bool) -> None:
        self._comma_separated = comma_separated
        self._groups_thousands = {".": False} if comma_separated else {}  # by mark, once known
        if decimal is not None:
            self._groups_thousands = {mark: mark != decimal for mark in ",."}

    def __call__(self, column: pl.Series) -> Floats:
        if column.dtype.is_numeric() or not as_text(column).str.contains("[^0-9]").any():
            return as_floats(column)
        text = as_text(column).str.replace_all(r"[\s'\u2019]", "")
        for mark in ",.":
            grouped = text.str.contains(rf"^-?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^\d{mark}]\d+)?$")
            numbers = text.filter(text.str.contains(r"^-?\d[\d.,]*$"))
            marked = numbers.str.contains(mark, literal=True).sum()
            if marked and mark not in self._groups_thousands:
                # Three digits after the mark in every cell are three decimal places.
                fixed = numbers.str.contains(rf"^-?\d+[{mark}]\d{{3}}$").all()
                decimals = grouped.sum() < marked or (fixed and not self._comma_separated)
                self._groups_thousands[mark] = not decimals
            if self._groups_thousands.get(mark):
                text = text.str.replace_all(mark, "", literal=True).zip_with(grouped, text)
        return as_floats(text)
