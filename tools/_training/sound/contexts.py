"""Training the audio models: the context networks, and the coder's starting tables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import soundfile
import torch
from scipy.fft import dct
from scipy.optimize import minimize

from subband._audio.coefficients.contexts import (
    FEATURES,
    HIDDEN,
    NETWORK_SHAPE,
    PHASES,
    end_row,
    gather_features,
    new_memory,
    remember,
)
from subband._audio.coefficients.levels import Rows, open_row
from subband._audio.lossless import chunk as lossless
from subband._audio.lossy import chunk as lossy
from subband._audio.lossy.analysis import analyze_chunks
from subband._audio.model import FAMILIES, KINDS, EntropyModel, shipped_model
from subband._audio.rate_control import step_for_quality
from subband._audio.report import CodedChunk
from subband._audio.samples import segments
from subband._audio.scale import signal_stats
from subband._audio.settings import settings_for
from subband._entropy.tokens import FLOOR, TOTAL, plain_priors
from subband._kernels.jit import kernel
from subband._kernels.simd import LANES
from subband._kernels.types import Floats, Floats3D, Floats4D, Ints
from subband._transform.bank_choice import chosen_tree
from subband._values.options import EncodeOptions
from subband._values.signals import Sound
from subband.corpus._measure.signal import full_scale, resample
from subband.design._banks.bank import FloatArray
from subband.design._methods.cosine_modulated import overlap_window
from subband.tools._benchmark.sound.beside_opus import Clip
from subband.tools._benchmark.sound.speech import speakers
from subband.tools._cli.terminal import say
from subband.tools._training.outputs import save_model
from subband.tools._training.run import Run

MODELS = ("general", "speech")

_CLIP_FRAMES = 1 << 18
_TREES = ("lp-8x32^^3", "lp-8x32^3", "lp-16x32^^2", "lp-8x16", "lp-4x16^^3")
_QUALITIES = (35, 90)
_SPEECH_QUALITIES = (15, 85)
_SPEECH_RATES = (16000, 8000, 16000, 48000, 16000, 22050, 44100)
_ROUNDS = 3
_EXAMPLES = 400_000  # for each network
_KEPT_SHARE = 0.25
_STEPS = 4000
_BATCH = 512
# While tables are gathered they learn quickly, as if they had seen this few tokens.
_LIGHT_COUNT = 31
_PROTOTYPE_BLOCK = 2048
_PROTOTYPE_SNR_DB = 35


def train(run: Run) -> None:
    """An audio model: the context networks, the starting tables and, in general, the prototype."""
    if run.model == "speech":
        rng = np.random.default_rng(run.seed)
        model = _fit_kind("speech", list(_talks(run, rng)), run.count(_STEPS), rng)
        return save_model(run.output, {"networks": model.networks, "priors": model.priors})
    rng, paths = np.random.default_rng(run.seed), [*run.data.glob("train/audio/*"), *run.more]
    sounds = [sound for path in sorted(paths) for sound in _clips(path)][: run.limit]
    prototype = _fit_prototype(sounds)
    if prototype != shipped_model().prototype:
        say(f"The prototype is now {prototype}; the rest is fitted under the shipped one.")
    fitted = [_fit_kind(kind, sounds, run.count(_STEPS), rng) for kind in KINDS]
    networks, priors = [it.networks for it in fitted], [it.priors for it in fitted]
    save_model(run.output, {"prototype": prototype, "networks": networks, "priors": priors})


def _clips(path: Path) -> Iterator[Sound]:
    """Those of three seconds or more, cut to the length of a chunk."""
    samples, rate = soundfile.read(path, dtype="int16", always_2d=True)
    for start in range(0, len(samples) - 3 * rate + 1, _CLIP_FRAMES):
        yield Clip(samples[start : start + _CLIP_FRAMES], rate).as_sound()


def _talks(run: Run, rng: np.random.Generator) -> Iterator[Sound]:
    """Each speaker as recorded, and at another rate; some of those in stereo, with an echo."""
    for number, path in enumerate(speakers(run.data, held_out=False)[: run.limit]):
        yield (talk := Clip.read(path)).as_sound()
        rate = _SPEECH_RATES[number % len(_SPEECH_RATES)]
        sound = resample(full_scale(talk.samples), talk.rate, rate)
        if number % 3 == 0:
            echo = np.roll(sound, rng.integers(rate // 50)) * rng.uniform(0, 0.5)
            sound = np.hstack([sound, sound * rng.uniform(0.5, 1) + echo])
        yield Clip.of_floats(sound, rate).as_sound()


def _fit_prototype(sounds: list[Sound]) -> tuple[float, ...]:
    """The shape whose coefficients need the fewest bits, by the logarithm of their size."""
    size, borders = _PROTOTYPE_BLOCK, []
    for sound in sounds:
        signal = next(sound.blocks())[: 32 * size, 0].astype(np.float32)
        step = signal.std() * 10 ** (-_PROTOTYPE_SNR_DB / 20)
        borders.append(signal[: len(signal) // size * size].reshape(-1, 2, size // 2) / step)
    earlier, later = np.concatenate(borders).transpose(1, 0, 2)

    def bits(shape: FloatArray) -> float:
        falling, rising = overlap_window(shape.tolist(), size).reshape(2, -1).astype(np.float32)
        heads = rising * later + falling[::-1] * earlier[:, ::-1]
        tails = rising[::-1] * earlier - falling * later[:, ::-1]
        coefficients = dct(np.hstack([heads[:-1], tails[1:]]), 4, norm="ortho")
        return float(np.log2(1 + coefficients**2).mean(dtype=np.float64))

    simplex = np.vstack([np.zeros(2), 0.05 * np.eye(2)])
    best = minimize(bits, simplex[0], method="Nelder-Mead", options={"initial_simplex": simplex})
    return tuple(np.round(best.x, 3).tolist())


def _fit_kind(kind: str, sounds: list[Sound], steps: int, rng: np.random.Generator) -> EntropyModel:
    """Networks are fitted to the levels of plain statistics, and tables to what they then give."""
    networks = np.zeros((2, len(PHASES), *NETWORK_SHAPE), np.float32)
    model = EntropyModel(networks, plain_priors(FAMILIES), _LIGHT_COUNT)
    for number in range(_ROUNDS + 1):
        chunks = _code(kind, sounds, model, rng)
        if number:
            model = replace(model, priors=_mean_tables(chunks, model.priors))
        else:
            networks, bits = _fit_networks(_examples(chunks, kind != "lossless", rng), steps)
            model = replace(model, networks=networks)
            say(f"{kind}: {bits:.4f} bits a magnitude")
    return model


def _code(
    kind: str, sounds: list[Sound], model: EntropyModel, rng: np.random.Generator
) -> Iterator[CodedChunk]:
    for number, sound in enumerate(sounds):
        perceptual = kind in ("perceptual", "speech") or (kind == "tree" and number % 2)
        options = EncodeOptions(
            lossless=kind == "lossless",
            tune="perceptual" if perceptual else "psnr",
            effort="default" if number % 4 else "fast",
        )
        tree = (
            chosen_tree(_TREES[number % len(_TREES)], list, "audio", 1) if kind == "tree" else None
        )
        settings = replace(settings_for(sound, options, tree), model=model)
        if options.lossless:
            for segment in segments(sound, settings.header.chunk_frames, 1, 0):
                yield lossless.write_chunk(segment.samples, settings, False)
            continue
        quality = rng.uniform(*_SPEECH_QUALITIES if kind == "speech" else _QUALITIES)
        step = step_for_quality(quality, settings, signal_stats(sound, 0))
        for part in chain(*analyze_chunks(sound, settings, step, 1, lambda it: it.parts)):
            own = replace(part.settings, model=model)
            written = lossy.write_part(replace(part, settings=own), step, False)
            # A level of TCQ is half a step, and so are those that the networks learn from.
            yield replace(written, coded=written.coded if settings.header.states > 1 else ())


def _mean_tables(chunks: Iterator[CodedChunk], priors: Ints) -> Ints:
    """Of the tables as each chunk left them, weighted by the root of the tokens that they saw."""
    sums = 3.0 * priors.reshape(-1, LANES)
    for coder in (chunk.coder for chunk in chunks if chunk.coder is not None):
        sums += coder.tables * np.sqrt(coder.seen - _LIGHT_COUNT)[:, None]
    lowest = FLOOR * np.arange(LANES)
    shares = np.maximum.accumulate(sums / sums[:, -1:] * TOTAL - lowest, axis=1).clip(0)
    # The lowest bits are noise, and would only make the file larger.
    tables = np.minimum(np.rint(shares / FLOOR) * FLOOR, TOTAL - lowest[-1]) + lowest
    return np.asarray(tables, np.int32).reshape(priors.shape)


def _examples(chunks: Iterator[CodedChunk], halved: bool, rng: np.random.Generator) -> Floats:
    """For each network: features, the reference level, and the magnitude that followed."""
    found: list[list[Floats]] = [[] for _ in range(2 * len(PHASES))]
    for rows in (rows for chunk in chunks for rows in chunk.coded):
        vectors = rows.levels.size // LANES + 4 * rows.max_sfb.size
        table = np.empty((vectors, FEATURES + 3, LANES), np.float32)
        memory, levels = new_memory(rows.layout), np.zeros_like(rows.levels[0])
        table = table[: _replay(rows, memory, levels, halved, table)]
        table = table[rng.random(len(table)) < _KEPT_SHARE]
        examples = table.transpose(0, 2, 1).reshape(-1, FEATURES + 3)
        for network, of_network in enumerate(found):
            of_network.append(examples[examples[:, -1] == network, :-1])
    pools = (np.concatenate(of_network) for of_network in found)
    return np.stack([rng.choice(pool, _EXAMPLES, len(pool) < _EXAMPLES) for pool in pools])


@kernel
def _replay(rows: Rows, memory: Floats4D, levels: Ints, halved: bool, table: Floats3D) -> int:
    """Walk the levels as the coder does. A vector's last line names its network, or is -1."""
    count = 0
    for row in range(len(rows.layout.rows) - 1):
        for channel in range(len(rows.levels)):
            start, length, old, coded = open_row(memory, rows, row, channel)
            for phase in PHASES:
                for first in range(phase, coded, 4 * LANES):
                    gather_features(memory, channel, phase, first >> 2, length, old, table[count])
                    for lane in range(LANES):
                        inside = first + 4 * lane < coded
                        level = rows.levels[channel, start + first + 4 * lane] if inside else 0
                        table[count, FEATURES + 1, lane] = (abs(level) + halved) >> halved
                        table[count, FEATURES + 2, lane] = 4 * channel + phase if inside else -1
                    count += 1
                taken = (coded + 3 - phase) >> 2
                for n in range(taken):
                    levels[n] = rows.levels[channel, start + phase + 4 * n]
                remember(memory, channel, phase, levels, taken, 0.5 if halved else 1.0)
            end_row(memory, channel, length, row == 0)
    return count


