"""The entries of a stream's metadata. docs/files.md gives the form of each."""

from __future__ import annotations

import json
import struct
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from subband._media.image.georeferencing import moved
from subband._stream.fields import malformed
from subband._values.nodata import nodata_entry, nodata_number
from subband._values.options import DecodeOptions, EncodeOptions
from subband._values.region import rectangle
from subband._values.signals import Picture, Signal, Sound
from subband.design._errors import OptionError, warn

Metadata: TypeAlias = Mapping[str, bytes]
Tags: TypeAlias = list[tuple[str, str]]

ORIGINAL = "original"
# What some formats put before the entry `exif`.
EXIF_PREFIX = b"Exif\0\0"
INCHES_PER_METRE = 1 / 0.0254
TITLES = {
    "icc": "the ICC profile",
    "gamma": "the gamma",
    "chromaticities": "the chromaticities",
    "srgb": "the sRGB rendering intent",
    "cicp": "the colour code points",
    "light_level": "the content light level",
    "mastering": "the mastering display's colours",
    "significant_bits": "the count of significant bits",
    "background": "the background colour",
    "png": "PNG's other chunks",
    "stack": "the stack's axes and spacing",
    "geotiff": "the georeferencing",
    "exif": "the EXIF data",
    "xmp": "the XMP data",
    "iptc": "the IPTC data",
    "dpi": "the resolution",
    "nodata": "the note of which value marks gaps",
    "tags": "the tags",
    "covers": "the cover art",
    "speakers": "the speaker layout",
    "cuesheet": "the cue sheet",
    "riff": "WAV's other chunks, such as broadcast, cue and loop data",
    "aiff": "AIFF's other chunks, such as markers and loops",
    "caf": "CAF's other chunks",
    "flac": "FLAC's other blocks",
}
# Without these, the same samples would look or sound different.
_ESSENTIAL = {
    "icc",
    "gamma",
    "chromaticities",
    "srgb",
    "cicp",
    "light_level",
    "mastering",
    "maxval",
    "premultiplied",
    "nodata",
    "stack",
    "speakers",
}
# Their cues, loops and time codes count frames of the whole sound.
_TIMED = ("cuesheet", "riff", "aiff", "caf", "flac")
_MAX_DPI = 10**7
_MAX_NAMED = 12
_MAX_PHRASE = 100


def for_coding(signal: Signal, options: EncodeOptions) -> Signal:
    """With the entries that its stream is to carry. The caller's `nodata` replaces the file's."""
    kept = {
        name: it for name, it in signal.metadata.items() if not options.strip or name in _ESSENTIAL
    }
    if options.no_covers:
        kept.pop("covers", None)
    if not options.lossless:
        # Companding the decoded samples again would add noise of its own.
        kept.pop("companding", None)
    if options.nodata is not None:
        if isinstance(signal, Sound):
            raise OptionError("nodata is for images and arrays; leave it out for a sound.")
        samples = signal.pixels if isinstance(signal, Picture) else signal.samples
        kept |= nodata_entry(options.nodata, samples.dtype)
    return replace(signal, metadata=kept)


def warn_of_dropped(signal: Signal) -> None:
    if signal.dropped:
        warn(f"The stream leaves out {listed(signal.dropped)}; keep the source if that matters.")


def listed(phrases: Iterable[str]) -> str:
    """Each once, and as one line of plain text, since a phrase may quote a name from a file."""
    names = [
        "".join(letter if letter.isprintable() else "?" for letter in phrase[:_MAX_PHRASE])
        for phrase in dict.fromkeys(phrases)
    ]
    if len(names) > _MAX_NAMED + 1:
        names[_MAX_NAMED:] = [f"{len(names) - _MAX_NAMED} other parts"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def inessential(metadata: Metadata) -> dict[str, bytes]:
    return {name: value for name, value in metadata.items() if name not in _ESSENTIAL}


def for_part(metadata: Metadata, options: DecodeOptions) -> Metadata:
    """What is still true of a part of a picture, or of a span of sound."""
    entries, factor = dict(metadata), 2**options.reduce
    if options.reduce and (dpi := dpi_of(metadata)):
        del entries["dpi"]
        entries |= dpi_entry(*(dots / factor for dots in dpi))
    if "geotiff" in metadata and (options.reduce or options.region):
        left, top = rectangle(options.region)[:2] if options.region else (0, 0)
        entries |= moved(metadata, left - left % factor, top - top % factor, factor)
    if options.start or options.duration:
        entries = {name: value for name, value in entries.items() if name not in _TIMED}
    return entries


def missing_titles(metadata: Metadata, kept: Container[str]) -> list[str]:
    return [title for name, title in TITLES.items() if name in metadata and name not in kept]


def tags_entry(tags: Iterable[tuple[str, str]]) -> dict[str, bytes]:
    pairs = list(tags)
    text = json.dumps(pairs, ensure_ascii=False, separators=(",", ":"))
    return {"tags": text.encode(errors="replace")} if pairs else {}


def tags_of(metadata: Metadata) -> Tags:
    """Names and values in their order. A name may come several times."""
    try:
        pairs = json.loads(metadata.get("tags", b"[]").decode())
        return [(_text(name), _text(value)) for name, value in pairs]
    except (ValueError, TypeError, RecursionError):
        raise malformed("its tags are not pairs of texts") from None


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(value)
    return value.encode().decode()  # Refuses the lone surrogates that JSON allows.


def dpi_entry(across: float, down: float) -> dict[str, bytes]:
    usable = 1 / _MAX_DPI < across < _MAX_DPI and 1 / _MAX_DPI < down < _MAX_DPI
    return {"dpi": struct.pack("<2f", across, down)} if usable else {}


def dpi_of(metadata: Metadata) -> tuple[float, float] | None:
    if "dpi" not in metadata:
        return None
    if len(metadata["dpi"]) == 8 and dpi_entry(*(dpi := struct.unpack("<2f", metadata["dpi"]))):
        return float(f"{dpi[0]:.7g}"), float(f"{dpi[1]:.7g}")
    raise malformed("its resolution is not two positive numbers")


def number_entry(name: str, value: int) -> dict[str, bytes]:
    return {name: value.to_bytes(4, "little")}


def number_of(metadata: Metadata, name: str) -> int:
    """Zero if there is no such entry."""
    return int.from_bytes(metadata.get(name, b"")[:4], "little")


def summary(metadata: Metadata) -> dict[str, Any]:
    """The size of each entry, and the values of those that people read."""
    tags: dict[str, str] = {}
    for name, value in tags_of(metadata):
        tags[name] = f"{tags[name]}; {value}" if name in tags else value
    sizes = {name: len(value) for name, value in metadata.items() if name != ORIGINAL}
    dpi = dpi_of(metadata)
    values: dict[str, Any] = {"dpi": list(dpi)} if dpi else {}
    if (nodata := nodata_number(metadata)) is not None:
        values["nodata"] = nodata
    return {"metadata": sizes, "tags": tags, **values}


def decoded_text(data: bytes) -> str:
    """Text whose file does not say its encoding: UTF-8 where that fits, and else Windows-1252."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in data)
