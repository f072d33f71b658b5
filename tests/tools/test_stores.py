"""What holds in Zarr 2, Zarr 3 and HDF5 alike, and what xarray makes of them."""

import io
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import subband
from subband.corpus._measure.samples import volume

h5py, numcodecs, xarray, zarr = map(pytest.importorskip, ("h5py", "numcodecs", "xarray", "zarr"))
pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata",
    "ignore:Numcodecs codecs",
    "ignore:The data type",
    "ignore:Little of the signal",
)

STORES = ["zarr 2", "zarr 3", "hdf5"]
FIELD = volume()[:12, :20, :24]


def create(store, shape, dtype, chunks, fill=0, filters=None, place=None, **options):
    layout, options = (
        {"shape": shape, "dtype": dtype, "chunks": chunks},
        {"effort": "fast"} | options,
    )
    if store == "hdf5":  # With no cache, each write goes through the filter.
        file = h5py.File(place or io.BytesIO(), "w", rdcc_nbytes=0)
        return file.create_dataset("x", fillvalue=fill, **layout, **subband.hdf5_options(**options))
    layout |= {"store": {} if place is None else place, "fill_value": fill, "filters": filters}
    if store == "zarr 2":
        codec = numcodecs.get_codec({"id": "subband", **options})
        return zarr.create_array(**layout, compressors=codec, zarr_format=2)
    codec = {"name": "subband", "configuration": options}
    return zarr.create_array(**layout, serializer=codec, compressors=None)


def spans(length):
    return st.tuples(st.integers(0, length - 1), st.integers(1, length)).map(
        lambda it: slice(it[0], it[0] + it[1])
    )


@pytest.mark.parametrize("store", STORES)
@settings(max_examples=20)
@given(
    dtype=st.sampled_from(["f2", "f4", ">f8", "i2", "u1", "i8"]),
    fill=st.sampled_from([0, 0, 101]),
    options=st.sampled_from(
        [{"max_error": 0.3}, {"max_error": 2}, {"max_error": 13.7}, {"relative_error": 0.05}]
    ),
    writes=st.lists(
        st.tuples(st.tuples(spans(6), spans(20)), st.sampled_from([0.05, 0.6, 9, 99])),
        min_size=2,
        max_size=7,
    ),
)
def test_no_rewriting_takes_a_sample_out_of_the_bound(store, dtype, fill, options, writes):
    """Sparse writes get finer grids than dense ones."""
    rng, truth = np.random.default_rng(0), np.full((6, 20), fill, dtype)
    array = create(store, truth.shape, dtype, (6, 16), fill, **options)
    for box, mean in writes:
        shape = truth[box].shape
        truth[box] = rng.poisson(mean, shape) * (1 + (mean > 1) * rng.random(shape))
        array[box] = truth[box]
        allowed = options.get("max_error") or options["relative_error"] * truth.astype(float)
        assert (np.abs(array[...] - truth.astype(float)) <= allowed).all()
        if store != "zarr 2":
            assert_array_equal(array[...][truth == fill], fill)


@pytest.mark.parametrize("store", STORES)
def test_steps_that_are_appended_to_a_chunk_keep_the_bound_and_the_mean(store, rng):
    counts = rng.poisson(0.5, (24, 20, 24)).astype("i2")
    for steps, bound in ((volume()[:24, :20, :24], 0.05), (counts, 1)):
        array = create(store, steps.shape, steps.dtype, steps.shape, max_error=bound)
        for time, step in enumerate(steps):
            array[time] = step
        errors = array[...] - steps.astype(float)
        assert np.abs(errors).max() <= bound
        assert abs(errors.mean()) <= bound / 10


@pytest.mark.parametrize("stable", [None, False])
def test_a_store_is_stable_unless_it_says_otherwise(stable):
    array = create(
        "zarr 3", FIELD.shape, "f4", FIELD.shape, place=(files := {}), max_error=1, stable=stable
    )
    array[...] = FIELD
    assert subband.info(files["c/0/0/0"].to_bytes())["stable"] == (stable is None)


@pytest.mark.parametrize("store", ["zarr 3", "hdf5"])
@pytest.mark.parametrize("target", [{"max_error": 0.5}, {"rmse": 0.2}])
def test_a_fill_value_beside_nodata_comes_back_exactly(store, target):
    field = FIELD.copy()
    field[2, 3:9], field[5, :, 4] = 271.3, 272.7
    array = create(store, field.shape, "f4", (8, 16, 16), 271.3, nodata=272.7, **target)
    array[...] = field
    assert_array_equal(array[...][field != FIELD], field[field != FIELD])


