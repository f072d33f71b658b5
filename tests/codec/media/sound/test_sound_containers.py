"""A sound file is read to its end, and whatever else it holds is carried or named."""

import io
import struct
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from scipy.io import savemat
from tinytag import TinyTag

import subband
from subband import SubbandWarning
from subband._media.metadata import tags_of
from subband._stream.container import Stream

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

RATE = 48000
NOISE = np.random.default_rng(0).integers(-8000, 8000, (RATE // 2, 2)).astype(np.int16)
STRAY = b"something that a person would miss"
FORMATS = ["WAV", "RF64", "W64", "AIFF", "CAF", "AU", "FLAC", "OGG", "OPUS", "MP3", "VOC", "NIST",
           "AVR", "MAT5", "MPC2K"]  # fmt: skip
TONES = [300, 500, 700, 60, 1100, 1300]


def saved(name, samples=NOISE):
    file = io.BytesIO()
    container, subtype = ("OGG", "OPUS") if name == "OPUS" else (name, None)
    soundfile.write(file, samples, RATE, subtype, format=container)
    return file.getvalue()


def decoded(suffix):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*as the format is lossy")
        return subband.decode_file("a.sbz", f"back{suffix}", force=True)


@pytest.fixture
def ffmpeg(program):
    def run(*arguments):
        command = [program("ffmpeg"), "-v", "error", "-y", *arguments]
        return subprocess.run(command, capture_output=True, check=True).stdout

    return run


@pytest.mark.parametrize("name", FORMATS)
def test_a_whole_file_gives_no_warning_and_a_longer_one_does(name, said):
    assert said(saved(name)) == ""
    assert subband.info("a.sbz")["frames"] == len(NOISE)
    assert "bytes" in said(saved(name) + STRAY)
    assert subband.info("a.sbz")["frames"] == len(NOISE)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("missing", [3, 1000])
def test_a_cut_file_is_refused_or_named(name, missing, said):
    assert "cut" in said(saved(name)[:-missing])


def with_chunk(name):
    data = saved(name)
    if name == "FLAC":
        return data[:42] + b"\x63" + len(STRAY).to_bytes(3) + STRAY + data[42:]
    if name == "MP3":
        frame = b"ZZZZ" + len(STRAY).to_bytes(4) + bytes(2) + STRAY
        return b"ID3\4\0\0" + len(frame).to_bytes(4) + frame + data
    if name == "CAF":
        return data + b"zzzz" + len(STRAY).to_bytes(8) + STRAY
    if name == "W64":
        return data + b"zzzz" + data[44:56] + struct.pack("<Q", 24 + len(STRAY)) + STRAY
    order = ">I" if name == "AIFF" else "<I"
    data += b"zzzz" + struct.pack(order, len(STRAY)) + STRAY
    return data if name == "RF64" else data[:4] + struct.pack(order, len(data) - 8) + data[8:]


@pytest.mark.parametrize("name", ["WAV", "RF64", "W64", "AIFF", "CAF", "FLAC"])
def test_an_unknown_chunk_comes_back_in_its_own_format_and_is_named_in_others(name, said):
    assert said(with_chunk(name)) == ""
    assert STRAY in decoded(f".{name.lower()}").read_bytes()
    with pytest.warns(SubbandWarning, match="other (chunks|blocks)"):
        decoded(".au")


def test_an_unknown_id3_frame_is_named(said):
    assert "ZZZZ" in said(with_chunk("MP3"))


def test_an_mp3_without_a_header_is_read_to_its_end(ffmpeg, said):
    soundfile.write("a.wav", np.concatenate([NOISE, np.zeros((2 * RATE, 2), np.int16)]), RATE)
    ffmpeg("-i", "a.wav", "-q:a", "2", "-write_xing", "0", "a.mp3")
    assert said(Path("a.mp3").read_bytes()) == ""
    assert subband.info("a.sbz")["frames"] == len(ffmpeg("-i", "a.mp3", "-f", "s16le", "-")) // 4


@pytest.mark.parametrize("name", ["OPUS", "OGG", "FLAC", "MP3"])
def test_joined_files_are_read_as_one(name, said):
    assert said(saved(name) + saved(name, NOISE[:9000])) == ""
    assert subband.info("a.sbz")["frames"] == len(NOISE) + 9000


@pytest.mark.parametrize(
    "options", [["wav", "-rf64", "always"], ["wav"], ["w64"], ["aiff"], ["au"]]
)
def test_a_piped_file_is_read_to_its_end(options, ffmpeg, said):
    soundfile.write("a.wav", NOISE, RATE)
    assert said(ffmpeg("-i", "a.wav", "-f", *options, "-"), lossless=True) == ""
    assert_array_equal(subband.decode("a.sbz"), NOISE)


def test_a_wrong_md5_is_named(said):
    data = bytearray(saved("FLAC"))
    data[30] ^= 1
    assert "MD5" in said(bytes(data))


def test_a_flac_with_an_id3v1_tag_is_read(said):
    assert said(saved("FLAC") + b"TAG" + b"Title".ljust(124, b"\0") + b"\xff", lossless=True) == ""
    assert subband.info("a.sbz")["tags"]["title"] == "Title"
    assert_array_equal(subband.decode("a.sbz"), NOISE)


def test_flac_in_ogg_is_read(ffmpeg, said):
    soundfile.write("a.wav", NOISE, RATE)
    assert said(ffmpeg("-i", "a.wav", "-c:a", "flac", "-f", "ogg", "-"), lossless=True) == ""
    assert_array_equal(subband.decode("a.sbz"), NOISE)


def tones_of(samples):
    return np.abs(np.fft.rfft(samples[:RATE], axis=0)).argmax(axis=0).tolist()


@pytest.mark.parametrize("suffix", [".opus", ".ogg"])
def test_each_tone_stays_on_its_speaker(suffix, ffmpeg, said):
    times = np.arange(RATE)[:, None] / RATE
    soundfile.write("a.wav", 0.3 * np.sin(2 * np.pi * times * TONES), RATE, format="WAVEX")
    ffmpeg("-i", "a.wav", f"a{suffix}")
    said(Path(f"a{suffix}").read_bytes())
    assert tones_of(subband.decode("a.sbz")) == TONES
    played = ffmpeg("-i", decoded(suffix), "-f", "f32le", "-")
    assert tones_of(np.frombuffer(played, "<f4").reshape(-1, 6)) == TONES


@pytest.fixture
def tagged_flac(program):
    Path("a.flac").write_bytes(saved("FLAC"))
    Path("a.cue").write_text('FILE "a" WAVE\n TRACK 01 AUDIO\n  INDEX 01 00:00:00\n')
    Path("back.png").write_bytes(b"not looked at")
    tags = ["--set-tag=ARTIST=One", "--set-tag=ARTIST=Two", "--import-cuesheet-from=a.cue"]
    picture = "--import-picture-from=4|image/png||1x1x24|back.png"
    subprocess.run([program("metaflac"), *tags, picture, "a.flac"], check=True)
    return Path("a.flac").read_bytes()


def test_a_cue_sheet_and_a_back_cover_come_back(tagged_flac, program, said):
    assert said(tagged_flac) == ""
    listing = subprocess.check_output([program("metaflac"), "--list", decoded(".flac")], text=True)
    assert all(text in listing for text in ("CUESHEET", "Cover (back)", "ARTIST=One", "ARTIST=Two"))


@pytest.mark.filterwarnings("ignore:.*loses.*(cue sheet|cover art)")
@pytest.mark.parametrize(
    "suffix", [".wav", ".aiff", ".caf", ".au", ".w64", ".ogg", ".opus", ".mp3"]
)
def test_two_artists_pass_through_every_format(suffix, tagged_flac, said):
    said(tagged_flac)
    path = decoded(suffix)
    if suffix in (".wav", ".aiff", ".ogg", ".opus", ".mp3"):
        assert "Two" in str(TinyTag.get(path).as_dict()["artist"])
    said(path.read_bytes())
    assert subband.info("a.sbz")["tags"]["artist"] == "One; Two"


def test_a_rate_that_opus_lacks_is_resampled():
    tone = 0.5 * np.sin(2 * np.pi * 1000 * np.arange(44100) / 44100)
    Path("a.sbz").write_bytes(subband.encode(tone, sample_rate=44100, effort="fast"))
    with pytest.warns(SubbandWarning, match="resampled to 48000"):
        samples, rate = soundfile.read(subband.decode_file("a.sbz", "a.opus"))
    assert (rate, len(samples), tones_of(samples)) == (48000, 48000, 1000)


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
@pytest.mark.parametrize("first", [{}, {"count": 64.0}])
def test_a_matlab_matrix_is_not_taken_for_sound(options, first, said):
    savemat(file := io.BytesIO(), first | {"heights": np.ones((64, 80))}, **options)
    assert "MATLAB file" in said(file.getvalue())


@pytest.mark.parametrize("name", ["MAT4", "MAT5"])
@pytest.mark.parametrize("order", ["LITTLE", "BIG"])
def test_matlab_sound_with_its_rate_is_read(name, order, said):
    soundfile.write(file := io.BytesIO(), NOISE[:99], RATE, "PCM_16", order, name)
    assert not said(file.getvalue(), lossless=True)
    assert_array_equal(subband.decode("a.sbz"), NOISE[:99])


@pytest.mark.filterwarnings("ignore:Writing .flac loses the float")
def test_a_name_that_repeats_in_the_credits_keeps_its_places(said):
    credits = ["producer", "Ann", "mix", "", "engineer", "Ann"]
    body = b"\3" + "\0".join(credits).encode() + b"\0"
    frames = b"TIPL" + bytes([0, 0, 0, len(body), 0, 0]) + body
    frames += b"TDRC\0\0\0\5\0\0\x031999" + b"TYER\0\0\0\5\0\0\x031999"
    data = b"ID3\4\0\0\0\0\0" + bytes([len(frames)]) + frames + saved("MP3")
    expected = [*(("tipl", it) for it in credits), ("date", "1999")]
    for suffix in (".flac", ".mp3", ".wav"):
        assert not said(data)
        assert tags_of(Stream(io.BytesIO(Path("a.sbz").read_bytes())).metadata) == expected
        data = decoded(suffix).read_bytes()


@pytest.mark.parametrize(("name", "order"), [("AU", "LITTLE"), ("SVX", None)])
def test_the_rarer_signatures_of_kept_formats_have_an_original(name, order, said):
    soundfile.write(file := io.BytesIO(), NOISE[:99, 0], RATE, "PCM_16", order, name)
    assert not said(file.getvalue(), lossless=True)
    assert subband.decode_file("a.sbz", "back", original=True).read_bytes() == file.getvalue()
