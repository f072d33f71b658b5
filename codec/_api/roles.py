"""Pictures and sounds as arrays, and back. Only the array coder keeps a bound on the error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from subband._image.geometry import wanted_window
from subband._media.arrays import in_memory
from subband._media.metadata import Metadata
from subband._media.stored import Stored
from subband._stream.container import Stream
from subband._stream.temporary import temporary_file
from subband._values.options import DecodeOptions
from subband._values.region import Selection, select
from subband._values.signals import (
    Allocator,
    Array,
    Picture,
    PictureRole,
    Samples,
    Signal,
    Sound,
    SoundRole,
)


def as_array(signal: Signal, *, keeps_role: bool) -> Array:
    if isinstance(signal, Array):
        return signal
    role: PictureRole | SoundRole
    if isinstance(signal, Picture):
        samples: Any = signal.pixels
        role = PictureRole(signal.colour, signal.alpha, signal.depth)
    else:
        file = temporary_file()
        file.writelines(block.tobytes() for block in signal.blocks())
        frames = file.tell() // (signal.channels * signal.dtype.itemsize)
        samples = Stored(file, 0, (frames, signal.channels)[: 2 - signal.flat], signal.dtype)
        role = SoundRole(signal.sample_rate, signal.depth)
    return Array(samples, signal.metadata, signal.dropped, role if keeps_role else None)


def decode_in_role(stream: Stream, options: DecodeOptions, allocate: Allocator | None) -> Signal:
    """Only an array goes to what `allocate` gives. Without that, it is in memory."""
    from subband._array.decoder import decode
    from subband._array.header import read_header
    from subband._image.transform.reduction import reduced

    header = read_header(stream)
    shape, role, held = header.blocks.shape, header.role, in_memory(options.max_samples)

    if isinstance(role, PictureRole):
        window = wanted_window((shape[0], shape[1]), options)
        pixels = decode(stream, header, select(window.slices, shape), options, held)
        picture = Picture(pixels, role.colour, role.alpha, role.depth, stream.metadata)
        return reduced(picture, window, options)
    if isinstance(role, SoundRole):
        wanted, side = options.frames_of(shape[0], role.sample_rate), 4 * header.blocks.block[0]

        def blocks() -> Iterator[Samples]:
            for start in range(wanted.start - wanted.start % side, wanted.stop, side):
                span = slice(max(start, wanted.start), min(start + side, wanted.stop))
                block = decode(stream, header, select((span,), shape), options, np.empty)
                yield block.reshape(len(block), channels)

        channels = shape[1] if len(shape) > 1 else 1
        sound = Sound(blocks, role.sample_rate, channels, len(wanted), header.dtype, role.depth)
        return replace(sound, flat=len(shape) == 1, metadata=stream.metadata)
    selection = select(options.region, shape)
    samples = decode(stream, header, selection, options, allocate or held)
    metadata = entries_of_part(stream.metadata, selection) if options.region else stream.metadata
    return Array(samples, metadata, ("the mask",) * (header.is_masked and allocate is not None))


def entries_of_part(entries: Metadata, selection: Selection) -> dict[str, bytes]:
    metadata = {name: value for name, value in entries.items() if name != "geotiff"}
    if "stack" in metadata:
        from subband._media.image.tiff.stack import stack_of_part

        metadata |= stack_of_part(metadata, selection)
    return metadata
