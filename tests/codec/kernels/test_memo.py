import weakref

import numpy as np

from subband._kernels import memo
from subband._raster.neighbours import neighbours


def test_the_tables_that_stay_are_the_latest_that_fit_the_budget(monkeypatch):
    monkeypatch.setattr(memo, "BUDGET_BYTES", 1 << 20)
    tables = [weakref.ref(neighbours((8000 + n,))) for n in range(5)]  # 384 kB each
    assert [table() is not None for table in tables] == [False] * 3 + [True] * 2
    assert neighbours((8003,)) is tables[3]()
    neighbours((8005,))
    assert (tables[3]() is not None, tables[4]()) == (True, None)


def test_a_value_over_the_budget_evicts_nothing(monkeypatch):
    monkeypatch.setattr(memo, "BUDGET_BYTES", 1 << 20)
    make = memo.memoized(lambda size: (1, [np.zeros(size, np.uint8)]))
    small = make(10)
    assert make(1 << 20) is not make(1 << 20)
    assert make(10) is small
