"""From a signal to a stream and back, by the codec of its medium."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import BinaryIO, Literal, overload

from subband._media.metadata import for_part, inessential, with_nodata
from subband._stream.container import Stream, stream_size
from subband._values.options import DecodeOptions, EncodeOptions
from subband._values.report import Report
from subband._values.signals import Picture, Sound
from subband.design._errors import OptionError, SubbandError, SubbandWarning

_LIGHT_METADATA_BYTES = 500


@overload
def encode_signal(
    signal: Picture | Sound, sink: BinaryIO, options: EncodeOptions, *, measure: Literal[True]
) -> Report: ...
@overload
def encode_signal(
    signal: Picture | Sound, sink: BinaryIO, options: EncodeOptions, *, measure: bool
) -> Report | None: ...
def encode_signal(
    signal: Picture | Sound, sink: BinaryIO, options: EncodeOptions, *, measure: bool
) -> Report | None:
    start = time.perf_counter()
    signal = with_nodata(signal, options.nodata)
    _warn_of_heavy_metadata(signal, options)
    if isinstance(signal, Picture):
        if options.kbps is not None:
            raise OptionError("kbps is a rate for sound; give an image bpp or size instead.")
        from subband._image.encoder import encode as encode_picture

        report = encode_picture(signal, sink, options, measure=measure)
    else:
        if options.bpp is not None:
            raise OptionError("bpp is a rate for images; give a sound kbps or size instead.")
        from subband._audio.encoder import encode as encode_sound

        report = encode_sound(signal, sink, options, measure=measure)
    return report and replace(report, seconds=time.perf_counter() - start)


def decode_signal(stream: Stream, options: DecodeOptions) -> Picture | Sound:
    """A sound is decoded only as its blocks are read, so the stream's file must stay open."""
    if not options.salvage:
        stream.check_length()
    if stream.medium == "image":
        if options.start is not None or options.duration is not None:
            raise OptionError("start and duration are for sound; cut an image with region.")
        from subband._image.decoder import decode as decode_picture

        picture = decode_picture(stream, options)
        return replace(picture, metadata=for_part(picture.metadata, options))
    if options.reduce or options.region is not None:
        raise OptionError("reduce and region are for images; cut a sound with start and duration.")
    from subband._audio.decoder import decode as decode_sound

    sound = decode_sound(stream, options)
    return replace(sound, metadata=for_part(sound.metadata, options))


def _warn_of_heavy_metadata(signal: Picture | Sound, options: EncodeOptions) -> None:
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
