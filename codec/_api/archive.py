"""Drafts that keep their source file.

That of a JPEG or a sound, and any under `original`, is restored once before it counts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from subband._api.restoring import rebuilt
from subband._api.route import Route
from subband._jpeg.header import MAX_FILE_BYTES, Header, bank_name
from subband._media.original import Original, digest_of, digest_of_file
from subband._media.reading import SourceFile
from subband._media.span import Span
from subband._rate.distortion import Distortion
from subband._rate.draft import Draft, Exactness
from subband._stream.container import Stream
from subband._stream.temporary import temporary_file
from subband._transform.bank_choice import check_bank
from subband._values.options import DecodeOptions, EncodeOptions
from subband._values.report import Report
from subband._values.signals import Array, Picture, Signal, Sound
from subband.design._errors import DamagedStreamError, SubbandError, warn

if TYPE_CHECKING:
    from subband._kept.parts import Encoder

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
    original = Original(source.suffix or ".jpg" * (not options.original), digest_of([data]))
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


def kept_draft(way: Route, encode: Encoder) -> Draft:
    from subband._kept import encoder

    assert way.source and way.layout
    options, original = way.options, None
    suffix = way.source.suffix or way.layout.format * (not options.original)
    if not options.is_lossy and (options.lossless or isinstance(way.signal, Array)):
        original = Original(suffix, digest_of_file(way.source.file))
    draft = encoder.encode(way.layout, way.signal, original, options, encode)
    is_checked = options.original or isinstance(way.signal, Sound)
    if (
        original
        and is_checked
        and draft.drafts
        and _restored_digest(draft, options) != original.digest
    ):
        raise SubbandError(
            "The stream does not give the file back; it may have changed while it was read. "
            "Try again, or keep the samples alone with --strip."
        )
    return draft


def _restored_digest(draft: Draft, options: EncodeOptions) -> bytes:
    draft.write(file := temporary_file())
    file.seek(0)
    return digest_of(rebuilt(Stream(file), DecodeOptions(threads=options.threads)))
