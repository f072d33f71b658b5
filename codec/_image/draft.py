"""A picture's stream while it is put together, so that its whole size is known at every step."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

from subband._image.header import Header, Part, write_header
from subband._rate.distortion import Distortion
from subband._stream.container import stream_size, write_stream

# With no target, exact text is worth this many times the bytes.
EXACT_PREMIUM = 1.25


@dataclass(frozen=True, eq=False)
class Draft:
    """`chunks` are by the name of their part in the header.

    `psnr_db` is that of a lossy main part. `error` is what lossless parts lost before they were
    coded, and `visible_error` is there if clear pixels were blanked. `alpha_levels` is 0 unless
    the opacity was rounded.
    """

    header: Header
    metadata: Mapping[str, bytes]
    chunks: Mapping[str, list[bytes]] = field(default_factory=dict)
    psnr_db: float = math.inf
    error: Distortion = field(default_factory=Distortion)
    visible_error: Distortion | None = None
    alpha_levels: int = 0

    def with_part(self, name: str, part: Part, chunks: list[bytes]) -> Draft:
        return replace(self.with_header(**{name: part}), chunks={**self.chunks, name: chunks})

    def with_header(self, **fields: Any) -> Draft:
        return replace(self, header=replace(self.header, **fields))

    @property
    def size(self) -> int:
        return stream_size(write_header(self.header), self.metadata, [*map(len, self._in_order)])

    def write(self, sink: BinaryIO) -> int:
        return write_stream(sink, "image", write_header(self.header), self.metadata, self._in_order)

    @property
    def _in_order(self) -> list[bytes]:
        return [
            chunk
            for name in ("main", "alpha", "mask", "overlay")
            for chunk in self.chunks.get(name, [])
        ]
