"""The numbers and strings that headers are made of."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import TypeVar

from subband.design._errors import DamagedStreamError, SubbandError

Choice = TypeVar("Choice")


def malformed(cause: str) -> DamagedStreamError:
    return DamagedStreamError(
        f"The stream is malformed: {cause}; encode it again from the original."
    )


def unsupported(what: str) -> SubbandError:
    return SubbandError(f"The stream uses {what}, which this version lacks; upgrade subband.")


class FieldWriter:
    def __init__(self) -> None:
        self.data = bytearray()

    def uint(self, value: int) -> None:
        """Seven bits a byte, lowest first; the top bit says that more follow."""
        while value >= 0x80:
            self.data.append(value & 0x7F | 0x80)
            value >>= 7
        self.data.append(value)

    def sint(self, value: int) -> None:
        self.uint(2 * value if value >= 0 else -2 * value - 1)

    def real(self, value: float, form: str = "f") -> None:
        """A little-endian float: `form` is "e", "f" or "d" for 16, 32 or 64 bits."""
        self.data += struct.pack("<" + form, value)

    def choice(self, value: Choice, choices: Sequence[Choice]) -> None:
        self.uint(choices.index(value))

    def raw(self, data: bytes) -> None:
        self.data += data

    def blob(self, data: bytes) -> None:
        self.uint(len(data))
        self.raw(data)

    def text(self, text: str) -> None:
        self.blob(text.encode())


class FieldReader:
    """Reads what `FieldWriter` wrote. Each field is named, so that a refusal can say which."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def uint(self, name: str, low: int = 0, high: int = 2**63 - 1) -> int:
        value = 0
        for shift in range(0, 70, 7):
            (byte,) = self.raw(name, 1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return self._within(name, value, low, high)
        raise malformed(f"its {name} has no end")

    def sint(self, name: str, low: int, high: int) -> int:
        folded = self.uint(name, high=2**65)
        return self._within(name, ~(folded >> 1) if folded & 1 else folded >> 1, low, high)

    def real(
        self, name: str, form: str = "f", low: float = -math.inf, high: float = math.inf
    ) -> float:
        value: float = struct.unpack("<" + form, self.raw(name, struct.calcsize(form)))[0]
        if not (math.isfinite(value) and low <= value <= high):
            raise malformed(f"its {name} is {value:g}")
        return value

    def choice(self, name: str, choices: Sequence[Choice]) -> Choice:
        number = self.uint(name)
        if number >= len(choices):
            raise unsupported(f"{name} number {number}")
        return choices[number]

    def raw(self, name: str, size: int) -> bytes:
        if size > self.remaining:
            raise malformed(f"it ends within its {name}")
        self.position += size
        return self._data[self.position - size : self.position]

    def blob(self, name: str) -> bytes:
        return self.raw(name, self.uint(name))

    def text(self, name: str) -> str:
        data = self.raw(name, self.uint(name, high=255))
        text = data.decode(errors="replace")
        if not text.isprintable():
            raise malformed(f"its {name} is not text")
        return text

    def since(self, position: int) -> bytes:
        """What has been read from there on."""
        return bytes(self._data[position : self.position])

    def finish(self) -> None:
        if self.remaining:
            raise unsupported("further header fields")

    @staticmethod
    def _within(name: str, value: int, low: int, high: int) -> int:
        if not low <= value <= high:
            raise malformed(f"its {name} is {value}, outside {low} to {high}")
        return value
