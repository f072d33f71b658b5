"""What named and designed banks are worth in the real coder: the table in docs/design.md."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

from subband._api.arrays import decode, encode
from subband._stream.banks import write_tree
from subband._stream.fields import FieldWriter
from subband._values.signals import Samples
from subband.corpus._measure.bd_rate import bd_rate
from subband.corpus._measure.metrics import psnr_db
from subband.corpus._measure.saving import coded_savings
from subband.corpus._measure.signal import Signal, load_signal
from subband.design._banks.bank import Bank, Tree, as_tree
from subband.design._methods.registry import design_bank
from subband.design._theory.spectrum import Spectrum
from subband.tools._benchmark.sound.beside_opus import SONIC_PI
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import best_times

_CDF, _STOCK, _PACKETS = "pywt:bior4.4^5", "lp-8x32", "lp-8x32^^3"
_QUALITIES, _KBPS = (30, 45, 60, 75), (32, 64, 128)
_TRAINING_PHOTOS = 24
# Those of Debian's sonic-pi-samples that are single instruments.
_INSTRUMENTS = (
    "guit_",
    "bass_",
    "ambi_piano",
    "ambi_choir",
    "ambi_glass",
    "perc_bell",
    "loop_tabla",
)
_LEAST_SECONDS = 2.5


def photo_banks(run: Run) -> Iterator[Row]:
    """What an edge costs a bank without linear phase, and designed banks against CDF 9/7."""
    photos = run.signals()
    rolled = [
        Signal(np.roll(it.samples, np.array(it.samples.shape[:2]) // 2, (0, 1))) for it in photos
    ]
    anchors = _curves(photos, _CDF)
    plain = _mean_change(_curves(photos, "pywt:sym6^5"), anchors)
    seamed = _mean_change(_curves(rolled, "pywt:sym6^5"), _curves(rolled, _CDF))
    yield Row(f"pywt:sym6^5 against {_CDF}", plain, "%")
    yield Row("  of which the edges", plain - seamed, "points", at_most=3)
    training = [load_signal(it) for it in run.files("train/cid22")[:_TRAINING_PHOTOS]]
    pair = _for_rate("linear-phase", training, 0.25, channels=2, length=13, biorthogonal=True)
    assert isinstance(pair, Bank)
    tree = Tree(pair)
    for _ in range(4):
        tree = Tree(pair, (tree,))
    for what, bank, most in (
        ("Five levels of a pair of 13 taps", tree, 0.5),
        ("A biorthogonal tree", _for_rate("tree", training, 0.25, biorthogonal=True), -2),
    ):
        yield Row(
            f"{what}, against {_CDF}", _mean_change(_curves(photos, bank), anchors), "%", most
        )
    bank = _for_rate("linear-phase", training, 0.25, biorthogonal=True)
    saving = -_mean_change(_curves(photos, bank), _curves(photos, _STOCK))
    yield Row(f"A biorthogonal 8 × 32 bank saves against {_STOCK}", saving, "%")
    yield Row("  and its design printed", bank.structure["saving_percent"], "%")


def sound_banks(run: Run) -> Iterator[Row]:
    """The saving that a design prints beside its real one, and a large cosine-modulated bank."""
    clips = run.signals("audio")
    halves = [
        [Signal(half, it.sample_rate) for half in np.array_split(it.samples, 2)] for it in clips
    ]
    firsts, seconds = zip(*halves, strict=True)
    yield from _savings("like music", firsts, seconds, least=4, slack=4)
    solos = [
        load_signal(it)
        for it in sorted(SONIC_PI.glob("*.flac"))
        if it.name.startswith(_INSTRUMENTS)
    ]
    if solos := [it for it in solos if len(it.samples) > _LEAST_SECONDS * (it.sample_rate or 0)]:
        yield from _savings("other instruments", solos[::2], solos[1::2], least=None, slack=7)
    bank = design_bank("cosine-modulated", Spectrum.ar1(0.95), channels=256, length=1024)
    write_tree(writer := FieldWriter(), as_tree(bank))
    yield Row("A 256 × 1024 cosine-modulated bank takes", len(writer.data), "bytes", 1500, digits=0)
    leads = [_point(it, bank, 64)[1] - _point(it, _PACKETS, 64)[1] for it in clips]
    yield Row(f"  over {_PACKETS} at 64 kbit/s", fmean(leads), "dB", at_least=1)
    times = best_times(
        {name: partial(_encode_all, clips, it) for name, it in (("own", bank), ("auto", "auto"))}
    )
    yield Row("  its time over that of auto", times["own"] / times["auto"], "×", at_most=3)


def _savings(
    what: str, seen: Sequence[Signal], unseen: Sequence[Signal], least: float | None, slack: float
) -> Iterator[Row]:
    bank = _for_rate("linear-phase", seen, 0.7, biorthogonal=True)
    saving = -_mean_change(_curves(unseen, bank), _curves(unseen, _STOCK))
    yield Row(f"A biorthogonal 8 × 32 bank saves on {what}", saving, "%", at_least=least)
    excess = bank.structure["saving_percent"] - saving
    yield Row("  and its design printed more by", excess, "points", at_most=slack)


def _for_rate(method: str, signals: Sequence[Signal], rate: float, **options: Any) -> Bank | Tree:
    return design_bank(
        method,
        Spectrum.from_signals(plane for signal in signals for plane in signal.planes()),
        objective="rate",
        data=[signal.samples for signal in signals],
        medium=signals[0].medium,
        rate=rate,
        measure=coded_savings,
        **options,
    )


def _encode(signal: Signal, bank: str | Bank | Tree, setting: float) -> bytes:
    target: dict[str, Any] = {"kbps" if signal.sample_rate else "quality": setting}
    target |= {"sample_rate": signal.sample_rate, "effort": "fast", "tune": "psnr", "threads": 1}
    return encode(signal.samples, bank=bank, **target)


def _encode_all(clips: Sequence[Signal], bank: str | Bank | Tree) -> list[bytes]:
    return [_encode(clip, bank, 64) for clip in clips]


def _point(signal: Signal, bank: str | Bank | Tree, setting: float) -> tuple[float, float]:
    stream = _encode(signal, bank, setting)
    decoded: Samples = decode(stream, threads=1)
    return len(stream), psnr_db(signal.samples, decoded)


def _curves(signals: Sequence[Signal], bank: str | Bank | Tree) -> list[Any]:
    return [
        np.transpose(
            [_point(it, bank, setting) for setting in (_KBPS if it.sample_rate else _QUALITIES)]
        )
        for it in signals
    ]


def _mean_change(curves: Sequence[Any], anchors: Sequence[Any]) -> float:
    changes = (bd_rate(*ours, *theirs) for ours, theirs in zip(curves, anchors, strict=True))
    return fmean(change for change in changes if change is not None)
