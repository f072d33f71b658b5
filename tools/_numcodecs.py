"""The codec for Zarr 2, which numcodecs finds by its entry point under the name `subband`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ensure_ndarray, ndarray_copy

from subband._values.options import MAX_SAMPLES
from subband.design._errors import SubbandError
from subband.tools._chunks import ChunkCoder, decode_chunk, placed
from subband.tools._pipelines import follows_filter


class Subband(Codec):  # type: ignore[misc]
    """Its caller takes the bytes as they lie in memory, so a stream notes their order."""

    codec_id = "subband"

    def __init__(self, **configuration: Any) -> None:
        self._coder = ChunkCoder.configured(configuration)
        self._heed_filters()

    def _heed_filters(self) -> None:
        """Zarr makes the codec to open an array, and asks for its configuration to create one."""
        if not self._coder.is_lossless and follows_filter():
            self._coder = self._coder.without_loss()

    def get_config(self) -> dict[str, Any]:
        self._heed_filters()
        return {"id": self.codec_id, **self._coder.configuration()}

    def __repr__(self) -> str:
        return f"Subband({', '.join(f'{k}={v!r}' for k, v in self._coder.configuration().items())})"

    def encode(self, buf: Any) -> bytes:
        if isinstance(buf, bytes | bytearray) and not self._coder.is_lossless:
            raise SubbandError("A target needs samples, not bytes; put no filter before subband.")
        chunk = ensure_ndarray(buf)
        notes: dict[str, Any] = {} if self._coder.keeps_shape else {"shape": chunk.shape}
        notes |= {"swapped": True} if not chunk.dtype.isnative else {}
        notes |= {"fortran": True} if np.isfortran(chunk) else {}
        return self._coder.encode_chunk(chunk, notes=notes)

    def decode(self, buf: Any, out: Any = None) -> Any:
        samples, notes = decode_chunk(ensure_bytes(buf), MAX_SAMPLES)
        dtype = samples.dtype.newbyteorder("S" if notes.get("swapped") else "=")
        chunk = placed(samples, {}, notes.get("shape", samples.shape), dtype)
        return ndarray_copy(np.asfortranarray(chunk) if notes.get("fortran") else chunk, out)
