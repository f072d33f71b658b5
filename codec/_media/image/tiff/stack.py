"""TIFF files of several like pages, as arrays: plain, ImageJ's and OME's.

The entry `stack` is JSON. It has the `kind`, a letter for each of the `axes`, and as `notes` the
keys that tifffile takes for that kind. It may have the `description` as it was.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import tifffile

from subband._media.arrays import check_type
from subband._media.findings import PIXEL_SHAPE
from subband._media.image.contents import Contents
from subband._media.image.tiff.exif import append_exif, without_description
from subband._media.image.tiff.pages import Pages, warn_of_empty_segments
from subband._media.image.tiff.tags import BIGTIFF_BYTES, check_extent, read_tags, tag_options
from subband._media.metadata import dpi_entry, dpi_of
from subband._stream.fields import malformed
from subband._values.region import Selection
from subband._values.signals import ARRAY_TYPES, Array
from subband.design._errors import SubbandError

_IMAGEJ_TAGS = ("the TIFF tag IJMetadata", "the TIFF tag IJMetadataByteCounts")
_IMAGEJ_SHAPE = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_OME_LAYOUT = ("OME", "Image", "Pixels", "Channel", "LightPath", "TiffData", "UUID")
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
# The note that gives the spacing along an axis. That of X and Y is also the resolution.
_SPACINGS = {
    "Z": ("spacing", "PhysicalSizeZ"),
    "T": ("finterval", "TimeIncrement"),
    "Y": ("PhysicalSizeY",),
    "X": ("PhysicalSizeX",),
}


def read(
    tiff: tifffile.TiffFile, pages: Pages, file: BinaryIO, others: list[str], *, is_kept: bool
) -> Array:
    """`others` names the file's other pages. A file that `is_kept` has its own description."""
    check_extent(tiff, contents := Contents())
    first = pages.pages[0].keyframe
    check_type(first.dtype, ARRAY_TYPES)
    warn_of_empty_segments(pages.pages)
    read_tags(first, file, contents)
    contents.dropped += others
    if first.colormap is not None:
        contents.dropped.append("the palette")
    if first.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
        contents.dropped.append("the note that 0 is white")
    if first.extrasamples[-1:] == (tifffile.EXTRASAMPLE.ASSOCALPHA,):
        contents.dropped.append("the note that the colours are premultiplied")
    stack = {"kind": "plain", "axes": pages.axes, **_described(tiff, contents, is_kept)}
    if first.photometric == tifffile.PHOTOMETRIC.RGB:
        stack["rgb"] = True
    if "XResolution" in first.tags and "dpi" not in contents.entries and first.resolution != (1, 1):
        stack["resolution"] = first.resolution
        contents.dropped = [it for it in contents.dropped if it != PIXEL_SHAPE]
    contents.entries["stack"] = json.dumps(stack, separators=(",", ":")).encode()
    if stack["kind"] != "plain":
        exif = without_description(contents.entries.pop("exif", b""))
        contents.entries |= {"exif": exif} if exif else {}
    return Array(pages.samples(file), contents.entries, tuple(contents.dropped))


