"""Linear-phase paraunitary banks (Soman, ch. 5): the lapped transforms also known as GenLOTs.

Stages that commute with the reversal J keep rows k and M - 1 - k reversed copies of each other.
An output matrix with symmetric and antisymmetric rows, such as the DCT, then adds and subtracts
them into linear-phase filters.
"""

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, paraunitary_bank
from subband.design._banks.cascade import dct_matrix, from_polyphase, lower_half, polyphase
from subband.design._errors import OptionError, SubbandError
from subband.design._io.load import BankLike, single_bank
from subband.design._lattice.ordering import gathering_dc, like_dct, symmetrized
from subband.design._lattice.stages import Lattice
from subband.design._methods.options import DesignOptions, Form
from subband.design._methods.symmetric.search import best_stages
from subband.design._methods.symmetric.wavelet_pair import design_pair
from subband.design._theory.spectrum import Spectrum


def design_linear_phase(source: Spectrum, options: DesignOptions) -> Bank:
    if options.is_pair:
        return design_pair(source, options)
    if options.moments > 1 and (options.biorthogonal or options.form == "interleaved"):
        raise OptionError("A biorthogonal or an interleaved lattice has one vanishing moment.")
    odd = (options.channels or 0) % 2 or options.form == "interleaved"
    channels, order = options.lattice_size(*((5, 3) if odd else (8, 4)))
    _check_size(channels, order, options.form)
    # The vanishing moment is built into the even lattice, sought in the mirror form and in the odd
    # cascade, and turned in afterwards for interleaved banks, which cannot have it by themselves.
    sealed, interleaved = not options.dc_leakage, options.form == "interleaved"
    built_in = sealed and options.form == "complete" and channels % 2 == 0
    lattices = [
        linear_phase_lattice(channels, shorter, options.form, keep_dc=built_in)
        for shorter in range(0, order + 1, 1 + channels % 2)
    ]
    best = best_stages(
        lattices, source, options, close_leak=sealed and not (built_in or interleaved)
    )
    lattice = lattices[-1]
    permutation = like_dct(lattice.filters(best.point))
    if sealed and interleaved:
        permutation = gathering_dc(permutation @ lattice.filters(best.point)) @ permutation
    if options.form == "mirror":
        permutation[::-1][::2] = permutation[::2, ::-1]  # the signs of H[M-1-k](z) = H[k](-z)
    factors = lattice.factorization(best.point, permutation)
    structure = {
        "form": options.form,
        "lattice": factors.to_json(),
        "convergence": best.gain_convergence(options.stopband_weight),
    }
    return paraunitary_bank(symmetrized(factors.filters()), "linear-phase", structure)


def linear_phase_lattice(
    channels: int, order: int, form: Form = "complete", *, keep_dc: bool = False
) -> Lattice:
    """With `keep_dc`, every stage leaves a constant vector as it is: one vanishing moment.

    That is for the complete form of an even channel count, where it loses no bank that has one.
    A rotation of the symmetric vectors can move through the delays from any stage into the next.
    """
    identity = np.eye(channels)
    alternating = np.resize(np.array([1, -1], np.float64), channels)
    output = dct_matrix(channels)
    if form == "mirror":
        output[::-1][::2] = output[::2] * alternating
    if form == "interleaved":
        output = _interleaved(dct_matrix(channels // 2 + 1), dct_matrix(channels // 2))
    symmetries = (identity[::-1],) if form == "complete" else (identity[::-1], np.diag(alternating))
    free = np.tile(identity - keep_dc / channels, (order + 1, 1, 1))
    delayed = lower_half(channels, order)
    if channels % 2:
        # The middle row is delayed at every other stage, and can mix only when it has caught up.
        delayed[1::2, channels // 2] = True
        free[1::2, channels // 2, channels // 2] = 0
    return Lattice(output, delayed, identity, symmetries, free)


def interleave(larger: BankLike, smaller: BankLike) -> Bank:
    """A linear-phase paraunitary bank of 2L + 1 channels from two of L + 1 and L (eq. 5.11).

    Both need the same number of taps a channel, and filters that are symmetric and antisymmetric
    in turn.

    Parameters
    ----------
    larger, smaller : Bank, or whatever `load_bank` takes
        Linear-phase paraunitary banks of L + 1 and of L channels.

    Returns
    -------
    Bank
        The bank of 2L + 1 channels.

    Examples
    --------
    >>> from subband.design import design_bank, load_bank
    >>> interleave(design_bank("klt", Spectrum.ar1(0.9), channels=3), load_bank("dct-2")).channels
    5
    """
    larger, smaller = single_bank(larger), single_bank(smaller)
    if larger.channels != smaller.channels + 1 or any(
        bank.length != bank.channels * (larger.length // larger.channels)
        or not np.allclose(bank.analysis[::2], bank.analysis[::2, ::-1])
        or not np.allclose(bank.analysis[1::2], -bank.analysis[1::2, ::-1])
        for bank in (larger, smaller)
    ):
        raise SubbandError(
            "Interleaving takes banks of L + 1 and L channels with the same overlap, such as "
            "5 × 15 and 4 × 12, whose filters are symmetric and antisymmetric in turn."
        )
    pairs = zip(polyphase(larger.analysis), polyphase(smaller.analysis), strict=True)
    filters = from_polyphase(np.array([_interleaved(*pair) for pair in pairs]))
    return paraunitary_bank(like_dct(filters) @ filters, "interleaved")


def _interleaved(larger: FloatArray, smaller: FloatArray) -> FloatArray:
    """One coefficient matrix. Row k is a sum and row 2L - k a difference, of the same parity."""
    half = len(smaller)
    result = np.zeros((2 * half + 1, 2 * half + 1))
    result[:half, ::2] = result[:half:-1, ::2] = larger[:half] / np.sqrt(2)
    result[:half, 1::2], result[:half:-1, 1::2] = smaller / np.sqrt(2), -smaller / np.sqrt(2)
    result[half, ::2] = larger[half]
    return result


def _check_size(channels: int, order: int, form: Form) -> None:
    if form != "complete" and channels % 2 != (form == "interleaved"):
        raise OptionError(
            f"The {form} form needs an {'even' if channels % 2 else 'odd'} number of channels, "
            f"not {channels}; use {channels + 1}, or the complete form."
        )
    if channels % 2 and order % 2:
        raise OptionError(
            f"Linear-phase filters of an odd number of channels span an odd number of blocks; "
            f"with {channels} channels use {channels * order} or {channels * (order + 2)} taps."
        )
    if channels == 2 and order:
        raise OptionError(
            "The only linear-phase paraunitary bank of 2 channels is Haar's, with 2 taps; "
            "use 4 channels, the mirror-image method, or biorthogonal."
        )
