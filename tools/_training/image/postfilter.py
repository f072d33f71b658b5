"""Training the post-filter's CNN, which estimates a decoded picture's error."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn import functional

from subband._image.postfilter.cnn import COMPONENTS, INPUTS_PER_STEP, OUTPUTS_PER_STEP
from subband._kernels.dense import ONE, WEIGHT_BITS
from subband._kernels.simd import LANES
from subband.tools._training.optimizer import descend

# The width and the side of each layer but the last, which has 3 × 3 taps.
Hidden = tuple[tuple[int, int], ...]
SHAPES: dict[str, Hidden] = {
    "retired-default": ((32, 3), (16, 3), (16, 3)),
    "best": ((48, 3),) * 7,
    "light": ((32, 3), (32, 1), (16, 1), (16, 3)),
}

_BLOCK_CHANNELS = 4 * COMPONENTS
# Activations are about one for a difference of this many steps.
_INPUT_STEPS = 2
_PATCH_BLOCKS = 40
_BATCH = 4
_RATES = (0.008, 0.001)
_GREY_SHARE = 0.04
# Where the error is small a picture needs few bits, and a share of it saved is worth as much.
_ERROR_FLOOR = 0.02


class Cnn(torch.nn.Module):  # type: ignore[misc]
    def __init__(self, hidden: Hidden) -> None:
        super().__init__()
        layers = itertools.pairwise([(_BLOCK_CHANNELS, 0), *hidden, (_BLOCK_CHANNELS, 3)])
        self.layers = torch.nn.ModuleList(
            torch.nn.Conv2d(inputs, outputs, side) for (inputs, _), (outputs, side) in layers
        )
        self.layers[-1].weight.data *= 0.1

    def weights(self) -> Iterator[tuple[Any, Any]]:
        """A layer between equal widths starts near the identity, which lets a deep stack learn."""
        for number, layer in enumerate(self.layers):
            weight = layer.weight
            if number == 0:
                by_component = weight.reshape(len(weight), COMPONENTS, -1)
                weight = (by_component - by_component.mean(2, keepdim=True)).reshape(weight.shape)
            elif layer.in_channels == layer.out_channels:
                identity = torch.eye(len(weight))[..., None, None]
                weight = weight + functional.pad(identity, (weight.shape[2] // 2,) * 4)
            yield weight, layer.bias

    def forward(self, blocks: Any) -> Any:
        """Blocks in steps. Only the first layer loses its border, which brightness would spoil."""
        (first, bias), *others = self.weights()
        hidden = functional.conv2d(blocks / _INPUT_STEPS, first, bias)
        with torch.autocast("cpu", torch.bfloat16, torch.cpu._is_avx512_bf16_supported()):
            for weight, bias in others:
                hidden = functional.conv2d(hidden.relu(), weight, bias, padding="same")
        return hidden.float()

    def arrays(self) -> dict[str, NDArray[Any]]:
        """In the integers of `subband._image.postfilter.cnn`."""
        arrays, unit = {}, 2**WEIGHT_BITS
        for number, (weight, bias) in enumerate(self.weights()):
            outputs = OUTPUTS_PER_STEP if number == len(self.layers) - 1 else ONE
            gain = unit * outputs / (ONE if number else INPUTS_PER_STEP * _INPUT_STEPS)
            taps = np.clip(np.rint(weight.detach().numpy() * gain), -32000, 32000)
            if number == 0:
                by_component = taps.reshape(len(taps), COMPONENTS, -1)
                by_component[..., 4] -= by_component.sum(axis=2)
                taps = by_component.reshape(taps.shape)
            spare = (0, -len(taps) % LANES)
            arrays[f"layer{number}"] = np.pad(
                taps.transpose(2, 3, 1, 0), [(0, 0)] * 3 + [spare]
            ).astype("i2")
            sums = np.rint(bias.detach().numpy() * outputs * unit) + unit // 2
            arrays[f"bias{number}"] = np.pad(sums, spare).astype("i4")
        return arrays


def example(
    decoded: NDArray[np.float32], original: NDArray[np.float32], step: float
) -> NDArray[np.int16]:
    """A picture's components and their error, as the network's integers."""
    both = decoded * INPUTS_PER_STEP, (original - decoded) * OUTPUTS_PER_STEP
    return np.asarray(np.rint(np.array(both) / step), np.int16)


def train_cnn(network: Cnn, pictures: list[NDArray[np.int16]], steps: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    powers = [
        np.square(picture[1] / OUTPUTS_PER_STEP).mean() + _ERROR_FLOOR for picture in pictures
    ]

    def batch_cost() -> tuple[Any, Any]:
        chosen = rng.integers(len(pictures), size=_BATCH)
        patches = torch.from_numpy(np.array([_patch(pictures[n], rng) for n in chosen])).float()
        inputs, errors = (
            functional.pixel_unshuffle(patches[:, n] / unit, 2).contiguous(
                memory_format=torch.channels_last
            )
            for n, unit in enumerate((INPUTS_PER_STEP, OUTPUTS_PER_STEP))
        )
        errors, weights = errors[..., 2:-2, 2:-2], torch.tensor([1 / powers[n] for n in chosen])
        before, after = (
            (left.square().mean((1, 2, 3)) * weights).mean()
            for left in (errors, errors - network(inputs)[..., 1:-1, 1:-1])
        )
        return after, 10 * torch.log10(before / after)[None]

    matrices = [layer.weight for layer in network.layers[:-1]]
    descend(network, matrices, batch_cost, steps, _RATES, "{:.3f} dB less error")


def _patch(picture: NDArray[np.int16], rng: np.random.Generator) -> NDArray[np.int16]:
    """Signs change freely, as the colour rotation's do; the grid of blocks stays where it is."""
    side = 2 * _PATCH_BLOCKS
    y, x = 2 * rng.integers((np.array(picture.shape[2:]) - side) // 2 + 1)
    down, across = rng.choice([1, -1], 2)
    patch = picture[..., y : y + side, x : x + side][..., ::down, ::across]
    signs = rng.choice(np.array([1, -1], np.int16), (COMPONENTS, 1, 1))
    signs[0], signs[1:] = 1, signs[1:] * (rng.random() > _GREY_SHARE)
    return np.asarray(patch.swapaxes(2, 2 + int(rng.integers(2))) * signs)
