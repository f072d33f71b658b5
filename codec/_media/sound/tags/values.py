"""Tags that have several values, in the places that hold one."""

from __future__ import annotations

from subband._media.metadata import Tags, decoded_text

_SEPARATOR = "; "


def grouped(tags: Tags) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for name, value in tags:
        values.setdefault(name.lower(), []).append(value)
    return values


def joined(tags: Tags) -> dict[str, str]:
    return {name: _SEPARATOR.join(values) for name, values in grouped(tags).items()}


def merged(tags: Tags, short_tags: Tags) -> Tags:
    """A short tag adds nothing if it repeats a full one, perhaps joined or cut.

    One that contradicts it, as an old ID3v1 title may, is kept as `other_title`.
    """
    result, full = dict[tuple[str, str], None](), joined(tags)
    for name, value in short_tags:
        short, whole = (text.strip().lstrip("0") for text in (value, full.get(name, "")))
        if name not in full:
            result[name, value] = None
        elif short not in whole and not short.startswith(f"{whole}/"):
            result[f"other_{name}", value] = None
    return [*tags, *result]


def padded_text(data: bytes) -> str:
    """Text in a field that zeros or spaces fill up."""
    return decoded_text(data.partition(b"\0")[0]).rstrip(" ")
