"""Training the network that corrects the CNN's estimate in the bands."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from subband._image.postfilter.cnn import COMPONENTS
from subband._image.postfilter.correction import (
    BLOCK,
    INPUTS,
    OWN_ESTIMATE,
    UNITS,
    Shorts,
    analyzed,
    band_inputs,
)
from subband._kernels.dense import ONE, WEIGHT_BITS
from subband._kernels.types import Floats, Ints
from subband.tools._training.networks import dense_layers, layer_arrays, whole
from subband.tools._training.optimizer import descend
from subband.tools._training.run import Arrays

_WIDTHS = 96, 48
_BANDS = COMPONENTS, BLOCK, BLOCK
_BATCH, _RATES = 4096, (0.006, 0.003)
_EXAMPLES_A_PHOTO = 150_000
# Where the estimate is near zero there is little to gain. A coefficient is taken in proportion to
# its estimate, in UNITS, from the first bound to the second.
_INTEREST = 6, 96


class Examples(NamedTuple):
    """A row of the network's inputs, the number of its band, and the error that is left."""

    inputs: Shorts
    bands: NDArray[np.uint8]
    errors: Shorts


class Corrector(torch.nn.Module):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.layers = dense_layers((INPUTS, *_WIDTHS, 2))
        self.biases = torch.nn.Parameter(torch.zeros(int(np.prod(_BANDS)), _WIDTHS[0]))

    def forward(self, inputs: Any, bands: Any) -> Any:
        """Inputs and result are over ONE."""
        hidden = self.layers[0](inputs) + self.biases.index_select(0, bands)
        for layer in self.layers[1:]:
            hidden = layer(hidden.relu())
        return hidden[:, 0] + hidden[:, 1] * inputs[:, OWN_ESTIMATE]

    def arrays(self) -> Arrays:
        """In the integers of `subband._image.postfilter.correction`."""
        arrays = layer_arrays(("first", "second", "last"), self.layers)
        biases = whole(self.biases, ONE, "i4") * 2**WEIGHT_BITS + arrays["first_bias"]
        return arrays | {"biases": biases.reshape(*_BANDS, -1)}


def examples(
    estimate: Floats, error: Floats, notes: Ints, step: float, rng: np.random.Generator
) -> Examples:
    """Of one photo, whose true `error` the CNN gave that `estimate` of."""
    estimates, left = analyzed(estimate, step), analyzed(error - estimate, step)
    interest = np.clip(np.abs(estimates), *_INTEREST)
    chosen = rng.random(interest.shape) < interest * (_EXAMPLES_A_PHOTO / interest.sum())
    parts = []
    for (c, i, j), signs, inputs in band_inputs(estimates, notes):
        places = np.flatnonzero(chosen[c, i, :, j])
        band = np.full(len(places), np.ravel_multi_index((c, i, j), _BANDS), np.uint8)
        rows = inputs[:, places].swapaxes(0, 1).reshape(-1, INPUTS)
        parts.append((rows, band, (left[c, i, :, j] * signs).ravel()[places]))
    return joined(parts)


def joined(parts: list[Any]) -> Examples:
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def train_corrector(network: Corrector, known: Examples, steps: int, seed: int) -> None:
    rng = np.random.default_rng(seed)

    def batch_cost() -> tuple[Any, Any]:
        chosen = rng.integers(len(known.bands), size=_BATCH)
        inputs, bands, errors = (torch.from_numpy(it.take(chosen, axis=0)) for it in known)
        errors = errors / ONE
        after = (errors - network(inputs / ONE, bands.long())).square().mean()
        return after * (ONE / UNITS) ** 2, 10 * torch.log10(errors.square().mean() / after)[None]

    matrices = [layer.weight for layer in network.layers[:-1]]
    descend(network, matrices, batch_cost, steps, _RATES, "{:.3f} dB less error")
