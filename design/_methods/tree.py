"""The best tree of banks for a source, by pruning.

A split never lowers an orthonormal bank's coding gain, so each must earn `min_gain` to stay.
"""

from dataclasses import dataclass, replace

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, Tree
from subband.design._banks.limits import MAX_BANDS, MAX_DEPTH
from subband.design._errors import OptionError
from subband.design._methods.charts import stretched_for_gain
from subband.design._methods.options import DesignOptions
from subband.design._methods.symmetric.linear_phase import design_linear_phase
from subband.design._methods.symmetric.mirror_image import design_mirror_image
from subband.design._methods.symmetric.wavelet_pair import pair_length
from subband.design._theory.criteria import band_autocorrelation, span
from subband.design._theory.spectrum import Spectrum

# Without a depth, the tree goes down to about this many bands.
_BANDS = 32
_STARTS = 4  # for each node's bank
# Lags that describe a band well enough to bound what any split of it could gain.
_MODEL_LAGS = 64
# White noise added to a band, relative to the source, to keep its model positive definite.
_NOISE_FLOOR = 1e-12


def design_tree(source: Spectrum, options: DesignOptions) -> Tree:
    """Prunes the tree `base`, the full packet tree of the bank `base`, or one of designed banks."""
    full = _full_tree(options)
    lags = source.autocorrelation(span(full) + _MODEL_LAGS * full.decimation) / source.variance
    tree = _Pruner(options).best(full, lags, _Place(0, 1, lowest=True))[0]
    assert tree
    return Tree(tree.bank, tree.children, "tree", {"shape": tree.name} if options.base else {})


@dataclass(frozen=True)
class _Place:
    """A band's share of the samples, that of the bands before it, and whether it holds DC."""

    before: float
    share: float
    lowest: bool


@dataclass(frozen=True)
class _Pruner:
    options: DesignOptions

    def best(self, full: Tree, lags: FloatArray, place: _Place) -> tuple[Tree | None, float]:
        """The best subtree for a band, and its gain in dB less `min_gain` for each split."""
        self.options.progress(place.before)
        known = lags[: max(_MODEL_LAGS, full.bank.length)]
        band = Spectrum.from_autocorrelation(known + _NOISE_FLOOR * np.eye(1, len(known))[0])
        is_root = place.share == 1
        if not is_root and place.share * band.gain_limit_db <= self.options.min_gain:
            return None, 0
        bank = full.bank if self.options.base else self._design(band, full.bank, place.lowest)
        share = place.share / bank.channels
        gain, children = -self.options.min_gain, []
        for channel, below in enumerate(full.children):
            own = band_autocorrelation(lags, bank.analysis[channel], bank.channels)
            weighted = max(own[0], 0) * (bank.synthesis[channel] ** 2).sum() + _NOISE_FLOOR
            inner = _Place(place.before + channel * share, share, place.lowest and not channel)
            child, more = self.best(below, own, inner) if below else (None, 0)
            gain += share * 10 * np.log10(band.variance / weighted) + more
            children.append(child)
        return (Tree(bank, tuple(children)), gain) if gain > 0 or is_root else (None, 0)

    def _design(self, band: Spectrum, like: Bank, lowest: bool) -> Bank:
        options = DesignOptions(
            like.channels,
            like.length,
            seed=self.options.seed,
            starts=self.options.starts or _STARTS,
            dc_leakage=self.options.dc_leakage or not lowest,
            moments=self.options.moments if lowest else 1,
            biorthogonal=self.options.biorthogonal,
        )
        if options.is_pair:
            pair = replace(options, length=self.options.length, dc_leakage=False)
            return replace(design_linear_phase(band, pair), structure={"biorthogonal": True})
        if options.biorthogonal:
            bank = stretched_for_gain(design_linear_phase(band, options), band, options)
            return replace(bank, structure={"biorthogonal": True})
        bank = (design_mirror_image if like.channels == 2 else design_linear_phase)(band, options)
        return replace(bank, structure={"lattice": bank.structure["lattice"]})


def _full_tree(options: DesignOptions) -> Tree:
    """The largest tree allowed. Banks that are yet to be designed have only their size."""
    bank = options.base
    if bank and (options.channels or options.length):
        raise OptionError("The base already sets the channels and the length; leave them out.")
    if bank and (options.biorthogonal or options.moments > 1):
        raise OptionError("A base is taken as it is; leave out biorthogonal and the moments.")
    if isinstance(bank, Tree):
        if options.depth:
            raise OptionError("A base that is a tree already sets the depth; leave it out.")
        return bank
    if bank is None:
        overlap = 4 if options.channels in (None, 2) else 2 + (options.channels or 0) % 2
        if options.biorthogonal and options.channels in (None, 2):
            channels, order = 2, pair_length(options) // 2
        else:
            channels, order = options.lattice_size(2, overlap)
        filters = np.zeros((channels, channels * (order + 1)))
        bank = Bank(filters, filters, verbatim=True)
    depths = range(1, MAX_DEPTH + 1)
    deepest = max(depth for depth in depths if bank.channels**depth <= MAX_BANDS)
    depth = options.depth or next(depth for depth in depths if bank.channels**depth >= _BANDS)
    if depth > deepest:
        raise OptionError(
            f"{depth} levels of {bank.channels} channels could give more than {MAX_BANDS} bands; "
            f"use a depth of {deepest} or less."
        )
    tree = Tree(bank)
    for _ in range(depth - 1):
        tree = Tree(bank, (tree,) * bank.channels)
    return tree
