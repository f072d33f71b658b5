"""`encode` and `decode` on a folder: the tree is mirrored, a file to a core."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from subband._api.file_runs import SUFFIX, FileDecoding, FileEncoding, decoded_name
from subband._api.info import info
from subband._kernels.threads import thread_count
from subband._media.folders import files_under
from subband._media.input import open_stream
from subband._media.metadata import ORIGINAL
from subband._media.output import STANDARD_STREAM, make_folder
from subband._media.reading import medium_of
from subband._stream.container import Stream
from subband.corpus._run.executor import run_jobs
from subband.design._errors import OptionError, SubbandError
from subband.tools._cli.figures import report_data, size_text
from subband.tools._cli.first_run import first_run
from subband.tools._cli.terminal import note, print_json, progress_bar, say

_KEPT, _RESTORED = "can be restored", "were restored"

Row: TypeAlias = dict[str, Any]
# An input and its output, as absolute paths: a worker may be in another folder.
Job: TypeAlias = tuple[Path, Path]


@dataclass(frozen=True)
class FolderRun:
    source: Path
    output: Path | None
    threads: int | None
    scheduler: str | None
    json: bool
    quiet: bool

    @property
    def mirror(self) -> Path:
        if self.output is None or self.output == STANDARD_STREAM:
            raise OptionError(f"{self.source} is a folder; name the folder to write as OUTPUT.")
        return self.output

    def threads_each(self, jobs: int) -> int:
        return 1 if self.scheduler else max(1, thread_count(self.threads) // max(1, jobs))


def encode_folder(encoding: FileEncoding, run: FolderRun, bands: bool) -> None:
    """Each stream keeps its source's whole name, so `a.png` and `a.jpg` cannot collide."""
    from subband.design._io.load import load_bank

    bank = encoding.options.bank
    if isinstance(bank, str) and bank != "auto" and not bank.startswith("fit:"):
        bank = load_bank(bank)
    sources, others = _find_inputs(run, ("image", "audio"))
    targets = {path: _mirrored(path, run).with_name(path.name + SUFFIX) for path in sources}
    options = replace(encoding.options, bank=bank, threads=run.threads_each(len(targets)))
    _run_all(
        partial(_encode_one, replace(encoding, options=options), bands), targets, others, run, _KEPT
    )


def decode_folder(decoding: FileDecoding, run: FolderRun) -> None:
    sources, others = _find_inputs(run, ("stream",))
    options = replace(decoding.options, threads=run.threads_each(len(sources)))
    targets = _decoded_names(sources, decoding, run)
    _run_all(
        partial(_decode_one, replace(decoding, options=options)),
        targets,
        others,
        run,
        _RESTORED if decoding.original else None,
    )


def _find_inputs(run: FolderRun, media: tuple[str, ...]) -> tuple[list[Path], list[Row]]:
    """The files to work on, and a row for each other file and each unreadable folder."""
    mirror, others = run.mirror.resolve(), []

    def unreadable(error: OSError) -> None:
        message = f"Cannot read {error.filename}: {str(error.strerror).lower()}."
        note(f"subband: {message}")
        others.append({"input": error.filename, "status": "failed", "error": message})

    root, sources = run.source.resolve(), []
    nested = mirror != root and mirror.is_relative_to(root)
    for path in files_under(run.source, unreadable):
        if nested and (root / path.relative_to(run.source)).is_relative_to(mirror):
            continue
        if medium_of(path) in media:
            sources.append(path)
        else:
            others.append({"input": path, "status": "ignored"})
    if not sources:
        wanted = "streams" if "stream" in media else "images or sounds"
        raise SubbandError(f"{run.source} holds no {wanted}; check the folder's name.")
    return sources, others


def _mirrored(path: Path, run: FolderRun) -> Path:
    return run.mirror / path.relative_to(run.source)


def _decoded_names(sources: list[Path], decoding: FileDecoding, run: FolderRun) -> dict[Path, Path]:
    """Where two streams would give one name, as `a.sbz` and `a.png.sbz` do, each keeps .sbz."""
    targets = {}
    for path in sources:
        suffix = ""
        # A stream that cannot be opened is reported by its job.
        with suppress(SubbandError), open_stream(path) as stream:
            suffix = _as_possible(decoding, stream).suffix(stream)
        targets[path] = decoded_name(_mirrored(path, run), suffix)
    uses = Counter(str(target).casefold() for target in targets.values())
    taken = set(uses)
    for path, target in targets.items():
        if uses[str(target).casefold()] > 1:
            name = path.name + target.suffix
            while str(target.with_name(name)).casefold() in taken:
                name += target.suffix
            targets[path] = target.with_name(name)
            taken.add(str(targets[path]).casefold())
    return targets


