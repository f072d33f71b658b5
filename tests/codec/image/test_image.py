import io
import warnings

import numpy as np
import pytest
from PIL import Image, ImageDraw
from skimage import data

import subband
from subband._image import geometry
from subband._image.coefficients import tile_coder
from subband._image.coefficients.planes import new_planes
from subband._image.transform import analysis
from subband._stream.container import Stream

EFFORTS = ("fast", "default", "best")


@pytest.fixture(scope="module")
def photo():
    return data.chelsea()[20:223, 60:361]


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(geometry, "_TILE_SIDE", 64)


def psnr_db(original, decoded, peak=255):
    error = np.square(original - decoded.astype(float)).mean()
    return 10 * np.log10(peak**2 / error) if error else np.inf


def through(pixels, **options):
    return subband.decode(subband.encode(pixels, **options))


@pytest.mark.parametrize("tune", ["psnr", "perceptual"])
@pytest.mark.parametrize("effort", EFFORTS)
def test_targets_are_met_closely(photo, effort, tune):
    for size in (900, 9000):
        assert (
            0.98 * size <= len(subband.encode(photo, size=size, effort=effort, tune=tune)) <= size
        )
    assert 35 <= psnr_db(photo, through(photo, psnr=35, effort=effort, tune=tune)) <= 35.1


def test_each_effort_beats_the_one_before_and_all_beat_jpeg_2000(photo):
    peer = io.BytesIO()
    settings = {"irreversible": True, "mct": 1, "no_jp2": True, "quality_layers": [32]}
    Image.fromarray(photo).save(peer, "JPEG2000", **settings)
    scores = [psnr_db(photo, through(photo, size=peer.tell(), effort=name)) for name in EFFORTS]
    assert np.diff([psnr_db(photo, np.asarray(Image.open(peer))), *scores]).min() > 0.05


def test_a_higher_quality_is_larger_and_closer(photo):
    streams = [subband.encode(photo, quality=quality) for quality in (0, 25, 50, 75.5, 95)]
    assert np.diff([len(stream) for stream in streams]).min() > 0
    assert np.diff([psnr_db(photo, subband.decode(stream)) for stream in streams]).min() > 0


def test_a_budget_that_is_too_small_names_one_that_works(photo):
    with pytest.raises(subband.SubbandError, match="smallest takes") as refusal:
        subband.encode(photo, size=5)
    smallest = int(str(refusal.value).split()[-2])
    assert len(subband.encode(photo, size=smallest)) <= smallest < 80


@pytest.mark.parametrize("target", [{"size": 10**7}, {"psnr": 200}, {"bpp": 20}])
def test_a_generous_target_gives_the_samples_back(photo, target):
    assert np.array_equal(through(photo, effort="fast", **target), photo)


@pytest.mark.parametrize("quantizer", ["trellis", "deadzone", "lloyd-max"])
def test_the_report_is_of_the_decoded_samples(photo, quantizer, small_tiles, tmp_path):
    Image.fromarray(photo).save(tmp_path / "a.png")
    report = subband.encode_file(tmp_path / "a.png", tmp_path / "a.sbz", bpp=2, quantizer=quantizer)
    assert report.psnr_db == pytest.approx(psnr_db(photo, subband.decode(tmp_path / "a.sbz")))
    spent = sum(band.spent_bits * band.samples for band in report.bands) / 8
    assert 0.8 * report.bytes < spent < report.bytes <= photo.size / 12


def test_the_coding_gain_is_that_of_the_pictures_own_bands(tmp_path):
    grey = data.camera()[:256, :256]
    Image.fromarray(grey).save(tmp_path / "a.png")
    report = subband.encode_file(tmp_path / "a.png", tmp_path / "a.sbz", bank="lp-8x16/lp-8x16")
    bands = subband.analyze(grey - grey.mean(), "lp-8x16/lp-8x16")
    mean_log = sum(band.size * np.log10(np.square(band).mean()) for band in bands) / grey.size
    assert report.coding_gain_db == pytest.approx(10 * (np.log10(grey.var()) - mean_log), abs=0.01)


