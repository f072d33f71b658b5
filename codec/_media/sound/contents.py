"""What the walk of an audio file finds. Every byte is sound, carried, padding, or named."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from subband._media.metadata import Tags
from subband._media.sound.pcm import Pcm
from subband._media.sound.tags.covers import Cover
from subband._media.span import Piece, Span
from subband.design._errors import SubbandError

# Of one chunk or tag. A stream's header holds a few times as much in all.
MAX_CARRIED_BYTES = 16 << 20


@dataclass(frozen=True)
class Link:
    """Coded sound, as the pieces of a plain file that libsndfile decodes to its end.

    `frames` is given where the walk has counted them. The file is padded with zeros up to `size`.
    `md5` is FLAC's digest of the samples.
    """

    pieces: Sequence[Piece]
    frames: int | None = None
    size: int = 0
    md5: bytes | None = None


@dataclass
class Contents:
    """The sound is either `pcm` in `data`, or `links` that play one after the other.

    `speakers` is WAV's channel mask, and `order` lists the file's channels in the mask's order.
    `short_tags` come from places that hold less, and often repeat `tags`. `dropped` names the parts
    that are not carried, and `faults` are sentences on damage. A file is `open_ended` if it does
    not state its length.
    """

    pcm: Pcm | None = None
    data: list[Piece] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    depth: int | None = None
    speakers: int = 0
    order: list[int] | None = None
    tags: Tags = field(default_factory=list)
    short_tags: Tags = field(default_factory=list)
    covers: list[Cover] = field(default_factory=list)
    entries: dict[str, bytearray] = field(default_factory=dict)
    dropped: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    open_ended: bool = False

    def carry(self, entry: str, data: bytes) -> None:
        self.entries.setdefault(entry, bytearray()).extend(data)

    def add_tags(self, tags: Tags) -> None:
        """Those of one frame or block. A value may repeat in it, as in a list of credits."""
        elsewhere = set(self.tags)
        self.tags += [tag for tag in tags if tag not in elsewhere]

    def place_channels(self, speakers: Sequence[int]) -> None:
        """From the bit of each channel's speaker."""
        order = sorted(range(len(speakers)), key=speakers.__getitem__)
        self.speakers, self.order = sum(speakers), None if order == sorted(order) else order

    def set_pcm(self, pcm: Pcm, data: Sequence[Span]) -> None:
        self.pcm, self.data = pcm, list(data)
        self.check_whole_frames(sum(map(len, data)), pcm.frame_bytes)

    def check_whole_rate(self, rate: float) -> None:
        if rate % 1:
            self.dropped.append(f"the fraction in the sample rate of {rate:.4f} Hz")

    def check_whole_frames(self, size: int, frame_bytes: int) -> None:
        if size % frame_bytes and not self.faults:
            self.cut("its last frame is not whole")

    def sound_in(self, rest: Span, stated: int) -> Span:
        """The first `stated` bytes of the rest of the file, or as many as it has."""
        if stated > len(rest):
            self.cut(f"it has {len(rest)} of its {stated} bytes of sound")
        return rest[:stated]

    def cut(self, evidence: str) -> None:
        self.faults.append(f"The file is cut: {evidence}; the sound that it has is read.")

    def mismatch(self, checksum: str) -> None:
        self.faults.append(
            f"The sound does not match {checksum}, so it was damaged or edited; "
            "it is read as it is."
        )


def unreadable(what: str) -> SubbandError:
    return SubbandError(f"The file is {what}, which cannot be read; convert it to WAV or FLAC.")
