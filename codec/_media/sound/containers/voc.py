"""Creative's VOC. Its sound may come in many blocks, of which libsndfile expects one."""

from __future__ import annotations

from subband._media.findings import damaged
from subband._media.sound.contents import Contents, unreadable
from subband._media.sound.pcm import Coding, Pcm
from subband._media.sound.tags.loose import read_trailer
from subband._media.sound.tags.values import padded_text
from subband._media.span import Span

_END, _OLD_SOUND, _MORE_SOUND, _TEXT, _STEREO, _SOUND = 0, 1, 2, 5, 8, 9
_TITLES = {3: "a pause", 4: "a marker", 6: "the loop", 7: "the loop"}
_CODECS: dict[int, tuple[Coding, int]] = {
    0: ("unsigned", 1),
    4: ("signed", 2),
    6: ("ALAW", 1),
    7: ("ULAW", 1),
}


def read(span: Span, contents: Contents) -> None:
    rest = span[span.unpack("<H", 20)[0] :]
    forms, data, stereo = set(), [], None
    while len(rest) >= 4 and _END < (kind := rest.read(0, 1)[0]) <= _SOUND:
        size = int.from_bytes(rest.read(1, 3), "little")
        body, rest = contents.sound_in(rest[4:], size), rest[4 + size :]
        if kind == _SOUND:
            rate, channels, codec = body.unpack("<IxBH")
            forms.add((codec, channels, rate))
            data.append(body[12:])
        elif kind == _OLD_SOUND:
            period, codec = body.unpack("BB")
            forms.add((codec, *(stereo or (1, 1_000_000 // (256 - period)))))
            data.append(body[2:])
        elif kind == _MORE_SOUND:
            data.append(body)
        elif kind == _STEREO:
            period, mode = body.unpack("<HxB")
            stereo = mode + 1, 256_000_000 // (mode + 1) // (65536 - period)
        elif kind == _TEXT:
            contents.tags.append(("comment", padded_text(bytes(body))))
        else:
            contents.dropped.append(_TITLES[kind])
    if len(forms) != 1:
        raise unreadable("VOC whose blocks differ in format") if forms else damaged("it is empty")
    ((codec, channels, rate),) = forms
    if codec not in _CODECS or not channels:
        raise unreadable(f"VOC with the codec {codec} and {channels} channels")
    contents.set_pcm(Pcm(*_CODECS[codec], "<", channels, rate), data)
    read_trailer(rest[1:] if rest.startswith(bytes([_END])) else rest, contents)
