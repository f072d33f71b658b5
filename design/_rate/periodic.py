"""A tree of banks on a stack of periodic patches, with the gradient of its taps.

A stack has the patch's number on its last axis, and is split along all others. Coefficients stay
interleaved: along each axis, channel k of block b lies at b · M + k. A bank is given by its
windows, which are its analysis filters reversed, or for the way back its synthesis filters.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from subband.design._banks.bank import Bank, FloatArray, Tree

Stack: TypeAlias = NDArray[np.floating]
Windows: TypeAlias = Callable[[Bank], FloatArray]


def correlate(stack: Stack, windows: FloatArray, axis: int, lead: int = 0) -> Stack:
    """Block b of the result is `windows` times the samples from b · M - lead on."""
    frames = _frames(stack, windows.shape, axis, lead)
    return (np.ascontiguousarray(windows, stack.dtype) @ frames).reshape(stack.shape)


def overlap_add(stack: Stack, windows: FloatArray, axis: int) -> Stack:
    """The transpose of `correlate`."""
    channels = len(windows)
    blocks = np.pad(windows, ((0, 0), (0, -windows.shape[1] % channels)))
    transposed = blocks.reshape(channels, -1, channels)[:, ::-1].T.reshape(channels, -1)
    return correlate(stack, transposed, axis, transposed.shape[1] - channels)


def _frames(stack: Stack, shape: tuple[int, ...], axis: int, lead: int) -> Stack:
    """What each block sees, as a view of shape (before, block, tap, after)."""
    (channels, taps), length = shape, stack.shape[axis]
    lines = stack.reshape(math.prod(stack.shape[:axis]), length, -1)
    extended = lines.take(np.arange(length - channels + taps) - lead, axis=1, mode="wrap")
    return sliding_window_view(extended, taps, axis=1)[:, ::channels].mT


@dataclass(frozen=True, eq=False)
class Node:
    """A split by one bank along each axis, of the band at `place` in the node `parent`."""

    banks: tuple[Bank, ...]
    parent: int = -1
    place: tuple[slice, ...] = ()


def nodes_of(tree: Tree, dimensions: int) -> list[Node]:
    """Parents first. A band is split again if each of its channels has a tree."""
    nodes: list[Node] = []

    def add(trees: tuple[Tree, ...], parent: int, place: tuple[slice, ...]) -> None:
        number = len(nodes)
        nodes.append(Node(tuple(one.bank for one in trees), parent, place))
        for branches in product(*map(_branches, trees)):
            places, children = zip(*branches, strict=True)
            add(children, number, places)

    add((tree,) * dimensions, -1, ())
    return nodes


def _branches(tree: Tree) -> Iterator[tuple[slice, Tree]]:
    for channel, child in enumerate(tree.children):
        if child:
            yield slice(channel, None, tree.bank.channels), child


class StackAnalysis:
    """The `bands` of a stack, an array for each node. A band that is split again holds zeros."""

    def __init__(self, stack: Stack, nodes: list[Node], windows: Windows) -> None:
        self._nodes, self._windows = nodes, windows
        self._inputs: list[list[Stack]] = []
        self.bands: list[Stack] = []
        for node in nodes:
            if node.parent >= 0:
                stack = self.bands[node.parent][node.place].copy()
                self.bands[node.parent][node.place] = 0
            self._inputs.append([])
            for axis, bank in enumerate(node.banks):
                self._inputs[-1].append(stack)
                stack = correlate(stack, windows(bank), axis)
            self.bands.append(stack)

    def pullback(self, gradients: list[Stack], bank: Bank) -> FloatArray:
        """From the gradient by the bands, which it overwrites, to that by one bank's windows."""
        total = np.zeros(bank.analysis.shape)
        for number, node in reversed(list(enumerate(self._nodes))):
            gradient = gradients[number]
            for axis, own in reversed(list(enumerate(node.banks))):
                if own is bank:
                    frames = _frames(self._inputs[number][axis], total.shape, axis, 0)
                    blocks = gradient.reshape(*frames.shape[:2], bank.channels, -1)
                    total += (blocks @ frames.mT).sum(axis=(0, 1), dtype=np.float64)
                if number or axis:
                    gradient = overlap_add(gradient, self._windows(own), axis)
            if number:
                gradients[node.parent][node.place] = gradient
        return total


def synthesize(bands: list[Stack], nodes: list[Node], windows: Windows) -> Stack:
    """The transpose of `StackAnalysis`. It overwrites the bands that are split again."""
    for number, node in reversed(list(enumerate(nodes))):
        stack = bands[number]
        for axis, bank in enumerate(node.banks):
            stack = overlap_add(stack, windows(bank), axis)
        if number:
            bands[node.parent][node.place] = stack
    return stack
