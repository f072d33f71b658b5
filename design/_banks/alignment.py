"""From filters as people write them down to the two arrays of a `Bank`.

Published filters have lengths, delays and scales of their own, and often no synthesis side.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from subband.design._banks.cascade import from_polyphase, polyphase
from subband.design._banks.limits import MAX_TAPS, check_size
from subband.design._banks.types import FloatArray
from subband.design._errors import SubbandError, warn

# Coefficients of two digits reconstruct better than this; filters that do not are no bank.
WORST_ERROR = 1e-2
# An error above this, which is -120 dB, can show in 20-bit samples.
NOTICEABLE_ERROR = 1e-12
# Errors below this are rounding.
_EXACT = 1e-20
# The search for an inverse holds at most this many numbers.
_INVERSE_BUDGET = 2**22


class Reading(NamedTuple):
    """Filters of one shape, and the power of their reconstruction error on white noise."""

    analysis: FloatArray
    synthesis: FloatArray
    error: float


def aligned(analysis: Sequence[FloatArray], synthesis: Sequence[FloatArray] | None) -> Reading:
    """The plainest reading of the filters that reconstructs about as well as any other."""
    for filters in (analysis, synthesis or analysis):
        _check_filters(filters, len(analysis))
    readings: list[Reading] = []
    for pair in _pairs(analysis, synthesis):
        readings.append(Reading(*pair, white_noise_error(*pair)))
        if readings[-1].error < _EXACT:
            break
    least = min((reading.error for reading in readings), default=np.inf)
    if not least <= WORST_ERROR and not (synthesis and readings):
        raise SubbandError(
            f"No FIR filters can undo these {len(analysis)} filters of up to "
            f"{max(map(len, analysis))} taps, each decimated by {len(analysis)}; give every "
            "analysis filter of the bank in full, and check for a mistyped number."
        )
    if not least <= WORST_ERROR:
        return readings[0]
    return next(reading for reading in readings if reading.error <= max(10 * least, _EXACT))


def warn_if_inexact(error: float, name: str) -> None:
    if error > NOTICEABLE_ERROR:
        advice = "If they were rounded, more digits will lower it."
        warn(
            f"The filters of {name} do not reconstruct exactly: the reconstruction error is "
            f"{10 * np.log10(error):.1f} dB. "
            + (advice if error <= WORST_ERROR else "Check their order and signs.")
        )


def is_exact(analysis: FloatArray, synthesis: FloatArray) -> bool:
    return white_noise_error(analysis, synthesis) < NOTICEABLE_ERROR


def white_noise_error(analysis: FloatArray, synthesis: FloatArray) -> float:
    return float((error_filters(analysis, synthesis) ** 2).sum() / len(analysis))


def error_filters(analysis: FloatArray, synthesis: FloatArray) -> FloatArray:
    """Row p filters the input into the error of the output samples of phase p."""
    filters = _phase_responses(analysis, synthesis)
    filters[:, analysis.shape[1] - 1] -= 1
    return filters


def _phase_responses(analysis: FloatArray, synthesis: FloatArray) -> FloatArray:
    """Row p filters the input into the output samples of phase p; ideally it is a pure delay."""
    channels = len(analysis)
    forward, back = polyphase(analysis), polyphase(synthesis)
    size = len(forward) + len(back)
    product = np.fft.rfft(back, size, axis=0).mT @ np.fft.rfft(forward, size, axis=0)
    rows = from_polyphase(np.fft.irfft(product, size, axis=0))
    return np.array([np.roll(rows[phase], phase) for phase in range(channels)])


def _check_filters(filters: Sequence[FloatArray], channels: int) -> None:
    if channels < 2 or len(filters) != channels:
        raise SubbandError(
            "A bank needs two or more analysis filters, and as many synthesis filters or none."
        )
    check_size(channels, max(map(len, filters)))
    for index, taps in enumerate(filters):
        if not 1e-12 < abs(taps).max(initial=0) < 1e12:
            raise SubbandError(
                f"The largest tap of filter {index} must lie between 1e-12 and 1e12 in size."
            )


def _pairs(
    analysis: Sequence[FloatArray], synthesis: Sequence[FloatArray] | None
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Analysis and synthesis filters that might be meant, the plainest first."""
    layouts = _layouts(analysis)
    if synthesis:
        for forward, back in product(layouts, _layouts(synthesis)):
            if forward.shape == back.shape:
                yield forward, back
            yield from _in_step(forward, back)
        return
    for forward in layouts:
        yield forward, forward[:, ::-1]
        yield forward, forward[:, ::-1] / (forward**2).sum(axis=1, keepdims=True)
    for forward in layouts:
        for back in _inverse(forward):
            yield from _in_step(forward, back)


