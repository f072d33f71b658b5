"""TIFF files, through tifffile: any sample type and any number of channels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from subband._media.arrays import check_sample_count, full_depth, plain_samples
from subband._media.findings import counted
from subband._media.image.contents import Contents
from subband._media.image.orientation import ORIENTATION_TAG, upright
from subband._media.image.pages import page_index
from subband._media.image.tiff import stack as tiff_stack
from subband._media.image.tiff.exif import append_exif
from subband._media.image.tiff.pages import (
    Pages,
    check_segments,
    first_stack,
    open_tiff,
    warn_of_empty_segments,
)
from subband._media.image.tiff.tags import BIGTIFF_BYTES, check_extent, read_tags, tag_options
from subband._values.options import ReadOptions
from subband._values.signals import ARRAY_TYPES, SAMPLE_TYPES, Array, Colour, Picture, Samples
from subband.design._errors import SubbandError

_DNG_VERSION = 50706
_COLOURS: dict[int, tuple[Colour, int]] = {
    PHOTOMETRIC.MINISWHITE: ("grey", 1),
    PHOTOMETRIC.MINISBLACK: ("grey", 1),
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.PALETTE: ("rgb", 3),
    PHOTOMETRIC.YCBCR: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
}
_PHOTOMETRICS = {"grey": "minisblack", "other": "minisblack", "rgb": "rgb", "cmyk": "separated"}
_ARRAY_ONLY_TYPES = set(ARRAY_TYPES) - set(SAMPLE_TYPES)
_STRIP_BYTES = 1 << 20


def read(file: BinaryIO, options: ReadOptions) -> Picture | Array | None:
    tiff, contents, may_be_array = open_tiff(file), Contents(), options.medium != "image"
    stack = first_stack(tiff) if options.page is None and may_be_array else None
    number = options.page or (1 if options.takes_first else None)
    if stack and (options.takes_first or _is_all_of(stack, tiff)):
        return tiff_stack.read(
            tiff, stack, file, _other_pages(tiff, stack.pages), is_kept=options.takes_first
        )
    page = chosen_page(tiff, number)
    others = [] if options.page else _other_pages(tiff, [page])
    if may_be_array and page.dtype is not None and page.dtype.name in _ARRAY_ONLY_TYPES:
        return tiff_stack.read(tiff, Pages.of([page]), file, others, is_kept=options.takes_first)
    check_sample_count(page.size, options.max_samples)
    check_segments(page)
    check_extent(tiff, contents)
    warn_of_empty_segments([page])
    read_tags(page, file, contents)
    contents.dropped += others
    if _needs_conversion(page):
        picture = _through_pillow(file, page)
        dropped = tuple(it for it in picture.dropped if "other frame" not in it)
        return contents.added_to(replace(picture, metadata={}, dropped=dropped))
    if page.extrasamples[-1:] == (EXTRASAMPLE.ASSOCALPHA,):
        contents.entries["premultiplied"] = b""
    orientation = int(page.tags.valueof(ORIENTATION_TAG, 1))
    if orientation > 1 and contents.entries.pop("geotiff", b""):
        contents.dropped.append("the georeferencing")
    return upright(contents.added_to(_picture(page)), orientation)


def write(picture: Picture, sink: BinaryIO, suffix: str) -> None:
    pixels, metadata = picture.pixels, picture.metadata
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    extra = channels - {"rgb": 3, "cmyk": 4}.get(picture.colour, 1) - picture.alpha
    rows = max(1, _STRIP_BYTES // pixels[0].nbytes)
    strips = (pixels[top : top + rows] for top in range(0, len(pixels), rows))
    opacity = "assocalpha" if "premultiplied" in metadata else "unassalpha"
    tifffile.imwrite(
        tifffile.FileHandle(sink, mode="wb", name="image.tif"),
        pixels if pixels.dtype == bool else (strip.tobytes() for strip in strips),
        shape=pixels.shape,
        dtype=pixels.dtype,
        bigtiff=pixels.nbytes > BIGTIFF_BYTES,
        photometric=_PHOTOMETRICS[picture.colour],
        planarconfig="contig" if channels > 1 else None,
        extrasamples=["unspecified"] * extra + [opacity] * picture.alpha or None,
        rowsperstrip=rows,
        metadata=None,
        software=False,
        **tag_options(metadata),
    )
    if "exif" in metadata:
        append_exif(sink, metadata["exif"])


def full_pages(tiff: tifffile.TiffFile) -> list[tifffile.TiffPage]:
    """Those that are neither masks nor reduced copies."""
    pages = [page.aspage() for page in tiff.pages]
    pages = [page for page in pages if not (page.is_reduced or page.is_mask)]
    raw = not pages or _DNG_VERSION in tiff.pages.first.tags or tiff.pages.first.is_dng
    if raw or any(page.photometric == PHOTOMETRIC.CFA for page in pages):
        raise SubbandError(
            "The file is a camera's raw data, or has only previews; develop it to TIFF first."
        )
    return pages


def chosen_page(tiff: tifffile.TiffFile, number: int | None) -> tifffile.TiffPage:
    pages = full_pages(tiff)
    # ImageJ writes a stack of over 4 GiB as one page, with the others' data behind it.
    if pages[0].imagedepth > 1 or len(pages) < (tiff.imagej_metadata or {}).get("images", 1):
        raise SubbandError(
            "The file holds a volume; leave out --page and --medium. `decode --region` cuts it."
        )
    return pages[page_index(len(pages), number)]


def is_as_stored(page: tifffile.TiffPage) -> bool:
    """Whether the picture that a page shows has the very samples that it stores."""
    is_plain = page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.SEPARATED)
    is_upright = page.tags.valueof(ORIENTATION_TAG, 1) == 1
    return is_plain and is_upright and not _needs_conversion(page) and page.bitspersample >= 8


def _is_all_of(stack: Pages, tiff: tifffile.TiffFile) -> bool:
    """Whether a stack has every image of its file, as samples that show as they are."""
    photometric = stack.pages[0].keyframe.photometric
    is_plain = tiff.is_imagej or photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB)
    return is_plain and len(stack.pages) >= len(full_pages(tiff))


def _other_pages(tiff: tifffile.TiffFile, taken: Sequence[Any]) -> list[str]:
    """In words."""
    offsets = {page.offset for page in taken}
    others = [it.aspage() for it in tiff.pages if it.offset not in offsets]
    count = sum(not (page.is_mask or page.is_reduced) for page in others)
    return [
        *("a mask" for page in others if page.is_mask),
        *("the reduced copies" for page in others if page.is_reduced and not page.is_mask),
        *[counted(count, "further page")] * bool(count),
    ]


def _needs_conversion(page: tifffile.TiffPage) -> bool:
    if page.photometric == PHOTOMETRIC.YCBCR:
        return page.compression not in (COMPRESSION.JPEG, COMPRESSION.OJPEG)
    return page.photometric not in _COLOURS or isinstance(page.bitspersample, tuple)


def _through_pillow(file: BinaryIO, page: tifffile.TiffPage) -> Picture:
    from PIL.TiffImagePlugin import TiffImageFile

    from subband._media.image.pillow import picture_of_image

    if np.max(page.bitspersample) > 8:
        name = getattr(page.photometric, "name", page.photometric)
        raise SubbandError(f"Deep {name} colour cannot be read in full; save the file as RGB.")
    file.seek(0)
    image = TiffImageFile(file)
    image.seek(page.index)
    return picture_of_image(image, {})


def _picture(page: tifffile.TiffPage) -> Picture:
    planes = plain_samples(page.asarray(squeeze=False))[:, 0]
    pixels = planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)
    colour, colours = _COLOURS[page.photometric]
    depth = min(page.bitspersample, full_depth(pixels))
    if page.photometric == PHOTOMETRIC.PALETTE:
        pixels = _through_palette(pixels, np.asarray(page.colormap))
        depth = full_depth(pixels)
    elif depth < 8:
        pixels, depth = np.rint(pixels * np.float32(255 / (2**depth - 1))).astype(np.uint8), 8
    elif pixels.dtype.kind == "f":
        depth = full_depth(pixels)
    white = 1 if pixels.dtype.kind == "f" else 2**depth - 1
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        pixels[..., 0] = ~pixels[..., 0] if pixels.dtype.kind == "i" else white - pixels[..., 0]
    extras = page.extrasamples or (EXTRASAMPLE.UNASSALPHA,) * (pixels.shape[2] == 4 == colours + 1)
    alpha = bool(extras) and extras[-1] != EXTRASAMPLE.UNSPECIFIED
    if pixels.shape[2] != colours + alpha:
        colour = "other"
    return Picture(pixels[..., 0] if pixels.shape[2] == 1 else pixels, colour, alpha, depth)


def _through_palette(pixels: Samples, colormap: Samples) -> Samples:
    """A palette has 16 bits, of which most writers use the low or the high eight."""
    high = colormap >> 8
    if colormap.max() < 256:
        colormap = colormap.astype(np.uint8)
    elif (colormap == high * 256).all() or (colormap == high * 257).all():
        colormap = high.astype(np.uint8)
    colours = colormap.T[pixels[..., 0].astype(np.uint16)]
    if pixels.shape[2] == 1:
        return np.asarray(colours)
    scale = np.iinfo(colours.dtype).max / np.iinfo(pixels.dtype).max
    return np.dstack([colours, np.rint(pixels[..., 1:] * scale).astype(colours.dtype)])
