"""From an input to its stream: along its route, through the candidates, to the one that wins."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import BinaryIO

from subband._api import archive, mmse
from subband._api.media import module_of
from subband._api.roles import as_array
from subband._api.route import Route, route
from subband._media.input import within_memory
from subband._media.metadata import for_coding, inessential, warn_of_dropped
from subband._media.original import original_of
from subband._media.reading import SourceFile
from subband._rate.band_report import with_theory
from subband._rate.draft import Draft
from subband._rate.target import Target
from subband._stream.container import stream_size
from subband._values.options import EncodeOptions
from subband._values.report import Report
from subband._values.signals import Signal, Sound
from subband.design._errors import SubbandError, warn

_LIGHT_METADATA_BYTES = 500


def write_encoded(given: Signal | SourceFile, sink: BinaryIO, options: EncodeOptions) -> Draft:
    """Write the stream, and warn of what it gives up."""
    return _written(given, sink, options)[1]


def _written(
    given: Signal | SourceFile, sink: BinaryIO, options: EncodeOptions
) -> tuple[Signal, Draft]:
    with within_memory():
        way = route(given, options)
        way = replace(way, signal=for_coding(way.signal, options))
        _warn_of_heavy_metadata(way.signal, options)
        _warn_of_fine_bound(way.signal, options)
        first, *rivals = _candidates(way, options)
        draft = Target.of(options, way.signal).best([first, *rivals]) if rivals else first
        if not (options.strip or original_of(draft.metadata)):
            warn_of_dropped(way.signal)
        draft.warn()
        draft.write(sink)
    return way.signal, draft


def write_and_report(given: Signal | SourceFile, sink: BinaryIO, options: EncodeOptions) -> Report:
    start = time.perf_counter()
    signal, draft = _written(given, sink, options := replace(options, wants_report=True))
    with within_memory():
        report, original = draft.report(), original_of(draft.metadata)
    # A sound's bands are in units of its full scale.
    report = with_theory(report, 1.0 if draft.container == "audio" else draft.peak)
    report = replace(report, tree=report.tree or report.bank)
    if isinstance(signal, Sound) and signal.step > 1:
        rmse, most = (it and it / signal.step for it in (report.rmse, report.max_error))
        report = replace(report, rmse_steps=rmse, max_error_steps=most)
    seconds = time.perf_counter() - start
    return replace(report, seconds=seconds, original=original.suffix if original else None)


def _candidates(way: Route, options: EncodeOptions) -> list[Draft]:
    """At least one. A candidate that cannot meet the target is left out."""
    drafts, refusals = list[Draft](), list[SubbandError]()
    for container, settings in _entrants(way, options):
        try:
            drafts += _drafts(way, container, settings, drafts)
        except SubbandError as refusal:
            refusals.append(refusal)
    if not drafts:
        raise refusals[0]
    return drafts


def _entrants(way: Route, options: EncodeOptions) -> list[tuple[str, EncodeOptions]]:
    banks = mmse.rivals(options, isinstance(way.signal, Sound))
    variants = [replace(options, bank=bank, wants_report=True) for bank in banks] or [options]
    return [(container, variant) for container in way.containers for variant in variants]


def _drafts(
    way: Route, container: str, options: EncodeOptions, earlier: list[Draft]
) -> list[Draft]:
    if way.kept and container == "jpeg":
        limit = Target.of(options, way.signal).room_beside(earlier)
        return archive.jpeg_drafts(way.kept, way.signal, options, limit)

    def encode(signal: Signal) -> Draft:
        signal = as_array(signal, keeps_role=True) if container == "array" else signal
        draft: Draft = module_of(container, "encoder").encode(signal, options)
        return draft

    if way.kept and isinstance(way.signal, Sound):
        return [archive.sound_draft(way.kept, way.signal, encode, options)]
    return [encode(way.signal)]


def _warn_of_heavy_metadata(signal: Signal, options: EncodeOptions) -> None:
    """Cover art or a maker's notes can leave little of a budget for the samples."""
    if not (options.size or options.bpp or options.kbps):
        return
    if (size := stream_size(b"", inessential(signal.metadata), [])) <= _LIGHT_METADATA_BYTES:
        return
    flag = "--no-covers" if len(signal.metadata.get("covers", b"")) > size / 2 else "--strip"
    if size > (budget := Target.of(options, signal).budget or 0) / 4:
        warn(
            f"Metadata takes {size:,} bytes, and the target allows {budget:,} in all; "
            f"{flag} would leave them to the samples."
        )


def _warn_of_fine_bound(signal: Signal, options: EncodeOptions) -> None:
    bound = options.max_error or options.rmse
    if isinstance(signal, Sound) and bound and signal.step > max(bound, 1):
        warn(
            f"The error counts in units of {signal.dtype.name}, where one step of this "
            f"{signal.depth}-bit sound is {signal.step}. So {bound:g} is below one step; "
            f"for {bound:g} steps, give {bound * signal.step:.12g}."
        )
