"""Two-channel linear-phase banks that reconstruct for any parameters.

Filters of odd length come from lifting steps, each of which adds to one band a multiple of its two
neighbours in the other (Daubechies and Sweldens, 1998). N steps give 2N + 1 and 2N - 1 taps, and
four give CDF 9/7. Filters of even length come from the lattice of `lapped.py`.
"""

import numpy as np

from subband.design._banks.bank import Bank, FloatArray
from subband.design._banks.lapped import filters


def lifted(steps: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The analysis and the synthesis filters. The last step changes the low band."""
    count = len(steps)
    windows = np.eye(2, 2 * count + 2, count)
    for number, step in enumerate(steps):
        changed = (count - 1 - number) % 2
        other = windows[1 - changed]
        windows[changed] += step * (other + np.roll(other, 2 if changed else -2))
    # Each synthesis filter is the other channel's window, with every other sign changed.
    synthesis = np.array([np.roll(windows[1], -1), np.roll(windows[0], 1)])
    synthesis *= (-1.0) ** (np.arange(2 * count + 2) - count - np.arange(2)[:, None])
    gains = np.array([[np.sqrt(2) / windows[0].sum()], [windows[0].sum() / np.sqrt(2)]])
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


def steps_of(bank: Bank) -> FloatArray | None:
    """Peeled off the taps, if they could be such a bank's. `lifted` shows if they are."""
    low, high = (np.trim_zeros(taps) for taps in bank.analysis[:2])
    if bank.channels != 2 or len(low) % 2 == 0 or abs(len(low) - len(high)) != 2:
        return None
    # Steps are found for filters of any scale, and the scale then from the single taps left.
    longer, shorter, steps = low, high, [0.0] * (len(low) < len(high))
    if steps:
        longer, shorter = high, low
    while len(longer) > 1:
        steps.append(longer[0] / shorter[0])
        rest = longer - steps[-1] * np.convolve(shorter, [1, 0, 1])
        longer, shorter = shorter, rest[2:-2] if len(rest) > 3 else rest[1:2]
    ratio = shorter[0] / longer[0]
    return np.asarray(np.array(steps[::-1]) / ratio ** ((-1) ** np.arange(len(steps))))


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
