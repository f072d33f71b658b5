"""The audio codec as its users meet it."""

import io
import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from scipy.signal import butter, lfilter, sosfilt, welch
from scipy.stats import kurtosis

import subband
from subband._audio import encoder, passes, samples, settings
from subband._audio.header import read_header
from subband._stream.container import Stream, write_stream
from subband._values.options import EncodeOptions
from subband._values.signals import Sound
from subband.corpus._measure.metrics import psnr_db, snr_db
from subband.corpus._measure.samples import music
from subband.design._errors import SubbandWarning

RATE = 44100
pytestmark = pytest.mark.filterwarnings("ignore:Little of the signal is left")


@pytest.fixture(scope="module")
def song():
    return music()[: 2 * RATE]


@pytest.fixture
def short_chunks(monkeypatch):
    """Chunks as short as their bank allows, so that a short sound has many."""
    monkeypatch.setattr(settings, "_CHUNK_FRAMES", 8192)


def encode(sound, rate=RATE, **options):
    return subband.encode(sound, sample_rate=rate, **options)


def trip(sound, rate=RATE, **options):
    return subband.decode(encode(sound, rate, **options))


def as_sound(array, block=None):
    block = block or len(array)
    parts = [array[start : start + block] for start in range(0, len(array), block)]
    return Sound(parts.__iter__, RATE, array.shape[1], None, array.dtype, 8 * array.itemsize)


def measured(sound, **options):
    draft = encoder.encode(sound, EncodeOptions(**options, wants_report=True))
    draft.write(sink := io.BytesIO())
    return sink.getvalue(), draft.report()


def decibels(signal):
    return 10 * np.log10(np.mean(np.square(signal, dtype=float)) + 1e-30)


MODES = [
    {},
    {"tune": "psnr"},
    {"lossless": True},
    {"quantizer": "lloyd-max"},
    {"bank": "lp-8x16^2", "tune": "psnr"},
    {"bank": "pywt:db4^3"},
]


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("frames", [0, 1, 100, 8191, 8192, 8193, 32769])
def test_as_many_frames_come_back_with_no_delay(frames, mode, song, short_chunks):
    sound = song[3000 : 3000 + frames]
    decoded = trip(sound, **mode)
    assert (decoded.shape, decoded.dtype) == (sound.shape, sound.dtype)
    assert frames < 100 or snr_db(sound, decoded) > 12


@pytest.mark.parametrize("bank", ["auto", "lp-8x32^^2", "dct-8", "pywt:db6^4", "pywt:bior4.4^3"])
def test_chunks_join_without_seams(bank, song, short_chunks):
    sound = song.astype(np.float32) / 2**15
    error = trip(sound, psnr=100, bank=bank, quantizer="trellis") - sound
    assert np.abs(error).max() < 8 * 10 ** (-100 / 20)


@pytest.mark.parametrize("mode", MODES[:5], ids=str)
def test_the_stream_depends_on_neither_threads_nor_blocks(mode, song, short_chunks):
    plain = measured(as_sound(song), threads=1, **mode)[0]
    assert measured(as_sound(song, 777), threads=3, **mode)[0] == plain
    assert encode(song, **mode) == plain


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_the_report_tells_what_decode_returns(mode, song, short_chunks):
    stream, report = measured(as_sound(song), **mode)
    assert report.psnr_db == pytest.approx(psnr_db(song, subband.decode(stream), 2**15))
    assert report.kbps == pytest.approx(8 * len(stream) / 2000)
    spent = sum(band.samples * band.spent_bits for band in report.bands) / 8
    assert 0.7 * len(stream) < spent < 1.02 * len(stream)


def test_the_coding_gain_on_an_ar1_source_nears_its_bound(rng):
    sound = lfilter([0.02], [1, -0.95], rng.normal(size=(1 << 17, 1)), axis=0)
    bound = -10 * np.log10(1 - 0.95**2)
    for bank, loss in (("auto", 0.15), ("lp-8x32", 0.7)):
        gain = measured(as_sound(sound), tune="psnr", bank=bank)[1].coding_gain_db
        assert bound - loss < gain < bound + 0.15


