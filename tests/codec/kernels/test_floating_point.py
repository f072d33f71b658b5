"""Streams and samples do not depend on the caller's floating-point mode."""

import platform
import subprocess
import sys

import pytest

# The mode is set before subband loads, so that its constants and tables are made under it too.
SCRIPT = """
import ctypes, hashlib, io, sys
import numpy as np
from PIL import Image

rng = np.random.default_rng(0)
field = rng.normal(size=(4, 40, 48)).cumsum(1).cumsum(2)
photo = np.uint8(128 + field.T[..., :3].clip(-120, 120))
sound, tiny = np.int16(99 * field.reshape(-1, 2)), np.float32(field * 1e-41)

libm, state = ctypes.CDLL(None), (ctypes.c_uint32 * 8)()
libm.fesetround(int(sys.argv[1], 16))
libm.fegetenv(state)
state[7] |= int(sys.argv[2], 16)  # MXCSR
libm.fesetenv(state)
before = libm.fegetround(), state[7] >> 6

import subband
from subband.tools._numcodecs import Subband

subband.design.load_bank("photo-8x48")
results = [subband.synthesize(subband.analyze(field[0], "lp-8x32"))]
for samples, options in [
    (photo, {}), (photo, {"lossless": True}), (sound, {"sample_rate": 8000}),
    (sound, {"sample_rate": 8000, "lossless": True}), (field, {"max_error": 0.01}),
    (tiny, {"medium": "array"}),
]:
    results += [stream := subband.encode(samples, threads=2, **options), subband.decode(stream)]
store = Subband(max_error=0.01)
results += [stream := store.encode(field), store.decode(stream)]
subband.register_pillow()
Image.fromarray(photo).save(file := io.BytesIO(), "SUBBAND")
results += [file.getvalue(), Image.open(file).tobytes()]
libm.fegetenv(state)
assert (libm.fegetround(), state[7] >> 6) == before
for it in results:
    print(hashlib.sha256(it.tobytes() if hasattr(it, "tobytes") else it).hexdigest())
"""
TOWARD_ZERO, FLUSH_SUBNORMALS = "c00", "8040"


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="it sets x86's flags"
)
def test_another_rounding_changes_nothing_and_is_restored():
    def digests(*mode):
        return subprocess.check_output([sys.executable, "-P", "-c", SCRIPT, *mode]).split()

    expected = digests("0", "0")
    assert len(expected) == 17
    assert digests(TOWARD_ZERO, FLUSH_SUBNORMALS) == expected
