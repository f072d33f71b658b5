import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import subband
from subband import SubbandError
from subband.corpus._measure.samples import music, photo


def trip(number):
    if number % 2:
        stream = subband.encode(music()[9000 * number :][:9000], sample_rate=44_100)
    else:
        stream = subband.encode(photo()[40 * number :][:100])
    return stream, subband.decode(stream).tobytes()


def test_eight_threads_at_once_give_what_one_gives():
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(trip, range(8))) == list(map(trip, range(8)))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_after_an_encode_works():
    expected = trip(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(trip, [0]).get(timeout=120) == expected


def test_running_out_of_memory_is_a_subband_error():
    endless = np.broadcast_to(np.zeros(1, ">u2"), (2**29, 2**29))
    with pytest.raises(SubbandError, match="memory"):
        subband.encode(endless)
