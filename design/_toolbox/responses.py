"""A bank in other forms: its equivalent filters, responses, polyphase matrix and wavelets."""

import numpy as np
from numpy.typing import NDArray

from subband.design._banks.bank import FloatArray, as_tree
from subband.design._banks.cascade import polyphase
from subband.design._banks.equivalent import Filters, cascaded, filters_of, uniform_rows
from subband.design._errors import OptionError, SubbandError
from subband.design._io.load import BankLike, load_bank
from subband.design._theory.properties import response

_MOST_VALUES = 2**24
_MOST_LEVELS = 32


def equivalent_filters(bank: BankLike) -> Filters:
    """The filters that give a tree's bands in one step, depth first (the noble identities).

    Parameters
    ----------
    bank : Bank, Tree, or whatever `load_bank` takes
        The tree to flatten.

    Returns
    -------
    Filters
        The non-uniform bank with the same bands.

    Examples
    --------
    >>> equivalent_filters("pywt:haar^2").decimation
    (4, 4, 2)
    """
    return filters_of(load_bank(bank))


def frequency_response(
    bank: BankLike, points: int = 512
) -> tuple[FloatArray, NDArray[np.complex128]]:
    """The responses of the analysis filters, or of a tree's equivalent ones.

    Parameters
    ----------
    bank : Bank, Tree, or whatever `load_bank` takes
    points : int
        How many frequencies.

    Returns
    -------
    frequencies : ndarray, shape (points,)
        In radians a sample, evenly from 0 to π, with both ends.
    responses : ndarray of complex, shape (bands, points)
        The sum of h[n] · exp(-jωn), as `scipy.signal.freqz` gives it.

    Examples
    --------
    >>> abs(frequency_response("pywt:haar", points=3)[1]).round(2)
    array([[1.41, 1.  , 0.  ],
           [0.  , 1.  , 1.41]])
    """
    _check_count("points", points, 2, _MOST_VALUES)
    responses = [response(taps, 2 * (points - 1)) for taps in equivalent_filters(bank).analysis]
    return np.linspace(0, np.pi, points), np.array(responses)


def polyphase_matrix(bank: BankLike) -> FloatArray:
    """The type 1 polyphase matrix of the analysis side.

    A tree counts as the uniform bank whose M is the least common multiple of its decimations. A
    band of decimation D then has M / D rows, one for each of its samples in a block.

    Parameters
    ----------
    bank : Bank, Tree, or whatever `load_bank` takes

    Returns
    -------
    ndarray, shape (order + 1, M, M)
        E[n, k, l] is tap n · M + l of filter k: the coefficient of z**-n.

    Examples
    --------
    >>> polyphase_matrix("lp-8x32").shape
    (4, 8, 8)
    """
    filters = equivalent_filters(bank)
    return polyphase(uniform_rows(filters.analysis, filters.decimation)).copy()


def wavelets(bank: BankLike, levels: int = 6) -> tuple[FloatArray, FloatArray]:
    """The scaling function and the wavelets of the synthesis side, by the cascade algorithm.

    Each synthesis filter is refined again and again by the low-pass one. They settle only if the
    bank has a vanishing moment. Two channels give what `pywt.Wavelet.wavefun` does.

    Parameters
    ----------
    bank : Bank, Tree, or whatever `load_bank` takes
        Of a tree, the first bank counts.
    levels : int
        The times are M**-levels apart. They stay further apart where that would give more than
        2**24 values.

    Returns
    -------
    times : ndarray
        From 0 to the end of the functions, which is (L - 1) / (M - 1).
    functions : ndarray, shape (M, len(times))
        One for each channel. That of the low-pass channel is the scaling function.

    Examples
    --------
    >>> wavelets("pywt:haar", levels=2)[1].round(9)
    array([[ 0.,  1.,  1.,  1.,  1.],
           [ 0.,  1.,  1., -1., -1.]])
    """
    _check_count("levels", levels, 1, _MOST_LEVELS)
    root = as_tree(load_bank(bank)).bank
    channels, sums = root.channels, root.synthesis.sum(axis=1)
    lowest = int(abs(sums).argmax())
    if not sums[lowest]:
        raise SubbandError(f"{root.name} has no low-pass filter, and so no scaling function.")
    lowpass = root.synthesis[lowest] * channels / sums[lowest]
    values, step, rest = list(root.synthesis * np.sqrt(channels)), 1 / channels, np.ones(1)
    for _ in range(levels - 1):
        if len(values[0]) * channels**2 <= _MOST_VALUES:
            values, step = [cascaded(lowpass, row, channels) for row in values], step / channels
        else:  # What the further levels do to the values on this grid.
            rest = np.convolve(lowpass, rest)[::channels]
    count = int(np.ceil((root.length - 1) / (channels - 1) / step - 1e-6)) + 1
    functions = np.zeros((channels, max(count, len(values[0]) + len(rest))))
    for function, row in zip(functions, values, strict=True):
        function[int(len(rest) == 1) :][: len(row) + len(rest) - 1] = np.convolve(row, rest)
    return step * np.arange(functions.shape[1], dtype=np.float64), functions


def _check_count(name: str, value: object, least: int, most: int) -> None:
    if not (isinstance(value, int | np.integer) and least <= int(value) <= most):
        raise OptionError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")