@pytest.mark.parametrize("tune", ["perceptual", "psnr"])
@pytest.mark.parametrize(
    "options",
    [{}, {"effort": "fast"}, {"effort": "best"}, {"bank": "lp-8x16^^2"}, {"bank": "fit:klt"}],
    ids=str,
)
@pytest.mark.parametrize("kbps", [7, 200])
def test_a_rate_is_never_exceeded_and_nearly_all_used(kbps, options, tune, song):
    if kbps < 10 and "fit:klt" in options.values():
        kbps = 32
    assert 0.98 <= len(encode(song, kbps=kbps, tune=tune, **options)) / (250 * kbps) <= 1


@pytest.mark.parametrize(
    "options", [{}, {"quantizer": "deadzone"}, {"tune": "perceptual"}], ids=str
)
@pytest.mark.parametrize("target", [30, 75])
def test_a_psnr_is_reached_and_barely_passed(target, options, song):
    assert 0 <= psnr_db(song, trip(song, psnr=target, **options), 2**15) - target <= 0.1


def test_lloyd_max_meets_its_targets_on_the_safe_side(song):
    assert 0.9 * 30000 < len(encode(song, size=30000, quantizer="lloyd-max")) <= 30000
    assert 45 <= psnr_db(song, trip(song, psnr=45, quantizer="lloyd-max"), 2**15) < 46


def test_targets_hold_for_sound_that_is_searched_on_an_excerpt(song, monkeypatch, short_chunks):
    monkeypatch.setattr(passes, "KEPT_SAMPLES", 0)
    monkeypatch.setattr(samples, "_EXCERPT_PART_SAMPLES", 1 << 14)
    monkeypatch.setattr(samples, "_EXCERPT_PARTS", 2)
    assert 0.98 * 20000 <= len(encode(song, size=20000)) <= 20000
    assert 0 <= psnr_db(song, trip(song, psnr=50), 2**15) - 50 <= 0.1
    assert_array_equal(trip(song, kbps=1400), song)


def test_a_generous_target_gives_the_sound_exactly(song):
    lossless = encode(song, lossless=True)
    assert encode(song, size=10**9) == encode(song, psnr=300) == lossless
    assert_array_equal(trip(song, kbps=10**6, bank="lp-8x16"), song)


@pytest.mark.parametrize("mode", [mode for mode in MODES if "lossless" not in mode], ids=str)
def test_a_size_that_is_too_small_names_one_that_fits(mode, song):
    with pytest.raises(subband.SubbandError, match=r"smallest takes \d+ bytes") as refusal:
        encode(song, size=10, **mode)
    smallest = int(str(refusal.value).split()[-2])
    assert len(encode(song, size=smallest, **mode)) <= smallest < 400


def test_lossless_coding_takes_over_from_a_quality_that_costs_more(song):
    for sound in (song[5000:5009], (song[:9000] >> 8).astype(np.int8)):
        assert len(encode(sound, quality=100)) <= len(encode(sound, lossless=True))


def test_a_psnr_out_of_a_bank_s_reach_is_refused(rng):
    with pytest.raises(subband.SubbandError, match="dB at most"):
        encode(rng.normal(size=2000), psnr=250, bank="lp-8x16")


@pytest.mark.parametrize("tune", ["perceptual", "psnr"])
def test_quality_orders_size_and_error(tune, song):
    streams = [encode(song, quality=quality, tune=tune) for quality in (0, 30, 60, 100)]
    for worse, better in itertools.pairwise(streams):
        assert len(worse) < len(better)
        assert snr_db(song, subband.decode(worse)) < snr_db(song, subband.decode(better))


def test_the_trellis_beats_the_dead_zone_which_beats_lloyd_max(song):
    trellis, deadzone, classical = (
        snr_db(song, trip(song, kbps=192, tune="psnr", quantizer=quantizer))
        for quantizer in ("trellis", "deadzone", "lloyd-max")
    )
    assert trellis - 0.4 > deadzone > classical + 2


