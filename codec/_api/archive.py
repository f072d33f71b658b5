"""Drafts that keep their source file.

That of a JPEG or a sound, and any under `original`, is restored once before it counts. The shares
here only spare work that cannot win; `Target` picks among the drafts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from subband._api.restoring import rebuilt
from subband._api.route import Route
from subband._jpeg.header import MAX_FILE_BYTES, Header, bank_name, pack_skeleton
from subband._kept import encoder
from subband._kept.parts import Encoder
from subband._media.original import SLIGHT_BYTES, Original, digest_of, digest_of_file, original_of
from subband._media.span import Span
from subband._rate.distortion import Distortion
from subband._rate.draft import Draft, Exactness
from subband._rate.target import Target
from subband._stream.container import Stream
from subband._stream.temporary import temporary_file
from subband._transform.bank_choice import check_bank
from subband._values.options import DecodeOptions
from subband._values.report import Report
from subband._values.signals import Array, Picture, Sound
from subband.design._errors import DamagedStreamError, SubbandError, warn

# A JPEG's levels take about three quarters of its file. They do not race a lossy stream of under
# this share, unless a budget asks for the best that fits.
_LEAST_JPEG_SHARE = 0.6
# A JPEG is also deflated if its levels take over this share of it, as a cut or tiny one's do.
_POOR_JPEG_SHARE = 0.85
# Under `original`, so is any file below this size, or whose coder keeps over that share of it.
_SMALL_FILE_BYTES, _POOR_SHARE = 1 << 20, 0.9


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
            warn(f"The JPEG is stored as it is, since {self.oddity}.")


def jpeg_drafts(way: Route, earlier: list[Draft]) -> list[Draft]:
    """Those that may win over the `earlier` ones. A stripped JPEG names no original."""
    from subband._jpeg.encoder import recode
    from subband._jpeg.syntax.frame import UnusualError
    from subband._media.image.containers.jpeg import stripped

    source, picture, options = way.source, way.signal, way.options
    assert source and isinstance(picture, Picture)
    check_bank(options.bank)
    if len(whole := Span.whole(source.file)) > MAX_FILE_BYTES:
        raise SubbandError(f"The JPEG is over the limit of {MAX_FILE_BYTES >> 30} GiB.")
    data = stripped(bytes(whole)) if options.strip else bytes(whole)
    target = Target.of(options, picture)
    room = target.room_beside(earlier)
    if options.is_lossy and target.budget is None and room < _LEAST_JPEG_SHARE * len(data):
        return []
    height, width, *channels = picture.pixels.shape
    header = Header((height, width), math.prod(channels), picture.colour, picture.depth, len(data))
    # The releases read this medium, and take only a suffix of one part.
    suffix = source.suffix if source.suffix.count(".") == 1 else ".jpg"
    original = Original(suffix, digest_of([data]))
    metadata = {} if options.strip else original.entry

    def deflated(oddity: str = "") -> Draft:
        chunks = [pack_skeleton(data, b"", header)]
        return _JpegDraft(header, metadata, chunks, peak=1.0, oddity=oddity)

    try:
        if not (coded := recode(data, header, options, room)):
            return []
        own_header, chunks = coded
        levels = _JpegDraft(own_header, metadata, chunks, peak=1.0)
        if levels.size <= room and _restored_digest(levels, way) != original.digest:
            raise UnusualError("its encoder made choices that are not known here")
        drafts = [deflated(), levels] if levels.size > _POOR_JPEG_SHARE * len(data) else [levels]
    except UnusualError as error:
        drafts = [deflated(str(error))]
    except DamagedStreamError:
        drafts = [deflated("its codes are unusual")]
    return [draft for draft in drafts if draft.size <= room]


def kept_draft(way: Route, encode: Encoder) -> Draft:
    assert way.source and way.layout
    options, original = way.options, None
    suffix = way.source.suffix or way.layout.format * (not options.original)
    if not options.is_lossy and (options.lossless or isinstance(way.signal, Array)):
        original = Original(suffix, digest_of_file(way.source.file))
    draft = encoder.encode(way.layout, way.signal, original, options, encode)
    is_checked = draft.drafts and (options.original or isinstance(way.signal, Sound))
    if original and is_checked and _restored_digest(draft, way) != original.digest:
        raise SubbandError(
            "The stream does not give the file back; it may have changed while it was read. "
            "Try again, or keep the samples alone with --strip."
        )
    return draft


def stored_drafts(way: Route, earlier: list[Draft]) -> list[Draft]:
    """The file with no part of it coded, wherever that may be smaller than the `earlier` drafts."""
    assert way.source
    file, options = way.source.file, way.options
    size, sizes = len(Span.whole(file)), [it.size for it in earlier if original_of(it.metadata)]
    if options.original:
        is_tried = size < _SMALL_FILE_BYTES or all(it > _POOR_SHARE * size for it in sizes)
    else:  # A JPEG's container always deflates, which adds to a large file that will not shrink.
        is_tried = bool(sizes) and min(sizes) > size + SLIGHT_BYTES
    if not is_tried:
        return []
    original = Original(way.source.suffix, digest_of_file(file))
    return [encoder.store(file, original, options)]


def _restored_digest(draft: Draft, way: Route) -> bytes:
    assert way.source
    draft.write(file := temporary_file())
    file.seek(0)
    limits = DecodeOptions(max_samples=way.source.reading.max_samples, threads=way.options.threads)
    return digest_of(rebuilt(Stream(file), limits))
