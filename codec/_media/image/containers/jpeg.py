"""JPEG files: their application segments, and whatever cameras put after the image."""

from __future__ import annotations

import math
import re
import struct

from subband._jpeg.syntax.markers import (
    APP0,
    APP15,
    COM,
    DNL,
    EOI,
    FRAMES,
    SIGNATURE,
    SOS,
    segment,
    segments,
)
from subband._media.findings import PIXEL_SHAPE
from subband._media.image.contents import Contents, is_padding, warn_of_cut
from subband._media.image.orientation import orientation_exif, stated_orientation
from subband._media.metadata import EXIF_PREFIX, dpi_entry
from subband.design._errors import SubbandError

IPTC_RESOURCE = 0x0404

_XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
_ICC_PREFIX, _PHOTOSHOP_PREFIX = b"ICC_PROFILE\0", b"Photoshop 3.0\0"
_ESSENTIAL = (_ICC_PREFIX, b"Adobe")
_PLAIN_JFIF = b"JFIF\0\1\1\0\0\1\0\1\0\0"
_DPI_PER_UNIT = {1: 1.0, 2: 2.54}
# These steer the decoder, index the trailer, or are an encoder's signature.
_HARMLESS = (b"Adobe", b"MPF\0", b"Ducky", b"AVI1")
_TITLES = {
    b"JFXX": "a thumbnail",
    b"http://ns.adobe.com/xmp/extension/": "the extended XMP data",
    b"urn:iso:std:iso:ts:21496": "the gain map",
    b"JP": "the content credentials",
    b"FPXR": "the FlashPix data",
}
_GAIN_MAP = rb"hdrgm|hdr-gain-map|HDRGainMap|urn:iso:std:iso:ts:21496"
_VIDEO = rb"ftyp(mp4|iso|qt|avc|3gp|M4V)"
# Photoshop's resources that are a person's work. The others are its own settings, or repeat EXIF.
_GUIDES = 0x0408
_RESOURCES = {_GUIDES: "guides", 0x0409: "a thumbnail", 0x040C: "a thumbnail"}
_PATHS = range(0x07D0, 0x0BB8)
_JPEG_LS = 0xF7


def walk(data: bytes) -> Contents:
    contents, profile, resources, last = Contents(), {}, b"", None
    for last in segments(data):
        marker, body = last.marker, last.body
        if marker in FRAMES:
            contents.depth = int.from_bytes(body[:1])
        elif marker == COM:
            contents.comment(body)
        elif body.startswith(_ICC_PREFIX):
            profile[body[12:13]] = body[14:]
        elif body.startswith(_PHOTOSHOP_PREFIX):
            resources += body.removeprefix(_PHOTOSHOP_PREFIX)
        elif APP0 <= marker <= APP15:
            _read_application(marker - APP0, body, contents)
        if marker not in (SOS, EOI):
            contents.trailer(data[last.stop : last.stop + last.gap], "between its segments")
    if profile:
        contents.entries["icc"] = b"".join(profile[number] for number in sorted(profile))
    read_resources(resources, contents)
    if last and last.marker == EOI:
        _read_trailer(data[last.stop :], contents)
    else:
        warn_of_cut("it lacks the marker that ends it")
    return contents


def stripped(data: bytes) -> bytes:
    """The file with only what its pixels and their look depend on."""
    parts, done, contents = [], 0, walk(data)
    for marker, body, stop, _ in segments(data):
        if marker == EOI:
            data = data[:stop]
        elif (marker == COM or APP0 <= marker <= APP15) and not body.startswith(_ESSENTIAL):
            # JFIF's segment tells a decoder that the colours are YCbCr.
            plain = segment(marker, _PLAIN_JFIF) if body.startswith(b"JFIF\0") else b""
            parts += [data[done : stop - len(body) - 4], plain]
            done = stop
    kept = b"".join([*parts, data[done:]])
    if (orientation := stated_orientation(contents.entries)) == 1:
        return kept
    exif = EXIF_PREFIX + orientation_exif(orientation)
    start = 6 + len(_PLAIN_JFIF) if kept[6:].startswith(_PLAIN_JFIF) else 2
    return kept[:start] + segment(APP0 + 1, exif) + kept[start:]


def for_decoding(data: bytes) -> bytes:
    """With the height in its frame, if a scanner left that to a DNL segment, as libjpeg needs."""
    frame = None
    for it in segments(data):
        if it.marker == _JPEG_LS:
            raise SubbandError("The file is a JPEG-LS image; convert it to PNG or TIFF first.")
        if it.marker in FRAMES:
            if (frame := it).body[1:3] != bytes(2):
                break
        elif it.marker == DNL and frame and len(it.body) == 2:
            height = frame.stop - len(frame.body) + 1
            return data[:height] + it.body + data[height + 2 :]
    return data


def sample_count(data: bytes) -> int:
    frames = (struct.unpack_from(">xHHB", it.body) for it in segments(data) if it.marker in FRAMES)
    return math.prod(next(frames))


def _read_application(number: int, body: bytes, contents: Contents) -> None:
    if body.startswith(b"JFIF\0") and len(body) >= 14:
        unit, across, down, thumbnail = struct.unpack_from(">BHHH", body, 7)
        if unit in _DPI_PER_UNIT:
            contents.entries |= dpi_entry(across * _DPI_PER_UNIT[unit], down * _DPI_PER_UNIT[unit])
        elif across != down:
            contents.dropped.append(PIXEL_SHAPE)
        if thumbnail:
            contents.dropped.append("a thumbnail")
        return
    for entry, prefix in (("exif", EXIF_PREFIX), ("xmp", _XMP_PREFIX)):
        if body.startswith(prefix) and (entry == "exif" or entry not in contents.entries):
            contents.entries[entry] = contents.entries.get(entry, b"") + body.removeprefix(prefix)
            return
    if title := next((title for lead, title in _TITLES.items() if body.startswith(lead)), None):
        contents.dropped.append(title)
    elif not body.startswith(_HARMLESS) and not is_padding(body):
        name = re.match(rb"[ -~]{0,40}", body)
        contents.drop(f"APP{number} segment", name[0] if name and name[0] else body[:4])


def read_resources(data: bytes, contents: Contents) -> None:
    """Photoshop's, which JPEG, TIFF and PSD files share."""
    position = 0
    while data.startswith(b"8BIM", position) and position + 12 <= len(data):
        start = position + 6 + (data[position + 6] + 2 & ~1) + 4
        size = int.from_bytes(data[start - 4 : start])
        number, body = int.from_bytes(data[position + 4 : position + 6]), data[start : start + size]
        position = start + size + size % 2
        if number == IPTC_RESOURCE:
            contents.entries["iptc"] = body
        elif number in _PATHS:
            contents.dropped.append("Photoshop's paths")
        elif number in _RESOURCES and (number != _GUIDES or any(body[12:])):
            contents.dropped.append(_RESOURCES[number])


def _read_trailer(data: bytes, contents: Contents) -> None:
    while (data := data.lstrip(b"\0")).startswith(SIGNATURE):
        ends = [it.stop for it in segments(data) if it.marker == EOI] or [len(data)]
        image, data = data[: ends[0]], data[ends[0] :]
        is_gain_map = re.search(_GAIN_MAP, image) or b"hdrgm" in contents.entries.get("xmp", b"")
        further = "a further image, such as a preview or a gain map"
        contents.dropped.append("the gain map" if is_gain_map else further)
    if re.search(_VIDEO, data):
        contents.dropped.append("the video of a motion photo")
    else:
        contents.trailer(data)
