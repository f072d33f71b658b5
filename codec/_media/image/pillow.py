"""Pillow's images as pictures, and the formats that Pillow reads and writes in full."""

from __future__ import annotations

import io
import struct
import threading
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageFile

from subband._jpeg.syntax.markers import APP0, SIGNATURE, segment
from subband._media.arrays import as_picture, check_sample_count, plain_samples
from subband._media.findings import counted
from subband._media.image.containers import avif, bmp, gif, jp2_channels, jpeg, jpeg2000, rare, webp
from subband._media.image.containers.jpeg import IPTC_RESOURCE
from subband._media.image.contents import Contents
from subband._media.image.orientation import upright
from subband._media.image.pages import page_index
from subband._media.image.tiff.exif import exif_entry
from subband._media.metadata import (
    EXIF_PREFIX,
    Metadata,
    decoded_text,
    dpi_entry,
    dpi_of,
    tags_entry,
    tags_of,
)
from subband._values.options import ReadOptions
from subband._values.signals import Colour, Picture, Samples
from subband.design._errors import SubbandError

_STRIP_PIXELS = 1 << 20
# They import each other, and register in two steps, so a second thread would find them half made.
_LOADING_PLUGINS = threading.Lock()
_WALKS = {
    "AVIF": avif.walk,
    "BMP": bmp.walk,
    "CUR": bmp.walk_icon,
    "GIF": gif.walk,
    "ICO": bmp.walk_icon,
    "JPEG2000": jpeg2000.walk,
    "WEBP": webp.walk,
}
_KEPT_MODES = ("L", "LA", "RGB", "RGBA", "CMYK", "I", "F", "I;16", "I;16B", "I;16L", "I;16N")
# Pillow only identifies these, or hands them to another program.
_UNREAD_FORMATS = ("BUFR", "EPS", "GRIB", "HDF5", "MPEG", "SUBBAND", "WMF")
# Their further frames are previews, gain maps or layers of the one image.
_STILL_FORMATS = ("MPO", "PSD")
_JPEG_COLOURS: dict[int, Colour] = {1: "grey", 3: "rgb", 4: "cmyk"}
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "AVIF": {"quality": 90, "subsampling": "4:4:4"},
    "JPEG": {"quality": 95, "subsampling": "4:4:4"},
    "WEBP": {"lossless": True, "exact": True, "method": 2},
}


def read(file: BinaryIO, options: ReadOptions, contents: Contents | None = None) -> Picture | None:
    """The caller may have walked the file already."""
    data = file.read(len(SIGNATURE))
    if data == SIGNATURE:
        data = jpeg.for_decoding(data + file.read())
        contents, file = jpeg.walk(data), io.BytesIO(data)
        if contents.depth != 8:
            return upright(contents.added_to(_deep_jpeg(data, contents.depth, options)))
    image = identify(file)
    if image is None:
        return None
    is_still = image.format in _STILL_FORMATS and options.page is None
    if not is_still and (index := page_index(getattr(image, "n_frames", 1), options.page, "frame")):
        image.seek(index)
        contents = Contents() if image.format == "MPO" else contents
    check_sample_count(image.width * image.height * len(image.getbands()), options.max_samples)
    if contents is None:
        position = file.tell()
        file.seek(0)
        data, walk = file.read(), _WALKS.get(image.format or "")
        file.seek(position)
        contents = walk(data) if walk else rare.walk(data, image)
    if image.format == "JPEG2000" and (mapped := jp2_channels.mapped(data)):
        picture = mapped
    elif contents.depth > 8:
        picture = _deep(image, data, contents.depth)
    else:
        picture = _shown(image, image.info)
    if image.format == "BMP" and (alpha := bmp.opacity(data)) is not None:
        picture = replace(picture, pixels=np.dstack([picture.pixels, alpha]), alpha=True)
    return upright(contents.added_to(picture))


def outline_of_jpeg(data: bytes) -> Picture | None:
    """What `read` would give, but with blank pixels. None if only decoding could tell."""
    contents = jpeg.walk(data)
    try:
        image = identify(io.BytesIO(jpeg.for_decoding(data))) if contents.depth == 8 else None
        metadata = _metadata(image.info) if image else {}
    except Exception:  # On a damaged header, Pillow raises almost anything.
        return None
    if image is None or image.format not in ("JPEG", "MPO"):
        return None
    channels = len(image.getbands())
    pixels = np.broadcast_to(np.uint8(0), (image.height, image.width, channels))
    picture = Picture(pixels, _JPEG_COLOURS[channels], False, 8, metadata)
    return upright(contents.added_to(picture))


def picture_of_image(image: Image.Image, info: dict[Any, Any] | None = None) -> Picture:
    """The picture that a viewer would show. `info` stands in for the image's own metadata."""
    picture = _shown(image, image.info if info is None else info)
    if image.format == "TIFF" and "exif" not in (info or image.info):
        picture = replace(picture, metadata=exif_entry(image.getexif()) | dict(picture.metadata))
    if image.format != "PSD" and (others := getattr(image, "n_frames", 1) - 1):
        picture = replace(picture, dropped=(*picture.dropped, counted(others, "other frame")))
    return upright(picture)


