"""What a stream says of itself."""

from __future__ import annotations

from typing import Any

from subband._api.dispatch import within_memory
from subband._media.input import StreamSource, open_stream
from subband._media.metadata import summary
from subband._stream.container import VERSION, DamagedChunkError, Stream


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
        damaged = opened.damaged_chunks()
        return {
            "medium": opened.medium,
            "version": VERSION,
            "bytes": opened.size,
            **describe(opened),
            **summary(opened.metadata),
            "chunks": len(opened.chunk_sizes),
            "damaged_chunks": damaged,
            "intact": not damaged and _has_its_length(opened),
        }


def describe(stream: Stream) -> dict[str, Any]:
    """The medium's own header, and the rate that the stream's size comes to."""
    if stream.medium == "image":
        from subband._image.header import describe as describe_picture

        header = describe_picture(stream)
        return {**header, "bpp": 8 * stream.size / (header["width"] * header["height"])}
    from subband._audio.header import describe as describe_sound

    header = describe_sound(stream)
    seconds = header["frames"] / header["sample_rate"]
    kbps = 8 * stream.size / seconds / 1000 if seconds else None
    return {**header, "duration": seconds, "kbps": kbps}


def _has_its_length(stream: Stream) -> bool:
    try:
        stream.check_length()
    except DamagedChunkError:
        return False
    return True
