"""A slow decoder of exact tiles that follows docs/format-image.md."""

import itertools
from collections import Counter

import numpy as np
from slow_arithmetic import F, from_codes, lane_sum
from slow_coder import Coder, clip, plain_tables
from slow_dpcm import dpcm
from slow_planes import Tile
from slow_screen import screen

from subband._stream.fields import FieldReader
from subband.design import load_bank
from subband.design._banks.bank import as_tree

PHASES = [(1, 1), (0, 1), (1, 0)]
NEIGHBOURS = [(0, -1), (-1, 0), (-1, 1), (-1, -1), (0, -2), (-2, 0), (-1, 2), (-1, -2), (-2, 1),
              (-2, -1), (0, -3), (-3, 0), (-2, 2), (-2, -2), (-1, 3), (-1, -3)]  # fmt: skip


def lossless_tile(chunk, shape, channels, dtype):
    reader = FieldReader(chunk)
    least, peak, is_listed = (reader.uint("", high=2**64) for _ in range(3))
    gaps = [reader.uint("", high=2**64) for _ in range(peak * is_listed)]
    method = (stored, lifted, patterned, predicted, layered)[reader.uint("")]
    values = method(reader, (*shape, channels), peak)
    codes = (np.cumsum([0, *gaps], dtype="u8")[values] if is_listed else values) + np.uint64(least)
    if channels > 2:
        codes[..., :2] = codes[..., 1::-1].copy()
    return from_codes(codes, dtype)


