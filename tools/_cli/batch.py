"""One job on many files, a file to a core, and the summary of how each went."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from subband._kernels.threads import thread_count
from subband._media.input import unreadable
from subband.corpus._run.executor import run_jobs
from subband.design._errors import SubbandError
from subband.tools._cli.figures import size_text
from subband.tools._cli.first_run import first_run
from subband.tools._cli.journal import Journal, stamp
from subband.tools._cli.terminal import note, print_json, progress_bar, say

KEPT, RESTORED = "can be restored", "were restored"

Row: TypeAlias = dict[str, Any]
# An input and its output, as absolute paths: a worker may be in another folder.
Job: TypeAlias = tuple[Path, Path]


@dataclass(frozen=True)
class Batch:
    """It gathers a row for each file."""

    threads: int | None
    scheduler: str | None
    json: bool
    quiet: bool
    rows: list[Row] = field(default_factory=list)

    def threads_each(self, jobs: int) -> int:
        return 1 if self.scheduler else max(1, thread_count(self.threads) // max(1, jobs))

    def fail(self, path: Path | str, message: str) -> None:
        note(f"subband: {message}")
        self.rows.append({"input": path, "status": "failed", "error": message})

    def ignore(self, path: Path, *warnings: str) -> None:
        self.rows.append({"input": path, "status": "ignored"})
        if warnings:
            self.warn(self.rows[-1], list(warnings))

    def unreadable(self, error: OSError) -> None:
        self.fail(error.filename, str(unreadable(error)))

    def warn(self, row: Row, warnings: list[str]) -> None:
        row["warnings"] = [*row.get("warnings", ()), *warnings]
        for warning in warnings:
            note(f"subband: warning: {row['input']}: {warning}")

    def run(
        self,
        work: Callable[[Job], Row],
        targets: dict[Path, Path],
        label: object,
        journal: Journal | None = None,
    ) -> list[Row]:
        """A job that skips its file says whether it has `proof` that the output is up to date."""
        named = {(path.absolute(), target.absolute()): path for path, target in targets.items()}
        stamps = {path: stamp(path) for path in targets}
        outcomes = run_jobs(work, list(named), threads=self.threads, scheduler=self.scheduler)
        rows: list[Row] = []
        with (
            progress_bar(str(label), quiet=self.quiet) as progress,
            first_run(quiet=self.quiet),
            closing(outcomes),
        ):
            progress(0, len(named))
            for job, outcome in outcomes:
                path = named[job]
                row = {"input": path, "output": targets[path], **(outcome.result or {})}
                warnings = [*row.pop("warnings", ()), *outcome.warnings]
                if outcome.error is not None:
                    error = outcome.error.replace(str(job[0]), str(path))
                    error = error if str(path) in error else f"{path}: {error}"
                    row |= {"status": "failed", "error": error}
                elif journal:
                    warnings += _through(journal, row, stamps[path])
                row.pop("proof", None)
                self.warn(row, warnings)
                if outcome.error is not None:
                    note(f"subband: {row['error']}")
                rows.append(row)
                progress(len(rows), len(named))
        self.rows.extend(rows)
        return rows

    def finish(self, label: object, verb: str | None) -> None:
        """`verb` is what the summary says of the originals."""
        rows = sorted(self.rows, key=lambda row: os.fspath(row["input"]))
        statuses = Counter(row["status"] for row in rows)
        counts = {name: statuses[name] for name in ("done", "skipped", "ignored", "failed")}
        sizes = {name: sum(row.get(name, 0) for row in rows) for name in ("input_bytes", "bytes")}
        originals = sum(row.get("original") is not None for row in rows)
        stale = sum(row.get("stale", False) for row in rows)
        if self.json:
            print_json({**counts, "stale": stale, **sizes, "originals": originals, "files": rows})
        elif not self.quiet:
            say(
                f"{counts['done']} done, {counts['skipped'] - stale} skipped as done before, "
                + f"{stale} kept though they may be out of date, " * bool(stale)
                + f"{counts['ignored']} ignored as files of other kinds, {counts['failed']} failed."
            )
            if counts["done"]:
                before, after = map(size_text, sizes.values())
                say(f"{before} became {after}.")
            if verb:
                files = counts["done"] + counts["skipped"] * (verb == KEPT)
                say(f"{originals} of {files} files {verb} byte for byte.")
        if counts["failed"]:
            raise SubbandError(
                f"{counts['failed']} of the files in {label} failed; see to the causes above and "
                "run this again, which skips the rest."
            )


def _through(journal: Journal, row: Row, source: tuple[int, ...]) -> list[str]:
    """Note an output that was written, or warn of one that was skipped and is not known."""
    if row["status"] == "done":
        journal.add(source, row["output"])
    elif not (row.get("proof") or journal.knows(source, row["output"])):
        row["stale"] = True
        return [
            f"It has changed since {row['output']} was written, or that was made with other "
            "settings or elsewhere. It is kept; --force replaces it."
        ]
    return []
