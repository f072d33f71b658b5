import hashlib
import shutil
import struct
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from scipy.io import wavfile
from tinytag import TinyTag

import subband
from subband import SubbandError, SubbandWarning
from subband._media.arrays import as_sound
from subband._media.reading import read_signal
from subband._media.sound.formats import SOUND_FORMATS
from subband._media.writing import write_signal
from subband.design._errors import collected_warnings

TAGS = {"title": "Für Elise ♫", "artist": "Someone", "album": "Pieces", "comment": "a take"}

pytestmark = [
    pytest.mark.filterwarnings("error::subband.SubbandWarning"),
    pytest.mark.filterwarnings("ignore:The stream takes"),
    pytest.mark.usefixtures("in_scratch_folder"),
]


@pytest.fixture
def sound(rng):
    return rng.uniform(-1, 1, (1001, 2))


def trip(source, target=None, **options):
    subband.encode_file(source, "a.sbz", lossless=True, effort="fast", force=True, **options)
    return subband.decode_file("a.sbz", target, force=True)


def assert_same_sound(first, second):
    (samples, rate), (expected, expected_rate) = map(soundfile.read, (first, second))
    assert rate == expected_rate
    assert_array_equal(samples, expected, str(second))


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body


@pytest.mark.parametrize(
    "subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"]
)
@pytest.mark.parametrize("endian", ["LITTLE", "BIG"])
def test_wav_comes_back_in_its_own_sample_type(subtype, endian, sound):
    loud = sound * (3 if subtype in ("FLOAT", "DOUBLE") else 1)
    soundfile.write("in.wav", loud, 35_467, subtype, endian)
    assert_same_sound(trip("in.wav"), "in.wav")
    assert soundfile.info("a.wav").subtype == subtype


@pytest.mark.parametrize("container", sorted(soundfile.available_formats().keys() - {"RAW", "SD2"}))
def test_every_format_of_libsndfile_is_read(container, sound):
    soundfile.write("in", sound[:, 0] / 2, 8000, format=container)
    with soundfile.SoundFile("in") as file:
        assert_array_equal(soundfile.read(trip("in", strip=True))[0], file.read(file.frames))


@pytest.mark.parametrize("suffix", ["flac", "aiff", "au", "caf", "w64", "rf64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24"])
def test_the_suffix_picks_the_format(suffix, subtype, sound):
    soundfile.write("in.wav", sound, 8000, subtype)
    assert_same_sound(trip("in.wav", f"out.{suffix}"), "in.wav")
    assert soundfile.info(f"out.{suffix}").format == suffix.upper()


@pytest.mark.parametrize("frames", [0, 1, 100])
def test_as_many_frames_come_back(frames, sound):
    soundfile.write("in.wav", sound[:frames], 8000)
    subband.encode_file("in.wav", "a.sbz", effort="fast")
    assert soundfile.info(subband.decode_file("a.sbz")).frames == frames


@pytest.mark.parametrize("target", ["wav", "flac", "aiff"])
@pytest.mark.parametrize("source", ["wav", "flac", "ogg"])
def test_tags_are_carried_between_formats(source, target, sound):
    with soundfile.SoundFile(f"in.{source}", "w", 8000, 2) as file:
        for name, value in TAGS.items():
            setattr(file, name, value)
        file.write(sound)
    warnings.filterwarnings("ignore", "Writing .flac loses the float")
    back = soundfile.SoundFile(path := trip(f"in.{source}", f"out.{target}"))
    assert subband.info("a.sbz")["tags"].items() >= TAGS.items()
    assert (back.artist, back.comment) == (TAGS["artist"], TAGS["comment"])
    assert TinyTag.get(path).album == TAGS["album"]
    trip(f"in.{source}", strip=True)
    assert subband.info("a.sbz")["metadata"] == {}


@pytest.mark.skipif(not shutil.which("metaflac"), reason="needs the FLAC tools")
@pytest.mark.parametrize("target", ["out.flac", "out.wav"])
def test_cover_art_and_rare_tags_are_carried(target, sound):
    soundfile.write("in.flac", sound, 8000)
    Path("cover.png").write_bytes(b"art" * 400)
    flags = ["--set-tag=MOOD=calm", "--import-picture-from=3|image/png||1x1x24|cover.png"]
    subprocess.run(["metaflac", *flags, "in.flac"], check=True)
    back = TinyTag.get(trip(trip("in.flac", "between.wav"), target), image=True)
    assert (back.other["mood"], back.images.front_cover.data) == (["calm"], b"art" * 400)
    subprocess.run(["flac", "--test", "--silent", trip("in.flac", "tested.flac")], check=True)


@pytest.mark.skipif(not shutil.which("flac"), reason="needs the FLAC tools")
def test_flac_of_thirty_two_bits_is_read(sound):
    soundfile.write("in.wav", sound / 2, 8000, "PCM_32", format="WAVEX")
    subprocess.run(["flac", "--silent", "in.wav"], check=True)
    assert_same_sound(trip("in.flac"), "in.wav")


