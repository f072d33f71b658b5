"""APE tags, which some programs put at the end of an MP3 or of any other file."""

from __future__ import annotations

import mimetypes

from subband._media.findings import DAMAGED_TAGS, quoted
from subband._media.metadata import decoded_text
from subband._media.sound.contents import MAX_CARRIED_BYTES, Contents
from subband._media.sound.tags.covers import Cover
from subband._media.span import Span

_MAGIC = b"APETAGEX"
_FOOTER_BYTES = 32
_HAS_HEADER, _BINARY = 1 << 31, 1 << 1
_MAX_KEY_BYTES = 256
_NAMES = {
    "year": "date",
    "track": "tracknumber",
    "disc": "discnumber",
    "album artist": "albumartist",
}
_COVER_ROLES = {"cover art (front)": 3, "cover art (back)": 4}


def read_at_end(span: Span, contents: Contents) -> int:
    """Returns the size of the tag that the span ends with, or zero."""
    footer = span[-_FOOTER_BYTES:]
    if len(footer) < _FOOTER_BYTES or not footer.startswith(_MAGIC):
        return 0
    size, _, flags = footer.unpack("<3I", 12)
    whole = size + _FOOTER_BYTES * bool(flags & _HAS_HEADER)
    if size < _FOOTER_BYTES or whole > len(span):
        return 0
    items = span[-size:-_FOOTER_BYTES]
    while len(items) > 8:
        length, kind = items.unpack("<2I")
        key = items.read(8, _MAX_KEY_BYTES).partition(b"\0")[0]
        start = 8 + len(key) + 1
        if not key or start + length > len(items):
            break
        _read_item(key, items[start : start + length], bool(kind & _BINARY), contents)
        items = items[start + length :]
    if not items.is_padding():
        contents.dropped.append(DAMAGED_TAGS)
    return int(whole)


def _read_item(key: bytes, value: Span, binary: bool, contents: Contents) -> None:
    name = decoded_text(key).lower()
    if len(value) > MAX_CARRIED_BYTES or (binary and not name.startswith("cover art")):
        contents.dropped.append(f"the APE item {quoted(key)}")
    elif binary:
        file_name, _, data = bytes(value).partition(b"\0")
        description = decoded_text(file_name)
        mime_type = mimetypes.guess_type(description)[0] or "image/"
        role = _COVER_ROLES.get(name, 0)
        contents.covers.append(Cover(role, mime_type.encode(), description.encode(), data))
    else:
        texts = decoded_text(bytes(value)).split("\0")
        contents.short_tags += [(_NAMES.get(name, name), text) for text in texts if text]
