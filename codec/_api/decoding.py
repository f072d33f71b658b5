"""From a stream to its signal, by the decoder of its container."""

from __future__ import annotations

import io
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from subband._api.cutting import check_part, part_of
from subband._api.media import describe, module_of
from subband._api.roles import as_array, decode_in_role
from subband._media.arrays import as_picture, check_sample_count, in_memory, suits_image
from subband._media.image.pages import page_index
from subband._media.metadata import ORIGINAL, Metadata, for_part
from subband._media.reading import read_signal
from subband._stream.container import DamagedChunkError, Stream
from subband._stream.fields import malformed
from subband._stream.temporary import temporary_file
from subband._values.options import DecodeOptions, ReadOptions
from subband._values.signals import Allocator, Array, Picture, Signal
from subband.design._errors import DamagedStreamError, OptionError, SubbandError, collected_warnings

if TYPE_CHECKING:
    from subband._kept.decoder import Rebuilder


def decode_signal(
    stream: Stream, options: DecodeOptions, allocate: Allocator | None = None
) -> Signal:
    """A sound is decoded only as its blocks are read, so the stream's file must stay open.

    An array is decoded into what `allocate` gives, if that is given.
    """
    if not options.salvage:
        stream.check_length()
    if stream.medium == "file":
        rebuilder = rebuilder_of(stream, options)
        if not options.page or rebuilder.header.has_pages:
            return _decode_kept(rebuilder, allocate)
    if options.page:
        return _decode_plane(stream, options, allocate)
    medium = stream.medium if stream.medium in ("image", "audio") else describe(stream)["medium"]
    check_part(medium, options)
    if stream.medium == "jpeg":
        return part_of(_decode_jpeg(stream, options), options, None)
    if stream.medium == "array":
        signal = decode_in_role(stream, options, allocate)
    else:
        signal = module_of(stream.medium, "decoder").decode(stream, options)
    if medium == "array":
        return signal
    return replace(signal, metadata=for_part(signal.metadata, options))


def metadata_of(stream: Stream) -> Metadata:
    """That of the signal. A JPEG keeps its own among its segments."""
    if stream.medium != "jpeg":
        return stream.metadata
    from subband._jpeg.header import read_header, skeleton_start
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

    header = describe(stream)
    check_sample_count(header["height"] * header["width"] * header["channels"], options.max_samples)
    return rebuild(stream, options)


def rebuilder_of(stream: Stream, options: DecodeOptions) -> Rebuilder:
    from subband._kept.decoder import Rebuilder

    header = module_of("file", "header").read_header(stream)
    return Rebuilder(stream, header, options, decode_signal, describe)


def _decode_jpeg(stream: Stream, options: DecodeOptions) -> Picture:
    file = io.BytesIO(rebuilt_jpeg(stream, options))
    try:
        picture = read_signal(file, ReadOptions(max_samples=options.max_samples))
    except SubbandError as error:
        raise SubbandError(
            f"The stream's JPEG cannot be decoded, but --original gives it back as it was. {error}"
        ) from error
    header = describe(stream)
    described = (header["height"], header["width"]), header["dtype"]
    if (
        not isinstance(picture, Picture)
        or (picture.pixels.shape[:2], picture.pixels.dtype) != described
    ):
        raise DamagedStreamError("The stream's JPEG is not the one that its header describes.")
    return picture


def _decode_kept(rebuilder: Rebuilder, allocate: Allocator | None) -> Signal:
    """Where the first part is what the file shows, only the chunks that are needed are decoded."""
    from subband._media.places.scaling import Scaled

    stream, header, options = rebuilder.stream, rebuilder.header, rebuilder.options
    if options.page or not header.shows_first:
        return part_of(_read_rebuilt(rebuilder), options, allocate)
    first, scaling = header.streams(stream, 0)[0], header.scaling
    if not (options.is_part or options.salvage):
        for number in (0, *range(1 + len(first.chunk_sizes), len(stream.chunk_sizes))):
            stream.check_chunk(number)
    shown = {name: it for name, it in stream.metadata.items() if name != ORIGINAL}
    first.metadata = first.metadata if scaling else shown | first.metadata

    def scaled(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Scaled:
        assert scaling
        return Scaled((allocate or in_memory(options.max_samples))(shape, scaling.dtype), scaling)

    signal = decode_signal(first, options, scaled if scaling else allocate)
    if scaling:
        if not isinstance(signal, Array):
            raise malformed("it scales what is no array")
        signal = Array(signal.samples.samples, shown)
        if not (options.is_part or (header.outline and header.outline.fits(signal))):
            raise malformed("it does not say what it shows")
    return replace(signal, dropped=(*signal.dropped, *header.dropped))


def _read_rebuilt(rebuilder: Rebuilder) -> Signal:
    header, options, file = rebuilder.header, rebuilder.options, temporary_file()
    rebuilder.rebuild(file, options.page if header.format == ".tif" else None)
    signal = read_signal(file, ReadOptions(options.page, options.max_samples, takes_first=True))
    if options.page or not (outline := header.outline):
        return signal
    signal = as_array(signal, keeps_role=False) if outline.medium == "array" else signal
    if not outline.fits(signal):
        raise DamagedStreamError("The stream's file is not the one that its header describes.")
    return replace(signal, metadata=rebuilder.stream.metadata)


def _decode_plane(stream: Stream, options: DecodeOptions, allocate: Allocator | None) -> Signal:
    """The pages of an array are its planes, in order. Each is a picture, if it can be one."""
    header, whole = describe(stream), replace(options, page=None)
    if header["medium"] == "audio":
        raise OptionError("page is for images and arrays; leave it out for a sound.")
    leading = header["shape"][:-2] if header["medium"] == "array" else []
    if leading and "stack" in stream.metadata:
        from subband._media.image.tiff.stack import stack_of

        has_channels = stack_of(stream.metadata, len(header["shape"]))["axes"].endswith("S")
        leading = leading[: len(leading) - has_channels]
    number = page_index(math.prod(leading), options.page)
    if not leading:
        return decode_signal(stream, whole, allocate)
    index = tuple(map(int, np.unravel_index(number, leading)))
    plane = decode_signal(stream, replace(whole, region=index, reduce=0))
    assert isinstance(plane, Array)
    metadata = {name: it for name, it in plane.metadata.items() if name != "stack"}
    if suits_image(plane.samples.shape, plane.samples.dtype) and not np.ma.is_masked(plane.samples):
        plane = as_picture(np.asarray(plane.samples))
    return part_of(replace(plane, metadata=metadata), options, allocate)
