"""The codecs that ours is measured against, each at the settings that show it at its best."""

from __future__ import annotations

import io
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from subband._values.signals import Samples
from subband.corpus._measure.array_peers import ARRAY_PEERS, ImagecodecsPeer
from subband.corpus._measure.peer import Peer
from subband.corpus._measure.signal import Medium, Signal, full_scale, resample
from subband.design._errors import SubbandError


@dataclass(frozen=True)
class _PillowPeer(Peer):
    feature: str = field(kw_only=True)
    library: str = field(kw_only=True)

    def version(self) -> str | None:
        import PIL.features

        found = PIL.features.version(self.feature)
        return found and f"{self.library} {found}, Pillow {PIL.__version__}"

    def encode(self, signal: Signal, setting: float = 0) -> bytes:
        from PIL import Image

        pixels = signal.samples
        if pixels.dtype != np.uint8 or pixels.shape[2:] not in ((), (3,)):
            raise SubbandError(f"{self.title} is measured on 8-bit grey and RGB pictures only.")
        file = io.BytesIO()
        Image.fromarray(pixels).save(file, **self._options(pixels, setting))
        return file.getvalue()

    def decode(self, stream: bytes, like: Signal) -> Samples:
        from PIL import Image

        image = Image.open(io.BytesIO(stream))
        mode = "L" if like.samples.ndim == 2 else "RGB"
        return np.asarray(image if image.mode == mode else image.convert(mode))

    def _options(self, pixels: Samples, setting: float) -> dict[str, Any]:
        return self.options_at(round(setting))


class _OpenJpeg(_PillowPeer):
    def _options(self, pixels: Samples, setting: float) -> dict[str, Any]:
        colour = pixels.ndim == 3
        layers = {"quality_layers": [(24 if colour else 8) / setting]} if self.parameter else {}
        return {**self.options, "mct": int(colour), **layers}


class _Avif(_PillowPeer):
    def for_perception(self) -> Peer:
        """By name, since libavif's default depends on its version."""
        return replace(self, options={**self.options, "advanced": {"tune": "iq"}})

    def version(self) -> str | None:
        if (found := super().version()) is None:
            return None
        from PIL import _avif

        return f"{found} ({_avif.codec_versions()})"


@dataclass(frozen=True)
class _SoundfilePeer(Peer):
    """Sound at a rate that the codec lacks is resampled to the next one up, and back."""

    suffix: str = ".flac"
    medium: Medium = "audio"

    def version(self) -> str | None:
        import soundfile

        if not soundfile.check_format(self.options["format"], self.options.get("subtype")):
            return None
        return f"libsndfile {soundfile.__libsndfile_version__}, soundfile {soundfile.__version__}"

    def encode(self, signal: Signal, setting: float = 0) -> bytes:
        from subband._media.sound.sndfile import writable_rate

        own = signal.sample_rate or 0
        rate = writable_rate(self.suffix, own, signal.samples.shape[1])
        sound = resample(full_scale(signal.samples), own, rate)
        return self._write(sound, rate, compression_level=self._level(setting))

    def decode(self, stream: bytes, like: Signal) -> Samples:
        import soundfile

        sound, rate = soundfile.read(io.BytesIO(stream), always_2d=True)
        sound = resample(sound, rate, like.sample_rate or 0)[: len(like.samples)]
        return np.pad(sound, ((0, len(like.samples) - len(sound)), (0, 0)))

    def _level(self, setting: float) -> float:
        return setting

    def _write(self, sound: Samples, rate: int, **options: Any) -> bytes:
        import soundfile

        file = io.BytesIO()
        try:
            with soundfile.SoundFile(
                file, "w", rate, sound.shape[1], **self.options, **options
            ) as writer:
                # libvorbis puts each write on the stack, which a long one would overflow.
                for block in np.array_split(sound, math.ceil(len(sound) / 2**15)):
                    writer.write(block)
        except soundfile.LibsndfileError as error:
            raise SubbandError(f"{self.title} cannot hold it: {error.error_string}") from error
        return file.getvalue()


class _Opus(_SoundfilePeer):
    def _level(self, setting: float) -> float:
        """libsndfile spreads its levels evenly from 256 down to 6 kbit/s a channel."""
        return (256 - setting) / 250