@pytest.mark.parametrize(
    ("dtype", "scale"),
    [("uint8", 127), ("int8", 127), ("uint16", 3e4), ("int32", 2e9), ("int32", 3e4),
     ("uint32", 2e9), ("float16", 1), ("float32", 40), ("float32", 1e-20), ("float64", 1e150)],
)  # fmt: skip
def test_quality_follows_the_range_in_use_of_any_type(dtype, scale, song):
    middle = samples.silence_of(np.dtype(dtype))
    sound = (song[:20000] / np.abs(song).max() * scale + middle).astype(dtype)
    decoded = trip(sound)
    assert decoded.dtype == sound.dtype
    assert snr_db(*((s.astype(float) - middle) / scale for s in (sound, decoded))) > 18


def test_overshoot_clips_and_never_wraps():
    loud = (60000 * np.sin(np.arange(30000) / 20)).clip(-32768, 32767)
    assert trip(loud.astype(np.float32) / 2**15, quality=30).max() > 1
    assert np.abs(trip(loud.astype(np.int16), quality=30) - loud).max() < 2**14


def test_a_depth_below_the_type_is_kept(song):
    sound = replace(as_sound(song.astype(np.int32) << 16), depth=20)
    assert not (subband.decode(measured(sound)[0]) & 0xFFF).any()


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_lossy_coding_refuses_what_is_not_a_number(value):
    with pytest.raises(subband.SubbandError, match="NaN or infinity"):
        encode(np.array([0, value, 0], np.float32))


@pytest.mark.parametrize("mode", [*MODES, {"kbps": 64}, {"psnr": 60}], ids=str)
@pytest.mark.parametrize("value", [0, -1234])
def test_silence_and_an_offset_are_exact_and_cost_almost_nothing(value, mode):
    sound = np.full((300_000, 2), value, np.int16)
    stream = encode(sound, **mode)
    assert_array_equal(subband.decode(stream), sound)
    assert len(stream) < 200


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_silence_beside_sound_stays_exact(mode, song, short_chunks):
    sound = song.copy()
    sound[:, 1] = sound[8000:40000] = 0
    decoded = trip(sound, **mode)
    assert not decoded[:, 1].any()
    assert not decoded[8000:40000].any()
    assert snr_db(sound, decoded) > 12


@pytest.mark.parametrize("mode", MODES[:3], ids=str)
def test_a_second_channel_that_adds_nothing_costs_little(mode, song):
    mono = song[:, :1]
    for pair in (np.hstack([mono, mono]), np.hstack([mono, 0 * mono])):
        assert len(encode(pair, **mode)) < 1.35 * len(encode(mono, **mode))
    assert_array_equal(*trip(np.hstack([mono, mono]), **mode).T)


def test_an_offset_masks_nothing(song):
    quiet = song // 16
    assert decibels(trip(quiet + 9000) - (quiet + 9000)) < decibels(trip(quiet) - quiet) + 3


@pytest.mark.parametrize("kbps", [32, None])
@pytest.mark.parametrize("onset", [20000, 20480, 21111])
def test_no_noise_runs_ahead_of_a_hit(onset, kbps, rng):
    sound = 3 * rng.normal(size=40000)
    sound[onset:] += (
        8000 * rng.normal(size=40000 - onset) * np.exp(-np.arange(40000 - onset) / 3000)
    )
    sound = sound.clip(-32768, 32767).astype(np.int16)
    ahead = slice(onset - 2000, onset - 220)  # All but the last 5 ms, which the hit itself hides.
    assert decibels(trip(sound, kbps=kbps)[ahead]) < decibels(sound[ahead]) + 3


