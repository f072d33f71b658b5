from typing import NamedTuple

import numpy as np
import pytest

from subband._kernels.jit import kernel
from subband._kernels.types import Float32, Ints, Reals, Reals2D


class Scaling(NamedTuple):
    gain: Float32
    is_negated: bool
    offsets: Reals


@kernel
def scale(table: Reals2D, scaling: Scaling, span: tuple[int, int]) -> tuple[int, float]:
    total = 0.0
    for row in range(span[0], span[1]):
        for column in range(table.shape[1]):
            value = table[row, column] * scaling.gain + scaling.offsets[column]
            table[row, column] = -value if scaling.is_negated else value
            total += value
    return table.size, total


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("order", "CF")
def test_arrays_numbers_and_tuples_arrive_and_results_come_back(dtype, order):
    table = np.arange(12, dtype=dtype).reshape(4, 3).copy(order)
    scaling = Scaling(0.5, np.True_, np.array([1, 2, 3], dtype))
    expected = table.copy()
    expected[1:3] = -(table[1:3] / 2 + [1, 2, 3])
    assert scale(table, scaling, (np.int32(1), 3)) == (12, -expected[1:3].sum())
    assert table.tolist() == expected.tolist()


@pytest.mark.parametrize(
    "table", [np.zeros(3), np.zeros((1, 3), "f4"), np.zeros((1, 3), ">f8"), [[0.0] * 3], None]
)
def test_what_is_not_declared_is_refused(table):
    with pytest.raises(TypeError, match=r"takes only .*float64\[2\]"):
        scale(table, Scaling(1, False, np.zeros(3)), (0, 1))


def test_a_kernel_declares_everything():
    with pytest.raises(TypeError, match="does not declare"):
        kernel(lambda x: x)(1)


def test_code_that_would_need_numba_to_run_is_refused():
    @kernel
    def reshaped(numbers: Ints) -> int:
        return numbers.reshape(2, -1)[1, 0]

    with pytest.raises(TypeError, match="needs numba"):
        reshaped(np.zeros(4, np.int32))
