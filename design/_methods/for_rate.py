"""`objective="rate"`: a design descends on the bits that the coder would spend on the data itself.

the method's own result, and the catalogue → a short descent each → the best goes on
                                           → checked on data that the descent did not see
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree, with_banks
from subband.design._banks.filtered import Filtered
from subband.design._banks.pyramid import from_chain, lowest_chain, pyramid
from subband.design._io.load import catalogue, catalogue_bank, stock_bank
from subband.design._io.tree_names import graft
from subband.design._methods.charts import BankCost, Chart, chart_of, pair_charts
from subband.design._methods.options import DesignOptions
from subband.design._rate.patches import Data, Patches
from subband.design._theory.spectrum import Spectrum

_TRIAL_STEPS, _FINAL_STEPS = 20, 220
# The banks that a tree may take at its nodes, unless it is told which.
_NODE_BANKS = "lp-8x32", "lp-4x16"
_BIORTHOGONAL_NODE_BANKS = "photo-4x24", "photo-8x48"
# A split must save this share of the bits.
_LEAST_SAVING = 0.001
# What a result is held against, where the catalogue has no bank of its size.
_NO_STOCK = "the design for gain"
# What a biorthogonal pair is held against: CDF 9/7.
_STOCK_PAIR = "pywt:bior4.4"
# Signals differ so much that a saving needs this many. With fewer held out, the design is made
# again without others, only to be measured on them (cross-validation).
_ENOUGH = 6
# Of the signals that were held out, the real coder takes this many.
_MOST_MEASURED = 16
# And of the others this many, to choose a picture's tree.
_MOST_CONFIRMING = 6
# A patch is at most this many times as long as usual, to hold all levels of the coder's tree.
_LONGEST_PATCH = 2
# For the progress: about how many costs L-BFGS asks for in a step.
_CALLS_A_STEP = 1.2


def for_rate(
    method: str, own: Bank | Tree, source: Spectrum, data: Data, options: DesignOptions
) -> Bank | Tree:
    """`own` is the method's design for coding gain. The result's structure tells what it saves."""
    folds = [replace(data, fold=fold) for fold in range(data.folds if options.measure else 1)]
    held = [fold.numbers(held_out=True, most=_MOST_MEASURED) for fold in folds]
    count = next((n for n in range(len(folds)) if sum(map(len, held[:n])) >= _ENOUGH), len(folds))
    designs = [
        _designed(method, own, source, fold, options.as_part(n / count, (n + 1) / count))
        for n, fold in enumerate(folds[:count])
    ]
    best, rival = designs[0]
    figures: dict[str, object] = {"objective": "rate", "stock": rival.name}
    if measure := options.measure:
        savings = [
            saving
            for design, numbers in zip(designs, held, strict=False)
            for saving in measure(*design, map(data.held_out, numbers), data.medium, data.rate)
        ]
        figures |= _summary(np.array(savings)) | {
            "held_out": held[0],
            "held_out_whole": data.holds_out_signals,
            "measured_files": sum(map(len, held[:count])),
        }
    else:
        unseen = _patches(own, data, options, held_out=True)
        # As a share of the bits. λ is 2 for each nat.
        saved = (unseen.cost(rival) - unseen.cost(best)) / (2 * math.log(2) * data.rate)
        figures |= {"saving_percent": round(100 * saved, 2), "saving_by": "model"}
    return replace(best, structure={**best.structure, **figures})


def _patches(own: Bank | Tree, data: Data, options: DesignOptions, *, held_out: bool) -> Patches:
    root = as_tree(own).bank
    reference = Tree(_stock_like(root, options) or root)
    side = _patch_side(root, as_tree(own).depth, data)
    return data.patches(reference, side, options.rng(), held_out=held_out)


def _designed(
    method: str, own: Bank | Tree, source: Spectrum, data: Data, options: DesignOptions
) -> tuple[Bank | Tree, Bank | Tree]:
    """The result on what is not held out, and its rival."""
    root = as_tree(own).bank
    stock = _stock_like(root, options) or replace(root, name=_NO_STOCK)
    seen = _patches(own, data, options, held_out=False)
    best: Bank | Tree
    rival: Bank | Tree = stock
    if method == "tree":
        best = _best_tree(as_tree(own), source, data, seen, options)
        node = _stock_like(best.bank, options)
        rival = _with_bank(best, node) if node else replace(_with_bank(best, root), label=_NO_STOCK)
    elif filtered := Filtered.of(root):
        best, rival = _paying_bands(filtered, seen), filtered.base
    elif options.is_pair:
        best = _descended(pair_charts(source, options), _cost(seen), options)
    else:
        charts = [chart_of(method, start, options, data.medium) for start in (root, stock)]
        best = _descended([it for it in charts if it], _cost(seen), options)
    return best, rival


def _summary(savings: FloatArray) -> dict[str, object]:
    figures: dict[str, object] = {"saving_percent": None, "saving_by": "coder"}
    if savings.size:
        figures["saving_percent"] = round(float(savings.mean()), 2)
        figures["saving_spread"] = np.round([savings.min(), savings.max()], 2).tolist()
    return figures


def _stock_like(like: Bank, options: DesignOptions) -> Bank | None:
    """The catalogue's longest orthonormal bank of as many channels and no more taps."""
    if options.biorthogonal and like.channels == 2:
        return stock_bank(_STOCK_PAIR)
    banks = (catalogue_bank(name) for name in catalogue() if name.startswith(("lp-", "dct-")))
    fitting = (it for it in banks if it.channels == like.channels and it.length <= like.length)
    return max(fitting, key=lambda bank: bank.length, default=None)


