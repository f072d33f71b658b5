"""How small the image streams are, beside those of the peers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import subband
from subband._image.source import PixelSource
from subband._values.options import Effort
from subband.corpus import bd_rate
from subband.corpus._measure.metrics import psnr_db
from subband.corpus._measure.peers import PEERS
from subband.corpus._measure.samples import PHOTOS
from subband.corpus._measure.signal import Signal, load_signal
from subband.corpus._measure.sources import CorpusItem, FoundSources
from subband.corpus._run.results import Section
from subband.corpus._run.study import Study, plan_study
from subband.corpus._run.tasks import run_study
from subband.design._errors import SubbandError
from subband.tools._benchmark.suite import Row, Run
from subband.tools._cli.terminal import progress_bar
from subband.tools._training.photos import photo_files

LOSSY_PEERS = ("jpeg", "webp", "jpeg2000", "avif", "jxl")

_BD_RATE_TARGETS: dict[Effort, float] = {"fast": -7, "default": -20, "best": -34}
_UNSEEN_MARGIN = 3
_HELD_OUT_TARGET = -14  # in SSIMULACRA2, against AVIF
_VVC_QUALITIES = (35, 50, 65, 80)
# As published with CompressAI.
_VTM_BPP = (0.1125, 0.2458, 0.4905, 0.8748, 1.4308, 2.3246)
_VTM_DB = (28.493, 31.200, 34.262, 37.420, 40.424, 43.506)
_LOSSLESS_TARGETS: dict[Effort, float] = {"fast": 1.08, "default": 0.99, "best": 0.96}
# Measured apart from this code, so they show that OpenJPEG is set up and scored rightly.
_OPENJPEG_ON_KODAK_DB = (29.25, 32.18, 36.00, 40.80)
_OPENJPEG_MARGIN_DB = 0.05


def measure(run: Run, paths: Sequence[Path], **options: Any) -> Section:
    """What `subband evaluate` finds for the first medium among `paths`. Any failure is fatal."""
    return measure_study(run, plan_study(paths, **options))


def measure_study(run: Run, study: Study) -> Section:
    with progress_bar("Measuring") as progress:
        results = run_study(study, run.cache, progress=progress)
    if results.failures or results.missing:
        raise SubbandError("; ".join(map(str, (*results.failures, *results.missing))))
    return results.sections[0]


def size(run: Run) -> Iterator[Row]:
    """BD-rate in PSNR of each effort, on Kodak and on the built-in photos."""
    for effort, target in _BD_RATE_TARGETS.items():
        options = {"effort": effort, "against": "jpeg2000,avif", "metric": "psnr"}
        kodak, unseen = measure(run, run.files("kodak"), **options), _built_in_photos(run, options)
        if effort == "fast":
            yield from _openjpeg_check(kodak, whole=not run.limit)
            yield _bd_row("Kodak, AVIF", kodak, "jpeg2000", codec="avif")
        yield _bd_row(f"Kodak, {effort}", kodak, "jpeg2000", at_most=target)
        yield _bd_row(f"Kodak, {effort}", kodak, "avif")
        yield _bd_row(f"Unseen photos, {effort}", unseen, "jpeg2000", target + _UNSEEN_MARGIN)
        used = [
            100 * point.rate / point.setting
            for curve in kodak.curves["subband"].values()
            for point in curve
        ]
        yield Row(f"Kodak, {effort}: least use of a --bpp", min(used), "%", at_least=98)
        yield Row(f"Kodak, {effort}: most use of a --bpp", max(used), "%", at_most=100)


def lossless(run: Run) -> Iterator[Row]:
    """Lossless size of each effort on Kodak and on screenshots, beside JPEG XL and PNG."""
    for title, folder in (("Kodak", "kodak"), ("Screen", "train/screen")):
        pictures = [load_signal(path).samples for path in run.files(folder)]
        peers = {
            name: sum(len(PEERS[name].encode(Signal(it))) for it in pictures)
            for name in ("jxl-lossless", "png")
        }
        for effort, target in _LOSSLESS_TARGETS.items():
            ours = sum(len(subband.encode(it, lossless=True, effort=effort)) for it in pictures)
            for name, theirs in peers.items():
                most = 1 if name == "png" else target if title == "Kodak" else None
                what = f"{title}, {effort}: size over that of {PEERS[name].title}"
                yield Row(what, ours / theirs, "×", at_most=most, digits=3)


def vvc(run: Run) -> Iterator[Row]:
    """`best` on Kodak against VTM's published curve: mean rates and PSNRs at four qualities."""
    photos, points = [load_signal(path).samples for path in run.files("kodak")], []
    for quality in _VVC_QUALITIES:
        streams = [subband.encode(pixels, quality=quality, effort="best") for pixels in photos]
        pairs = list(zip(photos, streams, strict=True))
        rate = fmean(24 * len(stream) / pixels.size for pixels, stream in pairs)
        points.append((rate, fmean(psnr_db(it, subband.decode(stream)) for it, stream in pairs)))
    saving = bd_rate([it[0] for it in points], [it[1] for it in points], _VTM_BPP, _VTM_DB)
    yield Row("Kodak, best: BD-rate in PSNR against VTM", saving, "%", at_most=-1)


def perceptual(run: Run) -> Iterator[Row]:
    """BD-rate in SSIMULACRA2 of `--tune perceptual` on Kodak, against five peers."""
    section = measure(run, run.files("kodak"), against=LOSSY_PEERS, metric="ssimulacra2")
    for peer in LOSSY_PEERS:
        target = 0 if peer in ("jpeg", "webp", "jpeg2000") else None
        yield _bd_row("Kodak, perceptual", section, peer, target)
    held_out = photo_files(run.data, held_out=True)[: run.limit]
    photos = [
        it
        for it in held_out
        if not PixelSource(np.atleast_3d(load_signal(it).samples), 8).is_graphic
    ]
    section = measure(run, photos, against="avif", metric="ssimulacra2")
    case = f"{len(photos)} held-out photos ({PEERS['avif'].version()})"
    yield _bd_row(case, section, "avif", at_most=_HELD_OUT_TARGET)


def _built_in_photos(run: Run, options: dict[str, Any]) -> Section:
    photos = FoundSources(tuple(CorpusItem(name, "image") for name in PHOTOS[: run.limit]))
    return measure_study(run, replace(plan_study(**options), found=photos))


def _bd_row(
    case: str, section: Section, peer: str, at_most: float | None = None, codec: str = "subband"
) -> Row:
    metric = section.metrics[0]
    comparison = section.comparisons[codec, peer, metric.name]
    what = f"{case}: BD-rate in {metric.title} against {PEERS[peer].title}"
    if len(comparison.values) < len(section.sources):
        what += f" ({len(comparison.values)} of {len(section.sources)} overlap)"
    return Row(what, comparison.mean, "%", at_most=at_most)


def _openjpeg_check(kodak: Section, whole: bool) -> Iterator[Row]:
    means = kodak.mean_scores(PEERS["jpeg2000"], kodak.metrics[0])
    for rate, mean, known in zip(kodak.plan.rates, means, _OPENJPEG_ON_KODAK_DB, strict=True):
        row = Row(f"Kodak, OpenJPEG: mean PSNR at {rate:g} bpp", mean, "dB")
        low, high = known - _OPENJPEG_MARGIN_DB, known + _OPENJPEG_MARGIN_DB
        yield replace(row, at_least=low, at_most=high) if whole else row
