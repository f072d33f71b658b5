"""The header of an audio stream."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from subband._stream.container import Stream
from subband._stream.fields import FieldReader, FieldWriter, malformed, unsupported
from subband._values.signals import MAX_SOUND_CHANNELS, SAMPLE_TYPES
from subband.design._banks.bank import Tree, spelling

Coding: TypeAlias = Literal["lossless", "psnr", "perceptual"]

MAX_SAMPLE_RATE = 2**32 - 1
# Of all channels together, with the margins that a chunk's filters reach into.
MAX_CHUNK_SAMPLES = 1 << 23
SMALLEST_BLOCK = 32
BLOCKS = tuple(SMALLEST_BLOCK << doublings for doublings in range(11))
MAX_EXPONENT = 1000
LLOYD_MAX = 0
STATE_COUNTS = (LLOYD_MAX, 1, 4, 8, 16, 32, 64)


@dataclass(frozen=True)
class Place:
    """Where a chunk lies in the sound. `channel` counts all those of the chunks before it."""

    number: int
    frames: int
    last: bool
    channel: int

    def of_part(self, first_channel: int) -> Place:
        return replace(self, channel=self.channel + first_channel)


@dataclass(frozen=True)
class Header:
    """`bank` is a tree, or the largest block of the MDCT with block switching.

    `states` is TCQ's: 1 is the dead-zone quantizer. Lossy samples are coded in units of
    2**exponent times full scale. Where each chunk `has_parts`, each part gets a header of its own
    channels, which says whether it `is_speech`.
    """

    sample_rate: int
    channels: int
    flat: bool
    frames: int
    dtype: np.dtype[Any]
    depth: int
    coding: Coding
    chunk_frames: int
    bank: Tree | int
    states: int = 1
    exponent: int = 0
    has_parts: bool = True
    is_speech: bool = False

    @property
    def chunks(self) -> int:
        return -(-self.frames // self.chunk_frames)

    @property
    def has_shaping(self) -> bool:
        """Whether a part lists filters for temporal noise shaping."""
        is_switched = self.states != LLOYD_MAX and not isinstance(self.bank, Tree)
        return self.has_parts and self.coding == "perceptual" and is_switched and not self.is_speech

    @property
    def bank_name(self) -> str:
        return self.bank.name if isinstance(self.bank, Tree) else "cosine-modulated"

    @property
    def tree_name(self) -> str:
        return spelling(self.bank) if isinstance(self.bank, Tree) else self.bank_name

    @property
    def coder(self) -> str:
        return "audio/lossless" if self.coding == "lossless" else "audio/bank"

    @property
    def quantizer(self) -> str:
        if self.coding == "lossless":
            return "none"
        return {LLOYD_MAX: "lloyd-max", 1: "deadzone"}.get(self.states, "trellis")

    def place(self, chunk: int) -> Place:
        frames = min(self.chunk_frames, self.frames - chunk * self.chunk_frames)
        return Place(chunk, frames, chunk == self.chunks - 1, chunk * self.channels)

    def pack(self) -> bytes:
        writer = FieldWriter()
        writer.choice(self.coding, get_args(Coding))
        writer.uint(self.has_parts)
        writer.uint(self.sample_rate)
        writer.uint(0 if self.flat else self.channels)
        writer.uint(self.frames)
        writer.choice(self.dtype.name, SAMPLE_TYPES)
        writer.uint(self.depth)
        writer.uint(self.chunk_frames)
        if isinstance(self.bank, Tree):
            from subband._stream.banks import write_tree

            writer.uint(0)
            write_tree(writer, self.bank)
        else:
            writer.uint(1 + BLOCKS.index(self.bank))
        if self.coding != "lossless":
            writer.choice(self.states, STATE_COUNTS)
            writer.sint(self.exponent)
        return bytes(writer.data)


def read_header(stream: Stream) -> Header:
    reader = FieldReader(stream.fields)
    coding: Coding = reader.choice("audio coding", get_args(Coding))
    has_parts = reader.choice("audio model", (False, True))
    sample_rate = reader.uint("sample rate", 1, MAX_SAMPLE_RATE)
    channels = reader.uint("channel count", high=MAX_SOUND_CHANNELS)
    frames = reader.uint("frame count")
    dtype = np.dtype(reader.choice("sample type", SAMPLE_TYPES))
    if dtype.kind == "b":
        raise unsupported("sound of type bool")
    depth = reader.uint("depth", 1, 8 * dtype.itemsize)
    chunk_frames = reader.uint("chunk length", 1, MAX_CHUNK_SAMPLES)
    bank: Tree | int = reader.choice("bank", (0, *BLOCKS))
    if not bank:
        from subband._stream.banks import read_tree

        if coding == "lossless":
            raise unsupported("a tree for lossless sound")
        bank = read_tree(reader)
    states, exponent = 1, 0
    if coding != "lossless":
        states = reader.choice("quantizer", STATE_COUNTS)
        exponent = reader.sint("exponent", -MAX_EXPONENT, MAX_EXPONENT)
    reader.finish()
    header = Header(
        sample_rate, channels or 1, not channels, frames, dtype, depth,
        coding, chunk_frames, bank, states, exponent, has_parts,
    )  # fmt: skip
    period, margin = period_and_margin(bank)
    if chunk_frames % period or chunk_frames < margin:
        raise malformed(f"its chunks of {chunk_frames} frames do not suit its bank")
    if header.channels * (chunk_frames + 2 * margin) > MAX_CHUNK_SAMPLES:
        raise malformed(f"its chunks are over the limit of {MAX_CHUNK_SAMPLES} samples")
    if len(stream.chunk_sizes) != header.chunks:
        raise malformed(f"it has {len(stream.chunk_sizes)} chunks for {frames} frames")
    return header


def period_and_margin(bank: Tree | int) -> tuple[int, int]:
    """The frames after which a bank repeats, and the whole periods that its filters reach over."""
    if not isinstance(bank, Tree):
        return bank, bank
    children = [period_and_margin(child) for child in bank.children if child] or [(1, 0)]
    channels = bank.bank.channels
    period = channels * math.lcm(*(period for period, _ in children))
    reach = bank.bank.length - channels + channels * max(margin for _, margin in children)
    return period, -(-reach // period) * period


def describe(stream: Stream) -> dict[str, Any]:
    header = read_header(stream)
    lossless = header.coding == "lossless"
    return {
        "sample_rate": header.sample_rate,
        "channels": header.channels,
        "frames": header.frames,
        "dtype": header.dtype.name,
        "depth": header.depth,
        "coder": header.coder,
        "bank": header.bank_name,
        "tree": header.tree_name,
        "quantizer": header.quantizer,
        "lossless": lossless,
        "tune": None if lossless else header.coding,
    }
