"""What is to be measured: the caller's options, checked and spelt out before any work starts."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from subband._transform.bank_choice import check_bank
from subband._values.options import Effort, EncodeOptions, Quantizer, Tune
from subband.corpus._measure.metrics import METRICS
from subband.corpus._measure.own_codec import OwnCodec
from subband.corpus._measure.peer import Peer
from subband.corpus._measure.peers import PEERS
from subband.corpus._measure.signal import Medium
from subband.corpus._measure.sources import FoundSources, Paths, find_sources
from subband.design._banks.bank import Bank, Tree
from subband.design._errors import OptionError, warn
from subband.design._io.load import load_bank

BankSpec: TypeAlias = str | os.PathLike[str] | Bank | Tree
Names: TypeAlias = str | Iterable[str]
Rates: TypeAlias = str | float | Iterable[float]

DEFAULT_BPP = (0.25, 0.5, 1.0, 2.0)
DEFAULT_KBPS = (16.0, 32.0, 64.0, 128.0)

# The first of each is measured whatever else is asked for.
_DEFAULT_METRICS: dict[Medium, tuple[str, ...]] = {
    "image": ("psnr", "ssim"),
    "audio": ("snr",),
    "array": ("range-psnr",),
}
_PERCEPTUAL_METRICS = ("ssimulacra2", "visqol", "pesq", "estoi")
_PEER_ALIASES = {"jpg": "jpeg", "jp2": "jpeg2000", "jpegxl": "jxl", "ogg": "vorbis"}


@dataclass(frozen=True)
class Plan:
    """For the files of one medium. The first metric gives the verdict."""

    medium: Medium
    codecs: tuple[Peer, ...]
    metrics: tuple[str, ...]
    rates: tuple[float, ...]
    as_given: bool = False

    @property
    def banks(self) -> dict[str, Bank | Tree]:
        """Those that are the same for every file, by their codec's name."""
        return {c.name: c.bank for c in self.codecs if isinstance(c, OwnCodec) and c.bank}


@dataclass(frozen=True)
class Study:
    """`inputs` are all the files that it reads. `missing` are the peers that are not installed."""

    found: FoundSources
    plans: Mapping[Medium, Plan]
    inputs: tuple[Path, ...]
    missing: tuple[str, ...]


def plan_study(
    paths: Paths | None = None,
    *,
    bank: BankSpec | Iterable[BankSpec] = (),
    as_given: bool = False,
    against: Names = (),
    metric: Names = (),
    bpp: Rates = DEFAULT_BPP,
    kbps: Rates = DEFAULT_KBPS,
    effort: Effort | None = None,
    tune: Tune | None = None,
    quantizer: Quantizer | None = None,
) -> Study:
    """The arguments are those of `evaluate`."""
    rates: dict[Medium, tuple[float, ...]] = {
        "image": _rates("bpp", bpp),
        "audio": _rates("kbps", kbps),
        "array": _rates("bpp", bpp),
    }
    asked = known_names("metric", metric, METRICS)
    peers = [PEERS[name] for name in known_names("peer", against, PEERS)]
    missing = [peer for peer in peers if peer.version() is None]
    for peer in missing:
        warn(f"{peer.title} is not installed, and is skipped.")
    specs = [bank] if isinstance(bank, str | os.PathLike | Bank | Tree) else list(bank)
    banks = _banks(specs)
    if all(it == "auto" for it in banks.values()):
        EncodeOptions(as_given=as_given)  # refuses it
    # The fast coder has the least that was fitted to our own banks.
    lossy_effort = effort or ("fast" if any(b != "auto" for b in banks.values()) else "default")
    plans = {}
    for medium, ladder in rates.items():
        metrics = _metrics(medium, asked)
        is_perceptual = metrics[0] in _PERCEPTUAL_METRICS
        tuning: Tune = (
            "psnr" if medium == "array" else tune or ("perceptual" if is_perceptual else "psnr")
        )
        options = {"effort": lossy_effort, "tune": tuning, "quantizer": quantizer}
        EncodeOptions(effort=lossy_effort, tune=tuning, quantizer=quantizer)  # checks the names
        anchors: list[Peer] = [p for p in peers if p.medium == medium and p not in missing]
        anchors = [peer.for_perception() if is_perceptual else peer for peer in anchors]
        unit = "kbps" if medium == "audio" else "bpp"
        ours = [
            OwnCodec(name, name, _naming(bank, as_given) | options, unit, ladder, medium=medium)
            for name, bank in banks.items()
        ]
        if any(peer.lossless for peer in anchors):
            lossless = {"bank": "auto", "effort": effort or "default", "lossless": True}
            ours.append(OwnCodec("subband-lossless", "subband-lossless", lossless, medium=medium))
        plans[medium] = Plan(medium, (*ours, *anchors), metrics, ladder, as_given)
    found = find_sources(paths, as_arrays=any(peer.medium == "array" for peer in peers))
    named = [Path(s) for s in specs if not isinstance(s, Bank | Tree) and os.path.isfile(s)]  # noqa: PTH113
    inputs = (*named, *(source.path for source in found.sources if source.path))
    return Study(found, plans, inputs, tuple(peer.title for peer in missing))


def _naming(bank: str | Bank | Tree, as_given: bool) -> dict[str, object]:
    return {"bank": bank, "as_given": as_given and bank != "auto"}


def _banks(specs: Collection[BankSpec]) -> dict[str, str | Bank | Tree]:
    """Each bank under a name that no other codec has."""
    banks: dict[str, str | Bank | Tree] = {}
    for spec in dict.fromkeys(specs or ["auto"]):
        label = spec.name if isinstance(spec, Bank | Tree) else os.fspath(spec)
        name = stem = "subband" if spec == "auto" else label
        while name in banks or name in PEERS:
            name = f"{stem} ({len(banks) + 1})" if name == stem else f"{name}+"
        is_per_file = isinstance(spec, str) and (spec == "auto" or spec.startswith("fit:"))
        banks[name] = label if is_per_file else load_bank(spec)
        check_bank(banks[name])
    return banks


def _metrics(medium: Medium, asked: Iterable[str]) -> tuple[str, ...]:
    chosen = [name for name in asked if METRICS[name].medium == medium]
    for name in chosen:
        METRICS[name].version()
    usual = _DEFAULT_METRICS[medium]
    return tuple(dict.fromkeys([*(chosen or usual), usual[0]]))


def known_names(kind: str, given: Names, known: Collection[str]) -> list[str]:
    text = given if isinstance(given, str) else ",".join(given)
    words = text.lower().replace(",", " ").split()
    names = list(dict.fromkeys(_PEER_ALIASES.get(word, word) for word in words))
    for name in names:
        if name not in known:
            raise OptionError(f"There is no {kind} named {name!r}; choose from {', '.join(known)}.")
    return names


def _rates(name: str, given: Rates) -> tuple[float, ...]:
    parts = given.split(",") if isinstance(given, str) else given
    try:
        rates = sorted(
            {float(part) for part in (parts if isinstance(parts, Iterable) else [parts])}
        )
    except (TypeError, ValueError):
        rates = []
    if not (rates and all(0 < rate < math.inf for rate in rates)):
        raise OptionError(f"{name} must be rates above 0, such as 0.5,1,2, not {given!r}.")
    return tuple(rates)
