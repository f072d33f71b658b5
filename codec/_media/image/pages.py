"""Files that hold several images."""

from __future__ import annotations

from subband.design._errors import SubbandError


class SeveralPagesError(SubbandError):
    """None was picked. `pages` counts them, as in "3 frames"."""

    pages = ""


def page_index(count: int, page: int | None, noun: str = "page") -> int:
    """The index of the one image to code. Of several, the caller must have picked one."""
    if page is None and count > 1:
        error = SeveralPagesError(
            f"The file has {count} {noun}s; save one by itself, "
            f"or encode it with --page N, from 1 to {count}."
        )
        error.pages = f"{count} {noun}s"
        raise error
    if page is not None and page > count:
        raise SubbandError(f"There is no {noun} {page}; --page may be from 1 to {count}.")
    return (page or 1) - 1
