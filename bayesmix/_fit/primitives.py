"""Two extensions of numba, with which the kernels compile in half the time and run faster.

numba passes a tuple of arrays as seven numbers for each, and optimising that away takes longer than
the function itself. A `Bundle` is one pointer. And LLVM turns each plain loop into several, made
for hundreds of elements, while a row here has a few dozen. `elementwise` and `summed` write one
short loop. `test_primitives` holds them to numpy.
"""

from collections.abc import Callable
from functools import cache, partial, partialmethod, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, from_dtype, typeof, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

from bayesmix._support.compiling import intrinsic

_LANES = 4
_WORD, _REAL = ir.IntType(64), ir.DoubleType()
_SLOTS = 4  # for each field of a bundle: its value or address, and up to three lengths


class Bundle:
    """An object whose numbers, contiguous arrays, bundles and named tuples kernels can read.

    A subclass sets its fields and then calls ``__init__``. After that only the arrays' contents
    change. It is packed now, since numba would drop an interrupt that came while it did so.
    """

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)
        self._kept: dict[str, Any] = {
            name: Bundle(**value._asdict()) if hasattr(value, "_asdict") else value
            for name, value in self.__getstate__().items()
        }
        kinds, rows = zip(*map(_packed, self._kept.values()), strict=True)
        self._table = np.array([(*row, 0, 0, 0)[:_SLOTS] for row in rows], np.int64)
        self.address = self._table.ctypes.data
        self._numba_type_ = _Pointer(
            type(self).__name__, tuple(zip(self._kept, kinds, strict=True))
        )

    def __getstate__(self) -> dict[str, Any]:
        """Addresses mean nothing in a copy."""
        return {name: x for name, x in vars(self).items() if name[0] != "_" and name != "address"}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Bundle.__init__(self, **fields)


def _packed(value: Any) -> tuple[Any, tuple[int, ...]]:
    """A field's type, and its slots."""
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return _array_type(value.dtype, value.ndim), (value.ctypes.data, *value.shape)
    if isinstance(value, Bundle):
        return typeof(value), (value.address,)
    if isinstance(value, float):
        return types.float64, (np.float64(value).view(np.int64).item(),)
    return types.int64, (value,)


@cache
def _array_type(dtype: np.dtype, ndim: int) -> Any:
    return types.Array(from_dtype(dtype), ndim, "C")


