"""The samples of a block that are set aside and come back exactly: which, and their values."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from subband._array.prediction.integers import Layout
from subband._array.prediction.labels import (
    MARGIN,
    NEIGHBOURS,
    Surroundings,
    padded,
    surroundings,
    unpadded,
)
from subband._array.prediction.lossless import read_lossless, write_lossless
from subband._array.probes import probe_places
from subband._entropy.coder import Coder, code_bit, new_reader, new_writer, written_bytes
from subband._entropy.tokens import plain_priors
from subband._kernels.jit import int64, kernel
from subband._kernels.simd import peek, poke
from subband._kernels.types import Bytes3D, Mask
from subband._rate.bulk import bulk_fence
from subband._stream.fields import FieldReader, FieldWriter
from subband._values.signals import Samples

# A spike lies this many widths outside the bulk's fence. Unless they are all alike, or would
# cost the rest their precision, there must be no more than this share of them.
_SPIKE_WIDTHS, _RUINOUS_WIDTHS, _SPIKE_SHARE = 4, 2.0**10, 1 / 2000


@dataclass(frozen=True, eq=False)
class Marks:
    where: Mask
    values: Samples

    def put_in(self, samples: Samples) -> None:
        samples[self.where] = self.values


def find_spikes(samples: Samples, gaps: Mask) -> Mask | None:
    """The samples far from all others, which would be dear to code along with them."""
    places = probe_places(samples.size)
    low, high = bulk_fence(samples.ravel()[places[~gaps.ravel()[places]]].astype(np.float64))
    if not math.isfinite(high - low):
        return None
    for widths in (_SPIKE_WIDTHS, _RUINOUS_WIDTHS):
        reach = np.float64(widths * (high - low))
        spikes = ((samples < low - reach) | (samples > high + reach)) & ~gaps
        if not len(values := samples[spikes]):
            return None
        is_few = len(values) <= max(_SPIKE_SHARE * samples.size, 4)
        if is_few or widths == _RUINOUS_WIDTHS or (values == values[0]).all():
            break
    return np.asarray(spikes)


def write_marks(writer: FieldWriter, samples: Samples, where: Mask | None) -> None:
    writer.blob(encode_mask(where))
    if where is not None and len(values := samples[where]):
        write_lossless(writer, values[None, None], Layout.of_row(len(values)))


def read_marks(reader: FieldReader, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Marks | None:
    where = decode_mask(reader.blob("marks"), shape)
    if where is None:
        return None
    layout = Layout.of_row(int(where.sum()))
    return Marks(where, read_lossless(reader, dtype, layout).ravel())


def encode_mask(mask: Mask | None) -> bytes:
    """Of three axes or more. It is empty if no flag is set."""
    if mask is None or not mask.any():
        return b""
    coder = new_writer(plain_priors(1), 0, mask.size // 4 + 8)
    _run(coder, True, mask)
    return written_bytes(coder) or b"\0"


def decode_mask(data: bytes, shape: tuple[int, ...]) -> Mask | None:
    if not data:
        return None
    mask = _run(new_reader(plain_priors(1), 0, data), False, np.zeros(shape, bool))
    return mask if mask.any() else None


def _run(coder: Coder, writing: bool, mask: Mask) -> Mask:
    flags = padded(mask.astype(np.uint8))
    _code_flags(coder, writing, flags, surroundings(flags))
    return np.asarray(unpadded(flags, mask.shape) != 0)


@kernel
def _code_flags(coder: Coder, writing: bool, flags: Bytes3D, around: Surroundings) -> None:
    """Write or fill the padded `flags`. Each one's context is the pattern of its neighbours."""
    offsets, probabilities, seen = around
    slices, height, width = flags.shape
    for z in range(1, slices):
        for y in range(MARGIN, height - MARGIN):
            row = (z * height + y) * width
            for at in range(row + MARGIN, row + width - MARGIN):
                context = 0
                for n in range(len(NEIGHBOURS)):
                    context = 2 * context + int64(peek(flags, at + peek(offsets, n)))
                flag = code_bit(coder, writing, probabilities, seen, context, peek(flags, at) > 0)
                poke(flags, at, flag)
