"""What a stream says of itself."""

from __future__ import annotations

from typing import Any

from subband._api.decoding import metadata_of
from subband._api.media import describe
from subband._media.input import StreamSource, open_stream, within_memory
from subband._media.metadata import summary
from subband._media.original import original_of
from subband._stream.container import VERSION


def info(stream: StreamSource) -> dict[str, Any]:
    """Read a stream's header, and check its chunks. No sample is decoded.

    Parameters
    ----------
    stream : bytes, path or binary file

    Returns
    -------
    dict
        What `subband info --json` prints. Damage after the header shows as "intact" and
        "damaged_chunks".

    Raises
    ------
    DamagedStreamError
        If the header is cut or altered.

    Examples
    --------
    >>> import numpy as np, subband
    >>> header = info(subband.encode(np.zeros((48, 64), np.uint8)))
    >>> header["medium"], header["width"], header["intact"]
    ('image', 64, True)
    """
    with open_stream(stream) as opened, within_memory():
        damaged, original = opened.damaged_chunks(), original_of(opened.metadata)
        return {
            "medium": opened.medium,
            "version": VERSION,
            "bytes": opened.size,
            **describe(opened),
            **summary(metadata_of(opened)),
            "original": original.suffix if original else None,
            "chunks": len(opened.chunk_sizes),
            "damaged_chunks": damaged,
            "intact": not damaged and not opened.surplus,
        }
