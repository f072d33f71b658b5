"""`encode` and `decode` on a folder, whose tree is mirrored, and `encode` on many files."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from subband._api.file_runs import SUFFIX, FileDecoding, FileEncoding, decoded_name, stream_name
from subband._api.info import info
from subband._media.folders import files_under
from subband._media.input import open_input, open_stream
from subband._media.metadata import ORIGINAL
from subband._media.original import digest_of_file, original_of
from subband._media.output import make_folder
from subband._media.reading import medium_of
from subband._stream.container import Stream
from subband.design._errors import OptionError, SubbandError
from subband.tools._archive.restoring import check_no_link
from subband.tools._cli.batch import Batch, Job, Row
from subband.tools._cli.figures import report_data
from subband.tools._cli.journal import Journal

# The medium that each of these targets suits.
_OWN_TARGETS = {"kbps": "audio", "bpp": "image"}


def encode_folder(
    encoding: FileEncoding, source: Path, mirror: Path, batch: Batch, bands: bool
) -> None:
    """Each stream keeps its source's whole name, so `a.png` and `a.jpg` cannot collide."""
    sources = _find_inputs(source, mirror, batch, ("image", "audio"))
    targets = {path: mirror / f"{path.relative_to(source)}{SUFFIX}" for path in sources}
    encode_files(encoding, targets, source, mirror, batch, bands)


def stream_names(sources: list[Path], folder: Path | None) -> dict[Path, Path]:
    """In a folder, each has its source's whole name. Beside its source, only where it must."""
    uses = Counter(map(stream_name, sources := list(dict.fromkeys(sources))))
    targets = {}
    for path in sources:
        is_short = not folder and uses[stream_name(path)] == 1 and stream_name(path) not in sources
        whole = (folder or path.parent) / (path.name + SUFFIX)
        targets[path] = stream_name(path) if is_short else whole
    for target, count in Counter(targets.values()).items():
        if count > 1:
            raise OptionError(f"{count} inputs would be written to {target}; encode their folders.")
    return targets


def encode_files(
    encoding: FileEncoding,
    targets: dict[Path, Path],
    label: object,
    mirror: Path,
    batch: Batch,
    bands: bool,
) -> list[Row]:
    from subband.design._io.export import bank_to_json
    from subband.design._io.load import load_bank

    options, bank = replace(encoding.options, threads=None), encoding.options.bank
    settings = repr((options, encoding.reading.page))
    if isinstance(bank, str) and bank != "auto" and not bank.startswith("fit:"):
        settings += bank_to_json(bank := load_bank(bank))
    options = replace(options, bank=bank, threads=batch.threads_each(len(targets)))
    own = [it for it in _OWN_TARGETS if getattr(options, it)]
    # A target that suits no file is a mistake, and each file says so.
    is_mixed = any(medium_of(path) == _OWN_TARGETS[it] for it in own for path in targets)
    make_folder(mirror)
    work = partial(_encode_one, replace(encoding, options=options), bands, is_mixed)
    return batch.run(work, targets, label, Journal(mirror, settings))


def decode_folder(decoding: FileDecoding, source: Path, mirror: Path, batch: Batch) -> None:
    sources = _find_inputs(source, mirror, batch, ("stream",))
    settings = repr(replace(decoding, force=False, options=replace(decoding.options, threads=None)))
    options = replace(decoding.options, threads=batch.threads_each(len(sources)))
    suffixes = {path: _suffix(path, decoding) for path in sources}
    # A format that suits no stream is a mistake, and each stream says so.
    if is_mixed := any(it is not None for it in suffixes.values()):
        plain = replace(decoding, format=None)
        suffixes |= {path: _suffix(path, plain) for path, it in suffixes.items() if it is None}
    targets = _told_apart(
        {it: decoded_name(mirror / it.relative_to(source), suffixes[it] or "") for it in sources}
    )
    make_folder(mirror)
    work = partial(_decode_one, replace(decoding, options=options), mirror.absolute(), is_mixed)
    batch.run(work, targets, source, Journal(mirror, settings))


