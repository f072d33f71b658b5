"""From pixels to rotated components, and back."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from subband._image.geometry import COMPONENT_GROUP
from subband._image.header import rotated_pairs
from subband._image.source import pixels_at, random_places
from subband._kernels.alignment import aligned_copy
from subband._kernels.copying import copy_run, deinterleave, interleave
from subband._kernels.jit import float32, inline, kernel
from subband._kernels.simd import (
    LANES,
    SQUARE,
    load,
    maximum,
    minimum,
    peek,
    poke,
    splat,
    store,
    store_first,
)
from subband._kernels.types import Floats, Floats2D, Floats3D
from subband._values.signals import Samples
from subband.design._banks.bank import FloatArray

# A rotation is given as the tangent of half its angle, in 127ths: cosine and sine are rational.
_TURN_UNITS = 127
_MIDDLE = 127.5
_PROBES = 2048
_RUN = 256
_RGB = 3
# A row for each pixel.
_Pixels: TypeAlias = Annotated[NDArray[np.uint8] | NDArray[np.float32], 2]
_BytePixels: TypeAlias = Annotated[NDArray[np.uint8], 2]


@dataclass(frozen=True)
class ColourSpace:
    """Samples from `low` to `high` span 255, and `rotations` then turn the channels."""

    channels: int
    low: float
    high: float
    rotations: tuple[int, ...]

    @property
    def unit(self) -> float:
        """The samples to a unit of the components."""
        return (self.high / 255 - self.low / 255) or 1.0

    @property
    def matrix(self) -> Floats:
        """Row c mixes the channels of its group into component c."""
        return _matrix(self.channels, self.rotations)

    def forward(self, pixels: Samples) -> Floats:
        """From (row, column, channel) to (component, row, column)."""
        if not self._is_bytes(pixels.dtype):
            pixels = (pixels / np.float64(self.unit) - self.low / self.unit).astype(np.float32)
        source = np.ascontiguousarray(pixels).reshape(-1, self.channels)
        planes = np.empty((self.channels, *pixels.shape[:2]), np.float32)
        rows = planes.reshape(self.channels, -1)
        if self._is_rgb_bytes(pixels.dtype):
            _from_rgb_bytes(source, self.matrix, rows)
        else:
            _to_components(source, self.matrix, _scratch(self.channels), rows)
        return planes

    def inverse(self, planes: Floats, dtype: np.dtype[Any]) -> Samples:
        """Rounded, and kept within the range."""
        is_bytes = self._is_bytes(dtype)
        pixels = np.empty((*planes.shape[1:], self.channels), np.uint8 if is_bytes else np.float32)
        source = np.ascontiguousarray(planes).reshape(self.channels, -1)
        bias = _MIDDLE + (0.5 if is_bytes else 0)
        blocks = self.matrix.reshape(-1, COMPONENT_GROUP, COMPONENT_GROUP)
        transposed = blocks.swapaxes(1, 2).copy().reshape(self.matrix.shape)
        target = pixels.reshape(-1, self.channels)
        if self._is_rgb_bytes(dtype):
            _to_rgb_bytes(source, transposed, target)
        else:
            _to_pixels(source, transposed, bias, _scratch(self.channels), target)
        if is_bytes:
            return pixels
        with np.errstate(all="ignore"):
            samples = (pixels + np.float64(self.low / self.unit)) * self.unit
            samples = np.clip(samples, self.low, self.high)
            return np.asarray(samples if dtype.kind == "f" else np.rint(samples)).astype(dtype)

    def _is_bytes(self, dtype: np.dtype[Any]) -> bool:
        return dtype == np.uint8 and (self.low, self.high) == (0, 255)

    def _is_rgb_bytes(self, dtype: np.dtype[Any]) -> bool:
        return self.channels == _RGB and self._is_bytes(dtype)


@functools.lru_cache(maxsize=16)
def _matrix(channels: int, rotations: tuple[int, ...]) -> Floats:
    matrix = np.tile(np.eye(COMPONENT_GROUP), (-(-channels // COMPONENT_GROUP), 1))
    for (i, j), turn in zip(rotated_pairs(channels), rotations, strict=True):
        _rotate(matrix, i, j, turn)
    return matrix.astype(np.float32)


def fitted_rotations(pixels: Samples, space: ColourSpace) -> tuple[int, ...]:
    """The KLT of the differences between nearby pixels, which are what costs bits."""
    count = min(_PROBES, max(_PROBES * 64 // space.channels, 64))
    rows, columns = random_places((pixels.shape[0], pixels.shape[1]), count)
    near = pixels_at(pixels, np.maximum(rows - 1, 0), np.maximum(columns - 2, 0))
    unit = np.float64(space.unit)
    differences = pixels_at(pixels, rows, columns) / unit - near / unit
    # Bits grow with the logarithm of a difference, so a few strong edges should not decide.
    differences /= np.sqrt(np.sqrt(np.einsum("ij,ij->i", differences, differences))[:, None] + 4)
    groups = np.split(differences, range(COMPONENT_GROUP, space.channels, COMPONENT_GROUP), axis=1)
    axes = (np.linalg.eigh(group.T @ group)[1][:, ::-1] for group in groups)
    return tuple(turn for columns in axes for turn in _rotations_onto(columns))


def opponent_rotations() -> tuple[int, ...]:
    """Brightness, blue against yellow, and red against green."""
    axes = np.array([[1, 1, 1], [0, 0, 1], [1, 0, 0]]).T
    return tuple(_rotations_onto(np.linalg.qr(axes)[0]))


def _rotations_onto(axes: FloatArray) -> list[int]:
    """The turns whose components lie along the columns of an orthogonal matrix, signs aside."""
    rest, turns = np.array(axes, np.float64), []
    for i, j in rotated_pairs(len(rest)):
        angle = math.atan2(rest[j, i] * math.copysign(1, rest[i, i]), abs(rest[i, i]))
        turns.append(round(_TURN_UNITS * math.tan(angle / 2)))
        _rotate(rest, i, j, turns[-1])
    return turns


def _rotate(matrix: FloatArray, i: int, j: int, turn: int) -> None:
    length = _TURN_UNITS**2 + turn**2
    cosine, sine = (_TURN_UNITS**2 - turn**2) / length, 2 * _TURN_UNITS * turn / length
    matrix[i], matrix[j] = (
        cosine * matrix[i] + sine * matrix[j],
        cosine * matrix[j] - sine * matrix[i],
    )


def _scratch(channels: int) -> Floats:
    """Two sets of a row for each channel, with rows to spare."""
    return aligned_copy(np.zeros((2, channels + SQUARE, _RUN + LANES), np.float32))


@inline
def _mixed(rows: Floats, matrix: Floats, channel: int, n: int, bias: float) -> Any:
    """From place `n` on, `bias` plus the rows of a channel's group times its row of `matrix`."""
    first, mix = channel - channel % COMPONENT_GROUP, splat(float32(bias))
    for k in range(min(COMPONENT_GROUP, len(rows) - SQUARE - first)):
        mix += load(rows, (first + k) * rows.shape[1] + n) * peek(
            matrix, channel * COMPONENT_GROUP + k
        )
    return mix


