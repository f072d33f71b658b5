"""What the caller asks of a design method."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from subband.design._banks.bank import Bank, Tree
from subband.design._banks.limits import MAX_SEARCH_CHANNELS, MAX_SEARCH_TAPS
from subband.design._errors import OptionError

Form: TypeAlias = Literal["complete", "mirror", "interleaved"]
Aim: TypeAlias = Literal["gain", "rate"]
Algorithm: TypeAlias = Literal["general", "fast"]
# Gives savings in percent, from a bank, its rival, signals, their medium and the bits a sample.
Measure: TypeAlias = Callable[
    [Bank | Tree, Bank | Tree, Iterable[Any], Any, float], Sequence[float]
]

# The error of an optimal fixed-rate scalar quantizer of a Gaussian is about γ · 4**-bits.
GAUSSIAN_GAMMA = 2.71


@dataclass(frozen=True)
class DesignOptions:
    """None leaves a choice to the method. `progress` is told the share of the work done."""

    channels: int | None = None
    length: int | None = None
    seed: int = 0
    starts: int | None = None
    form: Form = "complete"
    stopband_weight: float = 0.0
    dc_leakage: bool = False
    iterations: int | None = None
    algorithm: Algorithm = "fast"
    phase_feedback: bool = True
    weighted: bool = False
    depth: int | None = None
    min_gain: float = 0.005
    base: Bank | Tree | None = None
    stride: int | None = None
    max_offset: int | None = None
    rate: float = 2.0
    gamma: float = GAUSSIAN_GAMMA
    objective: Aim = "gain"
    biorthogonal: bool = False
    moments: int = 1
    measure: Measure | None = None
    progress: Callable[[float], None] = lambda share: None

    def __post_init__(self) -> None:
        least = {"channels": 2, "seed": 0, "max_offset": 0}
        for name in (*least, "length", "starts", "iterations", "depth", "stride", "moments"):
            value, lowest = getattr(self, name), least.get(name, 1)
            if value is not None and not (isinstance(value, int | np.integer) and value >= lowest):
                raise OptionError(
                    f"{name} must be a whole number of {lowest} or more, not {value}."
                )
        for name, kind in (("form", Form), ("algorithm", Algorithm), ("objective", Aim)):
            if getattr(self, name) not in (choices := get_args(kind)):
                raise OptionError(f"{name} must be one of {', '.join(choices)}.")
        if self.moments > 1 and self.dc_leakage:
            raise OptionError("A bank that leaks DC has no vanishing moment; leave one out.")
        if not 0 <= self.stopband_weight <= 1:
            raise OptionError(f"stopband_weight must be from 0 to 1, not {self.stopband_weight}.")
        if not 0 < self.rate <= 32:
            raise OptionError(
                f"rate must be above 0 and at most 32 bits a sample, not {self.rate}."
            )
        if not 0 <= self.min_gain < np.inf:
            raise OptionError(f"min_gain must be 0 dB or more, not {self.min_gain}.")
        if not 0 < self.gamma < np.inf:
            raise OptionError(f"gamma must be positive, not {self.gamma}.")

    @property
    def is_pair(self) -> bool:
        """Whether it asks for two biorthogonal channels."""
        return self.biorthogonal and self.channels == 2

    def as_part(self, start: float, stop: float) -> "DesignOptions":
        """For the work between those shares of the progress."""
        return replace(self, progress=lambda share: self.progress(start + (stop - start) * share))

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def lattice_size(self, channels: int, overlap: int) -> tuple[int, int]:
        """The channel count and the polyphase order, given a method's defaults."""
        channels = self.channels or channels
        length = self.length or overlap * channels
        check_multiple(f"A lattice of {channels} channels", length, channels)
        check_search_size(channels, length)
        return channels, length // channels - 1


def check_multiple(bank: str, length: int, period: int) -> None:
    if length % period:
        below = max(length // period, 1) * period
        advice = f"use {below} or {below + period}"
        raise OptionError(f"{bank} has a multiple of {period} taps, not {length}; {advice}.")


def check_search_size(channels: int, taps: int) -> None:
    if channels > MAX_SEARCH_CHANNELS or taps > MAX_SEARCH_TAPS:
        raise OptionError(
            f"This method designs up to {MAX_SEARCH_CHANNELS} channels of up to {MAX_SEARCH_TAPS} "
            f"taps, not {channels} of {taps}; cosine-modulated and tree reach further."
        )
