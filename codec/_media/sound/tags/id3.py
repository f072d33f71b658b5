"""ID3 tags: versions 1 and 2.2 to 2.4 are read, and 2.4 is written.

The frames are walked here, as tag libraries pass over those that they do not know.
"""

from __future__ import annotations

import io
import re
import struct
import zlib
from collections.abc import Iterable, Iterator

from subband._media.findings import DAMAGED_TAGS, quoted
from subband._media.metadata import Tags, decoded_text
from subband._media.sound.contents import MAX_CARRIED_BYTES, Contents
from subband._media.sound.tags.covers import Cover
from subband._media.sound.tags.values import grouped, padded_text
from subband._media.span import Span

HEADER_BYTES = 10
V1_BYTES = 128

# The frame that is written for each tag, then the older ones that are read for it too.
_FRAMES = {
    "title": "TIT2 TT2", "artist": "TPE1 TP1", "albumartist": "TPE2 TP2", "album": "TALB TAL",
    "composer": "TCOM TCM", "date": "TDRC TYER TYE", "tracknumber": "TRCK TRK",
    "discnumber": "TPOS TPA", "genre": "TCON TCO", "copyright": "TCOP TCR", "isrc": "TSRC TRC",
    "bpm": "TBPM TBP", "conductor": "TPE3 TP3", "lyricist": "TEXT TXT", "publisher": "TPUB TPB",
    "language": "TLAN TLA", "initial_key": "TKEY TKE", "media": "TMED TMT",
    "grouping": "TIT1 TT1 GRP1", "set_subtitle": "TSST", "encoded_by": "TENC TEN",
    "encoder_settings": "TSSE TSS", "movement_name": "MVNM", "movement": "MVIN",
    "comment": "COMM COM", "lyrics": "USLT ULT", "url": "WOAR WAR", "license": "WCOP WCP",
}  # fmt: skip
_NAMES = {frame: name for name, frames in _FRAMES.items() for frame in frames.split()}
# Text frames that have no Vorbis name, and go by their own.
_OTHER_TEXTS = (
    "TCMP", "TDEN", "TDLY", "TDOR", "TDRL", "TDTG", "TFLT", "TIT3", "TLEN", "TMOO", "TOAL", "TOFN",
    "TOLY", "TOPE", "TOWN", "TPE4", "TPRO", "TRSN", "TRSO", "TSO2", "TSOA", "TSOC", "TSOP", "TSOT",
)  # fmt: skip
_CREDITS = ("TIPL", "TMCL")
_TITLES = {
    "CHAP": "the chapters",
    "CTOC": "the chapters",
    "POPM": "the rating",
    "PCNT": "the play count",
    "SYLT": "the timed lyrics",
    "GEOB": "an attached file",
}
_TOTALS = {"tracknumber": "tracktotal", "discnumber": "disctotal"}
_ENCODINGS = ("latin-1", "utf-16", "utf-16-be", "utf-8")
_UTF8 = b"\3"
_UNSYNCHRONISED, _EXTENDED, _FOOTER = 0x80, 0x40, 0x10
# A frame's flags, by version.
_GROUPED, _COMPRESSED, _ENCRYPTED = {3: 0x20, 4: 0x40}, {3: 0x80, 4: 0x08}, {3: 0x40, 4: 0x04}
_SIZED, _FRAME_UNSYNCHRONISED = {3: 0x80, 4: 0x01}, {4: 0x02}
_NO_GENRE = 255


def tag_size(span: Span) -> int:
    """Of the version 2 tag whose header or footer starts the span. Zero if neither does."""
    header = span.read(0, HEADER_BYTES)
    if not re.match(rb"(ID3|3DI)[\2-\4]..[\0-\x7f]{4}", header, re.DOTALL):
        return 0
    return HEADER_BYTES * (2 if header[5] & _FOOTER else 1) + _from_seven_bit(header[6:10])


