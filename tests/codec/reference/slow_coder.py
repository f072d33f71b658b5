"""The entropy decoder of docs/format.md, in plain Python."""

import functools
from collections import Counter

import numpy as np

EXTRA = (0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 2, 3)
START = (0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 28)
TRELLISES = {4: (5, 2), 8: (11, 4), 16: (19, 4), 32: (37, 8), 64: (67, 20)}
TRELLISES |= {256: (333, 242), 4096: (7879, 3074)}


def unfold(number):
    return -(number + 1) // 2 if number % 2 else number // 2


def clip(value, low, high):
    return min(max(value, low), high)


def scale_of(value):
    bits = np.asarray(value, np.float32).view(np.int32).astype(np.int64)
    return np.minimum(np.maximum(((bits + 3 * 2**19) >> 21) - 468, 0), 159)


def tables_of(survivals):
    edges = np.concatenate([survivals, np.zeros_like(survivals[..., :1])], axis=-1)
    return np.floor((1 - edges) * (2**30 - 15 * 4096)).astype(np.int64) + 4096 * np.arange(16)


@functools.cache
def plain_tables(families):
    survivals, r = np.ones((160, 15)), np.sqrt(np.sqrt(2))
    for scale, token in np.ndindex(160, 14):
        mean = 2.0 ** ((scale - 40) // 4) * (1, r, r * r, r * r * r)[scale % 4]
        q = 1 / (1 + (START[token + 1] << max(scale - 47, 0) // 4) * min(1 / (mean + 0.3), 2) / 7)
        for _ in range(3):
            q *= q
        survivals[scale, token + 1] = q * mean / (mean + 0.8)
    return np.tile(tables_of(survivals)[:, None], (families, 1, 2, 1))


def counted_tables(counts):
    weights = counts.astype(np.int64) * 2**30 + 24 * np.diff(plain_tables(len(counts)))
    tails = weights[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return tables_of(tails / tails[..., :1])


def next_state(state, index, states):
    feedback, forward = TRELLISES.get(states, (0, 0))
    return (state ^ (state & 1) * feedback ^ index % 2 * forward) >> 1


class Coder:
    def __init__(self, data, tables, seen):
        self.tables = tables.reshape(-1, 16).astype(np.int64)
        self.seen, self.probabilities = [seen] * len(self.tables), {}
        self.uses, self.counts = Counter(), {}
        self.restart(data)

    def restart(self, data):
        self.data, self.read, self.code, self.width = data, 0, 0, 1 << 62
        self.refill(62)

    def refill(self, bits):
        for place in range(self.read, self.read + bits):
            byte = self.data[place >> 3] if place >> 3 < len(self.data) else 0
            self.code = 2 * self.code + (byte >> (7 - place % 8) & 1)
        self.read += bits

    def narrow(self, start, width):
        self.code, self.width = self.code - start, width
        if width < 1 << 30:
            self.width <<= 32
            self.refill(32)

    def bits(self, count):
        value = 0
        while count:
            part = min(count, 18)
            value, count = value << part | self.among(1 << part), count - part
        return value

    def among(self, count):
        unit = self.width // count
        digit = min(self.code // unit, count - 1)
        self.narrow(unit * digit, unit)
        return digit

    def side(self, probability):
        split = (self.width >> 18) * probability
        is_set = self.code < split
        self.narrow(*((0, split) if is_set else (split, self.width - split)))
        return is_set

    def bit(self, name, rate, start=1 << 29):
        probability = self.probabilities.get(name, start)
        is_set = self.side(probability >> 12)
        self.probabilities[name] = probability + (
            ((2**30 - 2**17 if is_set else 2**17) - probability) >> rate
        )
        return is_set

    def counted_bit(self, name, start=1 << 29):
        self.uses[name] += 1
        return self.bit(name, (min(self.uses[name], 512) + 1).bit_length() - 1, start)

    def number(self, context, quantizer=0):
        row = 2 * int(context) + quantizer
        table, unit, lanes = self.tables[row], self.width >> 18, np.arange(16)
        token = int(np.sum(table[:15] >> 12 <= self.code // unit)) - 1
        start, stop = (table[token : token + 2] >> 12).tolist()
        self.narrow(unit * start, unit * (stop - start))
        certain = 4096 * lanes + (lanes > token) * (2**30 - 15 * 4096)
        table += (certain - table) >> ((self.seen[row] + 1).bit_length() - 1)
        self.seen[row] = min(self.seen[row] + 1, 1023)
        return self.magnitude(token, context)

    def magnitude(self, token, context):
        shift = max(int(context) % 160 - 47, 0) // 4
        if token < 14:
            return token and 1 + (START[token] << shift) + self.bits(EXTRA[token] + shift)
        count = shift + 4
        while count < 40 and self.bits(1):
            count += 1
        return 1 + (12 << shift) + (1 << count) + self.bits(count)

    def signed(self, context):
        return unfold(self.number(context))

    def sign(self, index, sign_context=0):
        a, b = abs(int(sign_context)), min(index, 3)
        x = (64 + a * (b + 1)) ** 8
        agrees = self.bit(("sign", a, b), 8, 2**30 * x // (x + 64**8))
        return 1 if agrees != (sign_context < 0) else -1

    def run(self, contexts, sign_contexts, states):
        state, found = 0, []
        for context in contexts:
            index = self.number(context, state & 1)
            found.append((index, index if states == 1 else max(2 * index - (state & 1), 0)))
            state = next_state(state, index, states)
        pairs = zip(found, sign_contexts, strict=True)
        return [
            index and size * self.sign(index, sign_context) for (index, size), sign_context in pairs
        ]

    def unary_run(self, contexts):
        batches = (contexts[start : start + 2048] for start in range(0, len(contexts), 2048))
        return [level for batch in batches for level in self.batch(batch.tolist())]

    def batch(self, contexts):
        for context in set(contexts) - set(self.counts):
            self.counts[context] = (2**30 - self.tables[2 * context, :15]) * 127 * 4096 >> 30
        tokens, sign, levels = [0] * len(contexts), 1, []
        for k in range(14):
            for n in [n for n, token in enumerate(tokens) if token == k]:
                reached, passed = np.float32(self.counts[contexts[n]][k : k + 2])
                tokens[n] += self.side(int((passed + 256) / (reached + 512) * 2**18))
        for context, token in zip(contexts, tokens, strict=True):
            self.counts[context][: token + 1] += 4096
            if magnitude := self.magnitude(token, context):
                sign *= 1 if self.bit("same sign", 8) else -1
            levels.append(sign * magnitude)
        for counts in self.counts.values():
            while counts[0] > 2**22:
                counts >>= 1
        return levels
