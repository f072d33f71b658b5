"""Which medium and which container an input gets, and why. Nothing else decides that.

A container then tries its own modes: `_candidates` in `_image/encoder.py`, for one.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from subband._api.roles import as_array
from subband._image.folded.fold import Fold
from subband._jpeg.syntax.markers import SIGNATURE
from subband._media.arrays import as_picture, as_sound, plain_samples, suits_image
from subband._media.reading import SourceFile, is_simple, layout_of, outline_of_jpeg, read_signal
from subband._media.span import Span
from subband._values.options import EncodeOptions, ReadOptions
from subband._values.signals import Array, Picture, Signal, Sound, medium_of
from subband.design._banks.bank import Bank, Tree
from subband.design._errors import OptionError, SubbandError

if TYPE_CHECKING:
    from subband._media.places.layout import Layout

_MOST_PLAIN_CHANNELS = 4
_PROBED_ROWS = 64


@dataclass(frozen=True)
class Route:
    """Each of the `containers` codes a draft, with those `options`.

    "jpeg" codes the `source`, "stored" only deflates it, "file" codes its `layout`, and the others
    the `signal`. There is no signal where no sample of the source is coded.
    """

    signal: Signal | None
    containers: tuple[str, ...]
    options: EncodeOptions
    source: SourceFile | None = None
    layout: Layout | None = None


def route(given: Signal | SourceFile, options: EncodeOptions) -> Route:
    if not isinstance(given, SourceFile):
        return _of_signal(given, options)
    of_source = _of_jpeg if Span.whole(given.file).startswith(SIGNATURE) else _of_file
    if not options.original:
        return of_source(given, options)

    # Whatever cannot be read, or would not come back exactly, can still be stored.
    with suppress(SubbandError, MemoryError):
        if (way := of_source(given, options)).signal:
            return way
    return Route(None, ("stored",), options, given)


def rival_banks(options: EncodeOptions, *, is_sound: bool) -> list[Bank | Tree]:
    """A bank with MMSE filters, with them in its lower bands only, and with none. Else empty.

    A quality is a step, at which the streams could not be compared. Nor does squared error judge
    a perceptual tuning.
    """
    is_named = isinstance(options.bank, str) and (
        options.bank == "auto" or options.bank.startswith("fit:")
    )
    is_by_ear = is_sound and not (options.tune or options.psnr or options.rmse)
    is_perceptual = is_by_ear or options.tune == "perceptual"
    if is_named or is_perceptual or not options.is_lossy or options.quality is not None:
        return []
    from subband.design._banks.filtered import Filtered
    from subband.design._io.load import load_bank

    bank = load_bank(options.bank)
    if not isinstance(bank, Bank) or not (filtered := Filtered.of(bank)):
        return []
    counts = sorted({1, bank.channels // 2})
    fewer = (filtered.only([*range(count)]).bank(bank.name) for count in counts)
    return [bank, *fewer, Tree(filtered.base, label=bank.name)]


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
    rivals = ("array",) if _is_repeating_data(signal, options) else ()
    return Route(signal, ("folded" if is_thin else medium, *rivals), options)


def _of_file(source: SourceFile, options: EncodeOptions) -> Route:
    """A file is kept only where all of it is coded, as what it says that it is."""
    if options.strip or source.reading.page:
        return _of_signal(_read(source, options), options)
    may_take_first, read = options.medium != "image", None

    # One picture or sound that is to lose something is not kept, so its places are not looked for.
    if not (options.lossless or options.limits_error) and is_simple(source.file):
        way = _of_signal(read := _read(source, options, takes_first=may_take_first), options)
        if not (way.options.lossless or isinstance(way.signal, Array)):
            return way

    layout = layout_of(source.file, finds_level=not options.is_lossy)
    if options.original and not (layout and layout.is_repeatable):
        return Route(None, ("stored",), options, source)
    if not layout:
        return _of_signal(read or _read(source, options), options)

    # Tables have nothing to lose, and so keep any bound on the error.
    has_only_tables = layout.format == ".fits" and not layout.parts
    if has_only_tables and (options.limits_error or not options.is_lossy):
        return Route(None, ("file",), options.without_loss(), source, layout)

    read = read or _read(replace(source, file=layout.file), options, takes_first=may_take_first)
    way = _of_signal(read, options, is_plural=layout.is_plural)
    if way.signal and _suits_keeping(layout, read, way.signal, way.options):
        containers = ("file", "stored") if options.original else ("file",)
        return replace(way, containers=containers, source=source, layout=layout)
    return way


def _of_jpeg(source: SourceFile, options: EncodeOptions) -> Route:
    is_whole = options.medium in (None, "image") and options.nodata is None
    is_whole &= not source.reading.page

    # Its own levels are its smallest exact form, so its pixels need not even be decoded.
    if is_whole and options.lossless:
        return Route(outline_of_jpeg(source), ("jpeg", "stored"), options, source)
    way = _of_signal(_read(source, options), options)

    # They are often smaller than its pixels are with loss, too.
    if is_whole and options.may_choose:
        return replace(way, containers=(*way.containers, "jpeg", "stored"), source=source)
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
    if isinstance(signal, Sound):
        return False
    is_exact = options.lossless or (isinstance(signal, Array) and not options.is_lossy)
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


def _is_repeating_data(signal: Signal, options: EncodeOptions) -> bool:
    """Labels or repeated frames that only have a picture's shape. Its coders make few copies."""
    if not (isinstance(signal, Picture) and options.lossless) or _is_for_eyes_or_ears(signal):
        return False
    if signal.pixels[0, 0].nbytes == 1:
        return False
    from subband._array.prediction.copies import has_many_copies

    return has_many_copies(signal.pixels)


def _is_for_eyes_or_ears(signal: Signal) -> bool:
    """One 8-bit plane of up to four channels, colour of any depth, or samples with a rate."""
    if not isinstance(signal, Picture):
        return isinstance(signal, Sound)
    pixels = signal.pixels
    is_plane = pixels.dtype == np.uint8 and pixels[0, 0].size <= _MOST_PLAIN_CHANNELS
    return is_plane or signal.colour in ("rgb", "cmyk")


def _read(source: SourceFile, options: EncodeOptions, *, takes_first: bool = False) -> Signal:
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
    return replace(signal, is_bare=False)
