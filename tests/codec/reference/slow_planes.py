"""A slow decoder of a tile's planes that follows docs/format-image.md."""

import itertools

import numpy as np
from slow_arithmetic import F, activation, lane_sum, rough_log2
from slow_coder import Coder, clip, counted_tables, scale_of
from slow_mixture import Mixture

from subband._image.shipped import DATA
from subband._transform.layout import layout

OFFSETS = [(0, -1), (-1, 0), (-1, -1), (-1, 1), (1, -1), (0, -2), (-2, 0), (-1, -2), (-2, -1),
           (-2, 1), (1, -2), (0, -3), (-3, 0), (-2, -2), (-1, -3), (-3, -1), (0, -4),
           (-4, 0)]  # fmt: skip
SHARES = [12, 12, 5, 4, 4, 4, 4, 2, 2, 1, 1, 1, 1, 2, 0, 0, 0, 0, 10, 2, 40, 32]
MASSES = [F((1 + e % 2 / 2) * 2.0 ** (e // 2 - 14)) for e in range(88)]
STATES = {"best": 64, "light": 64, "light-2": 256, "best-2": 4096}  # of TCQ, where not 16
PASSES = {(0, 0): (64, 0, 0), (1, 1): (48, 0, 4), (0, 1): (38, 6.5, 0), (1, 0): (32, 6.5, 0.75)}


def moved(plane, dy, dx, mode="constant"):
    padded = np.pad(plane, [(2, 2)] * 2 + [(0, 0)] * (plane.ndim - 2), mode)
    return padded[2 + dy :, 2 + dx :][: plane.shape[0], : plane.shape[1]]


def near(plane):
    return (moved(plane, 0, -1) + moved(plane, 0, 1)) + (moved(plane, -1, 0) + moved(plane, 1, 0))


def diagonal(plane):
    return (moved(plane, -1, -1) + moved(plane, -1, 1)) + (moved(plane, 1, -1) + moved(plane, 1, 1))


def feature(values):
    octaves = rough_log2(np.abs(values) + F(1))
    return (np.sign(values) * 16 * np.floor(np.minimum(12 * octaves, 127))).astype(np.int64)


def octave(band):
    return max(k for k in range(64) if all(b.slot * 2**k < b.decimation for b in band.branches))


def in_order(tree):
    def rank(band):
        down, across = (branch.frequency for branch in band.branches)
        return -octave(band), down + across, down

    return sorted(layout(tree, 2), key=rank)


def references(bands, place, component):
    own = bands[place].branches
    y, x = (8 * branch.slot + 4 for branch in own)
    points = [(y + 8 * dy, x + 8 * dx) for dy, dx in OFFSETS] + [(y // n, x // n) for n in (2, 4)]

    def holds(band, point):
        sides = zip(band.branches, own, point, strict=True)
        return all(b.slot == (at * b.decimation - 1) // (8 * a.decimation) for b, a, at in sides)

    found = [
        next(((n, component) for n in range(place) if holds(bands[n], p)), None) for p in points
    ]
    member = component % 8
    first, last = (place, component - member), (place, component - 1)
    return [*found, first if member else None, last if member > 1 else None]


def kind_of(model, tree, band):
    (*above, i), (*_, j) = (branch.path for branch in band.branches)
    if model == "exact":
        return 4 * min(len(above), 2) + 2 * i + j
    for depth, (name, first) in enumerate(
        (("photo-8x48", 0), ("photo-4x24", 64), ("photo-4x24", 80))
    ):
        if tree.bank.name != name or any(tree.children[1:]):
            break
        if depth == len(above):
            return first + tree.bank.channels * i + j
        tree = tree.children[0]
    return 96


class Tile:
    """`levels[place, component]` are the planes of a tile, and `notes` those of a mixture."""

    def __init__(self, chunks, tree, shape, components, model, counts):
        self.model = dict(np.load(DATA / f"contexts-{model.removeprefix('retired-')}.npz"))
        self.tree, self.bands = tree, in_order(tree)
        self.name, self.states = model, 1 if counts != "trellis" else STATES.get(model, 16)
        self.coder, layer = Coder(chunks[0], counted_tables(self.model[counts]), 127), 0
        self.levels, self.means, self.references = {}, {None: 0}, {}
        self.mixture = Mixture(self.coder, self.model["head"]) if "head" in self.model else None
        self.notes = {}
        for place, band in enumerate(self.bands):
            if (wanted := max(len(chunks) - 1 - octave(band), 0)) != layer:
                self.coder.restart(chunks[layer := wanted])
            for key in itertools.product([place], range(components)):
                self.references[key] = references(self.bands, *key)
                self.levels[key] = plane = np.zeros(band.shape(shape), F)
                self.notes[key] = np.zeros((*plane.shape, 4), int)
                self.read_plane(key, plane)
                self.means[key] = F(np.abs(plane).sum(dtype=float) / plane.size)

    def read_plane(self, key, plane):
        later, (height, width) = key[1] % 8 > 0, plane.shape
        present = {n: other for n, other in enumerate(self.references[key]) if self.means[other]}
        if self.name == "fast-2":
            present = {n: other for n, other in present.items() if n < 7 or n in (18, 20, 21)}
        codes = [
            np.searchsorted(MASSES[:-1], self.means[present[n]]) for n in (0, 1) if n in present
        ]
        if not self.coder.bit(("flag", 2 * len(codes) + later), 4):
            return
        guess = sum(codes) // len(codes) - 1 if codes else 28
        code = clip(guess + self.coder.signed(48 + len(codes)), 0, 87)
        mean, shares = MASSES[code], F(1.25 + sum(SHARES[n] for n in present))
        seen, total = {}, np.zeros_like(plane)
        for n, other in present.items():
            sides = zip(plane.shape, self.levels[other].shape, strict=True)
            seen[n] = self.levels[other][
                np.ix_(*((2 * np.arange(a) + 1) * b // (2 * a) for a, b in sides))
            ]
            total += np.abs(seen[n]) * (
                SHARES[n] / shares * (mean / (self.means[other] + mean / 16))
            )
        prior = total * F(29 / 32) + near(total) * F(5 / 256) + diagonal(total) * F(2 / 256)
        prior += F(1.25) / shares * mean
        significant = np.ones((-(-height // 4) + 1, -(-width // 16) + 1), int)
        for y, x in np.ndindex(len(significant) - 1, significant.shape[1] - 1):
            scale = scale_of(lane_sum(sum(prior[4 * y : 4 * y + 4, 16 * x : 16 * x + 16])))
            context = 16 * (significant[y - 1, x] + significant[y, x - 1]) + clip(
                (scale - 24) // 3, 0, 15
            )
            significant[y, x] = self.coder.number(context) > 0
        y, x = np.indices(plane.shape)
        for number, (phase, mix) in enumerate(PASSES.items()):
            a, b, c = F(mix) / 64
            expected = prior * a + (near(np.abs(plane)) * b + diagonal(np.abs(plane)) * c)
            scales = scale_of(expected / (2 if self.states > 1 else 1))
            contexts = 160 * (1 + 2 * clip((code - 15) // 4, 0, 3) + (number > 0)) + scales
            sign_contexts = np.zeros_like(contexts)
            chosen = (y % 2 == phase[0]) & (x % 2 == phase[1]) & (significant[y // 4, x // 16] > 0)
            if "taps" in self.model:
                pairs = {
                    n: (np.abs(feature(v)), feature(v)) for n, v in (seen | {26: plane}).items()
                }
                for n, sizes, guide in zip(
                    (22, 24), (total, prior), (20, 21) if later else (0, 1), strict=True
                ):
                    pairs[n] = (
                        feature(4 * sizes),
                        feature(8 * self.guess(key, guide, seen.get(guide))),
                    )
                pairs[23] = 32 * np.minimum(scales - 40, 63), np.full(plane.shape, 32 * (code - 28))
                sums = self.network(
                    pairs, 2 * kind_of(self.name, self.tree, self.bands[key[0]]) + later, number
                )
                if self.mixture:
                    rows = self.mixture.run(activation(sums, 0)[chosen], scales[chosen])
                    plane[chosen], self.notes[key][chosen] = rows[:, 0], rows[:, 1:]
                    continue
                u, v, w = np.moveaxis(activation(sums, -32767), 2, 0)[:3]
                learnt = 160 * (9 + np.clip((v >> 7) + 3, 0, 5)) + np.clip(
                    scales + (u + 32 >> 6), 0, 159
                )
                served = scales >= self.model["busy"]
                contexts, sign_contexts = (
                    np.where(served, learnt, contexts),
                    served * np.clip(w + 32 >> 6, -15, 15),
                )
            if (self.name, self.states) == ("fast-2", 1):
                plane[chosen] = self.coder.unary_run(contexts[chosen])
            else:
                plane[chosen] = self.coder.run(contexts[chosen], sign_contexts[chosen], self.states)

    def guess(self, key, guide, levels):
        product, energy = np.zeros((2, *self.levels[key].shape), F)
        if levels is None:
            return product
        for n in range(11) if guide > 1 else (1 - guide, 6 - guide):
            first = self.references[key][n]
            second = first and self.references[first][guide]
            if (
                self.means[second]
                and self.levels[first].shape == self.levels[second].shape == levels.shape
            ):
                product += self.levels[first] * self.levels[second]
                energy += self.levels[second] ** 2
        if guide > 1:
            product, energy = product + near(product) / 2, energy + near(energy) / 2
        return product / (energy + 8) * levels

    def network(self, pairs, kind, number):
        model = self.model
        weights = model["first"].astype(F) * model["gains"][kind, ..., None].astype(F)
        weights, sums = (
            np.clip(weights, -32767, 32767).astype(np.int64),
            model["biases"][[kind, number - 4]].sum(0),
        )
        for tap, (plane, dy, dx, passes) in zip(weights, model["taps"], strict=True):
            if plane in pairs and passes >> number & 1:
                sums = sums + moved(np.stack(pairs[plane], axis=2), dy, dx) @ tap
        for name in (name for name in ("second", "third", "last") if name in model):
            sums = activation(sums, 0) @ model[name] + model[f"{name}_bias"]
        return sums
