import io

import numpy as np
import pytest
from imagecodecs import zstd_encode
from numpy.testing import assert_array_equal
from scipy.spatial import KDTree

import subband
from subband._array.prediction.copies import copied, copied_share, find_copies, fresh_places
from subband._stream.container import Stream, write_stream
from subband._stream.fields import FieldWriter


def cells(rng):
    """Long ones, along the first axis, whose numbers mean nothing."""
    points = np.indices((16, 48, 48)).reshape(3, -1).T * (0.1, 1, 1)
    nearest = KDTree(rng.random((300, 3)) * (1.6, 48, 48)).query(points)[1]
    return rng.integers(2**32, size=300, dtype="u4")[nearest].reshape(16, 48, 48)


@pytest.mark.parametrize("effort", ["fast", "default"])
@pytest.mark.parametrize(
    "make",
    [
        cells,
        lambda rng: cells(rng).T.astype("f8"),
        lambda rng: np.tile(rng.normal(size=2000), 100),
        lambda rng: np.tile(rng.integers(2**16, size=2000, dtype="u2"), 100).reshape(50, 40, 100),
        lambda rng: rng.integers(2**40, size=(200, 9))[rng.integers(200, size=3000)].ravel(),
        lambda rng: rng.choice(np.uint8([0, 0, 0, 3, 9, 9, 70, 71, 71, 200, 255]), 40_000),
        lambda rng: rng.integers(2**31, size=900).repeat(rng.integers(1, 60, 900)),
        lambda rng: np.tile(np.where(rng.random(999) < 0.2, np.nan, rng.random(999)), 20),
        lambda rng: np.tile(rng.random((30, 30)) < 0.1, (12, 12)),
        lambda rng: rng.integers(2**16, size=(80, 80), dtype="u2").repeat(4, 0).repeat(4, 1),
        lambda rng: rng.random((300, 3), "f4")[rng.integers(300, size=20_000)],
    ],
)
def test_labels_and_repeats_are_no_larger_than_with_zstd(make, effort, rng):
    samples = np.ascontiguousarray(make(rng))
    stream = subband.encode(samples, medium="array", effort=effort)
    assert_array_equal(subband.decode(stream), samples, strict=True)
    assert len(stream) <= len(zstd_encode(samples.tobytes(), 9))


@pytest.mark.parametrize(
    "target",
    [{"max_error": 1}, {"max_error": 1, "stable": True}, {"relative_error": 1e-4}, {"rmse": 1}],
    ids=str,
)
def test_a_target_does_not_make_them_larger(target, rng):
    for samples in (cells(rng) % 3001, np.tile(rng.normal(0, 1e4, 500).astype("f4"), 40)):
        stream = subband.encode(samples, effort="fast", **target)
        assert len(stream) <= len(zstd_encode(samples.tobytes(), 9))


@pytest.fixture(scope="module")
def periodic():
    """Four slabs, whose period fits neither a row nor a block."""
    samples = np.resize(np.random.default_rng(0).normal(size=2003), (1600, 1000))
    return samples, subband.encode(samples, medium="array", effort="fast")


def test_a_pattern_is_stored_once_for_all_blocks_and_a_region_finds_it(periodic):
    samples, stream = periodic
    assert len(stream) <= len(zstd_encode(samples.tobytes(), 9))
    region = np.s_[1590:500:-7, 3:40]
    assert_array_equal(subband.decode(stream, region=region), samples[region])


def test_a_damaged_source_loses_the_slabs_that_copy_from_it(periodic):
    damaged = bytearray(periodic[1])
    damaged[1000] ^= 1
    with pytest.warns(UserWarning, match="4 of the 4 blocks are damaged"):
        assert np.isnan(subband.decode(bytes(damaged), salvage=True)).all()


@pytest.mark.parametrize(
    ("sources", "copy", "cause"),
    [
        ([4], (0, 28_000, 1), "source is 4"),
        ([], (0, 28_000, 1), "no source"),
        ([3], (0, 28_000, 9999), "no source"),
        ([3], (0, 28_001, 1), "do not fit"),
    ],
)
def test_a_forged_slab_is_refused(sources, copy, cause, periodic):
    stream, writer = Stream(io.BytesIO(periodic[1])), FieldWriter()
    for field in (len(sources), *sources, 1, *copy):
        writer.uint(field)
    chunks = [stream.chunk(0), stream.chunk(1), stream.chunk(2), bytes(writer.data)]
    write_stream(forged := io.BytesIO(), "array", stream.fields, {}, chunks)
    with pytest.raises(subband.DamagedStreamError, match=cause):
        subband.decode(forged.getvalue(), region=np.s_[-1])


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "u8"])
def test_a_glance_tells_how_much_came_before(dtype, rng):
    noise = rng.integers(np.iinfo(dtype).max, size=30_001, dtype=dtype)
    assert copied_share(noise) == 0
    row = np.append(noise, noise[:10_000])
    assert copied_share(row) == pytest.approx(0.25, abs=0.1)
    copies = find_copies(row)
    assert copies[-1, 1:].tolist() == [10_000, 30_001]
    assert_array_equal(copied(row[fresh_places(copies, len(row))], copies, []), row)


def test_repeated_frames_in_a_pictures_shape_are_copied_and_stay_a_picture(rng):
    frames = rng.integers(2**16, size=(4, 30, 20), dtype="u2").repeat(5, axis=0)
    stream = subband.encode(frames, effort="fast")
    assert len(stream) <= len(zstd_encode(frames.tobytes(), 9)) + 50
    assert subband.info(stream)["medium"] == "image"
    assert_array_equal(subband.decode(stream, region=(2, 3, 4, 9)), frames[3:12, 2:6], strict=True)
