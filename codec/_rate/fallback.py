"""The fall-back to lossless coding, and the refusal of a target that nothing meets."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

from subband.design._errors import SubbandError


class Candidate(Protocol):
    """A whole stream that is ready to write. Its PSNR is read only if a PSNR was asked for."""

    @property
    def size(self) -> int: ...
    @property
    def psnr_db(self) -> float: ...


Coded = TypeVar("Coded", bound=Candidate)


def lossy_or_lossless(
    lossy: Coded,
    lossless: Callable[[], Coded | None],
    *,
    promising: bool,
    budget: int | None = None,
    psnr_db: float | None = None,
    premium: float = 1.0,
) -> Coded:
    """The lossless stream if only it meets the target, or if it fits the budget or is no larger.

    It is coded only if `lossy` misses the target, or the medium finds it `promising`. `lossless`
    returns None where the caller's options rule it out. It may be `premium` times as large.
    """
    falls_short = psnr_db is not None and lossy.psnr_db < psnr_db
    is_over = budget is not None and lossy.size > budget
    rival = lossless() if promising or falls_short or is_over else None
    chosen = lossy
    if rival and (falls_short or rival.size <= max(lossy.size * premium, budget or 0)):
        chosen = rival
    elif falls_short:
        raise SubbandError(
            f"This bank and quantizer reach {lossy.psnr_db:.2f} dB at most, not {psnr_db:g}; "
            "ask for less, or leave them to the encoder."
        )
    return within_budget(chosen, budget)


def within_budget(coded: Coded, budget: int | None) -> Coded:
    if budget is not None and coded.size > budget:
        raise SubbandError(
            f"No stream of this input fits in {budget} bytes; "
            f"the smallest takes {coded.size} bytes."
        )
    return coded
