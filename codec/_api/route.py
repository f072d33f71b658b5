"""Which medium and which container an input gets, and why. Nothing else decides that.

A container then tries its own modes: `_candidates` in `_image/encoder.py`, for one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from subband._api.roles import as_array
from subband._image.folded.fold import Fold
from subband._jpeg.syntax.markers import SIGNATURE
from subband._media.arrays import as_picture, as_sound, plain_samples, suits_image
from subband._media.reading import SourceFile, outline_of_jpeg, read_signal
from subband._media.span import Span
from subband._values.options import EncodeOptions, ReadOptions
from subband._values.signals import Array, Picture, Signal, medium_of
from subband.design._errors import OptionError


@dataclass(frozen=True)
class Route:
    """Each of the `containers` codes a draft of the `signal`, or of the file that is `kept`."""

    signal: Signal
    containers: tuple[str, ...]
    kept: SourceFile | None = None


def route(given: Signal | SourceFile, options: EncodeOptions) -> Route:
    # A file is kept only where all of it is coded, as what it says that it is.
    is_whole = options.medium != "array" and options.nodata is None
    file = given if isinstance(given, SourceFile) and is_whole and not given.reading.page else None
    is_jpeg = file is not None and Span.whole(file.file).startswith(SIGNATURE)

    # A JPEG's own levels are its smallest exact form, so its pixels need not even be decoded.
    if file and is_jpeg and options.lossless and options.medium != "audio":
        return Route(outline_of_jpeg(file), ("jpeg",), file)

    if isinstance(given, SourceFile):
        wanted = options.medium or ("array" if options.limits_error else None)
        given = read_signal(given.file, replace(given.reading, medium=wanted))
    signal = _in_medium(given, options)
    medium = medium_of(signal)
    if options.medium not in (None, medium, "array"):
        way_out = "; a sound needs its sample_rate (--sample-rate)" * (options.medium == "audio")
        raise OptionError(f"medium is {options.medium}, but the input is {medium} data{way_out}.")
    if isinstance(signal, Array) or options.medium == "array":
        return Route(as_array(signal, keeps_role=False), ("array",))

    # Only the array coder keeps a bound, and its table of values suits the 256 of µ-law and A-law.
    container: str = medium
    if options.has_bound or (options.lossless and "companding" in signal.metadata):
        container = "array"
    elif isinstance(signal, Picture) and Fold.of(signal):
        container = "folded"

    # The exact JPEG is often smaller than its pixels are with loss.
    if is_jpeg and options.may_choose:
        return Route(signal, (container, "jpeg"), file)
    keeps_sound = medium == "audio" and options.lossless and not options.strip
    keeps_sound &= not (options.no_covers and "covers" in signal.metadata)
    return Route(signal, (container,), file if keeps_sound else None)


def read_input(file: BinaryIO, reading: ReadOptions) -> Signal:
    """What a file holds, in the medium that `encode` would give it."""
    return _in_medium(read_signal(file, reading), EncodeOptions(medium=reading.medium))


def _in_medium(signal: Signal, options: EncodeOptions) -> Signal:
    """A bare array is a sound if it has a rate, and else a picture wherever it can be one."""
    if not (isinstance(signal, Array) and signal.is_bare):
        if options.alpha is not None:
            raise OptionError("alpha is for arrays, not for a Pillow image.")
        if options.sample_rate not in (None, getattr(signal, "sample_rate", None)):
            raise OptionError(
                "sample_rate is for arrays and .npy files, and this input says what it is; "
                "leave it out."
            )
        return signal
    samples = signal.samples
    if options.sample_rate is not None:
        if options.alpha is not None:
            raise OptionError("alpha is for images; leave it out for a sound.")
        return replace(
            as_sound(plain_samples(samples[...]), options.sample_rate), dropped=signal.dropped
        )
    is_odd = not suits_image(samples.shape, samples.dtype) or np.ma.is_masked(samples)
    is_named_image = options.medium == "image" or (not options.medium and options.alpha is not None)
    if is_named_image or not (options.medium or is_odd or options.limits_error):
        return replace(
            as_picture(plain_samples(samples[...]), options.alpha), dropped=signal.dropped
        )
    return signal
