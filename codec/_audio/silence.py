"""Runs of digital silence, which come back as exact zeros whatever the filters spread into them."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from subband._audio.samples import Floats
from subband._fields import FieldReader, FieldWriter

# The first and the last-plus-one sample of each run, with the channels laid end to end.
Silences: TypeAlias = list[tuple[int, int]]

_SHORTEST = 512


def find_silences(signal: Floats) -> Silences:
    """Of shape (channels, frames). A short run counts only if it is the whole channel."""
    frames, silences = signal.shape[1], []
    for number, channel in enumerate(signal):
        if channel[:: _SHORTEST // 2].all():
            continue
        runs = np.flatnonzero(np.diff(channel == 0, prepend=False, append=False)).reshape(-1, 2)
        runs = runs[runs[:, 1] - runs[:, 0] >= min(_SHORTEST, frames)] + number * frames
        silences += map(tuple, runs.tolist())
    return silences


def mute(signal: Floats, silences: Silences) -> None:
    """In place, on a contiguous array."""
    for start, stop in silences:
        signal.reshape(-1)[start:stop] = 0


def write_silences(writer: FieldWriter, silences: Silences) -> None:
    writer.uint(len(silences))
    place = 0
    for start, stop in silences:
        writer.uint(start - place)
        writer.uint(stop - start)
        place = stop


def read_silences(reader: FieldReader, samples: int) -> Silences:
    silences, place = [], 0
    for _ in range(reader.uint("count of silences", high=samples)):
        start = place + reader.uint("start of a silence", high=samples - place)
        place = start + reader.uint("length of a silence", 1, samples - start)
        silences.append((start, place))
    return silences
