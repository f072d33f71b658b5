"""Arrays as pictures and sounds, and back."""

from __future__ import annotations

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from subband._values.signals import (
    ARRAY_TYPES,
    MAX_SAMPLE_RATE,
    MAX_SOUND_CHANNELS,
    SAMPLE_TYPES,
    Allocator,
    Array,
    Colour,
    Picture,
    Samples,
    Signal,
    Sound,
)
from subband.design._errors import OptionError, SubbandError

BLOCK_SAMPLES = 1 << 18
_MAX_IMAGE_CHANNELS = 1 << 16


def any_samples(data: object) -> Samples:
    """An array that a stream can hold. It is not copied, and is masked only if something is."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise SubbandError("encode takes an array or a Pillow image; give a file to encode_file.")
    try:
        samples = data if np.ma.isMaskedArray(data) else np.asarray(data)
    except (TypeError, ValueError) as error:
        raise SubbandError(f"The input is not an array ({error}).") from error
    assert isinstance(samples, np.ndarray)
    check_type(samples.dtype, ARRAY_TYPES)
    return samples


def plain_samples(data: object) -> Samples:
    """An array that a picture or a sound can hold, in native byte order."""
    samples = any_samples(data)
    if np.ma.is_masked(samples):
        raise SubbandError('Only an array has a mask; fill it first, or use medium="array".')
    check_type(samples.dtype, SAMPLE_TYPES)
    return np.asarray(samples).astype(samples.dtype.newbyteorder("="), copy=False)


def check_type(dtype: np.dtype[Any], names: tuple[str, ...]) -> None:
    if dtype.name not in names:
        raise SubbandError(
            f"Samples of type {dtype.name} cannot be coded; convert them to one of "
            f"{', '.join(names)}."
        )


def suits_image(shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    channels = math.prod(shape[2:])
    return (
        len(shape) in (2, 3)
        and all(shape)
        and channels <= _MAX_IMAGE_CHANNELS
        and dtype.name in SAMPLE_TYPES
    )


def full_depth(samples: Samples) -> int:
    return 1 if samples.dtype.kind == "b" else 8 * samples.itemsize


def as_picture(pixels: Samples, alpha: bool | None = None) -> Picture:
    """Unless `alpha` says, the last of two or four uint8 or uint16 channels is opacity."""
    if pixels.ndim not in (2, 3):
        way_out = "; give a sound its sample_rate (--sample-rate)" if pixels.ndim == 1 else ""
        raise SubbandError(f"An image has shape (H, W) or (H, W, C), not {pixels.shape}{way_out}.")
    check_type(pixels.dtype, SAMPLE_TYPES)
    if pixels.size == 0:
        raise SubbandError(f"An image of shape {pixels.shape} has no pixels to code.")
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    if alpha is None:
        alpha = channels in (2, 4) and pixels.dtype.name in ("uint8", "uint16")
    if alpha and channels == 1:
        raise OptionError("alpha needs an image of two channels or more.")
    colours: dict[int, Colour] = {1: "grey", 3: "rgb"}
    return Picture(pixels, colours.get(channels - alpha, "other"), bool(alpha), full_depth(pixels))


def as_sound(samples: Samples, sample_rate: object) -> Sound:
    if not (
        isinstance(sample_rate, Real)
        and not isinstance(sample_rate, bool)
        and 1 <= float(sample_rate) <= MAX_SAMPLE_RATE
        and float(sample_rate).is_integer()
    ):
        raise OptionError(f"sample_rate must be a whole number of hertz, not {sample_rate!r}.")
    frames = samples[:, None] if samples.ndim == 1 else samples
    if frames.ndim != 2 or not 1 <= frames.shape[1] <= MAX_SOUND_CHANNELS:
        raise SubbandError(
            f"A sound has shape (frames,) or (frames, channels), with 1 to {MAX_SOUND_CHANNELS} "
            f"channels, not {samples.shape}; transpose an array that has its channels first."
        )
    if samples.dtype.kind == "b":
        raise SubbandError("Sound of type bool cannot be coded; convert it to int16.")
    step = BLOCK_SAMPLES // frames.shape[1]

    def blocks() -> Iterator[Samples]:
        for start in range(0, len(frames), step):
            yield np.ascontiguousarray(frames[start : start + step])

    rate, depth = int(float(sample_rate)), full_depth(samples)
    return Sound(blocks, rate, frames.shape[1], len(frames), frames.dtype, depth, samples.ndim == 1)


def samples_of(signal: Signal, max_samples: int) -> Samples:
    """The whole signal in one array."""
    if isinstance(signal, Array):
        check_sample_count(signal.size, max_samples)
        whole: Samples = np.asanyarray(signal.samples[...])
        return whole.astype(whole.dtype.newbyteorder("="), copy=False)
    if isinstance(signal, Picture):
        return signal.pixels
    frames = signal.count_frames()
    check_sample_count(frames * signal.channels, max_samples)
    samples, filled = np.empty((frames, signal.channels), signal.dtype), 0
    for block in signal.blocks():
        samples[filled : filled + len(block)] = block
        filled += len(block)
    return samples[:filled, 0] if signal.flat else samples[:filled]


def in_memory(max_samples: int) -> Allocator:
    def allocate(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Samples:
        check_sample_count(math.prod(shape), max_samples)
        return np.empty(shape, dtype)

    return allocate


def check_sample_count(count: int, max_samples: int) -> None:
    if count > max_samples:
        raise SubbandError(
            f"It has {count:,} samples, over the limit of {max_samples:,} for one array; "
            "raise the limit with --max-samples."
        )
