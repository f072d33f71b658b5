"""The fields of an image stream."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from subband._image.geometry import COMPONENT_GROUP, MAX_BANDS, Pair, Tiling, band_count, period_of
from subband._image.shipped import CONTEXT_MODELS, MIXTURE_MODEL
from subband._quantize.lloyd_max import BandQuantizer
from subband._stream.banks import read_tree, write_tree
from subband._stream.container import Stream
from subband._stream.fields import FieldReader, FieldWriter, malformed
from subband._values.signals import SAMPLE_TYPES, Colour
from subband.design._banks.bank import Tree, spelling

MAX_SIDE = 2**31 - 1
MAX_CHANNELS = 2**16
MAX_PLANES = 2**18  # bands times channels
OVERLAY_CHANNELS = 3
OCTAVE_LAYERS, _MOST_LAYERS = 4, 256
STEP_BOUNDS = (2.0**-12, 2.0**15)

# A stream names a method by its place, so these only ever grow at their end.
METHODS = ("constant", "lossless", "trellis", "deadzone", "lloyd-max")
_COLOURS = get_args(Colour)
_COLOUR_COUNTS = {"grey": 1, "rgb": 3, "cmyk": 4}
# Alpha, a mask, an extended one, a knee, altered samples, an overlay, layers.
_FLAGS = 1, 2, 4, 8, 16, 32, 64


@dataclass(frozen=True)
class Constant:
    """Every pixel holds these little-endian samples."""

    pixel: bytes


@dataclass(frozen=True)
class Lossless:
    """Each tile is one chunk that says how it is coded."""

    tile: Pair


@dataclass(frozen=True)
class Lossy:
    """Samples from `low` to `high` become -127.5 to 127.5, are rotated, split and quantized.

    A band's step is `step`, times 1 + tilt / 8 * its frequency, times chroma / 16 for all but the
    first component. `step_map` varies it across the picture. `centroids` are in 128ths of a level.
    With `layers` the chunks go layer by layer: each but the last ends with that many planes.
    """

    quantizer: str
    tile: Pair
    tree: Tree
    low: float
    high: float
    rotations: tuple[int, ...]
    model: str = CONTEXT_MODELS[0]
    step: float = 1.0
    centroids: tuple[int, int] = (0, 0)
    tilt: int = 0
    chroma: int = 16
    step_map: bytes = b""
    postfilter: bytes = b""
    band_quantizers: tuple[BandQuantizer, ...] = ()
    layers: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Mask(Lossless):
    """It marks NaN and infinity. If `extended`, it also marks `nodata` and holds outliers."""

    extended: bool = False


@dataclass(frozen=True)
class Overlay(Lossless):
    """The screen coder's pixels. It `has_clear` ones unless `main` is constant."""

    has_clear: bool = False


Part = Constant | Lossless | Lossy


@dataclass(frozen=True)
class Header:
    """`main` holds every channel but `alpha`. `mask` puts back what a lossy one leaves out.

    `flat` says that the array had no axis of channels. A lossy `main` is companded if it has a
    `knee`. `altered` says that a lossless part was changed before it was coded.
    """

    shape: Pair
    channels: int
    flat: bool
    dtype: np.dtype[Any]
    depth: int
    colour: Colour
    main: Part
    alpha: Constant | Lossless | None = None
    mask: Mask | None = None
    knee: float = 0.0
    altered: bool = False
    overlay: Overlay | None = None

    @property
    def colours(self) -> int:
        return self.channels - (self.alpha is not None)

    @property
    def parts(self) -> list[Part]:
        """In the order of their chunks."""
        return [part for part in (self.main, self.alpha, self.mask, self.overlay) if part]

    @property
    def coder(self) -> str:
        if self.overlay:
            return "image/screen"
        return "image/bank" if isinstance(self.main, Lossy) else "image/lossless"

    def pack(self) -> bytes:
        writer = FieldWriter()
        for number in (*self.shape, 0 if self.flat else self.channels):
            writer.uint(number)
        writer.choice(self.dtype.name, SAMPLE_TYPES)
        writer.uint(self.depth)
        writer.choice(self.colour, _COLOURS)
        extended = self.mask and self.mask.extended
        layered = isinstance(self.main, Lossy) and self.main.layers is not None
        flags = self.alpha, self.mask, extended, self.knee, self.altered, self.overlay, layered
        writer.uint(sum(flag for flag, is_set in zip(_FLAGS, flags, strict=True) if is_set))
        if self.knee:
            writer.real(self.knee, "d")
        for part in self.parts:
            _write_part(writer, self, part)
        return bytes(writer.data)


