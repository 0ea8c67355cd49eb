"""The part of `shortcuts` that has numba write less code for LLVM, and write it sooner.

numba's own way to index an array or to loop over a range takes dozens of instructions. Most copy
structures through memory, and LLVM takes them out again. `test_caches` holds the results to those
of plain Python.
"""
# ruff: noqa: SLF001

import operator
from collections import Counter
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core import ir as numba_ir
from numba.core.lowering import Lower

_NUMBAS_VARIABLES, _NUMBAS_STATEMENT = Lower._find_singly_assigned_variable, Lower.lower_inst
_NUMBAS_EXPRESSION, _NUMBAS_TYPING = Lower.lower_expr, types.Function.get_call_type
_LLVMLITES_EXTRACT = ir.IRBuilder.extract_value
_PLAIN = (types.Integer, types.Float, types.Boolean)
_OPERATORS = frozenset(x for x in vars(operator).values() if callable(x))
_SIGNATURES: dict[tuple, Any] = {}


def install() -> None:
    Lower._find_singly_assigned_variable = _find_variables  # type: ignore[assignment]
    Lower.lower_inst, Lower.lower_expr = _lower_statement, _lower_expression  # type: ignore[assignment]
    types.Function.get_call_type = _call_type  # type: ignore[assignment]
    numba_ir.Inst._rec_list_vars = _variables_in  # type: ignore[assignment]
    ir.IRBuilder.extract_value = _extract_value


def _find_variables(lower: Any) -> None:
    """A variable that is set only in the first block, as arguments are, needs no place in memory.

    numba would copy the whole of a tuple out of memory for each use of one member.
    """
    _NUMBAS_VARIABLES(lower)
    if not (lower.context.enable_nrt or lower.func_ir.func_id.is_generator):
        blocks = lower.blocks
        counts = Counter(
            each.target.name for b in blocks.values() for each in b.find_insts(numba_ir.Assign)
        )
        first = (each.target.name for each in blocks[min(blocks)].find_insts(numba_ir.Assign))
        lower._singly_assigned_vars.update(name for name in first if counts[name] == 1)


def _extract_value(builder: Any, whole: Any, path: Any, name: str = "") -> Any:
    """A member of a structure that was just put together is the value that was put there."""
    path = list(path) if isinstance(path, tuple | list) else [path]
    while path and isinstance(whole, ir.InsertValue):
        at = list(whole.indices)
        if path[: len(at)] == at:
            whole, path = whole.value, path[len(at) :]
        elif at[: len(path)] == path:
            break
        else:
            whole = whole.aggregate
    return _LLVMLITES_EXTRACT(builder, whole, path, name) if path else whole


def _lower_statement(lower: Any, statement: Any) -> None:
    context, builder = lower.context, lower.builder
    if isinstance(statement, numba_ir.Del) and not context.enable_nrt:
        return  # It would only drop a reference.
    if isinstance(statement, numba_ir.SetItem | numba_ir.StaticSetItem):
        index = getattr(statement, "index_var", statement.index)
        if address := _address(lower, statement.target, index):
            array, _, given = lower.fndesc.calltypes[statement].args
            value = context.cast(
                builder, lower._cast_var(statement.value, given), given, array.dtype
            )
            context.pack_value(builder, array.dtype, value, address)
            return
    _NUMBAS_STATEMENT(lower, statement)


def _lower_expression(lower: Any, wanted: Any, expression: Any) -> Any:
    if expression.op in ("getitem", "static_getitem"):
        index = expression.index if expression.op == "getitem" else expression.index_var
        if address := _address(lower, expression.value, index):
            kind, context = lower.typeof(expression.value.name).dtype, lower.context
            value = context.unpack_value(lower.builder, kind, address)
            return context.cast(lower.builder, value, kind, wanted)
    # Only in kernels, since numba makes an array of a comprehension by the iterator's count.
    elif expression.op in ("getiter", "iternext") and not lower.context.enable_nrt:
        kind = lower.typeof(expression.value.name)
        if isinstance(kind, types.RangeType):
            return _begun(lower, kind, lower.loadvar(expression.value.name))
        if isinstance(kind, types.RangeIteratorType) and expression.op == "iternext":
            return _next(lower, wanted, kind, lower.loadvar(expression.value.name))
    return _NUMBAS_EXPRESSION(lower, wanted, expression)