def digest_at(path: Path) -> bytes:
    with open_input(path) as file:
        return digest_of_file(file)


def _find_inputs(source: Path, mirror: Path, batch: Batch, media: tuple[str, ...]) -> list[Path]:
    """The files to work on. Each other file, and each unreadable folder, gets a row."""
    root, mirror, sources = source.resolve(), mirror.resolve(), []
    nested = mirror != root and mirror.is_relative_to(root)
    for path in files_under(source, batch.unreadable):
        if nested and (root / path.relative_to(source)).is_relative_to(mirror):
            continue
        if medium_of(path) in media:
            sources.append(path)
        else:
            batch.ignore(path)
    if not sources:
        wanted = "streams" if "stream" in media else "images or sounds"
        raise SubbandError(f"{source} holds no {wanted}; check the folder's name.")
    return sources


def _suffix(path: Path, decoding: FileDecoding) -> str | None:
    """A stream that cannot be opened, or does not suit the format, is reported by its job."""
    with suppress(SubbandError), open_stream(path) as stream:
        return _as_possible(decoding, stream).suffix(stream)
    return None


def _told_apart(targets: dict[Path, Path]) -> dict[Path, Path]:
    """Where two streams would give one name, as `a.sbz` and `a.png.sbz` do, each keeps .sbz."""
    uses = Counter(str(target).casefold() for target in targets.values())
    taken = set(uses)
    for path, target in targets.items():
        if uses[str(target).casefold()] > 1:
            name = path.name + target.suffix
            while str(target.with_name(name)).casefold() in taken:
                name += target.suffix or "_"
            targets[path] = target.with_name(name)
            taken.add(str(targets[path]).casefold())
    return targets


def _encode_one(encoding: FileEncoding, bands: bool, is_mixed: bool, job: Job) -> Row:
    source, target = job
    if not encoding.force and target.is_file():
        return _encoded_before(encoding, source, target)
    if is_mixed:
        others = [name for name, medium in _OWN_TARGETS.items() if medium != medium_of(source)]
        encoding = replace(encoding, options=replace(encoding.options, **dict.fromkeys(others)))  # type: ignore[arg-type]
    make_folder(target.parent)
    return {"status": "done", **report_data(encoding.run(source, target), bands)}


def _encoded_before(encoding: FileEncoding, source: Path, target: Path) -> Row:
    if not info(target)["intact"]:
        raise SubbandError(f"{target} exists but is damaged; use --force to replace it.")
    with open_stream(target) as stream:
        original = original_of(stream.metadata)
    if original and original.digest == digest_at(source):
        proof = encoding.options.lossless and not encoding.options.strip
        return {"status": "skipped", "original": original.suffix, "proof": proof}
    if encoding.options.original:
        raise SubbandError(
            f"{target} exists, but does not give back this file as it is now; "
            "use --force to replace it."
        )
    return {"status": "skipped", "original": None}


def _decode_one(asked: FileDecoding, mirror: Path, is_mixed: bool, job: Job) -> Row:
    source, target = job
    if is_mixed and _suffix(source, asked) is None:
        asked = replace(asked, format=None)
    with open_stream(source) as stream:
        decoding = _as_possible(asked, stream)
        decoding.suffix(stream)  # A format that does not suit fails before a folder is made.
    if asked.original:
        check_no_link(mirror, target)
    if not decoding.force and target.is_file():
        return {"status": "skipped"}
    make_folder(target.parent)
    decoding.run(source, target)
    row = {"status": "done", "input_bytes": source.stat().st_size, "bytes": target.stat().st_size}
    if asked.original and not decoding.original:
        return row | {"warnings": ["The stream holds no original, so it is decoded as usual."]}
    return row | {"original": target.suffix if decoding.original else None}


def _as_possible(decoding: FileDecoding, stream: Stream) -> FileDecoding:
    """Without `original`, for a stream that holds none."""
    return decoding if ORIGINAL in stream.metadata else replace(decoding, original=False)
