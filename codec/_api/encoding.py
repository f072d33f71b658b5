"""From an input to its stream: along its route, through the candidates, to the one that wins."""

from __future__ import annotations

import time
from contextlib import nullcontext
from dataclasses import replace
from typing import BinaryIO

from subband._api.media import module_of
from subband._api.roles import as_array
from subband._api.route import Route, rival_banks, route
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
from subband.design._errors import SubbandError, collected_warnings, warn

_LIGHT_METADATA_BYTES = 500


def write_encoded(given: Signal | SourceFile, sink: BinaryIO, options: EncodeOptions) -> Draft:
    """Write the stream, and warn of what it gives up."""
    return _written(given, sink, options)[1]


def _written(
    given: Signal | SourceFile, sink: BinaryIO, options: EncodeOptions
) -> tuple[Signal | None, Draft]:
    with within_memory():
        # What a reader finds wrong with a file does not matter, if all of it is kept.
        with collected_warnings() if options.original else nullcontext():
            draft = _winner(way := _prepared(route(given, options)))
        if way.signal and not (options.strip or draft.container in ("file", "jpeg")):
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
    report = with_theory(report, 1.0 if report.coder.startswith("audio") else draft.peak)
    report = replace(report, tree=report.tree or report.bank)
    if isinstance(signal, Sound) and signal.step > 1:
        rmse, most = (it and it / signal.step for it in (report.rmse, report.max_error))
        report = replace(report, rmse_steps=rmse, max_error_steps=most)
    seconds = time.perf_counter() - start
    return replace(report, seconds=seconds, original=original.suffix if original else None)


def _prepared(way: Route) -> Route:
    """With the metadata that the stream is to carry."""
    if way.signal is None:
        return way
    signal = for_coding(way.signal, way.options)
    _warn_of_heavy_metadata(signal, way.options)
    _warn_of_fine_bound(signal, way.options)
    return replace(way, signal=signal)


def _winner(way: Route) -> Draft:
    first, *rivals = _candidates(way)
    if rivals and way.signal:
        return Target.of(way.options, way.signal).best([first, *rivals])
    return first


def _candidates(way: Route) -> list[Draft]:
    """At least one. A candidate that cannot meet the target is left out."""
    drafts, refusals = list[Draft](), list[SubbandError]()
    for container, settings in _entrants(way):
        try:
            drafts += _drafts(replace(way, options=settings), container, drafts)
        except SubbandError as refusal:
            refusals.append(refusal)
        except MemoryError:
            if container == "stored" or not way.options.original:
                raise
    if not drafts:
        raise refusals[0]
    return drafts


def _entrants(way: Route) -> list[tuple[str, EncodeOptions]]:
    options = way.options
    banks = [] if way.layout else rival_banks(options, is_sound=isinstance(way.signal, Sound))
    variants = [replace(options, bank=bank, wants_report=True) for bank in banks] or [options]
    return [(container, variant) for container in way.containers for variant in variants]


def _drafts(way: Route, container: str, earlier: list[Draft]) -> list[Draft]:
    if container in ("file", "stored", "jpeg"):
        from subband._api import archive

        if container == "file":
            return [archive.kept_draft(way, _part_draft)]
        return (archive.jpeg_drafts if container == "jpeg" else archive.stored_drafts)(way, earlier)
    assert way.signal
    signal = as_array(way.signal, keeps_role=True) if container == "array" else way.signal
    return [module_of(container, "encoder").encode(signal, way.options)]


def _part_draft(signal: Signal, options: EncodeOptions) -> Draft:
    """A part of a kept file is routed as any signal is. Its medium and its gaps are settled."""
    options = replace(options, medium=None, nodata=None, alpha=None, original=False)
    return _winner(route(signal, options))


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
