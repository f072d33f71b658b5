"""`subband info`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from subband.design._errors import SubbandError
from subband.tools._cli.figures import error_text, promise_text, rate_text, size_text
from subband.tools._cli.options import Argument, Json, Quiet, Threads
from subband.tools._cli.terminal import print_fields, print_json

_SHOWN_CHUNKS = 20
_SHOWN_LETTERS = 200


def info(
    stream: Annotated[Path, Argument(metavar="STREAM", readable=False, help="A stream, or -.")],
    json: Json = False,
    quiet: Quiet = False,
    threads: Threads = None,
) -> None:
    """Show a stream's header, bank and metadata, and check it.

    The exit status is 1 if any of it is damaged.
    """
    from subband._api.info import info as read_info
    from subband._media.input import name_of

    header = read_info(stream)
    if json:
        print_json(header)
    elif not quiet:
        print_fields(_fields(header))
    if not header["intact"]:
        raise SubbandError(
            f"{name_of(stream)}: The stream is cut or damaged; copy it again, "
            "or decode what is intact with --salvage."
        )


def _fields(header: dict[str, Any]) -> dict[str, object]:
    channels = f"{header.get('channels')} channel{'s' * (header.get('channels') != 1)}"
    if header["medium"] == "file":
        content = "kept as it is"
    elif header["medium"] == "array":
        content = " × ".join(map(str, header["shape"])) or "one sample"
    elif header["medium"] == "image":
        colour = header["colour"] + " with alpha" * header["alpha"]
        content = f"{header['width']} × {header['height']}, {channels} ({colour})"
    else:
        content = (
            f"{header['duration']:.3f} s ({header['frames']:,} frames), "
            f"{header['sample_rate']} Hz, {channels}"
        )
    entries = (f"{name} ({size_text(size)})" for name, size in header["metadata"].items())
    return {
        header["medium"].title(): content,
        "Samples": f"{header['dtype']}, {header['depth']} bits" if "dtype" in header else None,
        "Size": size_text(header["bytes"]),
        "Rate": rate_text(header.get("bpp"), header.get("kbps")),
        "Coding": _coding(header),
        "Original": _original(header),
        "Error": error_text(header.get("rmse"), header.get("max_error")),
        "Promise": promise_text(header),
        "Gaps": f"marked by {header['nodata']}" if "nodata" in header else None,
        "Coder": header["coder"],
        "Bank": header["bank"] if header["bank"] != "none" else None,
        "Tree": header["tree"] if header["tree"] != header["bank"] else None,
        "Format": header["version"],
        "Metadata": ", ".join(entries) or "none",
        "Resolution": "{:g} × {:g} dpi".format(*header["dpi"]) if "dpi" in header else None,
        **{f"  {name[:40]}": _shortened(text) for name, text in header["tags"].items()},
        "Integrity": _integrity(header),
    }


def _original(header: dict[str, Any]) -> str | None:
    if header["original"] is not None:
        return " ".join(filter(None, ("a", header["original"], "file; --original restores it")))
    return header.get("format") and f"a {header['format']} file is kept around the samples"


def _coding(header: dict[str, Any]) -> str:
    if header["lossless"]:
        return "lossless"
    if header["coder"] == "image/screen":
        return "lossy, by repeats and colours"
    if header["quantizer"] == "none":
        return "lossy in its opacity, or under clear pixels"
    return f"lossy, {header['quantizer']} quantizer"


def _shortened(text: str) -> str:
    return text if len(text) <= _SHOWN_LETTERS else text[:_SHOWN_LETTERS] + "..."


def _integrity(header: dict[str, Any]) -> str:
    damaged, count = header["damaged_chunks"], header["chunks"]
    if not damaged:
        checked = f"{count} chunk{'s' * (count != 1)} checked"
        return f"intact ({checked})" if header["intact"] else f"stray bytes at the end ({checked})"
    numbers = ", ".join(str(number + 1) for number in damaged[:_SHOWN_CHUNKS])
    return f"{len(damaged)} of {count} chunks damaged: {numbers}" + ", ..." * (
        len(damaged) > _SHOWN_CHUNKS
    )
