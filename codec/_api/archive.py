"""Streams that give their source back byte for byte. Each is restored once before it counts."""

from __future__ import annotations

import io
import math
import shutil
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO, cast

from subband._api.dispatch import decode_signal, encode_signal
from subband._jpeg.header import MAX_FILE_BYTES, Header, bank_name, read_header, read_skeleton
from subband._media.arrays import check_sample_count
from subband._media.metadata import Metadata
from subband._media.original import Original, digest_of, kept_suffix, original_of
from subband._media.reading import read_signal
from subband._media.span import Span
from subband._stream.container import DamagedChunkError, Stream, stream_size, write_stream
from subband._values.options import DecodeOptions, EncodeOptions, ReadOptions
from subband._values.report import Report
from subband._values.signals import Picture, Sound
from subband.design._errors import DamagedStreamError, SubbandError, SubbandWarning


def archive_jpeg(
    data: bytes,
    picture: Picture,
    suffix: str | None,
    options: EncodeOptions,
    limit: float = math.inf,
) -> tuple[bytes, Report] | None:
    """The stream, unless it takes `limit` bytes or more. With no `suffix`, it names no original."""
    from subband._jpeg.decoder import rebuild
    from subband._jpeg.encoder import recode, store
    from subband._jpeg.syntax.frame import UnusualError

    if len(data) > MAX_FILE_BYTES:
        raise SubbandError(f"The JPEG is over the limit of {MAX_FILE_BYTES >> 30} GiB.")
    height, width, *channels = picture.pixels.shape
    header = Header((height, width), math.prod(channels), picture.colour, picture.depth, len(data))
    original = None if suffix is None else Original(kept_suffix(suffix, ".jpg"), digest_of([data]))
    metadata = original.entry if original else {}

    def verified(coded: tuple[Header, list[bytes]] | None) -> tuple[bytes, Report] | None:
        if not coded or stream_size(coded[0].pack(), metadata, [*map(len, coded[1])]) >= limit:
            return None
        size = write_stream(sink := io.BytesIO(), "jpeg", coded[0].pack(), metadata, coded[1])
        sink.seek(0)
        if rebuild(Stream(sink), DecodeOptions(threads=options.threads)) != data:
            raise UnusualError("its encoder has habits that are not known here")
        return sink.getvalue(), Report(
            size, math.inf, 0.0, bank_name(coded[0]), "none", 8 * size / (height * width),
            rmse=0.0, max_error=0.0,
            original=original.suffix if original else None,
        )  # fmt: skip

    try:
        return verified(recode(data, header, options, limit))
    except (UnusualError, DamagedStreamError) as error:
        reason = error if isinstance(error, UnusualError) else "its codes are unusual"
        if stored := verified(store(data, header)):
            message = f"The JPEG is stored as it is, since {reason}."
            warnings.warn(message, SubbandWarning, stacklevel=2)
        return stored


def outline(data: bytes, reading: ReadOptions) -> Picture:
    """A JPEG's picture. Its pixels are blank wherever its header tells their shape."""
    from subband._media.image.pillow import outline_of_jpeg

    picture = outline_of_jpeg(data) or read_signal(io.BytesIO(data), reading)
    assert isinstance(picture, Picture)
    check_sample_count(picture.pixels.size, reading.max_samples)
    return picture


def with_original(sound: Sound, file: BinaryIO, suffix: str) -> Sound:
    """The sound with what rebuilds its file, if that is of a kind that can be rebuilt."""
    from subband._media.sound.reading import WalkedSound
    from subband._media.sound.remainder import MAX_BYTES, remainder_of

    whole = Span.whole(file)
    if not isinstance(sound, WalkedSound) or not (contents := sound.contents).usual_suffix:
        return sound
    if (remainder := remainder_of(file, contents, sound.metadata)) is None:
        warnings.warn(
            f"The stream cannot give the file back byte for byte, since over {MAX_BYTES >> 20} MiB "
            "of it are not plain samples; keep the source if that matters.",
            SubbandWarning,
            stacklevel=2,
        )
        return sound
    original = Original(
        kept_suffix(suffix, contents.usual_suffix), digest_of(whole.blocks()), remainder
    )
    return replace(sound, metadata={**sound.metadata, **original.entry})


def archive_sound(sound: Sound, sink: BinaryIO, options: EncodeOptions) -> Report:
    start, original = time.perf_counter(), original_of(sound.metadata)
    assert original is not None
    with tempfile.TemporaryFile() as temporary:
        file = cast(BinaryIO, temporary)
        report = encode_signal(sound, file, options, measure=True)
        file.seek(0)
        pieces = _rebuilt(Stream(file), original, DecodeOptions(threads=options.threads))
        if digest_of(pieces) != original.digest:
            raise SubbandError(
                "The stream does not give the file back; it may have changed while it was read. "
                "Try again, or keep the samples alone with --strip."
            )
        file.seek(0)
        shutil.copyfileobj(file, sink)
    return replace(report, seconds=time.perf_counter() - start, original=original.suffix)


def restore(stream: Stream, sink: BinaryIO, options: DecodeOptions) -> None:
    """Write the file that the stream was made from, or a stripped JPEG."""
    if not options.salvage:
        stream.check_length()
    original, options = original_of(stream.metadata), replace(options, salvage=False)

    def written() -> Iterator[bytes]:
        for piece in _rebuilt(stream, original, options):
            sink.write(piece)
            yield piece

    digest = digest_of(written())
    if original and digest != original.digest:
        raise DamagedStreamError(
            "The rebuilt file does not match the stream's digest of it; copy the stream again."
        )


def decode_jpeg(stream: Stream, options: DecodeOptions) -> Picture:
    from subband._image.geometry import wanted_window
    from subband._image.transform.reduction import reduced

    header = read_header(stream)
    window, file = wanted_window(header.shape, options), io.BytesIO(_jpeg(stream, options))
    picture = read_signal(file, ReadOptions(max_samples=options.max_samples))
    if not isinstance(picture, Picture) or picture.pixels.shape[:2] != header.shape:
        raise DamagedStreamError("The stream's JPEG is not the one that its header describes.")
    return reduced(replace(picture, pixels=picture.pixels[window.slices]), window, options)


def jpeg_metadata(stream: Stream) -> Metadata:
    """What the JPEG holds, read without its levels."""
    from subband._media.image.containers.jpeg import walk
    from subband._media.image.pillow import outline_of_jpeg

    try:
        skeleton, _ = read_skeleton(stream, read_header(stream))
    except DamagedChunkError:
        return {}
    picture = outline_of_jpeg(skeleton)
    return picture.metadata if picture else walk(skeleton).entries


def _jpeg(stream: Stream, options: DecodeOptions) -> bytes:
    from subband._jpeg.decoder import rebuild

    header = read_header(stream)
    check_sample_count(math.prod(header.shape) * header.channels, options.max_samples)
    return rebuild(stream, options)


def _rebuilt(stream: Stream, original: Original | None, options: DecodeOptions) -> Iterator[bytes]:
    if stream.medium == "jpeg":
        return iter([_jpeg(stream, options)])
    from subband._media.sound.remainder import rebuilt_file

    sound = decode_signal(stream, options)
    if original is None or not isinstance(sound, Sound):
        raise DamagedStreamError("The stream names an original that it cannot hold.")
    return rebuilt_file(original.remainder, sound)
