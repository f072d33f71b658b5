"""The bands of a bank whose decimations differ, from those of its uniform form, and back."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from subband._kernels.types import Reals
from subband.design._banks.equivalent import UnequalBank


def interleaved(channels: Sequence[Reals], bank: UnequalBank, axes: tuple[int, ...]) -> list[Reals]:
    bands = []
    for counts, phases in _phases(bank, axes, channels[0].ndim):
        bands.append(np.empty(np.multiply(channels[0].shape, counts), channels[0].dtype))
        for number, place in phases:
            bands[-1][place] = channels[number]
    return bands


def separated(bands: Sequence[Reals], bank: UnequalBank, axes: tuple[int, ...]) -> list[Reals]:
    found = zip(bands, _phases(bank, axes, bands[0].ndim), strict=True)
    channels = {number: band[place] for band, (_, phases) in found for number, place in phases}
    return [channels[number] for number in sorted(channels)]


def _phases(
    bank: UnequalBank, axes: tuple[int, ...], dimensions: int
) -> Iterator[tuple[list[int], list[tuple[int, tuple[slice, ...]]]]]:
    """For each band: its samples in a block along each axis, and where each channel's lie."""
    for groups in itertools.product(bank.groups, repeat=len(axes)):
        counts, phases = [1] * dimensions, []
        for channels in itertools.product(*groups):
            place = [slice(None)] * dimensions
            for axis, group, channel in zip(axes, groups, channels, strict=True):
                counts[axis], place[axis] = len(group), slice(channel - group[0], None, len(group))
            number = np.ravel_multi_index(channels, (bank.channels,) * len(axes))
            phases.append((int(number), tuple(place)))
        yield counts, phases
