import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import subband
from subband import SubbandError, SubbandWarning
from subband._stream.container import MEDIA, Stream, write_stream
from subband.tools._fuzz.mutations import fuzzed

NAMES = st.text(st.characters(categories=["L"]), max_size=20)


@pytest.fixture(scope="module", params=["image", "audio"])
def stream(request):
    samples = np.random.default_rng(0).integers(0, 256, (40, 6), np.uint8)
    rate = 8000 if request.param == "audio" else None
    return subband.encode(samples, sample_rate=rate, effort="fast")


@given(
    st.sampled_from(MEDIA), st.binary(), st.dictionaries(NAMES, st.binary()), st.lists(st.binary())
)
def test_the_container_gives_back_what_it_was_given(medium, fields, metadata, chunks):
    file = io.BytesIO()
    size = write_stream(file, medium, fields, metadata, chunks)
    read = Stream(io.BytesIO(file.getvalue()))
    assert (read.size, read.medium, read.fields, read.metadata) == (size, medium, fields, metadata)
    assert [read.chunk(number) for number in range(len(read.chunk_sizes))] == chunks


def test_every_altered_byte_and_every_cut_is_noticed(stream):
    for at in range(len(stream)):
        altered = stream[:at] + bytes([stream[at] ^ 1 << at % 8]) + stream[at + 1 :]
        for spoiled in (altered, stream[:at], stream + stream[: at + 1]):
            with pytest.raises(SubbandError):
                subband.decode(spoiled)


@given(rng=st.randoms(use_true_random=True))
def test_nonsense_under_valid_checksums_is_refused_or_decodes_as_described(stream, rng):
    spoiled = fuzzed(stream, rng, stream)
    with suppress(SubbandError):
        samples = subband.decode(spoiled, max_samples=2**16)
        header = subband.info(spoiled)
        assert samples.dtype == header["dtype"]
        assert len(samples) == header.get("height", header.get("frames"))


@pytest.mark.parametrize(("shape", "rate"), [((3000, 300), None), ((400_000,), 8000)])
def test_salvage_keeps_the_intact_chunks_and_says_what_is_lost(shape, rate, rng):
    samples = rng.integers(1, 9, shape, np.int16)
    stream = subband.encode(samples, sample_rate=rate, lossless=True, effort="fast")
    header = subband.info(stream[:-9])
    assert (header["intact"], header["damaged_chunks"]) == (False, [header["chunks"] - 1])
    with pytest.warns(SubbandWarning, match="chunks"):
        saved = subband.decode(stream[:-9], salvage=True)
    assert saved.shape == shape
    assert_array_equal(saved[:100], samples[:100])
