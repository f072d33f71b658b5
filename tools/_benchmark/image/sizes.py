"""How small the image streams are, beside those of the peers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import subband
from subband._values.options import Effort
from subband.corpus._measure.metrics import psnr_db
from subband.corpus._measure.peers import PEERS
from subband.corpus._measure.samples import PHOTOS
from subband.corpus._measure.signal import RATE_UNITS, load_signal
from subband.corpus._measure.sources import FoundSources, Source
from subband.corpus._run.results import Section
from subband.corpus._run.study import Study, plan_study
from subband.corpus._run.tasks import run_study
from subband.design._errors import SubbandError
from subband.tools._benchmark.suite import Row, Run
from subband.tools._cli.terminal import progress_bar

LOSSY_PEERS = ("jpeg", "webp", "jpeg2000", "avif", "jxl")

_BD_RATE_TARGETS: dict[Effort, float] = {"fast": -7, "default": -20, "best": -26}
_UNSEEN_MARGIN = 3
# At the rates for photos, a screenshot is often lossless.
_SCREEN_BPP = (0.04, 0.08, 0.16, 0.32)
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
    """Lossless size on Kodak and on screenshots, beside JPEG 2000, JPEG XL and PNG."""
    for title, folder, target in (("Kodak", "kodak", 0.94), ("Screen", "train/screen", None)):
        peers = ("jpeg2000-lossless", "jxl-lossless", "png")
        study = plan_study(run.files(folder), against=peers, metric="psnr")
        plan = study.plans["image"]
        plan = replace(plan, codecs=tuple(codec for codec in plan.codecs if codec.lossless))
        section = measure_study(run, replace(study, plans={"image": plan}))
        rates, ours = section.lossless_rates(), section.curves["subband-lossless"].values()
        same = sum(curve[0].scores["psnr"] == math.inf for curve in ours)
        yield Row(
            f"{title}: files that come back unchanged",
            same,
            at_least=len(section.sources),
            digits=0,
        )
        yield Row(f"{title}: subband", rates["subband-lossless"], RATE_UNITS["image"], digits=3)
        for peer in peers:
            yield Row(
                f"{title}: size over that of {PEERS[peer].title} ({rates[peer]:.3f} bpp)",
                rates["subband-lossless"] / rates[peer],
                "×",
                at_most=target if peer == peers[0] else None,
                digits=3,
            )


def screen(run: Run) -> Iterator[Row]:
    """Screenshots, which are among the training data: BD-rate, and the default's size."""
    paths = run.files("train/screen")
    section = measure(run, paths, against="jpeg2000,avif", metric="psnr", bpp=_SCREEN_BPP)
    for peer in ("jpeg2000", "avif"):
        yield _bd_row("Screen, default", section, peer)
    ratios, scores = [], []
    for path in paths:
        pixels = load_signal(path).samples
        stream = subband.encode(pixels)
        ratios.append(len(stream) / len(subband.encode(pixels, lossless=True)))
        scores.append(psnr_db(pixels, subband.decode(stream)))
    yield Row("Screen, no target: size over lossless, worst", max(ratios), "×", at_most=1)
    yield Row("Screen, no target: size over lossless, mean", fmean(ratios), "×")
    yield Row("Screen, no target: lowest PSNR", min(scores), "dB")


def perceptual(run: Run) -> Iterator[Row]:
    """BD-rate in SSIMULACRA2 of `--tune perceptual` on Kodak, against five peers."""
    section = measure(run, run.files("kodak"), against=LOSSY_PEERS, metric="ssimulacra2")
    for peer in LOSSY_PEERS:
        target = 0 if peer in ("jpeg", "webp", "jpeg2000") else None
        yield _bd_row("Kodak, perceptual", section, peer, target)


def _built_in_photos(run: Run, options: dict[str, Any]) -> Section:
    photos = FoundSources(tuple(Source(name, "image") for name in PHOTOS[: run.limit]))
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
