"""A vector of 16 floats for Numba, which LLVM lowers to whatever SIMD the processor has.

Numba's own vectoriser cannot see that FFT butterflies are independent, so they are spelt out.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from ...numerics.compiling import compiled
from ..sizes import BLOCK

LANES = BLOCK
FAST = ("contract", "nsz", "arcp")
VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)

# Numba's own annotations do not describe how an intrinsic is called.
intrinsic: Any = extending.intrinsic
kernel: Any = compiled(fastmath=True, error_model="numpy", _nrt=False)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x16")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def floats(array: np.ndarray) -> np.ndarray:
    """As the kernels take it: a complex number is two floats. They check no bounds, so nothing else will do."""
    if array.dtype not in (np.float32, np.complex64) or not array.flags.c_contiguous:
        raise ValueError("expected a contiguous array of float32 or complex64")
    return array.view(np.float32)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(order)), order))


def broadcast(builder: Any, value: Any, lanes: int = LANES) -> Any:
    first = builder.insert_element(ir.Constant(VECTOR, ir.Undefined), value, _INT(0))
    return _shuffle(builder, first, first, [0] * lanes)


@intrinsic
def address(_: Any, array: Any, index: Any) -> Any:
    """Of a flat index of a contiguous array, as an integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(_address(context, builder, signature.args[0], *args), args[1].type)

    return types.intp(array, types.intp), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The 16 floats from a flat index of a contiguous array. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *args), align=4)

    return _vector(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature.args[0], *args[:2]), align=4)

    return types.void(array, types.intp, _vector), emit


@intrinsic
def load_complex(_: Any, array: Any, index: Any) -> Any:
    """The real and the imaginary parts of 16 numbers. The array is as `floats` gives it, and `index` counts numbers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _address(context, builder, signature.args[0], args[0], builder.add(args[1], args[1]))
        low, high = [builder.load(builder.gep(first, [_INT(half)]), align=4) for half in (0, 1)]
        parts = [_shuffle(builder, low, high, list(range(part, 2 * LANES, 2))) for part in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_vector, 2)(array, types.intp), emit


@intrinsic
def store_complex(_: Any, array: Any, index: Any, re: Any, im: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _address(context, builder, signature.args[0], args[0], builder.add(args[1], args[1]))
        for half in (0, 1):
            order = [(half * LANES + lane) // 2 + lane % 2 * LANES for lane in range(LANES)]
            builder.store(_shuffle(builder, args[2], args[3], order), builder.gep(first, [_INT(half)]), align=4)

    return types.void(array, types.intp, _vector, _vector), emit


@intrinsic
def add_each(_: Any, first: Any, second: Any) -> Any:
    """Of two tuples of floats, in a way that lets a loop sum in any order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(*(cgutils.unpack_tuple(builder, each) for each in args), strict=True)
        return context.make_tuple(builder, first, [builder.fadd(*pair, flags=("fast",)) for pair in pairs])

    return first(first, first), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start a flat index on its way to the cache. It may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _address(context, builder, signature.args[0], *args)
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INT, _INT, _INT])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [place, *map(_INT, (0, 3, 1))]
        )

    return types.void(array, types.intp), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(builder, args[0])

    return _vector(types.float32), emit


@intrinsic
def inverse_root(_: Any, value: Any) -> Any:
    """1 / sqrt to 5e-6: a guess from the exponent's bits and two Newton steps, far quicker than dividing."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = ir.VectorType(_INT, LANES)
        halved = builder.lshr(builder.bitcast(args[0], integers), ir.Constant(integers, [1] * LANES))
        guess = builder.bitcast(builder.sub(ir.Constant(integers, [0x5F375A86] * LANES), halved), VECTOR)
        half = builder.fmul(args[0], ir.Constant(VECTOR, [0.5] * LANES))
        for _ in range(2):
            square = builder.fmul(builder.fmul(half, guess), guess, flags=FAST)
            guess = builder.fmul(guess, builder.fsub(ir.Constant(VECTOR, [1.5] * LANES), square, flags=FAST))
        return guess

    return _vector(_vector), emit


@intrinsic
def where_positive(_: Any, test: Any, value: Any) -> Any:
    """`value` in the lanes where `test` is above zero, and zero in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(VECTOR, [0.0] * LANES)
        return builder.select(builder.fcmp_ordered(">", args[0], zero), args[1], zero)

    return _vector(_vector, _vector), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        for distance in (8, 4, 2, 1):
            sums = builder.fadd(sums, _shuffle(builder, sums, sums, [lane ^ distance for lane in range(LANES)]))
        return builder.extract_element(sums, _INT(0))

    return types.float32(_vector), emit


def register_lanes(context: Any) -> int:
    """The floats in one of the target's registers. Code that needs many vectors at once works that many at a time."""
    features = context.codegen().magic_tuple()[2].split(",")
    return 16 if "+avx512f" in features else 8 if "+avx" in features else 4


def _transposed_fours(builder: Any, rows: list[Any]) -> list[Any]:
    """Transposes each 4 × 4 block that four vectors hold side by side."""

    def mixed(first: Any, second: Any, order: tuple[int, ...]) -> Any:
        width = first.type.count
        lanes = [start + at % 4 + at // 4 * width for start in range(0, width, 4) for at in order]
        return _shuffle(builder, first, second, lanes)

    pairs = [[mixed(rows[at], rows[at + 1], order) for at in (0, 2)] for order in ((0, 4, 1, 5), (2, 6, 3, 7))]
    return [mixed(upper, lower, order) for upper, lower in pairs for order in ((0, 1, 4, 5), (2, 3, 6, 7))]


@intrinsic
def transpose(_: Any, source: Any, target: Any) -> Any:
    """Transpose 16 vectors that lie two vectors apart, as the real parts of a strip do. Takes addresses.

    Loads bring four floats at a time to where they belong, which leaves only the cheap shuffles within fours.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        width = register_lanes(context)

        def at(argument: int, row: int, lane: int, count: int) -> Any:
            place = builder.add(args[argument], args[argument].type(4 * (2 * LANES * row + lane)))
            return builder.inttoptr(place, ir.VectorType(ir.FloatType(), count).as_pointer())

        def gathered(row: int, lane: int, count: int) -> Any:
            if count == 4:
                return builder.load(at(0, row, lane, 4), align=4)
            low, high = (gathered(first, lane, count // 2) for first in (row, row + count // 2))
            return _shuffle(builder, low, high, list(range(count)))

        for lane in range(0, LANES, 4):
            for top in range(0, LANES, width):
                block = [gathered(top + row, lane, width) for row in range(4)]
                for row, value in enumerate(_transposed_fours(builder, block), lane):
                    builder.store(value, at(1, row, top, width), align=4)

    return types.void(types.intp, types.intp), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=FAST)

        return _vector(_vector, _vector), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        if left == _vector and right == _vector:
            return lambda left, right: apply(left, right)
        return None

    overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
