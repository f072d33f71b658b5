"""The tags of a TIFF page, and the bytes of the file that nothing points to."""

from __future__ import annotations

import struct
from typing import Any, BinaryIO

import tifffile

from subband._media.findings import PIXEL_SHAPE, counted, damaged
from subband._media.image.containers.jpeg import read_resources
from subband._media.image.contents import Contents
from subband._media.image.georeferencing import TAG_TYPES, geotiff_entry, geotiff_tags
from subband._media.image.tiff.exif import EXIF_TAGS, read_exif
from subband._media.metadata import Metadata, dpi_entry, dpi_of

# Leaves room for metadata below the 4 GiB that a classic TIFF can address.
BIGTIFF_BYTES = 2**32 - 2**28

_BYTE, _UNDEFINED = 1, 7
_BLOB_TAGS = {"xmp": 700, "iptc": 33723, "icc": 34675}
_NODATA, _RESOURCES, _SUB_IMAGES = 42113, 34377, 330
_DPI_PER_UNIT = {2: 1.0, 3: 2.54}
# These say how the pixels are stored, or follow from them.
_LAYOUT = {
    *range(254, 267), 273, 274, *range(277, 285), 292, 293, 296, 297, 317, 320, *range(322, 329),
    332, 334, *range(338, 342), 347, *range(512, 522), *range(529, 533), 32995, 32996, 32997, 32998,
    50674,
}  # fmt: skip
# The tags that point to further directories, and the pairs that point to data and give its size.
_DIRECTORIES = (_SUB_IMAGES, 34665, 34853, 40965)
_DATA = ((273, 279), (324, 325), (513, 514))
# After a stack's last directory, tifffile leaves unused copies of a few values.
_LONGEST_SPARE = 256
_LONGEST_TRAILER = 1 << 20


def read_tags(page: tifffile.TiffPage, file: BinaryIO, contents: Contents) -> None:
    entries = {code: name for name, code in _BLOB_TAGS.items()}
    for tag in page.tags:
        if tag.code in entries:
            contents.entries[entries[tag.code]] = _raw(tag, file)
        elif tag.code == _NODATA:
            contents.entries["nodata"] = _raw(tag, file).strip(b"\0 ")
        elif tag.code == _RESOURCES:
            read_resources(_raw(tag, file), contents)
        elif tag.code == _SUB_IMAGES:
            contents.dropped.append(counted(tag.count, "further image"))
        elif tag.code not in {*_LAYOUT, *TAG_TYPES, *EXIF_TAGS}:
            contents.dropped.append(f"the TIFF tag {tag.name}")
    contents.entries |= geotiff_entry(
        {it.code: it.value for it in page.tags if it.code in TAG_TYPES}
    )
    if "XResolution" in page.tags and page.resolutionunit in _DPI_PER_UNIT:
        dots: Any = page.resolution
        contents.entries |= dpi_entry(*(it * _DPI_PER_UNIT[page.resolutionunit] for it in dots))
    elif "XResolution" in page.tags and page.resolution[0] != page.resolution[1]:
        contents.dropped.append(PIXEL_SHAPE)
    if (exif := read_exif(file, page.offset)) is not None:
        contents.entries |= exif
    elif any(code in page.tags for code in EXIF_TAGS):
        contents.dropped.append("the EXIF tags, which are malformed or of a rare kind")


def tag_options(metadata: Metadata) -> dict[str, Any]:
    """The entries but `exif`, as keywords of `tifffile.imwrite`."""
    tags: list[tuple[int, Any, int, Any]] = [
        (code, _BYTE if name == "xmp" else _UNDEFINED, len(metadata[name]), metadata[name])
        for name, code in _BLOB_TAGS.items()
        if metadata.get(name)
    ]
    for code, value in geotiff_tags(metadata).items():
        written = value.encode() if isinstance(value, str) else value.tolist()
        tags += [(code, TAG_TYPES[code], len(written), written)] if written else []
    if "nodata" in metadata:
        tags.append((_NODATA, "s", 0, metadata["nodata"]))
    dpi = dpi_of(metadata)
    extra = [(*tag, True) for tag in tags]
    return {"extratags": extra, "resolution": dpi, "resolutionunit": "inch" if dpi else None}


def check_extent(tiff: tifffile.TiffFile, contents: Contents) -> None:
    """Follow every pointer. tifffile passes over those that lead outside the file."""
    form, file = tiff.tiff, tiff.filehandle
    end, seen, pending = 0, {0}, [tiff.pages.first.offset]
    try:
        while pending:
            if (offset := pending.pop()) in seen:
                continue
            seen.add(offset)
            file.seek(offset)
            (count,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
            places = range(file.tell(), file.tell() + count * form.tagsize, form.tagsize)
            file.seek(places.stop)
            pending += struct.unpack(form.offsetformat, file.read(form.offsetsize))
            tags = {it.code: it for at in places if (it := _tag_at(tiff, at, contents))}
            ends = [it.valueoffset + it.valuebytecount for it in tags.values()]
            for starts, sizes in _DATA:
                if starts in tags and sizes in tags:
                    pairs = zip(*(_numbers(tiff, tags[it]) for it in (starts, sizes)), strict=False)
                    ends += map(sum, pairs)
            pending += [
                it for code in _DIRECTORIES if code in tags for it in _numbers(tiff, tags[code])
            ]
            end = max(end, places.stop + form.offsetsize, *ends)
    except struct.error:
        raise damaged("a directory lies past its end") from None
    if end > file.size:
        raise damaged(f"its last {counted(end - file.size, 'byte')} are missing")
    file.seek(end)
    if file.size - end > _LONGEST_TRAILER:
        contents.dropped.append(f"{counted(file.size - end, 'byte')} after the end of the image")
    elif not _is_spare(trailer := file.read(file.size - end), tiff):
        contents.trailer(trailer)


def _is_spare(trailer: bytes, tiff: tifffile.TiffFile) -> bool:
    """Whether it is only padding, and the values of some of the first page's tags."""
    if len(trailer) > _LONGEST_SPARE:
        return False
    for tag in tiff.pages.first.tags:
        if tiff.tiff.offsetsize < tag.valuebytecount <= len(trailer):
            trailer = trailer.replace(_raw(tag, tiff.filehandle), b"", 1)
    return not any(trailer)


def _tag_at(tiff: tifffile.TiffFile, offset: int, contents: Contents) -> tifffile.TiffTag | None:
    tag = tifffile.TiffTag.fromfile(tiff, offset=offset, validate=False)
    if tag.dtype in tifffile.TIFF.DATA_FORMATS:
        return tag
    contents.dropped.append(f"the TIFF tag {tag.name}")
    return None


def _numbers(tiff: tifffile.TiffFile, tag: tifffile.TiffTag) -> tuple[int, ...]:
    form = tiff.tiff.byteorder + tifffile.TIFF.DATA_FORMATS[tag.dtype][1:]
    if tag.code in _DIRECTORIES and tag.code != _SUB_IMAGES:
        return (tag.valueoffset,)  # tifffile has followed this pointer already.
    if tag.valuebytecount > tiff.filehandle.size:
        raise damaged(f"its tag {tag.name} is longer than the file")
    return tuple(it for (it,) in struct.iter_unpack(form, _raw(tag, tiff.filehandle)))


def _raw(tag: tifffile.TiffTag, file: BinaryIO | tifffile.FileHandle) -> bytes:
    file.seek(tag.valueoffset)
    return file.read(tag.valuebytecount)