@pytest.mark.parametrize(
    "target", [{"max_error": 0.1}, {"max_error": 0.1, "stable": False}, {"rmse": 0.05}]
)
def test_a_fill_of_zero_costs_data_with_many_zeros_little(target, rng):
    rain, sizes = np.float32(rng.gamma(0.3, 0.1, (8, 40, 50)) * (rng.random((8, 40, 50)) < 0.5)), []
    for fill in (0, np.nan):
        array = create("zarr 3", rain.shape, "f4", rain.shape, fill, place=(files := {}), **target)
        array[...] = rain
        sizes.append(len(files["c/0/0/0"]))
    assert sizes[0] <= 1.1 * sizes[1]


@pytest.mark.parametrize("name", ["Shuffle", "Delta"])
def test_a_filter_before_ours_in_zarr_2_is_warned_of_and_loses_nothing(name):
    heights = np.int16(FIELD * 50)
    before = numcodecs.Shuffle(2) if name == "Shuffle" else numcodecs.Delta("i2")
    with pytest.warns(subband.SubbandWarning, match=name.lower()):
        array = create("zarr 2", heights.shape, "i2", (8, 16, 16), filters=[before], max_error=2)
    array[...] = heights
    assert_array_equal(array[...], heights)


@pytest.mark.parametrize(
    "before",
    [
        {"name": "numcodecs.bitround", "configuration": {"keepbits": 12}},
        {"name": "numcodecs.delta", "configuration": {"dtype": "f4"}},
        {
            "name": "numcodecs.fixedscaleoffset",
            "configuration": {"offset": 200, "scale": 100, "dtype": "f4", "astype": "u2"},
        },
    ],
    ids=lambda it: it["name"],
)
@pytest.mark.parametrize("shape", [FIELD.shape, (FIELD.size,)])
def test_what_is_written_through_a_filter_in_zarr_3_can_be_read(before, shape):
    field, chunks = FIELD.reshape(shape), (8, 16, 16) if len(shape) > 1 else (4000,)
    plain = zarr.create_array({}, data=field, chunks=chunks, filters=[before], fill_value=250)
    lossless = create("zarr 3", shape, "f4", chunks, 250, [before])
    with pytest.warns(subband.SubbandWarning, match="void"):
        lossy = create("zarr 3", shape, "f4", chunks, 250, [before], max_error=0.5)
    for array in (lossless, lossy):
        array[...] = field
        assert_array_equal(array[...], plain[...])


@pytest.mark.parametrize("store", ["zarr 3", "hdf5"])
def test_an_edge_chunk_gets_its_smallest_stream(store, rng):
    pixels = rng.integers(99, 199, (130, 130), np.uint8)
    array = create(store, pixels.shape, "u1", (128, 128), bpp=2)
    array[...] = pixels
    assert np.abs(array[...][128:, 128:] - pixels[128:, 128:].astype(float)).max() < 100


@pytest.mark.parametrize("store", ["zarr 2", "zarr 3"])
def test_the_metadata_is_strict_json(store):
    create(store, (4,), "f4", (4,), place=(files := {}), max_error=1, nodata=np.nan)
    for file in files.values():
        json.loads(file.to_bytes(), parse_constant=pytest.fail)


@pytest.mark.parametrize("dtype", ["?", "u1", ">i4", "f2", "f8", "c16"])
def test_hdf5_without_a_target_keeps_every_bit(dtype):
    samples = (FIELD - 275).astype(dtype).reshape(2, 3, 2, 20, 24)
    array = create("hdf5", samples.shape, dtype, (2, 2, 2, 16, 16), np.ones(1, dtype)[0])
    array[...] = samples
    assert_array_equal(array[...], samples, strict=True)
    assert array.id.read_direct_chunk((0,) * 5)[1].startswith(b"\x89SB")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"dtype": "f4", "shuffle": True}, "shuffle"), ({"dtype": "S4"}, "bytes")],
)
def test_hdf5_refuses_a_dataset_that_the_filter_cannot_serve(keywords, message):
    file = h5py.File(io.BytesIO(), "w")
    with pytest.warns(subband.SubbandWarning, match=message), pytest.raises(ValueError):
        file.create_dataset("x", (9, 9), **keywords, **subband.hdf5_options(max_error=1))


def test_a_damaged_hdf5_chunk_raises_an_error():
    array = create("hdf5", FIELD.shape, "f4", FIELD.shape, max_error=0.1)
    array[...] = FIELD
    chunk = array.id.read_direct_chunk((0, 0, 0))[1]
    for damaged in (chunk[:-9], chunk[:99] + b"?" + chunk[100:], b"?", subband.encode(FIELD[0, 0])):
        array.id.write_direct_chunk((0, 0, 0), damaged)
        with pytest.warns(subband.SubbandWarning, match="filter failed"), pytest.raises(OSError):
            array[...]


