"""Pauses: steady noise far below the programme's level, of which only the envelope is kept.

Being quiet is not enough. A soft passage, a fade or a distant voice has partials that stand out of
its spectrum, or a level that moves more than noise's does, and either keeps it from being a pause.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from subband._audio.allocation.bands import BANDS, HOPS_PER_LONG_HOP, Grid
from subband._audio.allocation.programme import LOWEST_HZ, Passage
from subband._kernels.types import Floats

# As a share of the programme's level, which is at most full scale: 33 dB below it.
LOUDEST_PAUSE = 10**-3.3
# A cell of this many long frames, about a third of a second, is judged as one.
_CELL = 16
# In a pause the masking level is at least this far above the noise, so that its levels are all
# zero; and this far above a partial, which is still coded.
_NOISE_HEADROOM_DB, _PARTIAL_HEADROOM_DB = 24.0, 6.0
# Below this, a frame cannot tell a hum or a bass note from noise, and takes all for partials.
_LEAST_HZ = 200.0
# A partial has so many times the power of the bins from so near to so far on either side.
# The second finds the notes of a chord that lie too close to be told apart.
_PARTIALS = ((3.0, 2, 6), (8.0, 7, 16))
# A whine may stand in a pause, and is coded. Partials in more bands than this are music.
_MOST_TONAL_BANDS = 1
# The variance of an octave's power from frame to frame, against that of steady noise.
_MOST_VARIANCE = 3.5
# A Hann window makes neighbouring bins alike, so that about this many count as one.
_BINS_ALIKE = 1.94


def lighten_pauses(weights: Floats, signal: Floats, passage: Passage) -> None:
    """Lower, in place, the `weights` of the chunk's pauses. They are by channel, hop and band."""
    grid, powers = passage.grid, passage.powers[:, passage.past :]
    last = signal.shape[1] // grid.long_hop - _CELL - 1
    if last < 0:
        return
    starts = np.linspace(0, last, -(-last // _CELL) + 1).astype(int)
    cells = starts[:, None] + np.arange(1, _CELL + 1)
    totals = grid.power_above(powers, LOWEST_HZ)
    is_quiet = totals[:, cells].max(axis=2) < passage.level * LOUDEST_PAUSE
    for channel, quiet in enumerate(is_quiet):
        if not _amid(quiet).any():
            continue
        frames = sliding_window_view(signal[channel], 2 * grid.long_hop)[:: grid.long_hop]
        headroom = np.zeros((len(cells), BANDS), np.float32)
        headroom[quiet] = _headroom(frames[cells[quiet] - 1], grid)
        headroom *= _amid(headroom[:, 0] > 0)[:, None]
        heaviest = 1 / (powers[channel, cells].mean(axis=1) * headroom + np.float32(1e-30))
        hops = np.diff([*starts * HOPS_PER_LONG_HOP, weights.shape[1]])
        np.minimum(weights[channel], np.repeat(heaviest, hops, axis=0), out=weights[channel])


def _amid(cells: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those whose neighbours are so too: a sound's first or last trace is too faint to show."""
    return np.asarray(cells & np.append(cells[1:], True) & np.append(True, cells[:-1]))


def _headroom(frames: Floats, grid: Grid) -> Floats:
    """A ratio by cell and band, from samples by cell and frame. It is 0 where there is no pause."""
    spectra = np.abs(np.fft.rfft(frames * grid.long.window)) ** 2 + np.float32(1e-20)
    mean = spectra.mean(axis=1)
    hertz = np.arange(grid.long_hop + 1) * grid.edges[-1] / grid.long_hop
    is_partial = np.zeros(mean.shape, bool)
    for ratio, near, far in _PARTIALS:
        padded, width = np.pad(mean, ((0, 0), (far, far)), mode="reflect"), far - near + 1
        sides = (
            np.sum([padded[:, n:][:, : len(hertz) + far + near] for n in range(width)], 0) / width
        )
        is_partial |= mean > ratio * np.maximum(sides[:, : -far - near], sides[:, far + near :])
    cell, partial = np.nonzero(is_partial & (hertz >= _LEAST_HZ))
    is_tonal = np.zeros((len(frames), BANDS + 2), bool)
    is_tonal[cell, np.searchsorted(grid.edges, hertz[partial])] = True

    octaves = np.append(0, 8 << np.arange(grid.long_hop.bit_length() - 4))
    widths = np.diff(octaves, append=grid.long_hop + 1)
    whitened = np.add.reduceat(spectra / mean[:, None], octaves, axis=2)
    is_steady = (whitened.var(axis=1) < _MOST_VARIANCE * _BINS_ALIKE * widths).all(axis=1)
    is_pause = is_steady & (is_tonal.sum(axis=1) <= _MOST_TONAL_BANDS)
    is_kept = is_tonal[:, :-2] | is_tonal[:, 1:-1] | is_tonal[:, 2:] | (grid.centres < _LEAST_HZ)
    decibels = np.where(is_kept, _PARTIAL_HEADROOM_DB, _NOISE_HEADROOM_DB)
    return np.asarray(is_pause[:, None] * 10 ** (decibels / 10), np.float32)
