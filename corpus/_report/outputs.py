"""The files that an evaluation writes."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from subband._media.output import STANDARD_STREAM, atomic_output, check_output
from subband._values.options import Medium
from subband.corpus._report.export import as_csv
from subband.corpus._run.results import Results
from subband.design._errors import OptionError, SubbandError


class Outputs:
    """Made before the work starts, so that no long run ends at a file that it may not write."""

    def __init__(
        self,
        report: str | os.PathLike[str] | None,
        csv: str | os.PathLike[str] | None,
        force: bool,
        inputs: Sequence[Path],
        figures: str | os.PathLike[str] | None = None,
    ) -> None:
        self._report, self._csv = (None if path is None else Path(path) for path in (report, csv))
        self._force = force
        if self._report and self._csv and self._report.resolve() == self._csv.resolve():
            raise OptionError("The report and the CSV need names of their own.")
        for path in filter(None, (self._report, self._csv)):
            check_output(path, force=force, inputs=inputs)
        self._figures = None if figures is None else Path(figures)
        if self._figures == STANDARD_STREAM or (self._figures and self._figures.is_file()):
            raise OptionError(f"The figures need a folder, which {figures} is not.")
        for medium in get_args(Medium) if self._figures else ():
            for path in Path(figures or "").glob(f"{medium}-*-*.pdf"):
                check_output(path, force=force, inputs=inputs)

    def write(self, results: Results, threads: int | None) -> None:
        """If no file could be measured, earlier outputs are left as they are."""
        if self._csv and results.sections:
            with atomic_output(self._csv, force=self._force) as file:
                file.write(as_csv(results))
        if self._report and results.sections:
            from subband.corpus._report.page import as_html

            page = as_html(results, threads)
            with atomic_output(self._report, force=self._force) as file:
                file.write(page)
        if self._figures and results.sections:
            from subband.corpus._report.figures import as_figures

            try:
                self._figures.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise SubbandError(f"Cannot make {self._figures}: {error.strerror}.") from error
            for name, content in as_figures(results).items():
                with atomic_output(self._figures / name, force=self._force) as file:
                    file.write(content)