def _patch_side(root: Bank, depth: int, data: Data) -> int:
    """Room for two filters and a context, in whole periods of the splits that it goes through."""
    levels = min(depth, int(math.log(data.coder.side, root.channels)))
    period: int = root.channels ** max(levels, 1)
    coded = pyramid(Tree(root), data.coder.length, data.coder.lowest).decimation
    while period < coded and period * root.channels <= _LONGEST_PATCH * data.coder.side:
        period *= root.channels
    context = (2 * data.coder.reach + 2) * root.channels
    least = max(data.coder.side, 2 * root.length, context)
    period *= data.finer.decimation if data.finer else 1
    return -(-least // period) * period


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


def _best_tree(
    own: Tree, source: Spectrum, data: Data, patches: Patches, options: DesignOptions
) -> Tree:
    """One bank serves all nodes, so a stream carries one. It descends, unless it is the base."""
    banks = [own.bank]
    if not options.base and options.moments == 1 and (stock := _stock_like(own.bank, options)):
        banks.append(stock)
    if not (options.base or options.channels or options.length or options.moments > 1):
        # A pair would win here, as it is biorthogonal already, and lose once the others are.
        is_photo = options.biorthogonal and patches.coder.dimensions == 2
        names = _BIORTHOGONAL_NODE_BANKS if is_photo else _NODE_BANKS
        banks = [*([] if options.biorthogonal else banks), *map(catalogue_bank, names)]
    if patches.coder.dimensions == 2:
        best = _picture_tree(banks, data, patches, options)
    else:
        best = min((_grown(bank, patches, options.depth) for bank in banks), key=patches.cost)
    method = "mirror-image" if best.bank.channels == 2 else "linear-phase"
    if options.biorthogonal and best.bank.channels == 2:
        charts = pair_charts(source, options)
    else:
        sized = replace(options, length=best.bank.length)
        chart = None if options.base else chart_of(method, best.bank, sized, "image")
        charts = [chart] if chart else []
    if charts:
        cost = _cost(patches, partial(_with_bank, best))
        best = _with_bank(best, _descended(charts, cost, options))
    return Tree(best.bank, best.children, "tree", {"shape": best.name})


def _picture_tree(banks: list[Bank], data: Data, patches: Patches, options: DesignOptions) -> Tree:
    """The pyramid of the best bank, with more splits if the real coder confirms them.

    The model overrates splits, as it does not know that the contexts lose their neighbouring bands,
    and long filters, which the stream must carry.
    """

    def plain(bank: Bank) -> Tree:
        chain = lowest_chain(patches.coder.tree(Tree(bank), len(patches.stack)))
        return from_chain(chain[: options.depth])

    if not (measure := options.measure):
        return plain(min(banks, key=patches.cost))

    def better(best: Tree, rival: Tree) -> Tree:
        signals = (data.signals[n] for n in data.numbers(held_out=False, most=_MOST_CONFIRMING))
        # Under another name, a shipped bank is carried as the designed one will be.
        new, old = (with_banks(it, partial(replace, name="own")) for it in (rival, best))
        return rival if sum(measure(new, old, signals, data.medium, data.rate)) > 0 else best

    best = reduce(better, map(plain, banks))
    grown = _grown(best.bank, patches, options.depth)
    return better(best, grown) if grown.bands > best.bands else best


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
        # The coder would split the lowest band anyway, and the bands below it may pay.
        cost = patches.cost(split)
        if cost < least * (1 - _LEAST_SAVING) or (cost == least and not any(path)):
            tree, least = split, cost
            waiting += [(*path, k) for k in range(bank.channels)]
    return tree


def _with_bank(tree: Tree, bank: Bank) -> Tree:
    return with_banks(replace(tree, label=None, structure={}), lambda _: bank)
