import errno
import runpy

import pytest
from numba.core.caching import IndexDataCacheFile

from subband._kernels.jit import _source


@pytest.fixture
def compiled(tmp_path):
    """Writes a kernel that adds a number, and loads it as a new process would."""
    path = tmp_path / "adder.py"

    def load(number):
        text = f"from subband._kernels.jit import kernel\n@kernel\ndef add(x): return x + {number}"
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
        _source.cache_clear()
        return runpy.run_path(str(path), run_name=__name__)["add"]

    return load


def test_a_full_disk_leaves_no_stale_machine_code(compiled, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert compiled(1)(0) == 1
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert compiled(200)(0) == 200
    assert compiled(200)(0) == 200
    cached = compiled(200)
    assert cached(0) == 200
    assert cached.stats.cache_hits