def test_heavy_metadata_under_a_tight_target_is_pointed_out(sound, rng):
    with soundfile.SoundFile("in.flac", "w", 8000, 2) as file:
        file.comment = rng.bytes(900).hex()
        file.write(sound)
    with pytest.warns(SubbandWarning, match="--strip"), pytest.raises(SubbandError):
        subband.encode_file("in.flac", size=600, effort="fast")


def test_speakers_twenty_bits_and_loops_survive_in_wav():
    layout = struct.pack("<HHIIHHHHI", 0xFFFE, 3, 8000, 72_000, 9, 24, 22, 20, 0x103)
    form = chunk(b"fmt ", layout + bytes.fromhex("0100000000001000800000aa00389b71"))
    body = b"WAVE" + form + chunk(b"smpl", bytes(36)) + chunk(b"data", b"\x10\x32\x54" * 6)
    Path("in.wav").write_bytes(chunk(b"RIFF", body))
    assert trip("in.wav").read_bytes() == chunk(b"RIFF", body)
    assert subband.info("a.sbz")["depth"] == 20


@pytest.mark.parametrize("size", [0, 2**31 - 4096, 2**32 - 1])
def test_a_wav_that_does_not_state_its_length_is_read_to_its_end(size, sound):
    soundfile.write("whole.wav", sound, 8000)
    data, unknown = Path("whole.wav").read_bytes(), struct.pack("<I", size)
    Path("in.wav").write_bytes(data[:4] + unknown + data[8:40] + unknown + data[44:])
    assert_same_sound(trip("in.wav"), "whole.wav")


def test_a_cut_wav_warns_and_a_cut_flac_is_refused(rng):
    for path in (Path("in.wav"), Path("in.flac")):
        soundfile.write(path, rng.uniform(-1, 1, 20_000), 8000)
        path.write_bytes(path.read_bytes()[:-10_000])
    with pytest.warns(SubbandWarning, match="cut"):
        assert soundfile.info(trip("in.wav")).frames == 15_000
    with pytest.raises(SubbandError, match=r"in\.flac: The file is cut"):
        trip("in.flac")


def test_floats_clip_in_an_integer_format_and_never_wrap():
    soundfile.write("in.wav", [1.5, 1, -1.5, 0.5], 8000, "FLOAT")
    with pytest.warns(SubbandWarning, match="clipped"):
        back = soundfile.read(trip("in.wav", "out.flac"))[0]
    assert back.tolist() == [1 - 2**-23, 1 - 2**-23, -1, 0.5]


@pytest.mark.parametrize("suffix", ["ogg", "opus", "mp3"])
def test_a_lossy_format_says_that_it_is(suffix):
    tone = np.sin(np.arange(24_000) / 10) / 2
    soundfile.write("in.wav", tone, 48_000)
    with pytest.warns(SubbandWarning, match="lossy"):
        back = soundfile.read(trip("in.wav", f"out.{suffix}"))[0]
    assert np.std(back) == pytest.approx(np.std(tone), rel=0.1)


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_every_public_wav_comes_back_as_scipy_reads_it(shared_data):
    paths = list(shared_data.glob("formats/wav/*"))
    assert len(paths) > 10
    for path in paths:
        read = soundfile.read if "ulaw" in path.name else wavfile.read
        for ours, theirs in zip(read(trip(path)), read(path), strict=True):
            assert_array_equal(ours, theirs, path.name)


def test_every_public_flac_comes_back_with_the_checksum_that_it_states(shared_data):
    paths = list(shared_data.glob("formats/flac/*"))
    assert len(paths) > 10
    for path in paths:
        head = path.read_bytes()[:42]
        depth = (int.from_bytes(head[20:22]) >> 4 & 31) + 1
        samples = soundfile.read(trip(path), dtype="int32")[0] >> (32 - depth)
        packed = samples.astype("<i4").view(np.uint8).reshape(-1, 4)[:, : -(-depth // 8)]
        assert hashlib.md5(packed.tobytes()).digest() == head[26:42], path.name
        assert subband.info("a.sbz")["depth"] == depth


@pytest.mark.parametrize("suffix", sorted(SOUND_FORMATS))
def test_every_writer_takes_or_refuses_extreme_rates_and_channels(suffix, tmp_path):
    layouts = [(1, 1), (384_000, 2), (700_000, 1), (2**32 - 1, 1), (48_000, 9), (48_000, 256)]
    for rate, channels in layouts:
        sound = as_sound(np.full((min(2 * rate, 4000), channels), 99, np.int16), rate)
        with (path := tmp_path / f"a{suffix}").open("w+b") as file, collected_warnings():
            try:
                write_signal(sound, file, suffix)
            except SubbandError as error:
                assert "write .wav" in str(error)
                assert suffix in (".flac", ".mp3", ".ogg", ".opus")
                assert (rate, suffix == ".flac") != (384_000, False)
                continue
        with path.open("rb") as file:
            back = read_signal(file)
            frames = sum(map(len, back.blocks()))
        assert back.channels == channels
        assert frames / back.sample_rate == pytest.approx(sound.frames / rate, rel=0.02)
