"""Which speaker each channel is for. A stream has WAV's order: that of the bits in its mask."""

from __future__ import annotations

from dataclasses import replace

from subband._media.sound.contents import Contents
from subband._media.span import Span
from subband._values.signals import Sound

_BITS = {
    name: 1 << bit
    for bit, name in enumerate(["L", "R", "C", "LFE", "Lb", "Rb", "Lc", "Rc", "Cb", "Ls", "Rs"])
}


def _bits(names: str) -> list[int]:
    return [_BITS[name] for name in names.split()]


_SIDE_OR_BACK = dict(zip(_bits("Ls Lb Rs Rb"), _bits("Lb Ls Rb Rs"), strict=True))
# Masks by channel count: those that go without saying, and those that FLAC assumes.
PLAIN_SPEAKERS = {1: 0x4, 2: 0x3}
USUAL_SPEAKERS = {**PLAIN_SPEAKERS, 3: 0x7, 4: 0x33, 5: 0x607, 6: 0x60F, 7: 0x70F, 8: 0x63F}
# Section 4.3.9 of the Vorbis specification. Opus has the same.
VORBIS_SPEAKERS = {
    len(speakers): speakers
    for speakers in map(_bits, [
        "C", "L R", "L C R", "L R Lb Rb", "L C R Lb Rb", "L C R Lb Rb LFE", "L C R Ls Rs Cb LFE",
        "L C R Ls Rs Lb Rb LFE",
    ])
}  # fmt: skip

# Core Audio's layout tags, which CAF and AIFF share, without the channel count in their low half.
_BY_LABELS, _BY_MASK, _DISCRETE, _UNKNOWN = 0, 1, 147, 0xFFFF
_APPLE_LAYOUTS = {
    100: "C", 101: "L R", 102: "L R", 108: "L R Lb Rb", 113: "L R C", 114: "C L R",
    115: "L R C Cb", 116: "C L R Cb", 117: "L R C Lb Rb", 118: "L R Lb Rb C", 119: "L C R Lb Rb",
    120: "C L R Lb Rb", 121: "L R C LFE Lb Rb", 122: "L R Lb Rb C LFE", 123: "L C R Lb Rb LFE",
    124: "C L R Lb Rb LFE", 125: "L R C LFE Lb Rb Cb", 126: "L R C LFE Lb Rb Lc Rc",
    127: "C Lc Rc L R Lb Rb LFE", 128: "L R C LFE Ls Rs Lb Rb", 129: "L R Lb Rb C LFE Lc Rc",
    131: "L R Cb", 132: "L R Lb Rb", 133: "L R LFE", 134: "L R LFE Cb", 135: "L R LFE Lb Rb",
    136: "L R C LFE", 137: "L R C LFE Cb", 138: "L R Lb Rb LFE", 141: "C L R Lb Rb Cb",
    142: "C L R Lb Rb Cb LFE",
}  # fmt: skip
_LAST_LABEL = 18
_LABEL_BYTES = 20


def reordered(sound: Sound, order: list[int]) -> Sound:
    return replace(sound, blocks=lambda: (block.take(order, 1) for block in sound.blocks()))


def vorbis_order(mask: int, channels: int) -> tuple[list[int], bool]:
    """The channel for each of Vorbis's places, and whether all then play where the mask says."""
    if channels not in VORBIS_SPEAKERS:
        return list(range(channels)), not mask
    mask = mask or USUAL_SPEAKERS[channels]
    speakers = [1 << bit for bit in range(32) if mask >> bit & 1][:channels]
    free = {speaker: channel for channel, speaker in enumerate(speakers)}
    places = VORBIS_SPEAKERS[channels]
    exact = {place: free.pop(place) for place in places if place in free}
    order = [exact.get(place, free.get(_SIDE_OR_BACK.get(place, 0))) for place in places]
    others = (channel for channel in range(channels) if channel not in order)
    return [next(others) if it is None else it for it in order], None not in order


def read_apple_layout(body: Span, channels: int, contents: Contents) -> None:
    tag, _, mask, count = body.unpack(">HHII")
    if tag in (_DISCRETE, _UNKNOWN):
        return
    if tag == _BY_MASK:
        contents.speakers = mask
        return
    speakers = _bits(_APPLE_LAYOUTS.get(tag, ""))
    if tag == _BY_LABELS and count == channels:
        labels = [body.unpack(">I", 12 + _LABEL_BYTES * n)[0] for n in range(count)]
        speakers = [1 << label - 1 for label in labels if 1 <= label <= _LAST_LABEL]
    if len(set(speakers)) == len(speakers) == channels:
        contents.place_channels(speakers)
    elif channels > 1:
        contents.dropped.append("a speaker layout that WAV has no mask for")


def apple_layout(mask: int) -> bytes:
    return (_BY_MASK << 16).to_bytes(4) + mask.to_bytes(4) + bytes(4)
