"""Golden streams, read by the codec and by a slow decoder that follows docs/format-audio.md."""

import hashlib
import io
import math
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import pytest
import slow_coder
from scipy.signal import lfilter
from slow_coder import clip, unfold

import subband
from subband._audio.header import read_header
from subband._audio.model import shipped_model, speech_model
from subband._quantize.tcq import state_machine
from subband._stream.container import Stream, write_stream
from subband._stream.fields import FieldReader

GOLDEN = Path(__file__).parents[1] / "golden" / "audio"
STREAMS = sorted(path.stem for path in GOLDEN.glob("*.sbz"))
F = np.float32


def assert_matches(decoded, name):
    expected = np.load(GOLDEN / f"{name}.npz")["samples"]
    assert (decoded.shape, decoded.dtype) == (expected.shape, expected.dtype)
    if name.startswith("lossless"):
        assert decoded.tobytes() == expected.tobytes()
    else:
        small = expected.dtype.kind != "f" and expected.itemsize <= 2
        tolerance = 1 if small else 2.0**-18 * np.abs(expected).max()
        assert np.abs(decoded.astype(float) - expected).max() <= tolerance


def test_no_golden_stream_is_missing():
    assert len(STREAMS) >= 15


def test_the_shipped_model_never_changes():
    model = shipped_model()
    parts = (
        np.array(model.prototype, "<f8"),
        model.networks.astype("<f4"),
        model.priors.astype("<i4"),
    )
    digest = hashlib.sha256(b"".join(part.tobytes() for part in parts))
    assert digest.hexdigest()[:16] == "36aee313fa010687"
    parts = speech_model().networks.astype("<f4"), speech_model().priors.astype("<i4")
    digest = hashlib.sha256(b"".join(part.tobytes() for part in parts))
    assert digest.hexdigest()[:16] == "1b0e8cf68f980263"


@pytest.mark.parametrize("name", STREAMS)
def test_a_golden_stream_decodes_as_it_always_has(name):
    assert_matches(subband.decode(GOLDEN / f"{name}.sbz"), name)


@pytest.mark.parametrize(
    "name", [name for name in STREAMS if not name.startswith(("tree", "lloyd"))]
)
def test_the_slow_decoder_agrees(name):
    stream = Stream(io.BytesIO((GOLDEN / f"{name}.sbz").read_bytes()))
    header = read_header(stream)
    chunks = [stream.chunk(number) for number in range(header.chunks)]
    samples = (lossless_sound if header.coding == "lossless" else lossy_sound)(header, chunks)
    assert_matches(samples[:, 0] if header.flat else samples, name)


def test_a_filter_past_the_last_block_is_refused():
    stream = Stream(io.BytesIO((GOLDEN / "shaping.sbz").read_bytes()))
    fields = FieldReader(chunk := stream.chunk(0))
    # The part, its count of runs and its overlaps; the unit; the offsets; the count of filters.
    *_, count = [fields.uint("") for _ in range(4)], fields.real(""), *map(fields.uint, [""] * 7)
    assert count > 0
    chunks = [
        chunk[: fields.position] + bytes([63]) + chunk[fields.position + 1 :],
        stream.chunk(1),
    ]
    write_stream(forged := io.BytesIO(), "audio", stream.fields, {}, chunks)
    with pytest.raises(subband.SubbandError, match="past its chunk's last block"):
        subband.decode(forged.getvalue())


class Coder(slow_coder.Coder):
    def __init__(self, data, header):
        kind = ("perceptual", "psnr", "tree", "lossless").index(header.coding)
        self.networks, priors = shipped_model().networks[kind], shipped_model().priors[kind]
        if header.is_speech:
            self.networks, priors = speech_model().networks, speech_model().priors
        super().__init__(data, priors, 255)


def parts_of(header, data):
    """The first channel of each part of a chunk, a header for its channels alone, and its bytes."""
    fields, first, count = FieldReader(data), 0, None
    while count != 0:
        count, speech = divmod(fields.uint(""), 2) if header.has_parts else (0, 0)
        part = fields.blob("") if count else data[fields.position :]
        own = replace(header, channels=count or header.channels - first, is_speech=speech)
        yield first, own, part
        first += count


def read_sizes(coder, frames, largest):
    sizes = []
    while (start := sum(sizes)) < frames:
        size, last = math.gcd(start, largest), sizes[-1] if sizes else largest
        while size > 32 and coder.number(640 + 2 * (size.bit_length() - 6) + (size > last)):
            size //= 2
        sizes.append(size)
    return sizes