@kernel
def _to_components(pixels: _Pixels, matrix: Floats2D, scratch: Floats3D, planes: Floats2D) -> None:
    """From `pixels` of (pixel, channel) to `planes` of (component, pixel), in short runs."""
    (count, channels), woven, rows = pixels.shape, scratch[0], scratch[1]
    for start in range(0, count, _RUN):
        run = min(_RUN, count - start)
        for n in range(run * channels):
            poke(woven, n, float32(peek(pixels, start * channels + n)) - float32(_MIDDLE))
        deinterleave(woven, 0, channels, run, rows, 0)
        for c in range(channels):
            for n in range(0, run, LANES):
                store_first(planes, c * count + start + n, _mixed(rows, matrix, c, n, 0.0), run - n)


@kernel
def _to_pixels(
    planes: Floats2D,
    transposed: Floats2D,
    bias: float,
    scratch: Floats3D,
    pixels: _Pixels,
) -> None:
    """The inverse of `_to_components`, clipped to 0 to 255."""
    (count, channels), either, rows = pixels.shape, scratch[0], scratch[1]
    for start in range(0, count, _RUN):
        run = min(_RUN, count - start)
        for c in range(channels):
            copy_run(planes, c * count + start, either, c * either.shape[1], run)
        for c in range(channels):
            for n in range(0, run, LANES):
                mix = _mixed(either, transposed, c, n, bias)
                store(rows, c * rows.shape[1] + n, minimum(maximum(mix, 0), 255))
        interleave(rows, channels, run, either, 0, 0, run * channels)
        for n in range(run * channels):
            poke(pixels, start * channels + n, peek(either, n))


@inline
def _row_of(matrix: Floats, row: int) -> tuple[float, float, float]:
    return matrix[row, 0], matrix[row, 1], matrix[row, 2]


@inline
def _dot(bias: float, values: tuple[float, ...], weights: tuple[float, ...]) -> float:
    return float32(bias) + values[0] * weights[0] + values[1] * weights[1] + values[2] * weights[2]


@kernel
def _from_rgb_bytes(pixels: _BytePixels, matrix: Floats2D, planes: Floats2D) -> None:
    """Just what `_to_components` gives. With a fixed number of channels, it needs no transposes."""
    rows, middle = (_row_of(matrix, 0), _row_of(matrix, 1), _row_of(matrix, 2)), float32(_MIDDLE)
    for n in range(len(pixels)):
        pixel = (
            float32(peek(pixels, _RGB * n)) - middle,
            float32(peek(pixels, _RGB * n + 1)) - middle,
            float32(peek(pixels, _RGB * n + 2)) - middle,
        )
        for c in range(_RGB):
            poke(planes, c * len(pixels) + n, _dot(0.0, pixel, rows[c]))


@kernel
def _to_rgb_bytes(planes: Floats2D, transposed: Floats2D, pixels: _BytePixels) -> None:
    """Likewise for `_to_pixels`."""
    rows = _row_of(transposed, 0), _row_of(transposed, 1), _row_of(transposed, 2)
    count, black, white = len(pixels), float32(0), float32(255)
    for n in range(count):
        components = peek(planes, n), peek(planes, count + n), peek(planes, 2 * count + n)
        for c in range(_RGB):
            mix = _dot(_MIDDLE + 0.5, components, rows[c])
            mix = mix if mix > black else black  # Also for NaN.
            poke(pixels, _RGB * n + c, np.int32(mix if mix < white else white))