class _Pointer(types.Type):
    """A bundle in compiled code: the address of its table."""

    def __init__(self, name: str, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields = fields
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.fields


extending.register_model(_Pointer)(extending.models.OpaqueModel)


@extending.unbox(_Pointer)
def _unbox(kind: _Pointer, bundle: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(bundle, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return extending.NativeValue(pointer)


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _Pointer

    def generic_resolve(self, kind: _Pointer, name: str) -> Any:  # type: ignore[override]
        return dict(kind.fields).get(name)


@extending.lower_getattr_generic(_Pointer)
def _field(context: Any, builder: Any, kind: _Pointer, pointer: Any, name: str) -> Any:
    fields, table = dict(kind.fields), builder.bitcast(pointer, _WORD.as_pointer())
    field, first = fields[name], _SLOTS * list(fields).index(name)
    slots = range(first, first + 1 + getattr(field, "ndim", 0))
    value, *shape = words = [builder.load(builder.gep(table, [_WORD(k)])) for k in slots]
    for word in words:
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    if field == types.float64:
        return builder.bitcast(value, _REAL)
    if not isinstance(field, types.Array):
        return builder.inttoptr(value, pointer.type) if isinstance(field, _Pointer) else value
    element = context.get_data_type(field.dtype)
    size = _WORD(context.get_abi_sizeof(element))
    members = {
        "nitems": [reduce(builder.mul, shape)],
        "itemsize": [size],
        "data": [builder.inttoptr(value, element.as_pointer())],
        "shape": shape,
        "strides": [reduce(builder.mul, shape[k + 1 :], size) for k in range(len(shape))],
    }
    # numba's `populate_array` would go through memory, which makes much more code.
    array, model = context.get_constant_null(field), context.data_model_manager[field]
    for member, parts in members.items():
        for axis, part in enumerate(parts):
            path = [model.get_field_position(member)] + [axis] * (member in ("shape", "strides"))
            array = builder.insert_value(array, part, path)
    return array


def elementwise(formula: Callable[..., Any], *, sums: bool = False) -> Callable[..., Any]:
    """For kernels, f(y, ...) that sets each element of y to ``formula`` of the arguments there.

    Arguments are numbers, or contiguous arrays of floats, which count as flat. Two more may give
    a start and a stop. The formula can add, subtract and multiply.
    """
    count = formula.__code__.co_argcount

    def write(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        operands = [
            context.make_array(kind)(context, builder, value) if hasattr(kind, "ndim") else value
            for kind, value in zip(
                signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True
            )
        ]
        start, stop = operands[count:] or (_WORD(0), operands[0].nitems)
        # The odd elements come first, so that ranges with one stop share their vectors' bounds.
        middle = builder.add(start, builder.and_(builder.sub(stop, start), _WORD(_LANES - 1)))
        loop = partial(_loop, builder, formula, operands[:count], sums)
        parts = loop(start, middle, 1) + loop(middle, stop, _LANES)
        return reduce(builder.fadd, parts) if sums else context.get_dummy_value()

    def typed(context: Any, *kinds: Any) -> Any:
        assert all(kind.is_c_contig for kind in kinds if hasattr(kind, "ndim"))
        return (types.float64 if sums else types.none)(types.StarArgTuple.from_types(kinds)), write

    return intrinsic(typed)


# Likewise, f(...) that returns the sum of the formula, and changes nothing.
summed = partial(elementwise, sums=True)


def _loop(
    builder: Any, formula: Any, operands: list[Any], sums: bool, start: Any, stop: Any, width: int
) -> list[Any]:
    """Write a loop over vectors of this width. Returns the sum in each lane, if wanted."""
    vector = ir.VectorType(_REAL, width)
    total = cgutils.alloca_once_value(builder, vector(0.0))

    def at(array: Any) -> Any:
        return builder.bitcast(builder.gep(array.data, [i]), vector.as_pointer())

    def lanes(x: Any) -> _Vector:
        if not isinstance(x, ir.Value):
            return _Vector(builder, builder.load(at(x), align=8))
        first = builder.insert_element(vector(0.0), x, _WORD(0))
        everywhere = ir.VectorType(ir.IntType(32), width)(0)
        return _Vector(builder, builder.shuffle_vector(first, first, everywhere))

    with cgutils.for_range_slice(builder, start, stop, _WORD(width)) as (i, _):
        result = formula(*map(lanes, operands)).value
        if sums:
            builder.store(builder.fadd(builder.load(total), result), total)
        else:
            builder.store(result, at(operands[0]), align=8)
        last = builder.block
    as_it_is = builder.module.add_metadata(["llvm.loop.disable_nonforced"])
    label = ir.MDValue(builder.module, [], str(len(builder.module.metadata)))
    label.operands = (label, as_it_is)
    last.terminator.set_metadata("llvm.loop", label)
    return [builder.extract_element(builder.load(total), _WORD(k)) for k in range(width * sums)]


class _Vector:
    """A vector in the loop that is being written. Arithmetic on it writes the instruction."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _with(self, operation: str, other: "_Vector | float") -> "_Vector":
        right = other.value if isinstance(other, _Vector) else self.value.type(float(other))
        return _Vector(self.builder, getattr(self.builder, operation)(self.value, right))

    __add__, __sub__ = partialmethod(_with, "fadd"), partialmethod(_with, "fsub")
    __mul__ = __rmul__ = partialmethod(_with, "fmul")


assign = elementwise(lambda y, x: x)
product = elementwise(lambda y, a, x: a * x)
add = elementwise(lambda y, a, x: y + a * x)
mix = elementwise(lambda y, a, x, b, z: a * x + b * z)
total = summed(lambda x: x)
dot = summed(lambda x, y: x * y)
