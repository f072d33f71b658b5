"""The lossy path forward: components, coefficients, levels, chunks, and the restoration's fit."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from subband._image.allocation import perceptual
from subband._image.allocation.estimate import Estimate, probed_tiles
from subband._image.allocation.steps import apply_step_map, band_steps
from subband._image.coefficients.band_coder import BITS, COUNTS, EXCESSES
from subband._image.coefficients.models import load_model
from subband._image.coefficients.tile_coder import Levels, TileCoder
from subband._image.geometry import Pair, Tiling, Window, period_of
from subband._image.header import STEP_BOUNDS, Lossy, layer_count, rotated_pairs
from subband._image.lossless.tile import encode_exact
from subband._image.lossy_decoder import CENTROID_UNIT, LossyDecoder
from subband._image.postfilter.wiener import Restoration
from subband._image.source import Source
from subband._image.transform.analysis import Analysis
from subband._image.transform.colour import ColourSpace, fitted_rotations
from subband._kernels.threads import in_parallel
from subband._kernels.types import Floats
from subband._values.options import EncodeOptions
from subband.design._banks.bank import Tree

# By quantizer: the squared levels that a bit is worth, and a level's size in dead-zone steps at
# about equal quality.
SLOPES = {"deadzone": 0.11, "trellis": 0.31}
LEVEL_SIZES = {"deadzone": 1.0, "trellis": 0.65}
# This far inside a tile, pixels need none of the neighbouring tiles' high bands.
_INSET = 32


@dataclass(frozen=True, eq=False)
class Trial:
    """One coding of the picture. `bits` are by band and component.

    `levels` are kept for a picture of one tile, and `error` once it is known.
    """

    part: Lossy
    chunks: list[bytes]
    bits: NDArray[np.float64]
    levels: dict[Pair, Levels] = dataclasses.field(default_factory=dict)
    error: float | None = None


def bit_cost(part: Lossy) -> float:
    """The squared error of the components that one bit is worth."""
    return SLOPES[part.quantizer] * part.step**2


def colour_space(source: Source, options: EncodeOptions, is_rgb: bool) -> ColourSpace:
    plain = ColourSpace(source.channels, *source.range, (0,) * len(rotated_pairs(source.channels)))
    if options.tune == "perceptual" and is_rgb and source.channels == 3:
        return dataclasses.replace(plain, rotations=perceptual.opponent_rotations())
    return dataclasses.replace(plain, rotations=fitted_rotations(source.pixels, plain))


class LossyEncoder:
    """Transforms a picture once, and then codes it at any number of steps."""

    def __init__(
        self, source: Source, space: ColourSpace, tree: Tree, options: EncodeOptions
    ) -> None:
        self.source, self.space, self.options = source, space, options
        self.tiling = Tiling.of(source.shape, source.channels, period_of(tree))
        self.analysis = Analysis(source.pixels, space.forward, tree, self.tiling, options.threads)
        self.estimate = Estimate(self.analysis)
        quantizer = options.quantizer or ("deadzone" if options.effort == "fast" else "trellis")
        shared = quantizer, self.tiling.tile, tree, space.low, space.high, space.rotations
        self.plan, self._map = Lossy(*shared, model=options.effort), None
        if options.tune == "perceptual" and quantizer != "lloyd-max":
            self._map = perceptual.step_map(source.pixels, space)
            weights = {"tilt": perceptual.TILT, "chroma": perceptual.CHROMA}
            step_map = encode_exact(self._map[..., None])
            self.plan = dataclasses.replace(self.plan, step_map=step_map, **weights)  # type: ignore[arg-type]

    def code(self, step: float) -> Trial:
        """Quantize and code every tile. `step` is that of a dead-zone quantizer."""
        level = np.float16(np.clip(step * LEVEL_SIZES[self.plan.quantizer], *STEP_BOUNDS))
        part = dataclasses.replace(self.plan, step=float(level))
        steps, tiles = band_steps(part, self.source.channels), self.tiling.touching()
        model, layers = load_model(part.model, part.quantizer), layer_count(self.tiling, part)
        levels: dict[Pair, Levels] = {}

        def code_tile(tile: Pair) -> tuple[list[bytes], NDArray[np.float64]]:
            window, flat = self.tiling.window(tile), self.analysis.coefficients(tile)
            if self._map is not None:
                flat = flat.copy()
                apply_step_map(flat, self._map, part.tree, window, self.source.channels, -1)
            coder = TileCoder(model, part.tree, window.shape, self.source.channels, layers)
            coded = coder.encode(flat, steps, SLOPES[part.quantizer])
            if len(tiles) == 1:
                levels[tile] = coded.levels
            return coded.chunks, coded.tally

        chunks, tally = [], np.zeros(())
        for done, (more, counted) in enumerate(
            in_parallel(code_tile, tiles, self.options.threads), 1
        ):
            chunks += more
            tally = tally + counted
            if self.options.progress:
                self.options.progress(done, len(tiles))
        sums = tally.sum(axis=0)
        means = sums[EXCESSES : EXCESSES + 2] / np.maximum(sums[COUNTS : COUNTS + 2], 1)
        small, large = (
            np.clip(np.rint(np.nan_to_num(means) * CENTROID_UNIT), -127, 127).astype(int).tolist()
        )
        return Trial(
            dataclasses.replace(part, centroids=(small, large)), chunks, tally[:, BITS], levels
        )

    def restored(self, trial: Trial, room: int, *, measure: bool = False) -> Trial:
        """With the restoration that suits it, in at most `room` more bytes."""
        if self.options.effort == "fast" or trial.part.band_quantizers or room < 2:
            return self.measured(trial) if measure else trial
        step, blank = trial.part.step, Restoration(self.options.effort)
        byte_cost = 8 * bit_cost(trial.part) / len(self.tiling)

        def fit(window: Window, outer: Window, planes: Floats) -> tuple[Restoration, float | None]:
            original = self.space.forward(self.source.pixels[outer.slices])
            error = blank.estimate_error(planes, step)
            fitted = blank.fitted(planes, original, error, step, byte_cost, room)
            if not measure or len(self.tiling) > 1:
                return fitted, None
            fitted.apply(planes, step, error)
            return fitted, self.source.squared_error(window, self._pixels(planes))

        window = self.typical_window
        if len(self.tiling) > 1 and min(window.shape) > 4 * _INSET:
            window = window.grown(-_INSET)
        ((fitted, error),) = self._decoder(trial).planes(window, 0, fit)
        part = dataclasses.replace(trial.part, restoration=fitted.written())
        trial = dataclasses.replace(trial, part=part, error=error)
        return self.measured(trial) if measure else trial

    def measured(self, trial: Trial) -> Trial:
        """With the squared error of the very samples that the decoder will give."""
        if trial.error is not None:
            return trial
        pieces = self._decoder(trial).pixels(
            Window.whole(self.source.shape), self.source.pixels.dtype
        )
        return dataclasses.replace(
            trial, error=sum(self.source.squared_error(*piece) for piece in pieces)
        )

    @functools.cached_property
    def typical_window(self) -> Window:
        """Where choices for the whole picture are made: a whole tile of middling detail."""
        tiles = probed_tiles(self.analysis)
        windows = [self.tiling.window(tile) for tile in tiles]
        whole = [window for window in windows if window.shape == self.tiling.tile] or windows

        def detail(window: Window) -> float:
            rows = self.space.forward(self.source.pixels[window.slices][::32])[0]
            return float(np.abs(np.diff(rows)).sum())

        return sorted(whole, key=detail)[len(whole) * 2 // 3] if len(whole) > 1 else whole[0]

    def _pixels(self, planes: Floats) -> NDArray[np.generic]:
        return self.space.inverse(planes, self.source.pixels.dtype)

    def _decoder(self, trial: Trial) -> LossyDecoder:
        shared = trial.part, self.source.shape, self.source.channels, trial.chunks.__getitem__
        return LossyDecoder(*shared, self.options.threads, trial.levels)
