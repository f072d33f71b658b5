"""A slow decoder of screen content that follows docs/format-screen.md."""

import bisect
import itertools
import math
import operator
from collections import Counter, defaultdict
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
from slow_arithmetic import F, lane_sum, rough_log2, running_sum
from slow_coder import Coder, clip

CLEAR, CERTAIN, NO_MATCH = 3 << 23, 1 << 20, 1 << 20
TOP, SIDE = 5, 16
FLAT, FIRST_GUESS, LATER_GUESS, NEW = range(4)
GUESS, PALETTE, FIRST_BIT, LATER_BIT = range(4)

# The window of a template: rows up, and columns across.
UP, ACROSS = np.mgrid[:5, -8:8].reshape(2, -1)
IS_KNOWN = (UP > 0) | (ACROSS < 0)
NEARNESS = IS_KNOWN * np.maximum(24 // (UP**2 + ACROSS**2 + 1), 1)
FACTORS = np.array([pow(0x9E3779B1, n + 1, 2**32) for n in range(80)])
# Each memory's factors, which are 0 outside its template, and the bits that it looks at.
TEMPLATES = np.array(
    [
        FACTORS * IS_KNOWN * (-left <= ACROSS) * (up >= UP) * (right >= ACROSS)
        for left, up, right in [(8, 4, 7), (4, 3, 4), (2, 2, 2), (1, 1, 1), (1, 1, 0), (3, 3, 3)]
    ]
)
MASKS = np.array([[-1]] * 5 + [[0x1C00000]])

_UNLIKELY = [
    math.floor(CERTAIN / (1 + odds))
    for odds in itertools.accumulate([1.015747708586686] * 768, operator.mul)
]
LOGISTIC = [*_UNLIKELY[::-1], CERTAIN // 2, *(CERTAIN - it for it in _UNLIKELY)]


def screen(data, shape, channels, has_clear):
    """The samples by row, column and channel, and which pixels are clear."""
    pixels = Decoder(data, shape, channels, has_clear).read()
    return np.stack([sample(pixels, c) for c in range(channels)], axis=2), pixels == CLEAR


def sample(pixel, channel):
    return pixel >> 16 - 8 * channel & 255


def hashed(key, bits):
    return key * 0x2545F491 % 2**32 >> 32 - bits


def half_octaves(count):
    return min(((count + 1) ** 2).bit_length() - 1, 24)


def unlikeness(gaps):
    return np.minimum(np.abs(gaps), 1) + np.minimum(np.abs(gaps) >> 18, 15)


def gap_features(gaps):
    sizes = np.minimum(rough_log2(np.abs(gaps) + 1) * 3 + 0.5, 27).astype(int)
    return (32 + np.where(gaps < 0, -sizes, sizes)).tolist()


def as_bits(flags):
    """The first is the highest."""
    return sum(flag << n for n, flag in enumerate(reversed(flags)))


def branch(colour, pixel, shift):
    return 0 if colour >> shift + 1 != pixel >> shift + 1 else 1 + (colour >> shift & 1)


def predictions(w, n, ne, nw, ww, nn, nne, match, match_w, match_n, rival):
    return F(
        [
            *(w, n, ne, nw, ww, nn, match, rival),
            *(w + n - nw, 2 * w - ww, 2 * n - nn, n + ne - nne, w + ne - n),
            match + (w + n - match_w - match_n) / 2,
            w + n - nw + (match + ne - ww - nn) / 2,
            (w + n) / 2,
        ]
    )


class Mixer:
    def __init__(self, data):
        self.coder = Coder(data, np.zeros(0), 0)
        model = np.load(files("subband") / "_image" / "data" / "mixer-screen.npz")
        self.rows, self.heads = (model[name].astype(F) / 256 for name in ("rows", "heads"))

    def bit(self, probability):
        split = (self.coder.width >> 20) * probability
        is_set = self.coder.code < split
        self.coder.narrow(*((0, split) if is_set else (split, self.coder.width - split)))
        return is_set

    def decide(self, kind, head, features):
        chosen, weights = (kind, np.arange(32), np.array(features)), self.heads[kind, head]
        hidden = np.maximum(running_sum(self.rows[chosen]), 0)
        products = hidden * weights
        logit = lane_sum(products[:16] + products[16:])
        probability = LOGISTIC[int(clip(logit * 64 + 768.5, 0, 1536))]
        is_set = self.bit(probability)
        if abs(miss := is_set * CERTAIN - probability) >= 512:
            error = F(miss / CERTAIN)
            self.rows[chosen] += np.where(hidden > 0, weights * (error / 128), 0)
            weights += hidden * (error / 512)
        return is_set


@dataclass
class Slot:
    """A colour whose count is 0 is absent."""

    key: int
    place: int = 0
    first: int = 0
    firsts: int = 0
    second: int = 0
    seconds: int = 0

    def remember(self, place, pixel):
        self.place = place
        if not self.firsts or pixel == self.first:
            self.first, self.firsts = pixel, self.firsts + 1
        else:
            self.second, self.seconds = pixel, self.seconds + 1 if pixel == self.second else 1
            if self.seconds >= self.firsts:
                self.first, self.second = self.second, self.first
                self.firsts, self.seconds = self.seconds, self.firsts
        if self.firsts > 15:
            self.firsts, self.seconds = 15, max(self.seconds - 1, 0)


class Decoder:
    """`canvas` is one run of pixels, margins and all. A *displacement* leads back along it.

    `last` is the displacement of the pixel before, and `broken` the column at which a run
    last broke. The present pixel has `refused`, `slots`, `matches`, `distances` and `near`.
    """

    def __init__(self, data, shape, channels, has_clear):
        self.mixer, self.shape, self.has_clear = Mixer(data), shape, has_clear
        self.stride = shape[1] + 2 * SIDE
        self.canvas = np.zeros((shape[0] + 2 * TOP) * self.stride, int)
        self.window = ACROSS - UP * self.stride
        self.slot_bits, self.memories = clip(len(self.canvas).bit_length() - 3, 12, 17), {}
        self.displacements = defaultdict(lambda: self.stride)
        self.outcomes, self.busy_rows = defaultdict(lambda: FLAT), defaultdict(lambda: -4096)
        self.runs, self.uses, self.opaque = defaultdict(lambda: (0, 0)), Counter(), 0
        self.new_colours = NewColours(self.mixer, channels, self.uses)

    def read(self):
        rows = self.canvas.reshape(-1, self.stride)
        for y in range(TOP, TOP + self.shape[0]):
            rows[y, :SIDE] = rows[y - 1, SIDE]
            self.last, self.broken = self.displacements[SIDE], -4096
            for x in range(SIDE, SIDE + self.shape[1]):
                self.at, self.refused = y * self.stride + x, []
                if not self.run_goes_on(y, x):
                    self.read_pixel(y, x)
            rows[y, -SIDE:] = rows[y, -SIDE - 1]
        return rows[TOP:-TOP, SIDE:-SIDE]

    def back(self, displacement):
        return self.canvas.item(self.at - displacement)

    def run_goes_on(self, y, x):
        up, left = self.stride, self.back(1)
        around = 2, up + 1, up, up - 1, up - 2, 2 * up, self.last, self.displacements[x]
        if any(self.back(it) != left for it in around):
            return False
        context = (
            half_octaves(x - self.broken) // 2,
            half_octaves(y - self.busy_rows[x]) // 2,
            self.outcomes[x - 1] == self.outcomes[x + 1] == FLAT,
        )
        pixels, breaks = self.runs[context]
        holds = self.mixer.bit(CERTAIN - 1 - (4 * breaks + 1) * (CERTAIN - 2) // (4 * pixels + 32))
        pixels, breaks = pixels + 1, breaks + (not holds)
        self.runs[context] = (pixels // 2, breaks // 2) if breaks > 31 else (pixels, breaks)
        if holds:
            self.canvas[self.at], self.outcomes[x] = left, FLAT
        else:
            self.refused, self.broken = [left], x
        return holds

    def read_pixel(self, y, x):
        self.find_matches(x)
        pixel = self.guessed(y, x)
        self.outcomes[x] = NEW if pixel is None else LATER_GUESS if self.refused else FIRST_GUESS
        if pixel is None:
            lanes = [self.lanes(channel) for channel in range(3)]
            pixel = self.new_colours.read(x, lanes, self.near, self.refused, self.distances[0])
        self.canvas[self.at], self.busy_rows[x] = pixel, y
        self.opaque = self.opaque if pixel == CLEAR else pixel
        self.last = self.displacements[x] = min(
            self.matches, key=lambda it: self.matches[it] + 24 * unlikeness(pixel - self.back(it))
        )
        for slot in self.slots:
            slot.remember(self.at, pixel)
        self.uses[hashed(pixel, 16)] += 1

    def find_matches(self, x):
        window, self.slots = self.canvas[self.at + self.window], []
        seen = window & MASKS
        keys = ((seen + (seen >> 13)) * TEMPLATES).sum(axis=1) % 2**32
        for memory, key in enumerate(keys.tolist()):
            name = memory, hashed(key, self.slot_bits)
            if name not in self.memories or self.memories[name].key != key:
                self.memories[name] = Slot(key)
            self.slots.append(self.memories[name])
        tried = [self.last, *(self.displacements[x + n] for n in (0, 1, 3))]
        tried += [self.at - slot.place for slot in self.slots if slot.firsts]
        others = self.canvas[self.at + self.window - np.array(tried)[:, None]]
        distances = (unlikeness(window - others) @ NEARNESS).tolist()
        self.matches = dict(sorted(zip(tried, distances, strict=True), key=lambda it: it[1]))
        best, up = next(iter(self.matches)), self.stride
        rival = next((it for it in self.matches if self.back(it) != self.back(best)), best)
        self.distances = self.matches[best], NO_MATCH if rival == best else self.matches[rival]
        displacements = {
            "w": 1, "n": up, "ne": up - 1, "nw": up + 1, "ww": 2, "nn": 2 * up, "nne": 2 * up - 1,
            "match": best, "match_w": best + 1, "match_n": best + up, "rival": rival,
        }  # fmt: skip
        self.near = {name: self.back(it) for name, it in displacements.items()}

    def lanes(self, channel):
        shown = {name: self.opaque if it == CLEAR else it for name, it in self.near.items()}
        return predictions(**{name: sample(it, channel) for name, it in shown.items()})

    def guesses(self):
        near, slots = self.near, self.slots
        firsts = [slot.first if slot.firsts else None for slot in slots]
        second = slots[2].second if slots[2].seconds else None
        offers = [*self.refused, near["match"], *firsts[1:4], near["rival"], near["w"], second]
        offers += [near["n"], firsts[4], near["ne"]]
        distinct = [colour for colour in dict.fromkeys(offers) if colour is not None][:6]
        if self.has_clear and CLEAR not in distinct:
            distinct.append(CLEAR)
        return distinct[len(self.refused) :]

    def guessed(self, y, x):
        guesses, was_flat, lanes = self.guesses(), len(self.refused), self.lanes(0)
        for n, guess in enumerate(guesses):
            features = [
                *gap_features(lanes - sample(guess, 0)),
                *self.describe(guess),
                16 * self.outcomes[x - 1] + 4 * self.outcomes[x] + self.outcomes[x + 1],
                8 * (len(guesses) - n) + 2 * min(len(self.refused), 3) + was_flat,
                half_octaves(y - self.busy_rows[x]),
                half_octaves(x - self.broken),
            ]
            if self.mixer.decide(GUESS, len(self.refused), features):
                return guess
            self.refused.append(guess)
        return None

    def describe(self, guess):
        """Features 16 to 27."""
        near, (distance, rival_distance) = self.near, self.distances

        def standing(colour):
            return 0 if colour == guess else 2 if colour in self.refused else 1

        def of_slot(slot):
            state = 3 * bisect.bisect([2, 3, 6, 15], slot.firsts)
            state += bisect.bisect([1, 3], slot.seconds)
            is_second = slot.seconds and slot.second == guess
            return slot.firsts and 1 + 4 * state + (3 if is_second else standing(slot.first))

        def of_match(distance, name):
            return 3 * min(half_octaves(distance), 20) + standing(near[name])

        pairs = ("w", "n"), ("w", "nw"), ("n", "nw"), ("n", "ne"), ("w", "ww"), ("n", "nn")
        return [
            *map(of_slot, self.slots),
            of_match(distance, "match"),
            of_match(rival_distance, "rival"),
            as_bits([near[name] == guess for name in ("w", "n", "ne", "nw", "ww", "nn")]),
            as_bits([near[one] == near[other] for one, other in pairs]),
            32 if guess == CLEAR else half_octaves(self.uses[hashed(guess, 16)] >> 2),
            of_match(rival_distance - distance, "match"),
        ]


class NewColours:
    """Reads the colours that were not guessed. `errors` are by column and channel."""

    def __init__(self, mixer, channels, uses):
        self.mixer, self.channels, self.uses = mixer, channels, uses
        self.palette, self.tallies = defaultdict(list), defaultdict(lambda: [0, 0])
        self.errors, self.weights = Counter(), np.zeros((3, 3, 16), F)

    def read(self, x, lanes, near, refused, distance):
        self.lanes, self.near, self.refused, self.distance = lanes, near, refused, distance
        pixel = self.with_sample(x, 0, 0)
        if self.channels > 1 and (listed := self.from_palette(sample(pixel, 0))) is not None:
            pixel = listed
        else:
            for channel in range(1, self.channels):
                pixel = self.with_sample(x, channel, pixel)
        row = self.palette[sample(pixel, 0)]
        row[:] = [pixel, *(colour for colour in row if colour != pixel)][:4]
        return pixel

    def decide(self, kind, head, gaps, keys, later_features):
        tallies = [self.tallies[hashed(key, 18)] for key in keys]
        classes = [[bisect.bisect([1, 2, 3, 5, 9, 24, 96], n) for n in it] for it in tallies]
        counted = [clear + 8 * ones for clear, ones in classes]
        is_set = self.mixer.decide(kind, head, gap_features(gaps) + counted + later_features)
        for tally in tallies:
            tally[is_set] += 1
            if tally[is_set] == 255:
                tally[:] = tally[0] // 2, tally[1] // 2
        return is_set

    def misses(self, channel, pixel):
        return self.lanes[channel] - sample(pixel, channel)

    def use_class(self, colour):
        return half_octaves(self.uses[hashed(colour, 16)])

    def from_palette(self, first):
        row, tried = self.palette[first], 0
        for way, colour in enumerate(row):
            if colour in self.refused:
                continue
            misses = [self.misses(channel, colour) for channel in range(3)]
            gaps = np.abs(misses[1] - misses[0]) + np.abs(misses[2] - misses[0])
            keys = [
                colour + 953 * other + (n + 1) * 2**28
                for n, other in enumerate((0, self.near["w"], -1 - self.near["n"]))
            ]
            chroma = colour % 2**16 - 257 * first
            keys += [8 * it + n + 2**30 for n, it in enumerate((way, tried, chroma), 3)]
            features = [
                self.use_class(colour),
                half_octaves(int(np.abs(misses[0]).sum())),
                8 * min(len(self.refused), 7) + way,
            ]
            for other in range(way + 1, way + 4):
                uses = 1 + self.use_class(row[other % 4]) if other % 4 < len(row) else 0
                features.append(uses + 32 * (other < 4))
            if self.decide(PALETTE, tried, gaps, keys, features + [0] * 4):
                return colour
            self.refused.append(colour)
            tried += 1
        return None

    def with_sample(self, x, channel, pixel):
        lanes, weights, errors = (
            self.lanes[channel],
            self.weights[channel, : channel + 1],
            self.errors,
        )
        inputs = np.array([*(self.misses(c, pixel) for c in range(channel)), lanes - lanes[15]])
        lanes = lanes - (inputs[0] if channel else 0)
        lanes[15] = guess = F(clip(lanes[15] + lane_sum(running_sum(inputs * weights)), 0, 255))
        spread = int(lane_sum(np.abs(lanes - guess)))
        nearby = 2 * (errors[x - 1, channel] + errors[x, channel])
        nearby += errors[x + 1, channel] + errors[x - 2, channel]
        before = errors[x, channel - 1] if channel else errors[x - 1, 0]
        w, n, match = (sample(self.near[name], channel) for name in ("w", "n", "match"))
        earlier = pixel >> 24 - 8 * channel
        contexts = [0, w, n, w // 16 * 16 + n // 16]
        contexts += [earlier % 256, earlier] if channel else [match, 256 * w + n]
        for level in reversed(range(8)):
            shift, so_far = 16 - 8 * channel + level, sample(pixel, channel)
            node = 4 * (so_far + 2**level) + channel
            keys = [8 * (1024 * context + node) + number for number, context in enumerate(contexts)]
            gaps = (lanes - (so_far + 2**level - 0.5)) * (8 / 2**level)
            features = [
                half_octaves(4 * nearby >> level),
                half_octaves(2 * spread >> level) + 32 * (channel == 2),
                half_octaves(16 * before >> level),
                half_octaves(self.distance),
                8 * sum({branch(colour, pixel, shift) for colour in self.refused}) + level,
                8 * min(len(self.refused), 7) + level,
                (so_far >> level + 1) % 8 + 8 * level,
                branch(self.near["match"], pixel, shift) + 4 * level,
                int(guess) // 16,
                0,
            ]
            kind = LATER_BIT if channel else FIRST_BIT
            pixel |= self.decide(kind, level, gaps, keys, features) << shift
        error, energy = sample(pixel, channel) - guess, lane_sum(sum(inputs * inputs, F(16)))
        weights += inputs * (error / 32 / energy)
        errors[x, channel] = int(abs(error) * 2)
        return pixel
