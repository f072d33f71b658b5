"""Arrays to streams and back."""

from __future__ import annotations

import io
import os
import sys
from typing import TYPE_CHECKING, Any

from subband._api.decoding import decode_signal
from subband._api.encoding import write_encoded
from subband._media.arrays import any_samples, samples_of
from subband._media.input import StreamSource, open_stream, within_memory
from subband._values.options import (
    MAX_SAMPLES,
    DecodeOptions,
    Effort,
    EncodeOptions,
    Medium,
    Quantizer,
    Tune,
    bank_option,
    parse_size,
)
from subband._values.signals import Array, Samples, Signal

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from PIL.Image import Image

    from subband.design._banks.bank import Bank, Tree


def encode(
    data: ArrayLike | Image,
    *,
    sample_rate: int | None = None,
    quality: float | None = None,
    bpp: float | None = None,
    kbps: float | None = None,
    size: int | str | None = None,
    psnr: float | None = None,
    max_error: float | None = None,
    rmse: float | None = None,
    relative_error: float | None = None,
    stable: bool = False,
    lossless: bool = False,
    medium: Medium | None = None,
    bank: str | os.PathLike[str] | Bank | Tree = "auto",
    as_given: bool = False,
    effort: Effort = "default",
    tune: Tune | None = None,
    quantizer: Quantizer | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    strip: bool = False,
    threads: int | None = None,
) -> bytes:
    """Code an image, an array, or with `sample_rate` a sound, and return the stream.

    Give at most one target: `quality`, `bpp`, `kbps`, `size`, `psnr`, `max_error`, `rmse`,
    `relative_error` or `lossless`. With none, only what is plainly a picture or a sound loses
    anything: one 8-bit plane of up to four channels, colour of any depth, or samples with a rate.

    Parameters
    ----------
    data : array_like or PIL.Image.Image
        An image has shape (H, W) or (H, W, C). A sound has shape (frames,) or (frames, channels);
        its full scale is its integer type's, or 1 for floats. An array has any shape and numeric
        type, and may be masked or a memory map.
    sample_rate : int, optional
        In Hz. It makes `data` a sound.
    quality : float, optional
        From 0 to 100.
    bpp, kbps : float, optional
        The most bits a pixel or a sample, or kbit/s of a sound, that the whole stream may take.
    size : int or str, optional
        The most bytes, also as text such as "200k".
    psnr : float, optional
        The least PSNR, in dB.
    max_error, rmse : float, optional
        The most that any sample may be off, or the largest RMS error, in the samples' own units.
    relative_error : float, optional
        The most that any sample may be off, as a share of itself. Zeros and signs are exact. With
        `max_error` too, a sample's bound is the larger of the two.
    stable : bool
        Under `max_error`, round so that coding the result again changes nothing, at some cost in
        size. Under `relative_error` that always holds.
    lossless : bool
        Keep every bit of every sample.
    medium : {"image", "audio", "array"}, optional
        By default, `data` is an array if an image cannot have its shape or type, or if the target
        is an error and there is no `sample_rate`.
    bank : str, path, Bank or Tree
        "auto", a name from the catalogue, a bank file, or "fit:METHOD" to design one for `data`.
    as_given : bool
        Use just that bank. By default it repeats on its lowest band, in an image or an array.
    effort : {"fast", "default", "best"}
        More time buys a smaller stream.
    tune : {"psnr", "perceptual"}, optional
        What the bits are spent on. Images default to "psnr", and sound to "perceptual".
    quantizer : {"trellis", "deadzone", "lloyd-max"}, optional
        TCQ, RDOQ or the papers' fixed-rate quantizer. The effort picks one by default.
    alpha : bool, optional
        Whether an image's last channel is opacity. By default it is in two or four channels of
        uint8 or uint16.
    nodata : number, optional
        A value that marks gaps. They come back exactly, and no other sample comes back as it.
    strip : bool
        Drop the metadata that does not change how the samples look or sound.
    threads : int, optional
        By default, all cores. The stream does not depend on it.

    Returns
    -------
    bytes
        The stream.

    Raises
    ------
    OptionError
        If an option is wrong, or does not suit the data.
    SubbandError
        If the data cannot be coded, or no stream meets the target.

    Examples
    --------
    >>> import numpy as np
    >>> ramp = np.arange(64 * 64, dtype=np.uint16).reshape(64, 64)
    >>> len(encode(ramp, size=300)) <= 300
    True
    """
    options = EncodeOptions(
        quality=quality, bpp=bpp, kbps=kbps, size=parse_size(size), psnr=psnr, lossless=lossless,
        max_error=max_error, rmse=rmse, relative_error=relative_error, stable=stable,
        medium=medium, bank=bank_option(bank), as_given=as_given, effort=effort, tune=tune,
        quantizer=quantizer, nodata=nodata,
        sample_rate=sample_rate, alpha=alpha, strip=strip, threads=threads,
    )  # fmt: skip
    write_encoded(_as_signal(data), sink := io.BytesIO(), options)
    return sink.getvalue()


def decode(
    stream: StreamSource,
    *,
    reduce: int = 0,
    region: Any = None,
    start: float | None = None,
    duration: float | None = None,
    salvage: bool = False,
    page: int | None = None,
    max_samples: int = MAX_SAMPLES,
    threads: int | None = None,
) -> Samples:
    """Decode a stream, or a part of it.

    Parameters
    ----------
    stream : bytes, path or binary file
        From a path or a file, only the chunks that are needed are read.
    reduce : int
        Halve each side of an image that many times.
    region : tuple, optional
        The x, y, width and height of a part of an image, at full size. For an array, an index of
        numbers and slices, such as `numpy.s_[3:9, 5]`.
    start, duration : float, optional
        A part of a sound, in seconds.
    salvage : bool
        Decode what is intact in a damaged stream, and warn of the rest.
    page : int, optional
        One page of a TIFF file, one image of a FITS file or one plane of an array, counted from 1.
    max_samples : int
        Refuse a larger result.
    threads : int, optional
        By default, all cores.

    Returns
    -------
    numpy.ndarray
        The samples, in the shape and type that were encoded. Of a TIFF, FITS or NIfTI file, they
        are those of its first series or image.

    Raises
    ------
    DamagedStreamError
        If the stream is cut or altered.

    Examples
    --------
    >>> import numpy as np
    >>> ramp = np.arange(64 * 64, dtype=np.uint16).reshape(64, 64)
    >>> decode(encode(ramp, lossless=True), region=(1, 0, 3, 1))
    array([[1, 2, 3]], dtype=uint16)
    """
    options = DecodeOptions(
        reduce=reduce, region=region, start=start, duration=duration, page=page,
        salvage=salvage, max_samples=max_samples, threads=threads,
    )  # fmt: skip
    with open_stream(stream) as opened, within_memory():
        return samples_of(decode_signal(opened, options), options.max_samples)


def _as_signal(data: object) -> Signal:
    # Whoever holds a Pillow image has imported Pillow already.
    pillow = sys.modules.get("PIL.Image")
    if pillow is not None and isinstance(data, pillow.Image):
        from subband._media.image.pillow import picture_of_image

        return picture_of_image(data)
    return Array(any_samples(data), is_bare=True)