class Sfb:
    def __init__(self, row, number, low, high):
        self.row, self.number, self.low, self.high = row, number, low, high
        self.above = None
        self.inside, self.step, self.noise = [0, 0], [0, 0], [None, None]
        self.angle = self.mode = 0


def sfbs_of(sizes):
    """Row by row."""
    edges = [*range(0, 64, 8), *(n << octave for octave in range(4, 14) for n in range(4, 8))]
    rows = [
        [Sfb(row, n, low, high) for n, (low, high) in enumerate(pairwise(edges)) if low < size]
        for row, size in enumerate(sizes)
    ]
    for before, row in pairwise(rows):
        for sfb in row:
            centre = (sfb.low + sfb.high) * before[-1].high // (2 * row[-1].high)
            sfb.above = next(other for other in before if centre < other.high)
    return rows


def read_max_sfb(coder, rows, channels):
    for channel in range(channels):
        left_out = activity = 0
        for row in rows:
            change = coder.signed(662 + 3 * channel + activity)
            left_out = clip(min(left_out, len(row)) + change, 0, len(row))
            activity = (change != 0) + (abs(change) > 2)
            for sfb in row:
                sfb.inside[channel] = sfb.number < len(row) - left_out


def read_angles(coder, rows, all_used):
    beside = last_mode = 0
    for sfb in (sfb for row in rows for sfb in row):
        above, above_mode = (sfb.above.angle, sfb.above.mode) if sfb.above else (beside, 0)
        if all_used or any(sfb.inside):
            context = 668 + 6 * (above == beside) + 2 * last_mode + (above_mode > 0)
            sfb.mode = last_mode = min(coder.number(context), 2)
        if sfb.mode == 2:
            beside = (above + unfold(1 + coder.number(680))) % 64
        sfb.angle = beside = beside if sfb.mode else above


def predictions(rows):
    """Each SFB with its prediction and activity. The caller sets its `value` and `residual`."""
    for row in rows:
        for n, sfb in enumerate(row):
            if not sfb.above:
                yield sfb, row[n - 1].value if n else 0, 5
                continue
            moves = [other.value - other.above.value for other in row[:n][::-1]] + [0, 0]
            expected = (8 * sfb.above.value + 4 * moves[0] + 2 * moves[1] + 4) // 8
            second = row[n - 2] if n > 1 else rows[sfb.row - 1][-1]
            missed = n and 2 * row[n - 1].residual + sfb.above.residual + second.residual
            yield sfb, expected, sum(missed > limit for limit in (0, 2, 4, 8)) if n else 5


def read_scalefactors(coder, rows, channels):
    for channel in range(channels):
        for sfb, expected, activity in predictions(rows):
            base, residual = sfb.step[0] // 2 if channel else 0, 0
            if sfb.inside[channel]:
                residual = coder.signed(320 + 6 * channel + activity)
            elif sfb.above:
                expected = sfb.above.value
            sfb.step[channel] = 2 * clip(base + expected + residual, -80, 80)
            sfb.value, sfb.residual = sfb.step[channel] // 2 - base, min(abs(residual), 8)


def read_noise_levels(coder, rows, levels):
    for channel, of_rows in enumerate(levels):
        was_silent = False
        for sfb, expected, activity in predictions(rows):
            used = np.count_nonzero(of_rows[sfb.row][sfb.low : sfb.high])
            sfb.sparse, number = 2 * used <= sfb.high - sfb.low, 0
            if sfb.sparse:
                above = sfb.above
                silent = was_silent + bool(above and above.sparse and above.noise[channel] is None)
                context = 8 if used else 14 + silent if silent else activity
                number = coder.number(480 + 20 * channel + context)
                was_silent = number == 0
            if used:
                expected = sfb.step[channel] - 5
            elif not number and sfb.above:
                expected = sfb.above.value
            residual = unfold(number - 1) if number else 0
            sfb.value, sfb.residual = clip(expected + residual, -159, 160), min(abs(residual), 8)
            sfb.noise[channel] = sfb.value if number else None


def gain(index):
    return F(2 ** (index / 4))


def log(value):
    return F(F(value).view(np.int32) - (127 << 23)) * F(2**-23)