def read(span: Span, contents: Contents) -> None:
    """A tag of version 2."""
    header = span.read(0, HEADER_BYTES)
    if not tag_size(span) or len(span) > 4 * MAX_CARRIED_BYTES:
        contents.dropped.append("an ID3 tag that cannot be read")
        return
    version, flags = header[3], header[5]
    body = span.read(HEADER_BYTES, _from_seven_bit(header[6:]))
    if flags & _UNSYNCHRONISED and version < 4:
        body = body.replace(b"\xff\0", b"\xff")
    if flags & _EXTENDED:
        body = body[_from_seven_bit(body[:4]) + 4 * (version == 3) :]
    for frame, frame_flags, data in _frames(body, version, contents):
        if flags & _UNSYNCHRONISED:
            frame_flags |= _FRAME_UNSYNCHRONISED.get(version, 0)
        try:
            carried = not data or _read_frame(frame, _plain(data, frame_flags, version), contents)
        except (ValueError, IndexError, zlib.error):
            carried = False
        if not carried:
            contents.dropped.append(_TITLES.get(frame, f"the ID3 frame {quoted(frame.encode())}"))


def read_version_1(data: bytes, contents: Contents) -> None:
    *texts, comment, genre = struct.unpack("3x30s30s30s4s30sB", data)
    names = ("title", "artist", "album", "date", "comment")
    tags = list(zip(names, map(padded_text, [*texts, comment]), strict=True))
    if not comment[-2] and comment[-1]:
        tags.append(("tracknumber", str(comment[-1])))
    # A tag that was only filled with zeros does not mean the first genre, blues.
    if genre != _NO_GENRE and (genre or any(texts[1] + texts[2])):
        tags.append(("genre", _genre(str(genre))))
    contents.short_tags += [(name, value) for name, value in tags if value]


def block(tags: Tags, covers: Iterable[Cover]) -> bytes:
    """Tags and covers as version 2.4, which holds any name. Empty if there are none."""
    frames = [_text_frame(name, values) for name, values in grouped(tags).items()]
    for cover in covers:
        lead = _UTF8 + cover.mime_type + b"\0" + bytes([cover.role]) + cover.description + b"\0"
        frames.append(_frame("APIC", lead + cover.data))
    body = b"".join(frames)
    return body and b"ID3\4\0\0" + _seven_bit(len(body)) + body


def _frames(body: bytes, version: int, contents: Contents) -> Iterator[tuple[str, int, bytes]]:
    """The name, the flags for its format, and the data of each."""
    width, head = (3, 6) if version == 2 else (4, 10)
    frame_name = re.compile(rb"[A-Z0-9]{3}" if version == 2 else rb"[A-Z0-9]{3}[A-Z0-9 ]")
    position, end = 0, len(body.rstrip(b"\0"))
    while name := frame_name.match(body, position):
        digits, start = body[position + width : position + 2 * width], position + head
        size = _from_seven_bit(digits) if version == 4 else int.from_bytes(digits)
        if start + size < end and not frame_name.match(body, start + size):
            size = int.from_bytes(digits)  # Some programs write 2.4 with the sizes of 2.3.
        if start + size > len(body):
            break
        yield name[0].decode(), body[start - 1] * (version > 2), body[start : start + size]
        position = start + size
    if position < end:
        contents.dropped.append(DAMAGED_TAGS)


def _plain(data: bytes, flags: int, version: int) -> bytes:
    def has(flag: dict[int, int]) -> bool:
        return bool(flags & flag.get(version, 0))

    if has(_ENCRYPTED):
        raise ValueError("the frame is encrypted")
    if has(_FRAME_UNSYNCHRONISED):
        data = data.replace(b"\xff\0", b"\xff")
    data = data[has(_GROUPED) + 4 * has(_SIZED) :]
    if has(_COMPRESSED):
        inflater = zlib.decompressobj()
        data = inflater.decompress(data, MAX_CARRIED_BYTES)
        if not inflater.eof:
            raise ValueError("the frame is cut or too large")
    return data


