import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import subband
from subband import SubbandError
from subband.corpus._measure.samples import music, photo

ROOT = Path(__file__).parents[3]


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


def test_an_install_with_nowhere_to_cache_gives_the_same_stream(tmp_path):
    package, skipped = tmp_path / "subband", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "codec", package, ignore=skipped)
    shutil.copytree(ROOT / "design", package / "design", ignore=skipped)
    # A file in each cache folder's place stops even root, whom permissions do not.
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    script = (
        "import numpy, subband\n"
        "print(subband.__file__, subband.encode(numpy.eye(9, dtype='u1'), lossless=True).hex())"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment | {"HOME": os.devnull},
        text=True,
    )
    expected = subband.encode(np.eye(9, dtype="u1"), lossless=True)
    assert printed.split() == [str(package / "__init__.py"), expected.hex()]


def test_running_out_of_memory_is_a_subband_error():
    endless = np.broadcast_to(np.zeros(1, ">u2"), (2**29, 2**29))
    with pytest.raises(SubbandError, match="memory"):
        subband.encode(endless)
