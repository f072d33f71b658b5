"""The optimizer of the networks: Muon (Jordan et al., 2024) for matrices, Adam for the rest."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch

from subband.tools._cli.terminal import note

_WARM_UP_STEPS = 100
_REPORTS = 10
_DECAY = 0.02


def descend(
    network: Any,
    matrices: list[Any],
    batch_cost: Callable[[], tuple[Any, Any]],
    steps: int,
    rates: tuple[float, float],
    progress: str,
) -> None:
    """`batch_cost` gives a cost and some figures, whose means fill `progress` now and then.

    `rates` are Muon's and Adam's. They fall in a line over the last two thirds of the steps.
    """
    rest = [p for p in network.parameters() if all(p is not other for other in matrices)]
    adam = torch.optim.AdamW(rest, betas=(0.9, 0.995), weight_decay=_DECAY, fused=True)
    momenta, recent = [torch.zeros_like(matrix) for matrix in matrices], []
    for step in range(1, steps + 1):
        cost, figures = batch_cost()
        network.zero_grad()
        cost.backward()
        share = min(step / _WARM_UP_STEPS, 1, 1.5 * (1 - step / steps) + 0.005)
        adam.param_groups[0]["lr"], rate = rates[1] * share, rates[0] * share
        adam.step()
        for matrix, momentum in zip(matrices, momenta, strict=True):
            momentum.lerp_(matrix.grad, 0.05)
            direction = _orthogonal(matrix.grad.lerp(momentum, 0.95))
            matrix.data.mul_(1 - rate * _DECAY).sub_(direction, alpha=rate)
        recent.append(figures.detach())
        if step % max(steps // _REPORTS, 1) == 0:
            note(progress.format(*torch.stack(recent).mean(0).tolist()))
            recent.clear()


def _orthogonal(gradient: Any) -> Any:
    """The same singular vectors with singular values near one, by Newton-Schulz iteration."""
    matrix = gradient.reshape(len(gradient), -1) / (gradient.norm() + 1e-12)
    for _ in range(4):  # The quintic's coefficients are Muon's own.
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (-4.775 * gram + 2.0315 * gram @ gram) @ matrix
    return matrix.reshape(gradient.shape)
