"""The Zarr codec, which Zarr finds by its entry point under the name `subband`."""

from __future__ import annotations

import asyncio
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec

from subband._media.arrays import check_type
from subband._values.signals import ARRAY_TYPES
from subband.design._errors import SubbandError
from subband.tools._chunks import ChunkCoder, decode_chunk, placed
from subband.tools._pipelines import follows_filter

if TYPE_CHECKING:
    from zarr.core.array_spec import ArraySpec
    from zarr.core.buffer import Buffer, NDBuffer
    from zarr.core.common import JSON


@dataclass(frozen=True)
class SubbandCodec(ChunkCoder, ArrayBytesCodec):
    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, JSON]) -> Self:
        configuration: Any = data.get("configuration", {})
        return cls.configured(configuration)

    def to_dict(self) -> dict[str, JSON]:
        return {"name": "subband", "configuration": self.configuration()}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        check_type(array_spec.dtype.to_native_dtype(), ARRAY_TYPES)
        return self.without_loss() if not self.is_lossless and follows_filter() else self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("A stream's size depends on its samples.")

    async def _encode_single(self, chunk: NDBuffer, spec: ArraySpec) -> Buffer:
        samples, dtype, fill = chunk.as_numpy_array(), spec.dtype.to_native_dtype(), spec.fill_value
        coder: ChunkCoder = self
        # A filter may hand on another shape or type than it declares, and wants its bytes back.
        if (samples.shape, samples.dtype.name) != (spec.shape, dtype.name):
            if samples.nbytes != math.prod(spec.shape) * dtype.itemsize:
                raise SubbandError("A filter before subband changes a chunk's size; leave it out.")
            samples, fill = np.ascontiguousarray(samples).view(dtype).reshape(spec.shape), None
            coder = self.without_loss()
        elif np.asarray(fill).dtype.name != dtype.name:
            fill = None
        stream = await asyncio.to_thread(coder.encode_chunk, samples, fill)
        return spec.prototype.buffer.from_bytes(stream)

    async def _decode_single(self, chunk: Buffer, spec: ArraySpec) -> NDBuffer:
        decoded = await asyncio.to_thread(decode_chunk, chunk.to_bytes(), math.prod(spec.shape))
        samples = placed(*decoded, spec.shape, spec.dtype.to_native_dtype(), spec.fill_value)
        return spec.prototype.nd_buffer.from_numpy_array(samples)
