"""A chunk of a store's array as a stream, for the codecs of Zarr 3, numcodecs and HDF5."""

from __future__ import annotations

import io
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from subband._api.decoding import decode_signal
from subband._api.encoding import write_encoded
from subband._media.arrays import as_picture, as_sound, check_type, samples_of
from subband._media.input import within_memory
from subband._rate.target import BudgetError
from subband._stream.container import Stream
from subband._stream.fields import malformed
from subband._values.nodata import bounding_box, find_gaps, nodata_entry
from subband._values.options import DecodeOptions, Effort, EncodeOptions, Quantizer, Tune
from subband._values.signals import ARRAY_TYPES, SAMPLE_TYPES, Array, Samples, Signal
from subband.design._errors import OptionError, SubbandError
from subband.tools._fills import equals, has_values_near_zero, is_ordinary_colour, sentinel

# A last axis of at most this length is taken for an image's channels.
_MAX_CHANNELS = 16
# For signals that have no rate. With `tune="psnr"`, the rate does not change their samples.
_NOMINAL_RATE = 48_000
# Where a fill value of zero is also a value of the data, keeping it exact may cost this factor.
_EXACT_ZEROS_WORTH = 1.08


@dataclass(frozen=True)
class ChunkCoder:
    """Each chunk is one stream. With no target it is lossless, as Zarr's other codecs are.

    A store codes a chunk again whenever a part of it is written, so a bound is stable by default.
    """

    quality: float | None = None
    bpp: float | None = None
    kbps: float | None = None
    psnr: float | None = None
    lossless: bool | None = None
    sample_rate: int | None = None
    bank: str = "auto"
    effort: Effort = "default"
    tune: Tune | None = None
    quantizer: Quantizer | None = None
    max_error: float | None = None
    rmse: float | None = None
    nodata: float | None = None
    medium: str | None = None
    relative_error: float | None = None
    stable: bool | None = None

    def __post_init__(self) -> None:
        for name, value in self.configuration().items():
            if isinstance(value, np.generic):  # JSON has no such types.
                object.__setattr__(self, name, value.item())
        # NaN and infinity are always gaps, and strict JSON has neither.
        if not math.isfinite(self._options().nodata or 0):
            object.__setattr__(self, "nodata", None)
        if not isinstance(self.bank, str):
            raise OptionError("Zarr stores its codecs as JSON, so bank must be a name.")
        if self.kbps is not None and self.sample_rate is None:
            raise OptionError("kbps needs the sample_rate of the sound.")

    @classmethod
    def configured(cls, configuration: Mapping[str, Any]) -> Self:
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in configuration if name not in known]:
            raise OptionError(f"The codec has no option {unknown[0]!r}; it has {', '.join(known)}.")
        return cls(**configuration)

    def configuration(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}

    @property
    def is_lossless(self) -> bool:
        return self._options().lossless

    @property
    def keeps_shape(self) -> bool:
        """Whether every chunk is coded as an array."""
        is_plain = self.is_lossless or self._options().limits_error
        return not self.sample_rate and (self.medium == "array" or (is_plain and not self.medium))

    def without_loss(self) -> Self:
        return type(self)(effort=self.effort)

    def check_suits(self, dtype: np.dtype[Any]) -> None:
        check_type(dtype, ARRAY_TYPES)
        if (nodata := self._options().nodata) is not None:
            nodata_entry(nodata, dtype)

    def encode_chunk(
        self, chunk: Samples, fill: Any = None, notes: Mapping[str, Any] | None = None
    ) -> bytes:
        """Only the box that holds more than the `fill` is coded. The entry `chunk` says which."""
        self.check_suits(chunk.dtype)
        samples = chunk.astype(chunk.dtype.newbyteorder("="), copy=False)
        options, notes = self._options(), dict(notes or {})
        if fill is not None and (is_fill := equals(samples, fill)).any() and not is_fill.all():
            box = bounding_box(~is_fill)
            if samples[box].shape != samples.shape:
                samples, notes["box"] = samples[box], [[span.start, span.stop] for span in box]
        marks = self._marks(samples, fill)
        stream = self._stream(samples, marks, notes)
        if 0 in marks and options.nodata != 0 and has_values_near_zero(samples):
            plain = self._stream(samples, [it for it in marks if it != 0], notes)
            return stream if len(stream) <= _EXACT_ZEROS_WORTH * len(plain) else plain
        return stream

    def _options(self) -> EncodeOptions:
        given = self.configuration()
        given.pop("sample_rate", None)
        stable = given.pop("stable", None)
        # Zarr and Dask already work on several chunks at once.
        options = EncodeOptions(threads=1, **given)
        return replace(
            options,
            lossless=not options.is_lossy if self.lossless is None else self.lossless,
            stable=options.has_bound if stable is None else stable,
        )

    def _marks(self, samples: Samples, fill: Any) -> list[Any]:
        """The finite values that stand for missing samples, which must come back exactly."""
        options = self._options()
        marks = [] if options.nodata is None else [options.nodata]
        if options.lossless or self.sample_rate or samples.dtype.kind == "b":
            return marks
        if (
            fill is not None
            and np.isfinite(fill)
            and not (marks and equals(np.asarray(fill, samples.dtype), marks[0]))
        ):
            if options.is_stable:  # Its grid holds zero, and must be the same for every write.
                is_mark = fill != 0
            elif not equals(samples, fill).any() or samples.dtype.kind == "c":
                is_mark = False
            else:
                is_picture = not options.limits_error and samples.dtype.kind != "f"
                is_mark = not (is_picture and is_ordinary_colour(samples, fill))
            marks += [np.asarray(fill).item()] * bool(is_mark)
        if self.keeps_shape and len(marks) < 2 and (found := sentinel(samples, marks)) is not None:
            marks.append(found)
        return marks

    def _stream(self, samples: Samples, marks: list[Any], notes: Mapping[str, Any]) -> bytes:
        """A stream has one `nodata`, which is real. An array keeps a further mark under a mask."""
        marks = [None, *marks] if samples.dtype.kind == "c" else marks
        nodata, masked = [*marks, None, None][:2]
        if masked is not None and self.keeps_shape and (samples == masked).any():
            samples = np.ma.array(samples, mask=samples == masked)
        signal, options = self._signal(samples, replace(self._options(), nodata=nodata))
        entry = {"chunk": json.dumps(notes, separators=(",", ":")).encode()} if notes else {}
        while True:
            try:
                write_encoded(replace(signal, metadata=entry), sink := io.BytesIO(), options)
                return sink.getvalue()
            except BudgetError as error:
                # At an edge, the few samples' share of the rate may not even pay for a header.
                if "box" not in notes or error.smallest <= (options.size or 0):
                    raise
                options = replace(options, bpp=None, kbps=None, size=error.smallest)

    def _signal(self, samples: Samples, options: EncodeOptions) -> tuple[Signal, EncodeOptions]:
        """Under the targets for pictures and sounds, a chunk is one of those."""
        if self.sample_rate is not None:
            frames = np.atleast_1d(samples)
            return as_sound(frames.reshape(len(frames), -1), self.sample_rate), options
        if self.keeps_shape or samples.dtype.name not in SAMPLE_TYPES:
            return Array(samples), replace(options, tune=None) if options.lossless else options
        shape = [length for length in samples.shape if length > 1]
        if len(shape) == 1 and self.bpp is None and samples.dtype.kind != "b":
            if options.nodata is None and not find_gaps(samples, None).any():
                sound = as_sound(samples.reshape(-1), _NOMINAL_RATE)
                return sound, replace(options, tune=self.tune or "psnr")
            # A sound has no gaps, so this is an array, with the error that a sound's PSNR means.
            peak = 1.0 if samples.dtype.kind == "f" else 2.0 ** (8 * samples.itemsize - 1)
            rmse = self.psnr and peak * 10 ** (-self.psnr / 20)
            return Array(samples), replace(options, psnr=None, rmse=rmse, tune=None)
        kept = shape[-2:] if len(shape) > 2 and shape[-1] <= _MAX_CHANNELS else shape[-1:] or [1]
        return as_picture(samples.reshape(-1, *kept), alpha=False), options


