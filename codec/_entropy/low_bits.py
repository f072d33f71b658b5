"""Numbers of up to 64 bits that are expected to be noise of a known width, or else zero."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import Coder, code_bits, code_number
from subband._kernels.jit import kernel
from subband._kernels.types import Longs


@kernel
def code_low_bits(
    coder: Coder, writing: bool, widths: Longs, contexts: Longs, numbers: NDArray[np.uint64]
) -> None:
    """Write or fill `numbers`: by how much each one's length falls short, then its lower bits."""
    for n in range(len(numbers)):
        rest, width, length = numbers[n], widths[n], 0
        while length < 64 and rest >> np.uint64(length):
            length += 1
        shortfall = code_number(
            coder, writing, contexts[n], 1 + (width - length) % 65 if length else 0
        )
        length = (width + 1 - shortfall) % 65 if shortfall else 0
        value = np.uint64(length > 0)
        while length > 1:
            part = min(length - 1, 32)
            length -= part
            bits = int(np.int64(rest >> np.uint64(length - 1))) & ((1 << part) - 1)
            value = value << np.uint64(part) | np.uint64(code_bits(coder, writing, part, bits))
        numbers[n] = value
