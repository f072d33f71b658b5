"""Training the context network, and counting the tokens that start the coder's tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from subband._entropy.tokens import SCALES_PER_OCTAVE
from subband._image.coefficients.models import KINDS
from subband._image.coefficients.network import FEATURE_UNIT
from subband._image.coefficients.planes import OWN, PRIOR, PRODUCT, SUM
from subband._image.transform.band_order import FIRST_COMPONENT, LAST_COMPONENT, PARENT
from subband._kernels.dense import ONE, WEIGHT_BITS
from subband.tools._training.networks import (
    dense_layers,
    index_nats,
    layer_arrays,
    minimize_bits,
    sign_nats,
    whole,
)
from subband.tools._training.run import Arrays

_ALL_PASSES = 0b1111
_CENTRE = [(0, 0)]
_ROW, _COLUMN = [(0, -1), (0, 1)], [(-1, 0), (1, 0)]
_CROSS = _CENTRE + _ROW + _COLUMN
_DIAGONALS = [(-1, -1), (-1, 1), (1, -1), (1, 1)]
_SQUARE = _CROSS + _DIAGONALS
_FAR_ROW, _FAR_COLUMN = [(0, -2), (0, 2)], [(-2, 0), (2, 0)]
_RUNS_A_BATCH = 64
RUN = 64


@dataclass(frozen=True)
class Shape:
    """The places that are read in each plane, the layers' widths, and the least scale it sees."""

    places: dict[int, list[tuple[int, int]]]
    widths: tuple[int, ...]
    least_scale: int

    @property
    def taps(self) -> NDArray[np.int32]:
        own = [(OWN, dy, dx, _passes_knowing(dy, dx)) for dy, dx in self.places[OWN]]
        others = (plane for plane in self.places if plane != OWN)
        rest = [(plane, *at, _ALL_PASSES) for plane in others for at in self.places[plane]]
        return np.array(rest + own, np.int32)


# Planes below PARENT are the band's neighbours in frequency, in the order of `band_order`.
_SMALL = {PRIOR: _CENTRE, PRODUCT: _CENTRE, SUM: _CROSS, OWN: _SQUARE[1:]}
_SMALL |= dict.fromkeys([*range(14), PARENT, LAST_COMPONENT], _CENTRE)
_SMALL |= {0: _CROSS, 1: _CROSS, 2: _CROSS, 5: _CENTRE + _ROW, 6: _CENTRE + _COLUMN}
_SMALL |= {FIRST_COMPONENT: _CROSS}
_LIGHT = {plane: places for plane, places in _SMALL.items() if not 7 <= plane <= PARENT}
_LIGHT |= {2: _CENTRE, FIRST_COMPONENT: _CENTRE}
_LARGE = dict.fromkeys([*_SMALL, *range(FIRST_COMPONENT)], _CENTRE)
_LARGE |= {SUM: _SQUARE + _FAR_ROW + _FAR_COLUMN, OWN: _SQUARE[1:]}
_LARGE |= {0: _SQUARE, 1: _SQUARE, 2: _SQUARE, 3: _CROSS, 4: _CROSS, 5: _CROSS, 6: _CROSS}
_LARGE |= dict.fromkeys((7, 11), _CENTRE + _ROW) | dict.fromkeys((8, 12), _CENTRE + _COLUMN)
_LARGE |= {PARENT: _CROSS, FIRST_COMPONENT: _SQUARE, LAST_COMPONENT: _CROSS}
_LIFTED = {PRIOR: _CENTRE, PRODUCT: _CENTRE, SUM: _SQUARE + _FAR_ROW + _FAR_COLUMN}
_LIFTED |= {OWN: _SQUARE[1:] + [(y, x) for y in (-2, -1, 1, 2) for x in (3 - abs(y), abs(y) - 3)]}
_LIFTED |= dict.fromkeys((0, 1, 3, FIRST_COMPONENT, LAST_COMPONENT), _SQUARE) | {PARENT: _CROSS}
SHAPES = {
    "exact": Shape(_LIFTED, (48, 32), 0),
    "retired-default": Shape(_SMALL, (64, 32), 28),
    "best": Shape(_LARGE, (128, 64, 32), 0),
    "light": Shape(_LIGHT, (32, 16), 28),
}


