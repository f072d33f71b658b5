"""`compare`, and the flags of `encode` that are for sound."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from PIL import Image

import subband
from subband._media.arrays import as_sound
from subband._media.metadata import tags_entry
from subband._media.sound.tags.covers import Cover, covers_entry
from subband._media.writing import write_signal
from subband.corpus._measure.metrics import estoi, ssimulacra2
from subband.corpus._measure.peers import PEERS
from subband.corpus._measure.samples import music, photo
from subband.corpus._measure.signal import Signal
from subband.tools import _error_plot

pytestmark = pytest.mark.usefixtures("in_scratch_folder")


def tones(rate, frames):
    times = np.arange(frames) / rate
    return (
        0.2 * np.sin(np.pi * times / times[-1]) * np.sin(2 * np.pi * np.outer([440, 9000], times))
    )


@pytest.fixture
def figures(run):
    return lambda *words, **more: json.loads(run("compare", *words, "--json", **more).out)


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are saved."""
    saved = []
    monkeypatch.setattr(_error_plot.Figure, "savefig", lambda self, *_, **__: saved.append(self))
    return saved


def test_a_sound_at_another_rate_is_resampled_and_that_is_said(run, figures):
    soundfile.write("a.flac", tones(44_100, 22_051).T, 44_100)
    soundfile.write("b.wav", tones(48_000, 24_001).T, 48_000)
    soundfile.write("c.wav", tones(48_000, 24_100).T, 48_000)
    assert "resampled from 48000 to 44100 Hz" in run("compare", "a.flac", "b.wav").err
    assert figures("a.flac", "b.wav")["resampled_from"] == 48_000
    assert min(figures(*it)["snr_db"] for it in (["a.flac", "b.wav"], ["b.wav", "a.flac"])) > 60
    assert "one length" in run("compare", "a.flac", "c.wav", status=1).err


def test_folders_are_paired_by_name_and_a_missing_file_fails(run, figures):
    for folder in ("in/disc", "out/disc"):
        Path(folder).mkdir(parents=True)
    sound = np.int16(2**15 * tones(8000, 999).T)
    for name, gain in (("disc/one", 1), ("two", 2), ("three", 3)):
        soundfile.write(f"in/{name}.flac", gain * sound, 8000)
    Image.new("L", (9, 9), 7).save("in/two.png")
    Path("in/notes.txt").write_text("none")
    subband.encode_file("in/disc/one.flac", "out/disc/one.flac.sbz", lossless=True)
    soundfile.write("out/two.wav", 2 * sound + 1, 8000)
    Image.new("L", (9, 9), 4).save("out/two.bmp")
    result = figures("in", "out", "--threads", 1, status=1)
    assert [
        (Path(it["original"]).name, it["status"], it.get("bias")) for it in result["files"]
    ] == [
        ("one.flac", "done", 0),
        ("three.flac", "missing", None),
        ("two.flac", "done", 1),
        ("two.png", "done", pytest.approx(-3)),
    ]
    Path("in/three.flac").unlink()
    table = run("compare", "out", "in", "--threads", 1).out.splitlines()
    assert [line.split()[0] for line in table[2:]] == ["disc/one.flac.sbz", "two.bmp", "two.wav"]
    assert "is a folder" in run("compare", "in", "out/two.wav", status=1).err


