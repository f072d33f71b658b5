"""A tile by DPCM; or by the screen coder, with DPCM for the pixels that it leaves clear."""

from __future__ import annotations

import numpy as np

from subband._image.efforts import EFFORTS
from subband._image.screen.canvas import CLEAR, on_canvas, packed, unpacked
from subband._image.screen.choice import exactly
from subband._image.screen.pixel_coder import Format, decode_pixels, encode_pixels
from subband._kernels.types import Mask
from subband._raster.codes import Codes
from subband._raster.dpcm import Dpcm, Shape
from subband._raster.schemes import SCHEME_NUMBERS, SCHEMES
from subband._stream.fields import FieldReader, FieldWriter
from subband._values.nodata import bounding_box
from subband._values.options import Effort


def encode_predicted(codes: Codes, peak: int, effort: Effort, wanted: Mask | None = None) -> bytes:
    """Of (row, column, channel). Only the `wanted` pixels come back."""
    scheme, planes = EFFORTS[effort].dpcm_scheme, np.moveaxis(codes, 2, 0).astype(np.int32, "C")
    height, width, channels = codes.shape
    return bytes([scheme]) + _dpcm(scheme, (height, width, channels), peak, wanted).encode(planes)


def decode_predicted(
    reader: FieldReader, shape: Shape, peak: int, wanted: Mask | None = None
) -> Codes:
    dpcm = _dpcm(reader.choice("predictor", SCHEME_NUMBERS), shape, peak, wanted)
    return np.moveaxis(dpcm.decode(reader.raw("samples", reader.remaining)), 0, 2).astype(np.uint64)


def encode_layers(codes: Codes, peak: int, photo: Mask | None, effort: Effort) -> bytes:
    writer, pixels = FieldWriter(), packed(codes)
    writer.uint(photo is not None)
    canvas = on_canvas(pixels if photo is None else np.where(photo, CLEAR, pixels))
    writer.blob(encode_pixels(exactly(canvas), Format(codes.shape[2], photo is not None))[0])
    if photo is not None:
        box = bounding_box(photo)
        writer.raw(encode_predicted(codes[box], peak, effort, photo[box]))
    return bytes(writer.data)


def decode_layers(reader: FieldReader, shape: Shape, peak: int) -> Codes:
    form = Format(shape[2], reader.choice("set of layers", (False, True)))
    pixels = decode_pixels(reader.blob("pixels"), shape[:2], form)
    codes, photo = unpacked(pixels, shape[2]).astype(np.uint64), pixels == CLEAR
    if photo.any():
        box = bounding_box(photo)
        height, width = photo[box].shape
        behind = decode_predicted(reader, (height, width, shape[2]), peak, photo[box])
        np.copyto(codes[box], behind, where=photo[box][..., None])
    return codes


def _dpcm(scheme: int, shape: Shape, peak: int, wanted: Mask | None) -> Dpcm:
    volume = shape[2], shape[0], shape[1]
    skipped = None if wanted is None else np.broadcast_to(~wanted, volume)
    return Dpcm(SCHEMES[scheme], volume, peak, 0, skipped)