def _passes_knowing(dy: int, dx: int) -> int:
    """As bits, the passes in which that neighbour is already coded."""
    return {(1, 1): 0b1010, (0, 1): 0b1100, (1, 0): 0b1100}[dy % 2, dx % 2]


@dataclass(frozen=True, eq=False)
class Examples:
    """Groups of RUN levels of one kind of band and one coding pass, along each first axis.

    `features` are in units of FEATURE_UNIT, and `quantizers` are TCQ's at each level.
    """

    features: NDArray[np.int8]
    levels: NDArray[np.int16]
    quantizers: NDArray[np.int8]
    kinds: NDArray[np.int64]
    passes: NDArray[np.int64]


class ContextNetwork(torch.nn.Module):  # type: ignore[misc]
    def __init__(self, shape: Shape, outputs: int = 3) -> None:
        super().__init__()
        self.shape, inputs, width = shape, 2 * len(shape.taps), shape.widths[0]
        self.first = torch.nn.Parameter(torch.randn(width, inputs) * inputs**-0.5)
        self.gains = torch.nn.Parameter(torch.zeros(KINDS, inputs))
        self.biases = torch.nn.Parameter(torch.zeros(KINDS + 4, width))
        self.later = dense_layers((*shape.widths, outputs))
        # Offsets of the first threshold and of the later ones, by quantizer; the scale's.
        self.fit = torch.nn.Parameter(torch.zeros(5))

    def outputs(self, examples: Examples, chosen: NDArray[np.int64]) -> Any:
        """By run, level and output."""
        features = torch.from_numpy(examples.features[chosen]).float() * (FEATURE_UNIT / ONE)
        kinds, passes = (torch.from_numpy(a[chosen]) for a in (examples.kinds, examples.passes))
        hidden = (features * (1 + self.gains[kinds, None])) @ self.first.T
        hidden = hidden + (self.biases[kinds] + self.biases[KINDS + passes])[:, None]
        for layer in self.later:
            hidden = layer(hidden.relu())
        return hidden

    def bits(self, examples: Examples, chosen: NDArray[np.int64]) -> Any:
        """The mean cost of the magnitudes and of the signs in those runs."""
        change, family, sign_logit = self.outputs(examples, chosen).unbind(2)
        levels = torch.from_numpy(examples.levels[chosen]).float()
        odd = torch.from_numpy(examples.quantizers[chosen]).long()
        index = ((levels.abs() + 1) / 2).floor()
        # The first feature is the plain scale, at two units to each of its steps.
        octaves = (
            torch.from_numpy(examples.features[chosen, :, 0]) / (2 * SCALES_PER_OCTAVE) + change
        )
        nats = index_nats(index, odd, octaves, family, self.fit)
        signs = sign_nats(index, levels.sign(), sign_logit)
        return torch.stack([nats.mean(), signs.mean()]) / np.log(2)

    def arrays(self) -> Arrays:
        """In the integers of `subband._image.coefficients.network`."""
        unit, taps = 2**WEIGHT_BITS, len(self.shape.taps)
        arrays = {
            "taps": self.shape.taps,
            "busy": np.array(self.shape.least_scale),
            "first": whole(self.first.T, unit, "i2").reshape(taps, 2, -1),
            "gains": (whole(1 + self.gains, 32, "i2") / 32).astype("f2").reshape(KINDS, taps, 2),
            "biases": whole(self.biases, ONE, "i4") * unit + unit // 4,
        }
        names = [*["second", "third"][: len(self.later) - 1], "last"]
        return arrays | layer_arrays(names, self.later)


def train_network(
    network: ContextNetwork, examples: Examples, steps: int, seed: int, pace: float = 1.0
) -> None:
    """`pace` scales the learning rates, for a network that has learnt already."""
    rng = np.random.default_rng(seed)

    def batch_bits() -> Any:
        return network.bits(examples, rng.integers(len(examples.kinds), size=_RUNS_A_BATCH))

    matrices = [network.first, *(layer.weight for layer in network.later[:-1])]
    minimize_bits(network, matrices, batch_bits, steps, pace)
