"""The fields of a folded picture: its fold, and then those of the picture that is coded."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

from subband._image import header as image
from subband._image.folded.fold import Fold
from subband._stream.container import Stream
from subband._stream.fields import FieldReader, FieldWriter, malformed

_MOST_STRIPS = 1024


@dataclass(frozen=True)
class Header:
    fold: Fold
    inner: image.Header

    @property
    def coder(self) -> str:
        return self.inner.coder.replace("image/", "folded/")

    def pack(self) -> bytes:
        return fold_fields(self.fold) + self.inner.pack()


def fold_fields(fold: Fold) -> bytes:
    writer = FieldWriter()
    for number in (*fold.shape, int(fold.spread), fold.strips):
        writer.uint(number)
    return bytes(writer.data)


def read_header(stream: Stream) -> tuple[Header, Stream]:
    """With the stream of the picture that is coded, which shares the chunks."""
    reader, inner = FieldReader(stream.fields), copy.copy(stream)
    height, width = (reader.uint(side, 1, image.MAX_SIDE) for side in ("height", "width"))
    shape = height, width, reader.uint("number of channels", 1, image.MAX_CHANNELS)
    spread = bool(reader.uint("kind of fold", high=1))
    fold = Fold(shape, spread, reader.uint("number of strips", 1, _MOST_STRIPS))
    inner.medium, inner.fields = "image", stream.fields[reader.position :]
    coded = image.read_header(inner)
    if (*coded.shape, coded.channels) != fold.folded_shape or (spread and coded.colour != "other"):
        raise malformed("its fold does not fit its picture")
    return Header(fold, coded), inner


def describe(stream: Stream) -> dict[str, Any]:
    header, inner = read_header(stream)
    shape = dict(zip(("height", "width", "channels"), header.fold.shape, strict=True))
    return image.describe(inner) | shape | {"medium": "image", "coder": header.coder}