def test_bands_that_get_no_bits_keep_their_energy(rng):
    sound = lfilter([0.05], [1, -0.7], rng.normal(size=2 * RATE))
    edges = np.array([1, 4, 8, 16, 32, 48, 64, 80, 96, 112])

    def band_db(signal):
        return 10 * np.log10(np.add.reduceat(welch(signal)[1], edges)[:-1])

    assert np.abs(band_db(trip(sound, kbps=16)) - band_db(sound)).max() < 1.5
    assert np.abs(band_db(trip(sound, kbps=16, tune="psnr")) - band_db(sound)).max() > 10


def test_the_noise_that_stands_in_for_zeros_does_not_crackle(rng):
    highs = sosfilt(butter(8, 0.5, "high", output="sos"), trip(0.1 * rng.normal(size=RATE), kbps=8))
    assert abs(kurtosis(highs)) < 0.2


@pytest.mark.parametrize("side", [1, 0.3, 0.03])
def test_the_stereo_width_is_kept(side, rng):
    mid, away = lfilter([0.05], [1, -0.7], rng.normal(size=(2, 3 * RATE)))
    left, right = trip(np.stack([mid + side * away, mid - side * away], axis=1), kbps=32).T
    assert decibels(left - right) - decibels(left + right) == pytest.approx(
        20 * np.log10(side), abs=1.5
    )


def test_a_pure_tone_stays_pure():
    tone = 0.5 * np.sin(2 * np.pi * 1000.3 / RATE * np.arange(RATE))
    frequencies, error = welch(
        (trip(tone) - tone)[4000:-4000], RATE, nperseg=4096, scaling="spectrum"
    )
    assert error[np.abs(frequencies - 1000) > 500].sum() < 1e-6 * 0.125


@pytest.mark.parametrize(
    ("rate", "channels"), [(1, 1), (8000, 3), (35467, 8), (192000, 2), (48000, 21)]
)
@pytest.mark.parametrize("mode", MODES[:4], ids=str)
def test_any_rate_and_any_channels_in_their_order(rate, channels, mode, rng):
    sound = lfilter([0.02], [1, -0.95], rng.normal(size=(3000, channels)), axis=0).astype("f4")
    stream = encode(sound, rate, **mode)
    assert subband.info(stream)["sample_rate"] == rate
    assert min(map(snr_db, sound.T, subband.decode(stream).T)) > 6


@pytest.mark.parametrize(
    "dtype", ["uint8", "int16", "int32", "uint32", "float16", "float32", "float64"]
)
def test_lossless_keeps_any_bits_and_never_grows(dtype, rng, short_chunks):
    noise = (
        rng.integers(0, 256, 40000 * np.dtype(dtype).itemsize, np.uint8).view(dtype).reshape(-1, 2)
    )
    stream = encode(noise, lossless=True)
    assert subband.decode(stream).tobytes() == noise.tobytes()
    assert len(stream) < 1.01 * noise.nbytes


@pytest.mark.parametrize("effort", ["fast", "default", "best"])
def test_lossless_survives_the_largest_coefficients(effort):
    extremes = np.array([[-(2**31), 2**31 - 1]], np.int32).repeat(70000, axis=0)
    extremes[::9001] = 5
    stream = encode(extremes, 192000, lossless=True, effort=effort)
    assert_array_equal(subband.decode(stream), extremes)
    assert len(stream) < 0.9 * extremes.nbytes


def test_lossless_pays_only_for_the_bits_in_use(song):
    plain = len(encode(song, lossless=True))
    for wide in (song.astype(np.int32) << 16, song / np.float32(2**15), song / 2**15):
        assert len(encode(wide, lossless=True)) < plain + 20
    spoiled = song / np.float32(2**15)
    spoiled[[5, 50, 500, 5000], 0] = np.nan, -np.inf, -0.0, 1e-42
    stream = encode(spoiled, lossless=True)
    assert subband.decode(stream).tobytes() == spoiled.tobytes()
    assert len(stream) < 1.03 * plain


