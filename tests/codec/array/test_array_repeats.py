import numpy as np
import pytest
from imagecodecs import zstd_encode
from numpy.testing import assert_array_equal
from scipy.spatial import KDTree

import subband


def cells(rng):
    """Long ones, along the first axis, whose numbers mean nothing."""
    points = np.indices((16, 48, 48)).reshape(3, -1).T * (0.1, 1, 1)
    nearest = KDTree(rng.random((300, 3)) * (1.6, 48, 48)).query(points)[1]
    return rng.integers(2**32, size=300, dtype="u4")[nearest].reshape(16, 48, 48)


@pytest.mark.parametrize("effort", ["fast", "default"])
@pytest.mark.parametrize(
    "make",
    [
        cells,
        lambda rng: cells(rng).T.astype("f8"),
        lambda rng: np.tile(rng.normal(size=2000), 100),
        lambda rng: np.tile(rng.integers(2**16, size=2000, dtype="u2"), 100).reshape(50, 40, 100),
        lambda rng: rng.integers(2**40, size=(200, 9))[rng.integers(200, size=3000)].ravel(),
        lambda rng: rng.choice(np.uint8([0, 0, 0, 3, 9, 9, 70, 71, 71, 200, 255]), 40_000),
        lambda rng: rng.integers(2**31, size=900).repeat(rng.integers(1, 60, 900)),
    ],
)
def test_labels_and_repeats_are_no_larger_than_with_zstd(make, effort, rng):
    samples = np.ascontiguousarray(make(rng))
    stream = subband.encode(samples, medium="array", effort=effort)
    assert_array_equal(subband.decode(stream), samples, strict=True)
    assert len(stream) <= len(zstd_encode(samples.tobytes(), 9))
