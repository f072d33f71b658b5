"""From filters as people write them down to a `Bank`.

Published filters have lengths, delays and scales of their own, and often no synthesis side.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from subband.design._banks.bank import Bank, FloatArray, check_size
from subband.design._banks.cascade import from_polyphase, polyphase
from subband.design._banks.limits import MAX_TAPS
from subband.design._errors import SubbandError
from subband.design._theory.properties import decibels, phase_responses, reconstruction_error

# Coefficients of two digits reconstruct better than this; filters that do not are no bank.
_WORST_ERROR = 1e-2
# Errors below this are rounding.
_EXACT = 1e-20
# The search for an inverse holds at most this many numbers.
_INVERSE_BUDGET = 2**22


def complete_bank(
    analysis: Sequence[FloatArray], synthesis: Sequence[FloatArray] | None, name: str
) -> Bank:
    """The plainest reading of the filters that reconstructs about as well as any other."""
    for filters in (analysis, synthesis or analysis):
        _check_filters(filters, len(analysis))
    readings: list[tuple[float, Bank]] = []
    for pair in _pairs(analysis, synthesis):
        bank = Bank(*pair, name)
        readings.append((reconstruction_error(bank), bank))
        if readings[-1][0] < _EXACT:
            break
    least = min((error for error, _ in readings), default=1.0)
    if least > _WORST_ERROR:
        raise SubbandError(
            f"its synthesis filters do not undo its analysis filters (the error is "
            f"{decibels(least):.0f} dB); check their order and signs, or leave them out."
            if synthesis
            else f"no FIR filters can undo these {len(analysis)} filters of up to "
            f"{max(map(len, analysis))} taps, each decimated by {len(analysis)}; give every "
            "analysis filter of the bank in full, and check for a mistyped number."
        )
    return next(bank for error, bank in readings if error <= max(10 * least, _EXACT))


def _check_filters(filters: Sequence[FloatArray], channels: int) -> None:
    if channels < 2 or len(filters) != channels:
        raise SubbandError(
            "a bank needs two or more analysis filters, and as many synthesis filters or none."
        )
    check_size(channels, max(map(len, filters)))
    for index, taps in enumerate(filters):
        if not 1e-12 < abs(taps).max(initial=0) < 1e12:
            raise SubbandError(
                f"the largest tap of filter {index} must lie between 1e-12 and 1e12 in size."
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
    response = phase_responses(analysis, synthesis).mean(axis=0)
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
