"""Handing a `City` to compiled code by reference.

Numba passes a tuple by value and converts each of its arrays on every call from Python, which for
a city would cost far more than a step. So each city's tuple is converted once, into a row of bytes
that holds the addresses and shapes of its arrays, and compiled code gets a pointer to that row.
`city.rides` then reads as it would on the tuple. Whoever pins a city must keep its arrays alive,
and pin it again if they move.
"""

from typing import Any, cast, get_type_hints

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

from bookahead_gym._jit import entry
from bookahead_gym._types import Array
from bookahead_gym.simulator._state import City, Layout


def _numba_type(layout: Layout) -> Any:
    element = numba.from_dtype(layout.dtype)
    return types.Array(element, layout.ndim, "C") if layout.ndim else element


_LAYOUTS = [hint.__metadata__[0] for hint in get_type_hints(City, include_extras=True).values()]
_TUPLE = types.NamedTuple([_numba_type(layout) for layout in _LAYOUTS], City)

PIN_WORDS = 16 * len(_LAYOUTS)  # in a row; an array takes 5, and 2 for each dimension


def pin(city: City, row: Array) -> None:
    """Write `city` into `row`, a uint64 array of `PIN_WORDS`."""
    if numba.typeof(city) != _TUPLE:
        raise TypeError("a city's arrays must be writable, contiguous and laid out as declared")
    _pin(city, row)


@entry
def _pin(city: City, row: Array) -> None:
    _store(city, row)


class _CityReference(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("CityReference")


@register_model(_CityReference)
class _CityReferenceModel(models.OpaqueModel):  # type: ignore[misc]
    pass


@infer_getattr
class _CityFields(AttributeTemplate):  # type: ignore[misc]
    key = _CityReference

    def generic_resolve(self, _: Any, name: str) -> Any:
        return _TUPLE[City._fields.index(name)] if name in City._fields else None


@lower_getattr_generic(_CityReference)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, _: Any, reference: Any, name: str) -> Any:
    city = builder.bitcast(reference, context.get_value_type(_TUPLE).as_pointer())
    return _load_constant(builder, cgutils.gep_inbounds(builder, city, 0, City._fields.index(name)))


def _load_constant(builder: Any, pointer: Any) -> Any:
    """Load a value word by word, telling LLVM that it never changes, so loops need not reload."""
    kind = pointer.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(pointer)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = ir.Constant(kind, ir.Undefined)
    for index in range(len(kind)):
        part = _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, index))
        value = builder.insert_value(value, part, index)
    return value


def _store_intrinsic(_: Any, city: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(row)(context, builder, values[1]).data
        builder.store(values[0], builder.bitcast(data, values[0].type.as_pointer()))

    return types.void(city, row), generate


def _pinned_intrinsic(_: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(row)(context, builder, values[0]).data
        return builder.bitcast(data, cgutils.voidptr_t)

    return _CityReference()(row), generate


_store = cast(Any, intrinsic(_store_intrinsic))
pinned_city = cast(Any, intrinsic(_pinned_intrinsic))  # compiled code: the city in a row
