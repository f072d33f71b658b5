import errno
import runpy
import subprocess
import sys

import pytest
from numba.core.caching import IndexDataCacheFile

from subband._kernels.cache import _source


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


@pytest.mark.parametrize(
    "part", ["caching.IndexDataCacheFile", "caching.FunctionCache._impl_class"]
)
def test_a_numba_without_the_private_parts_only_loses_the_cache(part):
    script = (
        f"import numba.core.caching as caching; del {part}\n"
        "import subband\n"
        "from subband._transform.lines import filter_lines\n"
        "from subband._kernels.jit import kernel\n"
        "assert not isinstance(filter_lines._cache, caching.FunctionCache)\n"
        "assert kernel(lambda x: x + 1)(1) == 2"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