def stretched(old, length):
    starts = [n * len(old) // length for n in range(length + 1)]
    runs = (old[start : max(stop, start + 1)] for start, stop in pairwise(starts))
    return np.array([sum(run, F(0)) / F(len(run)) for run in runs], F)


def context_of(network, k, sfb, channel, now, last, mean, old):
    def pairs(plane, *distances, centre=k):
        def at(n):
            return plane[n] if 0 <= n < len(plane) else F(0)

        return sum((at(centre - d) + at(centre + d) for d in distances), F(0))

    own, other, first = channel, 1 - channel, k - k % 4
    sums = [
        mean[own][k], pairs(mean[own], 1), pairs(mean[own], 2, 3, 4),
        pairs(now, 1), pairs(now, 2), pairs(now, 3, 5, 6),
        pairs(now, 8, 12, 16, centre=first), pairs(mean[own], 8, 12, 16, centre=first),
        last[own][k], pairs(last[own], 1),
        last[other][k], pairs(last[other], 1, 2), pairs(mean[other], 1, 2),
    ]  # fmt: skip
    inverse, eighth = gain(-sfb.step[channel]), F(0.125)
    level = log(sum(sums[:6], F(0)) * inverse * (1 / F((9, 15, 13, 19)[k % 4])) + eighth)
    size = log(len(now))
    features = [max(log(value * inverse + eighth) - level, F(-6)) for value in sums]
    features += [min(level, F(5)), size - 10, size - log(old or 8), log(k // 4 + 1) - size + 4]
    features += [F(sfb.step[channel] - sfb.above.step[channel]) / 4 if sfb.above else F(0)]
    hidden = sum((x * weights for x, weights in zip(features, network, strict=False)), network[18])
    output = sum(np.maximum(hidden, 0) * network[19], level + network[20, 0])
    return 160 * (k % 4 > 0) + int(clip(output * 4 + F(40.5), 0, 159))


def read_levels(coder, rows, channels, states):
    machine, levels = state_machine(states).tolist(), [[] for _ in range(channels)]
    last, mean, old = np.zeros((2, rows[0][-1].high), F), np.zeros((2, rows[0][-1].high), F), 0
    for row in rows:
        length = row[-1].high
        last, mean = (
            np.array([stretched(plane, length) for plane in kept]) for kept in (last, mean)
        )
        for channel in range(channels):
            sfb_at = [sfb for sfb in row if sfb.inside[channel] for _ in range(sfb.low, sfb.high)]
            found, now = np.zeros(length, np.int64), np.zeros(length, F)
            for phase in (0, 2, 1, 3):
                network, state, indices = coder.networks[channel, phase], 0, {}
                for k in range(phase, len(sfb_at), 4):
                    context = context_of(network, k, sfb_at[k], channel, now, last, mean, old)
                    if index := coder.number(context, state & 1):
                        found[k], indices[k] = (
                            index if states == 1 else 2 * index - state % 2,
                            index,
                        )
                    state = machine[state][index & 1]
                for k, index in indices.items():
                    now[k] = (
                        F(found[k]) * F(1 if states == 1 else 0.5) / gain(-sfb_at[k].step[channel])
                    )
                    found[k] *= coder.sign(index)
            share, tiny = F(0.25 if old else 1), F(2**-80)
            mean[channel] = mean[channel] * (1 - share) + tiny - tiny + now * share
            last[channel] = now
            levels[channel].append(found)
        old = length
    return levels


def noise_sign(number):
    def wrap(value):
        return (value + 2**31) % 2**32 - 2**31

    mixed = wrap(number * 0x9E3779B1)
    mixed = wrap((mixed ^ mixed >> 15) * 0x85EBCA6B)
    return -1 if wrap((mixed ^ mixed >> 13) * 0xC2B2AE35) < 0 else 1


def coefficients_of(rows, levels, unit, offsets, seeds):
    starts = [0, *accumulate(row[-1].high for row in rows)]
    planes = np.zeros((len(levels), starts[-1]))
    for sfb in (sfb for row in rows for sfb in row):
        places = range(starts[sfb.row] + sfb.low, starts[sfb.row] + sfb.high)
        for channel, plane in enumerate(planes):
            flat = np.concatenate([*levels[channel], [0]])
            for k in places:
                if size := abs(flat[k]):
                    size += offsets[2 * min(size, 3) - 2 + (flat[k + 1] != 0)] / 128
                    plane[k] = np.sign(flat[k]) * size * unit * gain(sfb.step[channel])
                elif sfb.noise[channel] is not None:
                    plane[k] = noise_sign(seeds[channel] + k) * unit * gain(sfb.noise[channel])
        if len(planes) == 2:
            cos, sin = math.cos(math.pi * sfb.angle / 64), math.sin(math.pi * sfb.angle / 64)
            planes[:, places] = [[cos, -sin], [sin, cos]] @ planes[:, places]
    return planes


def read_filters(fields):
    """The taps of temporal noise shaping, by block."""
    filters, block = {}, -1
    for _ in range(fields.uint("")):
        block += 1 + fields.uint("")
        reflections = [(int(digit, 16) - 8) / 9 for digit in fields.raw("", 4).hex()]
        taps = [math.prod(1 - k * k for k in reflections) ** -0.5]
        for k in reflections:
            taps = [a + k * b for a, b in zip([*taps, 0], [0, *taps[::-1]], strict=True)]
        filters[block] = taps
    return filters


def rise(overlap):
    x = (np.arange(overlap) + 0.5) / (overlap or 1)
    first, second = shipped_model().prototype
    return np.sin(np.pi / 2 * x - first * np.sin(2 * np.pi * x) - second * np.sin(4 * np.pi * x))


def basis(size, before, after):
    """A row for each frame from -before / 2 on, and a column for each coefficient."""
    window = np.r_[rise(before), np.ones(size - before // 2 - after // 2), rise(after)[::-1]]
    n, k = np.ogrid[-before // 2 : size + after // 2, :size]
    return window[:, None] * math.sqrt(2 / size) * np.cos(np.pi / size * (n + 0.5) * (k + 0.5))


def lossy_sound(header, chunks):
    channels, largest, runs = header.channels, header.bank, []
    signal = np.zeros((channels, header.frames + 3 * largest))
    parts = [(n, *part) for n, data in enumerate(chunks) for part in parts_of(header, data)]
    for number, lowest, own, data in parts:
        fields, origin, place = FieldReader(data), largest + number * header.chunk_frames, 0
        frames = header.place(number).frames
        for _ in range(fields.uint("")):
            start, (length, valued) = place + fields.uint(""), divmod(fields.uint(""), 2)
            place, value = start + length, fields.real("") if valued else 0
            runs += [
                (lowest + n // frames, origin + n % frames, value) for n in range(start, place)
            ]
        if not fields.remaining:
            continue
        before, after = (code and 16 << code for code in (fields.uint(""), fields.uint("")))
        unit, offsets = fields.real(""), [fields.sint("", -63, 63) for _ in range(6)]
        perceptual = header.coding == "perceptual"
        filters = read_filters(fields) if own.has_parts and perceptual and not own.is_speech else {}
        coder = Coder(data[fields.position :], own)
        sizes = read_sizes(coder, frames + -frames % largest, largest)
        overlaps = [before, *map(min, pairwise(sizes)), after]
        for first in range(lowest, lowest + own.channels, 2):
            rows, count = sfbs_of(sizes), min(lowest + own.channels - first, 2)
            read_max_sfb(coder, rows, count)
            if count == 2:
                read_angles(coder, rows, perceptual)
            if perceptual:
                read_scalefactors(coder, rows, count)
            levels = read_levels(coder, rows, count, header.states)
            if perceptual:
                read_noise_levels(coder, rows, levels)
            seeds = [(number * channels + first + n) * header.chunk_frames for n in range(count)]
            planes = coefficients_of(rows, levels, unit, offsets, seeds)
            for n, (start, stop) in enumerate(pairwise([0, *accumulate(sizes)])):
                if n in filters:
                    highs = planes[:, start + 6000 * sizes[n] // header.sample_rate : stop]
                    highs[:] = lfilter([1], filters[n], highs)
                part = planes[:, start:stop] @ basis(stop - start, *overlaps[n : n + 2]).T
                at = origin + start - overlaps[n] // 2
                signal[first : first + count, at : at + part.shape[1]] += part
    for channel, frame, value in runs:
        signal[channel, frame] = value
    signal = signal[:, largest:][:, : header.frames].T * 2.0**header.exponent
    if header.dtype.kind == "f":
        return signal.astype(header.dtype)
    scale, bits = 2 ** (header.depth - 1), 8 * header.dtype.itemsize
    whole = np.rint(signal * scale).clip(-scale, scale - 1) * 2 ** (bits - header.depth)
    return (whole + (header.dtype.kind == "u") * 2 ** (bits - 1)).astype(header.dtype)


def on_grid(values):
    return np.rint(values * 2.0**28) / 2.0**28


def turned(real, imaginary, half_turns):
    cos, sin = on_grid(np.cos(np.pi * half_turns)), on_grid(-np.sin(np.pi * half_turns))
    return real * cos - imaginary * sin, real * sin + imaginary * cos


def fft(real, imaginary):
    half = len(real) // 2
    if not half:
        return np.array([real, imaginary])
    low, high = np.array([real, imaginary]).reshape(2, 2, half).transpose(1, 0, 2)
    even, odd = fft(*(low + high)), fft(*turned(*(low - high), np.arange(half) / half))
    return np.stack([even, odd], axis=2).reshape(2, -1)


def rounded_dct(block):
    size, n = len(block), np.arange(len(block) // 2)
    real, imaginary = turned(
        *fft(*turned(block[::2], block[::-2], (4 * n + 1) / (4 * size))), n / size
    )
    return np.rint(np.stack([real, -imaginary[::-1]], axis=1).ravel() * math.sqrt(2 / size))


def integers_of(plane, sizes):
    plane, starts = plane.astype(float), [0, *accumulate(sizes)]
    for start, size in zip(starts[::2], sizes[::2], strict=False):
        twins = plane[start : start + 2 * size].reshape(2, size)
        a, b = -twins[1], twins[0].copy()
        b -= rounded_dct(a)
        a += rounded_dct(b)
        b -= rounded_dct(a)
        twins[:] = a, b
    for border, overlap in zip(starts[1:], map(min, pairwise(sizes)), strict=False):
        sin, cos = rise(overlap)[: overlap // 2][::-1], rise(overlap)[overlap // 2 :]
        later, earlier = plane[border:][: overlap // 2], plane[:border][::-1][: overlap // 2]
        later -= np.rint(on_grid(sin / (1 + cos)) * earlier)
        earlier += np.rint(on_grid(sin) * later)
        later -= np.rint(on_grid(sin / (1 + cos)) * earlier)
    return plane.astype(np.int64)


def read_low_bits(coder, integer, shift, zeros, dtype):
    width = shift
    if dtype.kind == "f":
        width = (
            np.finfo(dtype).nmant + 1 - abs(integer).bit_length() if integer else 8 * dtype.itemsize
        )
    width = clip(width - zeros, 0, 64)
    number = coder.number(320 + min(width, 4) + (width + zeros in (16, 32, 64)))
    length = (width + 1 - number) % 65 if number else 0
    rest = int(length > 0)
    for part in [32] * ((length - 1) // 32) + [(length - 1) % 32] if length else []:
        rest = rest << part | coder.bits(part)
    return rest << zeros


def lossless_chunk(header, data, frames):
    fields, dtype, channels = FieldReader(data), header.dtype, header.channels
    if fields.uint("") < 2:
        stored = np.frombuffer(data[1:], dtype.newbyteorder("<")).reshape(-1, channels)
        return np.broadcast_to(stored, (frames, channels))
    shift, zeros = fields.sint("", -1100, 1100), fields.uint("") - 1
    coder, planes = Coder(data[fields.position :], header), []
    twins = read_sizes(coder, (frames + -frames % (2 * header.bank)) // 2, header.bank)
    sizes = [size for size in twins for _ in range(2)]
    for first in range(0, channels, 2):
        rows, count = sfbs_of(sizes), min(channels - first, 2)
        if count == 2:
            read_angles(coder, rows, True)
        read_max_sfb(coder, rows, count)
        levels = read_levels(coder, rows, count, 1)
        for sfb in (sfb for row in rows for sfb in row if count == 2):
            one, two = (of_rows[sfb.row][sfb.low : sfb.high] for of_rows in levels)
            two += (((sfb.angle + 32) % 64 - 32) * one + 8) >> 4
        planes += [integers_of(np.concatenate(of_rows), sizes)[:frames] for of_rows in levels]
    planes, middle = np.array(planes), (dtype.kind == "u") << (8 * dtype.itemsize - 1)
    words = (planes * 2.0**shift + middle).astype(dtype).view(f"u{dtype.itemsize}")
    if zeros >= 0:
        low_bits = [read_low_bits(coder, n, shift, zeros, dtype) for n in planes.ravel().tolist()]
        words ^= np.array(low_bits, words.dtype).reshape(words.shape)
    return words.view(dtype).T


def lossless_sound(header, chunks):
    parts = [
        [lossless_chunk(own, part, header.place(n).frames) for _, own, part in parts_of(header, it)]
        for n, it in enumerate(chunks)
    ]
    return np.ascontiguousarray(np.block(parts), header.dtype)
