import os
import subprocess
import sys
from pathlib import Path


def test_golden_streams_decode_alike_without_vector_extensions():
    """Any other index would derail the entropy decoder, so equal samples show equal indices."""
    tests = sorted(Path(__file__).parents[1].glob("*/test_*_format.py"))
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    run = subprocess.run(
        [*command, "-k", "a_golden"],
        env=os.environ | {"NUMBA_CPU_NAME": "generic"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout
