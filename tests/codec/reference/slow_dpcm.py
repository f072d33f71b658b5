"""A slow decoder of DPCM that follows docs/format-raster.md."""

import itertools
from collections import Counter, defaultdict, namedtuple

import numpy as np
from slow_arithmetic import F, lane_sum, running_sum
from slow_coder import Coder, clip, counted_tables, scale_of
from slow_contexts import Contexts, axis_of, load_model

Scheme = namedtuple("Scheme", "model taps cell memory is_thorough")
SCHEMES = (
    Scheme("dpcm-fast", 15, 64, 1024, False),
    Scheme("dpcm-default", 31, 32, 2048, True),
    Scheme("dpcm-default", 47, 16, 4096, True),
)
MARGIN = 16


def dpcm(data, scheme, shape, peak, bound=0, skipped=None):
    decoder = Decoder(data, SCHEMES[scheme], shape, peak, bound)
    skipped = np.broadcast_to(False if skipped is None else skipped, shape)
    for z in range(shape[0]):
        decoder.predictor.begin_slice()
        for y in range(shape[1]):
            decoder.read_row(z, y, skipped[z, y])
    return decoder.known[..., MARGIN:-MARGIN]


def taps_of(count, slices, rows):
    """As (slices back, rows down, columns across)."""

    def distance(tap):
        back, down, across = tap
        if rows == 1:
            return abs(2 * across + 1) * (1 + 2 * back) + back
        return (down**2 + across**2) * (2 + back) + (3 * back - 2) * back

    downs = range(-5, 6) if rows > 1 else [0]
    taps = [
        (back, down, across)
        for back, down, across in itertools.product(range(min(slices, 32)), downs, range(-16, 16))
        if (down, across) != (0, -1) and (back or (down, across) < (0, 0))
    ]
    nearest = sorted(taps, key=distance)[:count]
    return sorted(nearest, key=lambda tap: 2 if tap[0] else 1 if tap[1] else 0)


