"""What the caller asks of the encoder and the decoder."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

from subband._values.region import Region, parse_region, whole_number
from subband.design._errors import OptionError

if TYPE_CHECKING:
    from subband.design._banks.bank import Bank, Tree

Effort: TypeAlias = Literal["fast", "default", "best"]
Tune: TypeAlias = Literal["psnr", "perceptual"]
Medium: TypeAlias = Literal["image", "audio", "array"]
Quantizer: TypeAlias = Literal["trellis", "deadzone", "lloyd-max"]

# Called with the work done so far and the whole of it, where that is known.
Progress: TypeAlias = Callable[[int, int | None], None]

MAX_SAMPLES = 2**30
# No side is longer than 2**32 pixels, so further halving would change nothing.
_MAX_REDUCE = 32
# Beyond any file or any sample type, and small enough that products with it stay finite.
_MAX_NUMBER = 10**15
_LOSSY_TARGETS = ("quality", "bpp", "kbps", "size", "psnr", "max_error", "rmse", "relative_error")
_AN_ERROR = "a finite number above 0 (for no error, use lossless)"
_A_SHARE = "a share above 0 and below 1, such as 0.01 for 1%"
_SIZE_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "ki": 2**10, "mi": 2**20, "gi": 2**30}


@dataclass(frozen=True)
class EncodeOptions:
    """At most one target is set, or both bounds. None leaves a choice to the medium and the effort.

    Unless the caller `wants_report`, an encoder need not measure what it codes. Unless it
    `wants_distortions`, a large picture is not decoded once more for those of its bands.
    """

    quality: float | None = None
    bpp: float | None = None
    kbps: float | None = None
    size: int | None = None
    psnr: float | None = None
    lossless: bool = False
    bank: str | Bank | Tree = "auto"
    effort: Effort = "default"
    tune: Tune | None = None
    quantizer: Quantizer | None = None
    threads: int | None = None
    progress: Progress | None = None
    nodata: float | None = None
    max_error: float | None = None
    rmse: float | None = None
    medium: Medium | None = None
    sample_rate: int | None = None
    alpha: bool | None = None
    strip: bool = False
    no_covers: bool = False
    as_given: bool = False
    original: bool = False
    wants_report: bool = False
    wants_distortions: bool = True
    relative_error: float | None = None
    stable: bool = False

    def __post_init__(self) -> None:
        _settle_number(self, "quality", "a number from 0 to 100", lambda value: 0 <= value <= 100)
        for name in ("bpp", "kbps", "psnr"):
            _settle_number(self, name, "a number above 0", lambda value: value > 0)
        for name in ("max_error", "rmse"):
            _settle_number(self, name, _AN_ERROR, lambda value: value > 0, most=math.inf)
        _settle_number(self, "relative_error", _A_SHARE, lambda value: 0 < value < 1)
        _check_flag("stable", self.stable)
        _settle_count(self, "size", least=1)
        _settle_count(self, "threads", least=1)
        _check_choice("effort", self.effort, get_args(Effort))
        for name, choices in (("tune", Tune), ("quantizer", Quantizer), ("medium", Medium)):
            if getattr(self, name) is not None:
                _check_choice(name, getattr(self, name), get_args(choices))
        self._check_one_target()
        if self.as_given and self.bank == "auto":
            raise OptionError("as_given is about a bank that is named; name one, or leave it out.")
        if self.original:
            self._check_original()
            object.__setattr__(self, "lossless", True)
        if self.nodata is not None:
            object.__setattr__(self, "nodata", _parse_nodata(self.nodata))

    @property
    def is_lossy(self) -> bool:
        """Whether a target allows loss."""
        return any(getattr(self, name) is not None for name in _LOSSY_TARGETS)

    @property
    def asks_for_loss(self) -> bool:
        """By a target, or by naming a tool that only lossy coding has."""
        return self.is_lossy or bool(self.tune or self.quantizer) or self.bank != "auto"

    @property
    def may_choose(self) -> bool:
        """Whether the encoder may try rivals. Not where a bank or a fixed rate is measured."""
        return self.bank == "auto" and self.quantizer != "lloyd-max"

    @property
    def limits_error(self) -> bool:
        return self.has_bound or self.rmse is not None

    @property
    def has_bound(self) -> bool:
        """Whether the error of each sample is limited."""
        return self.max_error is not None or self.relative_error is not None

    @property
    def is_stable(self) -> bool:
        """Whether samples are rounded to a fixed grid. Under a relative bound they always are."""
        return self.relative_error is not None or (bool(self.stable) and self.has_bound)

    def rate_over(self, count: int) -> float | None:
        """The bits for each of that many pixels or samples, if the target tells."""
        return 8 * self.size / count if self.size else self.bpp

    def for_trial(self) -> EncodeOptions:
        """For coding that is not kept: it shows no progress, and makes no report."""
        return replace(self, progress=None, wants_report=False)

    def without_loss(self) -> EncodeOptions:
        """Only the effort is kept, and how the work is done."""
        kept = {it: getattr(self, it) for it in ("effort", "threads", "progress", "wants_report")}
        return EncodeOptions(lossless=True, **kept)

    def with_psnr_for_rmse(self, peak: float) -> EncodeOptions:
        if self.rmse is None:
            return self
        psnr = 20 * (math.log10(peak) - math.log10(self.rmse))
        return replace(self, rmse=None, psnr=max(psnr, 1e-3))

    def _check_original(self) -> None:
        unsuited = [*_LOSSY_TARGETS, "tune", "quantizer", "nodata", "medium", "sample_rate"]
        named = [name for name in unsuited if getattr(self, name) is not None]
        named += [name for name in ("strip", "no_covers") if getattr(self, name)]
        if named := named + ["bank"] * (self.bank != "auto"):
            raise OptionError(f"original keeps the whole file as it is; leave out {named[0]}.")

    def _check_one_target(self) -> None:
        targets = [name for name in _LOSSY_TARGETS if getattr(self, name) is not None]
        targets += ["lossless"] if self.lossless else []
        if self.stable and not (self.has_bound or self.lossless):
            raise OptionError("stable needs max_error or relative_error as its target.")
        if len(targets) > 1 and targets != ["max_error", "relative_error"]:
            raise OptionError(f"Give one target, not {' and '.join(targets)} together.")
        if self.lossless and self.quantizer is not None:
            raise OptionError("Lossless coding has no quantizer; leave out one of the two.")


@dataclass(frozen=True)
class DecodeOptions:
    """`reduce` halves each side that many times. `region` is at full size."""

    reduce: int = 0
    region: Region | None = None
    start: float | None = None
    duration: float | None = None
    salvage: bool = False
    max_samples: int = MAX_SAMPLES
    threads: int | None = None
    progress: Progress | None = None
    page: int | None = None

    def __post_init__(self) -> None:
        _settle_count(self, "page", least=1)
        _settle_count(self, "reduce", least=0, most=_MAX_REDUCE)
        _settle_count(self, "max_samples", least=1)
        _settle_count(self, "threads", least=1)
        _settle_number(self, "start", "a time in seconds, 0 or more", lambda value: value >= 0)
        _settle_number(self, "duration", "a time in seconds, above 0", lambda value: value > 0)
        if self.region is not None:
            object.__setattr__(self, "region", parse_region(self.region))

    @property
    def is_part(self) -> bool:
        return (
            bool(self.reduce or self.start or self.duration or self.page) or self.region is not None
        )

    def frames_of(self, frames: int, sample_rate: int) -> range:
        """Those that `start` and `duration` take of a sound."""
        start = round((self.start or 0) * sample_rate)
        if start and start >= frames:
            raise OptionError(
                f"start is at {self.start:g} s, but the sound lasts {frames / sample_rate:g} s; "
                "give an earlier one."
            )
        if self.duration is None:
            return range(start, frames)
        return range(start, min(start + round(self.duration * sample_rate), frames))


@dataclass(frozen=True)
class ReadOptions:
    """`page` picks one page or frame of an image file, counted from 1.

    `medium` is what a file is read as, if it could be an image or an array. With none, it is an
    image if it can be. A file of several images is refused, unless the caller `takes_first`.
    """

    page: int | None = None
    max_samples: int = MAX_SAMPLES
    medium: Medium | None = None
    takes_first: bool = False

    def __post_init__(self) -> None:
        _settle_count(self, "page", least=1)
        _settle_count(self, "max_samples", least=1)


def bank_option(bank: str | os.PathLike[str] | Bank | Tree) -> str | Bank | Tree:
    return os.fspath(bank) if isinstance(bank, os.PathLike) else bank


def parse_size(size: int | str | None) -> int | None:
    """Bytes, from a count or from text such as `200k` (200,000), `1.5M` or `64KiB`."""
    if not isinstance(size, str):
        return size
    match = re.fullmatch(r"(\d{1,18}\.?\d{0,99}|\.\d{1,99}) ?([kmg]i?)?b?", size.strip().lower())
    if match is None:
        raise OptionError(
            f"size must be a count of bytes such as 5000, 200k or 1.5M, not {size!r}."
        )
    whole, _, decimals = match[1].partition(".")
    return int(whole + decimals) * _SIZE_UNITS[match[2] or ""] // int(10 ** len(decimals))


def _parse_nodata(nodata: object) -> float:
    """A whole number stays an `int`, since a float cannot hold every one of 64 bits."""
    if isinstance(nodata, bool) or not isinstance(nodata, Real | str):
        raise OptionError(f"nodata must be a number, not {nodata!r}.")
    try:
        is_whole = isinstance(nodata, Integral) or re.fullmatch(r"-?\d{1,20}", str(nodata))
        return int(str(nodata)) if is_whole else float(nodata)
    except ValueError:
        raise OptionError(f"nodata must be a number, not {nodata!r}.") from None


def _settle_count(options: object, name: str, least: int, most: float = math.inf) -> None:
    """Check a field, and make it a plain `int` so that NumPy's narrow types cannot overflow."""
    value = getattr(options, name)
    if value is None:
        return
    try:
        count = whole_number(value)
    except ValueError:
        count = least - 1
    if not least <= count <= most:
        span = f"of {least} or more" if most == math.inf else f"from {least} to {most}"
        raise OptionError(f"{name} must be a whole number {span}, not {value!r}.")
    object.__setattr__(options, name, min(count, _MAX_NUMBER))


def _settle_number(
    options: object, name: str, rule: str, holds: Callable[[float], bool], most: float = _MAX_NUMBER
) -> None:
    value = getattr(options, name)
    if value is None:
        return
    is_number = isinstance(value, Real) and not isinstance(value, bool) and value < math.inf
    if not (is_number and holds(value)):
        raise OptionError(f"{name} must be {rule}, not {value!r}.")
    object.__setattr__(options, name, min(float(value), float(most)))


def _check_flag(name: str, value: object) -> None:
    if value not in (True, False):
        raise OptionError(f"{name} must be true or false, not {value!r}.")


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise OptionError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