class _Flac(_SoundfilePeer):
    def encode(self, signal: Signal, setting: float = 0) -> bytes:
        depth = signal.depth or 8 * signal.samples.itemsize
        if signal.samples.dtype.kind == "f" or depth > 24:
            raise SubbandError(f"{self.title} is measured on integers of up to 24 bits only.")
        subtype = ("PCM_S8", "PCM_16", "PCM_24")[(depth - 1) // 8]
        sound = (full_scale(signal.samples) * 2**31).astype(np.int32)
        return self._write(sound, signal.sample_rate or 0, subtype=subtype)


_JPEG2000 = {"format": "JPEG2000", "mct": 1, "no_jp2": True}

PEERS: dict[str, Peer] = {
    peer.name: peer
    for peer in (
        _PillowPeer(
            "jpeg",
            "JPEG",
            {"format": "JPEG", "optimize": True, "progressive": True, "subsampling": "4:2:0"},
            "quality",
            ladder=(10, 20, 40, 65, 85, 94),
            below=(5, 2),
            above=(98, 100),
            feature="libjpeg_turbo",
            library="libjpeg-turbo",
        ),
        _OpenJpeg(
            "jpeg2000",
            "JPEG 2000",
            {**_JPEG2000, "irreversible": True, "quality_mode": "rates"},
            "bpp",
            ladder=(0.125, 0.25, 0.5, 1, 2, 3),
            below=(0.06, 0.03, 0.015),
            above=(4.5, 7),
            feature="jpg_2000",
            library="OpenJPEG",
        ),
        _PillowPeer(
            "webp",
            "WebP",
            {"format": "WEBP", "method": 6},
            "quality",
            ladder=(5, 25, 55, 80, 90, 95),
            below=(0,),
            above=(100,),
            feature="webp",
            library="libwebp",
        ),
        _Avif(
            "avif",
            "AVIF",
            {
                "format": "AVIF",
                "speed": 6,
                "subsampling": "4:4:4",
                "max_threads": 1,
                "advanced": {"tune": "psnr"},
            },
            "quality",
            ladder=(12, 28, 44, 60, 76, 88),
            below=(0,),
            above=(95, 99),
            feature="avif",
            library="libavif",
        ),
        ImagecodecsPeer(
            "jxl",
            "JPEG XL",
            {"effort": 7, "lossless": False},
            "distance",
            ladder=(12, 7, 4, 2.3, 1.3, 0.7),
            below=(18, 25),
            above=(0.4, 0.2, 0.1),
            library="jpegxl",
        ),
        _PillowPeer(
            "png", "PNG", {"format": "PNG", "optimize": True}, feature="zlib", library="zlib"
        ),
        _OpenJpeg(
            "jpeg2000-lossless",
            "lossless JPEG 2000",
            {**_JPEG2000, "irreversible": False},
            feature="jpg_2000",
            library="OpenJPEG",
        ),
        ImagecodecsPeer(
            "jxl-lossless", "lossless JPEG XL", {"effort": 7, "lossless": True}, library="jpegxl"
        ),
        _Opus(
            "opus",
            "Opus",
            {"format": "OGG", "subtype": "OPUS"},
            "kbit/s a channel",
            ladder=(6, 12, 24, 48, 96, 192),
            above=(256,),
            suffix=".opus",
        ),
        _SoundfilePeer(
            "vorbis",
            "Vorbis",
            {"format": "OGG", "subtype": "VORBIS"},
            "compression_level",
            ladder=(1, 0.8, 0.6, 0.4, 0.2, 0),
            suffix=".ogg",
        ),
        _SoundfilePeer(
            "mp3",
            "MP3",
            {"format": "MP3", "subtype": "MPEG_LAYER_III", "bitrate_mode": "VARIABLE"},
            "compression_level",
            ladder=(0.99, 0.8, 0.6, 0.4, 0.2, 0),
            suffix=".mp3",
        ),
        _Flac("flac", "FLAC", {"format": "FLAC", "compression_level": 1.0}),
        *ARRAY_PEERS,
    )
}