class Predictor:
    """Weighted least squares. A row of inputs holds a sample's taps, and last the sample."""

    def __init__(self, scheme, is_local):
        self.scheme, self.is_local, self.size = scheme, is_local, scheme.taps + 1
        self.weights, self.overall = np.zeros(self.size, F), np.zeros((self.size, self.size), F)

    def begin_slice(self):
        self.overall *= 256 / self.scheme.memory
        self.local = defaultdict(lambda: np.zeros_like(self.overall))

    def learn(self, inputs, column):
        sums = np.full_like(self.overall, 2**-40)
        for row in inputs:
            sums += np.outer(row, row)
        self.overall = self.overall * (1 - self.scheme.cell / self.scheme.memory) + sums
        self.local[column] = self.local[column] * 0.875 + sums

    def solve(self, column):
        system, inverses = self.overall.copy(), []
        if self.is_local:
            beside = (self.local[column - 1] + self.local[column + 1]) * 0.5
            system = system * (192 / self.scheme.memory) + self.local[column] + beside
        system[np.diag_indices(self.size)] += system.diagonal() * 2**-20 + 2
        for n in range(self.size - 1):
            inverses.append(1 / system[n, n] if system[n, n] > 1 else F(0))
            system[n + 1 :] -= np.outer(system[n, n + 1 :], system[n] * inverses[n])
        self.weights = F([0] * (self.size - 1) + [-1])
        for n in reversed(range(self.size - 1)):
            products = (system[n] * self.weights).reshape(-1, 16)[n // 16 :]
            self.weights[n] = -lane_sum(running_sum(products)) * inverses[n]


class Decoder:
    """`known` has the samples, with a MARGIN on each side of a row."""

    def __init__(self, data, scheme, shape, peak, bound):
        slices, self.height, self.width = shape
        model, flags = load_model(scheme.model), data[0] if data else 0
        self.scheme, self.peak, self.step = scheme, peak, 2 * bound + 1
        self.gain = 1 / F(self.step)
        self.coder = Coder(data[1:], counted_tables(model["deadzone"]), 255)
        self.contexts = Contexts(model, *(axis_of([length]) for length in shape))
        self.known = np.zeros((slices, self.height, self.width + 2 * MARGIN), np.int64)
        self.taps = taps_of(scheme.taps, slices, self.height)
        is_local = scheme.is_thorough and self.height > 1 and self.width <= 1024 * scheme.cell
        self.predictor, self.has_learnt = Predictor(scheme, is_local), False
        self.has_repeats, self.colours = flags & 1, Counter()
        self.has_palette = (
            flags & 2 and scheme.is_thorough and slices == 3 and peak < 256 and not bound
        )

    def read_row(self, z, y, skipped):
        row, cell = self.known[z, y], self.scheme.cell
        before = self.known[z, y - 1] if y else self.known[z - 1, 0]
        row[:MARGIN] = before[MARGIN] if y or z else self.peak // 2
        may_learn = (
            self.scheme.is_thorough or self.height == 1 or (z + y) % 2 == 0 or (z == 0 and y < 8)
        )
        self.contexts.begin_row(z, y)
        self.activities, self.trusts = np.zeros((2, self.width), F)
        for column, start in enumerate(range(0, self.width, cell)):
            xs = np.arange(start, min(start + cell, self.width))
            if self.has_learnt:
                self.predictor.solve(column)
            self.has_learnt = self.read_cell(z, y, xs, skipped) and may_learn
            if self.has_learnt:
                self.predictor.learn(self.inputs(z, y, xs), column)
        row[-MARGIN:] = row[-MARGIN - 1]
        self.contexts.end_row(self.activities)

    def present_taps(self, z, y):
        """Each with its number, and the row that it reads."""
        for n, (back, down, across) in enumerate(self.taps):
            row = min(y + down, self.height - 1)
            if back <= z and row >= 0 and (row, across) != (y, -1):
                yield n, back, row, across

    def inputs(self, z, y, xs):
        inputs, at = np.zeros((len(xs), self.predictor.size), F), MARGIN + xs
        for n, back, row, across in (*self.present_taps(z, y), (-1, 0, y, 0)):
            inputs[:, n] = self.known[z - back, row, at + across] - self.known[z - back, y, at - 1]
        return inputs * self.trusts[xs, None]

    def ahead(self, z, y, xs):
        """What earlier rows predict, the weight of the rows above, and the taps in this row."""
        known, weights, at = self.known, self.predictor.weights, MARGIN + xs
        sums, weight_above, in_row = np.zeros(len(xs), F), F(0), []
        for n, back, row, across in self.present_taps(z, y):
            if not back and row == y:
                in_row.append((across, weights[n]))
                continue
            base = known[z - back, y, at - 1] if back else known[z, y - 1, at]
            sums += (known[z - back, row, at + across] - base).astype(F) * weights[n]
            weight_above += 0 if back else weights[n]
        return sums, weight_above, in_row

    def read_cell(self, z, y, xs, skipped):
        """Says whether any sample had an error."""
        (sums, weight_above, in_row), known = self.ahead(z, y, xs), self.known
        errors, own = [], known[z, y]
        for x, change in zip(xs.tolist(), sums, strict=True):
            left = int(own[MARGIN + x - 1])
            above = int(known[z, y - 1, MARGIN + x]) if y else left
            change += F(above - left) * weight_above
            for across, weight in in_row:
                change += F(own[MARGIN + x + across] - left) * weight
            change = min(change, F(self.peak - left)) if change > F(-left) else F(-left)
            errors.append(self.read_sample((z, y, x), left, above, change, skipped[x]))
        return any(errors)

    def read_sample(self, place, left, above, change, is_skipped):
        """Returns its error. `change` is the prediction, less `left`."""
        (z, y, x), gain = place, self.gain
        guess, fraction = left + int(np.rint(change)), (change - np.rint(change)) * gain
        self.activities[x] = activity = (abs(F(above - left)) + abs(change)) * gain
        expected, context = self.contexts.expect(x, (1, activity, fraction * fraction))
        if is_skipped:
            self.known[z, y, MARGIN + x] = (left + above) >> 1
            self.contexts.advance(x, self.contexts.slow)
            return 0
        earlier = tuple(self.known[:2, y, MARGIN + x].tolist())
        sample = self.repeat(place, guess, expected) if self.has_repeats else None
        if sample is None and self.has_palette and z == 2:
            sample = self.used_colour(earlier, F(left) + change, expected)
        if sample is None:
            if index := self.coder.number(context):
                sign_context = int(clip(fraction * 8 / (expected + 0.125), -15, 15))
                guess += index * self.step * self.coder.sign(index, sign_context)
            sample = clip(guess, 0, self.peak)
        if self.has_palette and z == 2:
            self.colours[earlier, sample] += 1
        self.known[z, y, MARGIN + x] = sample
        error = abs(F(sample - left) - change) * gain
        self.trusts[x] = gain / (expected + (error + 1) * 0.25)
        self.contexts.advance(x, error)
        return error

    def repeat(self, place, guess, expected):
        z, y, at = *place[:2], MARGIN + place[2]
        ww, w = self.known[z, y, at - 2 : at].tolist()
        upper = self.known[z, y - 1, at - 2 :] if y else self.known[z, y, at - 3 :]
        nww, nw, n, ne, nee = upper[:5].tolist()
        pattern = w == n, w == nw, n == nw, w == ww, n == ne, nw == nww, ne == nee
        if not any(pattern):
            return None
        candidates = sorted([w, n], key=lambda it: abs(it - guess))
        candidates.append(clip(w + n - nw, 0, self.peak))
        size = clip((scale_of(expected) - 36) // 8, 0, 3)
        for number, candidate in enumerate(candidates):
            if candidate not in candidates[:number]:
                ratio = F(abs(candidate - guess)) * self.gain / (expected + 0.25)
                distance = clip((scale_of(ratio) - 26) // 4, 0, 5)
                if self.coder.counted_bit(("repeat", number, pattern, distance, size), 1 << 28):
                    return candidate
        return None

    def used_colour(self, earlier, mean, expected):
        middle = int(mean)
        values = [*range(middle, middle - 16, -1), *range(middle + 1, middle + 16)]
        values = [value for value in values if self.colours[earlier, value]]
        values.sort(key=lambda value: abs(mean - value))
        misses = [abs(mean - value) for value in values] + [F(65536)]
        classes = [clip((scale_of(miss / (expected + 0.25)) - 31) // 3, 0, 7) for miss in misses]
        for rank, value in enumerate(values[:4]):
            uses = self.colours[earlier, value]
            if self.coder.counted_bit(
                ("used", rank, *classes[rank : rank + 2], uses > 1, uses > 7)
            ):
                return value
        return None
