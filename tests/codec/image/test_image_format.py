"""Golden streams, read by the codec and by the slow decoder that follows the format's pages."""

import hashlib
import io
from pathlib import Path

import numpy as np
import pytest
from slow_image import lossy_part, tiles_of
from slow_lossless import lossless_tile

import subband
from subband._image.header import Lossless, chunk_count, read_header
from subband._image.shipped import DATA
from subband._stream.banks import SHIPPED
from subband._stream.container import Stream
from subband.design import load_bank

GOLDEN = Path(__file__).parents[1] / "golden" / "image"
STREAMS = sorted(path.stem for path in GOLDEN.glob("*.sbz"))
MODELS = {
    "mixer-screen": "1aaf73ea71707f42",
    "contexts-best": "8abb6317fecb338b",
    "contexts-default": "688079f465992304",
    "contexts-exact": "b69e4f4854abf179",
    "contexts-fast": "c055644d70f12de7",
    "contexts-light": "b61cdc0c7008e64e",
    "contexts-best-2": "0cc85aed8bb0d24d",
    "contexts-fast-2": "5e7e177638c2525e",
    "contexts-light-2": "2e92a326f4a068c1",
    "correction-best": "a6e11f208c1f0dd1",
    "denoiser-best": "ed32545bd6ac28ae",
    "denoiser-default": "644e538efe20205f",
    "denoiser-light": "f3b3fd235078e01f",
}


def assert_close(decoded, expected, exact):
    assert (decoded.shape, decoded.dtype) == (expected.shape, expected.dtype)
    if exact:
        assert decoded.tobytes() == expected.tobytes()
        return
    finite = np.isfinite(expected)
    span = np.ptp(expected[finite].astype(float))
    if expected.dtype.kind == "f":
        tolerance = max(2.0**-18, np.finfo(expected.dtype).eps) * span
    else:
        tolerance = max(2.0**-18 * span, 1)
    assert np.abs(decoded[finite].astype(float) - expected[finite]).max() <= tolerance


def test_no_golden_stream_is_missing():
    assert len(STREAMS) >= 29


@pytest.mark.parametrize("name", STREAMS)
def test_a_golden_stream_decodes_as_it_always_has(name):
    decoded, expected = subband.decode(GOLDEN / f"{name}.sbz"), np.load(GOLDEN / f"{name}.npz")
    # Only Lloyd-Max levels come from functions whose last bits differ between machines.
    assert_close(decoded, expected["samples"], exact=name != "lloyd-max")


@pytest.mark.parametrize("name", sorted(set(STREAMS) - {"constant", "lloyd-max"}))
def test_the_slow_decoder_agrees(name):
    stream = Stream(io.BytesIO((GOLDEN / f"{name}.sbz").read_bytes()))
    header = read_header(stream)
    chunks = [stream.chunk(number) for number in range(chunk_count(header.shape, header.main))]
    expected = np.atleast_3d(np.load(GOLDEN / f"{name}.npz")["samples"])[..., : header.colours]
    if isinstance(header.main, Lossless):
        for chunk, (top, left, size) in zip(
            chunks, tiles_of(header.shape, header.main.tile), strict=True
        ):
            tile = lossless_tile(chunk, size, header.colours, header.dtype)
            assert_close(tile, expected[top : top + size[0], left : left + size[1]], exact=True)
    else:
        decoded = lossy_part(header.main, chunks, header.shape, header.colours, header.dtype)
        assert_close(decoded, expected, exact=False)


def digest(arrays):
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def test_the_shipped_models_never_change():
    files = {path.stem: np.load(path) for path in DATA.glob("*.npz")}
    assert {
        name: digest(file[key] for key in sorted(file)) for name, file in files.items()
    } == MODELS
    assert sum(path.stat().st_size for path in DATA.parents[1].rglob("*.npz")) < 5e6


def test_the_shipped_banks_never_change():
    banks = [load_bank(name) for name in SHIPPED[:13]]
    filters = (taps for bank in banks for taps in (bank.analysis, bank.synthesis))
    assert digest(filters) == "5d75f1df1ffae2a7"
