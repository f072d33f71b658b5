"""DPCM, levels and blocks, read by the codec and by the slow decoders of the format's pages."""

import hashlib
import io
from pathlib import Path

import numpy as np
import pytest
import slow_array
import slow_axis
import slow_dpcm
import slow_levels
import slow_quick_dpcm
from numpy.testing import assert_array_equal

import subband
from subband._array import blocks, slabs
from subband._array.transform.axis import KINDS, STOCK, Axis
from subband._raster.dpcm import Dpcm
from subband._raster.levels import LevelCoder
from subband._raster.models import DATA, load_model
from subband._raster.neighbours import neighbours, stacked
from subband._raster.quick_dpcm import QuickDpcm
from subband._raster.schemes import MAX_PEAK, SCHEMES
from subband._stream.container import Stream
from subband.design import Bank, load_bank
from subband.design._banks.bank import as_tree

GOLDEN = Path(__file__).parents[1] / "golden" / "exact"
MODELS = {
    "dpcm-default": "c7fd0a1d4aec5203",
    "dpcm-fast": "9df5529e85b6e203",
    "levels-default": "3c4412d7ce5c117a",
    "levels-fast": "c41350c33b263c49",
}
REPEATS, PALETTE = 1, 2


def field(*shape):
    """Smooth, from 0 to 1."""
    values = np.random.default_rng(0).normal(size=shape)
    for axis in range(len(shape)):
        values = values.cumsum(axis)
    return (values - values.min()) / np.ptp(values)


def assert_the_slow_decoder_agrees(data):
    expected, (samples, mask) = subband.decode(data), slow_array.array(Stream(io.BytesIO(data)))
    assert (samples.shape, samples.dtype) == (expected.shape, expected.dtype)
    assert samples.tobytes() == np.ma.getdata(expected).tobytes()
    assert_array_equal(mask, np.ma.getmaskarray(expected))


@pytest.mark.parametrize("scheme", range(len(SCHEMES)))
@pytest.mark.parametrize(
    ("shape", "peak", "bound"),
    [
        ((2, 11, 70), 4000, 0),
        ((6, 5, 7), 10**6, 31),
        ((3, 1, 270), MAX_PEAK, 0),
        ((1, 1, 99), 9, 0),
    ],
)
def test_dpcm(scheme, shape, peak, bound, rng):
    samples, skipped = np.int32(field(*shape) * peak), rng.random(shape) < 0.1
    encoder = Dpcm(SCHEMES[scheme], shape, peak, bound, skipped)
    decoded = slow_dpcm.dpcm(encoder.encode(samples), scheme, shape, peak, bound, skipped)
    assert_array_equal(decoded, encoder.decoded)
    assert np.abs(decoded - samples)[~skipped].max() <= bound


@pytest.mark.parametrize(
    ("shape", "peak", "bound"),
    [((3, 9, 70), 4000, 0), ((6, 5, 7), 10**6, 31), ((2, 1, 800), MAX_PEAK, 0), ((1, 2, 1), 9, 99)],
)
def test_quick_dpcm(shape, peak, bound, rng):
    samples, skipped = np.int32(field(*shape) * peak), rng.random(shape) < 0.1
    data = QuickDpcm(shape, peak, bound, skipped).encode(samples)
    decoded = slow_quick_dpcm.dpcm(data, 0, shape, peak, bound, skipped)
    assert_array_equal(QuickDpcm(shape, peak, bound, skipped).decode(data), decoded)
    assert np.abs(decoded - samples)[~skipped].max() <= bound


@pytest.mark.parametrize(("scheme", "flags"), [(0, REPEATS), (1, REPEATS + PALETTE)])
def test_dpcm_of_repeats_and_few_colours(scheme, flags, rng):
    samples = rng.integers(0, [[[2]], [[2]], [[16]]], (3, 20, 20)) * 4 + 190
    samples = samples.repeat(2, axis=2)
    data = Dpcm(SCHEMES[scheme], samples.shape, 255).encode(samples)
    assert data[0] == flags
    assert_array_equal(slow_dpcm.dpcm(data, scheme, samples.shape, 255), samples)


