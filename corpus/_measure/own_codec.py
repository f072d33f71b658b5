"""Our own codec with one bank, in the shape that a sweep expects of a peer."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar

import subband
from subband._values.options import EncodeOptions
from subband._values.signals import Samples
from subband.corpus._measure.signal import Medium, Signal
from subband.design._banks.bank import Bank, Tree


@dataclass(frozen=True)
class OwnCodec:
    """The `ladder` holds target rates in the medium's unit, and is empty for lossless coding."""

    name: str
    medium: Medium
    options: EncodeOptions
    ladder: tuple[float, ...] = ()
    below: ClassVar[tuple[float, ...]] = ()
    above: ClassVar[tuple[float, ...]] = ()

    @property
    def title(self) -> str:
        return self.name

    @property
    def lossless(self) -> bool:
        return not self.ladder

    @property
    def bank(self) -> Bank | Tree | None:
        """None where the encoder picks or fits one for each file."""
        return None if isinstance(self.options.bank, str) else self.options.bank

    @property
    def settings(self) -> str:
        bank = self.options.bank
        shown = bank if isinstance(bank, str) else f"{bank.name}#{bank_digest(bank)[:12]}"
        choices = {**self._choices(), "bank": shown}
        fixed = ", ".join(f"{name}={value!r}" for name, value in choices.items() if value)
        steps = ", ".join(f"{rate:g}" for rate in self.ladder)
        return f"{fixed}; {self._parameter} {steps}" if steps else f"{fixed}, lossless=True"

    def version(self) -> str:
        return codec_version()

    def encode(self, signal: Signal, setting: float = 0) -> bytes:
        target: dict[str, Any] = {self._parameter: setting} if self.ladder else {"lossless": True}
        return subband.encode(
            signal.samples,
            sample_rate=signal.sample_rate,
            alpha=False if self.medium == "image" else None,
            medium=self.medium,
            threads=1,
            **self._choices(),
            **target,
        )

    def decode(self, stream: bytes, like: Signal) -> Samples:
        return subband.decode(stream, threads=1)

    @property
    def _parameter(self) -> str:
        return "kbps" if self.medium == "audio" else "bpp"

    def _choices(self) -> dict[str, Any]:
        names = ("bank", "effort", "tune", "quantizer")
        return {name: getattr(self.options, name) for name in names}


def bank_digest(bank: Bank | Tree | None) -> str:
    """Of the coefficients, so that a bank edited under its old name counts as another."""
    if isinstance(bank, Bank):
        content = b"%d," % bank.channels + bank.analysis.tobytes() + bank.synthesis.tobytes()
    else:
        content = ",".join(map(bank_digest, (bank.bank, *bank.children) if bank else ())).encode()
    return hashlib.sha256(content).hexdigest()


@cache
def codec_version() -> str:
    """With a digest of the codec's source and tables, which change more often than its number."""
    digest = hashlib.sha256()
    for package in (subband, subband.design):
        root = Path(package.__path__[0])
        for path in sorted({*root.rglob("*.py"), *root.rglob("data/*")}):
            if path.relative_to(root).parts[0] not in ("corpus", "design", "tools"):
                digest.update(path.read_bytes())
    return f"subband {metadata.version('subband')}, build {digest.hexdigest()[:12]}"