def _ome(description: str, contents: Contents, is_kept: bool) -> dict[str, Any]:
    root = ElementTree.fromstring(description)
    pixels = next(root.iterfind(".//{*}Pixels"), ElementTree.Element("Pixels"))
    notes: dict[str, Any] = {
        key: it for key, it in pixels.attrib.items() if key.startswith(("Physical", "TimeIncr"))
    }
    if not is_kept:
        return {"kind": "ome", "notes": notes, "description": description}
    names = [channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")]
    if any(names) and len(names) == int(pixels.get("SizeC", 1)):
        notes["Channel"] = {"Name": names}
    if any(it.tag.rpartition("}")[2] not in _OME_LAYOUT for it in root.iter()):
        contents.dropped.append("OME's other metadata")
    return {"kind": "ome", "notes": notes}


def _described(tiff: tifffile.TiffFile, contents: Contents, is_kept: bool) -> dict[str, Any]:
    if tiff.is_ome:
        return _ome(tiff.pages.first.description, contents, is_kept)
    if not tiff.is_imagej:
        if len({getattr(page, "description", "") for page in tiff.pages[:2]} - {""}) > 1:
            contents.dropped.append("the descriptions of the later pages")
        return {}
    contents.dropped = [it for it in contents.dropped if it not in _IMAGEJ_TAGS]
    notes = {}
    for key, value in (tiff.imagej_metadata or {}).items():
        if key in ("LUTs", "ROI", "Overlays", "Plot"):
            contents.dropped.append(f"ImageJ's {key}")
        elif key not in _IMAGEJ_SHAPE:
            notes[key] = value
    return {"kind": "imagej", "notes": notes}


def stack_of(metadata: Mapping[str, bytes], axes: int) -> dict[str, Any]:
    try:
        stack = json.loads(metadata.get("stack", b'{"kind":"plain"}'))
        if len(stack.setdefault("axes", "Q" * axes)) == axes and stack["axes"].isascii():
            return {**stack, "notes": dict(stack.get("notes", {}))}
    except (ValueError, TypeError, AttributeError, RecursionError):
        pass
    raise malformed("its stack's axes do not fit its shape")


def stack_of_part(metadata: Mapping[str, bytes], selection: Selection) -> dict[str, bytes]:
    """The entries `stack` and `dpi`, with the axes that are left and their new spacing."""
    stack = stack_of(metadata, len(selection.spans))
    steps = {
        name: abs(span.step) for name, span in zip(stack["axes"], selection.spans, strict=True)
    }
    channels = dict(zip(stack["axes"], selection.spans, strict=True)).get("C")
    stack["axes"] = "".join("Q" if axis is None else stack["axes"][axis] for axis in selection.axes)
    notes = {key: it for key, it in stack["notes"].items() if key not in ("Labels", "Ranges")}
    try:
        if channels is not None and "Channel" in notes:
            notes["Channel"] = {"Name": [notes["Channel"]["Name"][n] for n in channels]}
        for name, keys in _SPACINGS.items():
            notes |= {key: float(notes[key]) * steps.get(name, 1) for key in keys if key in notes}
        if "resolution" in stack:
            stack["resolution"] = [
                it / steps.get(name, 1) for it, name in zip(stack["resolution"], "XY", strict=True)
            ]
    except (TypeError, ValueError, LookupError):
        raise malformed("its stack's spacing or channels do not fit it") from None
    stack.pop("description", None)
    entries = {"stack": json.dumps({**stack, "notes": notes}).encode()}
    if dpi := dpi_of(metadata):
        entries |= dpi_entry(dpi[0] / steps.get("X", 1), dpi[1] / steps.get("Y", 1))
    return entries


def write(array: Array, sink: BinaryIO) -> None:
    samples, metadata = array.samples, array.metadata
    stack, shape = stack_of(metadata, len(samples.shape)), samples.shape
    axes, is_rgb = stack["axes"], "S" in stack["axes"] and bool(stack.get("rgb"))
    if len(shape) < 2 or not array.size:
        raise SubbandError(f"TIFF cannot hold an array of shape {shape}; write .npy.")
    options = tag_options(metadata)
    options["metadata"] = {"axes": axes} if axes.strip("Q") else {}
    options["photometric"] = "rgb" if is_rgb and shape[axes.index("S")] in (3, 4) else "minisblack"
    if "S" in (axes[-1], axes[-3:-2]):
        options["planarconfig"] = "contig" if axes[-1] == "S" else "separate"
    if "resolution" in stack:
        options |= {"resolution": tuple(stack["resolution"]), "resolutionunit": "none"}
    has_planes = axes.replace("S", "").endswith("YX") and "Q" not in axes
    if stack["kind"] == "imagej" and has_planes and samples.dtype.name in _IMAGEJ_TYPES:
        options |= {"imagej": True, "metadata": {**stack["notes"], "axes": axes}}
    elif "description" in stack:
        options |= {"description": str(stack["description"]).encode(), "metadata": None}
    else:
        options["ome"] = stack["kind"] == "ome" and has_planes
        options["metadata"] |= stack["notes"]
    is_big = array.size * samples.dtype.itemsize > BIGTIFF_BYTES and "imagej" not in options
    plane_axes = 3 if "planarconfig" in options else 2
    try:
        tifffile.imwrite(
            tifffile.FileHandle(sink, mode="wb", name="stack.tif"),
            samples[...] if samples.dtype == bool else _planes(samples, plane_axes),
            shape=shape,
            dtype=samples.dtype,
            bigtiff=is_big,
            software=False,
            **options,
        )
    except (ValueError, TypeError, KeyError, tifffile.OmeXmlError) as error:
        raise SubbandError(f"TIFF cannot hold this array ({error}); write .npy.") from error
    if "exif" in metadata:
        append_exif(sink, metadata["exif"])


def _planes(samples: Any, axes: int) -> Iterator[Any]:
    return (samples[(*index, ...)] for index in np.ndindex(samples.shape[:-axes]))
