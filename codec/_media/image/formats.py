"""What each image format can hold, and fitting a picture to that."""

from __future__ import annotations

import io
from dataclasses import dataclass, replace

import numpy as np

from subband._media.arrays import full_depth
from subband._media.findings import LOST_DETAIL
from subband._media.metadata import TITLES, missing_titles, number_of, tags_of
from subband._values.signals import SAMPLE_TYPES, Picture, Samples
from subband.design._errors import SubbandError


@dataclass(frozen=True)
class ImageFormat:
    """`writer` is a module of `_media`. `types` ends with the one that others are cast to.

    `scales` says that white is the type's largest value, whatever depth the source declared.
    `caveat` is what the format loses of any picture.
    """

    writer: str
    types: tuple[str, ...] = ("uint8",)
    colours: tuple[str, ...] = ("grey", "rgb")
    alpha: bool = True
    entries: tuple[str, ...] = ()
    scales: bool = True
    caveat: str | None = None


_WHOLE = ("uint8", "uint16")
_ANY_COLOUR = ("grey", "rgb", "cmyk", "other")
_COMMON = ("icc", "exif", "xmp")
_PNG_ENTRIES = (
    *_COMMON, "dpi", "tags", "gamma", "chromaticities", "srgb", "cicp", "light_level", "mastering",
    "significant_bits", "background", "png",
)  # fmt: skip
_TIFF_ENTRIES = (*_COMMON, "dpi", "iptc", "premultiplied", "nodata", "geotiff")
_TIFF = ImageFormat("image.tiff.picture", SAMPLE_TYPES, _ANY_COLOUR, True, _TIFF_ENTRIES, False)
_JPEG = ImageFormat(
    "image.pillow",
    colours=("grey", "rgb", "cmyk"),
    alpha=False,
    entries=(*_COMMON, "dpi", "iptc", "comment"),
    caveat=LOST_DETAIL,
)
_NETPBM = ImageFormat(
    "image.containers.netpbm", _WHOLE, alpha=False, entries=("maxval", "comment"), scales=False
)

IMAGE_FORMATS = {
    ".png": ImageFormat("image.containers.png", _WHOLE, entries=_PNG_ENTRIES),
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".webp": ImageFormat("image.pillow", colours=("rgb",), entries=_COMMON),
    ".avif": ImageFormat("image.pillow", entries=_COMMON, caveat=LOST_DETAIL),
    ".jp2": ImageFormat("image.pillow"),
    ".bmp": ImageFormat("image.pillow", alpha=False, entries=("dpi",)),
    ".gif": ImageFormat("image.pillow", entries=("comment",), caveat="all but 256 colours"),
    ".tga": ImageFormat("image.pillow"),
    ".qoi": ImageFormat("image.pillow", colours=("rgb",)),
    ".pgm": replace(_NETPBM, colours=("grey",)),
    ".ppm": replace(_NETPBM, colours=("rgb",)),
    ".pnm": _NETPBM,
    ".pam": replace(_NETPBM, alpha=True),
    ".pfm": ImageFormat("image.containers.netpbm", ("float32",), alpha=False),
    ".npy": ImageFormat("npy", SAMPLE_TYPES, _ANY_COLOUR, entries=("premultiplied",), scales=False),
}

# libpng refuses longer sides, unless a program lifts its limit.
MAX_PNG_SIDE = 1_000_000

_LUMA = np.array([0.299, 0.587, 0.114])
_STRIP_SAMPLES = 1 << 20


def fitted(picture: Picture, form: ImageFormat) -> tuple[Picture, list[str]]:
    """The nearest picture that the format holds, and what that loses."""
    losses = [form.caveat] if form.caveat else []
    picture = replace(picture, pixels=np.atleast_3d(picture.pixels))
    if "premultiplied" not in form.entries:
        picture = with_straight_alpha(picture)
    if picture.colour == "other" and "other" not in form.colours:
        if (count := picture.pixels.shape[2]) > 4:
            raise SubbandError(f"This format cannot hold {count} channels; write .tif or .npy.")
        picture = replace(picture, colour="rgb" if count > 2 else "grey", alpha=count % 2 == 0)
    if picture.colour == "cmyk" and "cmyk" not in form.colours:
        losses.append("the CMYK inks, converted to RGB")
        picture = _cmyk_to_rgb(_in_type(picture, ImageFormat(form.writer), losses))
    picture = _in_type(picture, form, losses)
    if picture.alpha and not form.alpha:
        picture = _on_white(picture, losses)
    if picture.colour not in form.colours:
        picture = _grey_or_rgb(picture, losses)
    if picture.pixels.shape[2] == 1:
        picture = replace(picture, pixels=picture.pixels[..., 0])
    return _with_held_entries(picture, form, losses), losses


def with_straight_alpha(picture: Picture) -> Picture:
    """Colours that a TIFF stored multiplied by their opacity, divided by it again."""
    if not (picture.alpha and "premultiplied" in picture.metadata):
        return picture
    pixels, floats = picture.pixels.copy(), picture.pixels.dtype.kind == "f"
    opaque = 1.0 if floats else float(_black_and_white(picture)[1])
    for rows in _strips(pixels):
        colours, opacity = pixels[rows, :, :-1], pixels[rows, :, -1:]
        with np.errstate(all="ignore"):
            straight = np.where(opacity > 0, colours * opaque / opacity, colours)
            colours[...] = straight if floats else np.minimum(straight, opaque)
    metadata = {name: value for name, value in picture.metadata.items() if name != "premultiplied"}
    return replace(picture, pixels=pixels, metadata=metadata)


