"""The Zarr codec, which Zarr finds by its entry point under the name `subband`."""

from __future__ import annotations

import asyncio
import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec

from subband._api.arrays import decode, encode
from subband._values.options import Effort, EncodeOptions, Quantizer, Tune
from subband._values.signals import SAMPLE_TYPES, Samples
from subband.design._errors import OptionError, SubbandError

if TYPE_CHECKING:
    from zarr.core.array_spec import ArraySpec
    from zarr.core.buffer import Buffer, NDBuffer
    from zarr.core.common import JSON

_LOSSY_TARGETS = ("quality", "bpp", "kbps", "psnr")
# A last axis of at most this length is taken for channels.
_MAX_CHANNELS = 16
# For signals that have no rate. With `tune="psnr"`, the rate does not change their samples.
_NOMINAL_RATE = 48_000


@dataclass(frozen=True)
class SubbandCodec(ArrayBytesCodec):
    """Each chunk is one stream. With no target it is lossless, as Zarr's other codecs are.

    Axes of length 1 aside, a chunk with one axis is a signal, and any other an image. A last axis
    of up to 16 holds channels, and further leading axes are stacked. With `sample_rate`, a chunk
    is sound of shape (frames, channels...).
    """

    is_fixed_size = False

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

    def __post_init__(self) -> None:
        EncodeOptions(**self._options())
        if not isinstance(self.bank, str):
            raise OptionError("Zarr stores its codecs as JSON, so bank must be a name.")
        if self.kbps is not None and self.sample_rate is None:
            raise OptionError("kbps needs the sample_rate of the sound.")

    @classmethod
    def from_dict(cls, data: dict[str, JSON]) -> Self:
        configuration: Any = data.get("configuration", {})
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in configuration if name not in known]:
            raise OptionError(f"The codec has no option {unknown[0]!r}; it has {', '.join(known)}.")
        return cls(**configuration)

    def to_dict(self) -> dict[str, JSON]:
        changed = (
            field.name for field in fields(self) if getattr(self, field.name) != field.default
        )
        return {"name": "subband", "configuration": {name: getattr(self, name) for name in changed}}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        name = array_spec.dtype.to_native_dtype().name
        if name not in SAMPLE_TYPES:
            raise SubbandError(f"The codec holds {', '.join(SAMPLE_TYPES)}, but not {name}.")
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("A stream's size depends on its samples.")

    async def _encode_single(self, chunk: NDBuffer, spec: ArraySpec) -> Buffer:
        stream = await asyncio.to_thread(self._encode, chunk.as_numpy_array())
        return spec.prototype.buffer.from_bytes(stream)

    async def _decode_single(self, chunk: Buffer, spec: ArraySpec) -> NDBuffer:
        count, dtype = math.prod(spec.shape), spec.dtype.to_native_dtype()
        samples = await asyncio.to_thread(decode, chunk.to_bytes(), max_samples=count, threads=1)
        if samples.size != count or samples.dtype.name != dtype.name:
            raise SubbandError(
                f"A chunk holds {samples.shape} of {samples.dtype}, where the array has "
                f"{spec.shape} of {dtype}; it belongs to another array."
            )
        return spec.prototype.nd_buffer.from_numpy_array(
            samples.reshape(spec.shape).astype(dtype, copy=False)
        )

    def _options(self) -> dict[str, Any]:
        options = {field.name: getattr(self, field.name) for field in fields(self)}
        del options["sample_rate"]
        if self.lossless is None:
            options["lossless"] = all(options[name] is None for name in _LOSSY_TARGETS)
        # Zarr and Dask already work on several chunks at once.
        return options | {"threads": 1}

    def _encode(self, chunk: Samples) -> bytes:
        options = self._options()
        if self.sample_rate is not None:
            frames = np.atleast_1d(chunk)
            return encode(frames.reshape(len(frames), -1), sample_rate=self.sample_rate, **options)
        shape = [length for length in chunk.shape if length > 1]
        if len(shape) == 1 and self.bpp is None and chunk.dtype.kind != "b":
            options["tune"] = self.tune or "psnr"
            return encode(chunk.reshape(-1), sample_rate=_NOMINAL_RATE, **options)
        kept = shape[-2:] if len(shape) > 2 and shape[-1] <= _MAX_CHANNELS else shape[-1:] or [1]
        return encode(chunk.reshape(-1, *kept), alpha=False, **options)
