"""A bank with MMSE filters, raced in the real coder against itself with fewer of them."""

from __future__ import annotations

import io
import math
from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO

from subband._values.options import EncodeOptions
from subband._values.report import Report
from subband.design._banks.bank import Bank, Tree
from subband.design._banks.filtered import Filtered
from subband.design._errors import SubbandError


def rivals(options: EncodeOptions, is_sound: bool) -> list[Bank | Tree]:
    """The bank, with filters in its lower bands only, and with none. Empty for any other bank.

    A quality is a step, at which the streams could not be compared. Nor does squared error judge
    a perceptual tuning.
    """
    from subband.design._io.load import load_bank

    is_named = isinstance(options.bank, str) and options.bank.startswith("fit:")
    is_by_ear = is_sound and not (options.tune or options.psnr or options.rmse)
    is_perceptual = is_by_ear or options.tune == "perceptual"
    if is_named or is_perceptual or not options.is_lossy or options.quality is not None:
        return []
    bank = load_bank(options.bank)
    if not isinstance(bank, Bank) or not (filtered := Filtered.of(bank)):
        return []
    counts = sorted({1, bank.channels // 2})
    fewer = (filtered.only([*range(count)]).bank(bank.name) for count in counts)
    return [bank, *fewer, Tree(filtered.base, label=bank.name)]


def race(
    banks: list[Bank | Tree],
    encode: Callable[[BinaryIO, EncodeOptions], Report | None],
    sink: BinaryIO,
    options: EncodeOptions,
) -> Report:
    """Write the stream of the least error for a size, or of the least size for an error."""
    is_budget = any((options.size, options.bpp, options.kbps))
    best, least, refusal = None, math.inf, None
    for bank in banks:
        try:
            report = encode(stream := io.BytesIO(), replace(options, bank=bank))
        except SubbandError as error:
            refusal = error
            continue
        assert report is not None
        if (cost := -report.psnr_db if is_budget else report.bytes) <= least:
            best, least = (stream, report), cost
    if best is None:
        raise refusal or AssertionError
    sink.write(best[0].getbuffer())
    return best[1]