def test_a_metric_is_evaluate_s_own(run, figures):
    pytest.importorskip("pystoi")
    sound, pixels = music()[:40_000, 0], photo()[:64, :64]
    soundfile.write("a.wav", sound, 16_000)
    soundfile.write("b.wav", sound // 999 * 999, 16_000)
    expected = estoi(sound[:, None], sound[:, None] // 999 * 999, 16_000)
    assert figures("a.wav", "b.wav", "--metric", "estoi,snr")["estoi"] == pytest.approx(expected)
    assert "for image data" in run("compare", "a.wav", "b.wav", "--metric", "ssim", status=2).err
    assert "no metric" in run("compare", "a.wav", "b.wav", "--metric", "ears", status=2).err
    pytest.importorskip("ssimulacra2")
    Image.fromarray(pixels).save("a.png")
    Image.fromarray(pixels & 0xF0).save("b.png")
    score = figures("a.png", "b.png", "--metric", "ssimulacra2")["ssimulacra2"]
    assert score == pytest.approx(ssimulacra2(pixels, pixels & 0xF0))


def test_the_plot_of_an_array_shows_its_error(run, drawn, rng):
    field = rng.normal(size=(5, 40, 64))
    errors = 0.1 * np.sin(np.arange(64) * np.pi / 2) * np.arange(5)[:, None, None] + 0 * field
    field[2, 3, 4] = errors[2, 3, 4] = np.nan
    np.save("a.npy", field[None])
    np.save("b.npy", field[None] + errors)
    run("compare", "a.npy", "b.npy", "--plot", "plot.png")
    picture, histogram, spectra, _ = drawn[0].axes
    assert np.allclose(picture.images[0].get_array().data, errors[2], equal_nan=True)
    assert histogram.patches[0].get_data().values.sum() == field.size - 1
    frequencies, levels = spectra.lines[2].get_data()
    assert frequencies[levels.argmax()] == 0.25
    assert "--force" in run("compare", "a.npy", "b.npy", "--plot", "plot.png", status=1).err


def test_the_plot_of_a_sound_shows_when_and_where_it_differs(run, drawn):
    sound = tones(32_000, 32_000)[0]
    soundfile.write("a.wav", sound, 32_000, "FLOAT")
    sound[24_000:28_000] += 0.1 * np.sin(2 * np.pi * np.arange(4000) / 8)
    soundfile.write("b.wav", sound, 32_000, "FLOAT")
    run("compare", "a.wav", "b.wav", "--plot", "plot.svg")
    levels = drawn[0].axes[2].images[0].get_array()
    place = np.divide(np.unravel_index(levels.argmax(), levels.shape), levels.shape)
    assert place == pytest.approx([4 / 16, 0.81], abs=0.07)
    assert levels.max() == pytest.approx(-20, abs=0.1)


@pytest.mark.parametrize(
    "samples", [np.float32(3), np.zeros(5), np.full((3, 3), np.nan), 1j * np.eye(4)]
)
def test_odd_arrays_are_drawn_too(samples, run, drawn):
    np.save("a.npy", samples)
    run("compare", "a.npy", "a.npy", "--plot", "plot.png")
    assert len(drawn[0].axes) >= 3


@pytest.mark.parametrize("shape", [(3000,), (1500, 2)])
def test_a_npy_file_is_sound_with_a_sample_rate(shape, run, figures):
    np.save("a.npy", samples := music()[:3000, 0].reshape(shape))
    assert "--sample-rate" in run("encode", "a.npy", "--medium", "audio", status=2).err
    run("encode", "a.npy", "--sample-rate", 22_050, "--lossless")
    assert subband.info("a.sbz")["sample_rate"] == 22_050
    assert figures("a.npy", "a.sbz")["snr_db"] is None  # It is infinite.
    assert "22050 Hz" in run("decode", "a.sbz", "b.npy").err
    assert_array_equal(np.load("b.npy"), samples, strict=True)
    run("decode", "a.sbz", "b.wav")
    assert "leave it out" in run("encode", "b.wav", "--sample-rate", 8000, status=2).err


@pytest.mark.parametrize("target", [["--lossless"], ["--kbps", 64]])
def test_no_covers_keeps_the_tags(target, run, rng):
    entries = covers_entry([Cover(3, b"image/png", b"", rng.bytes(50_000))])
    sound = as_sound(music()[:9000], 8000)
    sound.metadata.update(entries | tags_entry([("title", "A song")]))
    write_signal(sound, file := io.BytesIO(), ".wav")
    Path("a.wav").write_bytes(file.getvalue())
    run("encode", "a.wav", "--no-covers", *target)
    header = subband.info("a.sbz")
    assert (header["tags"], header["original"]) == ({"title": "A song"}, None)
    assert header["bytes"] < 40_000


def test_the_error_of_24_bits_is_also_given_in_their_steps(run, figures):
    soundfile.write("a.flac", tones(48_000, 5000).T, 48_000, "PCM_24")
    assert "below one step" in run("encode", "a.flac", "--max-error", 100).err
    assert figures("a.flac", "a.sbz")["identical"]
    for target in (["--max-error", 25_600], ["--rmse", 25_600]):
        result = run("encode", "a.flac", *target, "--json", "--force")
        report, measured = json.loads(result.out), figures("a.flac", "a.sbz")
        assert "step" not in result.err
        name = target[0][2:].replace("-", "_")
        assert 50 < report[f"{name}_steps"] == report[name] / 256 <= 100
        assert measured[f"{name}_steps"] == pytest.approx(report[f"{name}_steps"])


def test_a_peer_is_kept_within_its_limits():
    fast = Signal(np.int16(9999 * tones(384_000, 9000).T), 384_000)
    vorbis = PEERS["vorbis"]
    assert vorbis.decode(vorbis.encode(fast, 0.4), fast).shape == (9000, 2)
    with pytest.raises(subband.SubbandError, match="256 channels"):
        vorbis.encode(Signal(np.zeros((99, 256)), 48_000), 0.4)


def test_of_several_images_the_first_or_a_page_is_compared(run, figures):
    for name, value in (("a.tif", 5), ("b.tif", 7)):
        second = Image.new("L", (9, 8), value)
        Image.new("L", (20, 10)).save(name, save_all=True, append_images=[second])
    run("encode", "b.tif", "--effort", "fast")
    for other in ("b.tif", "b.sbz"):
        assert "Only the first image" in run("compare", "a.tif", other).err
        assert figures("a.tif", other)["identical"]
        assert figures("a.tif", other, "--page", 2)["bias"] == pytest.approx(2)
