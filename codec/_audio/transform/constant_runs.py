"""Flat runs, such as digital silence. They come back exactly, whatever the filters spread there.

A stray sample far past all others is sent as a run of one, and kept out of the filters.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subband._kernels.types import Floats
from subband._stream.fields import FieldReader, FieldWriter

SHORTEST_RUN = 512


class ConstantRun(NamedTuple):
    """`start` and `stop` count the samples of a chunk, with its channels laid end to end."""

    start: int
    stop: int
    value: float


def find_constant_runs(signal: Floats, margin: int, frames: int) -> list[ConstantRun]:
    """Within the `frames` from `margin` on, of a signal of shape (channels, frames)."""
    found = []
    for number, channel in enumerate(signal):
        probes = channel[:: SHORTEST_RUN // 4]
        same = probes[1:] == probes[:-1]
        if not (same[2:] & same[1:-1] & same[:-2]).any():
            continue
        changes = np.diff(channel[1:] == channel[:-1], prepend=False, append=False)
        runs = np.flatnonzero(changes).reshape(-1, 2) + np.array([0, 1])
        runs = runs[runs[:, 1] - runs[:, 0] >= SHORTEST_RUN]
        for start, stop in np.clip(runs - margin, 0, frames).tolist():
            if start < stop:
                value = float(channel[margin + start])
                found.append(ConstantRun(number * frames + start, number * frames + stop, value))
    return found


def take_outliers(signal: Floats, ceiling: float) -> Floats | None:
    """Bridge, in place, the samples past the `ceiling`. Returns them among zeros, if any."""
    if math.isinf(ceiling) or not (is_out := np.abs(signal) > ceiling).any():
        return None
    outliers = np.where(is_out, signal, 0)
    for channel, out in zip(signal, is_out, strict=True):
        known = np.flatnonzero(~out)
        channel[out] = np.interp(np.flatnonzero(out), known, channel[known]) if len(known) else 0
    return outliers


def with_outliers(runs: list[ConstantRun], outliers: Floats) -> list[ConstantRun]:
    """Each of a chunk's `outliers` is a run of its own, and cuts any run that it lies in."""
    places, values = np.flatnonzero(outliers), outliers[outliers != 0]
    found = [
        ConstantRun(n, n + 1, it) for n, it in zip(places.tolist(), values.tolist(), strict=True)
    ]
    for start, stop, value in runs:
        cuts = places[(start <= places) & (places < stop)].tolist()
        pieces = zip([start, *(cut + 1 for cut in cuts)], [*cuts, stop], strict=True)
        found += [ConstantRun(*ends, value) for ends in pieces if ends[0] < ends[1]]
    return sorted(found)


def restore_constant_runs(signal: Floats, runs: Sequence[ConstantRun]) -> None:
    """In place, on a contiguous array."""
    for start, stop, value in runs:
        signal.reshape(-1)[start:stop] = value


def write_constant_runs(writer: FieldWriter, runs: Sequence[ConstantRun]) -> None:
    writer.uint(len(runs))
    place = 0
    for start, stop, value in runs:
        writer.uint(start - place)
        writer.uint(2 * (stop - start) + bool(value))
        if value:
            writer.real(value)
        place = stop


def read_constant_runs(reader: FieldReader, samples: int) -> list[ConstantRun]:
    found, place = [], 0
    for _ in range(reader.uint("count of constant runs", high=samples)):
        start = place + reader.uint("start of a constant run", high=samples - place)
        length, valued = divmod(reader.uint("constant run", 2, 2 * (samples - start) + 1), 2)
        place = start + length
        found.append(
            ConstantRun(start, place, reader.real("value of a constant run") if valued else 0.0)
        )
    return found
