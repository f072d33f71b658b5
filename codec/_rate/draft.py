"""What every encoder returns: a whole stream that is ready to write, and how good it is."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import BinaryIO, Protocol

from subband._rate.distortion import Distortion
from subband._stream.container import Chunks, stream_size, write_stream
from subband._values.report import Report


class Exactness(IntEnum):
    """What a draft keeps exactly: nothing, a screenshot's text and graphics, or all that shows."""

    LOSSY = 0
    TEXT = 1
    EXACT = 2


class Header(Protocol):
    @property
    def coder(self) -> str:
        """The container and its mode, such as "image/screen"."""

    def pack(self) -> bytes: ...


@dataclass(frozen=True, eq=False)
class Draft(ABC):
    """A PSNR is measured against `peak`."""

    header: Header
    metadata: Mapping[str, bytes]
    chunks: Chunks
    peak: float

    @property
    @abstractmethod
    def exactness(self) -> Exactness: ...

    @property
    @abstractmethod
    def error(self) -> Distortion:
        """That of the samples that the decoder will give. It may cost a decode to find."""

    @abstractmethod
    def report(self) -> Report: ...

    def warn(self) -> None:  # noqa: B027
        """Say what the stream gives up. Only the draft that is written is asked."""

    @property
    def container(self) -> str:
        return self.header.coder.partition("/")[0]

    @property
    def psnr_db(self) -> float:
        return self.error.psnr_db(self.peak)

    @functools.cached_property
    def size(self) -> int:
        return stream_size(self.header.pack(), self.metadata, self.chunks)

    def write(self, sink: BinaryIO) -> None:
        write_stream(sink, self.container, self.header.pack(), self.metadata, self.chunks)

    def _plain_report(self) -> Report:
        """All but the rate, for a stream without a bank or a quantizer."""
        return Report(
            self.size,
            self.psnr_db,
            coding_gain_db=0.0,
            bank="none",
            quantizer="none",
            rmse=self.error.rmse,
            max_error=self.error.max_error,
            coder=self.header.coder,
        )
