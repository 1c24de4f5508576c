"""A SIMD vector type for Numba: 16 lanes, which LLVM splits into whatever registers the processor has.

LLVM's own vectoriser spends much of a short row on overlap checks and scalar tails.
Arithmetic, `<`, `>` and `&` work lane by lane; a scalar operand takes the lanes' type. Nothing
here checks bounds, so arrays are padded to whole vectors.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

LANES = 16
_INT = ir.IntType(32)

Typed = tuple[Any, Callable]  # a Numba signature, and the function that emits its code
intrinsic: Callable[[Callable], Callable] = _intrinsic


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES))


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, LANES), None))


def _operands(context: Any, builder: Any, kinds: Any, values: Any, lanes: Lanes) -> list[Any]:
    return [
        value if isinstance(kind, Lanes) else _broadcast(builder, context.cast(builder, value, kind, lanes.dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [start])


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Typed:
    """array[start : start + LANES]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        address = builder.bitcast(_address(context, builder, array, *arguments[:2]), vector.as_pointer())
        return builder.load(address, align=1)

    return Lanes(array.dtype)(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, values: Any) -> Typed:
    """array[start : start + LANES] = values, which are lanes of the array's type or one number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (vector,) = _operands(context, builder, [values], arguments[2:], Lanes(array.dtype))
        address = builder.bitcast(_address(context, builder, array, *arguments[:2]), vector.type.as_pointer())
        builder.store(vector, address, align=1)

    if isinstance(values, Lanes) and values.dtype != array.dtype:
        raise TypeError(f"cannot store {values} in {array}")
    return types.void(array, types.intp, values), emit


@intrinsic
def transpose(typing: Any, source: Any, start: Any, offsets: Any, target: Any, place: Any, stride: Any) -> Typed:
    """target[place + j * stride + i] = source[start + offsets[i] + j], for all lanes i and j."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = context.get_value_type(Lanes(source.dtype)).as_pointer()
        reading, writing = (
            _address(context, builder, source, *arguments[:2]),
            _address(context, builder, target, *arguments[3:5]),
        )
        shifts = [builder.sext(builder.extract_element(arguments[2], _INT(i)), ir.IntType(64)) for i in range(LANES)]
        rows = [builder.load(builder.bitcast(builder.gep(reading, [shift]), kind), align=1) for shift in shifts]
        half = LANES // 2
        zips = [ir.VectorType(_INT, LANES)([i // 2 + i % 2 * LANES + top for i in range(LANES)]) for top in (0, half)]
        for _ in range(LANES.bit_length() - 1):
            rows = [builder.shuffle_vector(rows[i], rows[i + half], order) for i in range(half) for order in zips]
        for row in rows:
            builder.store(row, builder.bitcast(writing, kind), align=1)
            writing = builder.gep(writing, [arguments[5]])

    return types.void(source, types.intp, offsets, target, types.intp, types.intp), emit


@intrinsic
def take_ticket(typing: Any, counter: Any) -> Typed:
    """Adds one to counter[0] atomically, and returns what it held."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, counter, arguments[0], _INT(0))
        return builder.atomic_rmw("add", address, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), emit


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Typed:
    """Chooses lane by lane, or between two float64 scalars."""
    if not isinstance(mask, Lanes):
        return types.float64(mask, types.float64, types.float64), lambda _, builder, __, values: builder.select(*values)
    lanes = yes if isinstance(yes, Lanes) else no

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(arguments[0], *_operands(context, builder, (yes, no), arguments[1:], lanes))

    return lanes(mask, yes, no), emit


@intrinsic
def bits(typing: Any, mask: Any) -> Typed:
    """The mask as an integer, with lane 0 in the lowest bit."""
    return types.uint16(mask), lambda _, builder, __, arguments: builder.bitcast(arguments[0], ir.IntType(LANES))


@intrinsic
def cast(typing: Any, values: Any, like: Any) -> Typed:
    """Float lanes in the precision of an array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convert = builder.fpext if like.dtype.bitwidth > values.dtype.bitwidth else builder.fptrunc
        return convert(arguments[0], context.get_value_type(signature.return_type))

    return Lanes(like.dtype)(values, like), emit


@intrinsic
def low_bits_to_exponent(typing: Any, values: Any) -> Typed:
    """Shifts the bits of float32 lanes left, so that the lowest nine become the sign and exponent."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = builder.bitcast(arguments[0], ir.VectorType(_INT, LANES))
        return builder.bitcast(builder.shl(integers, _broadcast(builder, _INT(23))), arguments[0].type)

    return values(values), emit


def _llvm_function(name: str) -> Callable:
    @intrinsic
    def function(typing: Any, values: Any) -> Typed:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = ir.FunctionType(arguments[0].type, [arguments[0].type])
            full_name = f"llvm.{name}.v{LANES}f{values.dtype.bitwidth}"
            return builder.call(get_or_insert_function(builder.module, kind, full_name), arguments)

        return values(values), emit

    return function


absolute, exp, log, sqrt = map(_llvm_function, ("fabs", "exp", "log", "sqrt"))


def _define(symbol: Callable, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Typed:
        lanes = left if isinstance(left, Lanes) else right

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = _operands(context, builder, (left, right), arguments, lanes)
            if instruction in "<>":
                compare = builder.fcmp_ordered if lanes.dtype in types.real_domain else builder.icmp_signed
                return compare(instruction, *operands)
            return getattr(builder, instruction)(*operands, flags=() if instruction == "and_" else ("contract",))

        if isinstance(right, Lanes) and right != lanes:
            raise TypeError(f"cannot combine {left} with {right}")
        return (Lanes(types.boolean) if instruction in "<>" else lanes)(left, right), emit

    @overload(symbol, strict=False, jit_options={"forceinline": True})
    def _(left: Any, right: Any) -> Callable | None:
        return (lambda left, right: apply(left, right)) if Lanes in (type(left), type(right)) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
_define(operator.and_, "and_")
_define(operator.lt, "<")
_define(operator.gt, ">")
