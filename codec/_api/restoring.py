"""From a stream to the file that it was made from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from subband._api.decoding import decode_signal, rebuilder_of, rebuilt_jpeg
from subband._media.original import digest_of_file, original_of
from subband._media.span import Span
from subband._stream.container import Stream
from subband._stream.temporary import temporary_file
from subband._values.options import DecodeOptions
from subband._values.signals import Sound
from subband.design._errors import DamagedStreamError


def restore(stream: Stream, sink: BinaryIO, options: DecodeOptions) -> None:
    """Write the very file, or a stripped JPEG. `sink` can seek, and be read."""
    if not options.salvage:
        stream.check_length()
    options = replace(options, salvage=False)
    rebuilder = rebuilder_of(stream, options) if stream.medium == "file" else None
    if rebuilder and rebuilder.header.parts and not rebuilder.header.wrapping:
        rebuilder.rebuild(sink)
    else:
        sink.writelines(rebuilt(stream, options))
    check_digest(stream, digest_of_file(sink))


def write_kept(stream: Stream, sink: BinaryIO, options: DecodeOptions, *, is_zipped: bool) -> None:
    """Write a kept file in its own format, with the samples that the stream has."""
    if not options.salvage:
        stream.check_length()
    rebuilder = rebuilder_of(stream, options)
    header = rebuilder.header
    if is_zipped:
        from subband._media.places.gzipped import Wrapping

        rebuilder.rebuild(content := temporary_file())
        sink.writelines((header.wrapping or Wrapping()).wrapped(Span.whole(content).blocks()))
        return
    rebuilder.rebuild(sink)
    if original_of(stream.metadata) and not (options.salvage or header.is_compressed):
        check_digest(stream, digest_of_file(sink))


def rebuilt(stream: Stream, options: DecodeOptions) -> Iterator[bytes]:
    """The file, in pieces."""
    if stream.medium == "jpeg":
        yield rebuilt_jpeg(stream, options)
    elif stream.medium == "file":
        yield from rebuilder_of(stream, options).blocks()
    else:
        from subband._media.sound.older_original import rebuilt_file

        sound, original = decode_signal(stream, options), original_of(stream.metadata)
        if original is None or not isinstance(sound, Sound):
            raise DamagedStreamError("The stream names an original that it cannot hold.")
        yield from rebuilt_file(original.remainder, sound)


def check_digest(stream: Stream, digest: bytes) -> None:
    if not (original := original_of(stream.metadata)) or digest == original.digest:
        return
    way_out = "copy the stream again"
    if stream.medium == "file" and rebuilder_of(stream, DecodeOptions()).header.is_compressed:
        way_out = "this machine may compress otherwise, so decode it without --original"
    raise DamagedStreamError(
        f"The rebuilt file does not match the stream's digest of it; {way_out}."
    )
