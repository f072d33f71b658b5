"""A slow decoder of a JPEG's strips that follows docs/format-array.md."""

import itertools
import math
from importlib.resources import files

import numpy as np
from slow_arithmetic import F, dct, family, network, power, rough_log2, running_sum
from slow_coder import Coder, counted_tables, scale_of, unfold
from slow_dpcm import dpcm

from subband._stream.fields import FieldReader

# Each coefficient's vertical and horizontal frequency.
ZIGZAG = sorted(np.ndindex(8, 8), key=lambda at: (sum(at), at[0] if sum(at) % 2 else at[1]))
LOWER = [(-1, 0), (0, -1), (-1, -1), (-2, 0), (0, -2), (-1, 1), (1, -1), (-2, -1), (-1, -2),
         (-2, 1), (1, -2), (-3, 0), (0, -3), (-2, 2), (2, -2), (-2, -2), (-3, 1),
         (1, -3)]  # fmt: skip
SHARES = [8, 8, 3, 3, 3, 4, 4]
AT_EDGE = [724, 1081, 1223, 1377, 1448, 1356, 1061, 584]
PASSES = {(0, 0): (48, 0, 0), (1, 1): (36, 0, 4), (0, 1): (30, 6.5, 0), (1, 0): (26, 6, 2)}
SIDES = [(0, -1), (0, 1), (-1, 0), (1, 0)]
CORNERS = [(-1, -1), (-1, 1), (1, -1), (1, 1)]


def strip(chunk, components, mcu_rows, model_name, scheme):
    """Each component's levels, by row, column and coefficient in zigzag order."""
    model = dict(np.load(files("subband") / "_jpeg" / "data" / f"{model_name}.npz"))
    reader, found = FieldReader(chunk), []
    for component in components:
        levels = np.zeros((64, mcu_rows * component.factors[0], component.blocks[1]), F)
        least, peak = unfold(reader.uint("")), reader.uint("")
        levels[:1] = least + dpcm(reader.blob(""), scheme, levels[:1].shape, peak)
        found.append(levels)
    coder = Coder(reader.raw("", reader.remaining), counted_tables(model["counts"]), 255)
    for n, (levels, component) in enumerate(zip(found, components, strict=True)):
        guides = np.zeros_like(levels)
        if n:
            fill_guides(guides, found[n - 1], components[n - 1], component)
        Component(coder, model, component.steps, n > 0, levels, guides).read()
    return [np.moveaxis(levels, 0, 2).astype(np.int16) for levels in found]


def fill_guides(guides, levels, source, target):
    down, across = np.divide(source.factors, target.factors)
    if not {down, across} <= {1, 2, 4}:
        return
    down, across, sums = int(down), int(across), np.zeros(guides.shape, np.int64)
    vertical, horizontal, (rows, columns) = shrinking(down), shrinking(across), np.transpose(ZIGZAG)
    for (k, (u, v)), i, j in itertools.product(enumerate(ZIGZAG), range(down), range(across)):
        if u < 8 // down and v < 8 // across:
            values = levels[k, i::down, j::across].astype(np.int64) * min(source.steps[k], 255)
            sums += np.multiply.outer(vertical[i][rows, u] * horizontal[j][columns, v], values)
    guides[:] = sums / 4096


