"""Choosing each axis's transform, by the bits that its coefficients are estimated to take.

One axis is decided at a time, with the others transformed as they stand. The estimate of a
coefficient c is log2(1 + (c / noise)²) / 2, where `noise` is about twice the RMS error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from subband._array.efforts import Tools
from subband._array.transform.axis import STOCK, Axis, along_each
from subband._kernels.types import Floats
from subband._transform.bank_choice import with_edges
from subband._transform.matrix import MAX_LENGTH, dct_matrix, mirror_normal
from subband.design._banks.bank import Tree
from subband.design._banks.pyramid import ARRAY_DECIMATION, pyramid

_PROBED_SAMPLES = 1 << 16
_LEAST_PROBED_LINES = 128
_SHORT = 16
# Packets pay only on a long axis.
_LEAST_LENGTHS = {"lp-16x32": 256, "lp-8x32^^2": 1024, "lp-8x32^^3": 8192}
_QUICK_KINDS = ("none", "dct", "cdf-9/7", "photo-8x48")
# A saving of one bit in the estimate is worth about this many real ones.
_REAL_BITS = 1.5
_LARGEST_ENTRY = 2.0**20
# The numbers of a KLT's functions that are tried.
_SENT_COUNTS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)


def coded_tree(tree: Tree, length: int, *, as_given: bool) -> Tree:
    """What codes a block of that longest axis, where the caller names `tree`."""
    deeper = tree if as_given else pyramid(tree, length, ARRAY_DECIMATION)
    return with_edges(replace(deeper, label=tree.name))


def first_axes(shape: tuple[int, ...], tools: Tools | None) -> list[Axis]:
    """The caller's tree takes the longest axis, and every other that is not short."""
    axes = [Axis("dct" if length < 3 * _SHORT else "cdf-9/7", length) for length in shape]
    if not (tools and (tree := tools.tree)):
        return axes
    least = 0 if tools.as_given else min(max(2 * _SHORT + 1, 2 * tree.bank.channels), max(shape))
    return [Axis("given", it.length, tree=tree) if it.length >= least else it for it in axes]


def choose_axes(
    volume: Floats, noise: float, tools: Tools | None, rounds: int
) -> tuple[list[Axis], Floats]:
    """The transforms, and the coefficients. With no `rounds`, there is one among fewer kinds."""
    axes = first_axes(volume.shape, tools)
    coefficients = along_each(volume, [Axis("none", axes[0].length), *axes[1:]])
    for turn in range(max(rounds, 1) * len(axes)):
        axis = axes[turn % len(axes)]
        lines = np.ascontiguousarray(coefficients).reshape(axis.length, -1)
        if turn and (axis.tree or axis.length == 1):
            coefficients = lines.T
            continue
        lines = axis.synthesize(lines) if turn else lines
        if not axis.tree and axis.length > 1:
            axis = axes[turn % len(axes)] = _best_axis(lines, noise, rounds > 0)
        coefficients = axis.analyze(lines).T
    return axes, np.ascontiguousarray(coefficients).reshape(volume.shape)


def estimated_bits(coefficients: Floats, noise: float, weights: Floats) -> float:
    """Each line counts `weights` times."""
    bits = np.square(coefficients * np.float32(1 / noise))
    bits += 1
    return float(np.log2(bits, out=bits).sum(axis=0) @ weights) / 2


def _best_axis(lines: Floats, noise: float, is_thorough: bool) -> Axis:
    length, energies = len(lines), np.einsum("ij,ij->j", lines, lines) / np.float32(noise**2)
    probes, weights = _probes(lines, energies)
    kinds = ["none", *["dct"] * (length <= MAX_LENGTH)]
    kinds += [kind for kind in STOCK if length >= _LEAST_LENGTHS.get(kind, _SHORT)]
    rivals = (Axis(kind, length) for kind in kinds if is_thorough or kind in _QUICK_KINDS)
    costs = {axis: estimated_bits(axis.analyze(probes), noise, weights) for axis in rivals}
    if length <= min(MAX_LENGTH, lines.shape[1]):
        best = min(costs.values())
        costs |= dict(_klts(lines, energies, noise, probes, weights, best))
    return min(costs, key=costs.__getitem__)


def _probes(lines: Floats, energies: Floats) -> tuple[Floats, Floats]:
    """Some lines, the likelier the more bits they take, and how many each stands for."""
    count = max(_PROBED_SAMPLES // len(lines), _LEAST_PROBED_LINES if len(lines) <= 1024 else 4)
    if count >= len(energies):
        return lines, np.ones(len(energies), np.float32)
    shares = np.log1p(energies / len(lines), dtype=np.float64) + 1e-9
    totals = np.cumsum(shares)
    marks = (np.arange(count) + np.random.default_rng(0).random(count)) * (totals[-1] / count)
    chosen, times = np.unique(np.searchsorted(totals[:-1], marks), return_counts=True)
    return lines.take(chosen, 1), np.asarray(
        times * totals[-1] / count / shares[chosen], np.float32
    )


def _klts(
    lines: Floats, energies: Floats, noise: float, probes: Floats, weights: Floats, to_beat: float
) -> Iterator[tuple[Axis, float]]:
    """KLTs with more and more of their functions sent, and their costs, while those fall.

    A function's rounding leaks its energy into the others. Its precision is where that costs as
    many bits as a finer one would.
    """
    length, dct = len(lines), dct_matrix(len(lines))
    # Bits grow with the logarithm of a line's energy, so a few strong lines should not decide.
    even = lines * (1 / np.float32(noise) / np.sqrt(energies + 4 * length))
    functions = np.linalg.eigh(dct @ (even @ even.T) @ dct.T).eigenvectors
    functions, turned = functions[:, ::-1].copy(), dct.astype(np.float32) @ probes
    vectors, side_bits, least = np.zeros((length - 1, length), np.int32), 0.0, math.inf
    floors = np.square(turned[length // 2 :] / np.float32(noise)).mean(axis=0) + 1
    leak_weights = weights / floors
    for first in range(length - 1):
        function = functions[first:, first]
        leaks = np.square(function.astype(np.float32) @ turned[first:] / np.float32(noise))
        leak = leaks @ leak_weights
        scale = min(max(math.sqrt(leak / 6), 4 * math.sqrt(len(function))), _LARGEST_ENTRY)
        vectors[first, first:] = vector = np.rint(function * scale).astype(np.int32)
        side_bits += float(np.log2(1 + 4.0 * np.abs(vector)).sum())
        normal = mirror_normal(vector)
        for rest in (functions[first:], turned[first:]):
            rest -= np.outer(normal.astype(rest.dtype), normal.astype(rest.dtype) @ rest)
        sent = first + 1
        if sent == length - 1 or sent in _SENT_COUNTS:
            cost = estimated_bits(turned, noise, weights) + side_bits / _REAL_BITS
            yield Axis("klt", length, vectors[:sent]), cost
            is_hopeless = sent >= 8 and cost - to_beat > 8 * (least - cost)
            if cost > least or sent >= _SENT_COUNTS[-1] or is_hopeless:
                return
            least = cost
