"""The transform along one axis of an array, to the last bit, as in docs/format-array.md.

It borrows the banks' filters and their boundaries. A function here takes *lines*: a float32 array
whose first axis is the one to transform.
"""

import math
from collections import namedtuple

import numpy as np
from slow_arithmetic import F, dct, running_sum

from subband._transform.boundary import boundary_of
from subband.design import Bank, load_bank
from subband.design._banks.bank import as_tree
from subband.design._banks.edges import EdgedBank

# From kind 4 on: the tree, and the bank that goes on splitting its lowest band.
STOCK = [("cdf", "cdf"), ("photo-8x48", "photo-4x24"), ("photo-4x24", "photo-4x24"),
         ("lp-8x16", "lp-4x8"), ("dct-2", "dct-2"), ("lp-16x32", "lp-4x16"),
         ("lp-8x32^^2", "lp-4x16"), ("lp-8x32^^3", "lp-4x16")]  # fmt: skip
NINE = [0.03782845550699535, -0.02384946501937986, -0.1106244044184226, 0.3774028556126536,
        0.8526986790094022]  # fmt: skip
SEVEN = [-0.06453888262893856, -0.04068941760955867, 0.4180922732222124, 0.7884856164056651]

# The lengths of its bands, and the function from lines of coefficients to lines of samples.
Transform = namedtuple("Transform", "bands synthesize")


def transform_of(kind, length, own_tree=None, vectors=None):
    if kind == 0:
        return unsplit(length)
    if kind < 3:
        return turned(dct(length) if kind == 1 else klt(vectors))
    if kind == 12:
        return split(length, own_tree, None)
    tree, later = map(stock_tree, STOCK[max(kind - 4, 0)])
    return split(length, own_tree if kind == 3 else tree, later.bank)


def stock_tree(name):
    if name != "cdf":
        return as_tree(load_bank(name))
    nine, seven = (np.array(half + half[-2::-1]) for half in (NINE, SEVEN))
    analysis = [[0, *nine], [0, *seven * (-1) ** np.arange(7), 0, 0]]
    synthesis = [[0, *seven, 0, 0], [0, *-nine * (-1) ** np.arange(9)]]
    return as_tree(Bank(analysis, synthesis, verbatim=True))


def klt(vectors):
    matrix = dct(vectors.shape[1])
    for k, vector in enumerate(vectors):
        normal = vector[k:].astype(float)
        normal[0] += math.copysign(math.sqrt(running_sum(normal * normal)), normal[0])
        normal /= math.sqrt(max(running_sum(normal * normal) / 2, 1))
        matrix[k:] -= np.outer(normal, running_sum(normal[:, None] * matrix[k:]))
    return matrix


def weighted_sum(weights, lines):
    """For each column of `weights`, its float32 products with `lines`, added in their order."""
    return sum(np.multiply.outer(F(row), line) for row, line in zip(weights, lines, strict=True))


def unsplit(length):
    return Transform([length], lambda lines: lines)


def turned(matrix):
    return Transform([1] * len(matrix), lambda lines: weighted_sum(matrix, lines))


def split(length, tree, later):
    """Only the lowest band has a `later` bank."""
    if later and length < 12:
        return turned(dct(length))
    if tree and (length < 2 * tree.bank.channels or length % tree.bank.channels > 512):
        tree = None
    if not (bank := tree.bank if tree else later):
        return unsplit(length)
    blocks, rest = divmod(length, bank.channels)
    longer = [n * bank.channels // rest for n in range(rest)]
    children = [
        split(blocks + (k in longer), tree and tree.children[k], None if k else later)
        for k in range(bank.channels)
    ]
    gains = [F(max(math.sqrt(math.fsum(taps * taps)), 1e-9)) for taps in bank.synthesis]
    level = math.fsum(bank.analysis[0]) * float(gains[0])

    def synthesize(lines):
        parts = np.split(lines, np.cumsum([sum(child.bands) for child in children[:-1]]))
        bands = [child.synthesize(part) for child, part in zip(children, parts, strict=True)]
        scaled = [band[:blocks] * (1 / gain) for band, gain in zip(bands, gains, strict=True)]
        samples = merge(bank, np.array(scaled))
        if not rest:
            return samples
        tail = np.array([bands[k][-1] for k in longer])
        tail[0] *= F(math.sqrt(rest) / (level if 0.5 < abs(level) < 1000 else 1))
        return np.concatenate([samples, weighted_sum(dct(rest), tail)])

    return Transform([n for child in children for n in child.bands], synthesize)


def merge(bank, bands):
    """With the boundary filters of docs/format.md, if the bank has them."""
    if not isinstance(bank, EdgedBank) or bands.shape[1] < bank.outer_blocks:
        return merge_inner(bank, bands)
    inner, ends = (
        bands.copy(),
        [(e, s) for e, s in zip(bank.edges, (1, -1), strict=True) if e.blocks],
    )
    for edge, step in ends:
        inner[:, ::step][:, : edge.blocks] = 0
    samples = merge_inner(bank, inner)
    for edge, step in ends:
        added = weighted_sum(edge.synthesis, np.concatenate(bands[:, ::step][:, : edge.blocks]))
        samples[::step][: len(added)] += added
    return samples


def merge_inner(bank, bands):
    """One bank's synthesis, in the order of docs/format.md. `bands` has lines for each channel."""
    boundary, (m, blocks) = boundary_of(bank), bands.shape[:2]
    before, after = 0, -bank.length % m
    if boundary.kind == "half":
        before = after = (after + after % 2 * m) // 2
    filters, lead = np.pad(bank.synthesis, [(0, 0), (before, after)]), boundary.lead + before
    delays, count = filters.shape[1] // m, blocks + lead // m + 1
    places, signs = boundary.coefficients(np.arange(1 - delays, count), blocks)
    extended = [(bands[k, places[k]].T * F(signs[k])).T for k in range(m)]
    # By delay and channel: what each block of samples reads, and the weight for each phase.
    c = np.array([[band[d : d + count] for band in extended] for d in range(delays)])
    w = filters.reshape(m, delays, m).swapaxes(0, 1)[::-1]
    if boundary.kind == "half":
        terms = list(np.ndindex((delays + 1) // 2, m))
        a = np.array([c[d, k] for d, k in terms])
        b = np.array([c[-1 - d, k] * F(boundary.signs[k]) for d, k in terms])
        u = np.array([w[d, k] / (4 if 2 * d + 1 == delays else 2) for d, k in terms])
        phases = weighted_sum(u + u[:, ::-1], a + b) + weighted_sum(u - u[:, ::-1], a - b)
    elif m == 2:
        a, b, u, v = c[:, 0], c[:, 1], w[:, 0] / 2, w[:, 1] / 2
        phases = weighted_sum(u + v, a + b) + weighted_sum(u - v, a - b)
    else:
        phases = weighted_sum(np.concatenate(w), np.concatenate(c))
    return np.concatenate(phases.swapaxes(0, 1))[lead : lead + blocks * m]
