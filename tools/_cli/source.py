"""The flags that name a source, and the spectrum that they give."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from subband.design._errors import OptionError, SubbandError, warn
from subband.tools._cli.options import Argument, Option
from subband.tools._cli.terminal import progress_bar

if TYPE_CHECKING:
    from subband._values.options import Progress
    from subband.corpus._measure.sources import CorpusItem
    from subband.design._banks.bank import FloatArray
    from subband.design._theory.spectrum import Spectrum

Ar1 = Annotated[
    float | None, Option("--ar1", metavar="RHO", help="Source: AR(1) with this correlation.")
]
Ar = Annotated[
    str | None,
    Option("--ar", metavar="1,A1,A2,...", help="Source: AR with this denominator (or a file)."),
]
Autocorrelation = Annotated[
    str | None, Option(metavar="R0,R1,...", help="Source: these first lags (or a file of them).")
]
Data = Annotated[
    list[Path] | None,
    Option(metavar="PATH...", help="Source: images, sounds or arrays, as files or folders."),
]
MorePaths = Annotated[list[Path] | None, Argument(hidden=True, metavar="PATH")]

# The usual model of a photo's rows.
_PHOTO_RHO = 0.95
_KINDS = {"image": "images", "audio": "sounds", "array": "arrays"}


@dataclass(frozen=True)
class DesignInput:
    description: str
    spectrum: Spectrum
    files: Sequence[Path] = ()
    signals: Sequence[Any] = ()
    medium: str | None = None


@dataclass(frozen=True)
class _Loaded:
    """A file's samples, which are read anew each time that they are asked for."""

    source: CorpusItem

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        from subband.corpus._measure.signal import is_multichannel

        signal = self.source.load(quiet=True)
        is_turned = signal.is_array and is_multichannel(signal.samples)
        return signal.samples.T if is_turned else signal.samples


def chosen_source(
    ar1: float | None,
    ar: str | None,
    autocorrelation: str | None,
    data: Sequence[Path],
    *,
    quiet: bool,
) -> DesignInput:
    from subband.design._theory.spectrum import Spectrum

    if sum(flag is not None for flag in (ar1, ar, autocorrelation, data or None)) != 1:
        raise OptionError("Give one source: --ar1 0.95, --ar, --autocorrelation or --data PATH.")
    if ar1 is not None:
        return DesignInput(f"AR(1), correlation {ar1:g}", Spectrum.ar1(ar1))
    if ar is not None:
        numbers = _numbers(ar, "--ar")
        if len(numbers) == 1 and numbers[0] != 1:
            raise OptionError(
                f"--ar takes a denominator, and one number is only white noise; use --ar1 {ar}, or "
                "write 1,A1,A2,..."
            )
        if numbers[0] not in (0, 1):
            warn(f"--ar takes a denominator, 1,A1,A2,..., so all is divided by {numbers[0]:g}.")
        return DesignInput(f"AR({len(numbers) - 1})", Spectrum.from_ar(numbers), existing_file(ar))
    if autocorrelation is not None:
        numbers = _numbers(autocorrelation, "--autocorrelation")
        spectrum = Spectrum.from_autocorrelation(numbers)
        if len(numbers) == 1:
            warn("One lag is only the variance, so the source is white noise; --ar1 takes a ρ.")
        return DesignInput(
            f"autocorrelation to lag {len(numbers) - 1}", spectrum, existing_file(autocorrelation)
        )
    return _measured(data, quiet)


def default_source(structure: Mapping[str, Any]) -> DesignInput:
    """The one that a bank's structure records. That comes from a file, so it may be anything."""
    from subband.design._theory.spectrum import Spectrum

    try:
        return DesignInput(
            "that of its design", Spectrum.from_autocorrelation(structure["autocorrelation"])
        )
    except (KeyError, TypeError, ValueError, OverflowError):
        return chosen_source(_PHOTO_RHO, None, None, (), quiet=True)


def data_paths(data: Sequence[Path] | None, more: Sequence[Path] | None) -> list[Path]:
    """The paths of `--data A B C`, all but the first of which arrive as loose arguments."""
    if more and not data:
        raise OptionError(f"{more[0]} is an extra argument; put --data before images and sounds.")
    return [*(data or ()), *(more or ())]


def existing_file(argument: str) -> list[Path]:
    """The file that an argument names, if any. The argument may be too long for a file name."""
    return [Path(argument)] if os.path.exists(argument) else []  # noqa: PTH110


def _numbers(argument: str, flag: str) -> list[float]:
    from subband.design._io.arrays import is_array_file, read_arrays
    from subband.design._io.text import decode_text, parse_list, parse_sequence, read_bytes

    try:
        files = existing_file(argument)
        if not files:
            return list(parse_list(argument))
        if not is_array_file(data := read_bytes(files[0])):
            return list(parse_sequence(decode_text(data)))
        arrays = list(read_arrays(data)[0].values())
        if [array.ndim for array in arrays] != [1]:
            raise SubbandError("it must hold one vector of two or more numbers, and no other.")
        return list(arrays[0])
    except SubbandError as error:
        raise SubbandError(f"Cannot use {flag} {argument[:200]}: {error}") from error


def _measured(paths: Sequence[Path], quiet: bool) -> DesignInput:
    """One file at a time is in memory. A bad file is an error, unless it came with a folder."""
    from subband.corpus._measure.sources import Remark, find_sources
    from subband.design._theory.spectrum import Spectrum

    found, used = find_sources(paths), list[Path]()
    media, signals = {source.medium for source in found.sources}, []
    kinds = [name for medium, name in _KINDS.items() if medium in media]
    if len(kinds) > 1:
        raise SubbandError(
            f"The data holds {' and '.join(kinds)}; give one kind, as their spectra differ."
        )

    def skip(failure: Remark) -> None:
        if not any(path.is_dir() for path in paths):
            raise SubbandError(str(failure))
        warn(f"Left out {failure}")

    def planes(advance: Progress) -> Iterator[FloatArray]:
        for done, source in enumerate(found.sources):
            advance(done, len(found.sources))
            try:
                yield from source.load().valid_planes()
                used.append(source.path or Path(source.name))
                signals.append(_Loaded(source))
            except SubbandError as error:
                skip(Remark(source.name, None, str(error)))

    for failure in found.failures:
        skip(failure)
    with progress_bar("Measuring the spectrum", quiet=quiet) as advance:
        spectrum = Spectrum.from_signals(planes(advance))
    if not used:
        raise SubbandError(f"No file of {paths[0]} can be read, so there is no spectrum.")
    name = used[0].name if len(used) == 1 else f"{len(used)} {kinds[0]}"
    return DesignInput(name, spectrum, used, signals, found.sources[0].medium)