def shrinking(factor):
    """For each of `factor` blocks, in 64ths: from its low frequencies to those of all as one."""
    parts = np.split(dct(8), factor, axis=1)
    return [np.rint(it @ dct(8 // factor).T * 64 / math.sqrt(factor)).astype(int) for it in parts]


def at(plane, offset):
    """The plane at that offset from each block. It is zero outside the strip."""
    padded = np.zeros(np.add(plane.shape, 2), F)
    padded[1:-1, 1:-1] = plane
    return padded[1 + offset[0] :, 1 + offset[1] :][: plane.shape[0], : plane.shape[1]]


def octaves(magnitudes):
    return (rough_log2(magnitudes + F(1 / 16)) * 128 + 256).astype(int)


def signed(values):
    return (np.sign(values) * rough_log2(np.abs(values) + 1) * 256).astype(int)


def below(k):
    """The coefficient at each offset of LOWER, or None."""
    places = ((ZIGZAG[k][0] + du, ZIGZAG[k][1] + dv) for du, dv in LOWER)
    return [ZIGZAG.index(place) if place in ZIGZAG[1:k] else None for place in places]


def step_octaves(step):
    fraction, exponent = math.frexp(step)
    return int((exponent + 2 * fraction - 2) * 128)


class Component:
    """Fills `levels`, which come with their DC. A *plane* has a number for each block."""

    def __init__(self, coder, model, steps, is_later, levels, guides):
        self.coder, self.model, self.steps, self.is_later = coder, model, steps, int(is_later)
        self.levels, self.guides, self.zero = levels, guides, np.zeros_like(levels[0])
        self.edges = np.zeros((4, 8, *self.zero.shape), F)
        self.product, self.energy, self.activity = np.zeros((3, *self.zero.shape), F)
        self.nearby, self.features = {}, {None: [self.zero.astype(int)] * 2}

    def read(self):
        self.add_to_edges(0, ...)
        for k in range(1, 64):
            for number, (y, x) in enumerate(PASSES):
                self.read_pass(k, number, np.s_[y::2, x::2])
            sizes = np.abs(self.levels[k])
            near, diagonal = (sum(at(sizes, offset) for offset in it) for it in (SIDES, CORNERS))
            around = near * (3 / 16) + diagonal * (1 / 16)
            self.nearby[k] = sizes * 0.625 + around * 0.375
            self.features[k] = [octaves(sizes), octaves(around)]

    def sides(self, k):
        """For each side: the frequency along it, and what a level of 1 adds there."""
        u, v = ZIGZAG[k]
        gains = AT_EDGE[v], AT_EDGE[v] * (-1) ** v, AT_EDGE[u], AT_EDGE[u] * (-1) ** u
        return zip((u, u, v, v), (F(gain / 1024 * self.steps[k]) for gain in gains), strict=True)

    def add_to_edges(self, k, blocks):
        for side, (frequency, gain) in enumerate(self.sides(k)):
            self.edges[side, frequency][blocks] += self.levels[k][blocks] * gain

    def read_pass(self, k, number, blocks):
        step, sizes = self.steps[k], np.abs(self.levels[k])
        shares = {n: share for n, share in zip(below(k), SHARES, strict=False) if n}
        lower = self.zero.copy()
        for n, share in shares.items():
            lower += self.nearby[n] * F(share / sum(shares.values()) * self.steps[n] / step)
        across, down, diagonal = (
            sum(at(sizes, offset) for offset in it) for it in (SIDES[:2], SIDES[2:], CORNERS)
        )
        a, b, c = F(list(PASSES.values())[number]) / 64
        plain = lower * a + (across + down) * b + diagonal * c
        plain += self.activity * (F(1 / 64) / step) + (1 if k < 6 else 1 / 256)
        terms, inputs = self.describe(k, [plain, lower, across, down, diagonal])
        terms, inputs = (np.array([it[blocks].ravel() for it in of]) for of in (terms, inputs))

        outputs = network(self.model, inputs.T, self.bias(k, number))
        mean = np.clip(running_sum(outputs[:9].astype(F) * terms) / 1024, -32768, 32768)
        fraction = mean - np.rint(mean)
        expected = power(outputs[9]) + power(outputs[10]) * fraction * fraction
        sign_bias = np.rint(np.clip(power(outputs[11]) * fraction * 4, -15, 15))
        scales = scale_of(plain[blocks].ravel())
        is_refined = scales >= self.model["least_scale"]
        contexts = np.where(
            is_refined,
            160 * family(outputs[12]) + scale_of(expected),
            160 * (6 + 2 * self.is_later + (sum(ZIGZAG[k]) > 6)) + scales,
        )
        levels = self.coder.run(contexts, sign_bias * is_refined, 1) + np.rint(mean) * is_refined
        self.levels[k][blocks].flat = np.clip(levels, -32768, 32767)

        self.add_to_edges(k, blocks)
        own, guide = self.levels[k][blocks] * step, self.guides[k][blocks]
        self.product[blocks] += own * guide
        self.energy[blocks] += guide * guide
        self.activity[blocks] = self.activity[blocks] * 0.875 + np.abs(own)

    def describe(self, k, sums):
        """The planes of the mean's nine terms, and those of the network's inputs."""
        step, gain, steps = F(self.steps[k]), 1 / F(self.steps[k]), []
        for side, (frequency, weight) in enumerate(self.sides(k)):
            gap = at(self.edges[side ^ 1, frequency], SIDES[side]) - self.edges[side, frequency]
            steps.append(gap * at(self.zero + 1, SIDES[side]) * (1 / weight))
        beside, upright = (
            sum(at(self.levels[k], offset) for offset in it) for it in (SIDES[:2], SIDES[2:])
        )
        product, energy = (
            sum((at(plane, offset) for offset in SIDES), plane * 4)
            for plane in (self.product, self.energy)
        )
        guide = self.guides[k] * gain
        guided = guide * product / (energy + 256)
        guides = sum(np.abs(at(self.guides[k], offset)) for offset in SIDES)
        higher, wider = (
            self.levels[n] * (self.steps[n] / step) if n else self.zero for n in below(k)[3:5]
        )
        inputs = [
            *map(octaves, sums),
            octaves(self.activity * gain * 0.25),
            *map(signed, steps),
            octaves(np.abs(steps[0] + steps[1])),
            octaves(np.abs(steps[2] + steps[3])),
            *map(signed, (beside, upright, guided * 2)),
            octaves(np.abs(guide)),
            octaves(guides * gain * 0.25),
            signed(higher + wider),
        ]
        for n in below(k)[: self.model["reach"]]:
            inputs += self.features[n]
        return [*steps, beside, upright, guided, higher, wider], inputs

    def bias(self, k, number):
        own, biases = step_octaves(self.steps[k]), self.model["biases"].astype(int)
        ratios = [2 * (step_octaves(self.steps[n]) - own) if n else 0 for n in below(k)[:7]]
        features = np.array([own - 384, step_octaves(sum(self.steps) / 64) - 512, *ratios])
        chosen = biases[64 * self.is_later + k] + biases[128 + number]
        return 256 * chosen + features @ self.model["step_weights"]
