"""The Pillow plugin."""

from __future__ import annotations

from dataclasses import replace
from typing import IO, Any, BinaryIO, cast

from PIL import Image, ImageFile

from subband._api.decoding import decode_signal, metadata_of
from subband._api.encoding import write_encoded
from subband._api.file_runs import SUFFIX
from subband._api.media import describe
from subband._media.image.formats import ImageFormat, fitted
from subband._media.image.pillow import image_of_picture, info_of, picture_of_image
from subband._media.input import within_memory
from subband._media.writing import warn_of_losses
from subband._stream.container import MAGIC, Stream
from subband._values.options import DecodeOptions, EncodeOptions, bank_option, parse_size
from subband._values.signals import Picture
from subband.design._errors import SubbandError

_FORMAT = "SUBBAND"
_OPTIONS = (
    "quality",
    "bpp",
    "psnr",
    "lossless",
    "effort",
    "tune",
    "quantizer",
    "threads",
    "nodata",
    "max_error",
    "rmse",
    "relative_error",
    "stable",
)
_ONE_FRAME = "A stream holds one frame; save each by itself, or encode them as one array."
_SHOWN = ("icc", "maxval", "premultiplied")
_METADATA = ("icc_profile", "exif", "xmp", "dpi", "comment")
# Pillow has these for one channel only.
_DEEP_MODES = {"uint16": "I;16", "int32": "I", "float32": "F"}
_WIDER = {"int8": "int32", "int16": "int32", "float16": "float32"}


def register_pillow() -> None:
    """Teach `Image.open` and `Image.save` the .sbz format.

    `save` takes the keywords of `subband.encode` that suit a Pillow image, and Pillow's
    `icc_profile`, `exif`, `xmp`, `dpi` and `comment`, which default to those in `image.info`.

    Examples
    --------
    >>> register_pillow()
    >>> Image.registered_extensions()[".sbz"]
    'SUBBAND'
    """
    Image.register_open(_FORMAT, _SubbandImageFile, lambda head: head.startswith(MAGIC))
    Image.register_save(_FORMAT, _save)
    Image.register_save_all(_FORMAT, _save_all)
    Image.register_extension(_FORMAT, SUFFIX)
    Image.register_mime(_FORMAT, "image/x-subband")
    Image.register_decoder(_FORMAT, _Decoder)


class _UnreadableError(SubbandError, OSError):
    """Pillow's callers expect an `OSError` of a broken file."""


class _BrokenError(SubbandError, SyntaxError):
    """Of `verify`, they expect this."""


class _SubbandImageFile(ImageFile.ImageFile):
    format = _FORMAT
    format_description = "Subband image"

    def _open(self) -> None:
        file = cast(BinaryIO, self.fp)
        start = file.tell()
        try:
            stream = Stream(file)
            header = describe(stream)
            if header["medium"] != "image":
                raise SyntaxError("The stream holds no image.")
            self.info.update(info_of(metadata_of(stream)))
        except SubbandError as error:
            raise _UnreadableError(str(error)) from error
        self._size, self._mode = (header["width"], header["height"]), _mode(header)
        self.tile = [ImageFile._Tile(_FORMAT, (0, 0, *self.size), start, ())]

    def load_seek(self, position: int) -> None:
        """That there is such a method tells `ImageFile.Parser` to wait for the whole file."""
        cast(BinaryIO, self.fp).seek(position)

    def verify(self) -> None:
        self.load_seek(self.tile[0].offset)
        try:
            Stream(cast(BinaryIO, self.fp)).check_all()
        except SubbandError as error:
            raise _BrokenError(str(error)) from error
        finally:
            super().verify()


class _Decoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: Any) -> tuple[int, int]:
        try:
            with within_memory():
                picture = decode_signal(Stream(cast(BinaryIO, self.fd)), DecodeOptions())
        except SubbandError as error:
            raise _UnreadableError(str(error)) from error
        assert isinstance(picture, Picture)
        self.set_as_raw(_in_mode(picture, self.mode))
        return -1, 0


def _mode(header: dict[str, Any]) -> str:
    channels, dtype = header["channels"], _WIDER.get(header["dtype"], header["dtype"])
    if header["colour"] == "cmyk":
        return "RGBA" if header["alpha"] else "CMYK"
    if channels > 4:
        raise _UnreadableError(f"Pillow has no mode of {channels} channels; use subband.decode.")
    if channels == 1 and dtype in _DEEP_MODES:
        return _DEEP_MODES[dtype]
    return ("L", "LA", "RGB", "RGBA")[channels - 1]


def _in_mode(picture: Picture, mode: str) -> bytes:
    for dtype, deep_mode in _DEEP_MODES.items():
        if mode == deep_mode:
            return picture.pixels.astype("<u2" if dtype == "uint16" else dtype).tobytes()
    colours = ("cmyk",) if mode == "CMYK" else ("grey", "rgb")
    form = ImageFormat("image.pillow", colours=colours, entries=("icc",))
    # The image has the rest of the metadata in its `info` already.
    shown = {name: value for name, value in picture.metadata.items() if name in _SHOWN}
    picture, losses = fitted(replace(picture, metadata=shown), form)
    warn_of_losses(f"Pillow's mode {mode}", losses)
    return image_of_picture(picture).tobytes()


def _save_all(image: Image.Image, file: IO[bytes], name: str | bytes) -> None:
    if getattr(image, "n_frames", 1) > 1:
        raise SubbandError(_ONE_FRAME)
    _save(image, file, name)


def _save(image: Image.Image, file: IO[bytes], name: str | bytes) -> None:
    given = image.encoderinfo
    if list(given.get("append_images") or ()):
        raise SubbandError(_ONE_FRAME)
    options = EncodeOptions(
        size=parse_size(given.get("size")),
        bank=bank_option(given.get("bank", "auto")),
        as_given=given.get("as_given", False),
        strip=given.get("strip", False),
        **{key: given[key] for key in _OPTIONS if key in given},
    )
    info: dict[Any, Any] = {**image.info, **{key: given[key] for key in _METADATA if key in given}}
    with within_memory():
        picture = picture_of_image(image, info)
    write_encoded(picture, cast(BinaryIO, file), options)
