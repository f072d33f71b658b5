import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import subband
from subband.corpus._measure.samples import music, photo, volume

zarr = pytest.importorskip("zarr")


def create(path, array, chunks, shards=None, fill=0, **options):
    serializer = {"name": "subband", "configuration": {"effort": "fast", **options}}
    layout = {"shape": array.shape, "dtype": array.dtype, "chunks": chunks, "shards": shards}
    return zarr.create_array(
        path, **layout, serializer=serializer, compressors=None, fill_value=fill
    )


def stored(path, array, chunks, **options):
    create(path, array, chunks, **options)[...] = array
    return zarr.open_array(path)[...]


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "int64", "float32", "float64"])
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


@pytest.mark.parametrize("fill", [0, 255])
def test_a_fill_value_at_the_end_of_its_type_comes_back_in_an_edge_chunk(fill, rng, tmp_path):
    pixels = rng.integers(100, 150, (8, 16, 3), np.uint8)
    pixels[3:5, 3:9] = fill
    back = stored(tmp_path, pixels, (32, 32, 3), fill=fill, quality=70)
    assert_array_equal(back == fill, pixels == fill)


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
    [
        ("datetime64[s]", {}, "datetime64"),
        ("uint8", {"qualty": 9}, "qualty"),
        ("uint8", {"psnr": -1}, "psnr"),
    ],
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


@pytest.mark.parametrize("fill", [0, -9999, np.nan])
@pytest.mark.parametrize("target", [{"psnr": 40}, {"rmse": np.float32(0.25)}, {"max_error": 0.5}])
def test_padding_and_fill_values_are_kept_out_of_every_target(target, fill, tmp_path):
    field = volume()[0, :70, :70].copy()
    field[10:20, 10:30] = fill
    create(tmp_path, field, (64, 64), fill=fill, **target)[...] = field
    back, is_real = zarr.open_array(tmp_path)[...], (field > 200)
    assert_array_equal(back[~is_real], field[~is_real])
    for chunk in (np.s_[:64, :64], np.s_[64:, 64:]):
        real = field[chunk][is_real[chunk]]
        errors = back[chunk][is_real[chunk]] - real
        assert (
            np.sqrt(np.mean(errors**2)) <= target.get("rmse", max(np.ptp(real), 1) / 100)
            or "max_error" in target
        )
        assert np.abs(errors).max() <= target.get("max_error", np.inf)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["<f4", ">f8"])
def test_zarr_2_finds_the_codec_through_numcodecs(order, dtype, tmp_path):
    codec = pytest.importorskip("numcodecs").get_codec(
        {"id": "subband", "max_error": 0.01, "nodata": -1}
    )
    field = volume()[:5, :20, :30].astype(dtype)
    layout = {"shape": field.shape, "dtype": dtype, "chunks": (4, 16, 16), "order": order}
    zarr.create_array(tmp_path, **layout, compressors=codec, fill_value=-1, zarr_format=2)[...] = (
        field
    )
    assert 0 < np.abs(zarr.open_array(tmp_path)[...] - field).max() <= 0.01


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_xarray_writes_through_dask_on_a_cluster(tmp_path):
    xarray, distributed = pytest.importorskip("xarray"), pytest.importorskip("distributed")
    data = xarray.Dataset({"air": (("z", "y", "x"), volume())}).chunk({"z": 10})
    codec = {"name": "subband", "configuration": {"max_error": 0.05, "effort": "fast"}}
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ):
        data.to_zarr(tmp_path / "a", encoding={"air": {"serializer": codec, "compressors": None}})
    assert 0 < np.abs(xarray.open_zarr(tmp_path / "a").air.values - volume()).max() <= 0.05
