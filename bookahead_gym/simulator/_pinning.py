"""Handing a `City` to compiled code by reference.

Numba passes a tuple by value and converts each of its arrays on every call from Python, which for
a city would cost far more than a step. So the addresses and shapes of a city's arrays are written
once into a row of words, and compiled code gets a pointer to that row. `city.rides` then reads as
it would on the tuple. Whoever pins a city must keep its arrays alive, and pin it again if they
move.
"""

from collections.abc import Callable
from itertools import accumulate
from typing import Any, get_type_hints

import numba
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

from bookahead_gym._types import Array
from bookahead_gym.simulator._state import City, Layout

_LAYOUTS: dict[str, Layout] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(City, include_extras=True).items()
}
*_FIRST_WORDS, PIN_WORDS = accumulate((1 + layout.ndim for layout in _LAYOUTS.values()), initial=0)


def pin(city: City, row: Array) -> None:
    """Write each field's address and shape into `row`, an intp array of `PIN_WORDS`."""
    words = []
    for (name, layout), array in zip(_LAYOUTS.items(), city, strict=True):
        if (array.dtype, array.ndim) != layout or not array.flags.carray:
            raise TypeError(f"{name} must be writable, contiguous and laid out as declared")
        words += [array.ctypes.data, *array.shape]
    row[:] = words


def _field_type(name: str) -> Any:
    dtype, ndim = _LAYOUTS[name]
    return types.Array(numba.from_dtype(dtype), ndim, "C") if ndim else numba.from_dtype(dtype)


class _CityReference(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("CityReference")


register_model(_CityReference)(models.OpaqueModel)


@infer_getattr
class _CityFields(AttributeTemplate):  # type: ignore[misc]
    key = _CityReference

    def generic_resolve(self, _: Any, name: str) -> Any:
        return _field_type(name) if name in _LAYOUTS else None


@lower_getattr_generic(_CityReference)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, _: Any, reference: Any, name: str) -> Any:
    kind, first = _field_type(name), _FIRST_WORDS[City._fields.index(name)]
    row = builder.bitcast(reference, cgutils.intp_t.as_pointer())

    def word(position: int) -> Any:
        value = builder.load(cgutils.gep_inbounds(builder, row, first + position))
        # The row is constant during a call, so loops need not read it again after every store.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if not isinstance(kind, types.Array):
        return builder.inttoptr(word(0), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(word(0), array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def _pinned_city(_: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(row)(context, builder, values[0]).data
        return builder.bitcast(data, cgutils.voidptr_t)

    return _CityReference()(row), generate


pinned_city: Callable[[Array], City] = intrinsic(_pinned_city)  # compiled code: a row's city
