"""Audio files: libsndfile reads the samples, and the header is read again for what it omits."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO, cast

import numpy as np

from subband._media.metadata import tags_entry
from subband._media.sound import flac, wav
from subband._media.sound.formats import SoundHeader
from subband._media.sound.sndfile import open_reader, read_blocks, strings
from subband._media.sound.tags import foreign_tags
from subband._values.options import ReadOptions
from subband._values.signals import Samples, Sound
from subband.design._errors import OptionError

# The type and depth of libsndfile's subtypes. All that are not listed decode to 16 bits.
_SUBTYPES = {
    "PCM_U8": ("uint8", 8),
    **dict.fromkeys(("PCM_S8", "DPCM_8"), ("int8", 8)),
    "ALAC_20": ("int32", 20),
    **dict.fromkeys(("PCM_24", "ALAC_24", "DWVW_24"), ("int32", 24)),
    **dict.fromkeys(("PCM_32", "ALAC_32"), ("int32", 32)),
    **dict.fromkeys(("FLOAT", "VORBIS", "OPUS"), ("float32", 32)),
    **dict.fromkeys(("MPEG_LAYER_I", "MPEG_LAYER_II", "MPEG_LAYER_III"), ("float32", 32)),
    "DOUBLE": ("float64", 64),
}
# libsndfile gives about 2**63 frames for a length that the file does not state.
_ABSURD_FRAMES = 2**60


def read(file: BinaryIO, options: ReadOptions) -> Sound | None:
    header = flac.read_header(file) or wav.read_header(file)
    tags, covers = (
        (header.tags, header.entries) if header and header.complete else foreign_tags(file)
    )
    header = header or SoundHeader()
    source = _patched(file, header.patches) if header.patches else file
    reader = open_reader(source)
    if reader is None:
        return None
    if options.page is not None:
        reader.close()
        raise OptionError("page is for images; leave it out for a sound.")
    with reader:
        name, depth = _SUBTYPES.get(reader.subtype, ("int16", 16))
        if reader.format == "SDS":  # It fills whole bytes of seven bits, whatever it declares.
            name, depth = "int32", 7 * -(-depth // 7)
        if reader.format == "FLAC":
            depth = max(depth, header.depth or 0)
        # An MP3's length is an estimate.
        known = reader.frames < _ABSURD_FRAMES and not reader.subtype.startswith("MPEG")
        frames, dtype = reader.frames if known else None, np.dtype(name)

        def blocks() -> Iterator[Samples]:
            return read_blocks(source, dtype, frames)

        if source is not file:
            weakref.finalize(blocks, source.close)
        if not header.complete:
            tags = list((dict(strings(reader)) | dict(tags) | dict(header.tags)).items())
        metadata = {**covers, **header.entries, **tags_entry(tags)}
        if reader.subtype in ("ULAW", "ALAW"):
            metadata["companding"] = reader.subtype.encode()
        sound = Sound(blocks, reader.samplerate, reader.channels, frames, dtype, depth)
    return replace(sound, depth=_true_depth(sound, header.depth), metadata=metadata)


def _true_depth(sound: Sound, declared: int | None) -> int:
    """A depth such as 20, if the header declares it and the bits below it really are zero."""
    if not declared or declared >= sound.depth or sound.dtype.kind == "f":
        return sound.depth
    padding = (1 << (8 * sound.dtype.itemsize - declared)) - 1
    return sound.depth if any((block & padding).any() for block in sound.blocks()) else declared


def _patched(file: BinaryIO, patches: dict[int, bytes]) -> BinaryIO:
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    file.seek(0)
    shutil.copyfileobj(file, copy)
    for position, data in patches.items():
        copy.seek(position)
        copy.write(data)
    copy.flush()
    return cast(BinaryIO, copy)
