"""Our own codec with one bank, in the shape that a sweep expects of a peer."""

from __future__ import annotations

import hashlib
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from subband._api.arrays import decode, encode
from subband._values.signals import Samples
from subband.corpus._measure.peer import Peer
from subband.corpus._measure.signal import Signal
from subband.design._banks.bank import Bank, Tree


class OwnCodec(Peer):
    """Its `options` are keywords of `encode`, and its `ladder` holds target rates."""

    @property
    def bank(self) -> Bank | Tree | None:
        """None where the encoder picks or fits one for each file."""
        return None if isinstance(self.options["bank"], str) else self.options["bank"]

    def shown_options(self) -> dict[str, Any]:
        digest = {"bank": f"{self.bank.name}#{bank_digest(self.bank)[:12]}"} if self.bank else {}
        return {name: value for name, value in {**self.options, **digest}.items() if value}

    def version(self) -> str:
        return codec_version()

    def encode(self, signal: Signal, setting: float = 0) -> bytes:
        return encode(
            signal.samples,
            sample_rate=signal.sample_rate,
            alpha=False if self.medium == "image" else None,
            medium=self.medium,
            threads=1,
            **self.options_at(setting),
        )

    def decode(self, stream: bytes, like: Signal) -> Samples:
        return decode(stream, threads=1)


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
    for package in ("subband", "subband.design"):
        root = Path(import_module(package).__path__[0])
        for path in sorted({*root.rglob("*.py"), *root.rglob("data/*")}):
            if path.relative_to(root).parts[0] not in ("corpus", "design", "tools"):
                digest.update(path.read_bytes())
    return f"subband {metadata.version('subband')}, build {digest.hexdigest()[:12]}"
