"""A picture, a sound or an array, whole and in memory, as every codec and metric gets it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from subband._values.nodata import find_gaps, nodata_of
from subband._values.options import MAX_SAMPLES, ReadOptions
from subband._values.options import Medium as Medium
from subband._values.signals import Picture, Samples, Sound
from subband.design._banks.bank import FloatArray
from subband.design._errors import SubbandError, warn

_MAX_CHANNELS = 64
_EXCERPTS = 8
RATE_UNITS: dict[Medium, str] = {"image": "bpp", "audio": "kbit/s", "array": "bits a sample"}


@dataclass(frozen=True, eq=False)
class Signal:
    """Pixels of shape (H, W) or (H, W, C); or, with a `sample_rate`, sound of (frames, channels).

    `depth` is the bits of a sample that the source declares, if fewer than its type holds. The
    samples may have any shape if it `is_array`. They are filled in where the source has `gaps`.
    """

    samples: Samples
    sample_rate: int | None = None
    depth: int | None = None
    is_array: bool = False
    gaps: Samples | None = None

    @property
    def medium(self) -> Medium:
        return "array" if self.is_array else "image" if self.sample_rate is None else "audio"

    @cached_property
    def peak(self) -> float:
        """An array's range, or a picture's white. For floats that is 1, or the range if wider."""
        if self.is_array:
            return float(self.samples.max()) - float(self.samples.min()) or 1.0
        if self.samples.dtype.kind == "f":
            return max(1.0, float(self.samples.max()) - float(self.samples.min()))
        return float(2 ** (self.depth or 8 * self.samples.itemsize) - 1)

    def rate(self, size: int) -> float:
        """What `size` bytes come to, in the medium's unit."""
        if self.is_array:
            return 8 * size / self.samples.size
        if self.sample_rate is None:
            return 8 * size / int(self.samples.shape[0] * self.samples.shape[1])
        return 8 * size * self.sample_rate / len(self.samples) / 1000

    def valid_planes(self) -> list[FloatArray]:
        """The planes, with the gaps masked."""
        if self.gaps is None:
            return self.planes()
        masks = replace(self, samples=self.gaps.astype(np.float32), gaps=None).planes()
        return [
            np.ma.array(it, mask=mask > 0) for it, mask in zip(self.planes(), masks, strict=True)
        ]

    def planes(self) -> list[FloatArray]:
        """Each channel by itself, or each slice of a volume, with the peak or full scale at 1."""
        if self.is_array:
            if self.samples.ndim == 1 or is_multichannel(self.samples):
                parts = np.atleast_2d(self.samples.T)
            else:
                parts = self.samples.reshape(-1, *self.samples.shape[-2:])
            return list(parts / np.float64(self.peak))
        if self.sample_rate is not None:
            return list(full_scale(self.samples).T)
        return list(np.moveaxis(np.atleast_3d(self.samples), 2, 0) / np.float64(self.peak))