def _begun(lower: Any, kind: Any, whole: Any) -> Any:
    """A range's iterator, without the count of its turns, which takes a division and branches."""
    context, builder = lower.context, lower.builder
    start, stop, step = (_member(lower, kind, whole, name) for name in ("start", "stop", "step"))
    builder.store(start, place := cgutils.alloca_once(builder, start.type))
    iterator = context.get_constant_null(kind.iterator_type)
    field = context.data_model_manager[kind.iterator_type].get_field_position
    for name, part in {"iter": place, "stop": stop, "step": step}.items():
        iterator = builder.insert_value(iterator, part, field(name))
    return iterator


def _next(lower: Any, pair: Any, kind: Any, iterator: Any) -> Any:
    """The next value, and whether it lies within the range."""
    builder = lower.builder
    place, stop, step = (_member(lower, kind, iterator, name) for name in ("iter", "stop", "step"))
    value = builder.load(place)
    builder.store(builder.add(value, step, flags=["nsw"]), place)
    ahead = (builder.icmp_signed(sign, value, stop) for sign in "><")
    is_valid = builder.select(cgutils.is_neg_int(builder, step), *ahead)
    result = builder.insert_value(lower.context.get_constant_null(pair), value, 0)
    return builder.insert_value(result, is_valid, 1)


def _member(lower: Any, kind: Any, whole: Any, name: str, *axis: int) -> Any:
    position = lower.context.data_model_manager[kind].get_field_position(name)
    return lower.builder.extract_value(whole, [position, *axis])


def _address(lower: Any, array: Any, index: Any) -> Any:
    """Of one number in a contiguous array; None for any other indexing."""
    kind, context, builder = lower.typeof(array.name), lower.context, lower.builder
    if index is None or context.enable_boundscheck or not isinstance(kind, types.Array):
        return None
    whole = lower.typeof(index.name)
    parts = getattr(whole, "types", [whole])  # those of a tuple
    is_plain = kind.layout == "C" and kind.aligned and isinstance(kind.dtype, _PLAIN)
    if not (
        is_plain
        and 0 < len(parts) == kind.ndim
        and all(isinstance(x, types.Integer) for x in parts)
    ):
        return None
    fields, given, offset = lower.loadvar(array.name), lower.loadvar(index.name), None
    for axis, part in enumerate(parts):
        at = given if part is whole else builder.extract_value(given, axis)
        at = context.cast(builder, at, part, types.intp if part.signed else types.uintp)
        length = _member(lower, kind, fields, "shape", axis)
        if part.signed and not (isinstance(at, ir.Constant) and at.constant >= 0):
            at = builder.select(cgutils.is_neg_int(builder, at), builder.add(at, length), at)
        offset = at if offset is None else builder.add(builder.mul(offset, length), at)
    return builder.gep(_member(lower, kind, fields, "data"), [offset])


def _call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba tries every template of an operator anew, each time that it meets two numbers."""
    is_plain = all(isinstance(kind, _PLAIN) for kind in arguments)
    if keywords or not (is_plain and function.typing_key in _OPERATORS):
        return _NUMBAS_TYPING(function, context, arguments, keywords)
    if (key := (function, context, *arguments)) not in _SIGNATURES:
        _SIGNATURES[key] = _NUMBAS_TYPING(function, context, arguments, keywords)
    return _SIGNATURES[key]


def _variables_in(statement: Any, holder: Any) -> list[Any]:
    """As numba's own, without a call for each member that holds none."""
    found = []
    for member in holder.values() if isinstance(holder, dict) else holder:
        if isinstance(member, numba_ir.Var):
            found.append(member)
        elif isinstance(member, numba_ir.Inst):
            found += member.list_vars()
        elif isinstance(member, (list, tuple, dict)):
            found += _variables_in(statement, member)
    return found
