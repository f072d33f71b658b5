"""What a stream must achieve, and which of two streams wins. No other file picks a draft."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

from subband._rate.draft import Draft, Exactness
from subband._values.options import EncodeOptions
from subband._values.signals import Array, Picture, Signal
from subband.design._errors import OptionError, SubbandError

AnyDraft = TypeVar("AnyDraft", bound=Draft)


class BudgetError(SubbandError):
    """No stream fits. The `smallest` takes that many bytes."""

    smallest = 0


@dataclass(frozen=True)
class Target:
    """A `budget` of bytes, a limit on the error, or a `quality`; or none of them.

    A bound on each sample is not judged here, since no coder makes a draft that breaks one. A
    medium may add `bit_worth`, the squared error that one bit is worth at its `quality`, and a
    `premium`: with no target, the more exact draft may be that many times as large.
    """

    budget: int | None = None
    psnr_db: float | None = None
    rmse: float | None = None
    quality: float | None = None
    bit_worth: float = 0.0
    premium: float = 1.0

    @classmethod
    def of(cls, options: EncodeOptions, signal: Signal) -> Target:
        return cls(_budget(options, signal), options.psnr, options.rmse, options.quality)

    def best(self, candidates: Iterable[AnyDraft]) -> AnyDraft:
        """The winner, which must meet the target. Of two that tie, it is the later."""
        draft = functools.reduce(self._winner, candidates)
        if self.is_met(draft):
            return draft
        if self.budget is not None:
            error = BudgetError(
                f"No stream of this input fits in {self.budget} bytes; "
                f"the smallest takes {draft.size} bytes."
            )
            error.smallest = draft.size
            raise error
        wanted = f"an RMS error of {self.rmse:g}" if self.rmse else f"{self.psnr_db:g}"
        raise SubbandError(
            f"This bank and quantizer reach {draft.psnr_db:.2f} dB at most, not {wanted}; "
            "ask for less, or leave them to the encoder."
        )

    def is_met(self, draft: Draft) -> bool:
        return self._miss(draft) <= 0

    def room_beside(self, drafts: Iterable[Draft]) -> float:
        """The most bytes that an exact draft may take, if it is to win over these."""
        if self.budget is not None:
            return self.budget
        return self.premium * min((draft.size for draft in drafts), default=math.inf)

    def cost(self, size: float, squared_error: float) -> float:
        """The Lagrangian cost D + λR, which a `quality` makes small."""
        return squared_error + self.bit_worth * 8 * size

    def _winner(self, leader: AnyDraft, rival: AnyDraft) -> AnyDraft:
        both = rival, leader
        if not (self.is_met(rival) and self.is_met(leader)):
            return min(both, key=self._miss)
        # Where one of two is exact, neither has to be decoded to tell which is better.
        are_lossy = Exactness.EXACT not in (rival.exactness, leader.exactness)
        if self.budget is not None and are_lossy:
            return min(both, key=lambda it: it.error.rmse)
        if self.budget is not None:
            return min(both, key=lambda it: (-it.exactness, it.size))
        if self.bit_worth and are_lossy:
            return min(both, key=lambda it: self.cost(it.size, it.error.squared))
        most = max(rival.exactness, leader.exactness)
        return min(both, key=lambda it: it.size * (1 if it.exactness == most else self.premium))

    def _miss(self, draft: Draft) -> float:
        """By how much a draft misses, in the target's own unit. It is not above 0 if it is met."""
        if self.budget is not None:
            return draft.size - self.budget
        if self.psnr_db is not None:
            return self.psnr_db - draft.psnr_db
        return 0.0 if self.rmse is None else draft.error.rmse - self.rmse


def _budget(options: EncodeOptions, signal: Signal) -> int | None:
    if isinstance(signal, Picture | Array):
        if options.kbps is not None:
            noun = "an image" if isinstance(signal, Picture) else "an array"
            raise OptionError(
                f"kbps is a rate for sound; give {noun} bpp or size instead, or its sample_rate "
                "(--sample-rate) if it is sound."
            )
        count = signal.size if isinstance(signal, Array) else math.prod(signal.pixels.shape[:2])
        return options.size if options.bpp is None else int(options.bpp * count / 8)
    if options.bpp is not None:
        raise OptionError("bpp is a rate for images; give a sound kbps or size instead.")
    if options.kbps is None:
        return options.size
    return math.floor(options.kbps * 125 * signal.count_frames() / signal.sample_rate)
