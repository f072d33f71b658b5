"""The lossy path forward.

    pixels → colour rotation → analysis → steps → quantizer → context model → range coder → chunks

The post-filter is then fitted to what the decoder makes of those chunks.
"""

from __future__ import annotations

import copy
import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from subband._image.allocation import perceptual
from subband._image.allocation.estimate import Estimate, probed_tiles
from subband._image.allocation.steps import apply_step_map, band_steps
from subband._image.coefficients.band_coder import BITS
from subband._image.coefficients.feedback import NO_FEEDBACK, new_feedback
from subband._image.coefficients.lloyd_max import band_samples, encode_fixed
from subband._image.coefficients.models import load_model
from subband._image.coefficients.tile_coder import CodedTile, Levels, TileCoder, centroids_of
from subband._image.efforts import EFFORTS
from subband._image.geometry import Pair, Tiling, Window, period_of
from subband._image.header import STEP_BOUNDS, Lossy
from subband._image.lossy.decoder import LossyDecoder, has_notes
from subband._image.lossy.layers import layered
from subband._image.postfilter.wiener import PostFilter, Sample
from subband._image.source import PixelSource
from subband._image.transform.analysis import TileAnalysis
from subband._image.transform.band_order import band_order
from subband._image.transform.bank_choice import Transform
from subband._image.transform.headroom import with_headroom
from subband._kernels.threads import in_parallel
from subband._quantize.lloyd_max import BandSample, allocate_quantizers
from subband._quantize.quantizer import TUNINGS
from subband._rate.distortion import Distortion
from subband._stream.banks import write_tree
from subband._stream.fields import FieldWriter
from subband._values.options import EncodeOptions
from subband.design._banks.bank import FloatArray

# This far inside a tile, pixels need none of the neighbouring tiles' high bands.
_INSET = 32


@dataclass(frozen=True, eq=False)
class Trial:
    """One coding of the picture. `bits` are by band and component.

    `levels` are kept for a picture of one tile, and `error` once it is known.
    """

    part: Lossy
    chunks: list[bytes]
    bits: FloatArray
    levels: dict[Pair, Levels] = field(default_factory=dict)
    error: Distortion | None = None

    @property
    def bit_cost(self) -> float:
        """λ in the units of the components: the squared error that one bit is worth."""
        return TUNINGS["image", self.part.quantizer].lambda_ * self.part.step**2


