"""From a JPEG file to a stream.

file → take apart ┬ skeleton and choices → deflate ───────────────┬ container
                  └ levels → strips → contexts → entropy coder ───┘
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from subband._jpeg.coefficients.models import load_model
from subband._jpeg.coefficients.strip_coder import encode_strip
from subband._jpeg.header import Header, pack_skeleton
from subband._jpeg.syntax.frame import parse_frame
from subband._jpeg.syntax.markers import DHT, segments
from subband._jpeg.syntax.scans import take_apart
from subband._kernels.threads import in_parallel
from subband._values.options import EncodeOptions


class _Effort(NamedTuple):
    model: str
    dc_scheme: int


_EFFORTS = {
    "fast": _Effort("jpeg-fast", dc_scheme=0),
    "default": _Effort("jpeg-default", dc_scheme=1),
    "best": _Effort("jpeg-default", dc_scheme=2),
}
# Of the first component. A strip's planes should stay in the processor's cache.
_STRIP_BLOCKS = 1 << 14


def recode(
    data: bytes, header: Header, options: EncodeOptions, limit: float
) -> tuple[Header, list[bytes]] | None:
    """None once the chunks pass `limit` bytes. An odd file raises `UnusualError`."""
    effort = _EFFORTS[options.effort]
    omits_tables = all(segment.marker != DHT for segment in segments(data))
    header = replace(header, model=effort.model, scheme=effort.dc_scheme, omits_tables=omits_tables)
    frame = parse_frame(data, header.implied_segments)
    skeleton, choices, levels = take_apart(data, frame)
    strips = -(-math.prod(frame.components[0].blocks) // _STRIP_BLOCKS)
    header = replace(header, strip=-(-frame.rows // strips))
    chunks, model = [pack_skeleton(skeleton, choices, header)], load_model(effort.model)
    spans = header.strips(frame.rows)

    def code(rows: range) -> bytes:
        return encode_strip(frame.strip(levels, rows), frame.components, model, header.scheme)

    for chunk in in_parallel(code, spans, options.threads):
        chunks.append(chunk)
        if sum(map(len, chunks)) > limit:
            return None
        if options.progress:
            options.progress(len(chunks) - 1, len(spans))
    return header, chunks
