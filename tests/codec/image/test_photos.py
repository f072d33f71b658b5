"""Noise feedback, large trellises, white grounds, cut streams and the colour kernels."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import binary_erosion
from skimage import data

import subband
from subband import SubbandWarning
from subband._entropy.coder import new_reader
from subband._entropy.tokens import plain_priors
from subband._image import geometry
from subband._image.coefficients import feedback
from subband._image.efforts import EFFORTS
from subband._image.transform.colour import ColourSpace
from subband._kernels.jit import kernel
from subband._kernels.types import Floats, Ints
from subband._quantize.costs import Workspace
from subband._quantize.quantizer import new_workspace
from subband._quantize.tcq import search_butterflies, state_machine
from subband._transform.polyphase import merge
from subband.corpus._measure.metrics import psnr_db
from subband.design import load_bank


@pytest.fixture(scope="module")
def photo():
    return data.chelsea()[20:276, 60:380]


@kernel
def search(workspace: Workspace, values: Floats, levels: Ints) -> None:
    search_butterflies(workspace, values, levels)


@pytest.mark.parametrize("states", [256, 4096])
def test_the_butterflies_find_the_cheapest_path_that_the_decoder_can_follow(states, rng):
    machine, count = state_machine(states), 60
    workspace = new_workspace(new_reader(plain_priors(1), 1, b""), machine, count)
    costs = rng.integers(100, size=(count, 2, 2))
    workspace.branches[: costs.size] = costs.ravel()
    workspace.candidates[: costs.size] = np.tile([2, 1], 2 * count)
    search(workspace, np.ones(count, np.float32), levels := np.zeros(count, np.int32))
    state = found = 0
    least = np.where(np.arange(states), np.inf, 0)
    for level, branches in zip(levels, costs, strict=True):
        parity = (level + 1) // 2 % 2
        assert level % 2 == state % 2
        found, state = found + branches[state % 2, parity], machine[state, parity]
        arriving, least = least[:, None] + branches[np.arange(states) % 2], np.full(states, np.inf)
        np.minimum.at(least, machine, arriving)
    assert found == least.min()


@pytest.mark.parametrize("length", [400, 397])
def test_the_gram_matrix_is_that_of_the_synthesis_filters_up_to_the_edges(length):
    bank, blocks = load_bank("photo-8x48"), 50
    shapes = merge(np.eye(8 * blocks).reshape(-1, 8, blocks), bank, 1, length).reshape(
        8, blocks, -1
    )
    shapes /= np.linalg.norm(bank.synthesis, axis=1)[:, None, None]
    gram = feedback._gram(bank, length, range(blocks), by_source=False)
    for place, lag in itertools.product((0, 1, 25, 48, 49), (-1, 1, 2)):
        own = shapes[:, place]
        expected = (
            own @ shapes[:, (place + lag) % blocks].T / np.maximum((own**2).sum(1), 1)[:, None]
        )
        assert gram[:, :, lag + 3, place] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("bank", "gain"), [("auto", 0.03), ("pywt:bior2.2^3", 0.1), ("lp-8x16", 0)]
)
def test_noise_feedback_serves_any_bank_that_is_not_orthogonal(photo, bank, gain, monkeypatch):
    def score():
        stream = subband.encode(photo, quality=60, bank=bank)
        return psnr_db(photo, subband.decode(stream)) - 6 * np.log(len(stream))  # dB for a size

    with_feedback = score()
    monkeypatch.setitem(EFFORTS, "default", replace(EFFORTS["default"], feedback=False))
    assert with_feedback - score() > gain if gain else abs(with_feedback - score()) < 0.03


@pytest.mark.parametrize("options", [{"quality": 45}, {"quality": 60, "tune": "perceptual"}])
@pytest.mark.parametrize(("ground", "dtype"), [(255, "u1"), (0, "u1"), (65535, "u2")])
def test_a_white_or_black_ground_stays_so(photo, ground, dtype, options):
    y, x = np.indices(photo.shape[:2])
    outside = np.hypot(y - 128, x - 160) > 105 + 12 * np.sin(np.arctan2(y - 128, x - 160) * 5)
    pixels = np.where(
        outside[..., None], ground, photo.astype(dtype) * (257 if ground > 255 else 1)
    )
    decoded = subband.decode(subband.encode(pixels, bank="photo-8x48", **options))
    far = binary_erosion(outside, border_value=1)
    assert (decoded[far] != ground).any(axis=1).mean() < 0.02


@pytest.mark.parametrize(
    ("side", "effort"), [(768, "default"), (128, "fast"), (128, "default"), (768, "best")]
)
def test_a_cut_stream_shows_the_whole_picture_softer(photo, side, effort, monkeypatch):
    monkeypatch.setattr(geometry, "_TILE_SIDE", side)
    stream, scores = subband.encode(photo, quality=70, effort=effort), []
    for size in (len(stream) // 10, len(stream) // 4, len(stream) // 2, len(stream) - 30):
        with pytest.raises(subband.DamagedStreamError, match="--salvage"):
            subband.decode(stream[:size])
        with pytest.warns(SubbandWarning, match="is cut.*could not be checked"):
            scores.append(psnr_db(photo, subband.decode(stream[:size], salvage=True)))
        made = subband.encode(photo, size=size, effort="fast")
        assert scores[-1] > psnr_db(photo, subband.decode(made)) - 6
    assert scores == sorted(scores)


def test_a_cut_never_shows_levels_that_were_not_coded(photo):
    """The error can only fall as bytes arrive, since no band is read from past their end."""
    pixels = photo[:64, :64]
    stream = subband.encode(pixels, quality=70, effort="fast", bank="lp-8x16/lp-8x16")
    with pytest.warns(SubbandWarning):
        cuts = [subband.decode(stream[:n], salvage=True) for n in range(80, len(stream), 7)]
    assert np.diff([psnr_db(pixels, it) for it in cuts]).min() > -0.02


def test_where_a_cut_loses_alpha_the_picture_is_opaque(photo):
    stream = subband.encode(np.dstack([photo, photo[..., 0] // 64 * 85]), effort="fast")
    with pytest.warns(SubbandWarning, match="opaque"):
        assert (subband.decode(stream[: len(stream) // 3], salvage=True)[..., 3] == 255).all()


@pytest.mark.parametrize("width", [1, 67])
def test_the_kernels_for_rgb_bytes_give_what_those_for_any_channels_do(width, rng, monkeypatch):
    space, pixels = ColourSpace(3, 0, 255, (40, -31, 77)), rng.integers(256, size=(5, width, 3))
    planes = np.float32(rng.normal(0, 150, (3, 5, width)))
    planes[0, :3, 0] = np.nan, np.inf, -np.inf

    def results():
        return space.forward(np.uint8(pixels)).tobytes(), space.inverse(planes, np.dtype("u1")).data

    own = results()
    monkeypatch.setattr(ColourSpace, "_is_rgb_bytes", lambda *_: False)
    assert own == results()
