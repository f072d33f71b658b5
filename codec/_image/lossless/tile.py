"""One tile of any sample type, coded so that every bit comes back."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._image.coefficients.models import load_model
from subband._image.coefficients.tile_coder import Run, TileCoder
from subband._image.efforts import EFFORTS
from subband._image.geometry import Pair
from subband._image.lossless import lifting, patterns
from subband._image.lossless.layers import (
    decode_layers,
    decode_predicted,
    encode_layers,
    encode_predicted,
)
from subband._image.screen.canvas import packed, suits_screen
from subband._image.screen.segmentation import has_palette, photo_pixels
from subband._image.shipped import LOSSLESS_MODEL
from subband._image.source import channel_order, repeat_share
from subband._image.transform.band_order import band_order
from subband._kernels.types import Mask
from subband._raster.codes import Codes, from_codes, to_codes
from subband._raster.schemes import excess_bits
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.options import Effort
from subband._values.signals import Samples

# A stream names a method by its place, so these only ever grow at their end.
_METHODS = ("stored", "lifting", "patterns", "predicted", "screen")
_MAX_LISTED = 1 << 12
# Above the first share of pixels that repeat a neighbour, patterns are tried; above the second,
# nothing else is.
_GRAPHIC, _PURELY_GRAPHIC = 0.3, 0.97
# Above the first share of pixels like a photo's, DPCM alone is tried. Graphics get the screen
# coder too, up to the second.
_MOSTLY_PHOTO, _PURELY_PHOTO = 0.8, 0.98
# So few samples are quick to code in every way.
_FEW_SAMPLES = 1 << 15


def encode_tile(pixels: Samples, effort: Effort | None = None) -> bytes:
    """The smallest of the methods that suit a tile of (row, column, channel).

    Maps and masks name no `effort`, and get the lifting or the patterns.
    """
    writer = FieldWriter()
    ordered = np.ascontiguousarray(pixels[..., channel_order(pixels.shape[2])])
    codes = _write_range(writer, to_codes(ordered))
    peak = int(codes.max())
    bodies = list(_bodies(codes, peak, effort)) if peak else []
    if all(8 * len(body) >= codes.size * peak.bit_length() for _, body in bodies):
        bodies = [("stored", _pack(codes, peak.bit_length()))]
    method, body = min(bodies, key=lambda found: len(found[1]))
    writer.choice(method, _METHODS)
    return bytes(writer.data) + body


def decode_tile(chunk: bytes, shape: Pair, channels: int, dtype: np.dtype[Any]) -> Samples:
    reader = FieldReader(chunk)
    least, peak, listed = _read_range(reader)
    method = reader.choice("lossless method", _METHODS)
    if method == "stored":
        codes = _unpack(reader, (*shape, channels), peak.bit_length())
    elif method == "lifting":
        codes = _decode_lifted(reader, shape, channels, peak)
    elif method == "predicted":
        codes = _decode_predicted(reader, (*shape, channels), peak)
    elif method == "screen" and suits_screen(peak, channels):
        codes = decode_layers(reader, (*shape, channels), peak)
    elif method == "patterns" and _suits_patterns(peak, channels):
        codes = patterns.decode_patterns(chunk[reader.position :], shape, channels)
    else:
        raise malformed("a tile has samples that its method cannot code")
    if len(listed):
        codes = listed.take(codes.view(np.int64), mode="clip")
    return from_codes((codes + np.uint64(least))[..., channel_order(channels)], dtype)


def _bodies(codes: Codes, peak: int, effort: Effort | None) -> Iterator[tuple[str, bytes]]:
    """Each method that suits the tile, with what it makes of it."""
    is_exhaustive = effort is None or EFFORTS[effort].exhaustive
    if effort and suits_screen(peak, codes.shape[2]):
        screens, is_natural = _screen_choices(codes, is_exhaustive or codes.size <= _FEW_SAMPLES)
        yield from (("screen", encode_layers(codes, peak, photo, effort)) for photo in screens)
    else:
        repeats = repeat_share(codes) if _suits_patterns(peak, codes.shape[2]) else 0
        if repeats > _GRAPHIC:
            yield "patterns", patterns.encode_patterns(codes)
        is_natural = repeats <= _PURELY_GRAPHIC
    if is_natural and effort:
        yield "predicted", _encode_predicted(codes, peak, effort)
    if is_natural and is_exhaustive:
        yield "lifting", _encode_lifted(codes, peak)


def _screen_choices(codes: Codes, tries_all: bool) -> tuple[list[Mask | None], bool]:
    """For each run of the screen coder, the pixels that it leaves to DPCM; and whether DPCM alone
    is worth a run."""
    pixels = packed(codes)
    share = (photo := photo_pixels(pixels)).mean()
    if tries_all:
        return [None, photo] if 0 < share <= _PURELY_PHOTO else [None], True
    is_graphic = repeat_share(codes) > _GRAPHIC
    is_natural = share > _MOSTLY_PHOTO or not is_graphic
    if not share or has_palette(pixels, codes.shape[2]):
        return [None], is_natural
    return [photo] if share <= (_PURELY_PHOTO if is_graphic else _MOSTLY_PHOTO) else [], is_natural


def _suits_patterns(peak: int, channels: int) -> bool:
    return peak >> patterns.MAX_BITS == 0 and channels <= patterns.MAX_CHANNELS


def _write_range(writer: FieldWriter, codes: Codes) -> Codes:
    """Count from the least code; or, where few are in use, list those and count along the list."""
    least = codes.min()
    codes = np.asarray(codes - least, np.uint64)
    peak = int(codes.max())
    if peak >> 20:
        probe = np.unique(codes.ravel()[:: max(codes.size // (4 * _MAX_LISTED), 1)])
        used = np.unique(codes) if len(probe) <= _MAX_LISTED else probe
    else:
        used = np.flatnonzero(np.bincount(codes.view(np.int64).ravel())).astype(np.uint64)
    are_few = len(used) <= min(_MAX_LISTED, codes.size // 32)
    sparse = are_few and np.median(np.diff(used, prepend=np.uint64(0))) > 1
    writer.uint(int(least))
    writer.uint(len(used) - 1 if sparse else peak)
    writer.uint(int(sparse))
    if not sparse:
        return codes
    for gap in np.diff(used).tolist():
        writer.uint(gap)
    return np.asarray(np.searchsorted(used, codes), np.uint64)


def _read_range(reader: FieldReader) -> tuple[int, int, Codes]:
    least, peak = (reader.uint(name, high=2**64 - 1) for name in ("least sample", "sample range"))
    if not reader.uint("kind of range", high=int(peak < _MAX_LISTED)):
        return least, peak, np.empty(0, np.uint64)
    gaps = [reader.uint("listed sample", high=2**64 - 1) for _ in range(peak)]
    return least, peak, np.cumsum(np.array([0, *gaps], np.uint64))


def _pack(codes: Codes, bits: int) -> bytes:
    """The low `bits` of every code: whole bytes first, a plane each, then single bits likewise."""
    flat = codes.ravel()
    whole = ((flat >> np.uint64(n)).astype(np.uint8) for n in range(0, bits - 7, 8))
    single = (np.packbits(flat & np.uint64(1 << n) > 0) for n in range(bits - bits % 8, bits))
    return b"".join(plane.tobytes() for plane in (*whole, *single))


def _unpack(reader: FieldReader, shape: tuple[int, int, int], bits: int) -> Codes:
    flat = np.zeros(np.prod(shape), np.uint64)
    for n in (*range(0, bits - 7, 8), *range(bits - bits % 8, bits)):
        whole = n + 8 <= bits
        size = len(flat) if whole else -(-len(flat) // 8)
        data = np.frombuffer(reader.raw("samples", size), "u1")
        plane = data if whole else np.unpackbits(data, count=len(flat))
        flat |= plane.astype("u8") << np.uint64(n)
    return flat.reshape(shape)


def _encode_predicted(codes: Codes, peak: int, effort: Effort) -> bytes:
    stored = excess_bits(peak)
    top = codes >> np.uint64(stored) if stored else codes
    return _pack(codes, stored) + encode_predicted(top, peak >> stored, effort)


def _decode_predicted(reader: FieldReader, shape: tuple[int, int, int], peak: int) -> Codes:
    stored = excess_bits(peak)
    low = _unpack(reader, shape, stored)
    return decode_predicted(reader, shape, peak >> stored) << np.uint64(stored) | low


def _coder(shape: Pair, channels: int) -> tuple[TileCoder, NDArray[np.float32]]:
    tree = lifting.octave_tree(shape)
    steps = np.ones(len(band_order(tree)) * channels, np.float32)
    return TileCoder(load_model(LOSSLESS_MODEL, "deadzone"), tree, shape, channels), steps


def _encode_lifted(codes: Codes, peak: int) -> bytes:
    """Bits below the lifting's reach are noise in any real picture, and are stored."""
    writer, stored = FieldWriter(), max(peak.bit_length() - lifting.MAX_BITS, 0)
    writer.raw(_pack(codes, stored))
    weights, top = FieldWriter(), np.moveaxis(codes >> np.uint64(stored), 2, 0)
    bands = lifting.lift(top.astype(np.float32), peak >> stored, weights)
    coder, steps = _coder((codes.shape[0], codes.shape[1]), codes.shape[2])
    writer.blob(bytes(weights.data))
    return bytes(writer.data) + coder.encode(bands, steps, 0.0).data


def _decode_lifted(reader: FieldReader, shape: Pair, channels: int, peak: int) -> Codes:
    stored = max(peak.bit_length() - lifting.MAX_BITS, 0)
    low = _unpack(reader, (*shape, channels), stored)
    weights, (coder, steps) = FieldReader(reader.blob("lifting weights")), _coder(shape, channels)
    bands = coder.decode([Run(reader.raw("levels", reader.remaining), len(steps))]).values(steps)
    top = lifting.unlift(bands, channels, shape, peak >> stored, weights)
    return np.moveaxis(top, 0, 2).astype(np.uint64) << np.uint64(stored) | low
