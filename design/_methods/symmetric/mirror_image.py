"""Paraunitary banks whose responses are pairwise mirror images about π / 2 (Soman, ch. 6).

Filter M - 1 - k is filter k with every other sign changed, reversed. Stages that commute with
the matrix W of eq. 2.4 keep it so. With two channels they are plain rotations, and this is the
lattice of all two-channel paraunitary banks.
"""

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, paraunitary_bank
from subband.design._banks.cascade import lower_half
from subband.design._errors import OptionError
from subband.design._lattice.ordering import by_frequency
from subband.design._lattice.stages import Lattice
from subband.design._methods.options import DesignOptions
from subband.design._methods.symmetric.search import best_stages
from subband.design._theory.spectrum import Spectrum


def design_mirror_image(source: Spectrum, options: DesignOptions) -> Bank:
    channels, order = options.lattice_size(8, 3)
    if channels % 2:
        raise OptionError(
            f"Mirror images come in pairs, so the channels cannot be {channels}; "
            f"use {channels + 1}, or the compaction method."
        )
    lattices = [mirror_image_lattice(channels, shorter) for shorter in range(order + 1)]
    best = best_stages(lattices, source, options, close_leak=not options.dc_leakage)
    filters = lattices[-1].filters(best.point)
    lower = by_frequency(filters)
    # Whatever is done to the lower channels is done to their images.
    permutation = np.zeros((channels, channels))
    exchange = mirror_exchange(channels)
    for row in lower:
        place = int(permutation.any(axis=1).argmin())
        if not (permutation @ row).any():
            permutation[place], permutation[-1 - place] = row, exchange @ row
    factors = lattices[-1].factorization(best.point, permutation)
    convergence = best.gain_convergence(options.stopband_weight)
    structure = {"lattice": factors.to_json(), "convergence": convergence}
    return paraunitary_bank(factors.filters(), "mirror-image", structure)


def mirror_image_lattice(channels: int, order: int) -> Lattice:
    identity = np.eye(channels)
    rows = np.arange(channels)
    entry = np.diag(np.where(rows < channels // 2, (-1.0) ** rows, 1))
    free = np.tile(identity, (order + 1, 1, 1))
    return Lattice(identity, lower_half(channels, order), entry, (mirror_exchange(channels),), free)


def mirror_exchange(channels: int) -> FloatArray:
    """W, which takes each channel to its image."""
    return np.diag(np.repeat([-1.0, 1.0], channels // 2))[:, ::-1]


def mirrored(filters: FloatArray) -> FloatArray:
    """Each filter's image (eq. 2.1)."""
    return np.asarray((filters * (-1.0) ** np.arange(filters.shape[1]))[:, ::-1])