def is_multichannel(samples: Samples) -> bool:
    """Whether it is a signal of (frames, channels)."""
    return samples.ndim == 2 and samples.shape[1] <= min(_MAX_CHANNELS, len(samples) // 4)


def load_signal(path: Path, *, as_array: bool = False, most_sound: int = MAX_SAMPLES) -> Signal:
    """A file as every codec can take it: with no alpha, no inks, no gaps and no metadata.

    Of a sound of over `most_sound` samples, it is excerpts that come to about that many.
    """
    from subband._api.route import read_input
    from subband._media.arrays import samples_of
    from subband._media.input import open_input

    with open_input(path) as file:
        content = read_input(
            file, ReadOptions(medium="array" if as_array else None, takes_first=True)
        )
        if has_more_images(content.dropped):
            warn("Only the first of its images is measured.")
        if isinstance(content, Sound):
            content = _excerpts(content, most_sound)
        samples = samples_of(content, MAX_SAMPLES)
    if not samples.size:
        raise SubbandError("It is empty, so there is nothing to measure.")
    if isinstance(content, Sound) and not as_array:
        if not np.isfinite(samples).all():
            raise SubbandError(
                "It holds NaN or infinity, which no metric can score; fill them first."
            )
        return Signal(samples.reshape(len(samples), -1), content.sample_rate, content.depth)
    values = np.atleast_1d(np.ma.getdata(samples))
    gaps = np.ma.getmaskarray(samples) | find_gaps(
        values, nodata_of(content.metadata, values.dtype)
    )
    if values.dtype.kind == "c":
        values, gaps = np.stack([values.real, values.imag]), np.stack([gaps, gaps])
    if gaps.any():
        warn("Its gaps are filled smoothly for every codec, and left out of its spectrum.")
        values = _smoothly_filled(values, gaps)
    if isinstance(content, Picture) and not as_array:
        signal = _opaque(replace(content, pixels=values))
        gaps = np.atleast_3d(gaps)[..., : np.atleast_3d(signal.samples).shape[2]]
        return replace(signal, gaps=gaps.reshape(signal.samples.shape) if gaps.any() else None)
    values = values.astype(np.uint8) if values.dtype.kind == "b" else values
    return Signal(values, is_array=True, gaps=gaps if gaps.any() else None)


def has_more_images(dropped: Iterable[str]) -> bool:
    """By what a reader says that it left out."""
    return any(re.search("further (page|FITS unit)", phrase) for phrase in dropped)


def _excerpts(sound: Sound, most: int) -> Sound:
    """Evenly spread, and read block by block."""
    frames = sum(map(len, sound.blocks())) if sound.frames is None else sound.frames
    if frames * sound.channels <= most:
        return replace(sound, frames=frames)
    length, period = max(most // sound.channels // _EXCERPTS, 1), frames // _EXCERPTS
    warn(
        f"It is measured on {_EXCERPTS} excerpts of {length / sound.sample_rate:.1f} s each, "
        f"as it has over {most:,} samples."
    )

    def blocks() -> Iterator[Samples]:
        start = 0
        for block in sound.blocks():
            number, phase = np.divmod(np.arange(start, start := start + len(block)), period)
            yield block[(number < _EXCERPTS) & ((phase - (period - length) // 2) % period < length)]

    return replace(sound, blocks=blocks, frames=_EXCERPTS * length)


def _smoothly_filled(samples: Samples, gaps: Samples) -> Samples:
    from subband._transform.gaps import fill_gaps

    if gaps.all():
        raise SubbandError("It holds nothing but gaps.")
    smooth = fill_gaps(np.where(gaps, 0, samples).astype(np.float64), gaps)
    smooth = smooth if samples.dtype.kind == "f" else np.rint(smooth)
    return np.where(gaps, smooth.astype(samples.dtype), samples)


def filled(samples: Samples) -> Samples:
    """With the nearest value in place of each NaN and infinity."""
    from scipy.ndimage import distance_transform_edt

    if not (gaps := ~np.isfinite(samples)).any():
        return samples
    if gaps.all():
        raise SubbandError("It holds nothing but gaps.")
    nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return np.asarray(samples[tuple(nearest)])


def _opaque(picture: Picture) -> Signal:
    pixels, depth = np.atleast_3d(picture.pixels), picture.depth
    if depth < 8:
        pixels, depth = pixels.astype(np.uint8) * np.uint8(255 // (2**depth - 1)), 8
    if picture.alpha:
        if np.ptp(pixels[..., -1]):
            warn("Its colours are measured, and its alpha is not.")
        pixels = pixels[..., :-1]
    if picture.colour == "cmyk" and pixels.dtype.kind == "u":
        warn("Its inks are measured as RGB.")
        paper = 1 - pixels / (2**depth - 1)
        pixels = np.round(paper[..., :3] * paper[..., 3:] * (2**depth - 1)).astype(pixels.dtype)
    return Signal(
        np.ascontiguousarray(pixels if pixels.shape[2] > 1 else pixels[..., 0]), None, depth
    )


def full_scale(sound: Samples) -> FloatArray:
    """Sound of any sample type, as floats from -1 to 1."""
    if sound.dtype.kind == "f":
        return sound.astype(np.float64)
    half = 2.0 ** (8 * sound.itemsize - 1)
    return np.asarray(sound / half - (sound.dtype.kind == "u"), np.float64)


def resample(sound: FloatArray, old_rate: int, new_rate: int) -> FloatArray:
    """With no delay, and flat to 95% of the lower Nyquist frequency."""
    from scipy.signal import firwin, resample_poly

    if old_rate == new_rate:
        return sound
    up, down = np.array([new_rate, old_rate]) // np.gcd(old_rate, new_rate)
    # SciPy's own filter is so short that its ripple would cap the SNR of a good codec.
    lowpass = firwin(128 * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 10))
    return np.asarray(resample_poly(sound, up, down, window=lowpass))
