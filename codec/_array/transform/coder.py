"""A block through its transforms, one quantizer and the entropy coder, and back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from subband._array.efforts import Tools
from subband._array.transform.axis import KINDS, OWN_KINDS, Axis, along_each
from subband._kernels.types import Floats, Ints
from subband._quantize.quantizer import TUNINGS
from subband._raster.levels import LevelCoder
from subband._raster.models import load_model
from subband._raster.neighbours import neighbours, stacked
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._transform.matrix import MAX_LENGTH
from subband.design._banks.bank import FloatArray

# Of a step, over the block's range. Below that, float32 would not do.
FINEST_STEP = 2.0**-17
_COARSEST_STEP = 2.0**12
_CENTROID_UNIT = 128
_CENTROID_PROBES = 1 << 17


@dataclass(frozen=True, eq=False)
class BlockAnalysis:
    """The `coefficients` are those of the samples less their `mean`, all in shares of their range.

    `sent` is what the decoder is told of the axes.
    """

    axes: Sequence[Axis]
    sent: bytes
    mean: float
    coefficients: Floats


@dataclass(frozen=True, eq=False)
class Transformed:
    """`shares` are the decoded samples. `spent_bits` are by coefficient, if they were measured."""

    data: bytes
    shares: Floats
    spent_bits: FloatArray | None


def write_axes(axes: Sequence[Axis], tools: Tools) -> bytes:
    writer = FieldWriter()
    for axis in axes:
        writer.choice(axis.kind, KINDS)
        if axis.vectors is not None:
            writer.uint(len(axis.vectors))
            writer.blob(encode_whole_numbers(axis.vectors[None], tools))
    return bytes(writer.data)


def encode_transformed(
    analysis: BlockAnalysis,
    step: float,
    tools: Tools,
    measure: bool,
    mean_for: Callable[[Floats, float], float],
) -> Transformed:
    """`step` is a share of the range.

    `mean_for` gives the mean to send, from the synthesis and the true mean.
    """
    tuning, writer = TUNINGS["array", tools.quantizer], FieldWriter()
    level = float(np.float32(min(step, _COARSEST_STEP) * tuning.level_size))
    coder = _coder([axis.lengths for axis in analysis.axes], tools, tools.states, measure)
    values = analysis.coefficients * np.float32(1 / level)
    data = coder.encode(values, tuning.lambda_)
    centroids = _centroids(values.ravel(), coder.levels.ravel())
    synthesis = _synthesized(coder.levels, analysis.axes, level, centroids)
    writer.raw(analysis.sent)
    writer.real(mean := mean_for(synthesis, analysis.mean))
    writer.real(level)
    for centroid in centroids:
        writer.sint(centroid)
    writer.blob(data)
    spent = coder.spent_bits.reshape(values.shape) if measure else None
    return Transformed(bytes(writer.data), around(synthesis, mean), spent)


def decode_transformed(reader: FieldReader, shape: tuple[int, ...], tools: Tools) -> Floats:
    axes = [_read_axis(reader, length, tools) for length in shape]
    mean = reader.real("mean", low=-1, high=2)
    level = reader.real("step", low=0, high=_COARSEST_STEP)
    centroids = [reader.sint("centroid", -_CENTROID_UNIT, _CENTROID_UNIT) for _ in range(2)]
    coder = _coder([axis.lengths for axis in axes], tools, tools.states)
    return around(_synthesized(coder.decode(reader.blob("levels")), axes, level, centroids), mean)


def around(synthesis: Floats, mean: float) -> Floats:
    """The shares of the range that a synthesis stands for."""
    return np.asarray(np.fmin(np.fmax(synthesis + np.float32(mean), 0), 1))


def encode_whole_numbers(numbers: Ints, tools: Tools) -> bytes:
    """Those of either sign, in three axes or more, up to 2**24."""
    return _coder([(n,) for n in numbers.shape], tools, 1).encode(numbers.astype(np.float32), 0.0)


def decode_whole_numbers(data: bytes, shape: tuple[int, ...], tools: Tools) -> Ints:
    return _coder([(length,) for length in shape], tools, 1).decode(data).reshape(shape)


def _coder(
    bands: list[tuple[int, ...]], tools: Tools, states: int, measure: bool = False
) -> LevelCoder:
    *slices, rows, columns = map(neighbours, bands)
    model = load_model(tools.model, "trellis" if states > 1 else "deadzone")
    return LevelCoder(model, (stacked(slices), rows, columns), states, measure=measure)


def _read_axis(reader: FieldReader, length: int, tools: Tools) -> Axis:
    kind = reader.choice("transform", KINDS)
    if (kind in ("dct", "klt") and length > MAX_LENGTH) or (kind in OWN_KINDS and not tools.tree):
        raise malformed("an axis has a transform that it cannot have")
    if kind != "klt":
        return Axis(kind, length, tree=tools.tree if kind in OWN_KINDS else None)
    shape = 1, reader.uint("number of KLT functions", 1, length), length
    return Axis(kind, length, decode_whole_numbers(reader.blob("KLT"), shape, tools)[0])


def _centroids(values: Floats, levels: Ints) -> list[int]:
    """What the values exceed their levels by, for levels of 1 and for larger ones."""
    places = np.flatnonzero(levels[:: 1 + len(levels) // _CENTROID_PROBES])
    places *= 1 + len(levels) // _CENTROID_PROBES
    sizes = np.abs(levels[places])
    excess = np.clip(np.abs(values[places]) - sizes, -1, 1)
    groups = excess[sizes == 1], excess[sizes > 1]
    return [round(_CENTROID_UNIT * float(group.sum()) / (len(group) + 8)) for group in groups]


def _synthesized(
    levels: Ints, axes: Sequence[Axis], level: float, centroids: Sequence[int]
) -> Floats:
    one, more = (centroid / _CENTROID_UNIT for centroid in centroids)
    shifts = np.array([-more, -one, 0, one, more], np.float32)
    values = levels.astype(np.float32) + shifts.take(np.clip(levels, -2, 2) + 2)
    values *= np.float32(level)
    with np.errstate(all="ignore"):  # A forged stream can overflow.
        return along_each(values.reshape([axis.length for axis in axes]), axes, inverse=True)
