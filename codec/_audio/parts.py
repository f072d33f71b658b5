"""A chunk's channels in parts, each of which is coded as if it were a sound by itself.

Two channels that have nothing in common are smaller apart: each gets its own block sizes and
masking, and no stereo angles are sent.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from subband._audio.header import Header, Place
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.signals import Samples

# More channels than this stay in one part, since their chunks are too short to pay for several.
_MOST_CHANNELS = 32
# Each left speaker whose right one follows it in WAV's mask; and the top front and top back, which
# may have a centre between them.
_MIRRORED = {(0, 1), (4, 5), (6, 7), (9, 10), (12, 14), (15, 17)}
_PROBES, _PROBE_FRAMES = 32, 256
_WINDOW = np.hanning(_PROBE_FRAMES).astype(np.float32)
# A pair is related if its spectrograms in decibels correlate by this much, or it is this coherent.
_LEAST_CORRELATION = 0.12
_LEAST_COHERENCE = 0.12
# But not if the ratio of their spectra has this deviation, as that of a centre and its bass has.
_MOST_UNLIKE_DB = 7.0


def split_channels(samples: Samples, speakers: int) -> list[slice]:
    """Neighbours are paired if they are related, and if WAV's mask of `speakers` allows it."""
    channels = samples.shape[1]
    if not 1 < channels <= _MOST_CHANNELS:
        return [slice(0, channels)]
    may_pair = _are_related(samples)
    named = [bit for bit in range(32) if speakers >> bit & 1][:channels]
    for first, pair in enumerate(itertools.pairwise(named if channels > 2 else [])):
        may_pair[first] &= pair in _MIRRORED
    parts, first = [], 0
    while first < channels:
        parts.append(slice(first, first + 1 + int(first + 1 < channels and may_pair[first])))
        first = parts[-1].stop
    return parts


def _are_related(samples: Samples) -> NDArray[np.bool_]:
    """For each channel and the next. In doubt they are."""
    if len(samples) < _PROBES * _PROBE_FRAMES // 4:
        return np.ones(samples.shape[1] - 1, bool)
    starts = np.linspace(0, len(samples) - _PROBE_FRAMES, _PROBES).astype(int)
    with np.errstate(all="ignore"):  # Lossless sound may hold any float.
        pieces = sliding_window_view(samples.T, _PROBE_FRAMES, axis=1)[:, starts]
        probes = pieces.astype(np.float32, order="C")
        probes -= probes.mean(axis=2, keepdims=True)
        spectra = np.fft.rfft(probes * (_WINDOW / np.abs(probes).max()))
        powers = spectra.real**2 + spectra.imag**2
        energies = powers.sum(axis=1)
        shared = np.abs((spectra[:-1] * spectra[1:].conj()).sum(axis=1).real).sum(axis=1)
        coherence = shared**2 / (energies[:-1].sum(axis=1) * energies[1:].sum(axis=1))
        is_unlike = 10 * np.diff(np.log10(energies), axis=0).std(axis=1) > _MOST_UNLIKE_DB
        if (coherence >= _LEAST_COHERENCE).all():
            return np.asarray(~is_unlike)
        levels = np.log(powers + energies[:, None] * np.float32(1e-4 / _PROBES))
        for axis in (1, 2):
            levels -= levels.mean(axis=axis, keepdims=True)
        levels /= np.sqrt(np.square(levels).sum(axis=(1, 2), keepdims=True))
        correlation = (levels[:-1] * levels[1:]).sum(axis=(1, 2))
    is_apart = (correlation < _LEAST_CORRELATION) & (coherence < _LEAST_COHERENCE)
    return np.asarray(~(is_apart | is_unlike))


def pack_parts(parts: Sequence[tuple[Header, bytes]]) -> bytes:
    """Each has the header of a sound that would hold its channels alone."""
    writer = FieldWriter()
    for header, data in parts[:-1]:
        writer.uint(2 * header.channels + header.is_speech)
        writer.blob(data)
    writer.uint(parts[-1][0].is_speech)
    return bytes(writer.data) + parts[-1][1]


def read_parts(data: bytes, header: Header, place: Place) -> Iterator[tuple[bytes, Header, Place]]:
    if not header.has_parts:
        yield data, header, place
        return
    reader, first = FieldReader(data), 0
    while left := header.channels - first:
        count, is_speech = divmod(reader.uint("part of a chunk", high=2 * left - 1), 2)
        if count and header.channels > _MOST_CHANNELS:
            raise malformed(f"a chunk of over {_MOST_CHANNELS} channels has several parts")
        part = reader.blob("part of a chunk") if count else data[reader.position :]
        own = replace(header, channels=count or left, is_speech=bool(is_speech))
        yield part, own, place.of_part(first)
        first += own.channels
