"""The way in to the entropy-coded quantizers, which minimise squared error plus λ times bits.

Values come in units of one level, and λ is the squared levels that a bit is worth.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._entropy.coder import Coder
from subband._kernels.alignment import aligned_empty
from subband._kernels.jit import inline
from subband._kernels.simd import LANES
from subband._kernels.types import Floats, Ints
from subband._quantize.costs import SIGN_MODELS, Workspace, update_costs
from subband._quantize.rdoq import rdoq
from subband._quantize.tcq import FEW_STATES, arrivals_of, branch_labels, tcq


class Tuning(NamedTuple):
    """A quantizer's λ, and the size of its level in RDOQ steps of about the same quality."""

    lambda_: float
    level_size: float


# Round numbers near the least BD-rate: in PSNR on the training photos, and for sound in ViSQOL.
TUNINGS = {
    ("image", "deadzone"): Tuning(0.11, 1.0),
    ("image", "trellis"): Tuning(0.31, 0.65),
    ("array", "deadzone"): Tuning(0.11, 1.0),
    ("array", "trellis"): Tuning(0.31, 0.65),
    ("audio", "deadzone"): Tuning(0.12, 1.0),
    ("audio", "trellis"): Tuning(0.3, 1 / 1.55),
}


def new_workspace(coder: Coder, machine: Ints, longest_pass: int) -> Workspace:
    states = len(machine)
    if states not in (1, 16) and states < FEW_STATES:
        raise ValueError(f"TCQ is read with {states} states, but never written so")
    return Workspace(
        token_bits=aligned_empty(coder.tables.shape, np.float32),
        sign_bits=np.zeros(2 * SIGN_MODELS + LANES, np.float32),
        priced=np.zeros(len(coder.tables) // 2 + 1, np.int64),
        branches=np.zeros(4 * longest_pass + LANES, np.float32),
        costs=aligned_empty((2 * states + 4 * LANES,), np.float32),
        arrivals=branch_labels(states) if states > FEW_STATES else arrivals_of(machine),
        candidates=np.empty(4 * longest_pass + LANES, np.int32),
        decisions=np.empty(longest_pass * -(-states // 64), np.int64),
    )


@inline
def quantize_pass(
    coder: Coder,
    workspace: Workspace,
    lambda_: float,
    values: Floats,
    contexts: Ints,
    sign_contexts: Ints,
    levels: Ints,
) -> None:
    """Fill `levels`, for `write_pass`. The other arrays are at least as long."""
    update_costs(coder, workspace, contexts, len(levels))
    if len(workspace.arrivals) > 2:
        tcq(coder, workspace, lambda_, values, contexts, sign_contexts, levels)
    else:
        rdoq(coder, workspace, lambda_, values, contexts, sign_contexts, levels)
