import csv
import io
import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy.signal import lfilter
from skimage.metrics import peak_signal_noise_ratio

import subband
from subband import SubbandError, SubbandWarning
from subband.corpus import evaluate
from subband.corpus._measure.peers import PEERS
from subband.design import load_bank

QUICK = {"bank": "lp-8x16", "bpp": "0.5,2", "metric": "psnr", "threads": 1}


def files_of(result, part="rows"):
    return sorted({record["file"] for record in result[part]})


def test_a_row_is_what_coding_the_file_by_hand_gives(photos):
    result = evaluate(photos / "coffee.png", **QUICK, against="jpeg")
    pixels = np.asarray(Image.open(photos / "coffee.png"))
    rows = {(row["codec"], row["setting"]): row for row in result["rows"]}

    ours = subband.encode(pixels, bpp=2, bank="lp-8x16", effort="fast")
    jpeg = io.BytesIO()
    Image.fromarray(pixels).save(jpeg, "JPEG", quality=65, optimize=True, progressive=True)
    for row, size, decoded in (
        (rows["lp-8x16", 2], len(ours), subband.decode(ours)),
        (rows["jpeg", 65], jpeg.tell(), np.asarray(Image.open(jpeg))),
    ):
        assert row["bytes"] == size
        assert row["bpp"] == pytest.approx(8 * size / (160 * 192))
        assert row["psnr_db"] == pytest.approx(peak_signal_noise_ratio(pixels, decoded))


def test_the_verdict_names_the_better_bank_and_the_mean_is_that_of_the_files(photos):
    result = evaluate(photos, **QUICK | {"bank": ["pywt:haar", "lp-8x16"]}, against="jpeg")
    (saving,) = (x for x in result["bd_rates"] if (x["codec"], x["anchor"]) == ("lp-8x16", "jpeg"))
    assert saving["percent"] == pytest.approx(np.mean(list(saving["files"].values())))
    assert saving["interval"][0] < saving["percent"] < saving["interval"][1] < 0
    assert result["verdict"][0].startswith(f"lp-8x16 needs {-saving['percent']:.1f}% fewer bits")
    json.dumps(result, allow_nan=False)


def test_a_mean_score_is_taken_at_equal_rates_and_not_at_equal_settings(photos):
    def mean_of_jpeg(paths):
        means = evaluate(paths, **QUICK | {"bpp": 1}, against="jpeg")["means"]
        return next(mean["psnr_db"] for mean in means if mean["codec"] == "jpeg")

    assert mean_of_jpeg(photos) == pytest.approx(np.mean([*map(mean_of_jpeg, photos.iterdir())]))


def test_a_lone_bank_has_its_score_for_a_verdict(photos):
    result = evaluate(photos, **QUICK)
    score = result["means"][-1]["psnr_db"]
    assert result["verdict"] == [f"lp-8x16 reaches a mean PSNR of {score:.2f} dB at 2 bpp."]


def test_curves_that_do_not_overlap_are_reported_as_such(photos):
    result = evaluate(photos / "coffee.png", **QUICK | {"bpp": "11,12"}, against="webp")
    assert [saving["percent"] for saving in result["bd_rates"]] == [None]
    assert result["verdict"] == ["The PSNR curves of lp-8x16 and WebP do not overlap."]


def test_the_figures_of_an_ar1_recording_are_the_textbook_ones(tmp_path, rng):
    import soundfile

    soundfile.write(tmp_path / "ar.wav", lfilter([0.03], [1, -0.95], rng.normal(size=2**18)), 8000)
    (bank,) = evaluate(tmp_path / "ar.wav", bank="dct-8", kbps=16, threads=1)["banks"]
    gains = [each["coding_gain_db"] for each in (bank, bank["klt"], bank["pcfb"])]
    assert_allclose([*gains, bank["gain_limit_db"]], [8.826, 8.846, 9.619, 10.110], atol=0.12)
    assert bank["file_gains_db"]["ar.wav"] == pytest.approx(gains[0], abs=0.02)
    assert np.mean(bank["variances"]) == pytest.approx(1)
    assert np.mean(bank["allocated_bits"]) == pytest.approx(2)
    for error in ("multiresolution_error_db", "denoising_error_db", "dmt_power_db"):
        assert bank["pcfb"][error] < bank[error]


def test_a_bank_from_a_spreadsheet_is_measured_with_its_rounding_error(photos, tmp_path):
    rows = (";".join(f"{tap:.3f}" for tap in taps) for taps in load_bank("lp-4x8").analysis)
    (tmp_path / "mine.csv").write_text("\r\n".join(rows).replace(".", ","), "utf-16")
    banks = [tmp_path / "mine.csv", "lp-4x8"]
    with pytest.warns(SubbandWarning, match="do not reconstruct exactly"):
        mine, exact = evaluate(photos / "coffee.png", **QUICK | {"bank": banks})["banks"]
    assert mine["coding_gain_db"] == pytest.approx(exact["coding_gain_db"], abs=0.02)
    assert -90 < mine["reconstruction_error_db"] < -50


