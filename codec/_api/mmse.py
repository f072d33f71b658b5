"""The rivals of a bank with MMSE filters: itself with fewer of them, in the real coder."""

from __future__ import annotations

from subband._values.options import EncodeOptions
from subband.design._banks.bank import Bank, Tree


def rivals(options: EncodeOptions, is_sound: bool) -> list[Bank | Tree]:
    """The bank, with filters in its lower bands only, and with none. Empty for any other bank.

    A quality is a step, at which the streams could not be compared. Nor does squared error judge
    a perceptual tuning.
    """
    is_named = isinstance(options.bank, str) and (
        options.bank == "auto" or options.bank.startswith("fit:")
    )
    is_by_ear = is_sound and not (options.tune or options.psnr or options.rmse)
    is_perceptual = is_by_ear or options.tune == "perceptual"
    if is_named or is_perceptual or not options.is_lossy or options.quality is not None:
        return []
    from subband.design._banks.filtered import Filtered
    from subband.design._io.load import load_bank

    bank = load_bank(options.bank)
    if not isinstance(bank, Bank) or not (filtered := Filtered.of(bank)):
        return []
    counts = sorted({1, bank.channels // 2})
    fewer = (filtered.only([*range(count)]).bank(bank.name) for count in counts)
    return [bank, *fewer, Tree(filtered.base, label=bank.name)]
