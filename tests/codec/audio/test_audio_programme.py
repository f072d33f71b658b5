"""Sound whose parts differ: speech and music, pauses, attacks, channels and stray samples."""

import io
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import butter, chirp, lfilter, sosfilt

import subband
from subband._audio import encoder, rate_control, settings, steering
from subband._audio.allocation.attacks import Attacks
from subband._audio.allocation.bands import grid_of
from subband._audio.allocation.profiles import shipped_profiles
from subband._audio.allocation.programme import Programme
from subband._audio.allocation.spectrogram import band_powers
from subband._audio.allocation.speech import speech_share
from subband._audio.header import read_header
from subband._audio.lossy import analysis
from subband._audio.parts import read_parts, split_channels
from subband._audio.transform import noise_shaping
from subband._stream.container import Stream
from subband._values.options import EncodeOptions
from subband._values.signals import Sound
from subband.corpus._measure.metrics import snr_db
from subband.corpus._measure.samples import music

RATE = 16000


@pytest.fixture(scope="module")
def song():
    """As floats, at a third of its rate."""
    return np.float32(music()[: 3 * 6 * RATE].reshape(-1, 3, 2).mean(axis=1) / 2**15)


@pytest.fixture(scope="module")
def talk():
    """Six seconds of made-up syllables: a hiss or a gap, then a vowel whose formants glide."""
    rng, syllables = np.random.default_rng(1), []
    while sum(map(len, syllables)) < 6 * RATE:
        glide = np.linspace(0, 1, rng.integers(1600, 4000))
        pitch = rng.uniform(110, 150) * (1 + rng.uniform(-0.2, 0.2) * glide)
        harmonics = np.arange(1, 30)[:, None] * pitch
        start, end = rng.uniform((300, 900, 2300), (750, 2100, 2900), (2, 3))[..., None, None]
        gains = 1 / (1 + ((harmonics - start - (end - start) * glide) / 90) ** 2)
        gains = (np.einsum("f,fhn->hn", [1, 0.3, 0.1], gains) + 0.3 * (harmonics < 300)) / 10
        vowel = (gains * np.sin(2 * np.pi * harmonics.cumsum(axis=1) / RATE)).sum(axis=0)
        hiss = np.diff(rng.normal(size=rng.integers(500, 2000))) * rng.choice([0, 0.004])
        syllables += [hiss, vowel * np.sin(np.pi * glide) ** 0.7 * rng.uniform(0.4, 1)]
    return np.float32(np.concatenate(syllables)[: 6 * RATE])


@pytest.fixture
def short_chunks(monkeypatch):
    monkeypatch.setattr(settings, "_CHUNK_FRAMES", 1 << 15)


def encode(sound, rate=RATE, **options):
    return subband.encode(sound, sample_rate=rate, **options)


def trip(sound, rate=RATE, **options):
    return subband.decode(encode(sound, rate, **options))


def decibels(signal):
    return 10 * np.log10(np.mean(np.square(signal, dtype=float)) + 1e-30)


def in_a_room(sound, below_db, rng):
    """With a tone that far below its first six seconds."""
    tone = lfilter([1], [1, -0.9], rng.normal(size=len(sound)))
    return np.float32(
        sound + tone * 10 ** ((decibels(sound[: 6 * RATE]) - decibels(tone) - below_db) / 20)
    )


def parts_of(stream):
    """The headers of each chunk's parts."""
    header = read_header(stream := Stream(io.BytesIO(stream)))
    chunks = (read_parts(stream.chunk(n), header, header.place(n)) for n in range(header.chunks))
    return [[own for _, own, _ in chunk] for chunk in chunks]


