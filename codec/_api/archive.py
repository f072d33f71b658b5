"""Drafts that give their source back byte for byte. Each is restored once before it counts."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO, cast

from subband._api.decoding import decode_signal, rebuilt_jpeg
from subband._jpeg.header import MAX_FILE_BYTES, Header, bank_name
from subband._media.original import Original, digest_of, kept_suffix, original_of
from subband._media.reading import SourceFile
from subband._media.span import Span
from subband._rate.distortion import Distortion
from subband._rate.draft import Draft, Exactness
from subband._stream.container import Stream
from subband._stream.temporary import temporary_room
from subband._transform.bank_choice import check_bank
from subband._values.options import DecodeOptions, EncodeOptions
from subband._values.report import Report
from subband._values.signals import Picture, Signal, Sound
from subband.design._errors import DamagedStreamError, SubbandError, warn

# A JPEG's levels take about three quarters of its file. They do not race a lossy stream of under
# this share, unless a budget asks for the best that fits.
_LEAST_JPEG_SHARE = 0.6
# Levels that take over this share of their file, as a cut or tiny one's do, race it as it is.
_PLAINLY_SMALLER = 0.85


@dataclass(frozen=True, eq=False)
class _JpegDraft(Draft):
    """`oddity` says why the file is stored as it is."""

    header: Header
    oddity: str = ""

    @property
    def exactness(self) -> Exactness:
        return Exactness.EXACT

    @property
    def error(self) -> Distortion:
        return Distortion()

    def report(self) -> Report:
        bpp = 8 * self.size / math.prod(self.header.shape)
        return replace(self._plain_report(), bank=bank_name(self.header), bpp=bpp)

    def warn(self) -> None:
        if self.oddity:
            message = f"The JPEG is stored as it is, since {self.oddity}."
            warn(message)


def jpeg_drafts(
    source: SourceFile, picture: Signal, options: EncodeOptions, limit: float
) -> list[Draft]:
    """One, unless it would take over `limit` bytes. A stripped JPEG names no original."""
    from subband._jpeg.encoder import recode, store
    from subband._jpeg.syntax.frame import UnusualError
    from subband._media.image.containers.jpeg import stripped

    check_bank(options.bank)
    if len(whole := Span.whole(source.file)) > MAX_FILE_BYTES:
        raise SubbandError(f"The JPEG is over the limit of {MAX_FILE_BYTES >> 30} GiB.")
    data = stripped(bytes(whole)) if options.strip else bytes(whole)
    if (
        options.is_lossy
        and not (options.size or options.bpp)
        and limit < _LEAST_JPEG_SHARE * len(data)
    ):
        return []
    assert isinstance(picture, Picture)
    height, width, *channels = picture.pixels.shape
    header = Header((height, width), math.prod(channels), picture.colour, picture.depth, len(data))
    original = Original(kept_suffix(source.suffix, ".jpg"), digest_of([data]))
    metadata = {} if options.strip else original.entry
    try:
        if not (coded := recode(data, header, options, limit)):
            return []
        draft = _JpegDraft(coded[0], metadata, coded[1], peak=1.0)
        if draft.size <= limit and _restored_digest(draft, options) != original.digest:
            raise UnusualError("its encoder made choices that are not known here")
    except (UnusualError, DamagedStreamError) as error:
        oddity = str(error) if isinstance(error, UnusualError) else "its codes are unusual"
        header, chunks = store(data, header)
        draft = _JpegDraft(header, metadata, chunks, peak=1.0, oddity=oddity)
    if not draft.oddity and draft.size > _PLAINLY_SMALLER * len(data):
        header, chunks = store(data, header)
        draft = min(draft, _JpegDraft(header, metadata, chunks, peak=1.0), key=lambda it: it.size)
    return [draft] if draft.size <= limit else []


def sound_draft(
    source: SourceFile, sound: Sound, encode: Callable[[Signal], Draft], options: EncodeOptions
) -> Draft:
    """With what rebuilds the file, if that is of a kind that can be rebuilt."""
    from subband._media.sound.reading import WalkedSound
    from subband._media.sound.remainder import MAX_BYTES, remainder_of

    if not isinstance(sound, WalkedSound) or not (contents := sound.contents).usual_suffix:
        return encode(sound)
    if (remainder := remainder_of(source.file, contents, sound.metadata)) is None:
        warn(
            f"The stream cannot give the file back byte for byte, since over {MAX_BYTES >> 20} MiB "
            "of it are not plain samples; keep the source if that matters."
        )
        return encode(sound)
    suffix = kept_suffix(source.suffix, contents.usual_suffix)
    original = Original(suffix, digest_of(Span.whole(source.file).blocks()), remainder)
    draft = encode(replace(sound, metadata={**sound.metadata, **original.entry}))
    if _restored_digest(draft, options) != original.digest:
        raise SubbandError(
            "The stream does not give the file back; it may have changed while it was read. "
            "Try again, or keep the samples alone with --strip."
        )
    return draft


def _restored_digest(draft: Draft, options: EncodeOptions) -> bytes:
    with temporary_room(), tempfile.SpooledTemporaryFile(1 << 24) as temporary:
        draft.write(file := cast(BinaryIO, temporary))
        file.seek(0)
        return digest_of(_rebuilt(Stream(file), DecodeOptions(threads=options.threads)))


def restore(stream: Stream, sink: BinaryIO, options: DecodeOptions) -> None:
    """Write the file that the stream was made from, or a stripped JPEG."""
    if not options.salvage:
        stream.check_length()

    def written() -> Iterator[bytes]:
        for piece in _rebuilt(stream, replace(options, salvage=False)):
            sink.write(piece)
            yield piece

    digest, original = digest_of(written()), original_of(stream.metadata)
    if original and digest != original.digest:
        raise DamagedStreamError(
            "The rebuilt file does not match the stream's digest of it; copy the stream again."
        )


def _rebuilt(stream: Stream, options: DecodeOptions) -> Iterator[bytes]:
    if stream.medium == "jpeg":
        return iter([rebuilt_jpeg(stream, options)])
    from subband._media.sound.remainder import rebuilt_file

    sound, original = decode_signal(stream, options), original_of(stream.metadata)
    if original is None or not isinstance(sound, Sound):
        raise DamagedStreamError("The stream names an original that it cannot hold.")
    return rebuilt_file(original.remainder, sound)
