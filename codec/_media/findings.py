"""The words in which readers say what they met and could not use."""

from __future__ import annotations

from subband.design._errors import SubbandError

# Parts and losses that several formats name.
PIXEL_SHAPE = "the shape of the pixels"
DAMAGED_TAGS = "some damaged tags"
LOST_DETAIL = "some detail, as the format is lossy"


def damaged(cause: str) -> SubbandError:
    return SubbandError(
        f"The file is cut, damaged or of a rare kind ({cause.rstrip('.')}); copy or save it again."
    )


def quoted(name: bytes) -> str:
    """The name of a chunk, box or frame."""
    text = name.decode("latin-1").strip()
    return f"'{text}'" if text.isascii() and text.isprintable() else name.hex()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
