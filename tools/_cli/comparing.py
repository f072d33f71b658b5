"""What `compare` does with two files, and how it pairs the files of two folders."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from subband._api.file_runs import SUFFIX, open_signal
from subband._media.arrays import as_sound, plain_samples
from subband._media.folders import files_under
from subband._media.input import naming, unreadable, within_memory
from subband._media.metadata import for_coding
from subband._media.output import atomic_output
from subband._media.reading import medium_of
from subband._values.options import DecodeOptions, EncodeOptions, ReadOptions
from subband._values.signals import Picture, Signal, Sound
from subband.corpus._measure.comparison import at_rate_of, compare_signals, scores
from subband.corpus._measure.metrics import METRICS
from subband.corpus._measure.signal import has_more_images
from subband.corpus._run.executor import run_jobs
from subband.design._errors import OptionError, SubbandError, warn
from subband.tools._cli.paths import plot_format
from subband.tools._cli.terminal import note, printable, progress_bar

Row = dict[str, Any]
_Key = Callable[[Path], str]


@dataclass(frozen=True)
class Comparison:
    """All that is asked of `compare` but its two paths. `coding` has the gaps' value and the rate.

    A metric that does not suit a file is an error, unless the file is `one_of_many`.
    """

    reading: ReadOptions
    decoding: DecodeOptions
    coding: EncodeOptions
    metrics: tuple[str, ...] = ()
    one_of_many: bool = False

    def figures(
        self, paths: tuple[Path, Path], plot: Path | None = None, force: bool = False
    ) -> Row:
        with self._opened(*paths) as (first, second):
            notes = {}
            if isinstance(first, Sound) and isinstance(second, Sound):
                given, second = second.sample_rate, at_rate_of(first, second)
                if given != second.sample_rate:
                    notes["resampled_from"] = given
                    warn(f"{paths[1].name} is resampled from {given} to {first.sample_rate} Hz.")
            figures = compare_signals(first, second) | notes
            wanted = [
                it for it in map(METRICS.__getitem__, self.metrics) if it.column not in figures
            ]
            figures |= scores(first, second, wanted, self.reading.max_samples)
            if not self.one_of_many and (
                unsuited := [it for it in wanted if it.column not in figures]
            ):
                raise OptionError(f"{unsuited[0].title} is for {unsuited[0].medium} data only.")
            if plot:
                from subband.tools._error_plot import plot_error

                title = printable(f"{paths[1].name[:60]} against {paths[0].name[:60]}")
                with atomic_output(plot, force=force) as file:
                    plot_error(first, second, title, file, plot_format(plot))
        return figures

    @contextmanager
    def _opened(self, original: Path, other: Path) -> Iterator[tuple[Signal, Signal]]:
        reading = replace(self.reading, takes_first=True)
        with ExitStack() as stack:

            def opened(path: Path, page: int | None) -> Signal:
                own = replace(reading, page=page), replace(self.decoding, page=page)
                return stack.enter_context(open_signal(path, *own))

            first, second = opened(original, reading.page), opened(other, None)
            if reading.page and has_more_images(second.dropped):
                second = opened(other, reading.page)
            elif not reading.page and has_more_images([*first.dropped, *second.dropped]):
                warn(
                    "Only the first image is compared; --page picks another, and verify takes all."
                )
            rates = (it.sample_rate for it in (first, second) if isinstance(it, Sound))
            if rate := self.coding.sample_rate or next(rates, None):
                first, second = _heard(first, original, rate), _heard(second, other, rate)
            has_gaps = not (self.one_of_many and isinstance(first, Sound))
            try:
                with within_memory():
                    yield for_coding(first, self.coding) if has_gaps else first, second
            except SubbandError as error:
                raise type(error)(f"Cannot compare {original} with {other}. {error}") from error


def _heard(signal: Signal, path: Path, sample_rate: int) -> Signal:
    """A .npy file does not say that it holds sound."""
    if isinstance(signal, Sound) or path.suffix.lower() != ".npy":
        return signal
    samples = signal.pixels if isinstance(signal, Picture) else signal.samples[...]
    with naming(path):
        return as_sound(plain_samples(samples), sample_rate)


def compare_folders(comparison: Comparison, original: Path, other: Path, quiet: bool) -> list[Row]:
    """A row for each picture, sound, array and stream under `original`."""
    originals, others = (_signals_under(folder) for folder in (original, other))
    if not originals:
        raise SubbandError(
            f"{original} holds no images, sounds or arrays; check the folder's name."
        )
    partners, rows = _paired(originals, others), list[Row]()
    for name in (it for it in originals if it not in partners):
        error = f"{other} has no file, or several, that could stand for {original / name}."
        rows.append(
            {"original": original / name, "other": None, "status": "missing", "error": error}
        )
        note(f"subband: {error}")
    jobs = [(original / name, other / partner) for name, partner in partners.items()]
    each = replace(comparison, decoding=replace(comparison.decoding, threads=1), one_of_many=True)
    outcomes = run_jobs(each.figures, jobs, threads=comparison.decoding.threads)
    with progress_bar(str(original), quiet=quiet) as progress, closing(outcomes):
        for done, ((first, second), outcome) in enumerate(outcomes, 1):
            for warning in outcome.warnings:
                note(f"subband: warning: {first}: {warning}")
            row = {"original": first, "other": second, "status": "done", **(outcome.result or {})}
            if outcome.error:
                row |= {"status": "failed", "error": outcome.error}
                note(f"subband: {outcome.error}")
            rows.append(row | {"warnings": outcome.warnings})
            progress(done, len(jobs))
    return sorted(rows, key=lambda row: row["original"])


def _signals_under(folder: Path) -> dict[Path, str]:
    """What each holds, by its path within the folder."""

    def refuse(error: OSError) -> None:
        raise unreadable(error)

    media = ((path, medium_of(path)) for path in files_under(folder, refuse))
    return {path.relative_to(folder): medium for path, medium in media if medium}


def _paired(originals: dict[Path, str], others: dict[Path, str]) -> dict[Path, Path]:
    """By the names that `encode` and `decode` give, and then by the names without suffixes."""

    def source(path: Path) -> str:
        return str(path).removesuffix(SUFFIX)

    def stem(path: Path) -> str:
        return source(path).removesuffix(Path(source(path)).suffix)

    def bare(path: Path) -> str:
        return str(path).removesuffix(path.suffix)

    rules: list[tuple[_Key, _Key]] = [(str, str), (source, source), (source, bare), (bare, source)]
    partners, free = dict[Path, Path](), dict(others)
    for own_key, other_key in (*rules, (stem, stem)):
        by_key = defaultdict[str, list[Path]](list)
        for path in free:
            by_key[other_key(path)].append(path)
        for name in (it for it in originals if it not in partners):
            found = [
                it
                for it in by_key[own_key(name)]
                if it in free and {originals[name], free[it]} != {"image", "audio"}
            ]
            if len(found) == 1:
                partners[name] = found[0]
                del free[found[0]]
    return partners