def _shown(image: Image.Image, info: dict[Any, Any]) -> Picture:
    try:
        image.load()
    except (OSError, SyntaxError, ValueError) as error:
        raise SubbandError(f"The image is cut or damaged ({error}); copy it again.") from error
    if 0 in image.size:
        raise SubbandError(f"An image of size {image.size} has no pixels to code.")
    metadata, mode = _metadata(info), _shown_mode(image)
    dropped: tuple[str, ...] = ()
    if image.mode == "LAB":
        dropped = ("the CIELAB values, which are converted to sRGB",)
        image = image.convert("RGB")
        metadata.pop("icc", None)
    picture = as_picture(_pixels(image, mode), alpha=mode in ("LA", "RGBA"))
    colour = "cmyk" if mode == "CMYK" else picture.colour
    return replace(picture, colour=colour, metadata=metadata, dropped=dropped)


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
    with _LOADING_PLUGINS:
        name = Image.registered_extensions()[suffix]
    options = {**info_of(picture.metadata), **_SAVE_OPTIONS.get(name, {})}
    if name == "JPEG" and (iptc := picture.metadata.get("iptc")):
        options["extra"] = _iptc_segment(iptc)
    if name == "AVIF" and picture.colour == "grey":
        options["subsampling"] = "4:0:0"
    # In memory first, so that a refusal by the format is not taken for a failure of the disk.
    encoded = io.BytesIO()
    try:
        image_of_picture(picture).save(encoded, name, **options)
    except (OSError, ValueError, RuntimeError, OverflowError, struct.error) as error:
        raise SubbandError(
            f"{name} cannot hold this image ({error}); write .png or .tif instead."
        ) from error
    sink.write(encoded.getbuffer())


def identify(file: BinaryIO) -> ImageFile.ImageFile | None:
    """`Image.open` without its limit on pixels, which only a global setting could lift."""
    file.seek(0)
    head = file.read(16)
    tried = set(_UNREAD_FORMATS)
    for load_plugins in (Image.preinit, Image.init):
        with _LOADING_PLUGINS:
            load_plugins()
            untried = {name: it for name, it in Image.OPEN.copy().items() if name not in tried}
        tried.update(untried)
        for factory, accept in untried.values():
            file.seek(0)
            try:
                verdict = accept is None or accept(head)
                if verdict and not isinstance(verdict, str):
                    return factory(file, "")
            except (SyntaxError, IndexError, TypeError, struct.error):
                continue  # This is how a plugin says that the file is not its own.
    return None


def _deep(image: ImageFile.ImageFile, data: bytes, depth: int) -> Picture:
    """Pillow would cut or scale these samples without a word."""
    import imagecodecs

    if image.format == "AVIF":
        pixels = imagecodecs.avif_decode(data)
    elif image.format == "JPEG2000":
        pixels = imagecodecs.jpeg2k_decode(jpeg2000.without_profile(data))
    else:
        raise SubbandError(
            f"Only 8 of this {image.format} file's {depth} bits can be read; save it as TIFF."
        )
    if getattr(image, "n_frames", 1) > 1:
        pixels = pixels[image.tell()]
    picture = as_picture(plain_samples(pixels), alpha=image.mode in ("LA", "RGBA"))
    colour = "cmyk" if image.mode == "CMYK" else picture.colour
    return replace(picture, colour=colour, depth=depth, metadata=_metadata(image.info))


def _deep_jpeg(data: bytes, depth: int, options: ReadOptions) -> Picture:
    import imagecodecs

    page_index(1, options.page)
    check_sample_count(jpeg.sample_count(data), options.max_samples)
    try:
        picture = as_picture(plain_samples(imagecodecs.jpeg8_decode(data)), alpha=False)
    except imagecodecs.Jpeg8Error as error:
        raise SubbandError(
            f"This JPEG of {depth} bits cannot be read ({error}); convert it to TIFF first."
        ) from error
    return replace(picture, depth=depth)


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


def _metadata(info: dict[Any, Any]) -> dict[str, bytes]:
    exif = info.get("exif") or b""
    exif = exif.tobytes() if isinstance(exif, Image.Exif) else exif
    entries = {
        "icc": info.get("icc_profile"),
        "exif": exif.removeprefix(EXIF_PREFIX),
        "xmp": _bytes(info.get("xmp")),
        "iptc": info.get("photoshop", {}).get(IPTC_RESOURCE),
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
    body = b"Photoshop 3.0\x008BIM" + struct.pack(">HHI", IPTC_RESOURCE, 0, len(iptc)) + iptc
    body += bytes(len(iptc) % 2)
    if len(body) + 2 >= 2**16:
        raise SubbandError("JPEG cannot hold this much IPTC data; write .tif instead.")
    return segment(APP0 + 13, body)
