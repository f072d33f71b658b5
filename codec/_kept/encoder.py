"""From a file's layout to a draft of its stream."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from subband._kept.header import Coded, CodedPart, Header, packed_table
from subband._kept.kept_bytes import chunk_of, find_copies, gaps_between
from subband._kept.outline import Outline
from subband._kept.parts import Encoder, Source, code_parts
from subband._kernels.threads import in_parallel
from subband._kernels.types import Longs
from subband._media.metadata import Metadata, listed
from subband._media.original import Original
from subband._media.places.layout import RESIDUAL, Layout, flat_samples
from subband._media.span import Span
from subband._rate.distortion import Distortion
from subband._rate.draft import Draft, Exactness
from subband._rate.target import Target
from subband._stream.container import JoinedChunks, LongChunk
from subband._stream.temporary import temporary_file
from subband._values.options import EncodeOptions
from subband._values.report import Report
from subband._values.signals import Signal
from subband.design._errors import SubbandError


@dataclass(frozen=True, eq=False)
class KeptDraft(Draft):
    """`drafts` are those of the parts, in their order."""

    header: Header
    drafts: Sequence[Draft] = ()
    loss: Distortion = Distortion()  # noqa: RUF009

    @property
    def container(self) -> str:
        return "file"

    @property
    def exactness(self) -> Exactness:
        return Exactness.LOSSY if self.header.errors else Exactness.EXACT

    @property
    def error(self) -> Distortion:
        return self.loss

    def report(self) -> Report:
        """The bank and the bands are those of the first part."""
        own, bits = self._plain_report(), 8 * self.size
        if not self.drafts:
            return own
        first = self.drafts[0].report()
        return replace(
            first,
            bytes=own.bytes,
            coder=own.coder,
            psnr_db=own.psnr_db,
            rmse=own.rmse,
            max_error=own.max_error,
            bpp=first.bpp and bits / self.header.count,
            kbps=first.kbps and first.kbps * own.bytes / first.bytes,
        )

    def warn(self) -> None:
        for draft in self.drafts:
            draft.warn()


def encode(
    layout: Layout,
    shown: Signal | None,
    original: Original | None,
    options: EncodeOptions,
    encode_part: Encoder,
) -> KeptDraft:
    """`shown` is what the file's reader gives. `original` is named only if it can be rebuilt."""
    sources = _sources(layout, shown)
    tables = [np.column_stack([it.part.places, [0] * len(it.part.places)]) for it in sources]
    residuals = dict[int, Span]()
    if not options.is_lossy and not _compare(layout.file, sources, tables, residuals, options):
        original = None
    original = original if layout.is_repeatable else None
    if not original and options.original:
        raise SubbandError("The file's samples do not give its very bytes again.")
    metadata = {**(shown.metadata if shown else {}), **(original.entry if original else {})}
    header, kept = _kept(layout, tables, residuals, metadata, options)
    header = replace(
        header,
        count=sum(source.count for source in sources),
        dropped=tuple(listed([it]) for it in dict.fromkeys(shown.dropped if shown else ())),
        outline=Outline.of(shown) if shown else None,
    )
    empty = KeptDraft(header, metadata, JoinedChunks(kept, []), peak=1.0)
    budget = Target.of(options, shown).budget if shown else None
    if not sources:
        if budget is None or empty.size <= budget:
            return empty
        raise SubbandError(
            f"No stream of this input fits in {budget} bytes, since its images can only be kept as "
            f"they are, in {empty.size}; code one of them with --page, or a stack with --strip."
        )
    budget = budget if options.bpp is None else int(options.bpp * header.count / 8)
    # A part's own draft has a container's frame, which is about as large as its record here.
    bare = tuple(CodedPart(source.part.storage, ()) for source in sources)
    spare = replace(empty, header=replace(header, parts=bare, errors=(0, 0))).size
    coded = code_parts(sources, options, None if budget is None else budget - spare, encode_part)
    draft = _with_parts(empty, kept, layout, sources, coded)
    if budget is not None and draft.size > budget:
        raise SubbandError(
            f"No stream of this input fits in {budget} bytes, of which all but its samples takes "
            f"{spare}; allow more, or keep only the samples with --strip."
        )
    return draft


