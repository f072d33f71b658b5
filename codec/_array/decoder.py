"""From a stream to an array: each block that the region touches is decoded and put in its place."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from subband._array.block import decode_block
from subband._array.blocks import Shape, Window, shape_of
from subband._array.header import Header
from subband._array.slabs import slab_reader
from subband._kernels.threads import in_parallel
from subband._stream.container import DamagedChunkError, Stream
from subband._values.nodata import nodata_of
from subband._values.options import DecodeOptions
from subband._values.region import Selection
from subband._values.signals import Samples
from subband.design._errors import warn

_NAMED_BLOCKS = 3


def decode(
    stream: Stream,
    header: Header,
    selection: Selection,
    options: DecodeOptions,
    allocate: Callable[[Shape, np.dtype[Any]], Any],
) -> Any:
    """The selected samples, in what `allocate` gives. That may be a file."""
    blocks, nodata = header.blocks, nodata_of(stream.metadata, header.dtype)
    result = allocate(selection.shape, header.dtype)
    if header.is_masked and isinstance(result, np.ndarray):
        result = np.ma.array(result, mask=np.zeros(result.shape, bool))
    out, lost = result.reshape([len(span) for span in selection.spans]), []

    def block(number: int) -> Samples:
        return decode_block(stream.chunk(number), shape_of(blocks.window(number)), header, nodata)

    read = slab_reader(stream, header) if header.has_slabs else block

    def place(part: tuple[int, Window, Window]) -> None:
        number, taken, target = part
        try:
            samples = read(number)
        except DamagedChunkError:
            if not options.salvage:
                raise
            lost.append(number)
            out[target] = (
                nodata if nodata is not None else np.nan if header.dtype.kind in "fc" else 0
            )
            return
        box: Any = (*taken, ...)
        out[(*target, ...)] = samples[box]

    parts = list(blocks.touching(selection.spans))
    for done, _ in enumerate(in_parallel(place, parts, options.threads), 1):
        if options.progress:
            options.progress(done, len(parts))
    if lost:
        windows = (blocks.window(number) for number in sorted(lost)[:_NAMED_BLOCKS])
        names = "; ".join(",".join(f"{it.start}:{it.stop}" for it in window) for window in windows)
        warn(
            f"{len(lost)} of the {blocks.count} blocks are damaged, and are filled as gaps or with "
            f"zeros: {names}{'; ...' * (len(lost) > _NAMED_BLOCKS)}."
        )
    return result
