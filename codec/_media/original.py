"""The metadata entry that says which file a stream was made from, and can give back."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from subband._media.metadata import ORIGINAL, Metadata
from subband._media.span import Span
from subband._stream.fields import FieldReader, FieldWriter, malformed

# A stream may outgrow its source by so much. That is not worth a warning; the report shows it.
SLIGHT_BYTES = 512

_DIGEST_BYTES = 16
# A suffix from a stream becomes part of a path.
_SUFFIX = re.compile(r"(\.[\w+-]{1,16}){0,2}", re.ASCII)


@dataclass(frozen=True)
class Original:
    """The suffix may be empty. An older stream of a sound has the `remainder` of its file."""

    suffix: str
    digest: bytes
    remainder: bytes = b""

    @property
    def entry(self) -> dict[str, bytes]:
        writer = FieldWriter()
        writer.text(self.suffix)
        return {ORIGINAL: bytes(writer.data) + self.digest}


def original_of(metadata: Metadata) -> Original | None:
    if ORIGINAL not in metadata:
        return None
    reader = FieldReader(metadata[ORIGINAL])
    suffix, digest = reader.text("original's suffix"), reader.raw("digest", _DIGEST_BYTES)
    if not _SUFFIX.fullmatch(suffix):
        raise malformed("its original has a suffix that it cannot have")
    return Original(suffix, digest, metadata[ORIGINAL][reader.position :])


def suffix_of(path: Path) -> str:
    """With what stands before ".gz". It is empty unless it is a plain one."""
    suffix = "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :])
    return next(it for it in (suffix, path.suffix, "") if _SUFFIX.fullmatch(it))


def digest_of_file(file: BinaryIO) -> bytes:
    return digest_of(Span.whole(file).blocks())


def digest_of(pieces: Iterable[bytes]) -> bytes:
    import hashlib

    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.digest()[:_DIGEST_BYTES]
