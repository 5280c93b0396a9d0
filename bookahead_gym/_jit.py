"""How functions are compiled with Numba.

Compiled code here allocates nothing, so it runs without Numba's reference counting, whose atomic
operations would cost more than a ride and make threads wait on each other.
"""

import contextlib
import hashlib
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_COMMON = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_COMPILED_SOURCES = ("_jit.py", "planning/*.py", "simulator/*.py", "envs/_step/*.py")


def compiled(function: F) -> F:
    """Compile a function that only compiled code calls."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_COMMON)(function))


def inlined(function: F) -> F:
    """Like `compiled`, for short functions that run once a ride."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_COMMON)(function))


def entry(function: F) -> F:
    """Compile a function that Python calls, without the GIL, and cache it on disk if possible."""
    # Numba's cache notices changes to the function's own file only, so its name covers the rest.
    function.__qualname__ += f"_{_fingerprint()}"
    dispatcher = numba.njit(nogil=True, **_COMMON)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
        dispatcher.enable_caching()
    return cast(F, dispatcher)


def bind(function: F, *arguments: object) -> F:
    """The machine code of an `entry` for these arguments' types, which it then does not check."""
    signature = tuple(numba.typeof(argument) for argument in arguments)
    return cast(F, cast(Any, function).compile(signature))


@contextlib.contextmanager
def compile_notice(text: str) -> Iterator[None]:
    """Print `text` on standard error if the block needs code that is not in the cache."""
    with event.install_listener("numba:compile", _Notice(text)):
        yield


class _Notice(event.Listener):  # type: ignore[misc]
    def __init__(self, text: str) -> None:
        self._text = text

    def on_start(self, _: object) -> None:
        if self._text:
            print(self._text, file=sys.stderr, flush=True)
            self._text = ""

    def on_end(self, _: object) -> None:
        pass


@cache
def _fingerprint() -> str:
    digest = hashlib.sha256()
    for pattern in _COMPILED_SOURCES:
        for path in sorted(Path(__file__).parent.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
