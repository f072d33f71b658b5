"""`analyze`, `synthesize`, and the bands that pass between them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike

from subband._kernels.types import Reals
from subband._transform.layout import Band, layout
from subband._transform.tree import analyze_tree, synthesize_tree
from subband.design._banks.bank import Bank, Tree, as_tree
from subband.design._errors import OptionError, SubbandError
from subband.design._io.load import load_bank


@dataclass(frozen=True, eq=False)
class Bands:
    """The subbands of a signal, with all that `synthesize` needs to put it back together.

    It indexes and iterates like its `arrays`, which may be changed in place. They come depth
    first through the tree, with the last axis's channel counting fastest.
    """

    arrays: tuple[Reals, ...]
    bank: Bank | Tree
    shape: tuple[int, ...]
    axes: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.arrays)

    def __iter__(self) -> Iterator[Reals]:
        return iter(self.arrays)

    def __getitem__(self, index: int) -> Reals:
        return self.arrays[index]

    @property
    def names(self) -> tuple[str, ...]:
        """Such as "0.1,0.3": the channel taken at each level, for each axis."""
        return tuple(band.name for band in self._layout)

    @property
    def frequencies(self) -> tuple[tuple[float, ...], ...]:
        """Each band's nominal centre along each axis, as a share of the Nyquist frequency."""
        return tuple(tuple(float(b.frequency) for b in band.branches) for band in self._layout)

    @property
    def decimation(self) -> tuple[int, ...]:
        """How many samples of the signal there are to one of each band."""
        return tuple(band.decimation for band in self._layout)

    @property
    def weights(self) -> tuple[float, ...]:
        """The energy of each band's synthesis filter, which is 1 for a paraunitary bank."""
        return tuple(band.weight for band in self._layout)

    @property
    def _layout(self) -> tuple[Band, ...]:
        return layout(as_tree(self.bank), len(self.axes))


def analyze(
    signal: ArrayLike,
    bank: Bank | Tree | str | os.PathLike[str],
    axes: int | Sequence[int] | None = None,
    *,
    threads: int | None = None,
) -> Bands:
    """Split a real signal of any size into subbands.

    A linear-phase bank mirrors the signal at its ends; any other takes it as periodic.

    Parameters
    ----------
    signal : array_like
        float32 stays float32, and all else becomes float64.
    bank : Bank, Tree, str or path
        Whatever `load_bank` takes.
    axes : int or sequence of int, optional
        The axes to filter along. By default, all.
    threads : int, optional
        By default, all cores.

    Returns
    -------
    Bands

    Examples
    --------
    >>> bands = analyze(np.ones((20, 30)), "lp-4x8")
    >>> len(bands), bands[0].shape, bands.names[1]
    (16, (5, 8), '0,1')
    """
    samples, bank = _real(signal), load_bank(bank)
    try:
        chosen = normalize_axis_tuple(range(samples.ndim) if axes is None else axes, samples.ndim)
    except (TypeError, ValueError):
        chosen = ()
    if not chosen or not samples.size:
        raise SubbandError(
            f"An array of shape {samples.shape} cannot be split along "
            f"{'its axes' if axes is None else axes}; it needs samples, and each axis once."
        )
    chosen = tuple(sorted(chosen))
    layout(as_tree(bank), len(chosen))  # refuses too many bands
    arrays = analyze_tree(samples, as_tree(bank), chosen, _checked(threads))
    return Bands(tuple(arrays), bank, samples.shape, chosen)


def synthesize(bands: Bands, *, threads: int | None = None) -> Reals:
    """Put a signal back together.

    Parameters
    ----------
    bands : Bands
        From `analyze`. Their values may have been changed.
    threads : int, optional
        By default, all cores.

    Returns
    -------
    numpy.ndarray
        The signal, in its first shape.

    Examples
    --------
    >>> synthesize(analyze([3, 1, 4, 1, 5], "lp-4x8")).round(9)
    array([3., 1., 4., 1., 5.])
    """
    if not isinstance(bands, Bands):
        raise SubbandError(f"synthesize takes what analyze returns, not {type(bands).__name__}.")
    tree, lengths = as_tree(bands.bank), tuple(bands.shape[axis] for axis in bands.axes)
    arrays, shapes = [_real(array) for array in bands], []
    for band in layout(tree, len(lengths)):
        shorter = dict(zip(bands.axes, band.shape(lengths), strict=True))
        shapes.append(tuple(shorter.get(axis, size) for axis, size in enumerate(bands.shape)))
    if [array.shape for array in arrays] != shapes:
        raise SubbandError("The bands no longer have the number and shapes that analyze gave them.")
    return synthesize_tree(arrays, tree, bands.axes, lengths, _checked(threads))


def _real(signal: ArrayLike) -> Reals:
    samples = np.asarray(signal)
    if samples.dtype.kind not in "biuf":
        raise SubbandError(f"A signal must hold real numbers, not {samples.dtype}.")
    single = samples.dtype.kind == "f" and samples.dtype.itemsize == 4
    return samples.astype(np.float32 if single else np.float64, copy=False)


def _checked(threads: int | None) -> int | None:
    if threads is not None and not (isinstance(threads, int | np.integer) and threads >= 1):
        raise OptionError(f"threads must be a whole number of 1 or more, not {threads!r}.")
    return threads
