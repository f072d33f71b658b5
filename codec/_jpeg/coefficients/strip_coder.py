"""The levels of a strip of MCUs as one chunk. One kernel writes and reads them.

Each component's DC levels are a small picture, and go through DPCM. Its other coefficients follow
plane by plane, in zigzag order.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from subband._entropy.coder import (
    Coder,
    new_reader,
    new_writer,
    read_pass,
    write_pass,
    written_bytes,
)
from subband._jpeg.coefficients.contexts import BATCH, end_pass, end_plane, list_pass, refine_pass
from subband._jpeg.coefficients.models import PRIOR_COUNT, Bands, JpegModel, bands_of
from subband._jpeg.coefficients.planes import (
    FRESH_COUNT,
    GUIDES,
    PHASES,
    ZIGZAG,
    Planes,
    gather,
    new_planes,
    scatter,
)
from subband._jpeg.syntax.frame import Component, Levels
from subband._kernels.dense import Perceptron, new_perceptron
from subband._kernels.jit import kernel
from subband._kernels.simd import peek, poke
from subband._kernels.types import Floats, Ints, Longs, Reals
from subband._raster.dpcm import Dpcm
from subband._raster.schemes import SCHEMES
from subband._stream.fields import FieldReader, FieldWriter
from subband._transform.matrix import dct_matrix

STEPS = 64 * len(PHASES)
_ONE_STATE = np.zeros((1, 2), np.int32)
_SHRINKING_UNIT = 64
_LARGEST_LEVEL = 2**15 - 1


class Job(NamedTuple):
    """One component. `wanted` has the writer's planes of levels; `offsets` is for `refine_pass`."""

    planes: Planes
    bands: Bands
    network: Perceptron
    offsets: Ints
    wanted: Annotated[Levels, 3]


def encode_strip(
    strip: list[Levels], components: tuple[Component, ...], model: JpegModel, scheme: int
) -> bytes:
    writer = FieldWriter()
    coder = new_writer(model.priors, PRIOR_COUNT, sum(it.size for it in strip))
    for blocks in strip:
        least, levels = int(blocks[..., 0].min()), blocks[None, ..., 0].astype(np.int32)
        writer.sint(least)
        writer.uint(peak := int(levels.max()) - least)
        writer.blob(_dc_coder(blocks, scheme, peak).encode(levels - least))
    for job in jobs(strip, components, model, writing=True):
        code_steps(coder, True, job, 0, STEPS)
    return bytes(writer.data) + written_bytes(coder)


def decode_strip(
    chunk: bytes,
    strip: list[Levels],
    components: tuple[Component, ...],
    model: JpegModel,
    scheme: int,
) -> None:
    """Fill `strip`."""
    reader = FieldReader(chunk)
    for blocks in strip:
        least = reader.sint("least DC level", -(2**15), 2**15)
        peak = reader.uint("DC range", high=2**16)
        dpcm = _dc_coder(blocks, scheme, peak)
        blocks[..., 0] = dpcm.decode(reader.blob("DC levels"))[0] + least
    coder = new_reader(model.priors, PRIOR_COUNT, chunk[reader.position :])
    for blocks, job in zip(strip, jobs(strip, components, model, writing=False), strict=True):
        code_steps(coder, False, job, 0, STEPS)
        gather(job.planes, job.planes.values, blocks)


def _dc_coder(blocks: Levels, scheme: int, peak: int) -> Dpcm:
    return Dpcm(SCHEMES[scheme], (1, blocks.shape[0], blocks.shape[1]), peak)


def jobs(
    strip: list[Levels], components: tuple[Component, ...], model: JpegModel, *, writing: bool
) -> Iterator[Job]:
    """Each is made once the one before is done, since that is its guide."""
    network = new_perceptron((model.layers[0].copy(), *model.layers[1:]), BATCH)
    for number, (blocks, component) in enumerate(zip(strip, components, strict=True)):
        planes = new_planes(*blocks.shape[:2])
        scatter(planes, blocks[..., :1], planes.values)
        guide = _guide(strip[number - 1], components[number - 1], component) if number else None
        if guide is not None:
            scatter(planes, guide, planes.values[GUIDES:])
        wanted = np.zeros((64 * writing, *planes.values.shape[1:]), np.int16)
        if writing:
            scatter(planes, blocks, wanted)
        offsets = np.zeros(FRESH_COUNT + model.reach, np.int32)
        yield Job(planes, bands_of(model, component.steps, number > 0), network, offsets, wanted)


def _guide(blocks: Levels, source: Component, target: Component) -> Floats | None:
    """The coefficients that the component before would have at this one's resolution."""
    down, across = (
        mine / theirs for mine, theirs in zip(source.factors, target.factors, strict=True)
    )
    if not {down, across} <= {1, 2, 4}:
        return None
    steps = np.minimum(source.steps, 255)
    if down == across == 1:
        return np.asarray(blocks * steps.astype(np.float32))
    used, matrix = _shrinking(int(down), int(across))
    tiles = blocks[..., used].reshape(
        len(blocks) // int(down), int(down), -1, int(across), len(used)
    )
    # Whole numbers whose sums fit float64, so the product is exact in any order.
    values = np.moveaxis(tiles, 1, 2) * steps[used].astype(np.float64)
    shrunk = values.reshape(-1, len(matrix)) @ matrix / _SHRINKING_UNIT**2
    return np.asarray(shrunk.reshape(*values.shape[:2], 64), np.float32)


@functools.cache
def _shrinking(down: int, across: int) -> tuple[Longs, Reals]:
    """The low coefficients of each block that count, and the matrix from theirs to the one's."""
    used = np.flatnonzero(((8 // down, 8 // across) > ZIGZAG).all(axis=1))
    sides = []
    for factor, frequencies, own in zip((down, across), ZIGZAG[used].T, ZIGZAG.T, strict=True):
        parts = dct_matrix(8).reshape(8, factor, 1, -1) * dct_matrix(8 // factor)
        whole = np.rint(np.cumsum(parts, axis=3)[..., -1] * (_SHRINKING_UNIT / np.sqrt(factor)))
        sides.append(whole[own][..., frequencies])
    return used, (sides[0][:, :, None] * sides[1][:, None]).reshape(64, -1).T


@kernel
def code_steps(coder: Coder, writing: bool, job: Job, first: int, end: int) -> tuple[int, int]:
    """Write the job's `wanted` levels, or read them. Either way, its planes' `values` get them.

    A step is a pass of a plane. Returns what `list_pass` did for the last step.
    """
    planes, bands, count, refined = job.planes, job.bands, 0, 0
    for step in range(first, end):
        k, phase = divmod(step, len(PHASES))
        if k:
            count, refined = list_pass(planes, bands, k, phase)
            refine_pass(planes, bands, job.network, job.offsets, (k, phase), refined)
            residuals, origin = planes.residuals[:count], k * planes.values[0].size
            if writing:
                for n in range(count):
                    at = origin + peek(planes.places, n)
                    poke(residuals, n, peek(job.wanted, at) - peek(planes.means, n))
                write_pass(coder, _ONE_STATE, residuals, planes.contexts, planes.sign_contexts)
            else:
                read_pass(coder, _ONE_STATE, residuals, planes.contexts, planes.sign_contexts)
            for n in range(count):
                unlimited = peek(residuals, n) + peek(planes.means, n)
                level = min(max(unlimited, -_LARGEST_LEVEL - 1), _LARGEST_LEVEL)
                poke(planes.values, origin + peek(planes.places, n), level)
        end_pass(planes, bands, k, phase)
        if k and phase == len(PHASES) - 1:
            end_plane(planes, k)
    return count, refined
