"""The settings of DPCM that a stream can name. Headers read them without importing numba."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    """A context `model`, and a predictor of `taps` that is solved anew for each `cell` samples.

    `memory` is in samples. The slice's covariance counts as `prior` of them beside the local one;
    with 0 there is no local one. `carried` of them go on into the next slice. The local one keeps
    the share `row` from one row to the next, and those to its left and right count `beside` each.
    """

    model: str
    taps: int
    cell: int
    memory: int
    prior: int
    carried: int
    row: float = 0.875
    beside: float = 0.5


# A stream names one by its place here, so this only grows at its end.
SCHEMES = (
    Scheme("dpcm-fast", 16, 64, 1024, 0, 256),
    Scheme("dpcm-default", 32, 32, 2048, 192, 256),
    Scheme("dpcm-default", 48, 16, 4096, 192, 256),
)
SCHEME_NUMBERS = range(len(SCHEMES))
# The largest sample of any scheme.
MAX_PEAK = 2**30 - 1


def excess_bits(peak: int) -> int:
    """How many low bits must be coded in another way, for the rest to be within MAX_PEAK."""
    return max(peak.bit_length() - MAX_PEAK.bit_length(), 0)
