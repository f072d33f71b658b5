"""An audio file as a sound: its container is walked, and then its samples are read on demand."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from subband._media.findings import damaged
from subband._media.metadata import number_entry, tags_entry
from subband._media.places.layout import Layout, Part, run_of
from subband._media.places.packing import Packing
from subband._media.sound import sndfile
from subband._media.sound.containers import aiff, au, caf, flac, mpeg, ogg, rare, voc, w64, wav
from subband._media.sound.contents import Contents, Link, unreadable
from subband._media.sound.pcm import Pcm
from subband._media.sound.speakers import PLAIN_SPEAKERS, reordered
from subband._media.sound.tags.covers import MAX_COVERS, covers_entry
from subband._media.sound.tags.loose import after_leading_tags
from subband._media.sound.tags.values import merged
from subband._media.span import Span, blocks_of
from subband._values.companding import LAWS
from subband._values.options import ReadOptions
from subband._values.signals import MAX_SAMPLE_RATE, MAX_SOUND_CHANNELS, Samples, Sound
from subband.design._errors import OptionError, SubbandError, warn

_HEAD_BYTES = 32
# By signature: the walk, and the usual suffix if the file may hold plain samples.
_WALKS = {
    rb"(RIF[FX]|RF64|BW64)....WAVE": (wav.read, ".wav"),
    rb"riff\x2e\x91": (w64.read, ".w64"),
    rb"FORM....(AIF[FC]|8SVX|16SV)": (aiff.read, ".aiff"),
    rb"caff": (caf.read, ".caf"),
    rb"\.snd|dns\.": (au.read, ".au"),
    rb"fLaC": (flac.read, None),
    rb"OggS": (ogg.read, None),
    rb"Creative Voice File": (voc.read, None),
}
_FOREIGN = {
    rb"\xff[\xf0\xf1\xf8\xf9]|ADIF": "AAC",
    rb"wvpk": "WavPack",
    rb"MAC ": "Monkey's Audio",
    rb"TTA1": "True Audio",
    rb"MPCK|MP\+": "Musepack",
    rb"DSD |FRM8": "DSD",
    rb"#!AMR": "AMR",
    rb"\x30\x26\xb2\x75": "Windows Media",
    rb"MThd": "MIDI",
}


def read(file: BinaryIO, options: ReadOptions) -> Sound | None:
    contents = walk(file)
    if contents is None:
        return None
    if options.page is not None:
        raise OptionError("page is for images; leave it out for a sound.")
    sound = _plain(contents.pcm, contents) if contents.pcm else _decoded(contents)
    _warn_of_faults(contents)
    if contents.order:
        sound = reordered(sound, contents.order)
    if len(contents.covers) > MAX_COVERS:
        contents.dropped.append(f"the pictures after the first {MAX_COVERS}")
    return replace(
        sound,
        depth=_true_depth(sound, contents.depth),
        metadata={**_metadata(contents, sound.channels), **sound.metadata},
        dropped=tuple(contents.dropped),
    )


def layout(file: BinaryIO) -> Layout | None:
    """None for a format that is never plain samples. Compressed sound has no part."""
    head = after_leading_tags(Span.whole(file), Contents()).read(0, _HEAD_BYTES)
    walks = (found for it, found in _WALKS.items() if re.match(it, head, re.DOTALL))
    if not (suffix := next(walks, (None, None))[1]) or not (contents := walk(file)):
        return None
    pcm, data = contents.pcm, contents.data
    if not (
        pcm and len(data) == 1 and isinstance(data[0], Span) and len(data[0]) >= pcm.frame_bytes
    ):
        return Layout(file, suffix)
    coding: Any = pcm.coding if pcm.coding in LAWS else "24-bit" if pcm.width == 3 else "plain"
    places = tuple(np.argsort(contents.order).tolist()) if contents.order else ()
    packing = Packing(coding, pcm.order, channel_order=places)
    count = len(data[0]) // pcm.frame_bytes
    run = run_of(data[0].start, count * pcm.channels, pcm.width, packing, channels=pcm.channels)
    sound = reordered(_plain(pcm, contents), contents.order or list(range(pcm.channels)))
    parts = [Part(*run, lambda: sound)]
    return Layout(file, suffix, parts, shows_first=True, is_open_ended=contents.open_ended)


def walk(file: BinaryIO) -> Contents | None:
    """None if the file is in no audio format."""
    contents = Contents()
    span = after_leading_tags(Span.whole(file), contents)
    head = span.read(0, _HEAD_BYTES)
    for signature, (read_container, _) in _WALKS.items():
        if re.match(signature, head, re.DOTALL):
            read_container(span, contents)
            return contents
    for signature, name in _FOREIGN.items():
        if re.match(signature, head):
            raise unreadable(name)
    rare.check_matlab(span)
    if span.start or mpeg.starts_run(span):
        mpeg.read(span, contents)
    elif found := sndfile.probe(Link([span])):
        rare.read(span, found, contents)
    return contents if contents.links else None


def _plain(pcm: Pcm, contents: Contents) -> Sound:
    if pcm.channels > MAX_SOUND_CHANNELS or not 0 < pcm.sample_rate <= MAX_SAMPLE_RATE:
        raise damaged(f"it states {pcm.channels} channels at {pcm.sample_rate} Hz")
    frames = sum(map(len, contents.data)) // pcm.frame_bytes

    def blocks() -> Iterator[Samples]:
        total = 0
        for block in pcm.read(blocks_of(contents.data)):
            total += len(block)
            yield block
        if total != frames:
            raise damaged("it shrank while it was read")

    metadata = _companding_entry(pcm.coding)
    return Sound(
        blocks, pcm.sample_rate, pcm.channels, frames, pcm.dtype, pcm.depth, False, metadata
    )


def _decoded(contents: Contents) -> Sound:
    probes = [found for found in map(sndfile.probe, contents.links) if found]
    if not probes or len(probes) < len(contents.links):
        raise damaged("no sound is found in it")
    first = probes[0]
    if len({(it.sample_rate, it.channels, it.dtype, it.depth) for it in probes}) > 1:
        raise SubbandError(
            f"The file joins {len(probes)} sounds that differ in sample rate, channels or depth; "
            "split it, or convert it to one WAV."
        )
    depth = max(first.depth, contents.depth or 0) if first.container == "FLAC" else first.depth
    unchecked = {number for number, link in enumerate(contents.links) if link.md5}

    def blocks() -> Iterator[Samples]:
        for number, (link, found) in enumerate(zip(contents.links, probes, strict=True)):
            digest = hashlib.md5(usedforsecurity=False)
            for block in sndfile.read_blocks(link, first.dtype, found.frames):
                if number in unchecked:
                    digest.update(flac.digested_bytes(block, contents.depth or depth))
                yield block
            if number in unchecked and digest.digest() != link.md5:
                contents.mismatch("the MD5 digest that the file states")
                _warn_of_faults(contents)
            unchecked.discard(number)

    lengths = [found.frames for found in probes]
    frames = None if None in lengths else sum(filter(None, lengths))
    metadata = _companding_entry(first.subtype)
    return Sound(
        blocks, first.sample_rate, first.channels, frames, first.dtype, depth, False, metadata
    )


def _warn_of_faults(contents: Contents) -> None:
    """Only the first: the others mostly follow from it."""
    if contents.faults:
        warn(contents.faults[0])
    contents.faults.clear()


def _companding_entry(coding: str) -> dict[str, bytes]:
    return {"companding": coding.encode()} if coding in LAWS else {}


def _metadata(contents: Contents, channels: int) -> dict[str, bytes]:
    entries = covers_entry(contents.covers[:MAX_COVERS])
    if contents.speakers not in (0, PLAIN_SPEAKERS.get(channels)):
        entries |= number_entry("speakers", contents.speakers)
    entries |= {name: bytes(value) for name, value in contents.entries.items()}
    return entries | tags_entry(merged(contents.tags, contents.short_tags))


def _true_depth(sound: Sound, declared: int | None) -> int:
    """A depth such as 20, if the header declares it and the bits below it really are zero."""
    if not declared or declared >= sound.depth or sound.dtype.kind == "f":
        return sound.depth
    padding = (1 << (8 * sound.dtype.itemsize - declared)) - 1
    return sound.depth if any((block & padding).any() for block in sound.blocks()) else declared
