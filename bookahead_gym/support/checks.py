"""Checks of user input.

Each takes the `name` by which the user knows a value, and returns the value in its plain Python or
NumPy form, or raises a `ValueError` that says what is wrong with it.
"""

import difflib
import math
import reprlib
from collections.abc import Collection, Iterable
from numbers import Integral, Real

import numpy as np
import psutil

from bookahead_gym.support.types import Floats, Ints

_EXACT_INTEGERS = 2**53
_LARGE_ARRAY = 10**6  # entries, from which a copy is first checked against the memory


def number(name: str, value: object, low: float = 0, high: float = math.inf) -> float:
    """Return a finite number in [low, high], as a float."""
    if isinstance(value, Real) and not isinstance(value, bool):
        huge = isinstance(value, int) and abs(value) > 10**308
        result = math.inf if huge else float(value)
        if math.isfinite(result) and low <= result <= high:
            return result
    raise ValueError(f"{name} must be a number {_span(low, high)}, not {reprlib.repr(value)}")


def reward(value: object) -> float:
    """Return what a user's reward function gave, as a finite float."""
    return number("the reward function's result", np.asarray(value)[()], -math.inf)


def whole(name: str, value: object, low: int = 0, high: float = math.inf) -> int:
    """Return a whole number in [low, high], as an int. The float 600.0 counts as one."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    raise ValueError(f"{name} must be a whole number {_span(low, high)}, not {reprlib.repr(value)}")


def flag(name: str, value: object) -> bool:
    """Return true or false."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def tolerance(name: str, value: object) -> float:
    """Return a probability that is strictly between 0 and 1."""
    if isinstance(value, Real) and value > 0 and value < 1:  # type: ignore[operator]
        return float(value)
    raise ValueError(f"{name} must be strictly between 0 and 1, not {reprlib.repr(value)}")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return a word that is among `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    raise ValueError(f"{name} must be one of {listed}, not {reprlib.repr(value)}")


def known_names(kind: str, names: Iterable[object], known: Collection[str]) -> None:
    """Refuse the first of `names` that is not `known`, and suggest the nearest one that is."""
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
            raise ValueError(f"unknown {kind} {name!r}; {hint}")


def numbers(
    name: str, values: object, ndim: int | None, low: float = 0, high: float = math.inf
) -> Floats:
    """Return a read-only copy of an array of `ndim` (or any) axes, of numbers in [low, high]."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if ndim not in (array.ndim, None):
        raise ValueError(f"{name} must have {ndim} dimension(s), not shape {array.shape}")
    if array.size > _LARGE_ARRAY:  # a broadcast view takes no memory until it is copied
        memory(f"the {array.size:,} entries of {name}", 3 * 8 * array.size, "use fewer")
    result = array.astype(np.float64, order="C")
    wrong = ~(np.isfinite(result) & (result >= low) & (result <= high))
    if wrong.any():
        raise ValueError(f"{name} must hold numbers {_span(low, high)}, not {array[wrong][0]}")
    result.flags.writeable = False
    return result


def wholes(name: str, values: object, low: float = 0, high: float = _EXACT_INTEGERS) -> Ints:
    """Return a read-only copy of a flat array of whole numbers in [low, high]."""
    array = numbers(name, values, 1, low, high)
    result = array.astype(np.int64)
    if (result != array).any():
        raise ValueError(f"{name} must hold whole numbers, not {array[result != array][0]}")
    result.flags.writeable = False
    return result


def memory(what: str, size: int, cure: str) -> None:
    """Refuse `size` bytes for `what`, a plural, if the machine lacks them. `cure` is the advice."""
    if size > (total := psutil.virtual_memory().total):
        raise ValueError(
            f"{what} need {size / 2**30:,.1f} GiB of memory, and this machine has "
            f"{total / 2**30:,.1f}; {cure}"
        )


def _span(low: float, high: float) -> str:
    """Put a range into words."""
    if high >= _EXACT_INTEGERS:
        return "(finite)" if low == -math.inf else f"of at least {low:,}"
    return f"from {low:,} to {high:,}"
