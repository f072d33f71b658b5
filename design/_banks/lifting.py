"""Two-channel linear-phase banks that reconstruct for any parameters.

Filters of odd length come from lifting steps, each of which adds to one band a multiple of its two
neighbours in the other (Daubechies and Sweldens, 1998). N steps give 2N + 1 and 2N - 1 taps, and
four give CDF 9/7. Filters of even length come from the lattice of `lapped.py`.
"""

import numpy as np

from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.lapped import filters
from subband.design._banks.portable import total

# Steps must give the taps to within this.
_TOLERANCE = 1e-4


def lifted(steps: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The analysis and the synthesis filters. The last step changes the low band.

    They are the same on every CPU.
    """
    count = len(steps)
    windows = np.eye(2, 2 * count + 2, count)
    for number, step in enumerate(steps):
        changed = (count - 1 - number) % 2
        other = windows[1 - changed]
        windows[changed] += step * (other + np.roll(other, 2 if changed else -2))
    # Each synthesis filter is the other channel's window, with every other sign changed.
    synthesis = np.array([np.roll(windows[1], -1), np.roll(windows[0], 1)])
    synthesis *= (-1.0) ** (np.arange(2 * count + 2) - count - np.arange(2)[:, None])
    level = total(windows[0]) / np.sqrt(2)
    gains = np.array([[1 / level], [level]])
    return windows[:, ::-1] * gains, synthesis / gains


def with_moments(free: FloatArray) -> FloatArray:
    """With the two last steps that give both wavelets their two vanishing moments.

    The first takes a constant out of the high band, and the second an alternating signal out of
    the low one.
    """
    steps, bands = list(free), np.array([[1.0, 1.0], [1.0, -1.0]])  # by band, then by signal
    for number in range(len(free) + 2):
        changed = (len(free) + 1 - number) % 2
        if number >= len(free):
            steps.append(-bands[changed, 1 - changed] / (2 * bands[1 - changed, 1 - changed]))
        bands[changed] += 2 * steps[number] * bands[1 - changed]
    return np.array(steps)


def scaled(steps: FloatArray, scales: FloatArray) -> tuple[FloatArray, FloatArray]:
    """`lifted`, with each analysis filter times its scale, and each synthesis filter over it."""
    analysis, synthesis = lifted(steps)
    return analysis * scales[:, None], synthesis / scales[:, None]


def steps_of(bank: Bank) -> tuple[FloatArray, FloatArray] | None:
    """The steps and the scales, if the bank's taps are such a bank's."""
    low, high = (np.trim_zeros(taps) for taps in bank.analysis[:2])
    if bank.channels != 2 or len(low) % 2 == 0 or abs(len(low) - len(high)) != 2:
        return None
    with np.errstate(all="ignore"):
        steps = _peeled(low, high)
        plain = lifted(steps)
        scales = np.array([low.sum() / np.sqrt(2), high[len(high) // 2]])
        scales[1] /= plain[0][1, len(steps)]
        sides = zip(
            np.vstack(scaled(steps, scales)), [*bank.analysis, *bank.synthesis], strict=True
        )
        pairs = [(np.trim_zeros(ours), np.trim_zeros(theirs)) for ours, theirs in sides]
        is_near = all(a.shape == b.shape and abs(a - b).max() < _TOLERANCE for a, b in pairs)
    return (steps, scales) if is_near else None


def _peeled(low: FloatArray, high: FloatArray) -> FloatArray:
    """By Euclid's algorithm. The ratio of the filters' scales shows in the two taps left."""
    longer, shorter = sorted((low, high), key=len, reverse=True)
    steps = [0.0] * (longer is high)
    while len(longer) > 1:
        steps.append(longer[0] / shorter[0])
        rest = longer - steps[-1] * np.convolve(shorter, [1, 0, 1])
        longer, shorter = shorter, rest[2:-2] if len(rest) > 3 else rest[1:2]
    ratios = (shorter[0] / longer[0]) ** ((-1) ** np.arange(len(steps)))
    return np.asarray(steps[::-1] / ratios)


def pair(free: FloatArray, length: int) -> tuple[FloatArray, FloatArray]:
    """The filters of a bank whose longer one has `length` taps, from `free_count` parameters."""
    if length % 2:
        return lifted(with_moments(free))
    analysis = filters(np.r_[1, 1, free].reshape(-1, 1, 1), np.array([True, False]))[0]
    synthesis = analysis[::-1] * (-1.0) ** np.arange(length)
    synthesis /= np.linalg.norm(synthesis, axis=1, keepdims=True)
    synthesis *= np.sign(synthesis[0].sum())
    return analysis / (analysis[:, ::-1] * synthesis).sum(axis=1, keepdims=True), synthesis


def free_count(length: int) -> int:
    return length // 2 - 1 - length % 2