def store(file: BinaryIO, original: Original, options: EncodeOptions) -> KeptDraft:
    """Any file, with none of its samples coded."""
    kept, is_deflated = chunk_of([whole := Span.whole(file)], options)
    header = Header("", len(whole), is_deflated)
    return KeptDraft(header, original.entry, JoinedChunks(kept, []), peak=1.0)


def _sources(layout: Layout, shown: Signal | None) -> list[Source]:
    if shown is None:
        return []
    is_shown = [
        layout.shows_first and not n and not it.scaling for n, it in enumerate(layout.parts)
    ]
    return [
        Source.of(part, shown if has_it else part.read(), shown)
        for part, has_it in zip(layout.parts, is_shown, strict=True)
    ]


def _compare(
    file: BinaryIO,
    sources: Sequence[Source],
    tables: list[Longs],
    residuals: dict[int, Span],
    options: EncodeOptions,
) -> bool:
    """Whether the samples give every place's very bytes, with the `residuals` that are added.

    A residual is what a plain segment differs by, as a tile does whose padding is not zero.
    """
    spool = temporary_file()
    for source, table in zip(sources, tables, strict=True):
        storage, packing = source.part.storage, source.part.storage.packing
        if not packing.is_repeatable:
            return False
        segments = storage.segments(flat_samples(source.signal, storage.axes), storage.pages)
        threads = 1 if packing.compression == "none" else options.threads
        for row, packed in zip(table, in_parallel(packing.pack, segments, threads), strict=True):
            offset, size, _ = row.tolist()
            if not size or (held := bytes(Span(file, offset, offset + size))) == packed:
                continue
            if packing.compression != "none":
                return False
            ours = np.frombuffer(packed.ljust(size, b"\0"), np.uint8)
            residual = (ours ^ np.frombuffer(held, np.uint8))[packing.ambiguous(ours)]
            start = spool.tell()
            residuals[offset] = Span(spool, start, start + spool.write(residual.tobytes()))
            row[RESIDUAL] = len(residual)
    return True


def _kept(
    layout: Layout,
    tables: list[Longs],
    residuals: dict[int, Span],
    metadata: Metadata,
    options: EncodeOptions,
) -> tuple[Header, LongChunk]:
    """The chunk has what lies between the places and the copies, and the residuals, in order."""
    file, size = layout.file, len(Span.whole(layout.file))
    holes = [tuple(row) for table in tables for row in table.tolist()]
    copies = find_copies(file, gaps_between(holes, size), metadata) if holes else []
    gaps = gaps_between([*holes, *((copy.offset, copy.size) for copy in copies)], size)
    spans = {gap.start: Span(file, gap.start, gap.stop) for gap in gaps if gap} | residuals
    kept, is_deflated = chunk_of([spans[offset] for offset in sorted(spans)], options)
    # A header that states no length would make a poor file, so only `original` gives it back.
    header = Header(
        "" if layout.is_open_ended else layout.format, size, is_deflated, wrapping=layout.wrapping
    )
    return replace(header, copies=tuple(copies), table=packed_table(tables)), kept


def _with_parts(
    empty: KeptDraft,
    kept: LongChunk,
    layout: Layout,
    sources: Sequence[Source],
    coded: list[list[Draft]],
) -> KeptDraft:
    pairs, drafts = list(zip(sources, coded, strict=True)), [it for part in coded for it in part]
    parts = (CodedPart(source.part.storage, tuple(map(_record, own))) for source, own in pairs)
    loss = sum((source.error_of(own) for source, own in pairs), Distortion())
    lossy = [draft for draft in drafts if draft.exactness != Exactness.EXACT or draft.error.rmse]
    scaling, shows_first = sources[0].part.scaling, layout.shows_first and len(coded[0]) == 1
    header = replace(
        empty.header,
        parts=tuple(parts),
        shows_first=shows_first,
        outline=None if shows_first and not scaling else empty.header.outline,
        scaling=scaling if shows_first else None,
        errors=(loss.rmse, loss.max_error) if lossy else None,
        coder=(lossy or drafts)[0].header.coder,
    )
    chunks = JoinedChunks(kept, [draft.chunks for draft in drafts])
    peak = min(drafts[0].peak * abs(scaling.slope if scaling else 1), math.ldexp(1, 1023))
    return KeptDraft(header, empty.metadata, chunks, peak, drafts, loss)


def _record(draft: Draft) -> Coded:
    nodata = draft.metadata.get("nodata", b"")
    return Coded(draft.container, draft.header.pack(), nodata, len(draft.chunks))
