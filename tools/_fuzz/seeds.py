"""Small valid inputs that between them reach every path of the decoders and the readers."""

from __future__ import annotations

import io
import itertools
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, cast
from unittest import mock

import numpy as np
from PIL import Image

from subband._api.encoding import write_encoded
from subband._api.files import encode_file
from subband._image import geometry
from subband._media.arrays import as_picture, as_sound
from subband._media.metadata import dpi_entry, number_entry, tags_entry
from subband._media.sound.tags.covers import Cover, covers_entry
from subband._media.writing import write_signal
from subband._values.options import Effort, EncodeOptions
from subband._values.signals import Array, Picture, Signal, Sound
from subband.corpus._measure.samples import MUSIC_SAMPLE_RATE, music, photo, volume
from subband.design._banks.bank import Bank
from subband.design._io.export import bank_to_json
from subband.design._io.load import load_bank
from subband.tools._fuzz.kept_seeds import kept_files

MAX_SAMPLES = 2**22

_TAGS = tags_entry([("title", "Ünïcode"), ("mood", "calm")])
_SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {"effort": "fast"},
    {"effort": "best"},
    {"lossless": True},
    {"lossless": True, "effort": "fast"},
    {"lossless": True, "effort": "best"},
    {"quantizer": "lloyd-max"},
    {"quantizer": "deadzone", "tune": "perceptual"},
    {"bank": "lp-4x8/lp-4x8", "tune": "psnr", "effort": "fast"},
    {"bank": "pywt:db3", "effort": "fast"},
    {"bank": "pywt:bior4.4", "effort": "fast"},
    {"bank": "fit:klt", "effort": "fast"},
    {"bank": "fit:cosine-modulated", "effort": "fast"},
)
_BOUNDS: tuple[dict[str, Any], ...] = (
    {"max_error": 3.0},
    {"max_error": 3.0, "stable": True},
    {"max_error": 3.0, "relative_error": 0.1},
)
_FEW_SETTINGS: tuple[dict[str, Any], ...] = ({"quality": 75}, {"lossless": True})
_ARRAY_SETTINGS: tuple[dict[str, Any], ...] = (
    *({"effort": effort} for effort in ("fast", "default", "best")),
    *(
        {"max_error": error, "effort": effort}
        for error in (0.01, 2.0)
        for effort in ("fast", "best")
    ),
    *({"rmse": 0.1, "bank": bank} for bank in ("auto", "lp-4x8", "pywt:db2")),
    {"max_error": 0.3, "stable": True},
    {"relative_error": 0.02},
)
_KEEPING: tuple[dict[str, Any], ...] = ({}, {"max_error": 2.0})
_JPEG_OPTIONS: tuple[dict[str, Any], ...] = (
    {"comment": "a note"},
    {"quality": 98, "subsampling": 0, "optimize": True},
    {"progressive": True, "subsampling": 1},
    {"quality": 30, "progressive": True, "restart_marker_blocks": 2},
    {"restart_marker_rows": 1},
)
_IMAGE_SUFFIXES = (".png", ".tif", ".pam", ".ppm", ".pfm", ".npy", ".jpg", ".bmp", ".gif", ".webp")
_SOUND_SUFFIXES = (".wav", ".rf64", ".flac", ".aiff", ".ogg")


def streams() -> list[bytes]:
    """As the encoders write them. Older models and rarer methods are in the golden streams."""
    found = []
    for first, *others in (_pictures(), _sounds()):
        found += [_stream(first, settings) for settings in (*_SETTINGS, *_BOUNDS)]
        found += [_stream(signal, it) for signal in others for it in _FEW_SETTINGS]
    field, *rest = _arrays()
    found += [_stream(field, settings) for settings in _ARRAY_SETTINGS]
    found += [_stream(array, it) for array in rest for it in (*_KEEPING, {"rmse": 3.0})]
    with mock.patch.object(geometry, "_TILE_SIDE", 32):
        found += [_stream(as_picture(photo()[100:140, 100:250, 1]), it) for it in _SETTINGS[1::2]]
    return found + _archives()


def _archives() -> list[bytes]:
    sounds = [(suffix, _file(next(_sounds()), suffix)) for suffix in (".wav", ".aiff")]
    law = replace(next(_sounds()), metadata={"companding": b"ULAW"})
    sources = [*((".jpg", it) for it in jpegs()), *sounds, (".wav", _file(law, ".wav"))]
    found = [archived(*source, effort) for source in sources for effort in ("fast", "default")]
    found += [archived(*source, "fast", **it) for source in kept_files() for it in _KEEPING]
    found.append(archived(".jpg", jpegs()[0], "fast", lossless=True, strip=True))
    return [*found, archived(".bmp", _file(next(_pictures()), ".bmp"), "fast", original=True)]


