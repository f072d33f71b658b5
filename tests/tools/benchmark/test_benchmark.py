import math
import sys

import pytest

from subband import SubbandError
from subband.tools._benchmark.suite import Row
from subband.tools._benchmark.timing import process_cost


@pytest.mark.parametrize(
    ("measured", "missed"),
    [(1, False), (2, False), (0.999, True), (2.001, True), (None, True), (math.nan, True)],
)
def test_a_figure_outside_its_bounds_or_unmeasured_is_a_miss(measured, missed):
    assert Row("ratio", measured, at_least=1, at_most=2).missed is missed


def test_the_peak_memory_is_the_command_s_own():
    idle, busy = (process_cost([sys.executable, "-c", f"b'x' * {n} * 2**20"]) for n in (1, 101))
    assert busy.peak_mib - idle.peak_mib == pytest.approx(100, abs=5)


def test_a_command_that_fails_gives_no_figure():
    with pytest.raises(SubbandError, match="out of luck"):
        process_cost([sys.executable, "-c", "raise SystemExit('out of luck')"])
