"""Choosing an output format, and handing a signal to its writer."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any, BinaryIO

from subband._media.arrays import as_picture, in_memory, samples_of
from subband._media.image.formats import IMAGE_FORMATS, MAX_PNG_SIDE, fitted
from subband._media.metadata import Metadata, missing_titles
from subband._media.sound.formats import SOUND_FORMATS
from subband._values.signals import Allocator, Array, Picture, Signal
from subband.design._errors import OptionError, warn

_ARRAY_SUFFIXES = (".npy", ".tif", ".tiff")


def check_suffix(suffix: str, medium: str) -> str:
    """The suffix in lower case, if it names a format for the medium."""
    formats = {"audio": [*SOUND_FORMATS, ".npy"], "file": [*IMAGE_FORMATS, *SOUND_FORMATS]}
    known = formats.get(medium, list(IMAGE_FORMATS))
    if suffix.lower() not in known:
        raise OptionError(
            f"The stream holds {medium} data, which cannot be written as {suffix}; "
            f"use one of {' '.join(known)}."
        )
    return suffix.lower()


def natural_suffix(metadata: Metadata, header: Mapping[str, Any]) -> str:
    """Of the most common format that holds the stream's samples, and shows them right."""
    if header["medium"] == "audio":
        return ".wav"
    if header["medium"] in ("array", "file"):
        return ".tif" if metadata.keys() & {"stack", "geotiff"} else ".npy"
    if header["colour"] not in ("grey", "rgb") or header["dtype"] not in ("uint8", "uint16"):
        return ".tif"
    if "maxval" in metadata or header["depth"] not in (8, 16):
        entries = metadata.keys() - {"maxval", "tags"}
        if not entries:
            return ".pam" if header["alpha"] else ".pgm" if header["colour"] == "grey" else ".ppm"
    too_long = max(header["width"], header["height"]) > MAX_PNG_SIDE
    return ".tif" if too_long or _suits_tiff(metadata) else ".png"


def _suits_tiff(metadata: Metadata) -> bool:
    needs_tiff = metadata.keys() & {"premultiplied", "nodata", "geotiff"}
    return bool(needs_tiff) or ("iptc" in metadata and "tags" not in metadata)


def write_signal(signal: Signal, sink: BinaryIO, suffix: str) -> None:
    """Write to a real file that can seek, and warn of whatever the format cannot hold.

    An array goes to .npy as it is decoded, through `allocator`.
    """
    if isinstance(signal, Array) and suffix not in _ARRAY_SUFFIXES:
        signal = replace(
            as_picture(samples_of(signal, signal.size), alpha=False), metadata=signal.metadata
        )
    if isinstance(signal, Array):
        held = () if suffix == ".npy" else ("stack", *IMAGE_FORMATS[suffix].entries)
        losses = [*signal.dropped, *missing_titles(signal.metadata, held)]
        if suffix != ".npy":
            import_module("subband._media.image.tiff.stack").write(signal, sink)
    elif isinstance(signal, Picture):
        form = IMAGE_FORMATS[suffix]
        picture, losses = fitted(signal, form)
        import_module(f"subband._media.{form.writer}").write(picture, sink, suffix)
    elif suffix == ".npy":
        import_module("subband._media.npy").write_sound(signal, sink)
        losses = [f"the rate of {signal.sample_rate} Hz", *missing_titles(signal.metadata, ())]
    else:
        writer = import_module(f"subband._media.sound.containers.{SOUND_FORMATS[suffix]}")
        losses = writer.write(signal, sink, suffix)
    warn_of_losses(f"Writing {suffix}", losses)


def allocator(sink: BinaryIO, suffix: str, max_samples: int) -> Allocator:
    """Where an array is decoded to, on its way into a file. A picture is held whole."""
    if suffix not in _ARRAY_SUFFIXES:
        return in_memory(max_samples)
    from subband._media import mapped, npy

    return functools.partial(npy.allocate, sink) if suffix == ".npy" else mapped.scratch_array


def warn_of_losses(cause: str, losses: list[str]) -> None:
    if losses:
        warn(f"{cause} loses {'; '.join(losses)}.")
