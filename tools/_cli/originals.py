"""`--original` on a folder: every file gets a stream, and an index holds all the rest."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from subband._api.file_runs import FileDecoding, FileEncoding
from subband._media.folders import files_under
from subband._media.input import open_stream
from subband._media.original import original_of
from subband._media.output import is_folder, make_folder
from subband.design._errors import OptionError, SubbandError
from subband.tools._archive.index import (
    NAME,
    ROOT,
    Index,
    is_reserved,
    merged,
    read_index,
    scan,
    stream_path,
    write_index,
)
from subband.tools._archive.restoring import (
    check_no_link,
    make_folder_within,
    make_link,
    set_mode_and_time,
)
from subband.tools._cli.batch import Batch, Job, Row
from subband.tools._cli.folders import digest_at, encode_files


def archive_folder(encoding: FileEncoding, source: Path, archive: Path, batch: Batch) -> None:
    """The index is written first too, so that `verify` can tell what an interrupted run lacks."""
    if source.resolve().is_relative_to(archive.resolve()):
        raise OptionError(f"{archive} would hold {source} itself; name another folder.")
    try:
        older = read_index(archive)
    except SubbandError as error:
        if not encoding.force:
            raise SubbandError(f"{error} --force makes a new index.") from error
        older = {}
    found = scan(source, archive, batch.unreadable)
    for name in (name for name, entry in found.items() if entry.kind == "other"):
        batch.ignore(source / name, "A pipe, a socket or a device cannot be archived.")
    if (ousted := _ousted(older, found)) and not encoding.force:
        name = ousted[0]
        raise SubbandError(
            f"{source / name} was archived as a {older[name].kind}, and is now a "
            f"{found[name].kind}; rename it, or use --force to drop what it was from {archive}."
        )
    index = merged(older, found)
    for name, entry in index.items():
        is_mirrored = entry.kind == "folder" and name in found and not is_reserved(name)
        if is_mirrored and not is_folder(archive / name):
            _make_as_private(archive / name, entry.mode)
    write_index(archive, index)
    names = {source / name: name for name, entry in found.items() if entry.kind == "file"}
    targets = {path: stream_path(archive, name, index[name]) for path, name in names.items()}
    for row in encode_files(encoding, targets, source, archive, batch, bands=False):
        name = names[row["input"]]
        if row["status"] != "failed":
            index[name] = replace(index[name], digest=_digest_in(row["output"]))
        elif name in older:
            index[name] = older[name]
    write_index(archive, index)


def _ousted(older: Index, found: Index) -> list[str]:
    """The files and folders whose name something of another kind has taken."""
    return [
        name
        for name, entry in older.items()
        if entry.kind != "link" and name in found and found[name].kind != entry.kind
    ]


def restore_folder(
    decoding: FileDecoding, archive: Path, index: Index, folder: Path, batch: Batch
) -> None:
    is_new = not (is_folder(folder) and any(folder.iterdir()))
    make_folder(folder)
    folders = {ROOT: {"input": archive}} if is_new else {}
    for name in (name for name, entry in index.items() if entry.kind == "folder" and name):
        try:
            make_folder_within(folder, folder / name)
            folders[name] = {"input": archive / name}
        except SubbandError as error:
            batch.fail(archive / name, str(error))
    _restore_files(decoding, archive, index, folder, batch)
    for name, entry in index.items():
        try:
            if entry.kind == "link":
                make_link(folder, folder / name, entry, force=decoding.force)
        except SubbandError as error:
            batch.fail(archive / name, str(error))
    for name, row in reversed(folders.items()):
        batch.warn(row, set_mode_and_time(folder / name, index[name]))


def _restore_files(
    decoding: FileDecoding, archive: Path, index: Index, folder: Path, batch: Batch
) -> None:
    names = {stream_path(archive, n, it): n for n, it in index.items() if it.kind == "file"}
    targets = {}
    for path, name in names.items():
        try:
            if not path.is_file():
                raise SubbandError(f"{name}: Its stream {path} is missing.")
            if index[name].digest not in ("", _digest_in(path)):
                raise SubbandError(f"{path}: It is not the stream that {name} was given.")
            targets[path] = folder / name
        except (SubbandError, OSError) as error:
            batch.fail(path, str(error))
    options = replace(decoding.options, threads=batch.threads_each(len(targets)))
    work = partial(_restore_one, replace(decoding, options=options), folder.absolute())
    for row in batch.run(work, targets, archive):
        if row["status"] != "failed":
            batch.warn(row, set_mode_and_time(row["output"], index[names[row["input"]]]))
    for path in files_under(archive):
        if path not in names and not path.resolve().is_relative_to(folder.resolve()):
            batch.ignore(path, f"{NAME} does not list it, so it is not restored.")


def _restore_one(decoding: FileDecoding, folder: Path, job: Job) -> Row:
    source, target = job
    check_no_link(folder, target)
    if target.exists() and not target.is_file():
        raise SubbandError(f"{target} exists, and is no file; restore to a new folder.")
    if not decoding.force and target.exists():
        if digest_at(target).hex() == _digest_in(source):
            return {"status": "skipped"}
        raise SubbandError(f"{target} exists, and is another file; use --force to replace it.")
    decoding.run(source, target)
    sizes = {"input_bytes": source.stat().st_size, "bytes": target.stat().st_size}
    return {"status": "done", **sizes, "original": target.suffix}


def _digest_in(path: Path) -> str:
    with open_stream(path) as stream:
        return original.digest.hex() if (original := original_of(stream.metadata)) else ""


def _make_as_private(folder: Path, mode: int) -> None:
    """Whoever could not look into the source cannot look into its archive."""
    make_folder(folder)
    with suppress(OSError):  # Some file systems have no modes.
        folder.chmod(folder.stat().st_mode & (mode | 0o700))
