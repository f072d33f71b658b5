"""Pillow's images as pictures, and the formats that Pillow reads and writes in full."""

from __future__ import annotations

import io
import re
import struct
import warnings
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageFile

from subband._media.arrays import as_picture, check_sample_count, plain_samples
from subband._media.image.orientation import upright
from subband._media.image.pages import page_index
from subband._media.metadata import Metadata, decoded_text, dpi_entry, dpi_of, tags_entry, tags_of
from subband._stream.container import MAX_METADATA_BYTES
from subband._values.options import ReadOptions
from subband._values.signals import Picture, Samples
from subband.design._errors import SubbandError, SubbandWarning

EXIF_PREFIX = b"Exif\0\0"

_STRIP_PIXELS = 1 << 20
_HEAD_BYTES = 1 << 16
_IPTC_RESOURCE = 0x0404
# Code points of ITU-T H.273. The number 2 is "unspecified".
_SRGB_PRIMARIES, _SDR_CURVES = (1, 2), (1, 2, 6, 13)
_BMP_HEADER_START, _BMP_HEADER_BYTES = 14, 124
_KEPT_MODES = ("L", "LA", "RGB", "RGBA", "CMYK", "I", "F", "I;16", "I;16B", "I;16L", "I;16N")
# Pillow only identifies these, or hands them to another program.
_UNREAD_FORMATS = ("BUFR", "EPS", "GRIB", "HDF5", "MPEG", "SUBBAND", "WMF")
# Their further frames are previews, gain maps or layers of the one image.
_STILL_FORMATS = ("MPO", "PSD")
_DEEP_DECODERS = {"AVIF": "avif_decode", "JPEG2000": "jpeg2k_decode"}
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "AVIF": {"quality": 90, "subsampling": "4:4:4"},
    "JPEG": {"quality": 95, "subsampling": "4:4:4"},
    "WEBP": {"lossless": True, "exact": True, "method": 2},
}


def read(file: BinaryIO, options: ReadOptions) -> Picture | None:
    image = _identify(file)
    if image is None:
        return None
    frames = getattr(image, "n_frames", 1)
    if image.format not in _STILL_FORMATS or options.page is not None:
        if index := page_index(frames, options.page, "frame"):
            image.seek(index)
    elif frames > 1:
        warnings.warn(
            f"The file holds {frames} images, such as previews or layers, and only the main one "
            "is coded; --page N picks another.",
            SubbandWarning,
            stacklevel=2,
        )
    check_sample_count(image.width * image.height * len(image.getbands()), options.max_samples)
    depth = _declared_depth(image, file)
    if image.format == "AVIF":
        image.info["cicp"] = _avif_code_points(file)
    if depth > 8 and image.format in _DEEP_DECODERS:
        return _deep_picture(image, file, depth)
    if depth > 8:
        raise SubbandError(
            f"Only 8 of this {image.format} file's {depth} bits can be read; save it as TIFF."
        )
    if image.format == "BMP":
        image.info["icc_profile"] = _bmp_profile(file)
    return picture_of_image(image)


def picture_of_image(image: Image.Image, info: dict[Any, Any] | None = None) -> Picture:
    """The picture that a viewer would show. `info` stands in for the image's own metadata."""
    try:
        image.load()
    except (OSError, SyntaxError, ValueError) as error:
        raise SubbandError(f"The image is cut or damaged ({error}); copy it again.") from error
    if 0 in image.size:
        raise SubbandError(f"An image of size {image.size} has no pixels to code.")
    metadata = _metadata(image.info if info is None else info)
    mode = _shown_mode(image)
    if image.mode == "LAB":
        image = _lab_to_rgb(image)
        metadata.pop("icc", None)
    picture = as_picture(_pixels(image, mode), alpha=mode in ("LA", "RGBA"))
    colour = "cmyk" if mode == "CMYK" else picture.colour
    return upright(replace(picture, colour=colour, metadata=metadata))


def image_of_picture(picture: Picture) -> Image.Image:
    """The picture must have a type and channels that one of Pillow's modes holds."""
    if picture.colour == "cmyk":
        height, width = picture.pixels.shape[:2]
        return Image.frombytes("CMYK", (width, height), picture.pixels.tobytes())
    return Image.fromarray(picture.pixels)


def info_of(metadata: Metadata) -> dict[str, Any]:
    """Metadata under the names that `Image.info` and `Image.save` use."""
    comments = [text for name, text in tags_of(metadata) if name.lower() == "comment"]
    info = {
        "icc_profile": metadata.get("icc"),
        "exif": metadata.get("exif") and EXIF_PREFIX + metadata["exif"],
        "xmp": metadata.get("xmp"),
        "dpi": dpi_of(metadata),
        "comment": "\n".join(comments).encode(),
    }
    return {name: value for name, value in info.items() if value}


def write(picture: Picture, sink: BinaryIO, suffix: str) -> None:
    name = Image.registered_extensions()[suffix]
    options = {**info_of(picture.metadata), **_SAVE_OPTIONS.get(name, {})}
    if name == "JPEG" and (iptc := picture.metadata.get("iptc")):
        options["extra"] = _iptc_segment(iptc)
    # In memory first, so that a refusal by the format is not taken for a failure of the disk.
    encoded = io.BytesIO()
    try:
        image_of_picture(picture).save(encoded, name, **options)
    except (OSError, ValueError, RuntimeError, OverflowError, struct.error) as error:
        raise SubbandError(
            f"{name} cannot hold this image ({error}); write .png or .tif instead."
        ) from error
    sink.write(encoded.getbuffer())


