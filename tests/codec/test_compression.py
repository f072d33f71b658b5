"""How well each coder compresses, held within 1% of what it has reached.

A lossy figure is the size at a fixed score of the decoded signal, so a coder cannot pass by
giving up quality. A change that makes a coder better lowers its figure here.
"""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import subband
from subband.corpus._measure.metrics import psnr_db, snr_db, ssimulacra2, visqol
from subband.corpus._measure.samples import MUSIC_SAMPLE_RATE, PHOTOS, music, photo

TOLERANCE = 0.01
SECONDS = 4


def crops():
    return [photo(name)[20:276, 120:376] for name in PHOTOS]


@cache
def excerpt():
    return music()[: SECONDS * MUSIC_SAMPLE_RATE]


def fields():
    """A smooth volume with noise, a rough plane of counts, and a recording of six channels."""
    rng = np.random.default_rng(0)
    smooth = gaussian_filter(rng.normal(size=(16, 40, 48)), 2) * 20
    plane = rng.normal(size=(96, 128)).cumsum(0).cumsum(1)
    channels = gaussian_filter(rng.normal(size=(2000, 3)), (3, 0)) @ rng.normal(size=(3, 6))
    noisy = (it + rng.normal(0, 0.01, it.shape) for it in (smooth, channels))
    return [*(np.float32(np.round(it, 4)) for it in noisy), np.int16(plane * 10)]


def screenshot():
    """Lines of made-up letters around a photo. A real font differs between machines."""
    rng = np.random.default_rng(0)
    letters = (rng.random((30, 8, 6)) < 0.4) * rng.integers(1, 4, (30, 8, 6))
    letters = np.pad(letters, ((0, 1), (2, 2), (0, 1)))
    ink = letters[rng.integers(31, size=(20, 45))].transpose(0, 2, 1, 3).reshape(240, 315)
    pixels = np.uint8([(250, 248, 240), (170, 170, 180), (90, 95, 120), (20, 30, 60)])[ink]
    pixels[100:220, 140:300] = photo()[60:180, 140:300]
    return pixels


def size_at(score, metric, signals, qualities, **options):
    """Total bytes at a mean score, interpolated in log size between two real runs."""
    sizes, scores = [], []
    for quality in qualities:
        streams = [subband.encode(it, quality=quality, threads=1, **options) for it in signals]
        sizes.append(sum(map(len, streams)))
        scores.append(np.mean(list(map(metric, signals, map(subband.decode, streams)))))
    assert scores[0] < score < scores[1]
    return np.exp(np.interp(score, scores, np.log(sizes)))


@pytest.mark.parametrize(
    ("effort", "quantizer", "size"),
    [
        ("fast", None, 16758),
        ("default", None, 13996),
        ("best", None, 12653),
        ("fast", "trellis", 16228),
        ("fast", "lloyd-max", 66479),
    ],
)
def test_photos_at_35_db(effort, quantizer, size):
    found = size_at(35, psnr_db, crops(), (45, 65), effort=effort, quantizer=quantizer)
    assert found == pytest.approx(size, rel=TOLERANCE)


@pytest.mark.parametrize(("effort", "size"), [("fast", 15314), ("default", 14243), ("best", 12932)])
def test_perceptual_photos_at_a_ssimulacra2_of_70(effort, size):
    pytest.importorskip("ssimulacra2")
    found = size_at(70, ssimulacra2, crops(), (45, 65), effort=effort, tune="perceptual")
    assert found == pytest.approx(size, rel=TOLERANCE)


@pytest.mark.parametrize(
    ("effort", "size"), [("fast", 255287), ("default", 240757), ("best", 238092)]
)
def test_lossless_photos(effort, size):
    found = sum(len(subband.encode(it, lossless=True, effort=effort)) for it in crops())
    assert found == pytest.approx(size, rel=TOLERANCE)


@pytest.mark.parametrize(("effort", "size"), [("fast", 6638), ("default", 6638), ("best", 6638)])
def test_a_lossless_graphic_of_few_colours(effort, size):
    poster = crops()[0] // 64 * 85
    found = len(subband.encode(poster, lossless=True, effort=effort))
    assert found == pytest.approx(size, rel=TOLERANCE)


@pytest.mark.parametrize(("effort", "size"), [("default", 5693), ("best", 5351)])
def test_a_lossy_screenshot_at_40_db(effort, size):
    found = size_at(40, psnr_db, [screenshot()], (45, 65), effort=effort)
    assert found == pytest.approx(size, rel=TOLERANCE)


@pytest.mark.parametrize(
    ("target", "share", "sizes"),
    [
        ("rmse", 1e-2, {"fast": 2309, "default": 2083, "best": 2068}),
        ("rmse", 1e-4, {"fast": 34790, "default": 33862, "best": 33838}),
        ("max_error", 1e-2, {"fast": 8708, "default": 4717, "best": 4660}),
        ("max_error", 1e-3, {"fast": 24789, "default": 22993, "best": 20662}),
        ("lossless", None, {"fast": 65720, "default": 63872, "best": 63207}),
    ],
)
def test_arrays_at_a_share_of_their_range(target, share, sizes):
    def size(field, effort):
        options = {target: share * np.ptp(field) if share else True}
        return len(subband.encode(field, medium="array", effort=effort, **options))

    found = {effort: sum(size(it, effort) for it in fields()) for effort in sizes}
    assert found == pytest.approx(sizes, rel=TOLERANCE)


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"max_error": 0.01, "effort": "fast"}, 26713),
        ({"max_error": 0.01, "stable": True}, 21581),
        ({"relative_error": 0.01}, 29472),
    ],
)
def test_a_volume_by_the_quick_dpcm_and_on_fixed_grids(options, size):
    field = np.concatenate([fields()[0], np.flip(fields()[0])])
    assert len(subband.encode(field, **options)) == pytest.approx(size, rel=TOLERANCE)


@pytest.mark.parametrize(("effort", "size"), [("fast", 25897), ("default", 25029), ("best", 24958)])
def test_music_at_an_snr_of_35_db(effort, size):
    options = {"sample_rate": MUSIC_SAMPLE_RATE, "effort": effort, "tune": "psnr"}
    found = size_at(35, snr_db, [excerpt()], (30, 60), **options)
    assert found == pytest.approx(size, rel=TOLERANCE)


@pytest.mark.parametrize(
    ("effort", "size", "score"),
    [("fast", 12965, 4.476), ("default", 12719, 4.456), ("best", 12613, 4.446)],
)
def test_perceptual_music_keeps_its_size_and_its_visqol(effort, size, score):
    """ViSQOL is too flat and uneven to interpolate, so the size and the score are each held."""
    stream = subband.encode(excerpt(), sample_rate=MUSIC_SAMPLE_RATE, quality=30, effort=effort)
    assert len(stream) == pytest.approx(size, rel=TOLERANCE)
    pytest.importorskip("visqol")
    found = visqol(excerpt(), subband.decode(stream), MUSIC_SAMPLE_RATE)
    assert found == pytest.approx(score, abs=0.02)


@pytest.mark.parametrize(
    ("effort", "size"), [("fast", 355034), ("default", 351749), ("best", 351268)]
)
def test_lossless_music(effort, size):
    stream = subband.encode(excerpt(), sample_rate=MUSIC_SAMPLE_RATE, lossless=True, effort=effort)
    assert len(stream) == pytest.approx(size, rel=TOLERANCE)
