"""One case: a spoiled input, made from its kind and number alone, and what must hold for it."""

from __future__ import annotations

import tempfile
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

from subband._api.arrays import decode
from subband._api.file_runs import open_signal
from subband._api.files import decode_file
from subband._api.info import info
from subband._jpeg.syntax.markers import SIGNATURE
from subband._media.arrays import samples_of
from subband._values.options import DecodeOptions, Effort, ReadOptions
from subband.design._errors import SubbandError, SubbandWarning
from subband.design._io.load import load_bank
from subband.tools._archive.index import parsed, stream_path
from subband.tools._fuzz.kept_seeds import index_text
from subband.tools._fuzz.mutations import damaged, fuzzed
from subband.tools._fuzz.seeds import MAX_SAMPLES, archived

_LIMITS: dict[str, Any] = {"max_samples": MAX_SAMPLES, "threads": 1}
_PARTS: dict[str, list[dict[str, Any]]] = {
    "image": [{"reduce": 1}, {"reduce": 3}, {"region": (3, 2, 20, 9)}],
    "audio": [{"start": 0.01, "duration": 0.02}],
    "array": [{"region": "::2"}, {"page": 2}],
    "file": [],
}
_SUFFIXES = {
    "image": (".png", ".tif", ".jpg", ".pam", ".npy"),
    "audio": (".wav", ".flac", ".aiff"),
    "array": (".npy", ".tif"),
    "file": (".bin", ".png"),
}


@dataclass(frozen=True)
class Cases:
    streams: list[bytes]
    files: list[tuple[str, bytes]]
    seed: int = 0
    jpegs: Sequence[bytes] = ()
    kept: Sequence[tuple[str, bytes]] = ()

    def make(self, kind: str, number: int) -> tuple[str, bytes]:
        """A suffix and the bytes. `kind` is damaged, fuzzed, files, kept, jpegs or indexes."""
        rng = Random(f"{self.seed} {kind} {number}")
        if kind in ("files", "kept"):
            suffix, data = rng.choice(self.files if kind == "files" else self.kept)
            return suffix, damaged(data, rng)
        if kind == "indexes":
            return ".json", damaged(index_text(), rng)
        if kind == "jpegs":
            return ".jpg", damaged(rng.choice(self.jpegs), rng)
        stream, donor = rng.choices(self.streams, k=2)
        return ".sbz", damaged(stream, rng) if kind == "damaged" else fuzzed(stream, rng, donor)

    def verdict(self, kind: str, number: int) -> str:
        """The word `refused` or `decoded`, or else a description of the fault."""
        suffix, data = self.make(kind, number)
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                warnings.simplefilter("ignore", SubbandWarning)
                if kind == "files":
                    accepted = _accepts(partial(_read_file, suffix, data))
                elif kind == "kept":
                    accepted = _try_keeping(suffix, data)
                elif kind == "indexes":
                    accepted = _accepts(partial(_read_index, data))
                elif kind == "jpegs":
                    accepted = _try_archive(data, "default" if number % 2 else "fast")
                else:
                    accepted = _try_stream(data, Random(number), must_refuse=kind == "damaged")
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            return f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {error}"
        return "decoded" if accepted else "refused"


def _accepts(call: Callable[[], object]) -> bool:
    try:
        call()
    except SubbandError as error:
        # The sample limit should have refused it before memory ran out.
        if isinstance(error.__context__, MemoryError):
            raise error.__context__ from None
        return False
    return True


def _try_stream(data: bytes, rng: Random, *, must_refuse: bool) -> bool:
    accepted = _accepts(partial(decode, data, **_LIMITS))
    header: dict[str, Any] = {}
    _accepts(lambda: header.update(info(data)))
    if must_refuse and (accepted or header.get("intact")):
        raise AssertionError("a damaged stream passed for intact")
    if header and rng.random() < 0.3:
        part = rng.choice([{}, *_PARTS[header["medium"]]])
        _accepts(partial(decode, data, salvage=True, **part, **_LIMITS))
    if accepted and rng.random() < 0.3:
        _accepts(partial(_write_file, data, rng.choice(_SUFFIXES[header.get("medium", "image")])))
    if header.get("format"):
        _accepts(partial(_write_file, data, header["format"]))
    if header.get("original") is not None:
        _accepts(partial(_write_file, data, ".bin", original=True))
    return accepted


def _try_archive(data: bytes, effort: Effort) -> bool:
    streams: list[bytes] = []
    with warnings.catch_warnings(action="ignore"):
        if not _accepts(lambda: streams.append(archived(".jpg", data, effort))):
            return False
        if data.startswith(SIGNATURE) and _write_file(streams[0], ".jpg", original=True) != data:
            raise AssertionError("another file came back")
    return True


def _try_keeping(suffix: str, data: bytes) -> bool:
    """Whatever it has become, `original` gives it back. So does `lossless`, where it says so."""
    streams: list[bytes] = []
    with warnings.catch_warnings(action="ignore"):
        is_read = _accepts(lambda: streams.append(archived(suffix, data, "fast")))
        for stream in (*streams, archived(suffix, data, "fast", original=True)):
            is_claimed = info(stream)["original"] is not None or stream not in streams
            if is_claimed and _write_file(stream, suffix, original=True) != data:
                raise AssertionError("another file came back")
    return is_read


def _read_index(text: bytes) -> None:
    index, root = parsed(text), Path("/folder")
    links = {root / name for name, entry in index.items() if entry.kind == "link"}
    for name, entry in index.items():
        for path in (root / name, stream_path(root, name, entry) if name else root):
            if ".." in path.parts or not path.is_relative_to(root) or links & {*path.parents}:
                raise AssertionError(f"{name!r} leads out of the folder")


def _write_file(data: bytes, suffix: str, *, original: bool = False) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        stream = Path(folder, "case.sbz")
        stream.write_bytes(data)
        target = decode_file(stream, stream.with_suffix(suffix), original=original, **_LIMITS)
        return target.read_bytes()


def _read_file(suffix: str, data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "case" + suffix)
        path.write_bytes(data)
        if suffix in (".json", ".csv"):
            load_bank(str(path))
            return
        with open_signal(path, ReadOptions(None, MAX_SAMPLES), DecodeOptions(**_LIMITS)) as signal:
            samples_of(signal, MAX_SAMPLES)
