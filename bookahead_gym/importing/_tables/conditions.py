"""Conditions on a column, as `--where` and `--reserved` take them."""

import difflib
import operator
import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from bookahead_gym.importing._tables import cells
from bookahead_gym.support.types import Bools

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_VALUES_REMEMBERED = 5000


class Condition:
    """What a column must hold, from `text` such as "status!=cancelled,void" in the flag `name`."""

    def __init__(self, name: str, text: str) -> None:
        found = re.fullmatch(r"(.+?)(!=|<=|>=|==|=|<|>)(.*)", text, re.DOTALL)
        if not found:
            raise ValueError(f"{name} must be like kind=cab, 'kind!=a,b' or 'fare>0', not {text!r}")
        self._flag = cells.flag(name, text)
        self.column, self._sign = found[1].strip(), found[2].replace("==", "=")
        written = re.findall(r'(?:^|,)(\s*"[^"]*"|[^,]*)', found[3])
        self._values = {_comparable(cells.label(value.strip(' "'))) for value in written}
        self._met: set[str | float] = set()
        if self._sign in _COMPARISONS and list(map(type, self._values)) != [float]:
            raise ValueError(f"{self._flag} needs one number after {self._sign}")

    def names(self, label: str | None) -> bool:
        """Return whether the condition lists this value."""
        value = _comparable(label)
        if value in self._values or len(self._met) < _VALUES_REMEMBERED:
            self._met.add(value)
        return value in self._values

    def test(self, column: pl.Series, numbers: cells.NumberReader) -> tuple[Bools, Bools]:
        """Return which cells pass, and which should be numbers but cannot be read as such."""
        if self._sign in _COMPARISONS:
            [bound], read = self._values, numbers(column)
            return _COMPARISONS[self._sign](read, bound), np.isnan(read) & cells.filled(column)
        named = cells.map_labels(column, self.names) == 1
        return named == (self._sign == "="), np.zeros(len(column), bool)

    def misspellings(self) -> Iterator[str]:
        """Yield a doubt for each listed word that no cell has held, if one held a similar word."""
        held = sorted(value for value in self._met - self._values if isinstance(value, str))
        for word in sorted(w for w in self._values - self._met if w and isinstance(w, str)):
            close = difflib.get_close_matches(word, held, n=1, cutoff=0.8)
            if close := close or [value for value in held if value.startswith(f"{word},")]:
                yield f'no row has {word!r}, but some have "{close[0]}". Mend {self._flag}.'


def condition_flag(name: str, column: str, sign: str, values: Sequence[str | None]) -> str:
    """Return the flag `name` with a condition that lists these values."""
    spelled = (f'"{value}"' if value and "," in value else value or "" for value in values)
    return cells.flag(name, column + sign + ",".join(spelled))


def _comparable(label: str | None) -> str | float:
    """Return a cell as a number if it is one, and otherwise as text without letter case.

    An id of many digits stays text, since a float would round it.
    """
    if label is not None and len(label) < 16 and re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)", label):
        return float(label.replace(",", "."))
    return cells.folded(label or "")
