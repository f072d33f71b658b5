"""Joining what neighbouring chunks add to the sound, where their filters overlap."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from subband._audio.header import Header, period_and_margin
from subband._audio.samples import from_floats
from subband._audio.transform.constant_runs import ConstantRun, restore_constant_runs
from subband._kernels.types import Floats
from subband._values.signals import Samples


@dataclass(frozen=True, eq=False)
class ChunkSignal:
    """What a chunk of `frames` adds to the sound, with a margin on either side, or nothing."""

    frames: int
    runs: Sequence[ConstantRun] = ()
    signal: Floats | None = None


def side_by_side(parts: Sequence[tuple[int, ChunkSignal]]) -> ChunkSignal:
    """A chunk from its parts, each of so many channels."""
    if len(parts) == 1:
        return parts[0][1]
    frames, runs, signal, first = parts[0][1].frames, [], None, 0
    for channels, part in parts:
        moved = first * frames
        runs += [ConstantRun(start + moved, stop + moved, it) for start, stop, it in part.runs]
        if part.signal is not None:
            if signal is None:
                signal = np.zeros((sum(n for n, _ in parts), part.signal.shape[1]), np.float32)
            signal[first : first + channels] = part.signal
        first += channels
    return ChunkSignal(frames, runs, signal)


def join(pieces: Iterable[ChunkSignal], header: Header) -> Iterator[Samples]:
    """The samples of each of some consecutive chunks."""
    margin, earlier = period_and_margin(header.bank)[1], None
    for piece, later in itertools.pairwise(itertools.chain(pieces, [None])):
        assert piece
        reach = min(margin, piece.frames)
        if piece.signal is None:
            signal = np.zeros((header.channels, piece.frames), np.float32)
        else:
            signal = piece.signal[:, margin : margin + piece.frames].copy()
        with np.errstate(all="ignore"):  # Forged numbers can overflow.
            if earlier and earlier.signal is not None:
                signal[:, :reach] += earlier.signal[:, margin + earlier.frames :][:, :reach]
            if later and later.signal is not None:
                signal[:, piece.frames - margin :] += later.signal[:, :margin]
        restore_constant_runs(signal, piece.runs)
        yield from_floats(signal, header)
        earlier = piece
