"""The kernels of DPCM and of JPEG's codes, beside slow and obvious references."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy.fft import idctn

from subband._jpeg.coefficients.planes import ZIGZAG
from subband._jpeg.syntax.frame import parse_frame
from subband._jpeg.syntax.scans import take_apart
from subband._kernels.jit import kernel
from subband._raster.least_squares import Memory, Predictor, learn, new_predictor, solve
from subband.corpus._measure.samples import photo


@kernel
def fit(predictor: Predictor, count: int) -> None:
    learn(predictor, count, 0)
    solve(predictor, 0)


@pytest.mark.parametrize("taps", [16, 32])
def test_the_predictor_is_ridge_regression(taps, rng):
    predictor = new_predictor(taps, 200, 0, Memory(1, 1, 1, 1, 0))
    predictor.inputs[...] = inputs = rng.normal(size=(200, taps)) @ rng.normal(size=(taps, taps))
    fit(predictor, 200)
    known, wanted = inputs[:, :-1], inputs[:, -1]
    expected = np.linalg.solve(known.T @ known + 2 * np.eye(taps - 1), known.T @ wanted)
    assert_allclose(predictor.weights[:-1], expected, atol=2e-3)


@pytest.mark.parametrize("progressive", [False, True])
def test_a_jpegs_levels_make_the_pixels_that_pillow_reads(progressive):
    Image.fromarray(photo()[100:164, 200:280, 1]).save(
        file := io.BytesIO(), "JPEG", progressive=progressive
    )
    frame = parse_frame(file.getvalue())
    blocks = np.zeros((8, 10, 8, 8))
    levels = take_apart(file.getvalue(), frame)[2].reshape(8, 10, 64)
    blocks[:, :, *ZIGZAG.T] = levels * frame.components[0].steps
    pixels = idctn(blocks, axes=(2, 3), norm="ortho").swapaxes(1, 2).reshape(64, 80) + 128
    assert_allclose(pixels.clip(0, 255), np.array(Image.open(file)), atol=1)