class LossyEncoder:
    """Transforms a picture once, and then codes it at any number of steps.

    White and black are coded that much `headroom` past the ends of the range.
    """

    def __init__(
        self,
        source: PixelSource,
        transform: Transform,
        options: EncodeOptions,
        headroom: float = 0.0,
    ) -> None:
        (space, tree), effort = transform, EFFORTS[options.effort]
        self.source, self.space, self.options, self.effort = source, space, options, effort
        self.tiling = Tiling.of(source.shape, source.channels, period_of(tree))
        self.components = functools.partial(with_headroom, space=space, headroom=headroom)
        self.analysis = TileAnalysis(
            source.pixels, self.components, tree, self.tiling, options.threads
        )
        self.estimate = Estimate(self.analysis)
        quantizer, tile = options.quantizer or effort.quantizer, self.tiling.tile
        model = effort.trellis_model if quantizer == "trellis" else effort.deadzone_model
        self.plan = Lossy(quantizer, tile, tree, space.low, space.high, space.rotations, model)
        self._step_map = None
        if options.tune == "perceptual" and quantizer != "lloyd-max":
            from subband._image.lossless.tile import encode_tile

            self._step_map = perceptual.step_map(source.pixels, space)
            coded = encode_tile(self._step_map[..., None])
            self.plan = replace(
                self.plan, step_map=coded, tilt=perceptual.TILT, chroma=perceptual.CHROMA
            )

    def judged_as(self, source: PixelSource) -> LossyEncoder:
        """The same analysis, for a source of the same pixels that counts errors in its own way."""
        encoder = copy.copy(self)
        encoder.source = source
        return encoder

    def code(self, step: float) -> Trial:
        """Quantize and entropy-code every tile. `step` is that of RDOQ."""
        tuning, channels = TUNINGS["image", self.plan.quantizer], self.source.channels
        level_size = np.float16(np.clip(step * tuning.level_size, *STEP_BOUNDS))
        part = replace(self.plan, step=float(level_size))
        steps, tiles = band_steps(part, channels), self.tiling.touching()
        model, shape = load_model(part.model, part.quantizer), self.source.shape

        def code_tile(tile: Pair) -> CodedTile:
            window, coefficients = self.tiling.window(tile), self.analysis.coefficients(tile)
            if self._step_map is not None:
                coefficients = coefficients.copy()
                apply_step_map(coefficients, self._step_map, part.tree, window, channels, -1)
            feedback = NO_FEEDBACK
            if self.effort.feedback:
                feedback = new_feedback(part.tree, shape, window, channels)
            coder = TileCoder(model, part.tree, window.shape, channels)
            return coder.encode(coefficients, steps, tuning.lambda_, feedback)

        runs, bits, tally = [], [], np.zeros(())
        for done, coded in enumerate(in_parallel(code_tile, tiles, self.options.threads), 1):
            runs.append(coded.data)
            bits.append(coded.tally[:, BITS])
            tally = tally + coded.tally
            if self.options.progress:
                self.options.progress(done, len(tiles))
        part = replace(part, centroids=centroids_of(tally))
        if len(tiles) == 1:
            return Trial(part, runs, tally[:, BITS], {tiles[0]: coded.levels})
        layers, chunks = layered(runs, np.array(bits), part.tree)
        return Trial(replace(part, layers=layers), chunks, tally[:, BITS])

    def code_fixed_rate(self, rate: float) -> Trial:
        """With Lloyd-Max quantizers, whose whole bits come to at most `rate` a sample."""
        channels, shape = self.source.channels, self.source.shape
        bands = [ordered.band for ordered in band_order(self.plan.tree) for _ in range(channels)]
        decimation, weights = [b.decimation * channels for b in bands], [b.weight for b in bands]
        quantizers = allocate_quantizers(self._band_samples, rate, decimation, weights)
        chunks = [encode_fixed(self.analysis, tile, quantizers) for tile in self.tiling.touching()]
        bits = [q.bits * math.prod(b.shape(shape)) for q, b in zip(quantizers, bands, strict=True)]
        part = replace(self.plan, band_quantizers=tuple(quantizers))
        return Trial(part, chunks, np.array(bits, np.float64))

    def with_postfilter(self, trial: Trial, room: int) -> Trial:
        """With the post-filter that suits it, in at most `room` more bytes."""
        if not self.effort.cnn or room < 2:
            return trial
        corrects = has_notes(trial.part) and self._step_map is None and self.effort.corrected_cnn
        step, unfitted = trial.part.step, PostFilter(corrects or self.effort.cnn)
        window, byte_cost = self._typical_window, 8 * trial.bit_cost / len(self.tiling)
        if len(self.tiling) > 1 and min(window.shape) > 4 * _INSET:
            window = window.grown(-_INSET)
        planes, notes = self.decoder(trial).planes(window)
        rows, inner = unfitted.sample_rows(window.shape[0])
        # Where the whole estimate is needed anyway, it has the same values in the rows that count.
        is_needed = self.options.wants_report or self.options.psnr is not None
        is_whole = (is_needed or unfitted.corrects) and len(self.tiling) == 1
        whole = unfitted.estimate_error(planes, step, notes) if is_whole else None
        strips = planes.take(rows, axis=1)
        sample = Sample(
            strips,
            self.components(self.source.pixels[window.slices][rows]),
            unfitted.estimate_error(strips, step, notes) if whole is None else whole[:, rows],
            inner,
            window.shape[0] / len(inner),
        )
        fitted = unfitted.fitted(sample, step, byte_cost, room)
        trial = replace(trial, part=replace(trial.part, postfilter=fitted.written()), error=None)
        if whole is None:
            return trial
        fitted.apply(planes, step, whole)
        pixels = self.space.inverse(planes, self.source.pixels.dtype)
        return replace(trial, error=self.source.distortion(window, pixels))

    def distortion(self, trial: Trial, source: PixelSource | None = None) -> Distortion:
        """Of the samples that the decoder will give, as `source` or the encoder's counts it."""
        if trial.error and not source:
            return trial.error
        source = source or self.source
        pieces = self.decoder(trial).pixels(Window.whole(source.shape), source.pixels.dtype)
        return sum((source.distortion(*piece) for piece in pieces), Distortion())

    def cost_of(self, transform: Transform, step: float) -> float:
        """Squared error plus λ times bits, of a typical tile through another transform."""
        sample = PixelSource(self.source.pixels[self._typical_window.slices], self.source.depth)
        options = replace(self.options.for_trial(), effort="default")
        rival, header = LossyEncoder(sample, transform, options), FieldWriter()
        trial = rival.code(step)
        write_tree(header, transform.tree)
        size = sum(map(len, trial.chunks)) + len(header.data) / len(self.tiling)
        error = sample.pixels.size * (rival.distortion(trial).rmse / transform.space.unit) ** 2
        return error + 8 * size * trial.bit_cost

    def decoder(self, trial: Trial) -> LossyDecoder:
        shape, channels, threads = self.source.shape, self.source.channels, self.options.threads
        chunks = trial.chunks.__getitem__
        return LossyDecoder(trial.part, shape, channels, chunks, threads, trial.levels)

    @functools.cached_property
    def _band_samples(self) -> list[BandSample]:
        return band_samples(self.analysis)

    @functools.cached_property
    def _typical_window(self) -> Window:
        """Where choices for the whole picture are made: a whole tile of middling detail."""
        tiles = probed_tiles(self.analysis)
        windows = [self.tiling.window(tile) for tile in tiles]
        whole = [window for window in windows if window.shape == self.tiling.tile] or windows

        def detail(window: Window) -> float:
            rows = self.space.forward(self.source.pixels[window.slices][::32])[0]
            return float(np.abs(np.diff(rows)).sum())

        return sorted(whole, key=detail)[len(whole) * 2 // 3] if len(whole) > 1 else whole[0]