def _read_frame(frame: str, data: bytes, contents: Contents) -> bool:
    """Whether it is of a kind that is carried."""
    name = _NAMES.get(frame, frame.lower().strip())
    if frame in ("APIC", "PIC"):
        contents.covers.append(_cover(data, old=frame == "PIC"))
        return True
    if frame in ("TXXX", "TXX"):
        name, *values = _texts(data[1:], data[0])
    elif frame in ("WXXX", "WXX"):
        description, address = _split(data[1:], data[0])
        name, values = description or "url", _texts(address, 0)
    elif name in ("comment", "lyrics"):
        description, *values = _texts(data[4:], data[0])
        if description:
            name = description if name == "comment" else f"lyrics:{description}"
    elif frame.startswith("W"):
        values = _texts(data, 0)
    elif frame.startswith("T") or frame in _NAMES:
        values = _texts(data[1:], data[0])
    elif data.startswith(b"XMP\0") and frame == "PRIV":
        name, values = "xmp", _texts(data[4:], _UTF8[0])
    else:
        return False
    tags: Tags = []
    # In a list of roles and people, an empty text keeps the others in their places.
    if frame in _CREDITS and len(values) % 2 and not values[-1]:
        values.pop()
    for value in values if frame in _CREDITS else filter(None, values):
        if name in _TOTALS and (parts := re.fullmatch(r"(\d+)/(\d+)", value)):
            tags += [(name, parts[1]), (_TOTALS[name], parts[2])]
        else:
            tags.append((name.lower(), _genre(value) if name == "genre" else value))
    contents.add_tags(tags)
    return True


def _split(data: bytes, encoding: int) -> tuple[str, bytes]:
    """The text up to the first terminator, and the bytes after that."""
    unit = 2 if _ENCODINGS[encoding].startswith("utf-16") else 1
    end = next((n for n in range(0, len(data), unit) if not any(data[n : n + unit])), len(data))
    return _texts(data[:end], encoding)[0], data[end + unit :]


def _texts(data: bytes, encoding: int) -> list[str]:
    codec = _ENCODINGS[encoding]
    if not codec.startswith("utf-16"):
        return decoded_text(data).split("\0")  # Many programs put UTF-8 under Latin-1's number.
    whole = data[: len(data) & ~1].decode(codec, "replace")
    return [text.removeprefix("\ufeff") for text in whole.split("\0")]


def _cover(data: bytes, old: bool) -> Cover:
    if old:
        mime_type, rest = b"image/" + data[1:4].lower().replace(b"jpg", b"jpeg"), data[4:]
    else:
        mime_type, _, rest = data[1:].partition(b"\0")
    description, picture = _split(rest[1:], data[0])
    return Cover(rest[0], mime_type, description.encode(), picture)


def _genre(text: str) -> str:
    """The name for a number of version 1's list, which tinytag has. Any other text stays."""
    if not re.fullmatch(r"[0-9]{1,3}|\([0-9]{1,3}\)", text):
        return text
    from tinytag import TinyTag

    tag = io.BytesIO(block([("genre", text)], []))
    return TinyTag.get(filename="genre.mp3", file_obj=tag, duration=False).genre or text


def _text_frame(name: str, values: list[str]) -> bytes:
    text = "\0".join(values).encode()
    frame = name.upper() if name.upper() in _OTHER_TEXTS + _CREDITS else _FRAMES.get(name, "")[:4]
    if name in ("comment", "lyrics"):
        return _frame(frame, _UTF8 + b"XXX\0" + text)
    if frame and not frame.startswith("W"):
        return _frame(frame, _UTF8 + text)
    return _frame("TXXX", _UTF8 + name.encode() + b"\0" + text)


def _frame(name: str, body: bytes) -> bytes:
    return name.encode() + _seven_bit(len(body)) + bytes(2) + body


def _seven_bit(size: int) -> bytes:
    return bytes(size >> shift & 0x7F for shift in (21, 14, 7, 0))


def _from_seven_bit(digits: bytes) -> int:
    return sum(digit << 7 * place for place, digit in enumerate(reversed(digits)))
