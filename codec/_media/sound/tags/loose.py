"""What lies outside a container: tags that were stuck to either end, padding, or stray bytes."""

from __future__ import annotations

from subband._media.findings import counted
from subband._media.sound.contents import Contents
from subband._media.sound.tags import ape, id3
from subband._media.span import Span


def after_leading_tags(span: Span, contents: Contents) -> Span:
    while span.startswith(b"ID3") and (size := id3.tag_size(span)):
        id3.read(span[:size], contents)
        span = span[size:]
    return span


def before_trailing_tags(span: Span, contents: Contents) -> Span:
    while size := ape.read_at_end(span, contents) or _read_id3_at_end(span, contents):
        span = span[:-size]
    return span


def read_trailer(span: Span, contents: Contents) -> None:
    """Account for the bytes after the end of a container."""
    stray = before_trailing_tags(after_leading_tags(span, contents), contents)
    if not stray.is_padding():
        contents.dropped.append(f"{counted(len(stray), 'byte')} after the end of the sound")


def _read_id3_at_end(span: Span, contents: Contents) -> int:
    footer = span[-id3.HEADER_BYTES :]
    if footer.startswith(b"3DI") and 0 < (size := id3.tag_size(footer)) <= len(span):
        id3.read(span[-size:], contents)
        return size
    if len(span) >= id3.V1_BYTES and (tag := span[-id3.V1_BYTES :]).startswith(b"TAG"):
        id3.read_version_1(bytes(tag), contents)
        return id3.V1_BYTES
    return 0