def _layouts(filters: Sequence[FloatArray]) -> list[FloatArray]:
    """Filters of unequal lengths, with their centres, their starts or their ends aligned."""
    lengths = np.array([len(taps) for taps in filters])
    starts = [-lengths // 2, 0 * lengths, -lengths]
    if len(filters) == 2 and (lengths % 2).all():
        # The centres of two filters of odd lengths lie a sample apart.
        starts[1:1] = [starts[0] + (1, 0), starts[0] + (0, 1)]
    layouts = []
    for pads in dict.fromkeys(tuple(start - start.min()) for start in starts):
        layouts.append(np.zeros((len(filters), max(len(filters), *(lengths + pads)))))
        for row, taps, pad in zip(layouts[-1], filters, pads, strict=True):
            row[pad : pad + len(taps)] = taps
    return layouts


def _inverse(analysis: FloatArray) -> Iterator[FloatArray]:
    """The synthesis filters of the polyphase matrix's adjugate, if that is near its inverse.

    An FIR inverse exists when the determinant is a delay (Soman, ch. 4, lemma 2.1).
    """
    channels = len(analysis)
    scales = np.linalg.norm(analysis, axis=1, keepdims=True)
    matrices = polyphase(analysis / scales)
    size = channels * (len(matrices) - 1) + 1
    if size * channels**2 > _INVERSE_BUDGET:
        return
    response = np.fft.fft(matrices, size, axis=0)
    phases, levels = np.linalg.slogdet(response)
    if not np.isfinite(levels).all() or np.ptp(levels) > 1:
        return
    determinant = phases * np.exp(levels - levels.mean())
    terms = np.sort(np.fft.ifft(determinant).real ** 2)
    adjugate = np.fft.ifft(np.linalg.inv(response) * determinant[:, None, None], axis=0).real
    synthesis = from_polyphase(adjugate.mT[:, :, ::-1])
    # Rounded coefficients leave tails about as large as the determinant's stray terms.
    noise = max(np.sqrt(terms[:-1].sum() / terms[-1]), 1e-13) * abs(synthesis).max()
    synthesis[abs(synthesis) < noise] = 0
    if np.isfinite(synthesis).all() and synthesis.any(axis=1).all():
        yield synthesis / scales


def _in_step(
    analysis: FloatArray, synthesis: FloatArray
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """The pair padded to the delay that a `Bank` has, and scaled to a gain of 1."""
    analysis, synthesis = _trimmed(analysis), _trimmed(synthesis)
    response = _phase_responses(analysis, synthesis).mean(axis=0)
    delay = int(abs(response).argmax())
    before = [max(other.shape[1] - 1 - delay, 0) for other in (synthesis, analysis)]
    length = max(delay + sum(before) + 1, len(analysis))
    before[0] = length - 1 - delay - before[1]
    if length > MAX_TAPS or abs(response[delay]) < 1e-30:
        return
    forward, back = (
        np.pad(filters, ((0, 0), (pad, length)))[:, :length]
        for filters, pad in zip((analysis, synthesis), before, strict=True)
    )
    yield forward, back / response[delay]


def _trimmed(filters: FloatArray) -> FloatArray:
    used = np.flatnonzero(filters.any(axis=0))
    return filters[:, used[0] : used[-1] + 1]
