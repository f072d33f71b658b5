"""What a folder holds beside its files' bytes. The archive keeps it as JSON, in a stream."""

from __future__ import annotations

import hashlib
import io
import json
import os
import stat
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PurePath
from typing import Literal, TypeAlias

from subband._api.encoding import write_encoded
from subband._api.file_runs import SUFFIX
from subband._api.restoring import check_digest, rebuilt
from subband._media.input import open_stream
from subband._media.original import digest_of
from subband._media.output import atomic_output
from subband._media.reading import SourceFile
from subband._stream.fields import malformed, unsupported
from subband._values.options import DecodeOptions, EncodeOptions, ReadOptions

_OWN = ".subband-"
NAME = _OWN + "folder"
ROOT = ""

_VERSION = 1
_MAX_BYTES = 256 << 20
_MAX_NAME_BYTES = 255


@dataclass(frozen=True)
class Entry:
    """A link has a `target`. A file has its `digest` in hexadecimal, once its stream is written.

    Where its own name cannot serve for that stream, it `is_renamed`. `time` is in nanoseconds.
    """

    kind: Literal["file", "folder", "link", "other"]
    mode: int
    time: int
    target: str = ""
    digest: str = ""
    is_renamed: bool = False


# By the path from the root, with "/" between its parts. A folder comes before what it holds.
Index: TypeAlias = dict[str, Entry]


def stream_path(archive: Path, name: str, entry: Entry) -> Path:
    if entry.is_renamed:
        return archive / f"{_OWN}{hashlib.sha256(os.fsencode(name)).hexdigest()[:32]}{SUFFIX}"
    return archive / (name + SUFFIX)


def is_reserved(name: str) -> bool:
    """Whether the archive's own files have names like it."""
    return name.casefold().startswith(_OWN)


def parent_of(name: str) -> str:
    return name.rpartition("/")[0]


def scan(folder: Path, skipped: Path | None, on_error: Callable[[OSError], None]) -> Index:
    """Everything but the folder `skipped`. No link is followed."""
    index, pending = {ROOT: _entry(folder, folder.stat())}, [ROOT]
    root, skipped = folder.resolve(), skipped and skipped.resolve()
    while pending:
        parent = pending.pop()
        for name in _listing(folder, parent, on_error):
            try:
                if root / name != skipped:
                    index[name] = _entry(folder / name, (folder / name).lstat())
                    pending += [name] * (index[name].kind == "folder")
            except OSError as error:
                on_error(error)
    return dict(sorted(index.items()))


def merged(older: Index, found: Index) -> Index:
    """What an earlier run archived stays, for its source may have been deleted since."""
    index: Index = {}
    for name, entry in sorted((older | found).items()):
        if name == ROOT or (parent_of(name) in index and index[parent_of(name)].kind == "folder"):
            index[name] = entry
    # Some file systems take names that differ only in their case for one.
    taken = {name.casefold() for name, entry in index.items() if entry.kind == "folder"}
    files = [name for name, entry in index.items() if entry.kind == "file"]
    for name in sorted(files, key=lambda name: name not in older):
        stream, before = (name + SUFFIX).casefold(), older.get(name)
        is_long = len(os.fsencode(PurePath(name).name + SUFFIX)) > _MAX_NAME_BYTES
        is_renamed = is_long or stream in taken or is_reserved(name)
        if before and before.kind == "file":
            index[name] = replace(index[name], digest=before.digest, is_renamed=before.is_renamed)
        else:
            index[name] = replace(index[name], is_renamed=is_renamed)
        taken.add(stream)
    return {name: entry for name, entry in index.items() if entry.kind != "other"}


def write_index(archive: Path, index: Index) -> None:
    entries = {name: asdict(entry) for name, entry in index.items()}
    text = json.dumps({"version": _VERSION, "entries": entries}, separators=(",", ":"))
    source = SourceFile(io.BytesIO(text.encode()), ".json", ReadOptions())
    with atomic_output(archive / NAME, force=True) as sink:
        write_encoded(source, sink, EncodeOptions(original=True))


def read_index(archive: Path) -> Index:
    """Empty if there is none. No name in it leads out of the folder, or through a link."""
    if not (archive / NAME).is_file():
        return {}
    with open_stream(archive / NAME) as stream:
        stream.check_length()
        text = bytearray()
        for block in rebuilt(stream, DecodeOptions()):
            text += block
            if len(text) > _MAX_BYTES:
                raise malformed(f"its index is over {_MAX_BYTES >> 20} MiB")
        check_digest(stream, digest_of([bytes(text)]))
        return parsed(bytes(text))


def parsed(text: bytes) -> Index:
    try:
        content = json.loads(text)
        version = content["version"]
        entries = content["entries"].items() if version == _VERSION else ()
        index = {name: Entry(**fields) for name, fields in sorted(entries)}
        faulty = [name for name, entry in index.items() if not _is_sound(name, entry, index)]
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise malformed("it is no index of a folder") from None
    if version != _VERSION:
        raise unsupported("a newer index of a folder")
    if faulty or ROOT not in index:
        raise malformed(f"its entry {(faulty or [ROOT])[0][:200]!r} could not be in a folder")
    return index


def _is_sound(name: str, entry: Entry, index: Index) -> bool:
    kinds = (int, int, str, str, bool)
    values = entry.mode, entry.time, entry.target, entry.digest, entry.is_renamed
    if entry.kind not in ("file", "folder", "link") or tuple(map(type, values)) != kinds:
        return False
    if b"\0" in os.fsencode(name + entry.target) or not 0 <= entry.mode <= 0o7777:
        return False
    if name == ROOT:
        return entry.kind == "folder"
    is_plain = all(it not in ("", "..") and PurePath(it).name == it for it in name.split("/"))
    return is_plain and parent_of(name) in index and index[parent_of(name)].kind == "folder"


def _listing(folder: Path, parent: str, on_error: Callable[[OSError], None]) -> Iterator[str]:
    try:
        names = [path.name for path in (folder / parent).iterdir()]
    except OSError as error:
        on_error(error)
    else:
        yield from (f"{parent}/{name}" if parent else name for name in names)


def _entry(path: Path, status: os.stat_result) -> Entry:
    mode, time = stat.S_IMODE(status.st_mode), status.st_mtime_ns
    if stat.S_ISLNK(status.st_mode):
        return Entry("link", mode, time, os.readlink(path))  # noqa: PTH115
    if stat.S_ISDIR(status.st_mode):
        return Entry("folder", mode, time)
    return Entry("file" if stat.S_ISREG(status.st_mode) else "other", mode, time)
