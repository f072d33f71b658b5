"""Whether streams decode, and whether their sources may be deleted."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from subband._api.file_runs import SUFFIX, stream_name
from subband._api.verifying import Verdict, verify_stream
from subband._kernels.threads import thread_count
from subband._media.findings import counted
from subband._media.input import PathName, unreadable
from subband._media.output import STANDARD_STREAM, is_folder
from subband._media.reading import medium_of
from subband._values.options import MAX_SAMPLES, DecodeOptions
from subband.corpus._run.executor import run_jobs
from subband.design._errors import OptionError, SubbandError, warn
from subband.tools._archive.index import NAME, Index, read_index, scan, stream_path

Row: TypeAlias = dict[str, Any]

_COUNTS = {"bytes": "byte_for_byte", "samples": "exact_samples", "loss": "lossy", None: "failed"}


@dataclass(frozen=True)
class _Job:
    """`digest` is what the archive's index says of the file, if that lists it."""

    stream: Path
    source: Path | None = None
    digest: str | None = None
    name: str = ""


def verify(
    stream: PathName,
    source: PathName | None = None,
    *,
    max_samples: int = MAX_SAMPLES,
    threads: int | None = None,
) -> dict[str, Any]:
    """Decode a stream or a folder of them, and check each against its source. Nothing is written.

    Parameters
    ----------
    stream : path
        A stream, or a folder of them.
    source : path, optional
        A file or a folder. Each of its files must have a stream that gives what that stream
        promises: the bytes, the samples or the bound. Any other lossy stream must have its shape.
    max_samples : int
        Refuse a larger picture.
    threads : int, optional
        By default, all cores.

    Returns
    -------
    dict
        What `subband verify --json` prints. "ok" is false on any damage, difference or missing
        file. "byte_for_byte", "exact_samples", "lossy" and "failed" count the "files".

    Examples
    --------
    >>> import pathlib, tempfile, subband
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     source = pathlib.Path(folder, "note.txt")
    ...     _ = source.write_text("Any file will do.")
    ...     _ = subband.encode_file(source, original=True)
    ...     verify(source.with_suffix(".sbz"), source)["ok"]
    True
    """
    options = DecodeOptions(max_samples=max_samples, threads=threads)
    return verified(Path(stream), None if source is None else Path(source), options)


def verified(stream: Path, source: Path | None, options: DecodeOptions) -> dict[str, Any]:
    rows: list[Row] = []
    if source and os.path.isfile(source / NAME) and not os.path.isfile(stream / NAME):  # noqa: PTH113
        warn(f"{source} is an archive, and {stream} is not; the streams come first.")
    jobs = list(_jobs(stream, source, rows)) if is_folder(stream) else [_Job(stream, source)]
    if source and is_folder(source) and not is_folder(stream):
        raise OptionError(f"{source} is a folder; name the folder of its streams, or one file.")
    rows += _run(jobs, options)
    rows.sort(key=lambda row: str(row["source"] or row["stream"]))
    counts = Counter(row["gives"] for row in rows)
    totals = {name: counts[gives] for gives, name in _COUNTS.items()}
    return {"ok": not totals["failed"], **totals, "files": rows}