def decode_chunk(data: bytes, max_samples: int) -> tuple[Samples, dict[str, Any]]:
    """The samples as they were coded, and the notes of the entry `chunk`."""
    stream, options = Stream(io.BytesIO(data)), DecodeOptions(max_samples=max_samples, threads=1)
    try:
        notes = dict(json.loads(stream.metadata.get("chunk", b"{}")))
    except (ValueError, TypeError, RecursionError):
        raise malformed("its notes on the chunk are not JSON") from None
    with within_memory():
        return np.ma.getdata(samples_of(decode_signal(stream, options), max_samples)), notes


def placed(
    samples: Samples, notes: Mapping[str, Any], shape: Any, dtype: np.dtype[Any], fill: Any = 0
) -> Samples:
    """In their box, within a chunk of that shape and type."""
    try:
        chunk = np.full(shape, fill, dtype) if "box" in notes else np.empty(shape, dtype)
        index: Any = *(slice(*span) for span in notes.get("box", ())), ...
        box = chunk[index]
        if samples.dtype.name == dtype.name:
            box[...] = samples.reshape(box.shape)
            return chunk
    except (ValueError, TypeError, IndexError):
        pass
    raise SubbandError(
        f"A chunk holds {samples.shape} of {samples.dtype}, where the array has {shape} of "
        f"{dtype}; it belongs to another array."
    )
