"""From a signal to a stream and back, by the codec of its medium."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, BinaryIO, Literal, overload

from subband._api import mmse
from subband._media.metadata import Metadata, for_part, inessential, with_nodata
from subband._stream.container import Stream, stream_size
from subband._values.options import DecodeOptions, EncodeOptions
from subband._values.report import Report
from subband._values.signals import Array, Picture, Signal, Sound
from subband.design._errors import OptionError, SubbandError, SubbandWarning

if TYPE_CHECKING:
    from subband._api.roles import Allocator

_LIGHT_METADATA_BYTES = 500


@overload
def encode_signal(
    signal: Signal, sink: BinaryIO, options: EncodeOptions, *, measure: Literal[True]
) -> Report: ...
@overload
def encode_signal(
    signal: Signal, sink: BinaryIO, options: EncodeOptions, *, measure: bool
) -> Report | None: ...
def encode_signal(
    signal: Signal, sink: BinaryIO, options: EncodeOptions, *, measure: bool
) -> Report | None:
    start = time.perf_counter()
    signal = with_nodata(signal, options.nodata)
    _warn_of_heavy_metadata(signal, options)
    signal = _in_medium(signal, options)
    if options.bank != "auto" and (banks := mmse.rivals(options, isinstance(signal, Sound))):
        report: Report | None = mmse.race(
            banks, partial(_encode, signal, measure=True), sink, options
        )
    else:
        report = _encode(signal, sink, options, measure=measure)
    return report and replace(report, seconds=time.perf_counter() - start)


def _encode(
    signal: Signal, sink: BinaryIO, options: EncodeOptions, *, measure: bool
) -> Report | None:
    if isinstance(signal, Array):
        from subband._array.encoder import encode as encode_array

        return encode_array(signal, sink, options, measure=measure)
    if isinstance(signal, Picture):
        if options.kbps is not None:
            raise OptionError("kbps is a rate for sound; give an image bpp or size instead.")
        from subband._image.encoder import encode as encode_picture

        return encode_picture(signal, sink, options, measure=measure)
    if options.bpp is not None:
        raise OptionError("bpp is a rate for images; give a sound kbps or size instead.")
    from subband._audio.encoder import encode as encode_sound

    return encode_sound(signal, sink, options, measure=measure)


def _in_medium(signal: Signal, options: EncodeOptions) -> Signal:
    medium = (
        "array"
        if isinstance(signal, Array)
        else "image"
        if isinstance(signal, Picture)
        else "audio"
    )
    if options.medium not in (None, medium, "array"):
        way_out = "; a sound needs its sample_rate" * (options.medium == "audio")
        raise OptionError(f"medium is {options.medium}, but the input is {medium} data{way_out}.")
    # The array coder's table of values suits the 256 of µ-law and A-law.
    suits_array = options.max_error is not None or (
        options.lossless and "companding" in signal.metadata
    )
    if isinstance(signal, Array) or not (options.medium == "array" or suits_array):
        return signal
    from subband._api.roles import as_array

    return as_array(signal, keeps_role=options.medium != "array")


def describe(stream: Stream) -> dict[str, Any]:
    """The header of the stream's coder, and the rate that its size comes to."""
    header = {
        "medium": stream.medium,
        **import_module(f"subband._{stream.medium}.header").describe(stream),
    }
    if header["medium"] == "audio":
        seconds = header["frames"] / header["sample_rate"]
        return header | {
            "duration": seconds,
            "kbps": 8 * stream.size / seconds / 1000 if seconds else None,
        }
    count = (
        header["width"] * header["height"]
        if header["medium"] == "image"
        else math.prod(header["shape"])
    )
    return header | {"bpp": 8 * stream.size / count if count else None}


def metadata_of(stream: Stream) -> Metadata:
    """That of the signal. A JPEG keeps its own among its segments."""
    if stream.medium != "jpeg":
        return stream.metadata
    from subband._api.archive import jpeg_metadata

    return jpeg_metadata(stream)


def decode_signal(
    stream: Stream, options: DecodeOptions, allocate: Allocator | None = None
) -> Signal:
    """A sound is decoded only as its blocks are read, so the stream's file must stay open.

    An array is decoded into what `allocate` gives, if that is given.
    """
    if not options.salvage:
        stream.check_length()
    medium = stream.medium if stream.medium in ("image", "audio") else describe(stream)["medium"]
    if medium != "audio" and (options.start is not None or options.duration is not None):
        raise OptionError(f"start and duration are for sound; cut an {medium} with region.")
    if medium == "audio" and (options.reduce or options.region is not None):
        raise OptionError("reduce and region are for images; cut a sound with start and duration.")
    if medium == "array" and options.reduce:
        raise OptionError("reduce is for images; thin an array with a region such as ::2,::2.")
    if stream.medium == "array":
        from subband._api.roles import decode_in_role

        signal = decode_in_role(stream, options, allocate)
    elif stream.medium == "jpeg":
        from subband._api.archive import decode_jpeg

        signal = decode_jpeg(stream, options)
    else:
        signal = import_module(f"subband._{stream.medium}.decoder").decode(stream, options)
    return (
        signal
        if medium == "array"
        else replace(signal, metadata=for_part(signal.metadata, options))
    )


def _warn_of_heavy_metadata(signal: Signal, options: EncodeOptions) -> None:
    """Cover art or a maker's notes can leave little of a budget for the samples."""
    budget: float | None = options.size
    if isinstance(signal, Picture) and options.bpp:
        budget = options.bpp * signal.pixels.shape[0] * signal.pixels.shape[1] / 8
    elif isinstance(signal, Sound) and options.kbps and signal.frames:
        budget = options.kbps * 1000 / 8 * signal.frames / signal.sample_rate
    if budget and (optional := inessential(signal.metadata)):
        size = stream_size(b"", optional, [])
        if size > max(budget / 4, _LIGHT_METADATA_BYTES):
            warnings.warn(
                f"Metadata takes {size:,} bytes, and the target allows {int(budget):,} in all; "
                "--strip would leave them to the samples.",
                SubbandWarning,
                stacklevel=4,
            )


@contextmanager
def within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise SubbandError(
            "There is not enough memory for this; free some, or use fewer threads."
        ) from None
