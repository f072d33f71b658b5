"""From a stream to the JPEG file that it was made from.

container ┬ inflate → skeleton and choices ─────────┬ put together → file
          └ entropy decoder → strips → levels ──────┘
"""

from __future__ import annotations

import numpy as np

from subband._jpeg.coefficients.models import load_model
from subband._jpeg.coefficients.strip_coder import decode_strip
from subband._jpeg.header import read_header, read_skeleton
from subband._jpeg.syntax.frame import UnusualError, parse_frame
from subband._jpeg.syntax.scans import plain_file, put_together
from subband._kernels.threads import in_parallel
from subband._stream.container import DamagedChunkError, Stream
from subband._stream.fields import malformed
from subband._values.options import DecodeOptions
from subband.design._errors import warn

# Whole MCUs reach past the picture's sides by less than this.
_PADDING = 32


def rebuild(stream: Stream, options: DecodeOptions) -> bytes:
    """A salvaged stream gives another file, which is grey where strips are lost."""
    header = read_header(stream)
    skeleton, choices = read_skeleton(stream, header)
    if header.model is None:
        return skeleton
    try:
        frame = parse_frame(skeleton, header.implied_segments)
    except UnusualError:
        raise malformed("its JPEG has no frame that it could have") from None
    strips, model, lost = header.strips(frame.rows), load_model(header.model), []
    room = (header.shape[0] + _PADDING) * (header.shape[1] + _PADDING) * header.channels
    if len(strips) + 1 != len(stream.chunk_sizes) or frame.blocks > min(room / 64, 8 * header.size):
        raise malformed("its chunks do not fit its JPEG")
    levels = np.zeros((frame.blocks, 64), np.int16)

    def fill(number: int) -> None:
        try:
            chunk, strip = stream.chunk(number + 1), frame.strip(levels, strips[number])
        except DamagedChunkError:
            if not options.salvage:
                raise
            lost.append(number)
        else:
            decode_strip(chunk, strip, frame.components, model, header.scheme)

    for done, _ in enumerate(in_parallel(fill, range(len(strips)), options.threads), 1):
        if options.progress:
            options.progress(done, len(strips))
    if not lost:
        return b"".join(put_together(skeleton, choices, levels, frame, header.size))
    warn(f"{len(lost)} of the {len(strips)} strips are damaged, and are left grey.")
    return plain_file(skeleton, levels, frame)
