"""The model `best-2` and the correction in the bands, slowly, as in docs/format-image.md."""

import itertools
import math

import numpy as np
from slow_arithmetic import F, activation, running_sum
from slow_coder import clip, next_state

from subband._image.shipped import DATA
from subband._transform.polyphase import merge, split
from subband.design import Bank, load_bank

TINY, ROOT = 2.0**-600, math.sqrt(math.sqrt(2))


def soft_exp(value):
    eighth = abs(value) / 8
    power = eighth + math.sqrt(1 + eighth * eighth)
    for _ in range(3):
        power *= power
    return power if value >= 0 else 1 / power


def share(mass, rest):
    return max(mass, TINY) / (max(mass, TINY) + max(rest, TINY))


class Density:
    def __init__(self, outputs, scale, odd):
        self.outputs, self.odd = [clip(float(it), -40, 40) for it in outputs], odd
        quarter = (1, ROOT, ROOT * ROOT, ROOT * ROOT * ROOT)[scale % 4]
        self.unit = 0.5 + 2.0 ** ((scale - 40) // 4) * quarter
        self.weight, self.factor = soft_exp(self.outputs[8]), soft_exp(self.outputs[2 + odd])
        self.means = [it * self.unit for it in self.outputs[6:8]]

    def tail(self, sign, index):
        edge, mass = 2 * index + 1 - self.odd if index else 1 - self.odd / 2, 0
        for weight, mean, scale in zip(
            (self.weight, 1), self.means, self.outputs[4:6], strict=True
        ):
            mass += weight / (1 + soft_exp((edge - sign * mean) * (soft_exp(-scale) / self.unit)))
        return mass

    def chance(self, sign, index):
        own, beyond = self.tail(sign, 0), self.tail(sign, 1)
        chance, more = share(own, self.tail(-sign, 0)), beyond * self.factor
        if index == 1:
            return max(chance * share(own - beyond, more), TINY)
        cell = self.tail(sign, index - 1) - self.tail(sign, index)
        return max(chance * share(more, own - beyond) * share(cell, beyond - cell), TINY)


class Mixture:
    def __init__(self, coder, head):
        self.coder, self.head, self.slopes = coder, head.copy(), np.zeros_like(head)
        self.accrued = self.first = self.second = self.first_weight = self.second_weight = 0

    def decide(self, mass, rest):
        coder = self.coder
        split = (coder.width >> 20) * clip(int(share(mass, rest) * 2**20), 16, 2**20 - 16)
        is_set = coder.code < split
        coder.narrow(*((0, split) if is_set else (split, coder.width - split)))
        return is_set

    def nonzero(self, density):
        sign = -1 if self.decide(density.tail(-1, 0), density.tail(1, 0)) else 1
        low, high = 0, 2**30
        while high - low > 1:
            is_open = high == 2**30
            middle = max(2 * low, 1) if is_open and 2 * low < high else (low + high) // 2
            past = density.tail(sign, middle)
            above = past - (0 if is_open else density.tail(sign, high))
            if self.decide(above * (1 if low else density.factor), density.tail(sign, low) - past):
                low = middle
            else:
                high = middle
        return sign, high

    def run(self, hiddens, scales):
        """A pass's levels, each followed by the four numbers of its note."""
        state, rows = 0, []
        for hidden, scale in zip(F(hiddens), scales.tolist(), strict=True):
            terms, odd, slopes = self.head[1:] * hidden[:, None], state & 1, np.zeros(16, F)
            outputs = (running_sum(terms[::2]) + running_sum(terms[1::2])) / 256 + self.head[0]
            density = Density(outputs, scale, odd)
            odds = soft_exp(density.outputs[odd])
            sign, index = self.nonzero(density) if self.decide(odds, 1) else (0, 0)
            slopes[odd] = odds / (1 + odds) - (index > 0)
            for n in (2 + odd, 4, 5, 6, 7, 8) if index else ():
                nudged = Density(outputs + F(np.arange(16) == n) / 64, scale, odd)
                ratio = nudged.chance(sign, index) / density.chance(sign, index)
                slopes[n] = clip((1 - ratio) * 64, -8, 8)
            self.slopes += np.vstack([slopes, slopes / 256 * hidden[:, None]])
            level, state = sign * (2 * index - odd), next_state(state, index, 4096)
            mean = (density.weight * density.means[0] + density.means[1]) / (density.weight + 1)
            note = level, 1 + odd, 8 * density.outputs[odd], 32 * mean
            rows.append([level, *(int(clip(it, -127, 127)) for it in note)])
        self.accrued += len(rows)
        if self.accrued >= 1024:
            self.step()
        return np.reshape(rows, (-1, 5))

    def step(self):
        slopes = self.slopes.astype(float) / self.accrued
        self.first, self.first_weight = self.first / 2 + slopes, self.first_weight / 2 + 1
        self.second = self.second * (127 / 128) + slopes * slopes
        self.second_weight = self.second_weight * (127 / 128) + 1
        spread = np.sqrt(self.second / self.second_weight) + 2.0**-20
        self.head = F(self.head - self.first / self.first_weight / spread / 256)
        self.slopes, self.accrued = np.zeros_like(self.head), 0


def correction(estimate, notes, step):
    """`notes[c, i, j]` has the note of each block, as (row, column, 4)."""
    model, photo = np.load(DATA / "correction-best.npz"), load_bank("photo-8x48")
    norms = np.sqrt([[math.fsum(taps**2)] for taps in photo.synthesis])
    bank = Bank(np.rint(photo.analysis * norms * 4096), photo.synthesis / norms, verbatim=True)
    whole = np.rint(np.clip(estimate * F(1024 / step), -32768, 32768)).astype(float)
    bands = split(split(whole, bank, 2), bank, 1).swapaxes(2, 3) / 4096**2
    pairs = np.stack([96 * np.clip(notes[..., 0], -8, 8), np.rint(np.clip(bands, -4095, 4095))], -1)
    padded = np.pad(pairs.astype(int), [(0, 3 - len(pairs)), *[(1, 1)] * 4, (0, 0)])

    def moved(*move):
        return np.roll(padded, np.negative(move), range(5))[: len(pairs), 1:-1, 1:-1, 1:-1, 1:-1]

    own, others = moved(0, 0, 0, 0, 0), [moved(c, 0, 0, 0, 0) for c in (1, 2)]
    signs = np.where(np.where(own[..., :1], own[..., :1], own[..., 1:]) < 0, -1, 1)
    ring = [it for it in itertools.product((-1, 0, 1), repeat=2) if any(it)]
    signed = [own, *(moved(0, 0, 0, *it) for it in ring if not all(it)), *others]
    sized = [own, *(moved(0, 0, 0, *it) for it in ring), *(moved(0, *it, 0, 0) for it in ring)]
    inputs = [it * signs for it in signed] + [np.abs(it) for it in sized + others]
    inputs += [8 * notes[..., 2:3], 8 * notes[..., 3:] * signs, 256 * (notes[..., 1:2] == [1, 2])]
    sums = (
        np.concatenate(inputs, -1) @ model["first"]
        + model["biases"][: len(pairs), :, :, None, None]
    )
    for name in ("second", "last"):
        sums = activation(sums, 0) @ model[name] + model[f"{name}_bias"]
    outputs = activation(sums, -32767)
    changes = (outputs[..., 0] + (outputs[..., 1] * inputs[0][..., 1] >> 8)) * signs[..., 0]
    rows = merge(F(changes.swapaxes(2, 3)), bank, 3, estimate.shape[2])
    return merge(rows, bank, 1, estimate.shape[1]) * F(step / 1024)
