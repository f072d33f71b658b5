"""What a bank's coefficients say about it: its reconstruction error, symmetry and selectivity."""

import numpy as np
from numpy.typing import NDArray

from subband.design._banks.alignment import error_filters
from subband.design._banks.bank import Bank, FloatArray, Tree, as_tree, distinct_banks
from subband.design._banks.equivalent import filters_of, total_taps
from subband.design._io.load import BankLike, load_bank
from subband.design._theory.spectrum import Spectrum

# A stopband starts this far from its channel's ideal band, in channel widths.
TRANSITION_WIDTH = 0.5
# Errors and leaks below this are the rounding of float64.
ROUNDING_DB = -230
# Relative to the largest tap. Published tables are rarely more exact.
_SYMMETRY_TOLERANCE = 1e-6
# Relative to a filter's peak power. Below it, the ripple round a multiple zero is only rounding.
_LOWEST_LOBE = 1e-16
# Of all of a tree's equivalent filters, past which its stopbands would take many seconds.
_MOST_STOPBAND_TAPS = 2**21


def decibels(power: float) -> float:
    return float(10 * np.log10(power)) if power > 0 else -np.inf


def response(taps: FloatArray, size: int) -> NDArray[np.complex128]:
    """On the grid of a real DFT of `size` points, which may be fewer than the taps."""
    return np.fft.rfft(np.pad(taps, (0, -len(taps) % size)).reshape(-1, size).sum(axis=0))


def response_db(taps: FloatArray, decimation: int, size: int) -> FloatArray:
    """A band's gain on that grid. An ideal orthonormal filter has 0 dB in its passband."""
    return np.asarray(10 * np.log10(abs(response(taps, size)) ** 2 / decimation + 1e-20))


def reconstruction_error(bank: BankLike, source: Spectrum | None = None) -> float:
    """The error power of analysis and synthesis alone, over that of the source.

    Parameters
    ----------
    bank : Bank, Tree, or whatever `load_bank` takes
        A tree has the error of its worst bank.
    source : Spectrum, optional
        The input; by default white noise.

    Returns
    -------
    float
        A ratio of powers; 0 for perfect reconstruction.

    Examples
    --------
    >>> reconstruction_error("lp-8x16") < 1e-20
    True
    """
    errors = []
    for node in distinct_banks(as_tree(load_bank(bank))):
        filters = error_filters(node.analysis, node.synthesis)
        powers = source.filtered_variances(filters) / source.variance if source else filters**2
        errors.append(float(powers.sum() / node.channels))
    return max(errors)


def is_paraunitary(bank: Bank | Tree, tolerance: float = 1e-6) -> bool:
    return reconstruction_error(bank) < tolerance**2 and all(
        abs(node.analysis - node.synthesis[:, ::-1]).max() < tolerance
        for node in distinct_banks(as_tree(bank))
    )


def parity(taps: FloatArray) -> int:
    """1 for a filter that is symmetric about some point, -1 for an antisymmetric one, else 0."""
    tolerance = _SYMMETRY_TOLERANCE * abs(taps).max()
    support = np.flatnonzero(abs(taps) >= tolerance)
    taps = taps[support[0] : support[-1] + 1]
    return next((sign for sign in (1, -1) if abs(taps - sign * taps[::-1]).max() <= tolerance), 0)


def symmetry(bank: Bank | Tree) -> str:
    """Whether every bank has linear phase, or responses that pair up as images about π / 2."""
    banks = distinct_banks(as_tree(bank))
    found = {
        "linear phase": all(parity(taps) for node in banks for taps in node.analysis),
        "mirror image": all(map(_has_mirror_images, banks)),
    }
    return ", ".join(name for name, holds in found.items() if holds) or "none"


def dc_leakage(bank: Bank | Tree) -> float:
    """The share of a constant signal's energy that misses the band that gets most of it."""
    tree = as_tree(bank)
    energy = tree.bank.analysis.sum(axis=1) ** 2 * (tree.bank.synthesis**2).sum(axis=1)
    if not energy.any():
        return 1.0
    lowest = int(energy.argmax())
    leak = float(np.delete(energy, lowest).sum() / energy.sum())
    child = tree.children[lowest]
    return leak + (1 - leak) * dc_leakage(child) if child else leak


def stopband_attenuation_db(bank: Bank | Tree) -> float | None:
    """The least drop from any analysis filter's peak to a side lobe in its stopband.

    A filter's band is the 1 / decimation of all frequencies where it is the strongest, in however
    many pieces. One with no side lobes counts by its stopband's edge. A tree has that of its
    equivalent filters, or None if they are too many.
    """
    from scipy.ndimage import maximum_filter1d

    if isinstance(bank, Tree) and bank.depth > 1 and total_taps(bank) > _MOST_STOPBAND_TAPS:
        return None
    worst, filters = 0.0, filters_of(bank)
    for taps, decimation in zip(filters.analysis, filters.decimation, strict=True):
        width = 8 * max(len(taps) // decimation, 8)  # of one band, in grid points
        power = abs(np.fft.rfft(taps, 2 * width * decimation)) ** 2
        passband = power >= np.partition(power, -width)[-width]
        near = maximum_filter1d(passband, 2 * int(TRANSITION_WIDTH * width) + 1)
        lobes = (power == maximum_filter1d(power, 3)) & (power > _LOWEST_LOBE * power.max())
        stopband = power[~near & lobes] if (~near & lobes).any() else power[~near]
        worst = max(worst, stopband.max() / power.max() if stopband.size else 1.0)
    return abs(decibels(worst))


def _has_mirror_images(bank: Bank) -> bool:
    gains = abs(np.fft.rfft(bank.analysis, 2 * bank.length))
    return bool(abs(gains - gains[::-1, ::-1]).max() <= 10 * _SYMMETRY_TOLERANCE * gains.max())
