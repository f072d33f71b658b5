"""The header of an array's stream."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from subband._array.blocks import MAX_BLOCK_SAMPLES, Blocks
from subband._array.efforts import LEVEL_MODELS, STATES, Tools
from subband._raster.schemes import SCHEME_NUMBERS
from subband._stream.container import Stream
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.signals import (
    ARRAY_TYPES,
    MAX_AXES,
    MAX_SAMPLE_RATE,
    MAX_SOUND_CHANNELS,
    SAMPLE_TYPES,
    Colour,
    PictureRole,
    SoundRole,
)
from subband.design._banks.bank import spelling

MAX_SAMPLES = 2**62
_ROLES = ("array", "image", "audio")
_IS_MASKED, _HAS_ERRORS, _HAS_TREE, _IS_STABLE, _IS_RELATIVE, _HAS_SLABS = 1, 2, 4, 8, 16, 32
_COLOUR_COUNTS = {"grey": 1, "rgb": 3, "cmyk": 4}


@dataclass(frozen=True)
class Header:
    """`errors` are the RMS and the largest, as the encoder measured them, unless it is lossless.

    `relative` has a share and a floor: each sample is within the larger of the two. If it
    `has_slabs`, its chunks are those of `slabs`.
    """

    blocks: Blocks
    dtype: np.dtype[Any]
    is_masked: bool
    role: PictureRole | SoundRole | None
    tools: Tools
    errors: tuple[float, float] | None = None
    is_stable: bool = False
    relative: tuple[float, float] | None = None
    has_slabs: bool = False

    @property
    def promises(self) -> dict[str, Any]:
        """As `info` and the report show them."""
        share, floor = self.relative or (None, None)
        return {"stable": self.is_stable, "relative_error": share, "error_floor": floor or None}

    @property
    def coder(self) -> str:
        return "array/lossy" if self.errors else "array/lossless"

    def pack(self) -> bytes:
        writer, role, tools = FieldWriter(), self.role, self.tools
        writer.choice(self.dtype.name, ARRAY_TYPES)
        writer.uint(len(self.blocks.shape))
        for length, side in zip(self.blocks.shape, self.blocks.block, strict=True):
            writer.uint(length)
            writer.uint(0 if side == length else side)
        writer.choice(role.medium if role else "array", _ROLES)
        if isinstance(role, PictureRole):
            writer.choice(role.colour, get_args(Colour))
        if role:
            writer.uint(role.alpha if isinstance(role, PictureRole) else role.sample_rate)
            writer.uint(role.depth)
        writer.uint(tools.scheme)
        writer.choice(tools.model, LEVEL_MODELS)
        writer.choice(tools.states, STATES)
        flags = _IS_MASKED * self.is_masked + _HAS_ERRORS * bool(self.errors)
        flags += _IS_STABLE * self.is_stable + _IS_RELATIVE * bool(self.relative)
        writer.uint(flags + _HAS_TREE * bool(tools.tree) + _HAS_SLABS * self.has_slabs)
        for error in (*(self.errors or ()), *(self.relative or ())):
            writer.real(min(error, np.finfo(float).max), "d")
        if tools.tree:
            from subband._stream.banks import write_tree

            write_tree(writer, tools.tree)
        return bytes(writer.data)


def read_header(stream: Stream) -> Header:
    reader, shape, block = FieldReader(stream.fields), [], []
    dtype = np.dtype(reader.choice("sample type", ARRAY_TYPES))
    for _ in range(reader.uint("number of axes", high=MAX_AXES)):
        shape.append(reader.uint("length", high=MAX_SAMPLES))
        block.append(reader.uint("block length", high=max(shape[-1], 1)) or max(shape[-1], 1))
    blocks, role = Blocks(tuple(shape), tuple(block)), _read_role(reader, shape, dtype)
    scheme, model = reader.choice("predictor", SCHEME_NUMBERS), reader.choice("model", LEVEL_MODELS)
    states, flags = reader.choice("quantizer", STATES), reader.choice("set of flags", range(64))
    errors = relative = tree = None
    if flags & _HAS_ERRORS:
        errors = reader.real("error", "d", 0), reader.real("error", "d", 0)
    if flags & _IS_RELATIVE:
        relative = reader.real("relative bound", "d", 0, 1), reader.real("floor", "d", 0)
    if flags & _HAS_TREE:
        from subband._stream.banks import read_tree

        tree = read_tree(reader)
    reader.finish()
    if math.prod(block) > MAX_BLOCK_SAMPLES or math.prod(filter(None, shape)) > MAX_SAMPLES // 16:
        raise malformed("it or its blocks are over the limit")
    if blocks.count != len(stream.chunk_sizes):
        raise malformed("its number of chunks does not fit its size")
    return Header(
        blocks,
        dtype,
        is_masked=bool(flags & _IS_MASKED),
        role=role,
        tools=Tools(scheme, model, states, tree),
        errors=errors,
        is_stable=bool(flags & _IS_STABLE),
        relative=relative,
        has_slabs=bool(flags & _HAS_SLABS),
    )


def _read_role(
    reader: FieldReader, shape: list[int], dtype: np.dtype[Any]
) -> PictureRole | SoundRole | None:
    medium, bits = reader.choice("role", _ROLES), 8 * dtype.itemsize
    if medium == "array":
        return None
    role: PictureRole | SoundRole
    if medium == "image":
        colour = reader.choice("colour space", get_args(Colour))
        alpha = reader.uint("alpha", high=1)
        role = PictureRole(colour, bool(alpha), reader.uint("depth", 1, bits))
        colours = math.prod(shape[2:]) - alpha
        fits = (
            len(shape) in (2, 3)
            and all(shape)
            and colours == _COLOUR_COUNTS.get(colour, max(colours, 1))
        )
    else:
        role = SoundRole(
            reader.uint("sample rate", 1, MAX_SAMPLE_RATE), reader.uint("depth", 1, bits)
        )
        fits = (
            len(shape) in (1, 2)
            and 1 <= math.prod(shape[1:]) <= MAX_SOUND_CHANNELS
            and dtype.kind != "b"
        )
    if not fits or dtype.name not in SAMPLE_TYPES:
        raise malformed(f"its shape or type does not suit {medium}")
    return role


def describe(stream: Stream) -> dict[str, Any]:
    """A picture or a sound under an error bound has the keys of its own medium too."""
    header = read_header(stream)
    shape, role, tools = header.blocks.shape, header.role, header.tools
    own: dict[str, Any] = {"depth": role.depth if role else 8 * header.dtype.itemsize}
    if isinstance(role, PictureRole):
        own |= {"width": shape[1], "height": shape[0], "channels": math.prod(shape[2:])}
        own |= {"colour": role.colour, "alpha": role.alpha}
    elif role:
        own |= {"sample_rate": role.sample_rate, "frames": shape[0], "tune": "psnr"}
        own |= {"channels": math.prod(shape[1:])}
    rmse, max_error = header.errors or (0.0, 0.0)
    quantizer = "uniform" if header.is_stable else tools.quantizer
    bank = "prediction" if header.is_stable else "auto"
    return {
        "medium": role.medium if role else "array",
        "shape": list(shape),
        "block": list(header.blocks.block),
        "dtype": header.dtype.name,
        **own,
        "coder": header.coder,
        **({"tree": spelling(tools.tree)} if tools.tree else {}),
        "bank": tools.tree.name if tools.tree else bank if header.errors else "none",
        "quantizer": quantizer if header.errors else "none",
        "lossless": header.errors is None,
        "rmse": rmse,
        "max_error": max_error,
        **header.promises,
    }