@pytest.mark.parametrize("bank", ["auto", "lp-8x32", "pywt:bior4.4^3", "pywt:db4^2", "dct-2^^2"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 97), (97, 1), (5, 3), (67, 131)])
def test_any_shape_comes_back_through_any_bank(photo, shape, bank, small_tiles):
    pixels = photo[: shape[0], : shape[1]]
    assert psnr_db(pixels, through(pixels, bank=bank, quality=95)) > 45


@pytest.mark.parametrize("kept", [0, 2**30])
@pytest.mark.parametrize("bank", ["lp-8x32/lp-4x16", "pywt:bior4.4^3", "pywt:db4^2"])
def test_tiles_have_the_coefficients_of_the_whole_picture(photo, bank, kept, monkeypatch):
    monkeypatch.setattr(analysis, "_KEPT_SAMPLES", kept)
    tree = subband.design.load_bank(bank)

    def bands(tile):
        tiling = geometry.Tiling(photo.shape[:2], tile)
        split = analysis.TileAnalysis(
            photo, lambda p: np.float32(p.transpose(2, 0, 1)), tree, tiling, 2
        )
        window = geometry.Window(range(64, 128), range(256, 301))
        place = tiling.touching(window)[0]
        own = tiling.window(place)
        arrays = geometry.node_arrays(split.coefficients(place), tree, own.shape, 3)
        for node, array in zip(geometry.nodes_of(tree), arrays, strict=True):
            rows, columns = window.within(own).divided(node.decimation).slices
            yield array[:, :, rows, :, columns]

    for tiled, whole in zip(bands((64, 64)), bands(photo.shape[:2]), strict=True):
        assert np.array_equal(tiled, whole)


@pytest.mark.parametrize(
    "options",
    [{}, {"tune": "perceptual"}, {"bank": "pywt:db4^2"}, {"lossless": True}, {"effort": "best"}],
)
def test_a_region_is_that_part_of_the_picture_and_threads_change_nothing(
    photo, options, small_tiles
):
    stream = subband.encode(photo, threads=3, **options)
    assert stream == subband.encode(photo, threads=1, **options)
    whole = subband.decode(stream, threads=1)
    for x, y, width, height in ((0, 0, 1, 1), (61, 63, 70, 5), (250, 150, 51, 53)):
        part = subband.decode(stream, region=(x, y, width, height), threads=3)
        assert np.array_equal(part, whole[y : y + height, x : x + width])


@pytest.mark.parametrize("options", [{}, {"bank": "pywt:bior4.4^4"}, {"lossless": True}])
@pytest.mark.parametrize("reduce", [1, 2, 3, 5, 9])
def test_a_reduced_picture_is_near_the_mean_of_each_block(photo, reduce, options, small_tiles):
    stream = subband.encode(photo, **options)
    small = subband.decode(stream, reduce=reduce)
    assert psnr_db(np.asarray(Image.fromarray(photo).reduce(2**reduce)), small) > 30
    part = subband.decode(stream, reduce=reduce, region=(96, 64, 100, 100))
    assert np.array_equal(
        part, small[64 >> reduce : -(-164 >> reduce), 96 >> reduce : -(-196 >> reduce)]
    )


def test_a_region_and_a_reduction_read_only_their_chunks(photo, small_tiles, monkeypatch):
    stream = subband.encode(np.tile(photo, (3, 3, 1)), effort="fast", bank="lp-8x16/lp-8x16")
    sizes, real = {}, Stream.chunk

    def counted(self, number):
        sizes[number] = self.chunk_sizes[number]
        return real(self, number)

    monkeypatch.setattr(Stream, "chunk", counted)
    for options, share in (({"region": (400, 300, 20, 20)}, 0.1), ({"reduce": 3}, 0.35)):
        sizes.clear()
        subband.decode(stream, **options)
        assert 0 < sum(sizes.values()) < share * len(stream)


def test_a_region_outside_the_picture_is_refused(photo):
    with pytest.raises(subband.SubbandError, match="301 wide and 203 high"):
        subband.decode(subband.encode(photo, effort="fast"), region=(300, 0, 2, 1))