@pytest.mark.parametrize(
    ("model", "states"), [("levels-fast", 1), ("levels-default", 16), ("levels-default", 64)]
)
@pytest.mark.parametrize(
    "bands",
    [[(1,), (2,), (1, 1, 1, 40, 230)], [(1, 2), (2,), (1, 1, 2), (1, 3, 3), (1, 1, 2, 5)]],
    ids=["two batches", "five axes"],
)
def test_levels(bands, model, states, rng):
    *slices, rows, columns = map(neighbours, bands)
    tables = load_model(model, "trellis" if states > 1 else "deadzone")
    encoder = LevelCoder(tables, (stacked(slices), rows, columns), states)
    shape = encoder.levels.shape
    data = encoder.encode(np.float32(rng.normal(1, 1, shape) * 200 ** field(*shape) / 4), 0.1)
    assert_array_equal(
        slow_levels.levels(data, bands, model, states).reshape(shape), encoder.levels
    )


def any_bank(channels, taps, signs=0):
    """It need not reconstruct. `signs` say which filters are symmetric, and which antisymmetric."""
    filters = np.random.default_rng(0).normal(size=(channels, taps))
    filters = filters + np.reshape(signs, (-1, 1)) * filters[:, ::-1]
    return Bank(filters[:, ::-1], filters, verbatim=True)


OWN_TREES = {
    "periodic pair": load_bank("pywt:db2^2"),
    "periodic": any_bank(3, 7),
    "odd padding": any_bank(3, 5, [1, -1, 1]),
    "even padding": any_bank(4, 10, [1, -1, 1, -1]),
}


@pytest.mark.parametrize("length", [1, 13, 37, 1100])
@pytest.mark.parametrize("name", [*STOCK, *OWN_TREES])
def test_a_tree_is_synthesized_to_the_last_bit(name, length, rng):
    kind, tree = (name, None) if name in STOCK else ("own", as_tree(OWN_TREES[name]))
    lines = rng.normal(size=(length, 3)).astype("f4")
    fast = Axis(kind, length, tree=tree)
    slow = slow_axis.transform_of(KINDS.index(kind), length, tree)
    assert tuple(slow.bands) == fast.lengths
    assert_array_equal(slow.synthesize(lines), fast.synthesize(lines), strict=True)


@pytest.mark.parametrize("kind", ["none", "dct", "klt"])
def test_a_whole_axis_is_synthesized_to_the_last_bit(kind, rng):
    vectors = rng.integers(-99, 99, (5, 21), np.int32) if kind == "klt" else None
    lines = rng.normal(size=(21, 3)).astype("f4")
    fast, slow = (
        Axis(kind, 21, vectors),
        slow_axis.transform_of(KINDS.index(kind), 21, None, vectors),
    )
    assert tuple(slow.bands) == fast.lengths
    assert_array_equal(slow.synthesize(lines), fast.synthesize(lines), strict=True)


@pytest.mark.parametrize(
    "name",
    [
        "complex",
        "floats",
        "klt",
        "lattice",
        "masked",
        "rmse-best",
        "labels",
        "copies",
        "slabs",
        "ranks",
        "stable",
        "relative-whole",
        "groups",
    ],
)
def test_a_golden_stream(name):
    assert_the_slow_decoder_agrees((GOLDEN / f"array-{name}.sbz").read_bytes())


