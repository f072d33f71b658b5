"""AVIF: the items of a file, and the properties that say how the main one is to be shown."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from fractions import Fraction

from subband._media.findings import PIXEL_SHAPE
from subband._media.image.containers.boxes import PADDING, Box, boxes
from subband._media.image.contents import Contents

_STRUCTURE = (b"ftyp", b"mdat", b"moov", b"hdlr", b"pitm", b"iloc", b"iinf", b"iref", b"iprp",
              b"idat", b"dinf", b"grpl", *PADDING)  # fmt: skip
# The decoder obeys these.
_OBEYED = (b"ispe", b"pixi", b"av1C", b"irot", b"imir", b"auxC", b"a1op", b"a1lx", b"lsel")
_TITLES = {b"tmap": "the gain map", b"thmb": "a thumbnail", b"auxl": "a depth map or a matte"}
# Code points of ITU-T H.273. The number 2 is "unspecified".
_SRGB_PRIMARIES, _SDR_CURVES = (1, 2), (1, 2, 6, 13)
_DEPTHS = {0x40: 10, 0x60: 12}
# PNG counts light in ten-thousandths of a candela a square metre.
_LIGHT_UNITS = 10_000


def walk(data: bytes) -> Contents:
    contents, found = Contents(), {}
    for outer in boxes(data, contents):
        for box in boxes(outer.body[4:], contents) if outer.name == b"meta" else [outer]:
            found[box.name] = box.body
            if box.name not in _STRUCTURE:
                contents.drop("box", box.name)
    if b"pitm" not in found:  # A sequence may have no still image.
        at = found.get(b"moov", b"").find(b"av1C")
        contents.depth = _depth(found[b"moov"][at + 4 :]) if at >= 0 else 8
        return contents
    main, properties = int.from_bytes(found[b"pitm"][4:]), _properties(found[b"iprp"], contents)
    bodies = {item: {box.name: box.body for box in own} for item, own in properties.items()}
    links = list(_references(found.get(b"iref", b""), contents))
    shown = {main, *(to for kind, item, to in links if (kind, item) == (b"dimg", main))}
    for item in shown:
        contents.depth = _depth(bodies.get(item, {}).get(b"av1C", b"")) or contents.depth
    for box in properties.get(main, []):
        _read_property(box, bodies[main][b"ispe"], contents)
    for item, kind, details in _items(found[b"iinf"], contents):
        role = bodies.get(item, {}).get(b"auxC", b"")
        is_alpha = b"alpha" in role or b"auxid:1" in role
        kinds = {kind, *(link for link, source, _ in links if source == item)}
        is_tile = any((link, to) == (b"dimg", item) for link, _, to in links)
        if item in shown or is_alpha or is_tile or kind == b"Exif" or b"rdf+xml" in details:
            continue
        titles = [title for name, title in _TITLES.items() if name in kinds]
        if titles or kind in (b"av01", b"grid"):
            contents.dropped += titles or ["a further image"]
        else:
            contents.drop("item", kind)
    return contents


def _depth(configuration: bytes) -> int:
    return _DEPTHS.get(configuration[2] & 0x60, 8) if configuration else 0


def _read_property(box: Box, size: bytes, contents: Contents) -> None:
    name, body, _ = box
    if name == b"colr" and body.startswith(b"nclx"):
        primaries, curve = struct.unpack_from(">HH", body, 4)
        if primaries not in _SRGB_PRIMARIES or curve not in _SDR_CURVES:
            contents.entries["cicp"] = bytes([primaries, curve, 0, 1])  # RGB, at full range
    elif name == b"colr":
        contents.entries["icc"] = body[4:]
    elif name == b"clap":
        width, height, across, down = (Fraction(*it) for it in struct.iter_unpack(">ii", body[:32]))
        whole_width, whole_height = struct.unpack_from(">II", size, 4)
        contents.crop = _centred(whole_height, height, down), _centred(whole_width, width, across)
    elif name == b"clli":
        levels = (_LIGHT_UNITS * level for level in struct.unpack(">HH", body))
        contents.entries["light_level"] = struct.pack(">II", *levels)
    elif name == b"mdcv":  # Green, blue and red here; red, green and blue in PNG.
        contents.entries["mastering"] = body[8:12] + body[:8] + body[12:]
    elif name == b"pasp":
        if body[:4] != body[4:]:
            contents.dropped.append(PIXEL_SHAPE)
    elif name not in _OBEYED:
        contents.drop("property", name)


def _centred(whole: int, length: Fraction, offset: Fraction) -> slice:
    start = int((whole - length) / 2 + offset)
    if not 0 <= start < start + int(length) <= whole:
        raise ValueError("its crop lies outside the image")
    return slice(start, start + int(length))


def _items(data: bytes, contents: Contents) -> Iterator[tuple[int, bytes, bytes]]:
    """The number and the type of each, and the rest of its entry."""
    for _, body, _ in boxes(data[8 if data[0] else 6 :], contents):
        end = 8 if body[0] > 2 else 6
        yield int.from_bytes(body[4:end]), body[end + 2 : end + 6], body[end + 6 :]


def _references(data: bytes, contents: Contents) -> Iterator[tuple[bytes, int, int]]:
    """The kind of each, the item that makes it, and the item that it is to."""
    width = 4 if any(data[:1]) else 2
    for kind, body, _ in boxes(data[4:], contents):
        for at in range(width + 2, len(body), width):
            yield kind, int.from_bytes(body[:width]), int.from_bytes(body[at : at + width])


def _properties(data: bytes, contents: Contents) -> dict[int, list[Box]]:
    """By item."""
    first, *associations = boxes(data, contents)
    listed, found = list(boxes(first.body, contents)), {}
    for _, body, _ in associations:
        item_bytes, width, position = 4 if body[0] else 2, 1 + (body[3] & 1), 8
        while position + item_bytes < len(body):
            item, start = int.from_bytes(body[position:][:item_bytes]), position + item_bytes + 1
            position = start + body[start - 1] * width
            # The top bit says that the property is essential, and 0 stands for none.
            numbers = (
                int.from_bytes(body[at : at + width]) % (1 << 8 * width - 1)
                for at in range(start, position, width)
            )
            found[item] = [listed[number - 1] for number in numbers if number]
    return found