def stored(reader, shape, peak):
    values, bits = np.zeros(np.prod(shape), "u8"), peak.bit_length()
    for n in range(bits // 8):
        values += np.frombuffer(reader.raw("", len(values)), "u1").astype("u8") << np.uint64(8 * n)
    for n in range(bits // 8 * 8, bits):
        plane = np.unpackbits(np.frombuffer(reader.raw("", -(-len(values) // 8)), "u1"))
        values += plane[: len(values)].astype("u8") << np.uint64(n)
    return values.reshape(shape)


def lifted(reader, shape, peak):
    dropped = max(peak.bit_length() - 20, 0)
    low, peak = stored(reader, shape, 2**dropped - 1), peak >> dropped
    weights, depth = FieldReader(reader.blob("")), clip(int(np.ceil(np.log2(max(shape[:2])))), 1, 6)
    tree = as_tree(load_bank(f"dct-2^{depth}"))
    tile = Tile([reader.raw("", reader.remaining)], tree, shape[:2], shape[2], "exact", "deadzone")
    places = {tuple(b.path for b in band.branches): n for n, band in enumerate(tile.bands)}
    picture = np.array([tile.levels[0, c] for c in range(shape[2])]) + peak // 2
    for level in reversed(range(depth)):
        height, width = (-(-side // 2**level) for side in shape[:2])
        work = picture.repeat(2, 1).repeat(2, 2)[:, :height, :width]
        work = np.pad(work, [(0, 0), (4, 4), (4, 4)], "edge")
        for c, phase in itertools.product(range(shape[2]), PHASES):
            band = tile.levels[places[tuple((0,) * level + (k,) for k in phase)], c]
            rebuild_phase(work, c, phase, band, weights, peak)
        picture = work[:, 4:-4, 4:-4]
    return np.moveaxis(picture, 0, 2).astype("u8") << np.uint64(dropped) | low


def rebuild_phase(work, c, phase, band, reader, peak):
    offsets = sorted(itertools.product(range(-4, 5), repeat=2), key=lambda at: np.dot(at, at))
    order = [(0, 0), *PHASES]

    def is_known(at):
        place = order.index(((phase[0] + at[0]) % 2, (phase[1] + at[1]) % 2))
        return (place, at) < (order.index(phase), (0, 0))

    own = list(filter(is_known, offsets))[:16]
    other = own[:4] + [at for at in offsets if at not in own[:4]][:12]
    groups = [(c, *np.transpose(own))] + [(c - n, *np.transpose(other)) for n in (1, 2) if n <= c]
    _, bottom, right = np.subtract(work.shape, 5)
    places = list(
        itertools.product(range(4 + phase[0], bottom + 1, 2), range(4 + phase[1], right + 1, 2))
    )
    weights = np.zeros((len(groups), 16), F)
    if len(places) >= 1024:
        weights.flat = [reader.sint("", -4096, 4096) / 128 for _ in range(weights.size)]
    for y, x in places:
        taps = np.array([work[k, y + dy, x + dx] for k, dy, dx in groups])
        means = ((taps[:, 0] + taps[:, 1]) + (taps[:, 2] + taps[:, 3])) / 4
        taps -= means[:, None]
        parts = list(map(lane_sum, taps * weights))
        guess = F(clip(sum(parts[1:], parts[0] + means[0]), 0, peak))
        work[c, y, x] = sample = F(
            clip(np.floor(guess + F(0.5)) + band[y // 2 - 2, x // 2 - 2], 0, peak)
        )
        for on_edge, outside in (
            (x == 4, np.s_[y, :4]),
            (x == right, np.s_[y, -4:]),
            (y == 4, np.s_[:4, x]),
            (y == bottom, np.s_[-4:, x]),
        ):
            if on_edge:
                work[c][outside] = sample
        weights += taps * ((sample - guess) / 128 / sum(map(lane_sum, taps * taps), F(64)))


def patterned(reader, shape, peak):
    coder = Coder(reader.raw("", reader.remaining), plain_tables(4), 3)
    pixels, memories = Counter(), {}
    for y, x in np.ndindex(shape[:2]):
        around = [pixels[y + dy, x + dx] for dy, dx in NEIGHBOURS]
        keys = [key_of(around[:length]) for length in (16, 8, 4, 2, 1)]
        slots = [memories.get((n, key >> 47), (0, None, 0)) for n, key in enumerate(keys)]
        guesses = {n: slot[::2] for n, slot in enumerate(slots) if slot[1] == keys[n] % 2**32}
        guesses |= {5 + n: (around[n], 0) for n in range(4)}
        failed = []
        for n, (pixel, hits) in guesses.items():
            if pixel not in failed:
                name = (
                    n,
                    hits,
                    min(len(failed), 2),
                    tuple(k for k in guesses if guesses[k][0] == pixel),
                )
                if coder.counted_bit(name):
                    break
                failed.append(pixel)
        else:
            pixel = from_differences(coder, around[:4], shape[2])
        pixels[y, x] = pixel
        for n, key in enumerate(keys):
            guess, hits = guesses.get(n, (None, 0))
            now = min(hits + 1, 3) if guess == pixel else 0
            memories[n, key >> 47] = guess if hits == 3 else pixel, key % 2**32, now
    values = [pixels[y, x] >> 16 * c & 0xFFFF for y, x, c in np.ndindex(shape)]
    return np.array(values, "u8").reshape(shape)


def key_of(pixels):
    key = 1
    for pixel in pixels:
        key = (key ^ pixel) * 0x9E3779B97F4A7C15 % 2**64
        key ^= key >> 29
    return key


def from_differences(coder, around, channels):
    pixel = passed = distance = 0
    for c in range(channels):
        left, above, right, corner = (other >> 16 * c & 0xFFFF for other in around)
        median = sorted([left, above, left + above - corner])[1]
        guess, scale = median + passed * (c < 3), 40
        spread = abs(left - corner) + abs(above - corner) + abs(right - above)
        spread = spread // 4 + 2 * distance if c else spread
        while spread:
            spread, scale = spread * 5 // 8, scale + 2
        sample = (guess + coder.signed(160 * c + scale)) % 2**16
        passed, distance = sample - median, abs(sample - guess) // (1 if c else 4)
        pixel |= sample << 16 * c
    return pixel


def predicted(reader, shape, peak, skipped=None):
    dropped = max(peak.bit_length() - 30, 0)
    low, scheme = stored(reader, shape, 2**dropped - 1), reader.uint("")
    data, volume = reader.raw("", reader.remaining), (shape[2], *shape[:2])
    top = dpcm(data, scheme, volume, peak >> dropped, skipped=skipped)
    return np.moveaxis(top, 0, 2).astype("u8") << np.uint64(dropped) | low


def layered(reader, shape, peak):
    has_clear = reader.uint("")
    values, is_clear = screen(reader.blob(""), shape[:2], shape[2], has_clear)
    if is_clear.any():
        box = tuple(slice(places.min(), places.max() + 1) for places in np.nonzero(is_clear))
        behind = predicted(reader, values[box].shape, peak, skipped=~is_clear[box])
        values[is_clear] = behind[is_clear[box]]
    return values.astype("u8")