def test_lossless_beats_jpeg_2000(photo):
    peer = io.BytesIO()
    Image.fromarray(photo).save(peer, "JPEG2000", mct=1, no_jp2=True)
    assert len(subband.encode(photo, lossless=True)) < 0.97 * peer.tell()


def test_text_comes_back_exactly_and_smaller_than_png():
    page, peer = Image.new("RGB", (400, 200), "white"), io.BytesIO()
    for line in range(12):
        words = f"{line}: the quick brown fox jumps over {line**5} lazy dogs"
        ImageDraw.Draw(page).text((5, 16 * line), words, fill=(20 * line, 0, 90))
    page.save(peer, "PNG", optimize=True)
    stream = subband.encode(page)
    assert np.array_equal(subband.decode(stream), np.asarray(page))
    assert len(stream) < peer.tell()


@pytest.mark.parametrize("options", [{}, {"quality": 100}, {"lossless": True}])
def test_noise_does_not_grow_and_a_flat_picture_is_tiny(options, rng):
    noise = rng.integers(0, 256, (100, 100, 3), np.uint8)
    assert len(subband.encode(noise, **options)) <= 1.01 * noise.size
    assert len(subband.encode(np.full((2000, 3000, 3), 77, np.uint8), **options)) < 36


def test_opacity_is_exact_and_gives_way_only_to_a_budget(photo, rng):
    alpha = np.uint8(
        np.clip(rng.normal(128, 5, photo.shape[:2]) + np.linspace(-300, 300, 301), 0, 255)
    )
    pixels = np.dstack([photo, alpha])
    assert np.array_equal(through(pixels)[..., 3], alpha)
    coarse = through(pixels, size=6000)[..., 3]
    assert np.array_equal(coarse == 0, alpha == 0)
    assert np.array_equal(coarse == 255, alpha == 255)
    assert psnr_db(alpha, coarse) > 18


@pytest.mark.parametrize("scale", [1e-30, 1, 1e300])
def test_nan_and_infinity_are_kept_in_a_lossy_stream(photo, scale):
    pixels = (photo[..., 0] - 100.0) * scale
    pixels[5, 5:8], pixels[150:, 200:] = (np.nan, np.inf, -np.inf), np.nan
    with warnings.catch_warnings(action="error"):
        stream = subband.encode(pixels, quality=75)
        decoded = subband.decode(stream)
    finite = np.isfinite(pixels)
    assert not subband.info(stream)["lossless"]
    assert np.array_equal(decoded[~finite], pixels[~finite], equal_nan=True)
    assert psnr_db(pixels[finite] / scale, decoded[finite] / scale) > 36


@pytest.mark.parametrize("bank", ["auto", "pywt:db3^3"])
def test_a_small_photo_has_the_same_pixels_in_any_number_of_strips(bank):
    stream = subband.encode(data.astronaut()[:471, :509], quality=50, bank=bank)
    alone = subband.decode(stream, threads=1)
    assert np.array_equal(subband.decode(stream, threads=3), alone)
    part = subband.decode(stream, region=(3, 5, 499, 461), threads=2)
    assert np.array_equal(part, alone[5:466, 3:502])


def test_measuring_does_not_change_the_stream(tmp_path):
    Image.fromarray(data.astronaut()).save(path := tmp_path / "a.png")
    subband.encode_file(path, quality=50)
    assert (tmp_path / "a.sbz").read_bytes() == subband.encode(data.astronaut(), quality=50)


@pytest.mark.parametrize("shape", [(130, 150), (9, 7)])
@pytest.mark.parametrize("effort", ["fast", "default", "best"])
def test_what_the_planes_held_before_does_not_matter(effort, shape, monkeypatch):
    def soiled(*arguments, **options):
        planes = new_planes(*arguments, **options)
        planes.levels[:], planes.features[:] = junk, 0x7ABC7ABC * bool(junk)
        return planes

    monkeypatch.setattr(tile_coder, "new_planes", soiled)
    results = set()
    for junk in (0, np.nan, 1e9):  # noqa: B007
        stream = subband.encode(data.astronaut()[: shape[0], : shape[1]], quality=45, effort=effort)
        results.add((stream, subband.decode(stream).tobytes()))
    assert len(results) == 1
