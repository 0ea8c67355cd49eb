"""Sixteen numbers as one value in compiled code, with +, - and * entry by entry.

A chain spends its time on rows of some 30 numbers. These are too short for the compiler to
vectorise, and for a call to LAPACK to pay. LLVM's own vectors compile on any processor.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

from bayesmix._support.compiling import inner, intrinsic

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("bayesmix_lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def rounded_up(size: int) -> int:
    return -(-size // WIDTH) * WIDTH


@intrinsic
def load(_: Any, matrix: Any, row: Any, start: Any) -> Any:
    """matrix[row, start : start + WIDTH], of a C-ordered matrix of doubles."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(matrix, types.intp, types.intp), write


@intrinsic
def store(_: Any, matrix: Any, row: Any, start: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return types.void(matrix, types.intp, types.intp, _LANES), write


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """The number in every lane."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))

    return _LANES(types.float64), write


@intrinsic
def sum_of(_: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, half = arguments[0], WIDTH
        while half := half // 2:
            partners = ir.VectorType(_INDEX, WIDTH)([k ^ half for k in range(WIDTH)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, _INDEX(0))

    return types.float64(_LANES), write


@inner
def dot(first: np.ndarray, i: int, second: np.ndarray, j: int) -> float:
    """Of row i of one matrix and row j of another. Their width is a multiple of `WIDTH`, or 0."""
    if not first.shape[1]:
        return 0.0
    sums = load(first, i, 0) * load(second, j, 0)
    for k in range(WIDTH, first.shape[1], WIDTH):
        sums = sums + load(first, i, k) * load(second, j, k)
    return sum_of(sums)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = builder.mul(arguments[1], builder.extract_value(matrix.shape, 1))
    place = builder.gep(matrix.data, [builder.add(offset, arguments[2])])
    return builder.bitcast(place, _VECTOR.as_pointer())


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(operation, _LanesType, _LanesType)
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])


for _pair in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(*_pair)
