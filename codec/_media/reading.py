"""Recognising a file by its content, and handing it to its reader."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal, TypeVar

import numpy as np

from subband._media.arrays import as_picture, check_sample_count
from subband._media.findings import damaged
from subband._media.span import Span
from subband._stream.container import MAGIC
from subband._values.options import ReadOptions
from subband._values.signals import Signal
from subband.design._errors import SubbandError, collected_warnings

if TYPE_CHECKING:
    from subband._media.places.layout import Layout

Result = TypeVar("Result")

_HEAD_BYTES = 348
# A block takes at least a bit, and chroma may be subsampled. A header that claims more is damaged.
_JPEG_SAMPLES_A_BYTE = 8 * 64 * 4
# The module that reads each kind of file. Pillow, and then libsndfile, are asked about the rest.
_SIGNATURES = {
    "image.containers.png": rb"\x89PNG",
    "image.tiff.picture": rb"II[*+]\0|MM\0[*+]",
    "image.containers.netpbm": rb"P[23567Ff]\s",
    "npy": rb"\x93NUMPY",
    "places.fits": rb"SIMPLE  =",
    "places.nifti": rb".{344}n\+1\0|(\x1c\x02\0\0|\0\0\x02\x1c)n\+2\0",
    "image.pillow": rb"\xff\xd8\xff|GIF8|RIFF....WEBP|....ftypavi[fs]",
    "sound.reading": rb"(RIF[FX]|RF64|BW64)....WAVE|fLaC|OggS|FORM....(AIF|8SVX|16SV)|ID3|caff"
    rb"|\.snd|dns\.|riff",
}
# By reader: the module that finds the places of the samples.
_LAYOUTS = {
    "image.tiff.picture": "places.tiff",
    **{name: name for name in ("npy", "places.fits", "places.nifti", "sound.reading")},
}
_GZIP = b"\x1f\x8b\x08"
_OFTEN_GZIPPED = ("places.fits", "places.nifti")
_FOREIGN = {
    rb"\xff\x0a|....JXL ": "a JPEG XL image; convert it with `djxl` to PNG first",
    rb"....ftyp(hei|hev|mif1)": "a HEIF image; export it as PNG or TIFF first",
    rb"....ftypcrx|FUJIFILMCCD|II(RO|RS|U\0)": "a camera's raw data; develop it to TIFF first",
    rb"....ftyp|\x1a\x45\xdf\xa3": "an MP4, M4A or Matroska file; export it as WAV or FLAC first",
    rb"v/1\x01": "an OpenEXR image; convert it to a float TIFF or PFM first",
    rb"#\?(RADIANCE|RGBE)": "a Radiance HDR image; convert it to a float TIFF or PFM first",
    rb"8BPS(\0\x02|.{18}\0[\x10\x20])": "a PSB, or a PSD of 16 or 32 bits; export it as TIFF first",
    rb"II\xbc": "a JPEG XR image; convert it to TIFF first",
    rb"SDPX|XPDS|\x80\x2a\x5f\xd7": "a DPX or Cineon frame; convert it to TIFF first",
    rb"gimp xcf": "a GIMP project; export it as PNG or TIFF first",
    rb"\s*<(\?xml|svg)": "SVG or other XML; render it as PNG first",
    rb".{128}DICM": "a DICOM file; save its pixels as .npy or TIFF first",
    rb"\x89HDF|CDF[\1\2\5]": "an HDF5 or NetCDF file; save an array as .npy, or use the Zarr codec",
    rb".{344}ni1\0": "the header of a NIfTI pair; save the pair as one .nii file first",
    re.escape(_GZIP): "gzipped; unpack it first",
    rb"%PDF|%!PS|\xc5\xd0\xd3\xc6": "a PDF or PostScript file; render it as PNG first",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
    re.escape(MAGIC): "a subband stream already; `subband decode` reads it",
    rb"\Z": "empty; copy it again",
}
_SUFFIXES: dict[Literal["image", "audio"], str] = {
    "image": "apng avif bmp exr fits gif hdr heic heif ico j2k jp2 jpeg jpg jxl nii npy pam pbm "
    "pcx pfm pgm png pnm ppm psd qoi sgi tga tif tiff webp",
    "audio": "aif aifc aiff au caf flac m4a mp3 nist oga ogg opus rf64 sph voc w64 wav",
}


@dataclass(frozen=True)
class SourceFile:
    """An open file that can seek, the `suffix` of its name, and how it is to be read."""

    file: BinaryIO
    suffix: str
    reading: ReadOptions


def read_signal(file: BinaryIO, options: ReadOptions | None = None) -> Signal:
    """The signal in a file that can seek. A sound needs the file to stay open."""
    file = _content(file)
    known = _match(head := Span.whole(file).read(0, _HEAD_BYTES), _SIGNATURES)
    if known is None:
        for signature, what in _FOREIGN.items():
            if re.match(signature, head, re.DOTALL):
                raise SubbandError(f"The file is {what}.")
    for module in [known] if known else ["image.pillow", "sound.reading"]:
        file.seek(0)
        read = import_module(f"subband._media.{module}").read
        signal: Signal | None = with_library(read, file, options or ReadOptions())
        if signal is not None:
            return signal
    if known:
        raise SubbandError("The file's header is damaged or of a rare kind; save it again.")
    raise SubbandError(
        "The file is not an image or a sound in a known format; convert it to PNG, TIFF or WAV, "
        "or store it as it is with --original."
    )


def layout_of(file: BinaryIO, *, finds_level: bool = False) -> Layout | None:
    """None unless the file is of a format that is kept. What is wrong with it, its reader says.

    With `finds_level`, the level of any gzip around it is looked for.
    """
    content = _content(file)
    if (known := _match(Span.whole(content).read(0, _HEAD_BYTES), _SIGNATURES)) not in _LAYOUTS:
        return None
    from subband._media.places import gzipped
    from subband._media.places.layout import Layout

    is_tiff = known == "image.tiff.picture"
    find = import_module(f"subband._media.{_LAYOUTS[known]}").layout
    try:
        layout: Layout | None = with_library(find, content)
    except SubbandError:
        # One page of a TIFF may be odd while its first can be read. It is then kept as it is.
        return Layout(file, ".tif", is_plural=True, needs_keeping=True) if is_tiff else None
    if layout and content is not file:
        wrapping = gzipped.wrapping_of(file, content, finds_level=finds_level)
        return replace(layout, wrapping=wrapping) if layout.parts else None
    return layout


def is_simple(file: BinaryIO) -> bool:
    """Whether it is a sound, or a TIFF of one page. Another container can hold all of that."""
    known = _match(Span.whole(file).read(0, _HEAD_BYTES), _SIGNATURES)
    if known != "image.tiff.picture":
        return known == "sound.reading"
    from subband._media.image.tiff.pages import has_one_page

    with suppress(SubbandError):
        return with_library(has_one_page, file)
    return False


def outline_of_jpeg(source: SourceFile) -> Signal:
    """A JPEG's picture. Its pixels are blank wherever its header tells their shape.

    One black pixel stands for a file that cannot be decoded, since that can still be stored.
    """
    from subband._media.image import pillow

    data, limit = bytes(Span.whole(source.file)), source.reading.max_samples
    picture = pillow.outline_of_jpeg(data)
    if picture is None:
        with suppress(SubbandError), collected_warnings():
            return read_signal(source.file, source.reading)
    elif picture.pixels.size <= max(limit, _JPEG_SAMPLES_A_BYTE * len(data)):
        check_sample_count(picture.pixels.size, limit)
        return picture
    return as_picture(np.zeros((1, 1), np.uint8))


def is_recording(file: BinaryIO) -> bool:
    """Whether it is sound that does not state its length."""
    from subband._media.sound.reading import walk

    try:
        contents = walk(file)
    except (SubbandError, ValueError, LookupError):
        return False
    return contents is not None and contents.open_ended


def medium_of(path: Path) -> Literal["image", "audio", "stream"] | None:
    """What a file holds, by its first bytes or else by its suffix. None if it is something else."""
    try:
        with path.open("rb") as file:
            head = _gzipped_head(file) or Span.whole(file).read(0, _HEAD_BYTES)
    except OSError:
        head = b""  # Whoever reads the file will say what is wrong with it.
    if known := _match(head, _SIGNATURES):
        return "audio" if known == "sound.reading" else "image"
    suffix = path.suffix.lower().removeprefix(".")
    if head.startswith(MAGIC) or suffix == "sbz":
        return "stream"
    return next((medium for medium, names in _SUFFIXES.items() if suffix in names.split()), None)


def _match(head: bytes, signatures: dict[str, bytes]) -> str | None:
    return next((name for name, it in signatures.items() if re.match(it, head, re.DOTALL)), None)


def _content(file: BinaryIO) -> BinaryIO:
    if not _gzipped_head(file):
        return file
    from subband._media.places.gzipped import unwrapped

    return unwrapped(file)


def _gzipped_head(file: BinaryIO) -> bytes:
    """That of the content of a gzipped FITS or NIfTI file. Any other file has none."""
    if not Span.whole(file).startswith(_GZIP):
        return b""
    from subband._media.places.gzipped import first_bytes

    head = first_bytes(file, _HEAD_BYTES)
    return head if _match(head, _SIGNATURES) in _OFTEN_GZIPPED else b""


def with_library(work: Callable[..., Result], *arguments: object) -> Result:
    """Do work that parses a file."""
    try:
        return work(*arguments)
    except (SubbandError, MemoryError):
        raise
    except Exception as error:  # On a damaged file, the libraries raise almost anything.
        raise damaged(str(error).rstrip(". \n") or type(error).__name__) from error