def _in_type(picture: Picture, form: ImageFormat, losses: list[str]) -> Picture:
    pixels, metadata = picture.pixels, dict(picture.metadata)
    if pixels.dtype.name in form.types and not (form.scales and pixels.dtype.kind == "u"):
        if pixels.dtype.kind == "u" and "maxval" not in form.entries:
            white = _black_and_white(picture)[1]
            if white != np.iinfo(pixels.dtype).max:
                losses.append(f"the note that {white} is white")
        return picture
    fits_a_byte = pixels.dtype.kind != "f" and picture.depth <= 8
    dtype = np.dtype("uint8" if fits_a_byte and "uint8" in form.types else form.types[-1])
    black, white = _black_and_white(picture)
    metadata.pop("maxval", None)
    top = 1 if dtype.kind == "f" else np.iinfo(dtype).max
    if pixels.dtype == dtype and white == top:
        return picture
    if pixels.dtype.kind == "f" and dtype.kind == "f":
        black, white = 0, 1
    elif pixels.dtype.kind in "fi":
        losses.append(f"the {pixels.dtype.name} values, scaled from {black:g} to {white:g}")
    if picture.depth > 8 * dtype.itemsize:
        losses.append(f"{picture.depth - 8 * dtype.itemsize} of the {picture.depth} bits")
    elif pixels.dtype.kind == "u" and "significant_bits" in form.entries:
        metadata["significant_bits"] = bytes([picture.depth] * pixels.shape[2])
    if metadata.pop("nodata", None):
        losses.append(TITLES["nodata"])
    scaled = np.empty(pixels.shape, dtype)
    for rows in _strips(pixels):
        with np.errstate(all="ignore"):
            values = (pixels[rows].astype(np.float64) - black) * (top / (white - black))
            scaled[rows] = values if top == 1 else np.rint(np.nan_to_num(values).clip(0, top))
    return replace(picture, pixels=scaled, depth=full_depth(scaled), metadata=metadata)


def _black_and_white(picture: Picture) -> tuple[float, float]:
    pixels = picture.pixels
    if pixels.dtype.kind in "ub":
        return 0, number_of(picture.metadata, "maxval") or 2**picture.depth - 1
    finite = np.isfinite(pixels)
    least, most = pixels.min(where=finite, initial=0), pixels.max(where=finite, initial=1)
    return float(least), float(most)


def _cmyk_to_rgb(picture: Picture) -> Picture:
    from PIL import Image, ImageCms

    metadata, (height, width) = dict(picture.metadata), picture.pixels.shape[:2]
    inks = Image.frombytes("CMYK", (width, height), picture.pixels[..., :4].tobytes())
    try:
        profile, srgb = io.BytesIO(metadata.pop("icc")), ImageCms.createProfile("sRGB")
        shown = ImageCms.profileToProfile(inks, profile, srgb, outputMode="RGB")
    except (KeyError, ImageCms.PyCMSError):
        shown = inks.convert("RGB")
    pixels = np.dstack([np.asarray(shown), picture.pixels[..., 4:]])
    return replace(picture, pixels=pixels, colour="rgb", metadata=metadata)


def _on_white(picture: Picture, losses: list[str]) -> Picture:
    pixels, colours = picture.pixels, picture.pixels[..., :-1]
    floats = pixels.dtype.kind == "f"
    opaque = 1 if floats else _black_and_white(picture)[1]
    if (pixels[..., -1] != opaque).any():
        losses.append("the alpha channel, flattened on white")
        colours, paper = colours.copy(), 0 if picture.colour == "cmyk" else opaque
        for rows in _strips(pixels):
            opacity = np.clip(pixels[rows, :, -1:] / opaque, 0, 1)
            blend = colours[rows] * opacity + paper * (1 - opacity)
            colours[rows] = blend if floats else np.rint(blend)
    return replace(picture, pixels=colours, alpha=False)


def _grey_or_rgb(picture: Picture, losses: list[str]) -> Picture:
    """The one from the other. An ICC profile suits only its own number of channels."""
    pixels, metadata = picture.pixels, dict(picture.metadata)
    if metadata.pop("icc", None):
        losses.append(TITLES["icc"])
    if picture.colour == "grey":
        pixels = pixels[..., [0, 0, 0, 1][: 3 + picture.alpha]]
        return replace(picture, pixels=pixels, colour="rgb", metadata=metadata)
    if (pixels != pixels[..., :1]).any():
        losses.append("the colour")
    grey = [np.rint(pixels[rows] @ _LUMA).astype(pixels.dtype) for rows in _strips(pixels)]
    return replace(picture, pixels=np.vstack(grey)[..., None], colour="grey", metadata=metadata)


def _with_held_entries(picture: Picture, form: ImageFormat, losses: list[str]) -> Picture:
    held = set(form.entries)
    if "comment" in held and {name.lower() for name, _ in tags_of(picture.metadata)} <= {"comment"}:
        held.add("tags")
    # A viewer takes an unmarked picture for sRGB, so marks that say only that are no loss.
    plain = {"srgb", "gamma", "chromaticities"} if "srgb" in picture.metadata else set()
    losses += missing_titles(picture.metadata, held | plain)
    metadata = {name: value for name, value in picture.metadata.items() if name in held}
    return replace(picture, metadata=metadata)


def _strips(pixels: Samples) -> list[slice]:
    rows = max(1, _STRIP_SAMPLES // pixels[0].size)
    return [slice(top, top + rows) for top in range(0, len(pixels), rows)]
