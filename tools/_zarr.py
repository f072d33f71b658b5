"""The Zarr codec, which Zarr finds by its entry point under the name `subband`."""

from __future__ import annotations

import asyncio
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from zarr.abc.codec import ArrayBytesCodec

from subband._media.arrays import check_type
from subband._values.signals import ARRAY_TYPES
from subband.tools._chunks import ChunkCoder, decode_chunk, placed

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
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("A stream's size depends on its samples.")

    async def _encode_single(self, chunk: NDBuffer, spec: ArraySpec) -> Buffer:
        stream = await asyncio.to_thread(self.encode_chunk, chunk.as_numpy_array(), spec.fill_value)
        return spec.prototype.buffer.from_bytes(stream)

    async def _decode_single(self, chunk: Buffer, spec: ArraySpec) -> NDBuffer:
        decoded = await asyncio.to_thread(decode_chunk, chunk.to_bytes(), math.prod(spec.shape))
        samples = placed(*decoded, spec.shape, spec.dtype.to_native_dtype(), spec.fill_value)
        return spec.prototype.nd_buffer.from_numpy_array(samples)