def test_lossless_is_smaller_than_flac(song):
    flac = io.BytesIO()
    soundfile.write(flac, song, RATE, format="FLAC", compression_level=1)
    assert len(encode(song, lossless=True)) < len(flac.getvalue())


def test_the_most_channels_fit_and_more_are_refused():
    sound = np.arange(3 * 1025, dtype=np.int16).reshape(3, -1)
    assert_array_equal(trip(sound[:, 1:], lossless=True, effort="fast"), sound[:, 1:])
    with pytest.raises(subband.SubbandError, match="1025"):
        encode(sound)


def test_lossless_refuses_another_bank(song):
    with pytest.raises(subband.SubbandError, match="leave out the bank"):
        encode(song, lossless=True, bank="lp-8x16")


def test_the_bank_that_info_names_can_be_asked_for(song):
    stream = encode(song)
    assert encode(song, bank=subband.info(stream)["bank"]) == stream


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_a_part_equals_that_part_of_the_whole(mode, song, short_chunks):
    stream = encode(song, **mode)
    whole = subband.decode(stream)
    for start, frames in [(0, 1), (8191, 2), (32768, 5000), (20000, 30000), (88000, 9999)]:
        part = subband.decode(stream, start=start / RATE, duration=frames / RATE)
        assert_array_equal(part, whole[start : start + frames])
    with pytest.raises(subband.SubbandError, match="lasts 2 s"):
        subband.decode(stream, start=2)


@pytest.mark.parametrize("mode", [{}, {"lossless": True, "effort": "fast"}], ids=str)
def test_damage_costs_only_its_own_chunk(mode, song, short_chunks):
    stream = encode(song, **mode)
    whole, damaged = subband.decode(stream), bytearray(stream)
    damaged[len(stream) // 2] ^= 1
    assert_array_equal(subband.decode(bytes(damaged), duration=0.3), whole[: round(0.3 * RATE)])
    with pytest.warns(SubbandWarning, match="1 of the stream's 11 chunks") as caught:
        saved = subband.decode(bytes(damaged), salvage=True)
    start, _, stop = str(caught[0].message).split()[-4:-1]
    differing = np.flatnonzero((saved != whole).any(axis=1)) / RATE
    assert float(start) - 0.01 <= differing[0] < differing[-1] <= float(stop) + 0.01
    assert float(stop) - float(start) < 0.4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sample_rate": 0}, "sample rate is 0"),
        ({"channels": 2000}, "channel count is 2000"),
        ({"frames": 10**15}, "chunks for 1000000000000000 frames"),
        ({"dtype": np.dtype(bool)}, "bool"),
        ({"depth": 17}, "depth is 17"),
        ({"depth": 0}, "depth is 0"),
        ({"chunk_frames": 0}, "chunk length is 0"),
        ({"chunk_frames": 5000}, "do not suit its bank"),
        ({"chunk_frames": 1 << 23}, "over the limit"),
        ({"exponent": 5000}, "exponent is 5000"),
    ],
    ids=str,
)
def test_a_header_field_out_of_range_is_named(change, message, song):
    stream = Stream(io.BytesIO(encode(song[:999])))
    forged = io.BytesIO()
    write_stream(
        forged, "audio", replace(read_header(stream), **change).pack(), {}, [stream.chunk(0)]
    )
    with pytest.raises(subband.SubbandError, match=message):
        subband.decode(forged.getvalue())


def test_progress_counts_frames_to_the_end(song, short_chunks):
    calls = []
    measured(replace(as_sound(song), frames=len(song)), progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert (len(calls), calls[-1]) == (11, (len(song), len(song)))


def test_memory_does_not_grow_with_length(song, short_chunks, tmp_path):
    def peak(repeats):
        sound = replace(as_sound(song), blocks=lambda: (song.copy() for _ in range(repeats)))
        tracemalloc.start()
        with (tmp_path / "long.sbz").open("wb") as sink:
            options = EncodeOptions(quality=20, threads=1, wants_report=True)
            encoder.encode(sound, options).write(sink)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(6) - peak(3) < song.nbytes
