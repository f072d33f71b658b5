"""The part that is asked for, of a signal that has been read whole."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from subband._api.roles import entries_of_part
from subband._image.geometry import wanted_window
from subband._media.arrays import in_memory
from subband._media.metadata import for_part
from subband._media.stored import boxes
from subband._values.options import DecodeOptions
from subband._values.region import select
from subband._values.signals import Allocator, Array, Picture, Samples, Signal, Sound, medium_of
from subband.design._errors import OptionError


def check_part(medium: str, options: DecodeOptions) -> None:
    if medium != "audio" and (options.start is not None or options.duration is not None):
        raise OptionError(f"start and duration are for sound; cut an {medium} with region.")
    if medium == "audio" and (options.reduce or options.region is not None):
        raise OptionError("reduce and region are for images; cut a sound with start and duration.")
    if medium == "array" and options.reduce:
        raise OptionError("reduce is for images; thin an array with a region such as ::2,::2.")


def part_of(signal: Signal, options: DecodeOptions, allocate: Allocator | None) -> Signal:
    check_part(medium_of(signal), options)
    if isinstance(signal, Array):
        return _of_array(signal, options, allocate or in_memory(options.max_samples))
    part = (
        _of_picture(signal, options) if isinstance(signal, Picture) else _of_sound(signal, options)
    )
    return replace(part, metadata=for_part(signal.metadata, options))


def _of_picture(picture: Picture, options: DecodeOptions) -> Picture:
    from subband._image.transform.reduction import reduced

    window = wanted_window((picture.pixels.shape[0], picture.pixels.shape[1]), options)
    return reduced(replace(picture, pixels=picture.pixels[window.slices]), window, options)


def _of_sound(sound: Sound, options: DecodeOptions) -> Sound:
    wanted = options.frames_of(sound.count_frames(), sound.sample_rate)

    def blocks() -> Iterator[Samples]:
        done = 0
        for block in sound.blocks():
            if len(own := block[max(wanted.start - done, 0) : max(wanted.stop - done, 0)]):
                yield own
            done += len(block)

    return replace(sound, blocks=blocks, frames=len(wanted))


def _of_array(array: Array, options: DecodeOptions, allocate: Allocator) -> Array:
    selection = select(options.region, tuple(array.samples.shape))
    samples = allocate(selection.shape, array.samples.dtype.newbyteorder("="))
    out = samples.reshape([len(span) for span in selection.spans])
    for box in boxes(out.shape) if all(out.shape) else ():
        spans = (span[part] for span, part in zip(selection.spans, box, strict=True))
        taken = (slice(it.start, None if it.stop < 0 else it.stop, it.step) for it in spans)
        out[*box, ...] = array.samples[*taken, ...]
    metadata = entries_of_part(array.metadata, selection) if options.region else array.metadata
    return replace(array, samples=samples, metadata=metadata)