def _identify(file: BinaryIO) -> ImageFile.ImageFile | None:
    """`Image.open` without its limit on pixels, which only a global setting could lift."""
    head = file.read(16)
    tried = set(_UNREAD_FORMATS)
    for load_plugins in (Image.preinit, Image.init):
        load_plugins()
        for name in [name for name in Image.ID if name not in tried]:
            tried.add(name)
            factory, accept = Image.OPEN[name]
            file.seek(0)
            try:
                verdict = accept is None or accept(head)
                if verdict and not isinstance(verdict, str):
                    return factory(file, "")
            except (SyntaxError, IndexError, TypeError, struct.error):
                continue  # This is how a plugin says that the file is not its own.
    return None


def _declared_depth(image: ImageFile.ImageFile, file: BinaryIO) -> int:
    """Bits per sample, for the formats whose deep files Pillow cuts or scales without a word."""
    file.seek(0)
    head = file.read(_HEAD_BYTES)
    if image.format == "SGI":
        return 8 * head[3]
    if image.format == "JPEG2000" and (size := head.find(b"\xff\x4f\xff\x51")) >= 0:
        return (head[size + 42] & 0x7F) + 1
    if image.format == "AVIF" and (flags := re.search(rb"av1C\x81.(.)", head, re.DOTALL)):
        return {0x40: 10, 0x60: 12}.get(flags[1][0] & 0x60, 8)
    return 8


def _avif_code_points(file: BinaryIO) -> bytes | None:
    """A wide gamut or an HDR curve, as PNG's cICP chunk states it for RGB at full range."""
    file.seek(0)
    found = re.search(rb"colrnclx\0(.)\0(.)", file.read(_HEAD_BYTES), re.DOTALL)
    if found is None or (found[1][0] in _SRGB_PRIMARIES and found[2][0] in _SDR_CURVES):
        return None
    return found[1] + found[2] + b"\0\1"


def _bmp_profile(file: BinaryIO) -> bytes | None:
    """The ICC profile that a version 5 header may point to, which Pillow passes over."""
    file.seek(_BMP_HEADER_START)
    header = file.read(_BMP_HEADER_BYTES)
    if int.from_bytes(header[:4], "little") != _BMP_HEADER_BYTES or header[56:60] != b"DEBM":
        return None
    offset, size = struct.unpack_from("<II", header, 112)
    file.seek(_BMP_HEADER_START + offset)
    return file.read(min(size, MAX_METADATA_BYTES))


def _deep_picture(image: ImageFile.ImageFile, file: BinaryIO, depth: int) -> Picture:
    import imagecodecs

    file.seek(0)
    pixels = getattr(imagecodecs, _DEEP_DECODERS[image.format or ""])(file.read())
    if getattr(image, "n_frames", 1) > 1:
        pixels = pixels[image.tell()]
    picture = as_picture(plain_samples(pixels), alpha=image.mode in ("LA", "RGBA"))
    colour = "cmyk" if image.mode == "CMYK" else picture.colour
    return upright(replace(picture, colour=colour, depth=depth, metadata=_metadata(image.info)))


def _shown_mode(image: Image.Image) -> str:
    if image.mode in ("1", "L", "LA", "La"):
        return "LA" if image.has_transparency_data else "L"
    if image.mode in _KEPT_MODES and image.mode != "RGB":
        return image.mode
    return "RGBA" if image.has_transparency_data else "RGB"


def _pixels(image: Image.Image, mode: str) -> Samples:
    """Strip by strip, since `np.asarray` holds two more copies of a whole image at once."""
    rows = max(1, _STRIP_PIXELS // image.width)
    pixels = None
    for top in range(0, image.height, rows):
        strip = image.crop((0, top, image.width, min(top + rows, image.height)))
        samples = plain_samples(strip if strip.mode == mode else strip.convert(mode))
        if pixels is None:
            pixels = np.empty((image.height, *samples.shape[1:]), samples.dtype)
        pixels[top : top + rows] = samples
    assert pixels is not None
    return pixels


def _lab_to_rgb(image: Image.Image) -> Image.Image:
    warnings.warn("The CIELAB colours are converted to sRGB.", SubbandWarning, stacklevel=2)
    return image.convert("RGB")


def _metadata(info: dict[Any, Any]) -> dict[str, bytes]:
    exif = info.get("exif") or b""
    entries = {
        "icc": info.get("icc_profile"),
        "exif": (exif.tobytes() if isinstance(exif, Image.Exif) else exif).removeprefix(
            EXIF_PREFIX
        ),
        "cicp": info.get("cicp"),
        "xmp": _bytes(info.get("xmp")),
        "iptc": info.get("photoshop", {}).get(_IPTC_RESOURCE),
    }
    metadata = {name: bytes(value) for name, value in entries.items() if value}
    if info.get("dpi"):
        metadata |= dpi_entry(*map(float, info["dpi"]))
    if info.get("gamma"):
        metadata["gamma"] = struct.pack(">I", round(info["gamma"] * 100_000))
    if comment := _bytes(info.get("comment")):
        metadata |= tags_entry([("Comment", decoded_text(comment))])
    return metadata


def _bytes(text: str | bytes | None) -> bytes | None:
    return text.encode() if isinstance(text, str) else text


def _iptc_segment(iptc: bytes) -> bytes:
    """JPEG keeps IPTC data as a Photoshop resource, in an APP13 segment."""
    body = b"Photoshop 3.0\x008BIM" + struct.pack(">HHI", _IPTC_RESOURCE, 0, len(iptc)) + iptc
    body += bytes(len(iptc) % 2)
    if len(body) + 2 >= 2**16:
        raise SubbandError("JPEG cannot hold this much IPTC data; write .tif instead.")
    return b"\xff\xed" + struct.pack(">H", len(body) + 2) + body