def _encode_one(encoding: FileEncoding, bands: bool, job: Job) -> Row:
    source, target = job
    if not encoding.force and target.is_file():
        if not (header := info(target))["intact"]:
            raise SubbandError(f"{target} exists but is damaged; use --force to replace it.")
        row = _skipped(source, target)
        return row | {"original": None if "warnings" in row else header["original"]}
    make_folder(target.parent)
    report = encoding.run(source, target)
    return {"status": "done", **report_data(report, bands)}


def _decode_one(decoding: FileDecoding, job: Job) -> Row:
    source, target = job
    with open_stream(source) as stream:
        asked, decoding = decoding, _as_possible(decoding, stream)
        decoding.suffix(stream)  # A format that does not suit fails before a folder is made.
    if not decoding.force and target.is_file():
        return _skipped(source, target)
    make_folder(target.parent)
    decoding.run(source, target)
    row = {"status": "done", "input_bytes": source.stat().st_size, "bytes": target.stat().st_size}
    if asked.original and not decoding.original:
        return row | {"warnings": ["The stream holds no original, so it is decoded as usual."]}
    return row | {"original": target.suffix if decoding.original else None}


def _as_possible(decoding: FileDecoding, stream: Stream) -> FileDecoding:
    """Without `original`, for a stream that holds none."""
    return decoding if ORIGINAL in stream.metadata else replace(decoding, original=False)


def _skipped(source: Path, target: Path) -> Row:
    if source.stat().st_mtime <= target.stat().st_mtime:
        return {"status": "skipped"}
    stale = f"It has changed since {target} was written, which is kept; --force replaces it."
    return {"status": "skipped", "warnings": [stale]}


def _run_all(
    work: Callable[[Job], Row],
    targets: dict[Path, Path],
    others: list[Row],
    run: FolderRun,
    verb: str | None,
) -> None:
    """`verb` is what the summary says of the originals."""
    make_folder(run.mirror)
    named = {(path.absolute(), target.absolute()): path for path, target in targets.items()}
    outcomes = run_jobs(work, list(named), threads=run.threads, scheduler=run.scheduler)
    rows = []
    with (
        progress_bar(str(run.source), quiet=run.quiet) as progress,
        first_run(quiet=run.quiet, threads=run.threads),
        closing(outcomes),
    ):
        progress(0, len(named))
        for job, outcome in outcomes:
            path = named[job]
            row = {"input": path, "output": targets[path], **(outcome.result or {})}
            row["warnings"] = [*row.get("warnings", ()), *outcome.warnings]
            for warning in row["warnings"]:
                note(f"subband: warning: {path}: {warning}")
            if outcome.error is not None:
                error = outcome.error.replace(str(job[0]), str(path))
                row |= {
                    "status": "failed",
                    "error": error if str(path) in error else f"{path}: {error}",
                }
                note(f"subband: {row['error']}")
            rows.append(row)
            progress(len(rows), len(named))
    _summarize(sorted(rows + others, key=lambda row: os.fspath(row["input"])), run, verb)


def _summarize(rows: list[Row], run: FolderRun, verb: str | None) -> None:
    statuses = Counter(row["status"] for row in rows)
    counts = {name: statuses[name] for name in ("done", "skipped", "ignored", "failed")}
    sizes = {name: sum(row.get(name, 0) for row in rows) for name in ("input_bytes", "bytes")}
    originals = sum(bool(row.get("original")) for row in rows)
    if run.json:
        print_json({**counts, **sizes, "originals": originals, "files": rows})
    elif not run.quiet:
        say(
            f"{counts['done']} done, {counts['skipped']} skipped as done before, "
            f"{counts['ignored']} ignored as files of other kinds, {counts['failed']} failed."
        )
        if counts["done"]:
            before, after = map(size_text, sizes.values())
            say(f"{before} became {after}.")
        if verb:
            files = counts["done"] + counts["skipped"] * (verb == _KEPT)
            say(f"{originals} of {files} files {verb} byte for byte.")
    if counts["failed"]:
        raise SubbandError(
            f"{counts['failed']} of the files in {run.source} failed; see to the causes above and "
            "run this again, which skips the rest."
        )