def _run(jobs: list[_Job], options: DecodeOptions) -> Iterator[Row]:
    """A single stream shows its own progress. Otherwise each has a core."""
    threads = max(thread_count(options.threads) // max(len(jobs), 1), 1)
    own = DecodeOptions(max_samples=options.max_samples, threads=threads)
    work = partial(_verdict, options if len(jobs) == 1 else own)
    with closing(run_jobs(work, jobs, threads=options.threads)) as outcomes:
        for done, (job, outcome) in enumerate(outcomes, 1):
            row = _row(job.stream, job.source, outcome.error)
            if outcome.result:
                row |= {name: it for name, it in asdict(outcome.result).items() if name != "digest"}
            yield row | {"warnings": list(outcome.warnings)}
            if options.progress:
                options.progress(done, len(jobs))


def _verdict(options: DecodeOptions, job: _Job) -> Verdict:
    if job.name and not job.stream.is_file():
        try:
            if job.source:
                job.source.lstat()
        except OSError as error:
            raise unreadable(error) from error
        raise SubbandError(f"{job.source or job.name}: Its stream {job.stream} is missing.")
    verdict = verify_stream(job.stream, job.source, options)
    if job.digest is not None and verdict.gives != "bytes":
        raise SubbandError(
            f"{job.stream}: It does not give {job.name} back byte for byte, as an archive's "
            "streams must; `encode --original --force` replaces it."
        )
    if job.digest and job.digest != verdict.digest.hex():
        raise SubbandError(f"{job.stream}: It is not the stream that {job.name} was given.")
    return verdict


def _jobs(archive: Path, source: Path | None, rows: list[Row]) -> Iterator[_Job]:
    """What can be told without decoding goes to `rows`."""

    def fail(error: OSError) -> None:
        rows.append(_row(None, Path(error.filename), str(unreadable(error))))

    try:
        index = read_index(archive)
    except SubbandError as error:
        index = {}
        rows.append(_row(archive / NAME, None, str(error)))
    if source and not is_folder(source):
        yield _job_of(archive, source.name, source, index, set())
        return
    present = (archive / name for name in scan(archive, None, fail))
    streams = {it for it in present if it.name != NAME and it.is_file() and _is_stream(it)}
    jobs = {
        name: _job_of(archive, name, None, index, set())
        for name, entry in index.items()
        if entry.kind == "file"
    }
    found = scan(source, archive, fail) if source else {}
    whole_names = {archive / (name + SUFFIX) for name in found}
    for name, entry in found.items():
        assert source
        path, kept = source / name, index.get(name)
        path = path.absolute() if path == STANDARD_STREAM else path
        if entry.kind == "file" or (not index and entry.kind == "link" and path.is_file()):
            if archive.resolve() != source.resolve() or archive / name not in streams:
                jobs[name] = _job_of(archive, name, path, index, whole_names)
        elif entry.kind == "folder" and not index:
            continue
        elif not kept or (kept.kind, kept.target) != (entry.kind, entry.target):
            noun = "pipe, socket or device" if entry.kind == "other" else entry.kind
            rows.append(_row(None, path, f"{path}: The archive does not hold this {noun}."))
    if source:
        _warn_of_modes_and_times(archive, source, found, index)
    yield from jobs.values()
    yield from map(_Job, sorted(streams - {job.stream for job in jobs.values()}))
    if not (jobs or streams or index or rows):
        rows.append(_row(archive, None, f"{archive} holds no streams; check the folder's name."))


def _warn_of_modes_and_times(archive: Path, source: Path, found: Index, index: Index) -> None:
    """It is no failure, since any copy has other times. So has the folder around the archive."""
    root, around = source.resolve(), archive.resolve().parent
    changed = [
        name
        for name, entry in found.items()
        if name in index and root / name != around
        if (entry.mode, entry.time) != (index[name].mode, index[name].time)
    ]
    if changed:
        others = f" and of {counted(len(changed) - 1, 'other')}" * (len(changed) > 1)
        warn(
            f"The archive has another mode or time of {source / changed[-1]}{others}; "
            "a rerun of `encode --original` notes the present ones."
        )


def _job_of(archive: Path, name: str, source: Path | None, index: Index, taken: set[Path]) -> _Job:
    """A stream has its source's whole name, or else that without the suffix."""
    if (entry := index.get(name)) and entry.kind == "file":
        return _Job(stream_path(archive, name, entry), source, entry.digest, name)
    whole, short = archive / (name + SUFFIX), stream_name(archive / name)
    is_short = not os.path.exists(whole) and short not in taken and os.path.isfile(short)  # noqa: PTH110, PTH113
    return _Job(short if is_short else whole, source, name=name)


def _is_stream(path: Path) -> bool:
    return path.suffix != ".part" and medium_of(path) == "stream"


def _row(stream: Path | None, source: Path | None, error: str | None) -> Row:
    paths = {"stream": stream and str(stream), "source": source and str(source)}
    return {**paths, "ok": error is None, "gives": None, "error": error, "warnings": []}
