"""From a stream to its signal, by the decoder of its container."""

from __future__ import annotations

import io
import math
from dataclasses import replace

from subband._api.media import describe, module_of
from subband._api.roles import Allocator, decode_in_role
from subband._image.geometry import wanted_window
from subband._jpeg.header import read_header, skeleton_start
from subband._media.arrays import check_sample_count
from subband._media.metadata import Metadata, for_part
from subband._media.reading import read_signal
from subband._stream.container import DamagedChunkError, Stream
from subband._values.options import DecodeOptions, ReadOptions
from subband._values.signals import Picture, Signal
from subband.design._errors import DamagedStreamError, OptionError, SubbandError, collected_warnings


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
        signal = decode_in_role(stream, options, allocate)
    elif stream.medium == "jpeg":
        signal = _decode_jpeg(stream, options)
    else:
        signal = module_of(stream.medium, "decoder").decode(stream, options)
    if medium == "array":
        return signal
    return replace(signal, metadata=for_part(signal.metadata, options))


def metadata_of(stream: Stream) -> Metadata:
    """That of the signal. A JPEG keeps its own among its segments."""
    if stream.medium != "jpeg":
        return stream.metadata
    from subband._media.image.containers.jpeg import walk
    from subband._media.image.pillow import outline_of_jpeg

    try:
        skeleton = skeleton_start(stream, read_header(stream))
    except DamagedChunkError:
        return {}
    with collected_warnings():  # That the skeleton is cut says nothing of the file.
        picture = outline_of_jpeg(skeleton)
        return picture.metadata if picture else walk(skeleton).entries


def rebuilt_jpeg(stream: Stream, options: DecodeOptions) -> bytes:
    from subband._jpeg.decoder import rebuild

    header = read_header(stream)
    check_sample_count(math.prod(header.shape) * header.channels, options.max_samples)
    return rebuild(stream, options)


def _decode_jpeg(stream: Stream, options: DecodeOptions) -> Picture:
    from subband._image.transform.reduction import reduced

    shape = read_header(stream).shape
    window, file = wanted_window(shape, options), io.BytesIO(rebuilt_jpeg(stream, options))
    try:
        picture = read_signal(file, ReadOptions(max_samples=options.max_samples))
    except SubbandError as error:
        raise SubbandError(
            f"The stream's JPEG cannot be decoded, but --original gives it back as it was. {error}"
        ) from error
    described = shape, describe(stream)["dtype"]
    if (
        not isinstance(picture, Picture)
        or (picture.pixels.shape[:2], picture.pixels.dtype) != described
    ):
        raise DamagedStreamError("The stream's JPEG is not the one that its header describes.")
    return reduced(replace(picture, pixels=picture.pixels[window.slices]), window, options)
