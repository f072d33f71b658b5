"""The Karhunen-Loève transform (KLT): the block transform with the highest coding gain."""

import numpy as np

from subband.design._banks.bank import Bank, paraunitary_bank
from subband.design._banks.cascade import dct_matrix
from subband.design._banks.limits import check_size
from subband.design._errors import OptionError
from subband.design._lattice.ordering import like_dct, symmetrized
from subband.design._methods.options import DesignOptions
from subband.design._theory.spectrum import Spectrum


def design_klt(source: Spectrum, options: DesignOptions) -> Bank:
    channels = options.channels or max(options.length or 8, 2)
    if options.length not in (None, channels):
        raise OptionError(
            f"A KLT of {channels} channels has {channels} taps, not {options.length}; leave out "
            "the length, or use the compaction method for longer filters."
        )
    check_size(channels, channels)
    # Symmetric and antisymmetric vectors are uncorrelated. Solving for them apart keeps linear
    # phase even where eigenvalues repeat.
    covariance, filters = source.covariance(channels), dct_matrix(channels)
    for basis in (filters[::2], filters[1::2]):
        basis[:] = np.linalg.eigh(basis @ covariance @ basis.T)[1].T @ basis
    return paraunitary_bank(symmetrized(like_dct(filters) @ filters), "klt")
