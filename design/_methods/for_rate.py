"""`objective="rate"`: a design descends on the bits that the coder would spend on the data itself.

the method's own result, and the catalogue → a short descent each → the best goes on
                                           → checked on data that the descent did not see
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree
from subband.design._banks.filtered import Filtered
from subband.design._io.load import catalogue, catalogue_bank
from subband.design._io.tree_names import graft
from subband.design._methods.charts import BankCost, Chart, chart_of
from subband.design._methods.options import DesignOptions
from subband.design._rate.patches import Data, Patches

_TRIAL_STEPS, _FINAL_STEPS = 20, 220
# The banks that a tree may take at its nodes, unless it is told which.
_NODE_BANKS = ("lp-8x32", "lp-4x16")
# A split must save this share of the bits.
_LEAST_SAVING = 0.001
# What a result is held against, where the catalogue has no bank of its size.
_NO_STOCK = "the design for gain"
# For the progress: about how many costs L-BFGS asks for in a step.
_CALLS_A_STEP = 1.2


def for_rate(method: str, own: Bank | Tree, data: Data, options: DesignOptions) -> Bank | Tree:
    """`own` is the method's design for coding gain. The result's structure tells what it saves."""
    root = as_tree(own).bank
    stock = _stock_like(root) or replace(root, name=_NO_STOCK)
    side = _patch_side(root, as_tree(own).depth, data)
    rng = options.rng()
    seen, unseen = (data.patches(Tree(stock), side, rng, held_out=it) for it in (False, True))
    best: Bank | Tree
    rival: Bank | Tree = stock
    if method == "tree":
        best = _best_tree(as_tree(own), seen, options)
        node = _stock_like(best.bank)
        rival = _with_bank(best, node) if node else replace(_with_bank(best, root), label=_NO_STOCK)
    elif filtered := Filtered.of(root):
        best, rival = _paying_bands(filtered, seen), filtered.base
    else:
        charts = [chart_of(method, start, options, data.medium) for start in (root, stock)]
        best = _descended([it for it in charts if it], _cost(seen), options)
    # As a share of the bits. λ is 2 for each nat.
    saving = (unseen.cost(rival) - unseen.cost(best)) / (2 * math.log(2) * data.rate)
    figures = {"objective": "rate", "stock": rival.name, "saving_percent": round(100 * saving, 2)}
    return replace(best, structure={**best.structure, **figures})


def _stock_like(like: Bank) -> Bank | None:
    """The catalogue's longest orthonormal bank of as many channels and no more taps."""
    banks = (catalogue_bank(name) for name in catalogue() if name.startswith(("lp-", "dct-")))
    fitting = (it for it in banks if it.channels == like.channels and it.length <= like.length)
    return max(fitting, key=lambda bank: bank.length, default=None)


def _patch_side(root: Bank, depth: int, data: Data) -> int:
    """Room for two filters, in whole periods of every split that a patch will go through."""
    levels = min(depth, int(math.log(data.coder.side, root.channels)))
    # The coder splits the lowest band again, into four.
    period = math.lcm(root.channels**levels, 4 * root.channels)
    period *= data.finer.decimation if data.finer else 1
    return -(-max(data.coder.side, 2 * root.length) // period) * period


def _cost(patches: Patches, place: Callable[[Bank], Bank | Tree] = lambda bank: bank) -> BankCost:
    def cost(bank: Bank) -> tuple[float, FloatArray, FloatArray]:
        coding = patches.coding(place(bank))
        return coding.cost, *coding.gradient(bank)

    return cost


def _descended(charts: list[Chart], cost: BankCost, options: DesignOptions) -> Bank:
    steps = options.iterations or _FINAL_STEPS
    calls, expected = itertools.count(1), _CALLS_A_STEP * (steps + _TRIAL_STEPS * len(charts))

    def counted(bank: Bank) -> tuple[float, FloatArray, FloatArray]:
        options.progress(min(next(calls) / expected, 1))
        return cost(bank)

    if len(charts) > 1:
        trials = [chart.descended(counted, min(_TRIAL_STEPS, steps)) for chart in charts]
        charts = [min(trials, key=lambda chart: chart.costs[-1])]
    return charts[0].descended(counted, steps).finished()


def _paying_bands(filtered: Filtered, patches: Patches) -> Bank:
    def cost(bands: list[int]) -> float:
        coding = patches.coding(filtered.only(bands).bank())
        return coding.cost + coding.reconstruction_error()

    plain = cost([])
    return filtered.only([k for k in range(len(filtered.pre)) if cost([k]) < plain]).bank()


def _best_tree(own: Tree, patches: Patches, options: DesignOptions) -> Tree:
    """One bank serves all nodes, so a stream carries one. It descends, unless it is the base."""
    banks = [own.bank]
    if not options.base and (stock := _stock_like(own.bank)):
        banks.append(stock)
    if not (options.base or options.channels or options.length):
        # Wavelets wrap round at a picture's edges, which costs more than periodic patches show.
        wavelets = banks if patches.coder.dimensions == 1 else []
        banks = [*wavelets, *map(catalogue_bank, _NODE_BANKS)]
    best = min((_grown(bank, patches, options.depth) for bank in banks), key=patches.cost)
    method = "mirror-image" if best.bank.channels == 2 else "linear-phase"
    sized = replace(options, length=best.bank.length)
    if not options.base and (chart := chart_of(method, best.bank, sized, "image")):
        cost = _cost(patches, partial(_with_bank, best))
        best = _with_bank(best, _descended([chart], cost, options))
    return Tree(best.bank, best.children, "tree", {"shape": best.name})


def _grown(bank: Bank, patches: Patches, depth: int | None) -> Tree:
    """Each band in turn is split if that pays, and then its own bands are tried."""
    tree = Tree(bank)
    least = patches.cost(tree)
    waiting: list[tuple[int, ...]] = [(k,) for k in range(bank.channels)]
    for path in waiting:
        decimation = bank.channels ** (len(path) + 1)
        if (
            len(path) >= (depth or len(path) + 1)
            or len(patches.stack) % decimation
            or decimation > len(patches.stack) // 4
        ):
            continue
        split = graft(tree, path, Tree(bank))
        if (cost := patches.cost(split)) < least * (1 - _LEAST_SAVING):
            tree, least = split, cost
            waiting += [(*path, k) for k in range(bank.channels)]
    return tree


def _with_bank(tree: Tree, bank: Bank) -> Tree:
    return Tree(bank, tuple(child and _with_bank(child, bank) for child in tree.children))
