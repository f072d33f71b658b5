"""Ogg (RFC 3533), holding Vorbis, Opus or FLAC. libsndfile codes one logical stream at a time."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import BinaryIO

from subband._media.findings import damaged
from subband._media.metadata import number_of, tags_of
from subband._media.sound import sndfile
from subband._media.sound.checksums import ogg_crc
from subband._media.sound.containers import flac
from subband._media.sound.contents import Contents, Link, unreadable
from subband._media.sound.formats import lost_entries
from subband._media.sound.speakers import VORBIS_SPEAKERS, reordered, vorbis_order
from subband._media.sound.tags import vorbis
from subband._media.sound.tags.covers import covers_of
from subband._media.sound.tags.loose import read_trailer
from subband._media.span import Piece, Span, extend
from subband._values.signals import Sound

_MAGIC = b"OggS\0"
# After the magic: the flags, the granule position, the serial and page numbers, the checksum, and
# the number of segments.
_HEADER = struct.Struct("<5sBqIIIB")
_CHECKSUM = slice(22, 26)
_CONTINUED, _FIRST, _LAST = 1, 2, 4
_FULL = 255
_VORBIS, _OPUS, _FLAC, _SKELETON = b"\1vorbis", b"OpusHead", b"\x7fFLAC", b"fishead\0"
_COMMENTS = {_VORBIS: b"\3vorbis", _OPUS: b"OpusTags"}
_OTHER_CODECS = {b"\x80theora": "Theora video", b"Speex": "Speex", b"fLaC": "FLAC 1.1.0"}
_VORBIS_FAMILIES, _AMBISONIC_FAMILIES = (0, 1), (2, 3)


@dataclass(frozen=True)
class _Page:
    """`lacing` has the size of each segment of the body. One that is not full ends a packet."""

    flags: int
    granule: int
    serial: int
    number: int
    lacing: bytes
    body: bytes

    def __len__(self) -> int:
        return _HEADER.size + len(self.lacing) + len(self.body)

    def __bytes__(self) -> bytes:
        fields = self.flags, self.granule, self.serial, self.number, 0, len(self.lacing)
        data = bytearray(_HEADER.pack(_MAGIC, *fields) + self.lacing + self.body)
        data[_CHECKSUM] = ogg_crc(bytes(data)).to_bytes(4, "little")
        return bytes(data)


@dataclass
class _LogicalStream:
    """The pages of one codec's stream. `headers` are its first packets, the last maybe in part."""

    codec: bytes
    serial: int
    headers: list[bytearray] = field(default_factory=lambda: [bytearray()])
    pieces: list[Piece] = field(default_factory=list)
    sound_pages: int = 0
    number: int | None = None
    ended: bool = False

    def add(self, page: _Page, span: Span) -> None:
        # A broadcast that is joined midway has a gap after its headers.
        joined_midway = self.has_headers and not self.sound_pages
        if self.number not in (None, page.number - 1) and not joined_midway:
            raise damaged(f"a page is missing before byte {span.start}")
        self.number, self.ended = page.number, bool(page.flags & _LAST)
        self.sound_pages += self.has_headers
        taken = 0
        for size in page.lacing:
            if self.has_headers:
                break
            self.headers[-1] += page.body[taken : taken + size]
            taken += size
            if size < _FULL:
                self.headers.append(bytearray())
        # libsndfile takes FLAC only as bare frames.
        start = len(page) - len(page.body) + taken if self.codec == _FLAC else 0
        extend(self.pieces, span[start:])

    @property
    def has_headers(self) -> bool:
        if self.codec == _FLAC:  # Up to the metadata block that says it is the last.
            return len(self.headers) > 2 and self.headers[-2][:1] >= b"\x80"
        return len(self.headers) > (3 if self.codec == _VORBIS else 2)


def read(span: Span, contents: Contents) -> None:
    """The links of a chain are read one after the other, and of each the first sound."""
    streams: list[_LogicalStream] = []
    others, serials, opening = [], set(), False
    for page, place in _pages(span, contents):
        if page.flags & _FIRST:
            codec = next(filter(page.body.startswith, (_VORBIS, _OPUS, _FLAC)), None)
            if codec and not opening:
                streams.append(_LogicalStream(codec, page.serial))
                opening = True
            elif not page.body.startswith(_SKELETON):
                named = (it for key, it in _OTHER_CODECS.items() if page.body.startswith(key))
                others.append("more sound" if codec else next(named, "an unknown codec"))
            serials.add(page.serial)
        elif page.serial in serials:
            opening = False
        else:
            raise damaged(f"the page at byte {place.start} belongs to no stream")
        if streams and page.serial == streams[-1].serial:
            streams[-1].add(page, place)
    if not streams:
        raise unreadable(f"Ogg with {others[0]}") if others else damaged("it has no first page")
    contents.dropped += [f"a stream of {what}" for what in others]
    contents.open_ended = True
    for stream in streams:
        _read_stream(stream, contents)


