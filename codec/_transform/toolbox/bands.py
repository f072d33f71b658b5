"""`analyze`, `synthesize`, and the bands that pass between them."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike, NDArray

from subband._kernels.types import Reals
from subband._transform.layout import Band, true_layout
from subband._transform.toolbox.modes import MODES
from subband._transform.toolbox.undecimated import analyze_undecimated, synthesize_undecimated
from subband._transform.toolbox.unequal import interleaved, separated
from subband._transform.tree import analyze_tree, synthesize_tree
from subband.design._banks.bank import Bank, Tree, as_tree
from subband.design._banks.equivalent import UnequalBank
from subband.design._errors import OptionError, SubbandError
from subband.design._floating_point import default_arithmetic
from subband.design._io.load import BankLike, load_bank

Extension: TypeAlias = Literal["symmetric", "periodization"]


@dataclass(frozen=True, eq=False)
class Bands:
    """The subbands of a signal, with all that `synthesize` needs to put it back together.

    It indexes and iterates like its `arrays`, which may be changed in place or assigned to. They
    come depth first through the tree, with the last axis's channel counting fastest.
    """

    arrays: tuple[NDArray[Any], ...]
    bank: Bank | Tree
    shape: tuple[int, ...]
    axes: tuple[int, ...]
    mode: Extension | None = None
    undecimated: bool = False

    def __len__(self) -> int:
        return len(self.arrays)

    def __iter__(self) -> Iterator[Reals]:
        return iter(self.arrays)

    def __getitem__(self, index: int) -> Reals:
        return self.arrays[index]

    def __setitem__(self, index: int | slice, values: Any) -> None:
        arrays, given = self.arrays[index], values
        if isinstance(arrays, np.ndarray):
            arrays, given = (arrays,), [values]
        elif np.isscalar(values):
            given = [values] * len(arrays)
        try:
            for array, new in list(zip(arrays, [np.array(it) for it in given], strict=True)):
                np.copyto(array, new)
        except (TypeError, ValueError) as error:
            raise SubbandError(f"A band keeps its shape and its kind of number: {error}.") from None

    @property
    def names(self) -> tuple[str, ...]:
        """Such as "0.1,0.3": the channel taken at each level, for each axis."""
        return tuple(band.name for band in self._layout)

    @property
    def frequencies(self) -> tuple[tuple[float, ...], ...]:
        """Each band's centre along each axis, as a share of the Nyquist frequency.

        It is that of the ideal band in the place that its filter's response has among the others.
        """
        return tuple(tuple(float(b.frequency) for b in band.branches) for band in self._layout)

    @property
    def decimation(self) -> tuple[int, ...]:
        """How many samples of the signal there are to one of each band."""
        return tuple(1 if self.undecimated else band.decimation for band in self._layout)

    @property
    def weights(self) -> tuple[float, ...]:
        """The energy of each band's synthesis filter, which is 1 for a paraunitary bank."""
        return tuple(band.weight for band in self._layout)

    @property
    def _layout(self) -> tuple[Band, ...]:
        return true_layout(self.bank, len(self.axes))


@default_arithmetic()
def analyze(
    signal: ArrayLike,
    bank: BankLike,
    axes: int | Sequence[int] | None = None,
    *,
    mode: Extension | None = None,
    undecimated: bool = False,
    threads: int | None = None,
) -> Bands:
    """Split a signal of any size into subbands.

    Parameters
    ----------
    signal : array_like
        Real or complex. Single precision stays so, and all else becomes double.
    bank : Bank, Tree, str or path
        Whatever `load_bank` takes.
    axes : int or sequence of int, optional
        The axes to filter along. By default, all.
    mode : {"symmetric", "periodization"}, optional
        Mirror the signal at its ends, with a few more coefficients where the bank needs them; or
        take it as periodic. Two channels then give what PyWavelets does. By default a linear-phase
        bank mirrors, any other takes the signal as periodic, and there are no more coefficients.
    undecimated : bool
        Give every band the signal's shape, as `pywt.swt` does, but for any length. The signal is
        taken as periodic.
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
    samples, bank, threads = _floats(signal), load_bank(bank), _checked(threads)
    if mode not in list(MODES):
        raise OptionError(f'mode must be "symmetric", "periodization" or None, not {mode!r}.')
    if undecimated and mode == "symmetric":
        raise OptionError("Undecimated bands are periodic; pad the signal, and leave out the mode.")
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
    true_layout(bank, len(chosen))  # refuses too many bands
    parts = [samples.real, samples.imag] if samples.dtype.kind == "c" else [samples]

    def split(part: Reals) -> list[Reals]:
        if undecimated:
            return analyze_undecimated(part, bank, chosen)
        arrays = analyze_tree(part, as_tree(bank), chosen, threads, MODES[mode])
        return interleaved(arrays, bank, chosen) if isinstance(bank, UnequalBank) else arrays

    arrays = tuple(map(_joined, *map(split, parts)))
    return Bands(arrays, bank, samples.shape, chosen, mode, bool(undecimated))


@default_arithmetic()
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
    bank, shape, axes = bands.bank, tuple(bands.shape), tuple(bands.axes)
    arrays = [_floats(array) for array in bands]
    if [it.shape for it in arrays] != _shapes(bank, shape, axes, bands.mode, bands.undecimated):
        raise SubbandError("The bands no longer have the number and shapes that analyze gave them.")
    parts = [[it.real for it in arrays]]
    if any(it.dtype.kind == "c" for it in arrays):
        parts.append([it.imag for it in arrays])
    lengths, mode, threads = tuple(shape[n] for n in axes), MODES[bands.mode], _checked(threads)

    def merge(part: list[Reals]) -> Reals:
        if bands.undecimated:
            return synthesize_undecimated(part, bank, axes)
        part = separated(part, bank, axes) if isinstance(bank, UnequalBank) else part
        return synthesize_tree(part, as_tree(bank), axes, lengths, threads, mode)

    return _joined(*map(merge, parts))


@functools.lru_cache(maxsize=32)
def _shapes(
    bank: Bank | Tree,
    shape: tuple[int, ...],
    axes: tuple[int, ...],
    mode: Extension | None,
    undecimated: bool,
) -> list[tuple[int, ...]]:
    """Those of the bands of a signal."""
    shapes = []
    for band in true_layout(bank, len(axes)):
        sizes = list(shape)
        for axis, branch in () if undecimated else zip(axes, band.branches, strict=True):
            node = as_tree(bank)
            for channel in branch.path:
                sizes[axis] = MODES[mode].band_length(sizes[axis], node.bank)
                node = node.children[channel] or node
            if isinstance(bank, UnequalBank):
                sizes[axis] *= bank.channels // branch.decimation
        shapes.append(tuple(sizes))
    return shapes


def _joined(real: Reals, imaginary: Reals | None = None) -> NDArray[Any]:
    return real if imaginary is None else real + np.complex64(1j) * imaginary


def _floats(signal: ArrayLike) -> NDArray[Any]:
    samples = np.asarray(signal)
    if samples.dtype.kind not in "biufc":
        raise SubbandError(f"A signal must hold numbers, not {samples.dtype}.")
    is_single = samples.dtype.char in "fF"
    kinds = ("D", "F") if samples.dtype.kind == "c" else ("d", "f")
    return samples.astype(kinds[is_single], copy=False)


def _checked(threads: int | None) -> int | None:
    if threads is not None and not (isinstance(threads, int | np.integer) and threads >= 1):
        raise OptionError(f"threads must be a whole number of 1 or more, not {threads!r}.")
    return threads