def test_each_medium_meets_its_own_peers(photos, recording):
    paths = [photos / "coffee.png", recording]
    result = evaluate(paths, **QUICK, kbps="32,96", against="jpeg2000,opus")
    assert {(row["medium"], row["codec"]) for row in result["rows"]} == {
        ("image", "lp-8x16"),
        ("image", "jpeg2000"),
        ("audio", "lp-8x16"),
        ("audio", "opus"),
    }


def test_a_lossless_peer_meets_lossless_coding(photos):
    result = evaluate(photos / "coffee.png", **QUICK, against="png", effort="fast")
    exact = {row["codec"]: row["bytes"] for row in result["rows"] if row["psnr_db"] is None}
    assert exact.keys() == {"subband-lossless", "png"}
    assert exact["subband-lossless"] < exact["png"]


def test_bad_files_are_reported_once_and_the_rest_go_on(photos):
    (photos / "cut.png").write_bytes((photos / "coffee.png").read_bytes()[:3000])
    (photos / "empty.jpg").touch()
    (photos / "notes.txt").write_text("Taken in May.")
    result = evaluate(photos, **QUICK, against="jpeg")
    assert sorted(failure["file"] for failure in result["failures"]) == ["cut.png", "empty.jpg"]
    assert files_of(result, "notes") == ["notes.txt"]
    assert files_of(result) == ["astronaut.png", "chelsea.png", "coffee.png"]


def test_files_of_one_name_stay_apart_and_none_counts_twice(make_photos, tmp_path):
    first, second = (make_photos(tmp_path / name) for name in "ab")
    paths = [first / "coffee.png", second / "coffee.png", first / ".." / "a" / "coffee.png"]
    result = evaluate(paths, **QUICK)
    assert files_of(result) == ["a/coffee.png", "b/coffee.png"]
    assert len(result["rows"]) == 4


def test_a_peer_that_cannot_hold_a_file_is_left_out_for_that_file(photos):
    grey = np.asarray(Image.open(photos / "coffee.png").convert("L"))
    Image.fromarray(grey * np.uint16(257)).save(photos / "deep.png")
    result = evaluate(photos, **QUICK, against="jpeg")
    assert [(note["file"], note["codec"]) for note in result["notes"]] == [("deep.png", "jpeg")]
    assert "deep.png" in files_of(result)
    assert len(result["bd_rates"][0]["files"]) == 3


def test_a_missing_peer_is_named_and_skipped(photos, monkeypatch):
    monkeypatch.setattr(type(PEERS["avif"]), "version", lambda peer: None)
    with pytest.warns(SubbandWarning, match="AVIF is not installed"):
        result = evaluate(photos / "coffee.png", **QUICK, against="avif,jpeg")
    assert result["missing_peers"] == ["AVIF"]
    assert {row["codec"] for row in result["rows"]} == {"lp-8x16", "jpeg"}


def test_the_csv_holds_every_row_and_no_formula(photos, tmp_path):
    (photos / "coffee.png").rename(photos / '=SUM(1,2) "é".png')
    result = evaluate(photos, **QUICK, csv=tmp_path / "rows.csv")
    with (tmp_path / "rows.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["file"] == '\'=SUM(1,2) "é".png'
    assert [float(row["psnr_db"]) for row in rows] == [row["psnr_db"] for row in result["rows"]]


def test_no_output_replaces_an_input_or_an_earlier_file(photos):
    before = (photos / "coffee.png").read_bytes()
    with pytest.raises(SubbandError, match="is the input"):
        evaluate(photos, **QUICK, report=photos / "coffee.png", force=True)
    with pytest.raises(SubbandError, match="already exists"):
        evaluate(photos / "chelsea.png", **QUICK, csv=photos / "coffee.png")
    assert (photos / "coffee.png").read_bytes() == before


@pytest.mark.parametrize(
    ("wish", "message"),
    [
        ({"against": "heic"}, "no peer named 'heic'"),
        ({"metric": "vmaf"}, "no metric named 'vmaf'"),
        ({"bpp": "0,1"}, "rates above 0"),
        ({"kbps": [math.nan]}, "rates above 0"),
        ({"bank": "fit:magic"}, "no method 'magic'"),
        ({"threads": 0}, "threads must be"),
    ],
)
def test_an_impossible_wish_is_refused(photos, wish, message):
    with pytest.raises(SubbandError, match=message):
        evaluate(photos, **wish)


def test_a_folder_without_media_is_refused(tmp_path):
    with pytest.raises(SubbandError, match="No image or sound"):
        evaluate(tmp_path)
    with pytest.raises(SubbandError, match="list of paths is empty"):
        evaluate(tmp_path.glob("*.png"))
    with pytest.raises(SubbandError, match="no such file"):
        evaluate(tmp_path / "absent")
