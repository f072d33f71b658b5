"""A slow decoder of the quick DPCM that follows docs/format-raster.md."""

import itertools

import numpy as np
import slow_dpcm
from slow_arithmetic import F
from slow_coder import clip, unfold

from subband._stream.fields import FieldReader

MARGIN = slow_dpcm.MARGIN


def dpcm(data, scheme, shape, peak, bound=0, skipped=None):
    """The quick one if the first byte says so, and else that of the scheme."""
    if data[:1] != b"\x04":
        return slow_dpcm.dpcm(data, scheme, shape, peak, bound, skipped)
    decoder = Decoder(data, shape, peak, bound)
    skipped = np.broadcast_to(False if skipped is None else skipped, shape)
    for z in range(shape[0]):
        decoder.predictor.begin_slice()
        decoder.cells = 0
        for y in range(shape[1]):
            decoder.read_row(z, y, skipped[z, y])
    return decoder.known[..., MARGIN:-MARGIN]


class Ans:
    def __init__(self, data):
        reader = FieldReader(data)
        first, count, tokens = (reader.uint("") for _ in range(3))
        weights = slow_dpcm.dpcm(reader.blob(""), 0, (1, count, tokens), 1023)[0].tolist()
        self.ends = {first + n: self.slot_ends(row) for n, row in enumerate(weights) if any(row)}
        self.further = int.from_bytes(reader.blob(""), "little")
        rest = reader.raw("", reader.remaining)
        self.words = itertools.chain(np.frombuffer(rest, "<u2").tolist(), itertools.repeat(0))
        self.state = next(self.words) << 16 | next(self.words)

    @staticmethod
    def slot_ends(weights):
        used = list(itertools.accumulate(weight > 0 for weight in weights))
        squares = list(itertools.accumulate(weight**2 for weight in weights))
        pairs = zip(used, squares, strict=True)
        return [0, *(u + (4096 - used[-1]) * s // squares[-1] for u, s in pairs)]

    def number(self, context):
        """Its token's start, and itself."""
        ends, (whole, slot) = self.ends[context], divmod(self.state, 4096)
        token = next(n for n, end in enumerate(ends[1:]) if slot < end)
        state = (ends[token + 1] - ends[token]) * whole + slot - ends[token]
        self.state = state << 16 | next(self.words) if state < 2**16 else state
        bits = max(token // 4 - 1, 0)
        start = token if token < 4 else (4 + token % 4) << bits
        self.further, rest = divmod(self.further, 2**bits)
        return start, start + rest


def smoothed(row):
    edged = np.pad(row, 1, "edge")
    return (edged[:-2] + edged[2:]) * 0.25 + row * 0.5


def whole(weight):
    return int(weight * 2**20) if abs(weight) < 127 else 0


class Decoder(slow_dpcm.Decoder):
    """It borrows the taps, the margins and the least squares of scheme 0."""

    def __init__(self, data, shape, peak, bound):
        super().__init__(b"", slow_dpcm.SCHEMES[0], shape, peak, bound)
        self.ans, self.means = Ans(data[1:]), np.zeros(shape[1:], F)
        self.last = self.quick = self.slow = F(2**-6)

    def read_row(self, z, y, skipped):
        row = self.known[z, y]
        before = self.known[z, y - 1] if y else self.known[z - 1, 0]
        row[:MARGIN] = before[MARGIN] if y or z else self.peak // 2
        above = smoothed(self.means[y - 1])
        guesses = above * 0.625 + (self.means[y] if z else above) * 0.375
        self.sizes, self.trusts = np.zeros((2, self.width), F)
        for start in range(0, self.width, 64):
            xs = np.arange(start, min(start + 64, self.width))
            indices = [self.read_index(x, guesses[x] if y else None, skipped[x]) for x in xs]
            self.restore(z, y, xs, indices)
            if self.cells < 4 or self.cells % 11 == 0:
                errors = (self.slow + self.sizes[xs] + 1) * 0.25 * F(self.step)
                self.trusts[xs] = np.where(skipped[xs], 0, 1 / errors)
                self.predictor.learn(self.inputs(z, y, xs), 0)
                self.predictor.solve(0)
            self.cells += 1
        row[-MARGIN:] = row[-MARGIN - 1]
        near = smoothed(self.sizes)
        self.means[y] = guesses + (near - guesses) * 0.25 if y else near

    def read_index(self, x, guess, is_skipped):
        if is_skipped:
            self.sizes[x] = self.slow
            return None
        guess = self.slow if guess is None else guess
        expected = guess * (43 / 64) + self.quick * (15 / 64) + self.last * (6 / 64)
        self.quick = self.quick * 0.75 + self.last * 0.25
        self.slow = self.slow * (31 / 32) + self.last * (1 / 32)
        start, index = self.ans.number((int(expected.view(np.int32)) >> 22) - 240)
        self.sizes[x] = self.last = F(start + 2**-6)
        return index

    def restore(self, z, y, xs, indices):
        sums, weight_above, in_row = self.ahead(z, y, xs)
        own = self.known[z, y]
        for x, ahead, index in zip((MARGIN + xs).tolist(), sums, indices, strict=True):
            left = int(own[x - 1])
            above = int(self.known[z, y - 1, x]) if y else left
            if index is None:
                own[x] = (left + above) >> 1
                continue
            total = int(clip(ahead, -(2**30), 2**30) * 2**20) + (left << 20) + 2**19
            total += (above - left) * whole(weight_above)
            total += sum((int(own[x + across]) - left) * whole(it) for across, it in in_row)
            steps = -unfold(index) if total >> 19 & 1 else unfold(index)
            own[x] = clip(clip(total >> 20, 0, self.peak) + steps * self.step, 0, self.peak)
