"""Temporary files are closed by whatever made them."""

import gc
import io
import warnings

import numpy as np
from numpy.testing import assert_array_equal

import subband


class Pipe(io.BytesIO):
    def seekable(self):
        return False


def left_open(action):
    gc.collect()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResourceWarning)
        action()
        gc.collect()
    return [str(it.message) for it in caught if it.category is ResourceWarning]


def test_an_array_leaves_no_file_open():
    assert not left_open(lambda: subband.encode(np.zeros(9), medium="array", lossless=True))


def test_a_stream_from_a_pipe_leaves_no_file_open():
    stream = subband.encode(samples := np.zeros(9), medium="array", lossless=True)
    assert not left_open(lambda: assert_array_equal(subband.decode(Pipe(stream)), samples))