def files() -> list[tuple[str, bytes]]:
    """The suffix and the content of image, audio and bank files."""
    picture, sound = next(_pictures()), next(_sounds())
    found = [(suffix, _file(picture, suffix)) for suffix in _IMAGE_SUFFIXES]
    found += [(suffix, _file(sound, suffix)) for suffix in _SOUND_SUFFIXES]
    banks = [load_bank(name) for name in ("lp-4x8", "lp-4x8/dct-2")]
    found += [(".json", bank_to_json(bank).encode()) for bank in banks]
    rows = (",".join(map(str, taps)) for taps in cast(Bank, banks[0]).analysis)
    return [*found, *kept_files(), (".csv", "\n".join(rows).encode())]


def jpegs() -> list[bytes]:
    image, found = Image.fromarray(photo()[100:137, 200:245]), []
    for mode, options in itertools.product(("RGB", "L", "CMYK"), _JPEG_OPTIONS):
        image.convert(mode).save(file := io.BytesIO(), "JPEG", **options)
        found.append(file.getvalue())
    return found


def archived(suffix: str, data: bytes, effort: Effort, **target: Any) -> bytes:
    """With no `target`, it is lossless."""
    with tempfile.TemporaryDirectory() as folder:
        source, stream = Path(folder, "case" + suffix), Path(folder, "case.sbz")
        source.write_bytes(data)
        encode_file(
            source,
            stream,
            **target or {"lossless": True},
            effort=effort,
            max_samples=MAX_SAMPLES,
            threads=1,
        )
        return stream.read_bytes()


def _pictures() -> Iterator[Picture]:
    pixels, exif = photo()[100:137, 200:245], Image.Exif()
    exif.update({271: "Maker", 274: 1, 0x8769: {36867: "2020:01:01 00:00:00"}})
    entries = {"exif": exif.tobytes()[6:], "icc": bytes(132), "xmp": b"<x/>", "gamma": b"\0\0\1\0"}
    yield replace(as_picture(pixels), metadata=entries | dpi_entry(72, 96) | _TAGS)
    yield as_picture(np.dstack([pixels, pixels[..., 0] & 0xC0]))
    yield replace(as_picture(pixels[..., 0] * np.uint16(3)), metadata=number_entry("maxval", 800))
    yield as_picture(np.where(pixels > 200, np.nan, pixels / 255).astype(np.float32))
    yield as_picture(np.dstack([pixels, pixels])[:9].astype(np.int32) - 100)
    yield as_picture(pixels[..., 0] / 3)
    yield as_picture(pixels & 0x80)
    yield as_picture(pixels[..., 0] > 128)
    yield as_picture(pixels[:1, :1])
    yield as_picture(pixels[:4].reshape(2, 1, -1))
    yield as_picture(pixels[0, :, :1].repeat(730, axis=0))


def _arrays() -> Iterator[Array]:
    field = volume()[:6, 30:50, :37]
    yield Array(field)
    yield Array(np.where(field > 285, np.nan, field.round(1)).astype(np.float64))
    yield Array(np.ma.masked_greater(field[:2].astype(np.int64) << 35, 285 << 35))
    yield Array((field[0] * 1j + field[1]).reshape(2, 2, 5, 37))
    yield Array(music()[16_000:16_700] // 64 * 3, {"nodata": b"0"})
    yield Array(np.array(3, np.float16))


def _sounds() -> Iterator[Sound]:
    samples = music()
    short = samples[16_000:18_500]
    entries = covers_entry([Cover(3, b"image/png", b"", b"cover")]) | number_entry("speakers", 0x30)
    yield replace(as_sound(short, MUSIC_SAMPLE_RATE), metadata=entries | _TAGS)
    yield as_sound((short[:, 0] / 20_000).astype(np.float32), 48_000)
    yield as_sound(short[:300, 0] / 3e4, 96_000)
    yield replace(as_sound(np.tile(short[:700], 3).astype(np.int32) << 16, 96_000), depth=24)
    yield as_sound((short[:, 0] // 256 + 128).astype(np.uint8), 8000)
    yield as_sound(short[:0], 8000)
    yield as_sound(np.resize(np.c_[short[::-1, 0], short], (2100, 3)), 16_000)
    # Long enough for several chunks, and mostly silent, which is quick.
    yield as_sound(np.concatenate([short[:, 0], np.zeros(300_000, np.int16), short[:, 1]]), 8000)


def _stream(signal: Signal, settings: dict[str, Any]) -> bytes:
    sink = io.BytesIO()
    write_encoded(signal, sink, EncodeOptions(threads=1, **settings))
    return sink.getvalue()


def _file(signal: Signal, suffix: str) -> bytes:
    with tempfile.TemporaryFile() as file, warnings.catch_warnings(action="ignore"):
        write_signal(signal, cast(BinaryIO, file), suffix)
        file.seek(0)
        return file.read()
