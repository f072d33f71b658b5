"""Choosing an output format, and handing a signal to its writer."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import Any, BinaryIO

from subband._media.image.formats import IMAGE_FORMATS, MAX_PNG_SIDE, fitted
from subband._media.metadata import Metadata
from subband._media.sound.formats import SOUND_FORMATS
from subband._stream.container import Stream
from subband._values.signals import Picture, Sound
from subband.design._errors import OptionError, SubbandWarning


def check_suffix(suffix: str, medium: str) -> str:
    """The suffix in lower case, if it names a format for the medium."""
    known = IMAGE_FORMATS if medium == "image" else SOUND_FORMATS
    if suffix.lower() not in known:
        raise OptionError(
            f"The stream holds {medium} data, which cannot be written as {suffix}; "
            f"use one of {' '.join(known)}."
        )
    return suffix.lower()


def natural_suffix(stream: Stream, header: Mapping[str, Any]) -> str:
    """Of the most common format that holds the stream's samples, and shows them right."""
    if stream.medium == "audio":
        return ".wav"
    if header["colour"] not in ("grey", "rgb") or header["dtype"] not in ("uint8", "uint16"):
        return ".tif"
    if "maxval" in stream.metadata or header["depth"] not in (8, 16):
        entries = stream.metadata.keys() - {"maxval", "tags"}
        if not entries:
            return ".pam" if header["alpha"] else ".pgm" if header["colour"] == "grey" else ".ppm"
    too_long = max(header["width"], header["height"]) > MAX_PNG_SIDE
    return ".tif" if too_long or _suits_tiff(stream.metadata) else ".png"


def _suits_tiff(metadata: Metadata) -> bool:
    needs_tiff = metadata.keys() & {"premultiplied", "nodata", "geotiff"}
    return bool(needs_tiff) or ("iptc" in metadata and "tags" not in metadata)


def write_signal(signal: Picture | Sound, sink: BinaryIO, suffix: str) -> None:
    """Write to a real file that can seek, and warn of whatever the format cannot hold."""
    if isinstance(signal, Picture):
        form = IMAGE_FORMATS[suffix]
        picture, losses = fitted(signal, form)
        import_module(f"subband._media.image.{form.writer}").write(picture, sink, suffix)
    else:
        writer = import_module(f"subband._media.sound.containers.{SOUND_FORMATS[suffix]}")
        losses = writer.write(signal, sink, suffix)
    warn_of_losses(f"Writing {suffix}", losses)


def warn_of_losses(cause: str, losses: list[str]) -> None:
    if losses:
        warnings.warn(f"{cause} loses {'; '.join(losses)}.", SubbandWarning, stacklevel=2)
