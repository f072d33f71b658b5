import os
import subprocess
import sys
from pathlib import Path


def test_golden_streams_decode_alike_without_vector_extensions(tmp_path):
    """Any other index would derail the entropy decoder, so equal samples show equal indices."""
    tests = sorted(Path(__file__).parents[1].glob("*/test_*_format.py"))
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": tmp_path}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    run = subprocess.run(
        [*command, "-k", "decodes_as_it_always_has"],
        env=os.environ | generic,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout
