"""The post-filter: Wiener filters over the CNN's estimate, akin to VVC's adaptive loop filter.

Each pixel is moved by a weighted sum of TERMS things: the CNN's estimate of its error, and six
pairs of clipped differences to its neighbours. The encoder fits the weights by least squares, for
each of the first three components and three classes of local activity, and sends those that pay.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from subband._image.postfilter.cnn import (
    COMPONENTS,
    LEAST_STEP,
    Layers,
    load_cnn,
    margin_of,
    run_cnn,
    run_cnn_twice,
)
from subband._image.postfilter.correction import MARGIN, correction
from subband._image.shipped import CNNS
from subband._kernels.jit import float32, inline, kernel
from subband._kernels.simd import LANES, absolute, load, maximum, minimum, select, splat, store
from subband._kernels.types import Float32, Floats, Floats2D, Floats3D, Ints, Longs
from subband._stream.fields import FieldReader, FieldWriter

TERMS = 7
CLASSES = 3

_PAIRS = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0))
_REACH = 2
# In steps: where differences are clipped, and the sums of four that part the classes.
_CLIP, _CALM, _ACTIVE = 1.0, 0.75, 3.0
# A weight is a signed byte in these units. Where none is sent, the CNN's is 1 and the rest 0.
_UNITS = np.array([1 / 32] + [1 / 256] * len(_PAIRS), np.float32)
_UNSENT = (32,) + (0,) * len(_PAIRS)
# The filters are fitted to so many strips of so many rows, since the CNN is costly.
_STRIPS, _STRIP_ROWS = 8, 20
_TWICE, _CORRECTED = "-twice", "-corrected"


class Sample(NamedTuple):
    """Some rows of the decoded `planes`, of the `original`, and of the CNN's `error` estimate.

    Only those numbered in `rows` count, and each stands for `share` rows of the picture.
    """

    planes: Floats
    original: Floats
    error: Floats
    rows: Longs
    share: float


@dataclass(frozen=True)
class PostFilter:
    """`weights` has an entry for each component and class."""

    cnn: str = CNNS[0]
    weights: tuple[tuple[int, ...], ...] = (_UNSENT,) * (COMPONENTS * CLASSES)

    @classmethod
    def read(cls, data: bytes) -> PostFilter:
        if not data:
            return cls()
        reader = FieldReader(data)
        cnn = reader.choice("post-filter network", CNNS)
        sent = reader.uint("set of filters", high=2 ** (COMPONENTS * CLASSES) - 1)
        weights = tuple(
            tuple(np.frombuffer(reader.raw("filter", TERMS), "i1").tolist())
            if sent >> n & 1
            else _UNSENT
            for n in range(COMPONENTS * CLASSES)
        )
        reader.finish()
        return cls(cnn, weights)

    def written(self) -> bytes:
        if self == PostFilter():
            return b""
        writer = FieldWriter()
        sent = {n: weights for n, weights in enumerate(self.weights) if weights != _UNSENT}
        writer.choice(self.cnn, CNNS)
        writer.uint(sum(1 << n for n in sent))
        writer.raw(np.array(list(sent.values()), np.int8).tobytes())
        return bytes(writer.data)

    @property
    def margin(self) -> int:
        """The pixels around a window that it needs. It is even: whole blocks if it `corrects`."""
        if self == PostFilter():
            return 0
        return max(_REACH, margin_of(self._layers)) + MARGIN * self.corrects

    @property
    def corrects(self) -> bool:
        """Whether it corrects the CNN's estimate in the bands, which takes the levels' notes."""
        return self.cnn.endswith(_CORRECTED)

    def sample_rows(self, height: int) -> tuple[Longs, Longs]:
        """Rows of a picture to fit to, in strips with their margins; and which are no margin."""
        tall = _STRIP_ROWS + 2 * self.margin
        if height <= _STRIPS * tall or self.corrects:
            return np.arange(height), np.arange(height)
        tops = (2 * np.arange(_STRIPS) + 1) * (height - tall) // (4 * _STRIPS) * 2
        inner = np.arange(_STRIPS)[:, None] * tall + self.margin + np.arange(_STRIP_ROWS)
        return (tops[:, None] + np.arange(tall)).ravel(), inner.ravel()

    def estimate_error(self, planes: Floats, step: float, notes: Ints | None = None) -> Floats:
        if not self._layers or step < LEAST_STEP:
            return np.zeros(planes[:COMPONENTS].shape, np.float32)
        run = run_cnn_twice if self.cnn.endswith((_TWICE, _CORRECTED)) else run_cnn
        error = run(self._layers, planes, step)
        if self.corrects and notes is not None:
            error += correction(error, notes, step)
        return error

    def apply(self, planes: Floats, step: float, error: Floats) -> None:
        """Filter `planes` in place. `error` is `estimate_error` of them, and is overwritten."""
        for c in range(len(error)):
            weights = self.weights[c * CLASSES : (c + 1) * CLASSES]
            if set(weights) == {_UNSENT}:
                planes[c] += error[c]
            else:
                padded, change = _padded(planes[c]), _widened(error[c])
                _mix(padded, float32(step), np.array(weights, np.float32) * _UNITS, change)
                planes[c] += change[:, : planes.shape[2]]

    def fitted(self, sample: Sample, step: float, byte_cost: float, room: int) -> PostFilter:
        """With the filters that save over `byte_cost` of squared error a byte, in `room` bytes."""
        offers = [
            (saving, c * CLASSES + kind, weights)
            for c in range(len(sample.error))
            for kind, (saving, weights) in enumerate(_fit(sample, c, step))
        ]
        weights_now = list(self.weights)
        for saving, number, weights in sorted(offers, reverse=True)[: max(room - 3, 0) // TERMS]:
            if saving > TERMS * byte_cost:
                weights_now[number] = weights
        return PostFilter(self.cnn, tuple(weights_now))

    @property
    def _layers(self) -> Layers:
        return (
            ()
            if self.cnn == CNNS[0]
            else load_cnn(self.cnn.removesuffix(_TWICE).removesuffix(_CORRECTED))
        )


def _widened(plane: Floats) -> Floats:
    missing = -plane.shape[1] % LANES
    return np.pad(plane, ((0, 0), (0, missing))) if missing else plane


def _padded(plane: Floats) -> Floats:
    return np.pad(plane, ((_REACH, _REACH), (_REACH, _REACH + -plane.shape[1] % LANES)), "edge")


def _fit(sample: Sample, c: int, step: float) -> list[tuple[float, tuple[int, ...]]]:
    """For each class of a component, the squared error that its best weights save, and those."""
    rows, width = sample.rows, sample.planes.shape[2]
    terms = np.empty((TERMS, len(rows), width + -width % LANES), np.float32)
    _list_terms(_padded(sample.planes[c]), float32(step), rows, terms)
    left = sample.original[c, rows] - sample.planes[c, rows] - sample.error[c, rows]
    terms = np.concatenate([terms[..., :width], [left]])
    classes, terms[0] = terms[0].ravel().copy(), sample.error[c, rows]
    terms, results = terms.reshape(TERMS + 1, -1), []
    for kind in range(CLASSES):
        moments = ((terms * (classes == kind)) @ terms.T).astype(np.float64) * sample.share
        normal, target = moments[:-1, :-1], moments[:-1, -1]
        change = np.linalg.solve(normal + np.eye(TERMS) * (1e-6 * normal.trace() + 1e-9), target)
        weights = np.clip(np.rint(np.nan_to_num(change) / _UNITS) + _UNSENT, -127, 127)
        change = (weights - _UNSENT) * _UNITS
        results.append((float(change @ (2 * target - normal @ change)), tuple(map(int, weights))))
    return results


@inline
def _difference(padded: Floats, at: int, pair: int, step: float) -> tuple[Any, Any]:
    """The clipped differences to a pair of opposite neighbours, summed; and their magnitudes."""
    offset = _PAIRS[pair][0] * padded.shape[1] + _PAIRS[pair][1]
    centre, limit = load(padded, at), step * float32(_CLIP)
    first, second = load(padded, at + offset) - centre, load(padded, at - offset) - centre
    clipped = minimum(maximum(first, -limit), limit) + minimum(maximum(second, -limit), limit)
    return clipped, absolute(first) + absolute(second)


@inline
def _by_class(padded: Floats, at: int, step: float) -> tuple[Any, Any]:
    activity = _difference(padded, at, 4, step)[1] + _difference(padded, at, 5, step)[1]
    return activity < step * float32(_CALM), activity < step * float32(_ACTIVE)


@inline
def _chosen(classes: tuple[Any, Any], calm: float, middling: float, active: float) -> Any:
    return select(classes[0], splat(calm), select(classes[1], splat(middling), active))


@kernel
def _mix(padded: Floats2D, step: Float32, weights: Floats2D, change: Floats2D) -> None:
    """Turn `change` from the CNN's estimate into the weighted sum of all terms."""
    height, width = change.shape
    for y in range(height):
        for x in range(0, width, LANES):
            at = (y + _REACH) * padded.shape[1] + x + _REACH
            classes = _by_class(padded, at, step)
            weight = _chosen(classes, weights[0, 0], weights[1, 0], weights[2, 0])
            mix = load(change, y * width + x) * weight
            for k in range(1, TERMS):
                weight = _chosen(classes, weights[0, k], weights[1, k], weights[2, k])
                mix += _difference(padded, at, k - 1, step)[0] * weight
            store(change, y * width + x, mix)


@kernel
def _list_terms(padded: Floats2D, step: Float32, rows: Longs, terms: Floats3D) -> None:
    """The terms of those rows, with the class in place of the CNN's."""
    _, height, width = terms.shape
    for y in range(height):
        for x in range(0, width, LANES):
            at = (rows[y] + _REACH) * padded.shape[1] + x + _REACH
            kind = _chosen(_by_class(padded, at, step), float32(0), float32(1), float32(2))
            store(terms, y * width + x, kind)
            for k in range(1, TERMS):
                store(terms, (k * height + y) * width + x, _difference(padded, at, k - 1, step)[0])
