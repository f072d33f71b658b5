"""Training the context network that gives probabilities, as `coefficients/mixture.py` reads it."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn import functional

from subband._entropy.tokens import SCALES_PER_OCTAVE
from subband._image.coefficients.mixture import BEYOND_ONE, MEAN, NONZERO, OUTPUTS, SCALE, WEIGHT
from subband._kernels.dense import ONE, WEIGHT_BITS
from subband._kernels.simd import LANES
from subband.tools._training.image.contexts import SHAPES, ContextNetwork, Examples, Shape
from subband.tools._training.run import Arrays

SHAPE = Shape(SHAPES["best"].places, (192, 96, 48), 0)
# New units start with outputs this much weaker than usual, so that they disturb little.
_NEW_SHARE = 0.05


class MixtureNetwork(ContextNetwork):
    """It starts from the `arrays` of a narrower network, but for their last layer."""

    def __init__(self, arrays: Arrays) -> None:
        super().__init__(SHAPE, OUTPUTS)
        unit, head = 2**WEIGHT_BITS, self.later[-1]
        _start(self.first, arrays["first"].reshape(self.first.shape[1], -1).T / unit)
        _start(self.gains, arrays["gains"].reshape(self.gains.shape) - 1.0)
        _start(self.biases, arrays["biases"] // unit / ONE)
        for name, layer in zip(("second", "third"), self.later, strict=False):
            layer.weight.data[: arrays[name].shape[1]] *= _NEW_SHARE
            _start(layer.weight, arrays[name].T / unit)
            _start(layer.bias, (arrays[f"{name}_bias"] - unit // 2) / unit / ONE)
        head.bias.data[SCALE : SCALE + 2] = torch.tensor([-0.5, 0.3])

    def bits(self, examples: Examples, chosen: NDArray[np.int64]) -> Any:
        """The mean cost of whether the levels of those runs are zero, and of the rest."""
        outputs = self.outputs(examples, chosen).flatten(0, 1)
        levels = torch.from_numpy(examples.levels[chosen]).float().flatten()
        odd = torch.from_numpy(examples.quantizers[chosen]).long().flatten()
        # The first feature is the plain scale, at two units to each of its steps.
        feature = torch.from_numpy(examples.features[chosen, :, 0]).flatten()
        plain = 2 ** (feature / (2 * SCALES_PER_OCTAVE)) + 0.5
        logit, some = _soft_log(outputs.gather(1, NONZERO + odd[:, None])[:, 0]), levels != 0
        zeros = functional.binary_cross_entropy_with_logits(logit, some.float(), reduction="sum")
        rest = _nonzero_nats(outputs[some], levels[some], odd[some], plain[some]).sum()
        return torch.stack([zeros, rest]) / (len(levels) * np.log(2))

    def arrays(self) -> Arrays:
        """The last layer is `head`, in floats: its biases, then a row for each input."""
        arrays, last = super().arrays(), self.later[-1]
        del arrays["last"], arrays["last_bias"]
        head = torch.cat([last.bias[None], last.weight.T]).detach().numpy()
        return arrays | {"head": np.pad(head, ((0, 0), (0, LANES - OUTPUTS)))}


def _start(parameter: Any, values: NDArray[Any]) -> None:
    parameter.data[tuple(map(slice, values.shape))] = torch.tensor(values, dtype=torch.float32)


def _soft_log(values: Any) -> Any:
    """The logarithm of the coder's `soft_exp`."""
    return 8 * torch.asinh(values / 8)


def _nonzero_nats(outputs: Any, levels: Any, odd: Any, plain: Any) -> Any:
    """The cost of the sign, of whether the index passes 1, and of which it then is."""
    size, sign = levels.abs(), levels.sign()
    scales = _soft_log(outputs[:, SCALE : SCALE + 2]).exp() * plain[:, None]
    means = outputs[:, MEAN : MEAN + 2] * (plain * sign)[:, None]
    inner = 1 - odd / 2
    edges = torch.stack([inner, inner, 3.0 - odd, size - 1, size + 1], dim=1)
    sides = torch.tensor([-1.0, 1, 1, 1, 1])[:, None]
    distances = (edges[..., None] - sides * means[:, None]) / scales[:, None]
    first, second = torch.sigmoid(-_soft_log(distances).double()).unbind(2)
    tails = first * _soft_log(outputs[:, WEIGHT, None]).exp() + second
    other, own, beyond, lower, upper = tails.unbind(1)
    factor = _soft_log(outputs.gather(1, BEYOND_ONE + odd[:, None])[:, 0]).exp()
    one, more = own - beyond, beyond * factor
    share = torch.where(size > 2, factor * (lower - upper), one) / (one + more)
    return -torch.log(own / (own + other) * share + 1e-12).float()
