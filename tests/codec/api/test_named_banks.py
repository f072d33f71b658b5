"""The bank that is named is the bank that is measured."""

import numpy as np
import pytest
import soundfile
from PIL import Image

import subband
from subband._image import geometry
from subband.corpus import evaluate
from subband.corpus._measure.samples import MUSIC_SAMPLE_RATE, music, photo, volume
from subband.design import Spectrum, design_bank, load_bank

pytestmark = pytest.mark.usefixtures("in_scratch_folder")
PIXELS = photo()[:200, 100:400]


def report_of(samples, **options):
    if samples.dtype == np.uint8:
        Image.fromarray(samples).save(name := "in.png")
    elif samples.dtype == np.int16:
        soundfile.write(name := "in.wav", samples, MUSIC_SAMPLE_RATE)
    else:
        np.save(name := "in.npy", samples)
    return subband.encode_file(name, "out.sbz", effort="fast", force=True, **options)


@pytest.mark.parametrize(
    ("bank", "tree"),
    [
        ("pywt:haar", "pywt:haar^6"),
        ("lp-4x16", "lp-4x16^3"),
        ("dct-8", "dct-8^2"),
        ("dct-8/pywt:db2", "dct-8/pywt:db2^3"),
    ],
)
def test_a_bank_repeats_on_its_own_lowest_band(bank, tree):
    report, info = report_of(PIXELS, bank=bank), subband.info("out.sbz")
    assert (report.bank, report.tree) == (info["bank"], info["tree"]) == (bank, tree)
    again = report_of(PIXELS, bank=tree, as_given=True)
    assert (again.bytes, again.coding_gain_db) == (report.bytes, report.coding_gain_db)
    alone = report_of(PIXELS, bank=bank, as_given=True)
    assert alone.tree == bank
    assert alone.coding_gain_db < report.coding_gain_db


def test_the_tree_of_auto_can_be_named():
    report = report_of(PIXELS)
    assert load_bank(report.tree).name == "photo-8x48/photo-4x24^2"
    with pytest.raises(subband.OptionError, match="name one"):
        subband.encode(PIXELS, as_given=True)


def test_an_array_gets_no_other_bank_either():
    field = volume()[0]
    deep = report_of(field, bank="pywt:db2", rmse=0.1)
    assert deep.tree == subband.info("out.sbz")["tree"] == "pywt:db2^5"
    assert report_of(field, bank=deep.tree, as_given=True, rmse=0.1).bytes == deep.bytes
    assert len(report_of(field, bank="pywt:db2", as_given=True, rmse=0.1).bands) == 4


def test_the_ends_of_a_picture_do_not_meet():
    """Those of a slope would meet in the very step that rolling it brings into the middle."""
    slope = np.uint8(np.add.outer(np.arange(120), np.arange(130)))
    rolled = np.roll(slope, (60, 65), (0, 1))
    plain, seamed = (report_of(it, bank="pywt:sym6", psnr=48).bytes for it in (slope, rolled))
    assert plain < 0.7 * seamed


def test_tiles_and_regions_do_not_disturb_boundary_filters(monkeypatch):
    options = {"bank": "pywt:db5^2", "as_given": True, "quality": 95, "effort": "fast"}
    monkeypatch.setattr(geometry, "_TILE_SIDE", 64)
    whole = subband.decode(stream := subband.encode(PIXELS[:195, :261], **options))
    assert abs(whole.astype(int) - PIXELS[:195, :261]).max() < 8
    for x, y in [(0, 0), (60, 62), (256, 190), (3, 126)]:
        assert np.array_equal(subband.decode(stream, region=(x, y, 5, 5)), whole[y:, x:][:5, :5])


@pytest.mark.parametrize("kind", ["image", "audio", "array"])
def test_the_bands_distortions_are_those_of_the_decoded_samples(kind, rng):
    noise = np.cumsum(rng.normal(size=(128, 128)), axis=1)
    samples, options, peak = {
        "image": (np.uint8(128 + 3 * noise), {"psnr": 36}, 255),
        "audio": (np.int16(500 * noise.ravel()), {"psnr": 45}, 2**15),
        "array": (noise, {"rmse": 1.0}, np.ptp(noise)),
    }[kind]
    report = report_of(samples, bank="dct-2", as_given=True, **options)
    error = subband.decode("out.sbz").reshape(samples.shape) - samples.astype(float)
    wanted = [(band**2).sum() / error.size for band in subband.analyze(error, "dct-2")]
    found = [band.distortion for band in report.bands]
    assert found == pytest.approx(wanted, abs=0.03 * sum(wanted))
    theory = sum(it.samples * it.variance * 4**-it.allocated_bits for it in report.bands)
    theory /= samples.size * (1 if kind == "audio" else peak**2)
    assert report.predicted_psnr_db == pytest.approx(-10 * np.log10(theory), abs=0.1)


@pytest.mark.filterwarnings("ignore::subband.SubbandWarning")
def test_no_bank_gains_by_what_it_throws_away():
    grey = np.ascontiguousarray(PIXELS[..., 1])
    source = Spectrum.from_signals([grey])
    banks = design_bank("mmse", source, channels=8, rate=0.5), load_bank("lp-8x32")
    reports = [report_of(grey, bank=bank, as_given=True, quality=30) for bank in banks]
    found = evaluate("in.png", bank=banks, as_given=True, bpp=4, cache=False, threads=1)["banks"]
    assert reports[0].coding_gain_db < reports[1].coding_gain_db
    assert found[0]["coding_gain_db"] < found[1]["coding_gain_db"]
    for report, figures in zip(reports, found, strict=True):
        assert report.coding_gain_db == pytest.approx(figures["file_gains_db"]["in.png"], abs=0.05)


def test_packets_are_no_worse_than_one_level_under_the_masking_model():
    sound = music()[: 3 * MUSIC_SAMPLE_RATE]
    deep, plain = (report_of(sound, bank=it, kbps=48).psnr_db for it in ("lp-8x32^^3", "lp-8x32"))
    assert deep >= plain
