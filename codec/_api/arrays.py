"""Arrays to streams and back."""

from __future__ import annotations

import io
import os
import sys
from typing import TYPE_CHECKING

from subband._api.dispatch import decode_signal, encode_signal, within_memory
from subband._media.arrays import as_picture, as_sound, plain_samples, samples_of
from subband._media.input import StreamSource, open_stream
from subband._media.metadata import for_coding
from subband._values.options import (
    MAX_SAMPLES,
    DecodeOptions,
    Effort,
    EncodeOptions,
    Quantizer,
    Tune,
    bank_option,
    parse_size,
)
from subband._values.signals import Picture, Samples, Sound
from subband.design._errors import OptionError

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
    lossless: bool = False,
    bank: str | os.PathLike[str] | Bank | Tree = "auto",
    effort: Effort = "default",
    tune: Tune | None = None,
    quantizer: Quantizer | None = None,
    alpha: bool | None = None,
    strip: bool = False,
    threads: int | None = None,
) -> bytes:
    """Code an image, or with `sample_rate` a sound, and return the stream.

    An image is an array of shape (H, W) or (H, W, C), or a Pillow image. The last of two or four
    uint8 or uint16 channels is opacity, unless `alpha` says otherwise. A sound is an array of
    shape (frames,) or (frames, channels); full scale is its integer type's, or 1 for floats.

    Give at most one target: `quality` from 0 to 100, `bpp`, `kbps`, `size` in bytes (or as text,
    such as "200k"), `psnr` in dB, or `lossless`. The other keywords are the flags of
    `subband encode`. Bad data or options raise `SubbandError`.

    >>> import numpy as np
    >>> ramp = np.arange(64 * 64, dtype=np.uint16).reshape(64, 64)
    >>> bool((decode(encode(ramp, lossless=True)) == ramp).all())
    True
    """
    options = EncodeOptions(
        quality, bpp, kbps, parse_size(size), psnr, lossless,
        bank_option(bank), effort, tune, quantizer, threads,
    )  # fmt: skip
    sink = io.BytesIO()
    with within_memory():
        signal = for_coding(_as_signal(data, sample_rate, alpha), strip=strip, lossless=lossless)
        encode_signal(signal, sink, options, measure=False)
        return sink.getvalue()


def decode(
    stream: StreamSource,
    *,
    reduce: int = 0,
    region: tuple[int, int, int, int] | None = None,
    start: float | None = None,
    duration: float | None = None,
    salvage: bool = False,
    max_samples: int = MAX_SAMPLES,
    threads: int | None = None,
) -> Samples:
    """The samples of a stream (bytes, a path or a binary file), in the input's shape and type.

    For an image, `region` is (x, y, width, height) at full size, and `reduce` halves each side
    that many times. For a sound, `start` and `duration` are in seconds. `salvage` decodes what is
    intact in a damaged stream, and warns of the rest. Any other damage raises `SubbandError`, as
    does a result of more than `max_samples` samples.
    """
    options = DecodeOptions(reduce, region, start, duration, salvage, max_samples, threads)
    with open_stream(stream) as opened, within_memory():
        return samples_of(decode_signal(opened, options), options.max_samples)


def _as_signal(data: object, sample_rate: int | None, alpha: bool | None) -> Picture | Sound:
    # Whoever holds a Pillow image has imported Pillow already.
    pillow = sys.modules.get("PIL.Image")
    if pillow is not None and isinstance(data, pillow.Image):
        from subband._media.image.pillow import picture_of_image

        if sample_rate is not None or alpha is not None:
            raise OptionError("sample_rate and alpha are for arrays, not for a Pillow image.")
        return picture_of_image(data)
    if sample_rate is None:
        return as_picture(plain_samples(data), alpha)
    if alpha is not None:
        raise OptionError("alpha is for images; leave it out for a sound.")
    return as_sound(plain_samples(data), sample_rate)
