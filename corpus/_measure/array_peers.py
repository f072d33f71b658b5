"""The peers that come from imagecodecs, as all those for scientific arrays do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from subband._values.signals import Samples
from subband.corpus._measure.peer import Peer
from subband.corpus._measure.signal import Medium, Signal, is_multichannel
from subband.design._errors import SubbandError

# By number, since its name differs between versions of imagecodecs.
_ZFP_FIXED_ACCURACY = 4


@dataclass(frozen=True)
class ImagecodecsPeer(Peer):
    """The codec that imagecodecs calls `library`, or by the peer's own name."""

    library: str = ""

    def version(self) -> str | None:
        import imagecodecs

        if not getattr(imagecodecs, (self.library or self.name).upper()).available:
            return None
        return f"{self._call('version')}, imagecodecs {imagecodecs.__version__}"

    def encode(self, signal: Signal, setting: float = 0) -> bytes:
        samples = np.ascontiguousarray(signal.samples)
        return bytes(self._call("encode", samples, numthreads=1, **self.options_at(setting)))

    def decode(self, stream: bytes, like: Signal) -> Samples:
        return np.reshape(self._call("decode", stream, numthreads=1), like.samples.shape)

    def _call(self, verb: str, *arguments: Any, **options: Any) -> Any:
        import imagecodecs

        function = getattr(imagecodecs, f"{self.library or self.name}_{verb}")
        try:
            return function(*arguments, **options)
        except (ValueError, RuntimeError) as error:
            raise SubbandError(f"{self.title} cannot hold it: {error}.") from error


@dataclass(frozen=True)
class _ArrayPeer(ImagecodecsPeer):
    """The `parameter` is an error, as a share of the range. A signal goes channel by channel."""

    medium: Medium = "array"

    def encode(self, signal: Signal, setting: float = 0) -> bytes:
        options = {**self.options, **self._target(signal, setting)}
        return bytes(self._call("encode", self._laid(signal), **options))

    def decode(self, stream: bytes, like: Signal) -> Samples:
        samples, laid = like.samples, self._laid(like)
        known = {"shape": laid.shape, "dtype": laid.dtype} if self.name in ("sz3", "pcodec") else {}
        threads = {name: count for name, count in self.options.items() if name == "numthreads"}
        decoded = np.asarray(self._call("decode", stream, **known, **threads))
        is_turned = is_multichannel(samples)
        return decoded.reshape(samples.T.shape).T if is_turned else decoded.reshape(samples.shape)

    def _laid(self, signal: Signal) -> Samples:
        """With three axes at most, and for a lossy peer in floats."""
        samples = signal.samples.T if is_multichannel(signal.samples) else signal.samples
        dtype = samples.dtype if self.lossless else np.promote_types(samples.dtype, np.float32)
        shape = samples.shape if samples.ndim <= 3 else (-1, *samples.shape[-2:])
        return np.ascontiguousarray(samples, dtype).reshape(shape)

    def _target(self, signal: Signal, setting: float) -> dict[str, Any]:
        name = "abs" if self.name == "sz3" else "level"
        return {} if self.lossless else {name: setting * signal.peak}


class _Sperr(_ArrayPeer):
    def _laid(self, signal: Signal) -> Samples:
        return np.atleast_2d(super()._laid(signal))

    def _target(self, signal: Signal, setting: float) -> dict[str, Any]:
        if self.options["mode"] == "psnr":
            return {"level": -20 * np.log10(setting)}
        return super()._target(signal, setting)


def _bounded(kind: type[_ArrayPeer], name: str, scale: float, **options: Any) -> Peer:
    """A setting of `scale` gives an RMS error of about 1."""
    errors = (3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4), (0.1,), (3e-5, 1e-5, 1e-6)
    ladder, below, above = (tuple(scale * error for error in part) for part in errors)
    return kind(name, name.upper(), options, "error", ladder, below, above)


ARRAY_PEERS = (
    _bounded(_Sperr, "sperr", 1, mode="psnr", numthreads=1),
    _bounded(_ArrayPeer, "sz3", 2, mode="abs"),
    _bounded(_ArrayPeer, "zfp", 20, mode=_ZFP_FIXED_ACCURACY, numthreads=1),
    _ArrayPeer("pcodec", "pcodec", {"level": 8}),
)
