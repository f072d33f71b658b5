"""Bands that keep every sample, of a periodic signal: the stationary transform, by the FFT.

Every D-th sample of a band is the band of the mode "periodization". Synthesis is the mean over all
shifts of the signal, and reconstructs at any length.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._kernels.types import Reals
from subband._transform.boundary import boundary_of
from subband._transform.layout import Branch, true_layout
from subband._transform.toolbox.modes import periodic
from subband.design._banks.bank import Bank, Tree, as_tree
from subband.design._banks.equivalent import UnequalBank


def analyze_undecimated(signal: Reals, bank: Bank | Tree, axes: tuple[int, ...]) -> list[Reals]:
    spectrum, lengths = np.fft.rfftn(signal, axes=axes), [signal.shape[axis] for axis in axes]
    return [
        np.fft.irfftn(spectrum * response.conj(), lengths, axes).astype(signal.dtype)
        for response in _responses(bank, signal.shape, axes, is_synthesis=False)
    ]


def synthesize_undecimated(
    bands: Sequence[Reals], bank: Bank | Tree, axes: tuple[int, ...]
) -> Reals:
    shape = bands[0].shape
    pairs = zip(bands, _responses(bank, shape, axes, is_synthesis=True), strict=True)
    spectrum = sum(np.fft.rfftn(band, axes=axes) * response for band, response in pairs)
    return np.fft.irfftn(spectrum, [shape[axis] for axis in axes], axes).astype(bands[0].dtype)


def _responses(
    bank: Bank | Tree, shape: tuple[int, ...], axes: tuple[int, ...], *, is_synthesis: bool
) -> Iterator[NDArray[Any]]:
    """Those of each band's window or synthesis filter, on the grid of `rfftn`."""

    @functools.cache
    def along(axis: int, branch: Branch) -> NDArray[Any]:
        length, node, step = shape[axis], as_tree(bank), 1
        response = np.full(length, 1 / branch.decimation if is_synthesis else 1, complex)
        path = branch.path
        if isinstance(bank, UnequalBank):
            path = (bank.first_channels[path[0]],)
        for channel in path:
            own = periodic(node.bank)
            taps = own.synthesis[channel] if is_synthesis else own.analysis[channel, ::-1]
            places = (np.arange(own.length) - boundary_of(own).lead) * step % length
            response *= np.fft.fft(np.bincount(places, taps, length))
            node, step = node.children[channel] or node, step * own.channels
        kept = response[: length // 2 + 1] if axis == axes[-1] else response
        return kept.reshape(-1, *[1] * (len(shape) - 1 - axis))

    for band in true_layout(bank, len(axes)):
        yield functools.reduce(np.multiply, map(along, axes, band.branches))
