"""How small the image streams are, beside those of the peers; and the README's plot of that."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any, get_args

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
from subband.tools._benchmark.image.render import rendered
from subband.tools._benchmark.suite import Row, Run
from subband.tools._cli.terminal import progress_bar
from subband.tools._training.photos import photo_files

LOSSY_PEERS = ("jpeg", "webp", "jpeg2000", "avif", "jxl")

_BD_RATE_TARGETS: dict[Effort, float] = {"fast": -7, "default": -28, "best": -34}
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
_QUALITIES = (25, 45, 65, 85)
_MOST_LEAD_DB = 3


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
        pictures = [picture.samples for picture in run.signals(folder)]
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
    photos, points = [photo.samples for photo in run.signals()], []
    for quality in _VVC_QUALITIES:
        streams = [subband.encode(pixels, quality=quality, effort="best") for pixels in photos]
        pairs = list(zip(photos, streams, strict=True))
        rate = fmean(24 * len(stream) / pixels.size for pixels, stream in pairs)
        points.append((rate, fmean(psnr_db(it, subband.decode(stream)) for it, stream in pairs)))
    saving = bd_rate([it[0] for it in points], [it[1] for it in points], _VTM_BPP, _VTM_DB)
    yield Row("Kodak, best: BD-rate in PSNR against VTM", saving, "%", at_most=-2.5)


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


def screen(run: Run) -> Iterator[Row]:
    """Our lead in PSNR over AVIF at its sizes, and our time over its own, on rendered pages."""
    avif, leads, ours, theirs = PEERS["avif"], [], 0.0, 0.0
    for number, path in enumerate(rendered(run.data, run.cache / "pages", "held-out")[: run.limit]):
        signal = load_signal(path)
        if not number:  # So that no time of loading the kernels counts.
            subband.encode(signal.samples, size=len(avif.encode(signal, _QUALITIES[0])))
        for quality in _QUALITIES:
            start = time.perf_counter()
            rival, middle = avif.encode(signal, quality), time.perf_counter()
            stream = subband.encode(signal.samples, size=len(rival), threads=1)
            ours, theirs = ours + time.perf_counter() - middle, theirs + middle - start
            decoded = subband.decode(stream), avif.decode(rival, signal)
            own, other = (psnr_db(signal.samples, it) for it in decoded)
            leads.append(own - other)
    mean = fmean(min(lead, _MOST_LEAD_DB) for lead in leads)
    yield Row(f"Mean lead over {avif.version()}, each 3 dB at most", mean, "dB", at_least=-1)
    yield Row("The least lead", min(leads), "dB")
    yield Row("Encode time over AVIF's", ours / theirs, "×", at_most=3)


def plot(run: Run) -> Iterator[str]:
    """Draw every effort and every peer on Kodak, into rate-distortion.svg."""
    from matplotlib.figure import Figure

    from subband.corpus._report import charts

    paths = run.files("kodak")
    ours = [
        replace(plan.codecs[0], name=f"subband {effort}", title=f"subband {effort}")
        for effort in reversed(get_args(Effort))
        for plan in [plan_study(paths, effort=effort).plans["image"]]
    ]
    peers = sorted(LOSSY_PEERS, key=lambda name: name != "jpeg2000")  # The first is the anchor.
    study = plan_study(paths, against=peers, metric="psnr")
    plan = study.plans["image"]
    plan = replace(plan, codecs=(*ours, *plan.codecs[1:]))
    section = measure_study(run, replace(study, plans={"image": plan}))

    figure = Figure((9, 4.2), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    charts.rate_distortion(section, section.metrics[0], left)
    charts.savings(section, section.metrics[0], right)
    left.axes[0].set_title(f"Kodak, mean of {len(paths)} photos", loc="left")
    right.axes[0].set_title("Size against JPEG 2000; lower is better", loc="left")
    left.axes[0].legend(loc="upper left", frameon=False, fontsize="small")
    path = run.docs / "rate-distortion.svg"
    path.write_bytes(charts.svg(figure))
    yield f"Drew {path}."
