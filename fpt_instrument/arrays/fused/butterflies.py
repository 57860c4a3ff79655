"""One pass of an FFT over 16 lines at once, as straight-line vector code for each radix."""

import cmath
from collections.abc import Sequence
from math import cos, gcd, pi, sin, sqrt
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .simd import FAST, LANES, broadcast, intrinsic, register_lanes

RADICES = (16, 12, 10, 9, 8, 6, 5, 4)


class _Complex:
    """A pair of vectors. Arithmetic on it emits instructions."""

    def __init__(self, builder: Any, re: Any, im: Any) -> None:
        self.builder, self.re, self.im = builder, re, im

    def _both(self, instruction: Any, re: Any, im: Any) -> "_Complex":
        return _Complex(self.builder, instruction(self.re, re, flags=FAST), instruction(self.im, im, flags=FAST))

    def __add__(self, other: "_Complex") -> "_Complex":
        return self._both(self.builder.fadd, other.re, other.im)

    def __sub__(self, other: "_Complex") -> "_Complex":
        return self._both(self.builder.fsub, other.re, other.im)

    def scaled(self, factor: Any) -> "_Complex":
        factor = self.re.type([factor] * self.re.type.count) if isinstance(factor, float) else factor
        return self._both(self.builder.fmul, factor, factor)

    def times_i(self) -> "_Complex":
        return _Complex(self.builder, self.builder.fneg(self.im, flags=FAST), self.re)

    def turned(self, cos: Any, sin: Any) -> "_Complex":
        return self.scaled(cos) + self.times_i().scaled(sin)

    def turned_back(self, share: float) -> "_Complex":
        """Times exp(−2πi · share)."""
        if share == 0:
            return self
        if share == 0.25:
            return _Complex(self.builder, self.im, self.builder.fneg(self.re, flags=FAST))
        factor = cmath.exp(-2j * cmath.pi * share)
        return self.turned(factor.real, factor.imag)


def _dft(x: Sequence[_Complex]) -> list[_Complex]:
    size = len(x)
    if size == 2:
        return [x[0] + x[1], x[0] - x[1]]
    if size == 3:
        both, apart = x[1] + x[2], (x[1] - x[2]).times_i()
        middle = x[0] - both.scaled(0.5)
        return [x[0] + both, middle - apart.scaled(sqrt(0.75)), middle + apart.scaled(sqrt(0.75))]
    if size == 5:
        sums, gaps = (x[1] + x[4], x[2] + x[3]), ((x[1] - x[4]).times_i(), (x[2] - x[3]).times_i())
        angles = [(2 * pi * k / 5, 4 * pi * k / 5) for k in (1, 2)]
        even = [x[0] + sums[0].scaled(cos(one)) + sums[1].scaled(cos(two)) for one, two in angles]
        odd = [gaps[0].scaled(sin(one)) + gaps[1].scaled(sin(two)) for one, two in angles]
        return [x[0] + sums[0] + sums[1], even[0] - odd[0], even[1] - odd[1], even[1] + odd[1], even[0] + odd[0]]
    outer = next(factor for factor in (4, 2, 3) if size % factor == 0 and factor < size)
    inner = size // outer
    if gcd(outer, inner) == 1:  # Good and Thomas's order needs no twiddles
        parts = [_dft([x[(i * inner + j * outer) % size] for j in range(inner)]) for i in range(outer)]
        columns = [_dft([part[k] for part in parts]) for k in range(inner)]
        return [columns[k % inner][k % outer] for k in range(size)]
    parts = [_dft(x[i::outer]) for i in range(outer)]
    columns = [_dft([part[k].turned_back(i * k / size) for i, part in enumerate(parts)]) for k in range(inner)]
    return [columns[k % inner][k // inner] for k in range(size)]


def _emit_pass(builder: Any, lanes: int, case: int, size: Any, ends: Sequence[Any], tables: Sequence[Any]) -> None:
    radix, twiddled = abs(case), case > 0
    (source_re, source_im, target_re, target_im), (reads, writes, twiddles) = ends, tables

    def entry(table: Any, kind: Any, index: Any, offset: int) -> Any:
        return builder.load(
            builder.gep(builder.inttoptr(table, kind.as_pointer()), [builder.add(index, size.type(offset))])
        )

    def row(base: Any, offset: Any) -> Any:
        return builder.inttoptr(
            builder.add(builder.add(base, skip), offset), ir.VectorType(ir.FloatType(), lanes).as_pointer()
        )

    with (
        cgutils.for_range_slice(builder, size.type(0), size, size.type(radix)) as (first, _),
        cgutils.for_range_slice(builder, size.type(0), size.type(4 * LANES), size.type(4 * lanes)) as (skip, _),
    ):
        inputs = []
        for leg in range(radix):
            offset = entry(reads, size.type, first, leg)
            inputs.append(
                _Complex(builder, *(builder.load(row(base, offset), align=4) for base in (source_re, source_im)))
            )
        for leg, value in enumerate(_dft(inputs)):
            if twiddled and leg:
                pair = builder.add(first, first)
                value = value.turned(
                    *(
                        broadcast(builder, entry(twiddles, ir.FloatType(), pair, 2 * leg + part), lanes)
                        for part in (0, 1)
                    )
                )
            offset = entry(writes, size.type, first, leg)
            builder.store(value.re, row(target_re, offset), align=4)
            builder.store(value.im, row(target_im, offset), align=4)


@intrinsic
def run_pass(_: Any, radix: Any, size: Any, ends: Any, tables: Any) -> Any:
    """`ends` are the addresses of the source's and the target's real and imaginary parts. `tables` are those
    of each leg's byte offset to read, its offset to write, and its twiddle. A negative radix has no twiddles."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ends, tables = (cgutils.unpack_tuple(builder, each) for each in args[2:])
        done = builder.append_basic_block()
        switch = builder.switch(args[0], done)
        for case in (*RADICES, *(-each for each in RADICES)):
            builder.position_at_end(block := builder.append_basic_block())
            switch.add_case(case, block)
            _emit_pass(builder, register_lanes(context), case, args[1], ends, tables)
            builder.branch(done)
        builder.position_at_end(done)

    return types.void(types.intp, types.intp, types.UniTuple(types.intp, 4), types.UniTuple(types.intp, 3)), emit
