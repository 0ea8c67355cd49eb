"""Compiled steps through text, for the parsers of VCF and Beagle files.

A text is an array of bytes that ends in a newline, which bounds each scan. A step that loads 4 or
`WIDTH` bytes at once checks nothing, so its caller makes sure that they lie within the text.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types

from bayesmix._genotypes import variants
from bayesmix._genotypes.variants import BITS, EVEN, LIKELIHOODS, ROUNDING, UNKNOWN
from bayesmix._support.compiling import inner, intrinsic, signed

TAB, NEWLINE, SPACE, COLON, DOT, ZERO, MINUS, _PLUS, _E = b"\t\n :.0-+e"
WIDTH = 32

_Function = TypeVar("_Function", bound=Callable)
_MOST_DIGITS = 18
_TENTHS = 10.0 ** -np.arange(_MOST_DIGITS + 1)


def inlined(function: _Function) -> _Function:
    """`inner`, for a step that each cell takes, where a call would cost more than the work."""
    dispatcher = inner(function)
    cast(Any, dispatcher).targetoptions["forceinline"] = True
    return dispatcher


def _load(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    """The code that loads a value of this LLVM type from a text, at any alignment."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.load(builder.bitcast(builder.gep(data, [values[1]]), kind.as_pointer()), align=1)


@intrinsic
def matches(context: Any, text: Any, at: Any, letter: Any) -> Any:
    """A bit for each of the 32 bytes from ``at`` that equals ``letter``, in one comparison."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), WIDTH)
        first = builder.insert_element(vector(None), values[2], ir.IntType(32)(0))
        wanted = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        equal = builder.icmp_unsigned(
            "==", _load(context, builder, signature, values, vector), wanted
        )
        return builder.zext(builder.bitcast(equal, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(text, types.int64, types.uint8), generate


@intrinsic
def lowest_bit(context: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set, which for `matches` is the first match."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.Constant(ir.IntType(1), 0))

    return types.int64(types.int64), generate


@intrinsic
def four_bytes(context: Any, text: Any, at: Any) -> Any:
    """As one number, of which the first byte is the lowest."""
    return types.uint32(text, types.int64), partial(_load, kind=ir.IntType(32))


@inner
def byte(text: np.ndarray, at: int) -> int:
    """An unsigned index spares the test for a negative one."""
    return signed(text[np.uint64(at)])


@inner
def ends_column(letter: int) -> bool:
    return (letter == TAB) | (letter == NEWLINE)


@inner
def ends_field(letter: int) -> bool:
    return ends_column(letter) | (letter == COLON)


@inlined
def column_end(text: np.ndarray, at: int) -> int:
    while at + WIDTH <= len(text):
        bits = matches(text, at, TAB) | matches(text, at, NEWLINE)
        if bits:
            return at + lowest_bit(bits)
        at += WIDTH
    while not ends_column(byte(text, at)):
        at += 1
    return at


@inner
def word(text: np.ndarray, start: int, end: int) -> int:
    """Up to the last seven bytes as one number."""
    found = 0
    for at in range(max(start, end - 7), end):
        found = found << 8 | byte(text, at)
    return found


@inner
def same_text(text: np.ndarray, start: int, end: int, other: int, other_end: int) -> bool:
    same = end - start == other_end - other
    for k in range(end - start if same else 0):
        same &= byte(text, start + k) == byte(text, other + k)
    return same


@inner
def not_digits(four: int) -> int:
    """Of four bytes, the high half of each that is no digit is not 0."""
    values = four ^ 0x30303030
    return (values | (values & 0x0F0F0F0F) + 0x06060606) & 0xF0F0F0F0


@inner
def four_digits(four: int) -> int:
    """The number that `four_bytes` spell. A byte of 0 is a 0.

    Times 10 * 2**8 + 1 joins neighbouring digits, and times 100 * 2**16 + 1 joins those pairs.
    """
    pairs = (four & 0x0F0F0F0F) * 2561 >> 8 & 0x00FF00FF
    return pairs * 6553601 >> 16 & 0xFFFF


@inlined
def number(text: np.ndarray, at: int, digits: int) -> tuple[int, int]:
    """The value, or -1 if there is none, and where it ends. Up to three digits take no branch."""
    if at + 4 <= len(text):
        four = signed(four_bytes(text, at))
        others = not_digits(four)
        if others:
            size = lowest_bit(others) >> 3
            return (four_digits(four << 32 - 8 * size) if size else -1), at + size
    value, start = 0, at
    while ZERO <= byte(text, at) <= ZERO + 9 and at - start < digits:
        value, at = 10 * value + byte(text, at) - ZERO, at + 1
    return (value if at > start else -1), at


@inlined
def decimal(text: np.ndarray, start: int) -> tuple[float, int]:
    """A number such as 30, -1.5 or 2e-07, and where it ends: at its start if there is none."""
    whole, at = number(text, start, _MOST_DIGITS)
    if whole >= 0 and (byte(text, at) != DOT) & (byte(text, at) | 32 != _E):
        return float(whole), at
    return _fraction(text, start)


@inner
def _fraction(text: np.ndarray, start: int) -> tuple[float, int]:
    negative = byte(text, start) == MINUS
    whole, at = number(text, start + negative, _MOST_DIGITS)
    if whole < 0:
        return 0.0, start
    value = float(whole)
    if byte(text, at) == DOT:
        part, end = number(text, at + 1, _MOST_DIGITS)
        value, at = value + max(part, 0) * _TENTHS[end - at - 1], end
    if byte(text, at) | 32 == _E:
        sign = byte(text, at + 1)
        power, at = number(text, at + 1 + (sign in (MINUS, _PLUS)), 3)
        if not 0 <= power <= (999 if sign == MINUS else 99):
            return 0.0, start
        value *= 10.0 ** float(-power if sign == MINUS else power)
    return (-value if negative else value), at


@inlined
def likelihood_cell(reference: float, other: float) -> tuple[int, int]:
    """As `of_likelihoods`, from each homozygote's PL less the heterozygote's."""
    first = signed(min(max(reference, -EVEN), EVEN) + (EVEN + ROUNDING))
    second = signed(min(max(other, -EVEN), EVEN) + (EVEN + ROUNDING))
    seen = (first != EVEN) | (second != EVEN)
    low, high = min(first, second) - EVEN, max(first, second) - EVEN
    depth = signed(0.5 - low * (1 / variants.PHRED_OF_A_READ))
    agree = (low < -1) & (high - low <= variants.BEST_QUALITY * depth)
    cell = LIKELIHOODS << 2 * BITS | first << BITS | second
    return cell * seen, (depth if agree else UNKNOWN) * seen