def _pages(span: Span, contents: Contents) -> Iterator[tuple[_Page, Span]]:
    """Each with its place in the file. Tags and padding may lie between the links of a chain."""
    rest, may_end = span, False
    while rest:
        if page := _page_at(rest):
            yield page, rest[: len(page)]
            rest, may_end = rest[len(page) :], bool(page.flags & _LAST)
            continue
        found = (position for position in rest.search(_MAGIC) if _page_at(rest[position:]))
        gap = rest[: next(found, len(rest))]
        if len(gap) < len(rest) and not may_end:
            raise damaged(f"the page at byte {rest.start} fails its checksum")
        if _MAGIC.startswith(gap.read(0, len(_MAGIC))):
            contents.cut(f"the page at byte {rest.start} is not whole, or is damaged")
        else:
            read_trailer(gap, contents)
        rest = rest[len(gap) :]


def _page_at(span: Span) -> _Page | None:
    """None unless it is whole and has the right checksum."""
    if len(span) < _HEADER.size or not span.startswith(_MAGIC):
        return None
    _, flags, granule, serial, number, checksum, segments = span.unpack(_HEADER.format)
    lacing = span.read(_HEADER.size, segments)
    body = span.read(_HEADER.size + segments, sum(lacing))
    page = _Page(flags, granule, serial, number, lacing, body)
    return page if bytes(page)[_CHECKSUM] == checksum.to_bytes(4, "little") else None


def _read_stream(stream: _LogicalStream, contents: Contents) -> None:
    if not stream.ended:
        contents.cut("it lacks the page that ends its sound")
        if contents.links and not stream.sound_pages:
            return
    if not stream.has_headers:
        raise damaged("it ends within its headers")
    first, *others = map(bytes, stream.headers[:-1])
    if stream.codec == _FLAC:
        blocks = [(packet[0], packet[4:]) for packet in [first[13:], *others]]
        info = flac.read_blocks(blocks, contents)
        frames = info.frames if stream.ended and info.frames else None
        contents.links.append(info.link(stream.pieces, frames, whole=stream.ended))
        return
    rest = vorbis.read_comments(others[0].removeprefix(_COMMENTS[stream.codec]), contents)
    channels, family = (first[9], first[18]) if stream.codec == _OPUS else (first[11], 1)
    if stream.codec == _OPUS and rest and rest[0] & 1:  # Otherwise it is padding (RFC 7845).
        contents.dropped.append("binary data after the tags")
    if family in _VORBIS_FAMILIES and channels in VORBIS_SPEAKERS:
        contents.place_channels(VORBIS_SPEAKERS[channels])
    elif family in _AMBISONIC_FAMILIES:
        raise unreadable("ambisonic Opus")
    contents.links.append(Link(stream.pieces))


def write(sound: Sound, sink: BinaryIO, suffix: str) -> list[str]:
    """libsndfile's pages, with comments that hold every tag and cover."""
    order, placed = vorbis_order(number_of(sound.metadata, "speakers"), sound.channels)
    codec = _OPUS if suffix == ".opus" else _VORBIS
    comments = vorbis.comments(tags_of(sound.metadata), covers_of(sound.metadata))
    with sndfile.encoded(reordered(sound, order), suffix) as (bare, losses):
        pages = _pages(bare, Contents())
        stream = _LogicalStream(codec, 0)
        while not stream.has_headers:
            page, place = next(pages)
            stream.add(page, place)
        packets = list(map(bytes, stream.headers[:-1]))
        packets[1] = _COMMENTS[codec] + comments + b"\1" * (codec == _VORBIS)
        headers = [it for packet in packets for it in _header_pages(packet, page.serial)]
        headers[0] = replace(headers[0], flags=_FIRST)
        for number, page in enumerate(chain(headers, (page for page, _ in pages))):
            sink.write(bytes(replace(page, number=number)))
    return losses + lost_entries(sound, "covers", *["speakers"] * placed)


def _header_pages(packet: bytes, serial: int) -> Iterator[_Page]:
    lacing = bytes([_FULL] * (len(packet) // _FULL) + [len(packet) % _FULL])
    for start in range(0, len(lacing), _FULL):
        part = lacing[start : start + _FULL]
        body = packet[start * _FULL : start * _FULL + sum(part)]
        # A page on which no packet ends has no granule position.
        yield _Page(_CONTINUED * bool(start), -(part[-1] == _FULL), serial, 0, part, body)