def _fit_networks(examples: Floats, steps: int) -> tuple[Floats, float]:
    """All at once. Returns them, and the bits that a magnitude costs under them."""
    data, count = torch.from_numpy(examples), len(examples)
    networks = 0.15 * torch.randn(count, *NETWORK_SHAPE)
    networks[:, FEATURES + 2] = 0
    shapes = torch.zeros(3, count, 1)
    optimizer = torch.optim.Adam([networks.requires_grad_(), shapes.requires_grad_()])
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.02, total_steps=steps)
    for _ in range(steps):
        optimizer.zero_grad()
        start = int(torch.randint(data.shape[1] - _BATCH, ()))
        _bits(networks, shapes, data[:, start : start + _BATCH]).backward()
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        bits = float(_bits(networks, shapes, data))
        return networks.numpy().reshape(2, len(PHASES), FEATURES + 3, HIDDEN), bits


def _bits(networks: torch.Tensor, shapes: torch.Tensor, examples: torch.Tensor) -> torch.Tensor:
    """A magnitude is zero, or follows a Weibull law whose scale the network gives."""
    features, level, magnitude = examples[..., :FEATURES], examples[..., -2], examples[..., -1]
    hidden = torch.baddbmm(networks[:, FEATURES, None], features, networks[:, :FEATURES]).relu()
    size = (hidden * networks[:, FEATURES + 1, None]).sum(-1) + networks[:, FEATURES + 2, :1]
    mean = torch.exp2((size + level).clamp(-12, 30))
    half_way, floor, power = shapes.exp()
    scale = 1.1 * mean + 0.3 * floor
    below, above = ((m.clamp(min=1e-9) / scale) ** power for m in (magnitude - 1, magnitude))
    # The second term is a heavy tail, so that a few surprises do not steer the fit.
    within = (-below).exp() * -(below - above).expm1() + 1e-3 * scale / (scale + magnitude) ** 2
    probabilities = torch.where(magnitude > 0, mean * within, 0.6 * half_way) / (
        mean + 0.6 * half_way
    )
    return -probabilities.log2().mean()
