import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import subband
from subband.corpus._measure.samples import music, photo

zarr = pytest.importorskip("zarr")


def create(path, array, chunks, shards=None, **options):
    serializer = {"name": "subband", "configuration": {"effort": "fast", **options}}
    layout = {"shape": array.shape, "dtype": array.dtype, "chunks": chunks, "shards": shards}
    return zarr.create_array(path, **layout, serializer=serializer, compressors=None)


def stored(path, array, chunks, **options):
    create(path, array, chunks, **options)[...] = array
    return zarr.open_array(path)[...]


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "int32", "float32", "float64"])
@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((), ()),
        ((250,), (100,)),
        ((20, 30), (16, 16)),
        ((20, 30, 4), (16, 16, 4)),
        ((2, 3, 20, 30), (1, 2, 20, 20)),
    ],
)
def test_with_no_target_any_array_comes_back_exactly(dtype, shape, chunks, rng, tmp_path):
    array = np.asarray(rng.uniform(1, 250, shape), dtype)
    assert_array_equal(stored(tmp_path, array, chunks), array)


def test_a_lossy_image_meets_its_psnr_and_each_chunk_is_a_stream(tmp_path):
    pixels = photo()[:128, 128:384]
    error = stored(tmp_path, pixels, (128, 128, 3), psnr=35) - pixels.astype(float)
    assert 35 <= 10 * np.log10(255**2 / np.mean(error**2)) <= 35.1
    assert subband.info(tmp_path / "c/0/1/0")["width"] == 128


def test_sound_keeps_to_its_rate(tmp_path):
    sound = music()[:44_100]
    back = stored(tmp_path, sound, (44_100, 2), sample_rate=44_100, kbps=64)
    assert (tmp_path / "c/0/0").stat().st_size <= 8000
    assert np.std(back - sound.astype(float)) < np.std(sound) / 4


def test_shards_and_dask_work(tmp_path):
    dask = pytest.importorskip("dask.array")
    pixels = photo()[:64, :64]
    target = create(tmp_path, pixels, (16, 16, 3), shards=(32, 32, 3))
    dask.store(dask.from_array(pixels, chunks=(32, 32, 3)), target, lock=False)
    assert_array_equal(dask.from_zarr(tmp_path).compute(), pixels)


@pytest.mark.parametrize(
    ("dtype", "options", "message"),
    [("int64", {}, "int64"), ("uint8", {"qualty": 9}, "qualty"), ("uint8", {"psnr": -1}, "psnr")],
)
def test_a_bad_choice_is_refused_when_the_array_is_made(dtype, options, message, tmp_path):
    with pytest.raises(subband.SubbandError, match=message):
        create(tmp_path, np.zeros((4, 4), dtype), (4, 4), **options)


def test_a_chunk_of_another_array_is_refused(tmp_path):
    for name, dtype in (("a", np.uint8), ("b", np.int16)):
        stored(tmp_path / name, np.ones((4, 4), dtype), (4, 4))
    shutil.copy(tmp_path / "b/c/0/0", tmp_path / "a/c/0/0")
    with pytest.raises(subband.SubbandError, match="another array"):
        zarr.open_array(tmp_path / "a")[...]
