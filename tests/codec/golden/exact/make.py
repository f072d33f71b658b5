"""Add the golden streams that are missing: `python tests/codec/golden/exact/make.py`.

They are of arrays, archives, screenshots and carried lattices, and decode to the same bits on every
machine. `digests.json` has the SHA-256 of each one's samples or file. None is ever replaced.
"""

import hashlib
import json
import re
import tempfile
import zlib
from pathlib import Path

import nibabel
import numpy as np
import soundfile
import tifffile
from astropy.io import fits
from PIL import Image, ImageDraw

import subband
from subband.design import Bank, Spectrum, design_bank, load_bank

HERE = Path(__file__).parent
TARGETS = {"file-bounded": {"max_error": 2}, "file-stored": {"original": True}}


def field(*shape):
    values = np.random.default_rng(0).normal(size=shape)
    for axis in range(len(shape)):
        values = values.cumsum(axis)
    return (values - values.min()) / np.ptp(values)


def cases():
    volume, rng = np.float32(field(10, 33, 41)), np.random.default_rng(0)
    photo, smooth = (
        np.uint8(255 * field(64, 72, 3)),
        np.float32(field(12, 40, 44).cumsum(1).cumsum(2)),
    )
    page = np.tile(rng.integers(0, 2, (9, 7, 1), np.uint8) * np.uint8([200, 90, 30]), (16, 20, 1))
    page[:, :60] = 250
    framed = page.copy()
    framed[40:104, 32:104] = photo ^ rng.integers(0, 8, photo.shape, np.uint8)
    lattice, mixed = load_bank("photo-4x24"), field(900, 2) @ rng.normal(size=(2, 9))
    modulated = design_bank("cosine-modulated", Spectrum.ar1(0.9), channels=6, length=24)
    return {
        **{
            f"array-{it}": (volume, {"max_error": 1e-4, "effort": it})
            for it in ("fast", "default", "best")
        },
        **{
            f"array-rmse-{it}": (volume, {"rmse": 0.01, "effort": it})
            for it in ("fast", "default", "best")
        },
        "array-corrected": (smooth, {"max_error": 2.0, "bank": "pywt:db2"}),
        "array-klt": (mixed, {"rmse": 0.01}),
        "array-gaps": (np.where(volume > 0.7, np.nan, volume), {"max_error": 0.01}),
        "array-floats": (volume[:3], {"medium": "array"}),
        "array-lattice": (np.round(field(3, 20, 30), 3), {"medium": "array"}),
        "array-table": (np.uint16(volume * 40) ** 3, {"medium": "array"}),
        "array-complex": (volume[0] + 1j * volume[1], {"max_error": 0.01}),
        "array-masked": (np.ma.masked_less(np.int64(volume[:2] * 1e12), 3e11), {}),
        "array-quick": (np.float32(field(16, 32, 64)), {"max_error": 0.004, "effort": "fast"}),
        "array-stable": (volume[:3] ** 9, {"max_error": 0.01, "stable": True}),
        "array-relative": ((field(3, 20, 30) - 0.5) ** 41, {"relative_error": 0.01}),
        "array-relative-whole": (
            np.int32((volume[:2] - 0.5) ** 3 * 1e5),
            {"relative_error": 0.02, "max_error": 3},
        ),
        "array-groups": (np.sin(field(3, 30, 40) * 9), {"relative_error": 0.02}),
        "array-ranks": (np.uint8([0, 0, 9, 70, 200])[np.arange(900) ** 5 % 997 % 5], {}),
        "array-labels": (np.uint32(volume[:4, :20] * 12) * 2654435761, {"medium": "array"}),
        "array-copies": (
            np.sin(np.arange(90.0) ** 3).reshape(9, 10)[np.arange(99) ** 5 % 997 % 9].ravel(),
            {"max_error": 1e-4, "stable": True},
        ),
        "array-slabs": (np.resize(np.append(np.sin(np.arange(50) ** 3), np.nan), 600_000), {}),
        "image-predicted": (
            np.tile(photo, (2, 2, 1)) * np.uint16(3) + rng.integers(0, 3, (128, 144, 3), np.uint16),
            {"lossless": True},
        ),
        "folded-thin": (np.uint8(9 * field(32_771))[:, None], {"quality": 20, "effort": "fast"}),
        "folded-spread": (np.uint8(255 * field(2, 3, 260)), {"lossless": True}),
        "image-best": (photo, {"quality": 40, "effort": "best"}),
        "image-layers": (framed, {"lossless": True}),
        "image-screen": (page, {"quality": 30}),
        "image-overlay": (framed, {"quality": 50}),
        "image-lattice": (
            photo,
            {"bank": Bank(lattice.analysis, lattice.synthesis), "effort": "fast"},
        ),
        "image-edges": (photo, {"bank": "pywt:db3", "effort": "fast"}),
        "image-modulated": (photo, {"bank": modulated, "as_given": True, "effort": "fast"}),
        "image-lifted": (photo, {"bank": "pywt:bior4.4", "effort": "fast"}),
        "array-edges": (smooth, {"max_error": 2.0, "bank": "pywt:sym4"}),
        "image-mmse": (
            photo,
            {"bank": design_bank("mmse", Spectrum.ar1(0.9), base="lp-4x8"), "effort": "fast"},
        ),
    }


