"""A slow decoder of a lossy part that follows docs/format-image.md.

It borrows the header's parser and the transform, which have tests of their own.
"""

import itertools

import numpy as np
from slow_arithmetic import F, activation
from slow_lossless import lossless_tile
from slow_mixture import correction
from slow_planes import Tile, in_order, moved

from subband._image.shipped import DATA
from subband._stream.fields import FieldReader
from subband._transform.layout import layout
from subband._transform.tree import synthesize_tree


def tiles_of(shape, tile):
    for top, left in itertools.product(
        *(range(0, n, side) for n, side in zip(shape, tile, strict=True))
    ):
        yield top, left, (min(tile[0], shape[0] - top), min(tile[1], shape[1] - left))


def lossy_part(part, chunks, shape, channels, dtype):
    bands, tiles = in_order(part.tree), list(tiles_of(shape, part.tile))
    values = {band: np.zeros((channels, *band.shape(shape)), F) for band in bands}
    layers, notes = (
        len(chunks) // len(tiles),
        np.zeros((channels, 8, 8, *(-(-n // 8) for n in shape), 4), int),
    )
    for number, (top, left, size) in enumerate(tiles):
        own = chunks[number * layers : (number + 1) * layers]
        if part.layers is not None:
            own = [b"".join(chunks[number :: len(tiles)])]
        tile = Tile(own, part.tree, size, channels, part.model, part.quantizer)
        for (place, c), levels in tile.levels.items():
            down, across = (band := bands[place]).branches
            if tile.mixture and down.decimation == across.decimation == 8:
                blocks = notes[c, down.path[0], across.path[0], top // 8 :, left // 8 :]
                blocks[: len(levels), : levels.shape[1]] = tile.notes[place, c]
            fraction, exponent = np.frexp(band.weight**0.5)
            step = part.step / np.ldexp(np.rint(fraction * 256), exponent - 8)
            step *= 1 + part.tilt / 8 * float(down.frequency**2 + across.frequency**2) ** 0.5
            centroids = np.where(np.abs(levels) > 1, *F(part.centroids[::-1]) / 128)
            target = values[band][c, top // down.decimation :, left // across.decimation :]
            target[: len(levels), : levels.shape[1]] = (levels + np.sign(levels) * centroids) * F(
                step * (part.chroma / 16 if c else 1)
            )
    if part.step_map:
        codes = lossless_tile(part.step_map, [-(-n // 32) for n in shape], 1, np.dtype("u1"))[
            ..., 0
        ].astype(int)
        for band, planes in values.items():
            if max(branch.decimation for branch in band.branches) <= 32:
                sides = zip(planes.shape[1:], band.branches, strict=True)
                c = codes[np.ix_(*(np.arange(n) * b.decimation // 32 for n, b in sides))]
                planes *= F((1 + c % 4 / 4) * 2.0 ** (c // 4 - 4))
    planes = synthesize_tree(
        [values[band] for band in layout(part.tree, 2)], part.tree, (1, 2), shape
    )
    if part.postfilter:
        postfilter(planes[:3], FieldReader(part.postfilter), part.step, notes[:3])
    matrix = np.eye(channels)
    pairs = ((i, j) for i, j in itertools.combinations(range(channels), 2) if i // 8 == j // 8)
    for (i, j), t in zip(pairs, part.rotations, strict=True):
        matrix[[i, j]] = (
            np.array([[127**2 - t * t, 254 * t], [-254 * t, 127**2 - t * t]])
            @ matrix[[i, j]]
            / (127**2 + t * t)
        )
    samples = part.low + (np.moveaxis(planes, 0, 2) @ matrix + 127.5) * (part.high - part.low) / 255
    samples = np.clip(samples, part.low, part.high)
    return (samples if dtype.kind == "f" else np.rint(samples)).astype(dtype)


def postfilter(planes, reader, step, notes):
    name, sent = (
        reader.choice("", (None, "default", "best", "best-twice", "light", "best-corrected")),
        reader.uint(""),
    )
    filters = [
        np.frombuffer(reader.raw("", 7), "i1") if sent >> n & 1 else [32, *[0] * 6]
        for n in range(9)
    ]
    estimates = np.zeros_like(planes)
    if name and step >= 0.5:
        network, _, way = name.partition("-")
        estimates = cnn(planes, network, step)
        if way:
            signs = F([1, -1, -1])[: len(planes), None, None]
            other = cnn(planes.swapaxes(1, 2) * signs, network, step)
            estimates = (estimates + other.swapaxes(1, 2) * signs) * F(0.5)
        if way == "corrected":
            estimates += correction(estimates, notes, step)
    for c, (plane, estimate) in enumerate(zip(planes, estimates, strict=True)):
        offsets = (0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0)
        gaps = np.array(
            [[moved(plane, s * dy, s * dx, "edge") - plane for s in (1, -1)] for dy, dx in offsets]
        )
        classes = np.digitize(np.abs(gaps[4:]).sum(axis=1).sum(axis=0), F(step) * F([0.75, 3]))
        terms = np.stack([estimate / 32, *np.clip(gaps, -step, step).sum(axis=1) / 256], axis=2)
        plane += (terms * np.array(filters, F)[3 * c + classes]).sum(axis=2)


def cnn(planes, name, step):
    model, (count, height, width) = np.load(DATA / f"denoiser-{name}.npz"), planes.shape
    depth = len(model) // 2
    margin = sum(len(model[f"layer{n}"]) - 1 for n in range(depth))
    inputs = np.clip(planes * F(32 / step), -32767, 32767)
    inputs = np.floor(inputs + F(32768.5)).astype(np.int64) - 32768
    inputs = np.pad(inputs, [(0, 0), *((margin, margin + n % 2) for n in (height, width))], "edge")
    inputs = np.pad(inputs, [(0, 3 - count), (0, 0), (0, 0)])
    blocks = np.stack([inputs[c, y::2, x::2] for c, y, x in np.ndindex(3, 2, 2)], axis=2)
    for n in range(depth):
        weights = model[f"layer{n}"]
        rows, columns = np.subtract(blocks.shape[:2], len(weights) - 1)
        sums = sum(
            blocks[y : y + rows, x : x + columns] @ weights[y, x]
            for y, x in np.ndindex(weights.shape[:2])
        )
        blocks = activation(sums + model[f"bias{n}"], 0 if n < depth - 1 else -32767)
    pixels = blocks[..., :12].reshape(rows, columns, 3, 2, 2).transpose(2, 0, 3, 1, 4)
    return pixels.reshape(3, 2 * rows, 2 * columns)[:count, :height, :width].astype(F) * F(
        step / 256
    )
