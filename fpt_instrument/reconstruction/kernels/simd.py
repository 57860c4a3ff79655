"""A vector of 16 floats for Numba, which LLVM lowers to whatever SIMD the processor has.

Numba's own vectoriser cannot see that FFT butterflies are independent, so they are spelt out.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 16
_FAST = ("contract", "nsz", "arcp")
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)

# Numba's own annotations describe neither its private options nor how an intrinsic is called.
_njit: Any = numba.njit
intrinsic: Any = extending.intrinsic
kernel: Any = _njit(cache=True, nogil=True, fastmath=True, error_model="numpy", _nrt=False)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x16")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    count = int(np.prod(shape))
    raw = np.zeros(count + LANES, np.float32)
    start = (-raw.ctypes.data % 64) // 4
    return raw[start : start + count].reshape(shape)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, LANES), order))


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
def splat(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), args[0], _INT(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _vector(types.float32), emit


@intrinsic
def root(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.sqrt.v16f32"), args)

    return _vector(_vector), emit


@intrinsic
def where_positive(_: Any, test: Any, value: Any) -> Any:
    """`value` in the lanes where `test` is above zero, and zero in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(_VECTOR, [0.0] * LANES)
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


@intrinsic
def transpose(_: Any, source: Any, source_at: Any, target: Any, target_at: Any) -> Any:
    """Transpose 16 vectors that lie two vectors apart, as the real parts of a strip do."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def at(argument: int, row: int) -> Any:
            index = builder.add(args[argument + 1], args[argument + 1].type(2 * LANES * row))
            return _address(context, builder, signature.args[argument], args[argument], index)

        rows = [builder.load(at(0, row), align=4) for row in range(LANES)]
        for bit in (1, 2, 4, 8):
            low = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
            high = [LANES + lane if lane & bit else lane + bit for lane in range(LANES)]
            for row in (row for row in range(LANES) if not row & bit):
                pair = rows[row], rows[row + bit]
                rows[row], rows[row + bit] = _shuffle(builder, *pair, low), _shuffle(builder, *pair, high)
        for row in range(LANES):
            builder.store(rows[row], at(2, row), align=4)

    return types.void(source, types.intp, target, types.intp), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=_FAST)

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
