"""What the walk of an image file finds beside the pixels."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from subband._media.findings import counted, quoted
from subband._media.metadata import Tags, decoded_text, tags_entry
from subband._values.signals import Picture
from subband.design._errors import warn

_PADDING = b"\0\xff\x1a \t\r\n"


@dataclass
class Contents:
    """`entries` and `tags` are carried, and `dropped` names what is not.

    `depth` is the bits of a sample, and `crop` the rows and columns that a viewer shows.
    """

    entries: dict[str, bytes] = field(default_factory=dict)
    tags: Tags = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)
    depth: int = 8
    crop: tuple[slice, slice] = (slice(None), slice(None))

    def comment(self, text: bytes) -> None:
        if text := text.strip(b"\0 "):
            self.tags.append(("Comment", decoded_text(text)))

    def drop(self, noun: str, name: bytes) -> None:
        self.dropped.append(f"the {noun} {quoted(name)}")

    def trailer(self, data: bytes, where: str = "after the end of the image") -> None:
        if not is_padding(data):
            self.dropped.append(f"{counted(len(data), 'byte')} {where}")

    def added_to(self, picture: Picture) -> Picture:
        metadata = {**picture.metadata, **self.entries, **tags_entry(self.tags)}
        dropped = (*picture.dropped, *self.dropped)
        return replace(
            picture, pixels=picture.pixels[self.crop], metadata=metadata, dropped=dropped
        )


def is_padding(data: bytes) -> bool:
    return not data.strip(_PADDING)


def warn_of_cut(evidence: str) -> None:
    warn(f"The file is cut: {evidence}; the image that it has is read.")