SMALL = field(4, 9, 14)
ARRAYS = {
    "constant": (np.full((3, 4), 7, "i2"), {}),
    "scalar": (np.array(2.5), {}),
    "flags": (SMALL > 0.5, {}),
    "table": (np.uint16(SMALL * 12) ** 4, {}),
    "short floats": (np.float32(np.float16(SMALL - 0.5)), {}),
    "doubles": (SMALL[0] ** 9 - 0.01, {}),
    "wide integers": (np.uint64(SMALL * 2**20) << 40 | np.uint64(SMALL > 0.8), {}),
    "channels": (np.int16(field(9, 12, 2, 3) * 999) - 500, {"max_error": 3, "nodata": 0}),
    "gaps": (np.where(SMALL > 0.7, np.nan, SMALL), {"max_error": 0.01, "nodata": 0}),
    "transformed integers": (np.int64(SMALL * 1e15), {"rmse": 1e13, "bank": "dct-2"}),
    "corrected floats": (np.float16(SMALL), {"max_error": 0.01, "bank": "pywt:db2"}),
    "corrected integers": (np.uint8(SMALL * 255), {"max_error": 2, "bank": "lp-4x8"}),
    "rounded floats": (np.float16(SMALL * 99), {"max_error": 0.1, "stable": True, "nodata": 0}),
    "rounded finely": (np.float32(SMALL**9), {"max_error": 0.1, "stable": True}),
    "rounded integers": (np.int8(SMALL**5 * 127), {"max_error": 13, "stable": True}),
    "relative floats": (np.round(SMALL - 0.5, 2) ** 9, {"relative_error": 0.3}),
    "relative with a floor": (np.float32(SMALL - 0.5), {"relative_error": 0.1, "max_error": 0.01}),
    "relative integers": (np.int16((SMALL - 0.5) ** 3 * 2**17), {"relative_error": 0.03}),
    "labels": (np.where(SMALL > 0.8, np.nan, np.sin(np.rint(field(4, 9, 14) * 5) * 99)), {}),
    "enlarged": (np.float32(SMALL[0]).repeat(3, 0).repeat(3, 1), {}),
    "relative in groups": (np.sin(field(3, 30, 40) * 9), {"relative_error": 0.05}),
    "ranks": (np.random.default_rng(0).choice(np.uint8([0, 0, 0, 9, 70, 70, 200]), 900), {}),
    "copies": (
        np.tile(np.float32(np.sin(np.arange(37.0) ** 3)), (2, 5, 3))[..., 4:],
        {"max_error": 1e-3},
    ),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_each_way_to_code_a_block(name):
    samples, options = ARRAYS[name]
    assert_the_slow_decoder_agrees(subband.encode(samples, medium="array", **options))


def test_blocks_go_in_c_order(monkeypatch):
    monkeypatch.setattr(blocks, "MAX_BLOCK_SAMPLES", 200)
    monkeypatch.setattr(blocks, "_BLOCK_SAMPLES", 200)
    data = subband.encode(SMALL, max_error=0.01)
    assert subband.info(data)["block"] == [4, 5, 7]
    assert_the_slow_decoder_agrees(data)


@pytest.mark.parametrize("dtype", ["u1", "f4", "c16"])
def test_slabs_copy_from_earlier_ones(dtype, monkeypatch, rng):
    monkeypatch.setattr(slabs, "_SLAB_SAMPLES", 700)
    for name in ("MAX_BLOCK_SAMPLES", "_BLOCK_SAMPLES"):
        monkeypatch.setattr(blocks, name, 700)
    samples = rng.integers(256, size=(30, 45)).astype(dtype)[rng.integers(30, size=(2, 70))]
    data = subband.encode(samples, medium="array")
    assert subband.info(data)["block"] == [1, 15, 45]
    assert_array_equal(subband.decode(data), samples, strict=True)
    assert_the_slow_decoder_agrees(data)


def test_the_shipped_models_never_change():
    def digest(arrays):
        return hashlib.sha256(b"".join(arrays[key].tobytes() for key in sorted(arrays)))

    found = {path.stem: digest(np.load(path)).hexdigest()[:16] for path in DATA.glob("*.npz")}
    assert found == MODELS


def test_a_flag_that_the_predictor_lacks_is_refused():
    with pytest.raises(subband.SubbandError, match="upgrade"):
        Dpcm(SCHEMES[0], (1, 2, 2), 255).decode(b"\x04")


def test_a_forged_tile_that_is_too_tall_to_address_is_refused():
    tall = "8953420111000cc0cf240140000803000100000001079e81cf9400ff01000301001ad2955f"
    with pytest.raises(subband.DamagedStreamError, match="size of a predicted volume"):
        subband.decode(bytes.fromhex(tall))