def layer_count(tiling: Tiling, part: Part) -> int:
    """A tile's chunks."""
    if not isinstance(part, Lossy) or part.band_quantizers:
        return 1
    if part.layers is None:
        return OCTAVE_LAYERS if len(tiling) > 1 else 1
    return len(part.layers) + 1


def chunk_count(shape: Pair, part: Part) -> int:
    if isinstance(part, Constant):
        return 0
    tiling = Tiling(shape, part.tile)
    return len(tiling) * layer_count(tiling, part)


def rotated_pairs(components: int) -> list[Pair]:
    """The planes of the colour rotations: each pair within each group of eight components."""
    return [
        (i, j)
        for i in range(components)
        for j in range(i + 1, min((i // COMPONENT_GROUP + 1) * COMPONENT_GROUP, components))
    ]


def read_header(stream: Stream) -> Header:
    reader = FieldReader(stream.fields)
    shape = reader.uint("height", 1, MAX_SIDE), reader.uint("width", 1, MAX_SIDE)
    channels = reader.uint("number of channels", high=MAX_CHANNELS)
    dtype = np.dtype(reader.choice("sample type", SAMPLE_TYPES))
    depth = reader.uint("depth", 1, 8 * dtype.itemsize)
    colour = reader.choice("colour space", _COLOURS)
    flags = reader.choice("set of parts", range(2 * _FLAGS[-1]))
    has_alpha, has_mask, extended, companded, altered, has_overlay, layered = (
        bool(flags & flag) for flag in _FLAGS
    )
    colours = max(channels, 1) - has_alpha
    if colours != _COLOUR_COUNTS.get(colour, max(colours, 1)):
        raise malformed("its colour space does not fit its number of channels")
    if extended > has_mask or (dtype.kind != "f" and (companded or has_mask > extended)):
        raise malformed("its parts do not fit its samples")
    knee = reader.real("knee", "d", low=math.ulp(0)) if companded else 0.0
    main = _read_part(reader, shape, dtype, colours)
    main = _read_layers(reader, main, colours) if layered else main
    alpha = _read_part(reader, shape, dtype, 1) if has_alpha else None
    mask = _read_part(reader, shape, dtype, colours) if has_mask else None
    overlay = _read_part(reader, shape, dtype, colours) if has_overlay else None
    reader.finish()
    if overlay and (dtype != np.uint8 or colours > OVERLAY_CHANNELS):
        raise malformed("its overlay does not fit its samples")
    if (
        isinstance(alpha, Lossy)
        or isinstance(mask, Lossy | Constant)
        or isinstance(overlay, Lossy | Constant)
    ):
        raise malformed("a part has a method that it cannot have")
    header = Header(shape, max(channels, 1), not channels, dtype, depth, colour, main, alpha)
    header = replace(
        header,
        mask=Mask(mask.tile, extended) if mask else None,
        knee=knee,
        altered=altered,
        overlay=Overlay(overlay.tile, not isinstance(main, Constant)) if overlay else None,
    )
    if sum(chunk_count(shape, part) for part in header.parts) != len(stream.chunk_sizes):
        raise malformed("its number of chunks does not fit its size")
    return header


def describe(stream: Stream) -> dict[str, Any]:
    header = read_header(stream)
    lossy = header.main if isinstance(header.main, Lossy) else None
    return {
        "width": header.shape[1],
        "height": header.shape[0],
        "channels": header.channels,
        "colour": header.colour,
        "alpha": header.alpha is not None,
        "dtype": header.dtype.name,
        "depth": header.depth,
        "coder": header.coder,
        "bank": lossy.tree.name if lossy else "screen" if header.overlay else "none",
        **({"tree": spelling(lossy.tree)} if lossy else {}),
        "quantizer": lossy.quantizer if lossy else "none",
        "lossless": lossy is None and not header.altered,
    }


def _write_part(writer: FieldWriter, header: Header, part: Part) -> None:
    if isinstance(part, Constant):
        writer.choice("constant", METHODS)
        writer.raw(part.pixel)
        return
    writer.choice("lossless" if isinstance(part, Lossless) else part.quantizer, METHODS)
    for side, whole in zip(part.tile, header.shape, strict=True):
        writer.uint(side % whole)
    if isinstance(part, Lossless):
        return
    write_tree(writer, part.tree)
    writer.uint(own_range := int((part.low, part.high) != (0, 255)))
    for end in (part.low, part.high) if own_range else ():
        writer.real(end, "d")
    writer.raw(np.array(part.rotations, np.int8).tobytes())
    if part.band_quantizers:
        for quantizer in part.band_quantizers:
            quantizer.write(writer)
        return
    writer.choice(part.model, CONTEXT_MODELS)
    writer.real(part.step, "e")
    writer.raw(np.array([*part.centroids, part.tilt, part.chroma], np.int8).tobytes())
    writer.blob(part.step_map)
    writer.blob(part.postfilter)
    if part.layers is not None:
        for number in (len(part.layers), *np.diff([0, *part.layers]).tolist()):
            writer.uint(number)


def _read_part(reader: FieldReader, shape: Pair, dtype: np.dtype[Any], channels: int) -> Part:
    method = reader.choice("coding method", METHODS)
    if method == "constant":
        return Constant(reader.raw("pixel", channels * dtype.itemsize))
    height, width = (reader.uint("tile size", high=whole - 1) or whole for whole in shape)
    if method == "lossless":
        return Lossless((height, width))
    tree = read_tree(reader)
    bands, period = band_count(tree), period_of(tree)
    if bands > MAX_BANDS or bands * channels > MAX_PLANES:
        raise malformed("its tree has too many bands")
    if any(
        side % period and side != whole for side, whole in zip((height, width), shape, strict=True)
    ):
        raise malformed("its tiles do not fit its tree")
    low, high = 0.0, 255.0
    if reader.choice("kind of range", range(2)):
        low = reader.real("lowest sample", "d")
        high = reader.real("highest sample", "d", low=low)
    rotations = _signed_bytes(reader, "colour rotation", len(rotated_pairs(channels)))
    part = Lossy(method, (height, width), tree, low, high, rotations)
    if method == "lloyd-max":
        quantizers = tuple(BandQuantizer.read(reader) for _ in range(bands * channels))
        return replace(part, band_quantizers=quantizers)
    return _read_coding(reader, part)


def _read_coding(reader: FieldReader, part: Lossy) -> Lossy:
    """The fields that only an entropy-coded part has."""
    model, step = (
        reader.choice("context model", CONTEXT_MODELS),
        reader.real("step", "e", *STEP_BOUNDS),
    )
    small, large, tilt, chroma = _signed_bytes(reader, "weighting", 4)
    if model == MIXTURE_MODEL and part.quantizer != "trellis":
        raise malformed("its context model does not fit its quantizer")
    if tilt < 0 or chroma < 1:
        raise malformed("its band weights are not positive")
    part = replace(part, model=model, step=step, centroids=(small, large), tilt=tilt, chroma=chroma)
    return replace(part, step_map=reader.blob("step map"), postfilter=reader.blob("post-filter"))


def _read_layers(reader: FieldReader, part: Part, channels: int) -> Lossy:
    if not isinstance(part, Lossy) or part.band_quantizers:
        raise malformed("its method has no layers")
    count, planes = (
        reader.uint("number of layers", high=_MOST_LAYERS),
        band_count(part.tree) * channels,
    )
    layers = tuple(itertools.accumulate(reader.uint("layer", 1, planes) for _ in range(count)))
    if layers and layers[-1] >= planes:
        raise malformed("its layers do not fit its tree")
    return replace(part, layers=layers)


def _signed_bytes(reader: FieldReader, name: str, count: int) -> tuple[int, ...]:
    return tuple(np.frombuffer(reader.raw(name, count), np.int8).tolist())
