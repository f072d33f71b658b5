"""Files archived and restored: JPEGs beside JPEG XL's recompression, and a folder beside xz."""

from __future__ import annotations

import io
from collections.abc import Iterator
from functools import partial
from itertools import cycle
from pathlib import Path

from PIL import Image

import subband
from subband._values.options import Effort
from subband.tools._benchmark.suite import Row, Run
from subband.tools._benchmark.timing import best_times, process_cost, subband_command

_QUALITIES = 50, 75, 90, 95
# Of the size and of the time.
_TARGETS: dict[Effort, tuple[float, float]] = {"fast": (1, 5), "default": (0.9, 15)}
_MOST_MIB = 1228  # 1.2 GiB


def archive(run: Run) -> Iterator[Row]:
    """Kodak as JPEG over JPEG XL's size, the time of 12 megapixels, and the memory of 100."""
    import imagecodecs

    paths, source = run.files("kodak"), run.scratch / "photo.jpg"
    files = [_jpeg(Image.open(path), quality) for path, quality in zip(paths, cycle(_QUALITIES))]
    theirs = sum(len(imagecodecs.jpegxl_encode_jpeg(data)) for data in files)
    for effort, (target, _) in _TARGETS.items():
        ours = 0
        for data in files:
            source.write_bytes(data)
            ours += _archive(source, effort)
        what = f"{effort}: Kodak over JPEG XL ({ours / sum(map(len, files)):.1%} of the JPEGs)"
        yield Row(what, ours / theirs, "×", at_most=target, digits=3)

    scale = 0.04 if run.limit else 1
    source.write_bytes(data := _jpeg(Image.fromarray(run.collage(12 * scale)), 90))

    def peer() -> None:
        stream = imagecodecs.jpegxl_encode_jpeg(data, numthreads=1)
        imagecodecs.jpegxl_decode_jpeg(stream, numthreads=1)

    times = best_times({"peer": peer, **{it: partial(_round_trip, source, it) for it in _TARGETS}})
    for effort, (_, target) in _TARGETS.items():
        what = f"{effort}: archive and restore 12 MP on one thread ({times[effort]:.1f} s)"
        yield Row(what, times[effort] / times["peer"], "×", at_most=target)

    source.write_bytes(_jpeg(Image.fromarray(run.collage(100 * scale)), 90, subsampling=0))
    stream = source.with_suffix(".sbz")
    steps = {
        "archive": ("encode", source, "--lossless"),
        "restore": ("decode", stream, "--original"),
    }
    for name, arguments in steps.items():
        cost = process_cost(subband_command(*arguments, "--force"))
        what = f"{name} 100 MP of 4:4:4, peak memory"
        yield Row(what, cost.peak_mib, "MiB", at_most=_MOST_MIB, digits=0)


def originals(run: Run) -> Iterator[Row]:
    """The folder of public data through `--original` and `verify`, beside `tar` with `xz`."""
    streams, back, packed = (run.scratch / name for name in ("streams", "back", "data.tar.xz"))
    source = run.data / "formats" if run.limit else run.data
    steps = {
        "encode": subband_command("encode", source, streams, "--original"),
        "verify": subband_command("verify", streams, source),
        "decode": subband_command("decode", streams, back, "--original"),
        "diff": ["diff", "-r", str(source), str(back)],
        "tar": ["tar", "-cJf", str(packed), "-C", str(source), "."],
    }
    for name, command in steps.items():
        yield Row(f"{name}, time", process_cost(command).seconds, "s", digits=0)
    size = sum(path.stat().st_size for path in streams.rglob("*") if path.is_file())
    what = f"The streams ({size:,} bytes) over tar with xz"
    yield Row(what, size / packed.stat().st_size, "×", at_most=1, digits=3)


def _jpeg(image: Image.Image, quality: int, subsampling: int = 2) -> bytes:
    image.save(file := io.BytesIO(), "JPEG", quality=quality, subsampling=subsampling)
    return file.getvalue()


def _archive(source: Path, effort: Effort) -> int:
    return subband.encode_file(source, lossless=True, effort=effort, threads=1, force=True).bytes


def _round_trip(source: Path, effort: Effort) -> None:
    _archive(source, effort)
    back = source.with_stem("back")
    subband.decode_file(source.with_suffix(".sbz"), back, original=True, threads=1, force=True)
