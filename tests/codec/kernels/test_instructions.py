"""Each instruction beside its reference, which is what a kernel runs when it is not compiled."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from subband._kernels import simd
from subband._kernels.jit import float32, kernel
from subband._kernels.native.routines import Instruction
from subband._kernels.types import Floats, Floats2D, Ints, Ints2D, Longs


@kernel
def on_floats(values: Floats, lanes: int, out: Floats2D, numbers: Longs) -> None:
    a, b = simd.load(values, 0), simd.load(values, 17)
    simd.prefetch(values, 1000)
    simd.transpose(values, (1, 9), out, (0, 8))
    whole = simd.convert(simd.convert(a, np.int32), np.float32)
    for row, vector in enumerate(
        (
            simd.fma(whole, float32(4), b),
            simd.absolute(a) - b * b / simd.splat(float32(3)),
            simd.negate_by(a, float32(-0.0)),
            simd.minimum(a, b) + simd.maximum(a, float32(1)),
            simd.select(a <= b, a, float32(2)),
            simd.even_lanes(a, b) - simd.odd_lanes(a, b),
            simd.zip_low(a, b) - simd.zip_high(a, b),
        )
    ):
        simd.store(out, 16 * (4 + row), vector)
    simd.store_first(out, 16 * 11, a, lanes)
    simd.poke(out, 16 * 12, simd.total(a))
    simd.flat(out)[16 * 12 + 1] = simd.peek(values, 5)
    numbers[0], numbers[1] = simd.count(a > b), simd.mask_bits(a >= b)
    numbers[2] = simd.lowest_bit(numbers[1] | 1 << 40)


@kernel
def on_integers(values: Ints, out: Ints2D) -> None:
    a, b = simd.load(values, 0), simd.load(values, 16)
    simd.store(out, 0, simd.pair_dot(a, simd.peek(values, 32)))
    simd.store(out, 16, (a >> 3 & b | a << 2) + simd.absolute(b) * a)
    simd.store(out, 32, simd.reinterpret(simd.reinterpret(a, np.float32), np.int32))
    simd.store_pairs(out, 48, a >> 14, 0)
    simd.store_pairs(out, 56, b, -5)


@given(arrays("f4", 80, elements=st.floats(-1e4, 1e4, width=32)), st.integers(-2, 18))
def test_instructions_on_floats(values, lanes):
    fast, slow = ((np.zeros((13, 16), "f4"), np.zeros(3, np.int64)) for _ in range(2))
    on_floats(values, lanes, *fast)
    on_floats.function(values, lanes, *slow)
    assert [it.tolist() for it in fast] == [it.tolist() for it in slow]


@given(arrays("i4", 33))
def test_instructions_on_integers(values):
    on_integers(values, fast := np.zeros((4, 16), "i4"))
    on_integers.function(values, slow := np.zeros((4, 16), "i4"))
    assert fast.tolist() == slow.tolist()


def test_no_instruction_is_left_out():
    every = {it for it in vars(simd).values() if isinstance(it, Instruction)}
    assert every <= on_floats.reach | on_integers.reach