def sources(folder):
    image = Image.fromarray(np.uint8(255 * field(64, 72, 3)))
    image.save(folder / "jpeg-fast.jpg", quality=90, restart_marker_blocks=3)
    image.save(folder / "jpeg-default.jpg", quality=90, progressive=True)
    image.save(motion := folder / "jpeg-motion.jpg", quality=90)
    motion.write_bytes(re.sub(rb"(?s)\xff\xc4.*?(?=\xff\xda)", b"", motion.read_bytes(), count=1))
    for subtype in ("ULAW", "PCM_24"):
        soundfile.write(folder / f"wav-{subtype.lower()}.wav", field(900, 2) - 0.5, 8000, subtype)
    stack = np.uint16(999 * field(3, 20, 25))
    ways = {"tiles": {"tile": (16, 16)}, "lzw": {"compression": "lzw", "predictor": True}}
    for name, options in ways.items():
        tifffile.imwrite(folder / f"file-{name}.tif", stack, photometric="minisblack", **options)
    image.resize((90, 80)).save(folder / "file-libtiff.tif", compression="tiff_lzw")
    image.convert("1").save(folder / "file-fax.tif", compression="group4")
    scaled = nibabel.Nifti1Image(stack, np.eye(4))
    scaled.header.set_slope_inter(0.5, -3)
    scaled.to_filename(folder / "file-scaled.nii.gz")
    soundfile.write(folder / "file-sound.wav", field(900, 2) - 0.5, 8000, "ULAW")
    _more_kept_files(folder, stack)
    return sorted(folder.iterdir())


def _more_kept_files(folder, stack):
    grey, sound = {"photometric": "minisblack"}, field(500, 2) - 0.5
    strips = (zlib.compress(page.tobytes(), 9) for page in stack.astype("<f4"))
    tifffile.imwrite(
        folder / "file-zlib.tif", strips, shape=stack.shape, dtype="f4", compression="zlib", **grey
    )
    tifffile.imwrite(folder / "file-packed.tif", stack, bitspersample=12, **grey)
    floats = {"compression": "lzw", "predictor": True, "byteorder": ">", **grey}
    tifffile.imwrite(folder / "file-floats.tif", stack / np.float32(7), **floats)
    pages = [Image.new("L", (200, 120), 255) for _ in range(3)]
    for number, line in np.ndindex(3, 9):
        text = f"Line {line * 37} of page {number}, as text"
        ImageDraw.Draw(pages[number]).text((4 + 5 * number, 12 * line), text, 0)
    pages[0].save(folder / "file-pages.tif", save_all=True, append_images=pages[1:])
    # A profile is in the metadata, and so is a copy. A palette's page is read from the file.
    profile = np.random.default_rng(0).bytes(1500)
    pages[0].convert("P").save(folder / "file-copies.tif", icc_profile=profile)
    units = fits.HDUList([fits.PrimaryHDU(stack), fits.ImageHDU(stack[0] / 3)])
    units.writeto(folder / "file-bounded.fits", checksum=True)
    np.save(folder / "file-fortran.npy", np.asfortranarray(stack, ">i2"))
    soundfile.write(folder / "file-24-bit.aiff", sound, 8000, "PCM_24")
    soundfile.write(folder / "file-a-law.au", sound[:, 0], 8000, "ALAW")
    (folder / "file-stored.txt").write_text("Any file will do. " * 9)


def digest(path):
    """Of what a stream decodes to."""
    header = subband.info(path)
    if not (header["original"] or header.get("format")):
        return hashlib.sha256(np.ma.getdata(subband.decode(path)).tobytes()).hexdigest()
    with tempfile.TemporaryDirectory() as folder:
        restored = subband.decode_file(path, folder, original=bool(header["original"]))
        return hashlib.sha256(restored.read_bytes()).hexdigest()


if __name__ == "__main__":
    for name, (samples, options) in cases().items():
        if not (path := HERE / f"{name}.sbz").exists():
            path.write_bytes(subband.encode(samples, **options))
    with tempfile.TemporaryDirectory() as folder:
        for source in sources(Path(folder)):
            if not (path := HERE / f"{source.name.partition('.')[0]}.sbz").exists():
                effort = "fast" if "fast" in source.name else "default"
                target = TARGETS.get(path.stem, {"lossless": True})
                subband.encode_file(source, path, **target, effort=effort)
    listed = HERE / "digests.json"
    known = json.loads(listed.read_text()) if listed.exists() else {}
    found = {path.stem: digest(path) for path in sorted(HERE.glob("*.sbz"))}
    listed.write_text(json.dumps(found | known, indent=1) + "\n")
