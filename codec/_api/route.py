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
from subband._media.places.layout import Layout
from subband._media.reading import SourceFile, layout_of, outline_of_jpeg, read_signal
from subband._media.span import Span
from subband._values.options import EncodeOptions, ReadOptions
from subband._values.signals import Array, Picture, Signal, Sound, medium_of
from subband.design._errors import OptionError

_MOST_PLAIN_CHANNELS = 4
_PROBED_ROWS = 64


@dataclass(frozen=True)
class Route:
    """Each of the `containers` codes a draft, with those `options`.

    "jpeg" codes the `source`, "file" its `layout`, and the others the `signal`. There is no signal
    where the source is only stored.
    """

    signal: Signal | None
    containers: tuple[str, ...]
    options: EncodeOptions
    source: SourceFile | None = None
    layout: Layout | None = None


def route(given: Signal | SourceFile, options: EncodeOptions) -> Route:
    if not isinstance(given, SourceFile):
        return _of_signal(given, options)
    if Span.whole(given.file).startswith(SIGNATURE):
        return _of_jpeg(given, options)

    # A file is kept only where all of it is coded, as what it says that it is.
    is_whole = not (options.strip or given.reading.page)
    is_exact = not options.is_lossy
    layout = layout_of(given.file, finds_level=is_exact) if is_whole else None
    if options.original and not (layout and layout.is_repeatable):
        return stored(given, options)
    # Tables have nothing to lose, and so keep any bound on the error.
    if (
        layout
        and layout.format == ".fits"
        and not layout.parts
        and (is_exact or options.limits_error)
    ):
        return Route(None, ("file",), options.without_loss(), given, layout)

    takes_first = bool(layout) and options.medium != "image"
    signal = _read(replace(given, file=layout.file) if layout else given, options, takes_first)
    way = _of_signal(signal, options, is_plural=bool(layout and layout.is_plural))
    if layout and way.signal and _suits_keeping(layout, signal, way.signal, way.options):
        return replace(way, containers=("file",), source=given, layout=layout)
    return way


def stored(source: SourceFile, options: EncodeOptions) -> Route:
    """For a file that must come back as it is, and cannot be coded."""
    return Route(None, ("file",), options, source, Layout(source.file, ""))


def read_input(file: BinaryIO, reading: ReadOptions) -> Signal:
    """What a file holds, in the medium that `encode` would give it."""
    return _in_medium(read_signal(file, reading), EncodeOptions(medium=reading.medium))


def _of_signal(signal: Signal, options: EncodeOptions, *, is_plural: bool = False) -> Route:
    signal = _in_medium(signal, options)
    medium = medium_of(signal)
    if options.medium not in (None, medium, "array"):
        way_out = "; a sound needs its sample_rate (--sample-rate)" * (options.medium == "audio")
        raise OptionError(f"medium is {options.medium}, but the input is {medium} data{way_out}.")
    if options.medium == "array":
        signal = as_array(signal, keeps_role=False)

    # Unless it is asked for, only what is plainly one picture or a sound loses anything.
    if not options.asks_for_loss and (is_plural or not _is_for_eyes_or_ears(signal)):
        options = replace(options, lossless=True)

    # Only the array coder keeps a bound, and its table of values suits the 256 of µ-law and A-law.
    is_companded = options.lossless and "companding" in signal.metadata
    if (
        isinstance(signal, Array)
        or options.has_bound
        or is_companded
        or _is_sparse(signal, options)
    ):
        return Route(signal, ("array",), options)
    is_thin = isinstance(signal, Picture) and Fold.of(signal)
    return Route(signal, ("folded" if is_thin else medium,), options)


def _of_jpeg(source: SourceFile, options: EncodeOptions) -> Route:
    is_whole = options.medium in (None, "image") and options.nodata is None
    is_whole &= not source.reading.page

    # Its own levels are its smallest exact form, so its pixels need not even be decoded.
    if is_whole and options.lossless:
        return Route(outline_of_jpeg(source), ("jpeg",), options, source)
    way = _of_signal(_read(source, options), options)

    # They are often smaller than its pixels are with loss, too.
    if is_whole and options.may_choose:
        return replace(way, containers=(*way.containers, "jpeg"), source=source)
    return way


def _suits_keeping(layout: Layout, read: Signal, signal: Signal, options: EncodeOptions) -> bool:
    """Without loss, under a bound, and wherever another container would lose part of the file."""
    if isinstance(read, Sound):
        # Companding or compressing a sound again would add an error of its own.
        is_plain = (
            bool(layout.parts) and not layout.is_open_ended and "companding" not in read.metadata
        )
        is_whole = not (options.no_covers and "covers" in read.metadata)
        is_asked = options.lossless or (is_plain and options.has_bound)
        return isinstance(signal, Sound) and is_whole and is_asked
    is_exact = options.lossless or (isinstance(signal, Array) and not options.is_lossy)
    if isinstance(signal, Sound):
        return False
    if layout.format == ".npy":
        return is_exact or (layout.needs_keeping and isinstance(signal, Array))
    return is_exact or options.limits_error or layout.needs_keeping


def _is_sparse(signal: Signal, options: EncodeOptions) -> bool:
    """Grey, and mostly within `rmse` of zero, as counts are. A picture's coders would bias it."""
    if not (isinstance(signal, Picture) and options.rmse and options.may_choose):
        return False
    if signal.pixels.shape[2:] not in ((), (1,)) or options.tune == "perceptual":
        return False
    probes = signal.pixels[:: len(signal.pixels) // _PROBED_ROWS | 1]
    return bool(np.median(np.abs(probes, dtype=np.float64)) <= options.rmse)


def _is_for_eyes_or_ears(signal: Signal) -> bool:
    """One 8-bit plane of up to four channels, colour of any depth, or samples with a rate."""
    if not isinstance(signal, Picture):
        return isinstance(signal, Sound)
    pixels = signal.pixels
    is_plane = pixels.dtype == np.uint8 and pixels[0, 0].size <= _MOST_PLAIN_CHANNELS
    return is_plane or signal.colour in ("rgb", "cmyk")


def _read(source: SourceFile, options: EncodeOptions, takes_first: bool = False) -> Signal:
    medium = options.medium or ("array" if options.limits_error else None)
    return read_signal(source.file, replace(source.reading, medium=medium, takes_first=takes_first))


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
