import io
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image

import subband
from subband import SubbandError, SubbandWarning
from subband._stream.container import MEDIA, Stream, stream_size, write_stream
from subband.tools._fuzz.mutations import fuzzed
from subband.tools._fuzz.seeds import archived

NAMES = st.text(st.characters(categories=["L"]), max_size=20)


@pytest.fixture(scope="module", params=MEDIA)
def stream(request):
    samples = np.random.default_rng(0).integers(0, 256, (40, 6), np.uint8)
    if request.param == "jpeg":
        Image.fromarray(samples).save(file := io.BytesIO(), "JPEG")
        data = archived(".jpg", file.getvalue(), "fast")
    elif request.param == "file":
        np.save(file := io.BytesIO(), samples)
        data = archived(".npy", file.getvalue(), "fast")
    elif request.param == "folded":
        data = subband.encode(np.resize(samples, (1, 1, 300)), effort="fast")
    else:
        rate = 8000 if request.param == "audio" else None
        data = subband.encode(samples, sample_rate=rate, medium=request.param, effort="fast")
    assert Stream(io.BytesIO(data)).medium == request.param
    return data


@given(
    st.sampled_from(MEDIA), st.binary(), st.dictionaries(NAMES, st.binary()), st.lists(st.binary())
)
def test_the_container_gives_back_what_it_was_given(medium, fields, metadata, chunks):
    write_stream(file := io.BytesIO(), medium, fields, metadata, chunks)
    size = stream_size(fields, metadata, chunks)
    read = Stream(io.BytesIO(file.getvalue()))
    assert (read.size, read.medium, read.fields, read.metadata) == (size, medium, fields, metadata)
    assert [read.chunk(number) for number in range(len(read.chunk_sizes))] == chunks


def test_an_intact_stream_decodes_and_unknown_metadata_changes_nothing(stream):
    read, file = Stream(io.BytesIO(stream)), io.BytesIO()
    chunks = [read.chunk(number) for number in range(len(read.chunk_sizes))]
    write_stream(file, read.medium, read.fields, {**read.metadata, "novel": b"entry"}, chunks)
    samples = subband.decode(stream)
    assert samples.shape in ((40, 6), (1, 1, 300))
    assert_array_equal(subband.decode(file.getvalue()), samples)
    assert all(subband.info(it)["intact"] for it in (stream, file.getvalue()))


def test_every_altered_byte_and_every_cut_is_noticed(stream):
    for at in range(len(stream)):
        altered = stream[:at] + bytes([stream[at] ^ 1 << at % 8]) + stream[at + 1 :]
        for spoiled in (altered, stream[:at], stream + stream[: at + 1]):
            with pytest.raises(SubbandError):
                subband.decode(spoiled)


def test_nonsense_under_valid_checksums_is_refused_or_decodes_as_described(stream):
    refused = 0
    for seed in range(60):
        spoiled = fuzzed(stream, Random(seed), stream)
        try:
            samples = subband.decode(spoiled, max_samples=2**16)
            header = subband.info(spoiled)
        except SubbandError:
            refused += 1
            continue
        assert samples.dtype == header["dtype"]
        assert len(samples) == header.get(
            "height", header.get("frames", header.get("shape", [0])[0])
        )
    assert 0 < refused < 60


@pytest.mark.parametrize(
    ("shape", "options"),
    [((3000, 300), {}), ((400_000,), {"sample_rate": 8000}), ((40, 300, 300), {"medium": "array"})],
)
def test_salvage_keeps_the_intact_chunks_and_says_what_is_lost(shape, options, rng):
    samples = rng.integers(1, 9, shape, np.int16)
    stream = subband.encode(samples, lossless=True, effort="fast", **options)
    header = subband.info(stream[:-9])
    assert (header["intact"], header["damaged_chunks"]) == (False, [header["chunks"] - 1])
    with pytest.warns(SubbandWarning, match="chunks|blocks"):
        saved = subband.decode(stream[:-9], salvage=True)
    assert saved.shape == shape
    assert_array_equal(saved.flat[:100], samples.flat[:100])
