"""Whether one stream decodes, and gives what it promises of its source."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from subband._api.decoding import decode_signal, rebuilder_of
from subband._api.media import describe
from subband._api.restoring import check_digest, rebuilt
from subband._kept.outline import Outline
from subband._media.findings import counted
from subband._media.image.pages import SeveralPagesError
from subband._media.input import naming, open_input, open_stream, unchanged, within_memory
from subband._media.mapped import scratch_array
from subband._media.original import digest_of, digest_of_file, original_of
from subband._media.places.layout import Taker, flat_samples
from subband._media.reading import layout_of, read_signal
from subband._rate.distortion import Distortion, absolute_errors
from subband._stream.container import Stream
from subband._values.options import DecodeOptions, ReadOptions
from subband._values.signals import Picture, Samples, Sound
from subband.design._errors import SubbandError

# Another CPU may round a lossy sample otherwise, by less than this share of the largest error.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Verdict:
    """What comes back: the file's `bytes`, its exact `samples`, or something with `loss`.

    The errors are measured only where there is a source.
    """

    gives: Literal["bytes", "samples", "loss"]
    digest: bytes = b""
    psnr_db: float | None = None
    max_error: float | None = None


@dataclass
class _Difference:
    """It also finds the range of the source's samples, and holds them to a relative bound."""

    error: Distortion
    share: float | None
    floor: float
    is_identical: bool = True
    low: float = math.inf
    high: float = -math.inf

    def add(self, source: Iterable[Samples], decoded: Iterable[Samples], slope: float = 1) -> None:
        take = Taker(decoded)
        for ours in source:
            theirs, is_finite = take(len(ours)), np.isfinite(ours)
            self.is_identical &= ours.tobytes() == theirs.tobytes()
            has_gaps = np.array_equal(ours[~is_finite], theirs[~is_finite], equal_nan=True)
            if not (has_gaps and np.isfinite(theirs := theirs[is_finite]).all()):
                raise _differs("its gaps are not the stream's")
            own = Distortion.between(ours := ours[is_finite], theirs)
            if self.share and slope == 1:
                bounds = np.maximum(self.share * np.abs(ours * np.float64(1)), self.floor)
                if (absolute_errors(ours, theirs) > bounds * (1 + _ROUNDING)).any():
                    raise _differs(f"a sample is off by more than {self.share:g} of itself")
            self.error += Distortion(own.count, own.rmse * slope, own.max_error * slope)
            if len(ours):
                self.low = min(self.low, slope * float(ours.real.min()))
                self.high = max(self.high, slope * float(ours.real.max()))


def verify_stream(path: Path, source: Path | None, options: DecodeOptions) -> Verdict:
    """Raises `SubbandError` on any damage or difference, with the name of the file at fault."""
    with open_stream(path) as stream, within_memory():
        stream.check_all()
        if original := original_of(stream.metadata):
            check_digest(stream, digest_of(rebuilt(stream, options)))
        elif source is None:
            _decode_all(stream, options)
            return Verdict("samples" if describe(stream)["lossless"] else "loss")
        if source is not None:
            with open_input(source) as file, naming(source), unchanged(file):
                if not original:
                    return _against(stream, file, options)
                if digest_of_file(file) != original.digest:
                    raise _differs("its bytes are not those that the stream gives back")
        assert original
        return Verdict("bytes", original.digest)


def _decode_all(stream: Stream, options: DecodeOptions) -> None:
    is_kept = stream.medium == "file"
    signal = None if is_kept else decode_signal(stream, options, scratch_array)
    for _ in flat_samples(signal) if signal else rebuilt(stream, options):
        pass


def _against(stream: Stream, file: BinaryIO, options: DecodeOptions) -> Verdict:
    header = describe(stream)
    difference = _Difference(
        Distortion(), header.get("relative_error"), header.get("error_floor") or 0
    )
    compare = _compare_kept if stream.medium == "file" else _compare_signal
    try:
        compare(stream, file, options, difference)
    except EOFError:
        raise _differs("it has more samples than the stream") from None
    error = difference.error
    if header["lossless"]:
        if not difference.is_identical:
            raise _differs("its samples are not those that the stream gives back")
        return Verdict("samples")
    bound = header["max_error"] if header["coder"].startswith("array") else math.inf
    if error.max_error > bound * (1 + _ROUNDING):
        raise _differs(f"a sample is off by {error.max_error:g}, not {bound:g} at most")
    peak = _peak(header, max(difference.high - difference.low, 0))
    return Verdict("loss", psnr_db=error.psnr_db(peak or 1), max_error=error.max_error)


def _compare_signal(
    stream: Stream, file: BinaryIO, options: DecodeOptions, difference: _Difference
) -> None:
    reading = ReadOptions(max_samples=options.max_samples, takes_first="stack" in stream.metadata)
    try:
        source = read_signal(file, reading)
    except SeveralPagesError as error:
        raise _one_page_of(error.pages) from None
    decoded = decode_signal(stream, options, scratch_array)
    ours, theirs = (
        ([length for length in it.shape if length != 1], it.dtype)
        for it in map(Outline.of, (source, decoded))
    )
    if ours != theirs:
        if isinstance(decoded, Picture) and "stack" in source.metadata:
            pages = math.prod(Outline.of(source).shape) // decoded.pixels.size
            if pages > 1:
                raise _one_page_of(counted(pages, "page"))
        shapes = (
            f"{' × '.join(map(str, shape)) or 1} of {dtype}" for shape, dtype in (ours, theirs)
        )
        raise _differs("its samples are {}, and the stream's {}".format(*shapes))
    if isinstance(source, Sound) and isinstance(decoded, Sound):
        rates = source.sample_rate, decoded.sample_rate
        if len(set(rates)) > 1:
            raise _differs("its rate is {} Hz, and the stream's {} Hz".format(*rates))
    difference.add(flat_samples(source), flat_samples(decoded))


def _compare_kept(
    stream: Stream, file: BinaryIO, options: DecodeOptions, difference: _Difference
) -> None:
    rebuilder, layout = rebuilder_of(stream, options), layout_of(file)
    if not layout or not rebuilder.keeps_bytes_of(layout.file):
        raise _differs("the bytes around its samples are not those that the stream keeps")
    grids = [part.storage.grid for part in rebuilder.header.parts]
    if grids != [part.storage.grid for part in layout.parts]:
        raise _differs("its images are not those of the stream")
    for number, part in enumerate(layout.parts):
        ours = flat_samples(part.read(), part.storage.axes)
        theirs = rebuilder.samples(number, range(part.storage.pages))
        difference.add(ours, theirs, abs(part.scaling.slope) if part.scaling else 1)


def _peak(header: dict[str, Any], width: float) -> float:
    """As in the encoder's report."""
    dtype = np.dtype(header["dtype"])
    if header["medium"] == "audio":
        return 1.0 if dtype.kind == "f" else 2.0 ** (8 * dtype.itemsize - 1)
    if header["medium"] == "image":
        return max(width, 1) if dtype.kind == "f" else float(2 ** header["depth"] - 1)
    return min(width, np.finfo(float).max)


def _one_page_of(pages: str) -> SubbandError:
    return SubbandError(
        f"The source has {pages}, and the stream only one, as --page makes it; keep the source, "
        "or encode all of it with --original."
    )


def _differs(how: str) -> SubbandError:
    return SubbandError(f"The source differs: {how}; keep it, and encode it again.")