def test_fresh_processes_write_and_read_hdf5_and_netcdf(tmp_path):
    """The writer leaves its file open, with the chunk still in HDF5's cache."""
    data = xarray.Dataset({"t": (("z", "y", "x"), FIELD)})
    encoding = subband.xarray_encoding(data, max_error=0.1, effort="fast", engine="h5netcdf")
    data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding=encoding)
    write = """import h5netcdf, h5py, subband, sys
subband.register_hdf5()
with h5netcdf.File("a.nc") as file:
    field = file["t"][...]
options = subband.hdf5_options(effort="fast")
sys.left_open = h5py.File("a.h5", "w").create_dataset("t", data=field, **options)
"""
    read = """import h5py, subband, sys
subband.register_hdf5()
sys.stdout.buffer.write(h5py.File("a.h5")["t"][...])
"""
    subprocess.run([sys.executable, "-c", write], cwd=tmp_path, check=True)
    found = subprocess.check_output([sys.executable, "-c", read], cwd=tmp_path)
    assert 0 < np.abs(np.frombuffer(found, "f4") - FIELD.ravel()).max() <= 0.1


def heights(rng):
    values = np.float32(rng.uniform(-3000, 3000, (30, 40)))
    return np.where(rng.random(values.shape) < 0.2, np.nan, values)


@pytest.mark.parametrize("target", [{"max_error": 0.7}, {"rmse": 20}])
def test_xarrays_gaps_survive_the_bare_serializer(target, rng):
    data, files = xarray.Dataset({"h": (("y", "x"), heights(rng))}), {}
    codec = {"name": "subband", "configuration": target}
    data.to_zarr(files, encoding={"h": {"serializer": codec, "_FillValue": -9999}})
    assert_array_equal(xarray.open_zarr(files, chunks=None).h.isnull(), data.h.isnull())


@pytest.mark.parametrize(("dtype", "mark"), [("f4", -999.9), ("i2", -999)])
def test_a_mark_within_the_range_survives_the_bare_serializer_with_a_warning(dtype, mark, rng):
    data, files = xarray.Dataset({"h": (("y", "x"), heights(rng))}), {}
    codec = {"name": "subband", "configuration": {"max_error": 7}}
    encoding = {"serializer": codec, "_FillValue": mark, "dtype": dtype}
    with pytest.warns(subband.SubbandWarning, match=f"^{mark} .*xarray_encoding"):
        data.to_zarr(files, encoding={"h": encoding})
    assert_array_equal(xarray.open_zarr(files, chunks=None).h.isnull(), data.h.isnull())


@pytest.mark.parametrize("store", STORES)
def test_xarray_encoding_makes_a_dataset_right(store, rng, tmp_path):
    axes, packing = ("time", "y", "x"), {"scale_factor": 0.01, "add_offset": 270.0}
    data = xarray.Dataset(
        {
            "t": (axes, FIELD, {}, {**packing, "dtype": "i2", "_FillValue": -32768}),
            "raw": (axes, np.int16(FIELD * 10), {"scale_factor": 0.1, "_FillValue": 2750}),
            "h": (("a", "b"), heights(rng), {}, {"_FillValue": -999}),
            "other": (axes, FIELD / 3),
            "flag": (axes, FIELD > 275),
            "name": ("time", list("abcdefghijkl")),
            "scalar": 1.25,
        },
        {"time": np.arange(12).astype("M8[D]").astype("M8[ns]"), "lat": (axes[1:], FIELD[0] / 7)},
    )
    bounds, path = {"t": 0.05, "raw": 0.5, "h": 5}, tmp_path / "data"
    options = {"max_error": bounds, "effort": "fast"}
    if store == "hdf5":
        encoding = subband.xarray_encoding(data, **options, engine="h5netcdf")
        data.to_netcdf(path, engine="h5netcdf", encoding=encoding)
    else:
        data, form = data.chunk({"time": 5}), {"zarr_format": int(store[-1])}
        data.to_zarr(path, encoding=subband.xarray_encoding(data, **options, **form), **form)
    back = xarray.load_dataset(path, engine="h5netcdf" if store == "hdf5" else "zarr")
    for name, wanted in xarray.decode_cf(data).variables.items():
        if name in bounds:
            assert_array_equal(back[name].isnull(), wanted.isnull())
            assert 0.7 * bounds[name] < abs(back[name] - wanted).max() <= bounds[name] * (1 + 1e-9)
        else:
            assert_array_equal(back[name], wanted)


def test_xarray_encoding_refuses_a_name_that_it_lacks():
    with pytest.raises(subband.OptionError, match="'T'"):
        subband.xarray_encoding(xarray.Dataset({"t": ("x", [1.0])}), max_error={"T": 1})
