"""What `design`, `banks` and `evaluate` make of awkward sources."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
import soundfile
import tifffile
from astropy.io import fits
from PIL import Image
from scipy.io import loadmat
from scipy.signal import lfilter

from subband.corpus import bd_rate, evaluate
from subband.corpus._measure import sources
from subband.corpus._measure.samples import MUSIC_SAMPLE_RATE, PHOTOS, music, photo
from subband.design import Spectrum, load_bank

pytestmark = pytest.mark.usefixtures("in_scratch_folder")
QUICK = {"bpp": (0.5, 1, 2), "cache": False, "threads": 1}


def field(side):
    noise = np.random.default_rng(0).normal(size=(side + 50, side + 50))
    return 0.19 * lfilter([1], [1, -0.9], lfilter([1], [1, -0.9], noise), axis=0)[50:, 50:]


def printed(result):
    return json.loads(result.out)


@pytest.mark.parametrize("sides", [[64], [128], [32, 512]])
def test_small_tiles_have_the_gain_limit_of_their_field(sides):
    whole = field(512)
    tiles = [
        it
        for n in sides
        for it in whole.reshape(-1, n, 512 // n, n).swapaxes(1, 2).reshape(-1, n, n)
    ]
    assert Spectrum.from_signals(tiles).gain_limit_db == pytest.approx(7.2, abs=0.4)


@pytest.mark.parametrize(
    ("dtype", "mark"), [("int16", -9999), ("float32", -3e38), ("float32", np.nan)]
)
def test_gaps_do_not_count(dtype, mark, run):
    heights = (300 * field(200)).astype(dtype)
    tifffile.imwrite("whole.tif", heights)
    heights[20:90, :70] = heights[::17, ::13] = mark
    tifffile.imwrite("gaps.tif", heights, extratags=[(42113, "s", 0, str(mark), True)])
    whole, gaps = (
        printed(run("design", "klt", "--data", it, "--json")) for it in ("whole.tif", "gaps.tif")
    )
    assert gaps["coding_gain_db"] == pytest.approx(whole["coding_gain_db"], abs=0.4)
    (measured,) = evaluate("gaps.tif", bank="dct-8", as_given=True, **QUICK)["banks"]
    assert measured["coding_gain_db"] == pytest.approx(whole["coding_gain_db"], abs=0.4)


@pytest.mark.parametrize("name", ["cube.fits", "cube.nii.gz", "two.tif", "huge.npy"])
def test_whatever_is_encoded_can_be_measured(name, run):
    cube = field(64).reshape(4, 32, 32).astype(np.float32)
    fits.writeto("cube.fits", cube)
    nibabel.Nifti1Image(cube, np.eye(4)).to_filename("cube.nii.gz")
    for series in (cube, cube[0, :9]):
        tifffile.imwrite("two.tif", series, photometric="minisblack", append=True)
    np.save("huge.npy", 1e200 * cube.astype(float))
    result = run("banks", "dct-4", "--data", name, "--json")
    assert printed(result)["coding_gain_db"] > 1
    assert ("Only the first" in result.err) == (name == "two.tif")
    found = evaluate(name, bank="dct-4", **QUICK)
    assert not found["failures"]
    assert {(row["medium"], row["psnr_db"] > 15) for row in found["rows"]} == {("array", True)}


def test_a_flat_picture_is_a_white_source(run):
    Image.new("L", (64, 64), 7).save("flat.png")
    assert printed(run("banks", "dct-8", "--data", "flat.png", "--json"))["gain_limit_db"] == 0


def test_a_picture_of_one_row_has_the_gain_of_that_row():
    Image.fromarray(np.uint8(128 + 30 * field(256)).reshape(1, -1)[:, :4096]).save("row.png")
    (found,) = evaluate("row.png", bank="dct-8", as_given=True, **QUICK)["banks"]
    assert found["file_gains_db"]["row.png"] == pytest.approx(found["coding_gain_db"], abs=0.5)


def test_lags_are_read_from_numpy(run):
    np.save("lags.npy", [1, 0.95])
    gain = printed(run("banks", "dct-8", "--autocorrelation", "lags.npy", "--json"))[
        "coding_gain_db"
    ]
    assert gain == pytest.approx(8.8259, abs=1e-4)


def test_a_slip_for_ar1_is_caught(run):
    assert "--ar1 0.95" in run("design", "klt", "--ar", "0.95", status=2).err
    assert "divided by 1.2" in run("design", "klt", "--ar", "1.2,-0.5").err


def test_mmse_filters_that_do_harm_point_to_a_base(run):
    soundfile.write("music.wav", music()[:30_000], MUSIC_SAMPLE_RATE)
    assert "--base" in run("design", "mmse", "--data", "music.wav", "--channels", "8").err
    assert not run("design", "mmse", "--ar1", "0.8", "--rate", "2.91", "--length", "63").err


def test_the_suffix_picks_the_format(run):
    run("design", "klt", "--ar1", "0.9", "-o", "mine.mat")
    assert loadmat("mine.mat")["synthesis"].shape == (8, 8)
    assert printed(run("banks", "mine.mat", "--bits", "5", "-o", "mine.h", "--json"))["paraunitary"]
    assert "mine_analysis[MINE_BANDS][MINE_TAPS]" in Path("mine.h").read_text()


def test_the_saving_is_that_of_the_real_coder_on_a_file_that_was_held_out(run):
    for name in PHOTOS:
        Image.fromarray(photo(name)[100:260, 140:300, 1]).save(f"{name}.png")
    size = "linear-phase --channels 2 --length 7 --biorthogonal"
    descent = "--starts 2 --iterations 2 --objective rate --rate 1 -o b.json --json --data"
    found = printed(run("design", *f"{size} {descent}".split(), *(f"{it}.png" for it in PHOTOS)))
    assert [Path(it).name for it in found["held_out"]] == ["chelsea.png"]
    real = evaluate(".", bank=[found["stock"], load_bank("b.json")], **QUICK)
    assert found["measured_files"] == 3
    assert found["saving_percent"] == pytest.approx(-real["bd_rates"][0]["percent"], abs=1)
    assert found["saving_spread"][0] <= found["saving_percent"] <= found["saving_spread"][1]


def test_twelve_bits_in_sixteen_have_a_bd_rate():
    Image.fromarray(np.uint16(2000 + 400 * field(96))).save("deep.png")
    found = evaluate("deep.png", bank=["dct-2", "lp-4x16"], **QUICK)
    curves = [[(it["bpp"], it["psnr_db"]) for it in found["rows"][n:][:3]] for n in (3, 0)]
    assert found["bd_rates"][0]["percent"] == pytest.approx(
        bd_rate(*np.vstack(np.transpose(curves, (0, 2, 1))))
    )
    assert {row["tree"] for row in found["rows"]} == {"dct-2^5", "lp-4x16^2"}


def test_the_verdict_names_an_outlier_and_the_figures_are_files():
    Path("set").mkdir()
    for n in range(4):
        Image.fromarray(photo()[60 * n :, 200:, 1][:96, :96]).save(f"set/{n}.png")
    squares = np.random.default_rng(0).integers(256, size=(24, 24), dtype=np.uint8)
    Image.fromarray(np.kron(squares, np.ones((4, 4), np.uint8))).save("set/chart.png")
    found = evaluate(
        "set",
        bank=["pywt:haar", "pywt:bior4.4"],
        metric="psnr",
        figures="out",
        bpp=(0.2, 0.4, 1),
        cache=False,
        threads=1,
    )
    assert "outlier chart.png" in found["verdict"][0]
    files = sorted(Path("out").iterdir())
    assert len(files) == 6
    assert all(
        it.read_bytes().startswith(b"%PDF") and b"Type3" not in it.read_bytes() for it in files
    )


def test_a_long_sound_is_measured_on_excerpts(monkeypatch):
    monkeypatch.setattr(sources, "_MOST_SOUND", 16_000)
    soundfile.write("long.wav", sound := music()[:80_000], MUSIC_SAMPLE_RATE)
    with pytest.warns(UserWarning, match="8 excerpts"):
        loaded = sources.find_sources("long.wav").sources[0].load().samples
    assert np.array_equal(loaded, sound.reshape(8, -1, 2)[:, 4500:5500].reshape(-1, 2))
