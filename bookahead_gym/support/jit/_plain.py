"""The stand-ins for `_compiler` and `_reference` under `NUMBA_DISABLE_JIT=1`.

Compiled code reads a record's fields as attributes, and widens small integers to 64 bits before it
computes with them. NumPy does neither, so arrays are wrapped to behave in the same way.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import wraps
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from bookahead_gym.support.types import Array

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Leave the function as it is."""
    return function


inlined = compiled


def entry(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap the arguments of a function that Python calls."""

    @wraps(function)
    def call(*arguments: object) -> Any:
        with np.errstate(all="ignore"):  # the random numbers overflow on purpose
            return function(*map(_wrapped, arguments))

    return call


def bind(function: F, *arguments: object) -> F:
    """Leave the function as it is."""
    return function


def count_ones(word: Any) -> int:
    """Return the number of bits that are set in a word."""
    return int(word).bit_count()


def prefetch(row: Any) -> None:
    """Do nothing."""


class References:
    """A reference is a row that holds one Python object, with the arrays as its attributes."""

    def __init__(
        self, layouts: Mapping[str, object], wiped: Collection[str], constant: object
    ) -> None:
        self._wiped = wiped

    def rows(self, count: int) -> Array:
        return np.empty((count, 1), object)

    def pin(self, shared: Mapping[str, Array], own: Mapping[str, Array], rows: Array) -> None:
        for index, row in enumerate(rows):
            arrays = {**shared, **{name: array[index, ...] for name, array in own.items()}}
            row[0] = SimpleNamespace(**{name: _wrapped(array) for name, array in arrays.items()})

    @staticmethod
    def follow(row: Array) -> Any:
        return row[0]

    def wipe(self, reference: Any) -> None:
        for name in self._wiped:
            getattr(reference, name).memory[...] = 0


def _wrapped(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.void):
        return _Array(value) if value.ndim else _Record(value)
    if isinstance(value, np.bool_ | np.integer) and not isinstance(value, np.uint64):
        return value.item()
    if hasattr(value, "_make"):
        return value._make(map(_wrapped, value))
    if isinstance(value, tuple):
        return tuple(map(_wrapped, value))
    return value


class _Array:
    def __init__(self, memory: Any) -> None:
        self.memory, self.shape, self.itemsize = memory, memory.shape, memory.itemsize

    def __len__(self) -> int:
        return len(self.memory)

    def __iter__(self) -> Iterator[Any]:
        return map(_wrapped, self.memory)

    def __getitem__(self, index: Any) -> Any:
        return _wrapped(self.memory[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.memory[index] = value.memory if isinstance(value, _Record) else value

    def __repr__(self) -> str:
        return repr(self.memory)


class _Record:
    def __init__(self, memory: Any) -> None:
        vars(self)["memory"] = memory

    def __getattr__(self, name: str) -> Any:
        if name not in self.memory.dtype.names:
            raise AttributeError(name)
        return _wrapped(self.memory[name][()])

    def __setattr__(self, name: str, value: Any) -> None:
        self.memory[name] = value

    def __repr__(self) -> str:
        return repr(dict(zip(self.memory.dtype.names, self.memory.item(), strict=True)))
