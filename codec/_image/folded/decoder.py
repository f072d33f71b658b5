"""From a stream to a picture of an extreme shape. All of it is decoded, also for a part."""

from __future__ import annotations

import math
from dataclasses import replace

from subband._image import decoder as image
from subband._image.folded.header import read_header
from subband._image.geometry import wanted_window
from subband._image.transform.reduction import reduced
from subband._stream.container import Stream
from subband._values.options import DecodeOptions
from subband._values.signals import Picture
from subband.design._errors import SubbandError


def decode(stream: Stream, options: DecodeOptions) -> Picture:
    header, inner = read_header(stream)
    fold = header.fold
    window, samples = wanted_window(fold.shape[:2], options), math.prod(fold.shape)
    if samples > options.max_samples:
        raise SubbandError(
            f"The picture has {samples} samples, over the limit of {options.max_samples}; "
            "raise it with --max-samples."
        )
    # The padding of the last strip does not count against the limit.
    limit = options.max_samples + min(math.prod(fold.folded_shape) - samples, samples)
    picture = image.decode(inner, replace(options, reduce=0, region=None, max_samples=limit))
    pixels = fold.unfolded(picture.pixels)[window.slices]
    return reduced(replace(picture, pixels=pixels), window, options)