def test_the_share_of_speech_follows_the_sound_with_no_jump_between_chunks(song, talk):
    sound, programme = np.r_[song[:, 0], talk, song[:, 1]], Programme(RATE, 1)
    padded, detector = np.pad(sound, 2048)[None], shipped_profiles().detector
    chunks = (padded[:, n:][:, : 4 * RATE + 4096].copy() for n in range(0, len(sound), 4 * RATE))
    passages = (programme.hear(chunk, 4 * RATE) for chunk in chunks)
    shares = np.concatenate([speech_share(passage, detector)[8:-8] for passage in passages])
    whole = speech_share(Programme(RATE, 1).hear(padded, 0), detector)[8:-8]
    assert np.abs(shares - whole).max() < 0.01
    assert np.abs(np.diff(shares)).max() < 0.15
    before, during, after = (third[len(third) // 2 :] for third in np.split(shares, 3))
    assert before.max() == after.max() == 0
    assert during.min() > 0.7


def test_speech_gets_its_own_model_and_less_noise_among_its_harmonics(talk, song, monkeypatch):
    stream = encode(talk, kbps=12)
    assert parts_of(stream)[0][0].is_speech
    assert not parts_of(encode(song))[0][0].is_speech
    deaf = replace(shipped_profiles(), detector=0 * shipped_profiles().detector)
    deaf.detector[-2:, 0] = 1, -9
    monkeypatch.setattr(settings, "shipped_profiles", lambda: deaf)
    assert snr_db(talk, subband.decode(stream)) > snr_db(talk, trip(talk, kbps=12)) + 2


def test_wide_band_speech_is_coded_as_music_once_bits_are_ample(talk):
    wide = talk[: 3 * RATE].repeat(3)
    targets = {"kbps": 16}, {"quality": 40}, {"kbps": 48}, {}
    found = [parts_of(encode(wide, 3 * RATE, **it))[0][0].is_speech for it in targets]
    assert found == [True, True, False, False]


def test_a_long_pause_costs_little_and_keeps_its_level(talk, rng, short_chunks):
    sound = in_a_room(np.pad(talk, (0, 4 * len(talk))), 45, rng)
    stream, spoken = encode(sound), len(encode(sound[: len(talk)]))
    assert (len(stream) - spoken) / 4 < 0.2 * spoken
    seconds = zip(*(np.split(it, 30)[7:] for it in (subband.decode(stream), sound)), strict=True)
    assert max(abs(decibels(one) - decibels(other)) for one, other in seconds) < 1.5


def test_a_pause_at_the_start_is_cheap_as_far_as_the_encoder_looks_ahead(
    talk, rng, short_chunks, monkeypatch
):
    sound = in_a_room(np.pad(talk[::-1], (0, 2 * len(talk))), 45, rng)[::-1]
    whole = Stream(io.BytesIO(encode(sound))).chunk_sizes
    assert max(whole[1:5]) < 0.2 * min(whole[6:8])
    monkeypatch.setattr(analysis, "_LOOKAHEAD_SAMPLES", 5 * RATE)
    near = Stream(io.BytesIO(encode(sound))).chunk_sizes
    assert near[1] > 3 * whole[1]
    assert near[4] < 1.2 * whole[4]


def test_the_same_noise_with_no_programme_before_it_is_no_pause(rng):
    noise = np.float32(lfilter([0.01], [1, -0.9], rng.normal(size=2 * RATE)))
    assert snr_db(noise, trip(noise)) > 12


@pytest.mark.parametrize("kind", ["passage", "chord", "fade", "voice"])
def test_what_is_only_quiet_is_not_taken_for_a_pause(kind, song, talk, rng, short_chunks):
    times = np.arange(6 * RATE) / RATE
    quiet = {
        "passage": song[:, 0] / 200,
        "chord": sum(np.sin(2 * np.pi * hertz * times) for hertz in (330, 415, 494, 988)) / 3000,
        "fade": song[:, 0] * 10 ** (-times / 2.2),
        "voice": talk / 80,
    }[kind]
    sound = in_a_room(np.r_[talk if kind == "voice" else song[:, 1], quiet], 60, rng)
    late = slice(-3 * RATE, None)
    assert snr_db(sound[late], trip(sound)[late]) > 15


@pytest.mark.parametrize("target", [{}, {"size": 30000}], ids=str)
def test_a_pipe_and_threads_give_the_same_stream(target, talk, song, rng, short_chunks):
    sound = in_a_room(np.r_[talk, 0 * talk, song[:, 0]], 45, rng)
    sound = np.roll(sound, -9 * RATE)[:, None]  # It starts with a pause, and ends with one.
    blocks = np.array_split(sound, 41)
    piped = Sound(blocks.__iter__, RATE, 1, None, sound.dtype, 32)
    encoder.encode(piped, EncodeOptions(threads=3, **target)).write(sink := io.BytesIO())
    assert sink.getvalue() == encode(sound, threads=1, **target)


@pytest.mark.parametrize("window", [3 << 17, 1 << 24])
@pytest.mark.parametrize("tune", ["perceptual", "psnr"])
def test_a_long_sound_is_steered_to_its_size_in_one_pass(
    tune, window, song, talk, short_chunks, monkeypatch
):
    monkeypatch.setattr(steering, "_WINDOW_SAMPLES", window)
    monkeypatch.setattr(rate_control, "search", None)
    sound = np.r_[song, np.c_[talk, talk] if window > 1e6 else song, song[::-1], song]
    assert 0.98 * 80000 <= len(encode(sound, size=80000, tune=tune)) <= 80000


def test_steering_that_drifts_gives_way_to_one_step(song, short_chunks, monkeypatch):
    monkeypatch.setattr(rate_control, "_MOST_DRIFT", -1)
    stream = Stream(io.BytesIO(data := encode(np.r_[song, song[::-1]], size=40000)))
    assert 0.98 * 40000 <= len(data) <= 40000
    # After the part, the runs and the overlaps comes the size of a level.
    assert len({stream.chunk(n)[4:8] for n in range(6)}) == 1


def test_the_pulses_of_a_low_note_are_no_attacks():
    pulses = np.float32(np.arange(48000) % 600 == 0)[None]
    pulses[0, :24000] = 0
    grid = grid_of(48000)
    ahead = np.diff(Attacks.of(band_powers(pulses, grid.short), grid).ahead)
    assert ahead[24000 // grid.hop - 2] == 1
    assert ahead[26000 // grid.hop :].mean() < 0.1


def test_the_quiet_before_a_hit_gets_no_louder(rng):
    sound, onsets = 1e-3 * rng.normal(size=88200), np.arange(5000, 85000, 7919)
    for onset in onsets:
        sound[onset : onset + 2000] += 0.02 * rng.normal(size=2000) * np.exp(-np.arange(2000) / 200)
    highs = butter(6, 6000, "high", fs=44100, output="sos")
    original, decoded = (
        sosfilt(highs, it)[onsets[:, None] - np.arange(44, 264)]
        for it in (sound, trip(sound, 44100, kbps=32))
    )
    assert -6 < decibels(decoded) - decibels(original) < 0


def test_shaping_lowers_the_noise_in_a_gap_where_the_bass_holds_the_blocks_long(rng, monkeypatch):
    times = np.arange(88200)
    envelope = np.where(times % 7919 > 7919 - 330, 0.1, 1 + np.exp(-(times % 7919) / 900))
    bass = sum(0.1 * np.sin(times * 2 * np.pi * hertz / 44100) for hertz in range(110, 900, 110))
    sound = bass + 0.004 * envelope * rng.normal(size=len(times))
    highs = butter(6, 6000, "high", fs=44100, output="sos")
    gaps = np.arange(7919, 88200, 7919)[:, None] - np.arange(44, 264)
    shaped = sosfilt(highs, trip(sound, 44100, kbps=64))[gaps]
    monkeypatch.setattr(noise_shaping, "_LEAST_GAIN", np.inf)
    assert decibels(shaped) < decibels(sosfilt(highs, trip(sound, 44100, kbps=64))[gaps]) - 1.5


@pytest.mark.parametrize("mode", [{}, {"lossless": True}, {"bank": "lp-8x16^2"}], ids=str)
def test_unrelated_channels_cost_no_more_than_apart(mode, song, talk):
    pair = np.int16(np.c_[song[:, 0], talk][: 3 * RATE] * 2**15)
    stream, apart = encode(pair, **mode), [encode(channel, **mode) for channel in pair.T]
    assert len(stream) <= sum(map(len, apart))
    assert min(map(snr_db, pair.T, subband.decode(stream).T)) > 15


@pytest.mark.parametrize(
    ("speakers", "sizes"),
    [(0x3F, [2, 1, 1, 2]), (0x607, [2, 1, 2]), (0x0F, [2, 1, 1]), (0x7003, [2, 1, 1, 1]),
     (0x2D003, [2, 2, 2]), (0, [2, 2, 1])],
)  # fmt: skip
def test_related_channels_are_paired_as_their_layout_allows(speakers, sizes, song):
    parts = split_channels(song[:, :1].repeat(sum(sizes), axis=1), speakers)
    assert [part.stop - part.start for part in parts] == sizes


def test_a_centre_and_its_bass_are_coded_apart_with_no_layout(song):
    pair = np.c_[song[:, 0], sosfilt(butter(4, 120, fs=RATE, output="sos"), song[:, 0])]
    assert len(split_channels(pair, 0)) == 2


def test_with_no_layout_a_pair_may_start_at_any_channel(song, talk):
    stream = encode(np.c_[talk, song, talk[::-1]][: 2 * RATE])
    assert [part.channels for part in parts_of(stream)[0]] == [1, 2, 1]


def test_each_channel_of_a_chunk_in_parts_is_reported(song, talk):
    sound = Sound([np.c_[talk, song]].__iter__, RATE, 3, len(talk), talk.dtype, 32)
    bands = encoder.encode(sound, EncodeOptions(wants_report=True)).report().bands
    counts = [sum(it.samples for it in bands if it.name[0] == name) for name in "123"]
    assert counts == [-(-len(talk) // 2048) * 2048] * 3


@pytest.mark.parametrize("mode", [{}, {"kbps": 48}, {"tune": "psnr"}], ids=str)
@pytest.mark.parametrize("stray", [1e3, -1e6, 1e30])
def test_a_stray_sample_comes_back_and_ruins_nothing(stray, mode, song):
    clean = song[: 2 * RATE].copy()
    clean[20000:22000] = 0
    sound, places = clean.copy(), ([0, 9000, 9001, 21000], [0, 1, 1, 0])
    sound[places] = stray
    decoded = trip(sound, **mode)
    assert_array_equal(decoded[places], sound[places])
    decoded[places] = clean[places]
    assert snr_db(clean, decoded) > snr_db(clean, trip(clean, **mode)) - 1


def test_the_sound_around_a_huge_burst_is_kept(song, rng):
    sound = song.copy()
    sound[:1000] = 1e6 * rng.normal(size=(1000, 2))
    assert snr_db(sound[3 * RATE :], trip(sound)[3 * RATE :]) > 15


def test_ultrasonic_calls_are_kept(rng):
    call = chirp(np.arange(2000) / 384000, 80000, 2000 / 384000, 60000) * np.hanning(2000)
    sound = 0.3 * np.tile(np.pad(call, (8000, 20000)), 5) + 1e-3 * rng.normal(size=150000)
    assert snr_db(sound, trip(sound, 384000)) > 15


def test_a_sound_of_which_little_is_left_is_warned_of(song, rng):
    with pytest.warns(subband.SubbandWarning, match="Little of the signal is left"):
        encode(0.1 * rng.normal(size=RATE), kbps=3)
    with warnings.catch_warnings(action="error"):
        encode(song[:RATE], kbps=16)
