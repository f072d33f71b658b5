"""JP2's boxes that make channels of a codestream's components: pclr, cmap and cdef (T.800, I.5.3).

Pillow passes over the last and knows only some palettes, so such a file is put together here.
"""

from __future__ import annotations

import struct
from dataclasses import replace

import numpy as np

from subband._media.arrays import as_picture
from subband._media.findings import damaged
from subband._media.image.containers.boxes import boxes
from subband._media.image.containers.jpeg2000 import CMYK, SYCC, components
from subband._media.image.contents import Contents
from subband._values.signals import Picture, Samples
from subband.design._errors import SubbandError, collected_warnings

# The types of a channel. An opacity's association is 0 if it is that of the whole image.
_COLOUR, _OPACITY, _PREMULTIPLIED = range(3)
_UNSPECIFIED = 0xFFFF
_SIGNED = 0x80
_SIZE_OFFSET = 8


def mapped(data: bytes) -> Picture | None:
    """None if the components are the channels as they stand, and Pillow or OpenJPEG shows them."""
    import imagecodecs

    with collected_warnings():  # The walk has said what is wrong with the boxes.
        outer = _first_boxes(data)
    header = _first_boxes(outer.get(b"jp2h", b""))
    if not header:
        return None
    space, layout = _enumerated_space(header.get(b"colr", b"")), components(outer[b"jp2c"])
    definitions = sorted(struct.iter_unpack(">3H", header.get(b"cdef", b"")[2:]))
    is_shallow = max(size for size, _, _ in layout) < 7
    is_simple = space != SYCC and len(set(layout)) == 1 and layout[0][0] < _SIGNED
    if b"pclr" not in header and _is_usual(definitions, space) and not (is_shallow and is_simple):
        return None
    if not is_simple:
        raise _unreadable("a palette or an order of channels, on components that are not alike")
    # The limit on samples was checked against the header, which the decoder does not get.
    right, bottom, left, top = struct.unpack_from(">4I", outer[b"jp2c"], _SIZE_OFFSET)
    if struct.unpack_from(">IIH", header[b"ihdr"]) != (bottom - top, right - left, len(layout)):
        raise damaged("its header and its codestream differ in size")
    samples = np.atleast_3d(imagecodecs.jpeg2k_decode(outer[b"jp2c"]))
    channels, depth = list(np.moveaxis(samples, 2, 0)), layout[0][0] + 1
    if b"pclr" in header:
        channels, depth = _through_palette(channels, depth, header)
    picture = _defined(channels, definitions, space)
    if depth < 8:
        return replace(
            picture, pixels=np.rint(picture.pixels * (255 / (2**depth - 1))).astype("u1")
        )
    return replace(picture, depth=depth)


def _first_boxes(data: bytes) -> dict[bytes, bytes]:
    return {box.name: box.body for box in reversed(list(boxes(data, Contents())))}


def _enumerated_space(body: bytes) -> int | None:
    return int.from_bytes(body[3:7]) if body.startswith(b"\1") else None


def _is_usual(definitions: list[tuple[int, ...]], space: int | None) -> bool:
    """Colours in their order, and then at most a straight opacity."""
    colours = 4 if space == CMYK else 1 if len(definitions) < 3 else 3
    usual = [*((n, _COLOUR, n + 1) for n in range(colours)), (colours, _OPACITY, 0)]
    return definitions == usual[: len(definitions)]


def _through_palette(
    planes: list[Samples], depth: int, header: dict[bytes, bytes]
) -> tuple[list[Samples], int]:
    count, columns = struct.unpack_from(">HB", body := header[b"pclr"])
    plain = b"".join(struct.pack(">HBB", 0, 1, column) for column in range(columns))
    mapping = list(struct.iter_unpack(">HBB", header.get(b"cmap", plain)))
    depths = {body[3 + column] + 1 if is_mapped else depth for _, is_mapped, column in mapping}
    if len(depths) > 1 or len(set(body[3 : 3 + columns])) > 1 or max(depths) > 16:
        raise _unreadable("a palette of signed values or of several depths")
    stored = np.dtype(">u2" if body[3] > 7 else "u1")
    table = np.frombuffer(body, stored, count * columns, 3 + columns).reshape(count, columns)
    table = table.astype(stored.newbyteorder("="))
    return [
        table[:, column].take(planes[component], mode="clip") if is_mapped else planes[component]
        for component, is_mapped, column in mapping
    ], max(depths)


def _defined(
    channels: list[Samples], definitions: list[tuple[int, ...]], space: int | None
) -> Picture:
    if not definitions:
        picture = as_picture(_stacked(channels), alpha=False if space == CMYK else None)
        return replace(picture, colour="cmyk") if space == CMYK else picture
    colours = sorted((of, n) for n, kind, of in definitions if kind == _COLOUR)
    opacities = [it for it in definitions if it[1] in (_OPACITY, _PREMULTIPLIED)]
    order = [n for _, n in colours] + [n for n, _, _ in opacities]
    whole = (0, _UNSPECIFIED, 1) if len(colours) == 1 else (0, _UNSPECIFIED)
    if len(opacities) > 1 or any(of not in whole for _, _, of in opacities):
        raise _unreadable("an opacity for single colours")
    if [of for of, _ in colours] != [*range(1, len(colours) + 1)] or not colours:
        raise _unreadable("colours that are missing or repeated")
    if sorted(order) != [*range(len(channels))]:
        raise _unreadable("channels that are neither colour nor opacity")
    picture = as_picture(_stacked([channels[n] for n in order]), alpha=bool(opacities))
    is_premultiplied = any(kind == _PREMULTIPLIED for _, kind, _ in opacities)
    return replace(
        picture,
        colour="cmyk" if space == CMYK and len(colours) == 4 else picture.colour,
        metadata={"premultiplied": b""} if is_premultiplied else {},
    )


def _stacked(channels: list[Samples]) -> Samples:
    return np.dstack(channels) if len(channels) > 1 else channels[0]


def _unreadable(what: str) -> SubbandError:
    return SubbandError(f"The file is a JPEG 2000 with {what}; convert it to PNG or TIFF first.")
