"""How much a sound is like speech, from moment to moment.

A voice rises and falls by tens of decibels with each syllable, and its formants keep moving
(Scheirer and Slaney, 1997). A small network sees how each band's level has just changed, and votes.
The votes of the last seconds are averaged, so the share moves without a jump.
"""

from __future__ import annotations

import numpy as np

from subband._audio.allocation.bands import mixed, recent_most
from subband._audio.allocation.programme import Passage
from subband._kernels.types import Floats

WINDOW_SECONDS = 3.0

# The bass, then the bands that a telephone carries too.
_EDGES_HZ = (20, 90, 200, 340, 500, 750, 1000, 1500, 2000, 2700, 3600)
_LAGS_SECONDS = (0.025, 0.065, 0.16)
CUES = (len(_EDGES_HZ) - 1) * (1 + len(_LAGS_SECONDS))
_PEAK_SECONDS = 0.6
# Levels are in bels below the recent peak, down to this.
_DEEPEST = 5.0
# A vote counts by this power of the recent peak, so that a pause says little.
_ATTENTION = 0.3
# The log-odds up to which a sound is all music, and from which it is all speech. They lean
# toward speech, which loses far more by being taken for music than music does the other way.
_MUSIC_ODDS, _SPEECH_ODDS = -2.5, 0.5


def speech_share(passage: Passage, detector: Floats) -> Floats:
    """From 0 to 1, for each of the chunk's long hops. A sound starts with its first whole window.

    The `detector` has a column for each of 32 hidden units, and a row for each cue. Then come
    the units' biases and their output weights.
    """
    cues, attention = speech_cues(passage)
    hidden = mixed(cues, detector[:CUES]) + detector[CUES]
    votes = np.einsum("hu,u->h", np.maximum(hidden, 0), detector[CUES + 1])
    sums = np.pad([votes * attention, attention], ((0, 0), (1, 0))).cumsum(axis=1, dtype=np.float64)
    window = min(passage.grid.long_hops(WINDOW_SECONDS), len(votes))
    ends = np.maximum(np.arange(passage.past, len(votes)) + 1, window)
    odds, counted = sums[:, ends] - sums[:, ends - window]
    odds /= np.maximum(counted, 1e-30)
    return np.asarray(np.interp(odds, (_MUSIC_ODDS, _SPEECH_ODDS), (0, 1)), np.float32)


def speech_cues(passage: Passage) -> tuple[Floats, Floats]:
    """For each long hop: the bands' levels and their changes, and how much its vote counts."""
    grid = passage.grid
    powers = grid.power_between(np.einsum("chb->hb", passage.powers), *_EDGES_HZ)
    powers += np.float32(1e-20)
    peak = recent_most(np.einsum("hb->h", powers), grid.long_hops(_PEAK_SECONDS))
    levels = np.log10(powers + peak[:, None] * np.float32(10**-_DEEPEST))
    hops = np.arange(len(peak))
    changes = [levels - levels[np.maximum(hops - grid.long_hops(it), 0)] for it in _LAGS_SECONDS]
    depths = (levels - np.log10(peak)[:, None]) / 2 + 1
    return np.hstack([depths, *changes]).clip(-2, 2), peak**_ATTENTION
